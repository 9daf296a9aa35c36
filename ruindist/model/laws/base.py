"""The base of all laws of one amount, and what a line pays of such an amount."""

import functools
import math
from array import array
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from ruindist.core.arrays import Doubles, Floats, Reals
from ruindist.core.spec import NonNegative, Spec, number, read_by
from ruindist.kernels.program import Program
from ruindist.numerics.chunks import in_chunks
from ruindist.numerics.quadrature import MANY_STRETCHES, composite_rule, gauss_points

_UNLAYERED = {"deductible": 0.0, "limit": math.inf, "share": 1.0}


def cuts(layer: Mapping[str, float]) -> bool:
    """Whether these keys of a layer have a deductible or a limit."""
    return bool(layer.get("deductible")) or layer.get("limit", math.inf) < math.inf


class _Every:
    def __contains__(self, key: object) -> bool:
        return True


class Distribution(Spec):
    """What a study file names by `type` where it wants a claim or a wait."""


class Law(Distribution):
    """The law of a non-negative amount X, of which `share * min(max(X - deductible, 0), limit)`
    is paid.

    The methods describe X itself, take and return arrays, and are named as in `scipy.stats`.
    `paid` describes the payment.
    """

    keys_in_n: ClassVar[Container[str]] = _Every()

    deductible: NonNegative = 0.0
    limit: Annotated[float, read_by(number(0, math.inf))] = math.inf
    share: Annotated[float, read_by(number(0, 1))] = 1.0

    def cdf(self, x: Doubles) -> Doubles:
        """P(X <= x), for x >= 0."""
        raise NotImplementedError

    def sf(self, x: Doubles) -> Doubles:
        """P(X > x), accurate where it is tiny."""
        raise NotImplementedError

    def ppf(self, p: Doubles) -> Doubles:
        """The least x with cdf(x) >= p."""
        raise NotImplementedError

    def isf(self, p: Doubles) -> Doubles:
        """The least x with sf(x) <= p."""
        raise NotImplementedError

    def expectation(self) -> float:
        """The mean, which may be infinite."""
        raise NotImplementedError

    def atoms(self) -> Sequence[float]:
        """The values that X takes with positive probability."""
        return ()

    def is_discrete(self) -> bool:
        """Whether X is one of its `atoms`, but for a chance of at most 1e-20."""
        return False

    def has_quick_quantiles(self) -> bool:
        """Whether `ppf` and `isf` are formulas, rather than searches through `cdf` and `sf`."""
        return True

    def require_non_negative(self) -> None:
        """Raise a StudyError if X can be negative, which only the law of a truncated one may be."""

    def chance_non_negative(self) -> float:
        """P(X >= 0). For such a law, the other methods describe max(X, 0)."""
        return 1.0

    def resolution(self) -> float:
        """The error in `cdf` and `sf`, if it is not a relative one."""
        return 0.0

    def is_light(self) -> bool:
        """Whether E exp(theta X) is known to be finite for some theta > 0."""
        return False

    def phase_type(self) -> tuple[Doubles, Doubles] | None:
        """Its initial law and sub-generator, if it is of phase type."""
        return None

    def draw_standard(self, program: Program, tails: Floats) -> tuple[Reals, float] | None:
        """A tile and its scale, from a kernel of the law's own; by default its quantiles are tabulated."""
        return None

    def standardised(self) -> tuple["Law", float]:
        """A law without layers, and the factor that turns it into X.

        Laws with the same standard form share one table and keep their order to the last bit.
        """
        return self.gross, 1.0

    @property
    def is_layered(self) -> bool:
        return any(getattr(self, key) != value for key, value in _UNLAYERED.items())

    @property
    def is_cut(self) -> bool:
        """Whether a deductible or limit makes the payment other than a multiple of X."""
        return cuts(vars(self))

    @property
    def gross(self) -> Self:
        return self.model_copy(update=_UNLAYERED) if self.is_layered else self

    @property
    def paid(self) -> "Payment":
        return Payment(self)


@dataclass(frozen=True)
class Payment:
    """The law of what is paid, with the methods of `Law`."""

    law: Law

    def of(self, amount: Any) -> Doubles:
        law = self.law
        if not law.share:
            return np.zeros_like(amount, float)
        return law.share * np.clip(amount - law.deductible, 0, law.limit)

    @property
    def _most(self) -> float:
        return self.law.share and self.law.share * self.law.limit

    def _amount(self, payment: Doubles) -> Doubles:
        """The largest amount for which no more than this is paid."""
        amount = payment / (self.law.share or 1) + self.law.deductible
        if not (self.law.is_layered and (atoms := sorted_atoms(self.law)).size):
            return amount
        within = np.searchsorted(self.of(atoms), payment, "right")  # undoes the division's rounding
        return np.maximum(amount, np.append(0, atoms)[within])

    def cdf(self, x: Doubles) -> Doubles:
        return np.where(x >= self._most, 1.0, self.law.cdf(self._amount(x)))

    def sf(self, x: Doubles) -> Doubles:
        return np.where(x >= self._most, 0.0, self.law.sf(self._amount(x)))

    def ppf(self, p: Doubles) -> Doubles:
        return self.of(self.law.ppf(p))

    def isf(self, p: Doubles) -> Doubles:
        return self.of(self.law.isf(p))

    def atoms(self) -> Sequence[float]:
        return _paid_atoms(self.law)

    def expectation(self) -> float:
        law = self.law
        if not self._most:
            return 0.0
        if math.isfinite(law.limit):
            return law.share * area_under(law, law.deductible, law.deductible + law.limit)
        whole = law.expectation()
        excess = whole - area_under(law, 0, law.deductible) if law.deductible else whole
        if excess < 1e-4 * whole:  # the subtraction has cancelled
            excess = area_under(law, law.deductible, 1e200)
        return law.share * excess

    def is_light(self) -> bool:
        return math.isfinite(self._most) or self.law.is_light()

    def phase_type(self) -> tuple[Doubles, Doubles] | None:
        law = self.law
        if law.is_cut or not law.share or not (form := law.phase_type()):
            return None
        return form[0], form[1] / law.share

    def is_constant(self) -> bool:
        with np.errstate(all="ignore"):
            return bool(self.ppf(np.array([1e-200])) == self.isf(np.array([1e-200])))

    def mgf(self, theta: float) -> float:
        """E exp(theta X), never too low by more than rounding; infinite where that is not known."""
        if not (theta and self._most):
            return 1.0
        if theta > 0 and not self.is_light():
            return math.inf
        if self.law.is_discrete() and (listed := _long_list(self.law)):
            with np.errstate(over="ignore"):
                return float(1 + listed[1] @ np.expm1(theta * listed[0]) + 1e-14)
        points, weights = _survival_rule(self.law)
        with np.errstate(over="ignore", invalid="ignore"):
            terms = np.exp(np.log(weights) + theta * self.law.share * points) * self.law.share
            if (
                theta > 0
                and terms.size
                and weights[-1] < 1e-200
                and not terms[-1] < 1e-20 * terms.sum()
            ):
                return (
                    math.inf
                )  # the integrand has not died out where the survival function underflows
            return float(1 + theta * terms.sum() + 1e-14)

    def rough_mean_below(self, cap: float) -> float:
        """E min(X, cap) to within a tenth: quick, and enough to estimate work."""
        points = cap * np.concatenate([[0], 2.0 ** (np.arange(-320, 1) / 4)])
        with np.errstate(all="ignore"):
            return float(np.diff(points) @ self.sf((points[1:] + points[:-1]) / 2))


@functools.lru_cache(maxsize=64)
def sorted_atoms(law: Law) -> Doubles:
    return np.sort(np.array(law.atoms(), float))


@functools.lru_cache(maxsize=16)
def _paid_atoms(law: Law) -> Sequence[float]:
    most = law.share and law.share * law.limit
    ends = [0.0] * (law.deductible > 0) + [most] * math.isfinite(most)
    return as_atoms(np.append(ends, law.paid.of(sorted_atoms(law))))


def as_atoms(values: Doubles) -> Sequence[float]:
    """The distinct values in order. A long list is packed, since a tuple takes four times the room."""
    distinct = np.unique(values).astype(float, copy=False)
    return tuple(distinct.tolist()) if distinct.size < 10_000 else array("d", distinct.tobytes())


def paid_chances(law: Law) -> tuple[Doubles, Doubles] | None:
    """Each payment that can occur and its chance, if the law is discrete and lists all its values."""
    if not law.is_discrete():
        return None
    atoms = np.array(law.paid.atoms())
    below, above = law.paid.cdf(atoms), law.paid.sf(atoms)
    if above[-1]:
        return None
    # A difference within the nearer tail keeps the digits of a small chance.
    chances = np.where(below < 0.5, np.diff(below, prepend=0), -np.diff(above, prepend=1))
    return atoms[chances > 0], chances[chances > 0]


@functools.lru_cache(maxsize=16)
def _long_list(law: Law) -> tuple[Doubles, Doubles] | None:
    """Where a sum over the values saves a quadrature between each two of them."""
    return paid_chances(law) if len(law.atoms()) > MANY_STRETCHES else None


def panels(law: Law, start: float, stop: float) -> Doubles:
    """Points between which the survival function is smooth: atoms, quantiles and half octaves."""
    levels = 2.0 ** -np.concatenate(
        [np.arange(1, 8, 0.125), np.arange(8, 200), np.arange(200, 990, 4)]
    )
    with np.errstate(all="ignore"):
        marks: list[Any] = [
            law.ppf(levels[levels > 1e-18]),
            law.isf(levels),
            sorted_atoms(law),
            [start, stop],
        ]
    points = np.concatenate([*marks, 2.0 ** np.arange(-340, 670, 0.5)])
    return np.unique(np.clip(points[~np.isnan(points)], start, stop))


def _weighted_survival(law: Law, points: Doubles, weights: Doubles) -> Doubles:
    with np.errstate(all="ignore"):
        return weights * np.nan_to_num(law.sf(points.ravel())).reshape(points.shape)


def _area_terms(law: Law, starts: Doubles, stops: Doubles) -> Doubles:
    return _weighted_survival(law, *gauss_points(starts, stops))


def panel_areas(law: Law, starts: Doubles, stops: Doubles) -> Doubles:
    """The integral of the survival function over each stretch on which it is smooth."""
    return in_chunks(lambda *ends: _area_terms(law, *ends).sum(axis=1), starts, stops)


@functools.lru_cache(maxsize=256)
def area_under(law: Law, start: float, stop: float) -> float:
    """The integral of the survival function."""
    edges = panels(law, start, stop)
    return float(in_chunks(functools.partial(_area_terms, law), edges[:-1], edges[1:]).sum())


@functools.lru_cache(maxsize=256)
def _survival_rule(law: Law) -> tuple[Doubles, Doubles]:
    """For integrals over the layer against the survival function, before the share is applied."""
    points, weights = composite_rule(
        panels(law, law.deductible, min(law.deductible + law.limit, 1e200))
    )
    weights = in_chunks(functools.partial(_weighted_survival, law), points, weights)
    return points[weights > 0] - law.deductible, weights[weights > 0]
