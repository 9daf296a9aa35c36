"""The bound of `theory.large_claims`, on a line or the sum within a finite time."""

from collections.abc import Iterator

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.answers import Bound, Horizons
from ruindist.model.model import Model
from ruindist.theory.claim_surplus import claim_surplus
from ruindist.theory.large_claims import LARGE_CLAIM_BOUND, ruin_by_one_claim
from ruindist.theory.reductions import weights_of

_MOST_CAPITALS = 1_000


def large_claim_bound(model: Model, kind: str, points: Doubles, spans: Horizons) -> Iterator[Bound]:
    loss = claim_surplus(model, kind)
    if spans.is_timed and not spans.is_counted and LARGE_CLAIM_BOUND.covers(loss.model):
        capitals = points @ weights_of(kind, model.lines)
        by_horizon = [
            ruin_by_one_claim(loss, capitals, time, _MOST_CAPITALS) for time in spans.times
        ]
        yield Bound("one large claim", lower=np.array(by_horizon)[:, None])
