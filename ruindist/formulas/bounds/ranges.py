"""The range of an expression in n over endlessly many claim numbers."""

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
class _Growing:
    """n ** power times something within `factor`, for n in each of some `stretches`. Plain interval
    arithmetic would learn nothing about n / (n + 1)."""

    power: float
    factor: Any
    stretches: Doubles  # [end, stretch]

    def lowered(self, power: float) -> Any:
        """The factor that goes with another power."""
        if (gap := self.power - power) == 0:
            return self.factor
        return np.multiply(self.factor, _between(*np.sort(self.stretches**gap, axis=0)))

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **_: Any) -> "_Growing":
        parts = [
            x if isinstance(x, _Growing) else _Growing(0, _between(x, x), self.stretches)
            for x in operands
        ]
        left, right = parts[0], parts[-1]
        if function in (np.multiply, np.divide):
            power = left.power + (right.power if function is np.multiply else -right.power)
            return _Growing(power, function(left.factor, right.factor), self.stretches)
        exponent = 0.5 if function is np.sqrt else operands[-1]
        if function in (np.power, np.sqrt) and not isinstance(exponent, _Growing):
            return _Growing(left.power * exponent, np.power(left.factor, exponent), self.stretches)
        is_linear = function in (np.add, np.subtract, np.negative, np.positive, np.absolute)
        power = max(x.power for x in parts) if is_linear else 0
        return _Growing(power, function(*(x.lowered(power) for x in parts)), self.stretches)


def range_from(text: str, first: int, last: float = math.inf) -> tuple[float, float]:
    """Encloses the expression from n = `first` to `last`. A side that is not known is NaN or infinite."""
    cuts = np.minimum(np.append(first * 2.0 ** np.arange(100), last), last)
    with np.errstate(all="ignore"):
        growing = _Growing(1, _between(1, 1), np.array([cuts[:-1], cuts[1:]]))
        whole = evaluate(text, {"n": growing}, strict=False).lowered(0)
    return float(whole.low.min()), float(whole.high.max())
