"""A lower bound within a finite time for any claims, which is nearly all of it for heavy tails."""

from collections.abc import Iterator

import numpy as np

from ruindist.formulas.answers import Bound, Spans
from ruindist.formulas.reductions import weights_of
from ruindist.kernels.tiles import Doubles
from ruindist.model.arrivals import PoissonStreams
from ruindist.model.model import Model
from ruindist.model.numbering import varies
from ruindist.model.sequences import ClaimSequence

_SHARES = np.append(0, np.geomspace(1e-9, 1, 512))  # of the horizon
_MOST_CAPITALS = 1_000


def large_claim_bound(model: Model, kind: str, points: Doubles, spans: Spans) -> Iterator[Bound]:
    """On a line or the sum. The claims that by themselves exceed the capital and all the premium
    so far are a Poisson stream. Its rate falls with time, so each step takes that at its end."""
    arrivals = model.arrivals
    if not isinstance(arrivals, PoissonStreams) or isinstance(model.claims, ClaimSequence):
        return
    if not spans.is_timed or spans.is_counted or varies(model):
        return
    weights = weights_of(kind, model.lines)
    capitals = np.unique(points @ weights)[::-1]
    capitals = capitals[:: -(-capitals.size // _MOST_CAPITALS)][::-1]  # a higher one may stand in
    premium, means = float(model.premium_rates()[0] @ weights), []
    for time in spans.times:
        levels = (capitals[:, None] + premium * time * _SHARES[1:]).ravel()
        rates = np.zeros(levels.size)
        for rate, regime in zip(arrivals.frequencies(), model.regimes(), strict=True):
            laws = {law for line, law in regime.marginals().items() if kind in (line, "sum")}
            with np.errstate(all="ignore"):
                tails = [law.paid.sf(levels) - law.resolution() for law in laws]
            rates += rate * np.fmax.reduce([0 * levels, *tails])
        means.append(rates.reshape(capitals.size, -1) @ np.diff(time * _SHARES))
    places = np.searchsorted(capitals, points @ weights)
    yield Bound("one large claim", lower=-np.expm1(-np.array(means))[:, None, places])
