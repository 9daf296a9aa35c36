"""Interval arithmetic: bounds on an expression over whole ranges of its variable.

Sampling can miss a narrow spike of a rate, or a jump of a penalty. Here each numpy function f is
extended to intervals so that f(X, Y) contains f(x, y) for all x in X and y in Y. An expression
evaluated on intervals then encloses all of its values, as in Moore (1966). The enclosure may be too
wide where a variable occurs twice, so callers subdivide the range.

An increasing function maps ends to ends, a product or quotient takes its extremes at the corners,
and a comparison gives [0, 0], [1, 1] or, if undecided, [0, 1]. Ends are rounded to nearest rather
than outwards, so an enclosure holds only to within rounding.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles


@dataclass(frozen=True)
class Interval:
    """An array of intervals, which `expressions.evaluate` accepts in place of numbers.

    An end that is not known is NaN or infinite.
    """

    low: Doubles
    high: Doubles

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **_: Any) -> "Interval":
        parts = [x if isinstance(x, Interval) else Interval(x, x) for x in operands]
        if function in _INCREASING:
            return Interval(function(*(x.low for x in parts)), function(*(x.high for x in parts)))
        found = _RULES[function](*parts)
        if function not in _COMPARISONS:
            return found
        ends = np.broadcast_arrays(*(end for x in parts for end in (x.low, x.high)))
        return _where(np.isnan(ends).any(axis=0), _truth(False, True), found)


def _hull(*values: Doubles) -> Interval:
    """Return the smallest interval that contains all the values."""
    stacked = np.array(np.broadcast_arrays(*values))
    return Interval(stacked.min(axis=0), stacked.max(axis=0))


def _corners(function: Any, x: Interval, y: Interval) -> Interval:
    return _hull(*(function(a, b) for a in (x.low, x.high) for b in (y.low, y.high)))


def _where(condition: Any, x: Interval, y: Interval) -> Interval:
    return Interval(np.where(condition, x.low, y.low), np.where(condition, x.high, y.high))


_REAL_LINE = Interval(np.array(-np.inf), np.array(np.inf))


def _absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(-x.low, x.high))


def _quotient(x: Interval, y: Interval) -> Interval:
    return _where((y.low > 0) | (y.high < 0), _corners(np.divide, x, y), _REAL_LINE)


def _power(x: Interval, y: Interval) -> Interval:
    is_integer = (y.low == y.high) & (y.low % 1 == 0)
    base = _where(is_integer & (y.low % 2 == 0), _absolute(x), x)
    is_monotone = (base.low >= 0) | (is_integer & ((y.low > 0) | (base.high < 0)))
    return _where(is_monotone, _corners(np.power, base, y), _REAL_LINE)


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
    return _where(whole.low == whole.high, rest, _hull(y.low, y.high, 0 * y.low))


def _truth(surely: Any, perhaps: Any) -> Interval:
    """Return the range of a comparison, given where it must hold and where it may."""
    return Interval(1.0 * surely, 1.0 * perhaps)


_COMPARISONS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_INCREASING = {np.add, np.exp, np.log, np.sqrt, np.minimum, np.maximum, np.positive}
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
    np.equal: lambda x, y: np.multiply(np.less_equal(x, y), np.greater_equal(x, y)),
    np.not_equal: lambda x, y: np.maximum(np.less(x, y), np.greater(x, y)),
}
