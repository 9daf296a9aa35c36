"""The base of all laws of one amount, and what a line pays of such an amount."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np

from ruindist.kernels.tiles import Doubles
from ruindist.model.spec import NonNegative, Spec, number, read_by

_UNLAYERED = {"deductible": 0.0, "limit": math.inf, "share": 1.0}


class Distribution(Spec):
    """What a study file names by `type` where it wants a claim or a wait."""


class Law(Distribution):
    """The law of a non-negative amount X, of which `share * min(max(X - deductible, 0), limit)`
    is paid.

    The methods describe X itself, take and return arrays, and are named as in `scipy.stats`.
    `paid` describes the payment.
    """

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

    def atoms(self) -> tuple[float, ...]:
        """The values that X takes with positive probability."""
        return ()

    def standardised(self) -> tuple["Law", float]:
        """A law without layers, and the factor that turns it into X.

        Laws with the same standard form share one table and keep their order to the last bit.
        """
        return self.gross, 1.0

    @property
    def is_layered(self) -> bool:
        return any(getattr(self, key) != value for key, value in _UNLAYERED.items())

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
        for atom in self.law.atoms() if self.law.is_layered else ():  # undo rounding
            amount = np.where(self.of(atom) <= payment, np.maximum(amount, atom), amount)
        return amount

    def cdf(self, x: Doubles) -> Doubles:
        return np.where(x >= self._most, 1.0, self.law.cdf(self._amount(x)))

    def sf(self, x: Doubles) -> Doubles:
        return np.where(x >= self._most, 0.0, self.law.sf(self._amount(x)))

    def ppf(self, p: Doubles) -> Doubles:
        return self.of(self.law.ppf(p))

    def isf(self, p: Doubles) -> Doubles:
        return self.of(self.law.isf(p))

    def atoms(self) -> tuple[float, ...]:
        law = self.law
        ends = [0.0] * (law.deductible > 0) + [self._most] * math.isfinite(self._most)
        return tuple(sorted({*ends, *self.of(np.array(law.atoms())).tolist()}))

    def expectation(self) -> float:
        law = self.law
        if not self._most:
            return 0.0
        if math.isfinite(law.limit):
            return law.share * _area(law, law.deductible, law.deductible + law.limit)
        whole = law.expectation()
        excess = whole - _area(law, 0, law.deductible) if law.deductible else whole
        if excess < 1e-4 * whole:  # the subtraction has cancelled
            excess = _area(law, law.deductible, 1e200)
        return law.share * excess

    def rough_mean_below(self, cap: float) -> float:
        """E min(X, cap) to within a tenth: quick, and enough to estimate work."""
        points = cap * np.concatenate([[0], 2.0 ** (np.arange(-320, 1) / 4)])
        with np.errstate(all="ignore"):
            return float(np.diff(points) @ self.sf((points[1:] + points[:-1]) / 2))


def _area(law: Law, start: float, stop: float) -> float:
    """The integral of the survival function, by Gauss's rule between quantiles and octaves."""
    levels = 2.0 ** -np.concatenate([np.arange(1, 8, 0.125), np.arange(8, 200)])
    with np.errstate(all="ignore"):
        marks: list[Any] = [
            law.ppf(levels[levels > 1e-18]),
            law.isf(levels),
            law.atoms(),
            [start, stop],
        ]
        octaves = 2.0 ** np.arange(-340, 670, 0.5)
        points = np.unique(np.clip(np.concatenate([*marks, octaves]), start, stop))
        nodes, weights = np.polynomial.legendre.leggauss(12)
        half = np.diff(points)[:, None] / 2
        heights = law.sf((points[:-1, None] + half * (nodes + 1)).ravel())
    return float(np.sum(half * weights * heights.reshape(-1, nodes.size)))
