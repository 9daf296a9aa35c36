"""Lundberg's inequality for a line or the sum: within any horizon, P(ruin) <= C exp(-theta * capital).

Where the adjustment coefficient is known it is theta; otherwise `theory.prefactors` gives smaller ones.
"""

import functools
import math

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula, StudyError
from ruindist.formulas.answers import Bound, Horizons
from ruindist.model.arrivals.base import markov_form_of
from ruindist.model.features import Scope
from ruindist.model.model import Model
from ruindist.theory.claim_surplus import ClaimSurplus, claim_surplus
from ruindist.theory.lundberg import lundberg_equation
from ruindist.theory.prefactors import largest_exponent, lundberg_prefactor
from ruindist.theory.reductions import weights_of

Exponent = tuple[float, float]  # theta and C of a bound C exp(-theta * capital)
_SCOPE = Scope("Lundberg's bound", "non_poisson", "non_markov", "by_state", "sequence")
_MARGIN = 1e-9  # covers the error of the root and of the factor


def lundberg_bound(model: Model, kind: str, points: Doubles, spans: Horizons) -> list[Bound]:
    """`points` is [point, line]. The list is empty where no such bound is found."""
    if not (_SCOPE.covers(model) and (exponents := _exponents(model, kind))):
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
    factor = equation.prefactor(theta)
    return [(theta, factor * (1 + _MARGIN * (factor > 1)))] if math.isfinite(factor) else []


def _below_root(loss: ClaimSurplus) -> list[Exponent]:
    """From a bound on the transform. The factor may soar near the largest theta, so several serve."""
    try:
        has_claims = any(part.expectation() for parts in loss.payments for part in parts)
    except StudyError:  # a sequence with no one long run
        return []
    if not (loss.is_light and has_claims) or loss.loading <= 0:
        return []
    if not (low := largest_exponent(loss, 14)):
        return []
    found = [(low * part, _factor(loss, low * part)) for part in (1, 0.99, 0.95, 0.85, 0.7, 0.5)]
    return [(theta, factor) for theta, factor in found if math.isfinite(factor)]


def _factor(loss: ClaimSurplus, theta: float) -> float:
    """The prefactor holds from a claim on. Where the first wait is unlike the rest, it counts as 0."""
    model, prefactor = loss.model, lundberg_prefactor(loss, theta)
    if markov_form_of(model.arrivals):
        return prefactor
    if claims := model.sequence:  # its first claim is unlike the rest
        moves = claims.successions(theta * np.ravel(claims.share)[0])
        return prefactor * float(moves.sum(axis=1).max())
    return prefactor * max(regime.mgf(loss.lines, theta) for regime in model.regimes())
