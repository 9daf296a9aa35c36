"""Add up weights as the exact sums of `simulation.exact_sums`."""

from typing import Any

from ruindist.core.arrays import Doubles, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import F64, I64, reinterpret, traced

BITS, PLACES = 20, 4
LOWEST = 100  # added to a place's number, so that an empty sum is all zeros
SIZE = 1 + PLACES

# Of a cell's weight x and, where there is a baseline, its weight y on the same path.
MOMENTS = ("x", "x x", "x x x x", "y", "y y", "x y")


@traced
def _split(value: Any) -> tuple[Any, Any]:
    """Return a positive number's mantissa, from 1 to 2, and its exponent."""
    bits = reinterpret(value, I64)
    return reinterpret((bits & (2**52 - 1)) | (1023 << 52), F64), (bits >> 52) - 1023


@traced
def _power_of_two(exponent: Any) -> Any:
    return reinterpret((exponent + 1023) << 52, F64)


@helper
def _add(sums: Longs, at: int, factor: float, exponent: int) -> None:
    """Add factor * 2 ** exponent, which may be far too small for a float, to the sum at `at`."""
    rest, more = _split(factor)
    exponent += more + BITS * LOWEST
    if exponent < BITS:
        return
    rise = exponent // BITS - sums[at]
    if rise > 0:
        for place in range(PLACES, 0, -1):
            sums[at + place] = sums[at + place - rise] if place > rise else 0
        sums[at] += rise
    shift = exponent - BITS * sums[at]
    if shift >= -BITS * PLACES:
        rest *= _power_of_two(shift)
        for place in range(1, SIZE):
            digit = int(rest)
            sums[at + place] += digit
            rest = (rest - digit) * 2.0**BITS


@Kernel
def add_weights(
    paths: int,
    points: int,
    columns: int,
    weights: Doubles,
    slots: Longs,
    is_compared: int,
    base_weights: Doubles,
    base_slots: Longs,
    sums: Longs,
    counts: Longs,
) -> None:
    """Each ruin goes under its first slot alone, and a product under the first that has both.

    `sums` is [slot, point, moment]; `counts` is [slot, point, (here, in the baseline, in both)].
    """
    moments = 6 if is_compared else 3
    for path in range(paths):
        for point in range(points):
            record = path * points + point
            own, base = slots[record], base_slots[record] if is_compared else -1
            x, x_power = _split(weights[record])
            y, y_power = _split(base_weights[record])
            if own >= 0:
                at = own * points + point
                counts[3 * at] += 1
                _add(sums, SIZE * moments * at, x, x_power)
                _add(sums, SIZE * (moments * at + 1), x * x, 2 * x_power)
                _add(sums, SIZE * (moments * at + 2), x * x * x * x, 4 * x_power)
            if base >= 0:
                at = base * points + point
                counts[3 * at + 1] += 1
                _add(sums, SIZE * (moments * at + 3), y, y_power)
                _add(sums, SIZE * (moments * at + 4), y * y, 2 * y_power)
            if own >= 0 and base >= 0:
                both = max(own // columns, base // columns) * columns
                at = (both + max(own % columns, base % columns)) * points + point
                counts[3 * at + 2] += 1
                _add(sums, SIZE * (moments * at + 5), x * y, x_power + y_power)
