"""Draw uniforms from a density that is constant on bins."""

from ruindist.core.arrays import Floats, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.compiler.vector import (
    WIDTH,
    Vector,
    equal,
    floats,
    fma,
    ints,
    load,
    magnitude,
    maximum,
    minimum,
    store,
    traced,
    where,
)
from ruindist.kernels.tiles import Batch


@traced
def _wrapped(tail: Vector, low: float, high: float) -> Vector:
    """Move a tail by a whole unit into (low, high), which leaves those near 0 as precise as they are."""
    return where(tail > high, tail - 1, where(tail < low, tail + 1, tail))


@traced
def _as_tail(drawn: Vector, base: Vector, slope: Vector) -> Vector:
    size = minimum(maximum(magnitude(fma(drawn, slope, base)), 2.0**-65), 0.5)
    return where(drawn < 0, -size, size)


@Kernel
def tilt_tails(batch: Batch, tails: Floats, count: Longs, pieces: Floats, out: Floats) -> None:
    """Map the tails by a rising, piecewise linear function through 0.

    Each of the `count[0]` pieces is its start, its value at 0 and its slope. They span one unit.
    """
    low, high = pieces[0], pieces[3 * count[0]]
    for at in range(0, batch.size, 2 * WIDTH):
        one, other = (
            _wrapped(load(tails, at), low, high),
            _wrapped(load(tails, at + WIDTH), low, high),
        )
        base = other_base = floats(pieces[1])
        slope = other_slope = floats(pieces[2])
        for piece in range(3, 3 * count[0], 3):
            is_in, is_other_in = one > pieces[piece], other > pieces[piece]
            base = where(is_in, floats(pieces[piece + 1]), base)
            slope = where(is_in, floats(pieces[piece + 2]), slope)
            other_base = where(is_other_in, floats(pieces[piece + 1]), other_base)
            other_slope = where(is_other_in, floats(pieces[piece + 2]), other_slope)
        store(out, at, _as_tail(one, base, slope))
        store(out, at + WIDTH, _as_tail(other, other_base, other_slope))


@Kernel
def for_shock(
    batch: Batch, shocks: Ints, shock: int, values: Floats, others: Floats, out: Floats
) -> None:
    """Write `values` at the events of one shock, and `others` at the rest."""
    for at in range(0, batch.size, WIDTH):
        store(
            out, at, where(equal(load(shocks, at), ints(shock)), load(values, at), load(others, at))
        )
