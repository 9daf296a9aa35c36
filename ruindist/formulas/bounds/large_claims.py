"""The bound of `model.large_claims`, on a line or the sum within a finite time."""

from collections.abc import Iterator

import numpy as np

from ruindist.formulas.answers import Bound, Spans
from ruindist.formulas.reductions import weights_of
from ruindist.kernels.tiles import Doubles
from ruindist.model.large_claims import has_large_claim_bound, ruin_by_one_claim
from ruindist.model.losses import loss_of
from ruindist.model.model import Model

_MOST_CAPITALS = 1_000


def large_claim_bound(model: Model, kind: str, points: Doubles, spans: Spans) -> Iterator[Bound]:
    loss = loss_of(model, kind)
    if spans.is_timed and not spans.is_counted and has_large_claim_bound(loss):
        capitals = points @ weights_of(kind, model.lines)
        by_time = [ruin_by_one_claim(loss, capitals, time, _MOST_CAPITALS) for time in spans.times]
        yield Bound("one large claim", lower=np.array(by_time)[:, None])
