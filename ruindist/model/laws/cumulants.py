"""The cumulant generating function log E exp(theta Y) of a payment Y, for any law.

It keeps its relative accuracy where theta is tiny, as it is at a small loading. It is infinite beyond
a pole. Beyond any other end of its domain, or where it cannot be computed, it raises NoFormula.
Where no formula applies, E exp(theta Y) = 1 + theta * integral of exp(theta y) P(Y > y) dy.
"""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.model.laws.survival import payment_panels, smooth_panels, survival_at
from ruindist.numerics.quadrature import composite_rule

if TYPE_CHECKING:
    from ruindist.model.laws.base import Law

Cumulant = Callable[[float], float]

ENDS_TOO_SOON = "none exists: the claims' transform ends before Lundberg's equation has a root"


def log_mean_exp(weights: Doubles, exponents: Doubles) -> float:
    """log sum(weights * exp(exponents)), for positive weights that sum to 1."""
    if math.isinf(top := exponents.max()):
        return float(top)
    if top < 700 and (rise := weights @ np.expm1(exponents)) > -0.5:
        return math.log1p(rise)
    return float(top + math.log(weights @ np.exp(exponents - top)))


def gamma_cumulant(weights: Doubles, shapes: Doubles, scale: float) -> Cumulant:
    """That of a mixture of gamma laws of one scale."""
    return lambda theta: (
        log_mean_exp(weights, -shapes * math.log1p(-theta * scale))
        if theta * scale < 1
        else math.inf
    )


@functools.lru_cache(maxsize=256)
def cumulant_of(law: "Law", *, is_strict: bool) -> Cumulant:
    """Unless `is_strict`, a survival function is believed as far as it is positive, even below its
    `resolution`. That is enough for a bound, but not for all the digits of a root."""
    if not (law.share and law.limit):
        return lambda theta: 0.0
    if listed := law.paid.masses():
        return lambda theta: log_mean_exp(listed[1] / listed[1].sum(), theta * listed[0])
    if not law.is_cut and (gross := _of_formula(law) or _of_terms(law, is_strict)):
        return lambda theta: gross(theta * law.share)
    try:
        return law.paid.phase_form().cumulant
    except NoFormula:
        return _Quadrature(law, is_strict) if law.paid.expectation() else lambda theta: 0.0


def _of_formula(law: "Law") -> Cumulant | None:
    """Near a pole Lundberg's equation is sure to have a root. At any other end it may have none."""
    if not (formula := law.cumulant_function()) or law.mgf_ends_at_pole:
        return formula

    def checked(theta: float) -> float:
        if not (value := formula(theta)) < math.inf:
            raise NoFormula(ENDS_TOO_SOON)
        return value

    return checked


def _of_terms(law: "Law", is_strict: bool) -> Cumulant | None:
    if not (components := law.mixture_terms()):
        return None
    weights = np.array([weight for weight, _ in components])
    sums = [[cumulant_of(term, is_strict=is_strict) for term in terms] for _, terms in components]
    return lambda theta: log_mean_exp(
        weights / weights.sum(), np.array([sum(term(theta) for term in own) for own in sums])
    )


class _Quadrature:
    """It is refused wherever the tail beyond the last panel could matter."""

    def __init__(self, law: "Law", is_strict: bool) -> None:
        edges, self._is_bounded, *_ = smooth_panels(law)
        if not (is_strict or self._is_bounded):
            tail = payment_panels(law)
            count = np.count_nonzero(survival_at(law, tail) > 0)
            edges = np.union1d(edges, tail[: count + 1])
            self._is_bounded = survival_at(law, tail[:count])[-1] > 1e-200  # it does not underflow
        self._law, self._end = law, edges[-1]
        edges = np.union1d(edges, np.linspace(0, self._end, 129))  # for the exponential
        self._points, self._weights = composite_rule(edges)
        self._chances = survival_at(law, self._points)

    def __call__(self, theta: float) -> float:
        if theta * self._end > 700 and self._is_bounded:
            raise NoFormula("none is known: it would be too large to work out")
        with np.errstate(divide="ignore", over="ignore"):
            heights = np.exp(theta * self._points + np.log(self._chances))
            area = float(self._weights @ heights)
        if theta > 0 and not self._is_bounded:
            has_died = heights[-12:].max() * self._end < 1e-11 * area < math.inf
            if not (has_died and self._law.is_light()):
                raise NoFormula("none is known: the far tail of the claims is too small to compute")
        return math.log1p(theta * area) if theta * area > -0.5 else self._from_below(theta)

    def _from_below(self, theta: float) -> float:
        """A transform near 0 keeps its digits as an integral of the distribution function."""
        with np.errstate(all="ignore"):
            below = self._weights * self._law.paid.cdf(self._points)
        weights = np.append(-theta * below, 1)
        exponents = theta * np.append(self._points, self._end)
        top = exponents[weights > 0].max()
        return float(top + math.log(weights @ np.exp(np.minimum(exponents - top, 0))))
