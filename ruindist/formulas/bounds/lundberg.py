"""Lundberg's bound on a line or the sum. It holds for every horizon."""

import functools
import math

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula, StudyError
from ruindist.formulas.answers import Bound, Horizons
from ruindist.model.arrivals.base import PoissonStreams, Renewal
from ruindist.model.arrivals.semi_markov import ArrivalsWithStates
from ruindist.model.claim_number import depends_on_n
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.model import Model
from ruindist.theory.claim_surplus import ClaimSurplus, claim_surplus
from ruindist.theory.lundberg import lundberg_equation
from ruindist.theory.reductions import weights_of

Exponent = tuple[float, float]  # theta and C of a bound C exp(-theta * capital)
_MARGIN = 1e-9  # covers the error of the root and of the factor


def lundberg_bound(model: Model, kind: str, points: Doubles, spans: Horizons) -> list[Bound]:
    """`points` is [point, line]. The list is empty where no such bound is found."""
    if depends_on_n(model):
        return []
    if not (exponents := _exponents(model, kind)):
        return []
    capitals = points @ weights_of(kind, model.lines)
    upper = np.min([factor * np.exp(-theta * capitals) for theta, factor in exponents], axis=0)
    upper = np.clip(upper, np.finfo(float).tiny, 1)
    return [Bound("lundberg", upper=np.broadcast_to(upper, spans.shape(len(points))))]


@functools.lru_cache(maxsize=16)  # each group of horizons asks again
def _exponents(model: Model, kind: str) -> list[Exponent]:
    return _at_root(model, kind) or _below_root(claim_surplus(model, kind))


def _at_root(model: Model, kind: str) -> list[Exponent]:
    try:
        equation = lundberg_equation(model, kind)
        theta = equation.root * (1 - _MARGIN)
    except NoFormula:
        return []
    factor = equation.factor(theta)
    return [(theta, factor * (1 + _MARGIN * (factor > 1)))] if math.isfinite(factor) else []


def _below_root(loss: ClaimSurplus) -> list[Exponent]:
    """From a bound on the transform. The factor may soar near the largest theta, so several serve."""
    try:
        sizes = [part.expectation() for parts in loss.payments for part in parts]
    except StudyError:  # a sequence with no one long run
        return []
    if not (loss.is_light and any(sizes)) or loss.loading <= 0:
        return []
    trials = (2.0**-power / max(sizes) for power in range(-8, 40, 2))
    if not (low := next((theta for theta in trials if loss.spread(theta) < math.inf), 0.0)):
        return []
    high = 4 * low
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if loss.spread(middle) < math.inf else (low, middle)
    found = [(low * part, _factor(loss, low * part)) for part in (1, 0.99, 0.95, 0.85, 0.7, 0.5)]
    return [(theta, factor) for theta, factor in found if math.isfinite(factor)]


def _factor(loss: ClaimSurplus, theta: float) -> float:
    """`spread` holds from a claim on. Where the first wait is unlike the rest, it counts as 0."""
    if isinstance(loss.model.arrivals, PoissonStreams | Renewal | ArrivalsWithStates):
        return loss.spread(theta)
    if isinstance(claims := loss.model.claims, ClaimSequence):  # its first claim is unlike the rest
        moves = claims.successions(theta * np.ravel(claims.share)[0])
        return loss.spread(theta) * float(moves.sum(axis=1).max())
    return loss.spread(theta) * max(x.mgf(loss.lines, theta) for x in loss.model.regimes())
