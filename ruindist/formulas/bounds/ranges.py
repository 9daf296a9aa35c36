"""Enclose an expression in the claim number n over a range of n that may be infinite.

Plain interval arithmetic learns nothing about n / (n + 1) on an unbounded range. So each
subexpression is held as n^p times an interval. Products and powers act on p, a sum takes the larger
p, and any other function first reduces its arguments to p = 0. The range is cut into 100 pieces,
each twice as long as the one before but for the last, which may be unbounded. The result is the
hull of the pieces' enclosures. This extension of interval arithmetic is our own.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.core.expressions import evaluate
from ruindist.numerics.interval_arithmetic import Interval


def _between(low: Any, high: Any) -> Any:
    return Interval(np.asarray(low, float), np.asarray(high, float))


@dataclass(frozen=True)
class _PowerOfN:
    """The function n ** power times a number within `factor`, for n in each of the `pieces`."""

    power: float
    factor: Any
    pieces: Doubles  # [end, piece]

    def factor_for(self, power: float) -> Any:
        """Return the factor that encloses the same function with another power of n."""
        if (gap := self.power - power) == 0:
            return self.factor
        return np.multiply(self.factor, _between(*np.sort(self.pieces**gap, axis=0)))

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **_: Any) -> "_PowerOfN":
        parts = [
            x if isinstance(x, _PowerOfN) else _PowerOfN(0, _between(x, x), self.pieces)
            for x in operands
        ]
        left, right = parts[0], parts[-1]
        if function in (np.multiply, np.divide):
            power = left.power + (right.power if function is np.multiply else -right.power)
            return _PowerOfN(power, function(left.factor, right.factor), self.pieces)
        exponent = 0.5 if function is np.sqrt else operands[-1]
        if function in (np.power, np.sqrt) and not isinstance(exponent, _PowerOfN):
            return _PowerOfN(left.power * exponent, np.power(left.factor, exponent), self.pieces)
        is_linear = function in (np.add, np.subtract, np.negative, np.positive, np.absolute)
        power = max(x.power for x in parts) if is_linear else 0
        return _PowerOfN(power, function(*(x.factor_for(power) for x in parts)), self.pieces)


def range_from(text: str, first: int, last: float = math.inf) -> tuple[float, float]:
    """Return bounds for n from `first` to `last`. One that is not known is NaN or infinite."""
    cuts = np.minimum(np.append(first * 2.0 ** np.arange(100), last), last)
    with np.errstate(all="ignore"):
        n = _PowerOfN(1, _between(1, 1), np.array([cuts[:-1], cuts[1:]]))
        whole = evaluate(text, {"n": n}, strict=False).factor_for(0)
    return float(whole.low.min()), float(whole.high.max())
