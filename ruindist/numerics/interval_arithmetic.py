"""Interval arithmetic: bounds on an expression over whole stretches, which sampling cannot give."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles


@dataclass(frozen=True)
class Interval:
    """Stands in for an array in `expressions.evaluate`. Where nothing is known it is NaN or infinite."""

    low: Doubles
    high: Doubles

    def __array_ufunc__(
        self, function: Any, method: str, *operands: Any, **options: Any
    ) -> "Interval":
        parts = [x if isinstance(x, Interval) else Interval(x, x) for x in operands]
        if function in _RISING:
            return Interval(function(*(x.low for x in parts)), function(*(x.high for x in parts)))
        found = _RULES[function](*parts)
        if function not in _COMPARISONS:
            return found
        ends = np.broadcast_arrays(*(end for x in parts for end in (x.low, x.high)))
        is_lost = np.isnan(ends).any(axis=0)
        return Interval(np.where(is_lost, 0.0, found.low), np.where(is_lost, 1.0, found.high))


def _hull(*values: Doubles) -> Interval:
    return Interval(
        np.minimum.reduce(np.broadcast_arrays(*values)),
        np.maximum.reduce(np.broadcast_arrays(*values)),
    )


def _corners(function: Any, x: Interval, y: Interval) -> Interval:
    return _hull(*(function(a, b) for a in (x.low, x.high) for b in (y.low, y.high)))


def _either(condition: Any, chosen: Interval, otherwise: Interval) -> Interval:
    return Interval(
        np.where(condition, chosen.low, otherwise.low),
        np.where(condition, chosen.high, otherwise.high),
    )


_ANYTHING = Interval(np.array(-np.inf), np.array(np.inf))


def _absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(-x.low, x.high))


def _quotient(x: Interval, y: Interval) -> Interval:
    return _either((y.low > 0) | (y.high < 0), _corners(np.divide, x, y), _ANYTHING)


def _power(x: Interval, y: Interval) -> Interval:
    is_whole = (y.low == y.high) & (y.low % 1 == 0)
    base = _either(is_whole & (y.low % 2 == 0), _absolute(x), x)
    is_monotone = (base.low >= 0) | (is_whole & ((y.low > 0) | (base.high < 0)))
    return _either(is_monotone, _corners(np.power, base, y), _ANYTHING)


def _cosine(x: Interval) -> Interval:
    ends, turns = _hull(np.cos(x.low), np.cos(x.high)), (x.low / (2 * np.pi), x.high / (2 * np.pi))
    has_top, has_bottom = (np.ceil(turns[0] - shift) <= turns[1] - shift for shift in (0, 0.5))
    return Interval(np.where(has_bottom, -1, ends.low), np.where(has_top, 1, ends.high))


def _floor_quotient(x: Interval, y: Interval) -> Interval:
    ratio = _quotient(x, y)
    return Interval(np.floor(ratio.low), np.floor(ratio.high))


def _remainder(x: Interval, y: Interval) -> Interval:
    whole = _floor_quotient(x, y)
    rest = _RULES[np.subtract](x, _corners(np.multiply, whole, y))
    return _either(whole.low == whole.high, rest, _hull(y.low, y.high, 0 * y.low))


def _truth(surely: Any, perhaps: Any) -> Interval:
    return Interval(1.0 * surely, 1.0 * perhaps)


_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_RISING = {np.add, np.exp, np.log, np.sqrt, np.minimum, np.maximum, np.positive}
_RULES: dict[Any, Any] = {
    np.negative: lambda x: Interval(-x.high, -x.low),
    np.subtract: lambda x, y: Interval(x.low - y.high, x.high - y.low),
    np.multiply: lambda x, y: _corners(np.multiply, x, y),
    np.divide: _quotient,
    np.floor_divide: _floor_quotient,
    np.mod: _remainder,
    np.power: _power,
    np.absolute: _absolute,
    np.cos: _cosine,
    np.sin: lambda x: _cosine(Interval(x.low - np.pi / 2, x.high - np.pi / 2)),
    np.less: lambda x, y: _truth(x.high < y.low, x.low < y.high),
    np.less_equal: lambda x, y: _truth(x.high <= y.low, x.low <= y.high),
    np.greater: lambda x, y: _truth(x.low > y.high, x.high > y.low),
    np.greater_equal: lambda x, y: _truth(x.low >= y.high, x.high >= y.low),
    np.equal: lambda x, y: _truth(
        (x.low >= y.high) & (x.high <= y.low), (x.low <= y.high) & (x.high >= y.low)
    ),
    np.not_equal: lambda x, y: _truth(
        (x.low > y.high) | (x.high < y.low), (x.low < y.high) | (x.high > y.low)
    ),
}
