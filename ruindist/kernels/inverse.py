"""Monotone inverse distribution functions: tails in, amounts out."""

from typing import Any

import numpy as np

from ruindist.kernels.native import Kernel, helper
from ruindist.kernels.tiles import Batch, Doubles, Floats, Ints, Longs
from ruindist.kernels.vector import (
    F32,
    I32,
    WIDTH,
    Vector,
    doubles,
    floats,
    floats_at,
    fma,
    ints,
    is_nan,
    join,
    lane_bits,
    load,
    maximum,
    minimum,
    read,
    reinterpret,
    shuffle,
    store,
    traced,
    where,
)

# (-log(1 - x) - x) / x^2 on [0, 1/2], fitted for the least relative error in the logarithm.
_LOG_SERIES = (
    *(0.49999523, 0.3336321, 0.24368256, 0.26369128),
    *(-0.18095386, 1.208718, -1.6395949, 1.4145504),
)

# A tail's *key* is an integer that rises with the uniform behind it, from 0 to LAST_KEY. Keys are
# linear in the tail between powers of two, so equal runs of keys crowd towards both ends of a law.
LOWEST_BITS = int(np.float32(2.0**-65).view(np.int32))
HALF_BITS = int(np.float32(0.5).view(np.int32))
LAST_KEY = 2 * (HALF_BITS - LOWEST_BITS)
ROW_BITS = 18  # 32 rows of a table to each power of two
ROWS = (LAST_KEY >> ROW_BITS) + 1


@traced
def standard_exponential(tail: Vector) -> Vector:
    """-log(1 - U), to a relative error of 2e-7, and never falling as U rises."""
    bits = reinterpret(tail, I32)
    halvings = 126 - (bits >> 23)
    mantissa = reinterpret((bits & 0x7FFFFF) | HALF_BITS, F32)
    below = where(bits < 0, tail, mantissa - 1)
    series: Any = -_LOG_SERIES[-1]
    for power in reversed(range(len(_LOG_SERIES) - 1)):
        series = fma(series, below, _LOG_SERIES[power] * (-1) ** power)
    logarithm = fma(series * below, below, -below)
    return fma(floats(maximum(halvings, 0)), np.log(2), logarithm)


@traced
def _two_exponentials(tails: Any, at: Any) -> Vector:
    # The series is a long chain; four registers' worth at once keeps the multipliers busy.
    return standard_exponential(read(tails, at, 2 * WIDTH))


@Kernel
def exponentials(batch: Batch, tails: Floats, out: Doubles) -> None:
    for at in range(0, batch.size, 2 * WIDTH):
        store(out, at, doubles(_two_exponentials(tails, at)))


@Kernel
def single_exponentials(batch: Batch, tails: Floats, out: Floats) -> None:
    for at in range(0, batch.size, 2 * WIDTH):
        store(out, at, _two_exponentials(tails, at))


@Kernel
def earliest(batch: Batch, count: int, tiles: Longs, scales: Floats, out: Doubles) -> None:
    """The least of several scaled tiles of single-precision numbers."""
    for at in range(0, batch.size, 2 * WIDTH):
        even, odd = floats(np.inf), floats(np.inf)
        for index in range(count):
            tile, scale = floats_at(tiles[index]), scales[index]
            even = minimum(even, load(tile, at) * scale)
            odd = minimum(odd, load(tile, at + WIDTH) * scale)
        store(out, at, doubles(even))
        store(out, at + WIDTH, doubles(odd))


@traced
def _key(tail: Vector) -> Vector:
    bits = reinterpret(tail, I32)
    return where(bits < 0, bits & 0x7FFFFFFF, 2 * HALF_BITS - bits) - LOWEST_BITS


@Kernel
def tail_keys(batch: Batch, tails: Floats, keys: Ints) -> None:
    for at in range(0, batch.size, WIDTH):
        store(keys, at, _key(load(tails, at)))


@traced
def _cubics(rows: Any, places: Any, keys: Any, at: Any) -> Vector:
    """Four lanes' cubics. Plain loads and a transposition beat any CPU's gather instruction."""
    starts = [read(places, at + lane, 0) for lane in range(4)]
    coefficients = []
    for pair in (0, 2):
        a, b, c, d = (read(rows, start, 2, offset=pair) for start in starts)
        even, odd = join(a, c), join(b, d)
        coefficients += [shuffle(even, [0, 4, 2, 6], odd), shuffle(even, [1, 5, 3, 7], odd)]
    offset = doubles(read(keys, at, 4) & ((1 << ROW_BITS) - 1))
    value = coefficients.pop()
    while coefficients:
        value = fma(value, offset, coefficients.pop())
    return value


@helper
def _from_pieces(key: int, starts: Longs, pieces: Doubles) -> float:
    low, high = 0, starts[0]
    while high - low > 1:
        middle = (low + high) >> 1
        if starts[middle + 1] <= key:
            low = middle
        else:
            high = middle
    offset, at = key - starts[low + 1], 4 * low
    return pieces[at] + offset * (
        pieces[at + 1] + offset * (pieces[at + 2] + offset * pieces[at + 3])
    )


@Kernel
def tabulated(
    batch: Batch,
    keys: Ints,
    table: Ints,
    rows: Doubles,
    starts: Longs,
    pieces: Doubles,
    places: Ints,
    out: Doubles,
) -> None:
    """Piecewise cubics of the key, from the one of several stacked tables that `table` names.

    `rows` has a cubic for each run of 2 ** ROW_BITS keys, or NaN where one is not enough, as at a
    jump. There the cubic is among `pieces`; `starts` holds their number, then their first keys.
    """
    size = batch.size
    for at in range(0, size, WIDTH):
        store(places, at, (load(table, at) * ROWS + (load(keys, at) >> ROW_BITS)) * 4)
    for at in range(0, size, 8):
        store(out, at, _cubics(rows, places, keys, at))
        store(out, at + 4, _cubics(rows, places, keys, at + 4))
    if starts[0] == 0:
        return
    for first in range(0, size, WIDTH):
        if lane_bits(is_nan(load(out, first))):
            for at in range(first, first + WIDTH):
                if out[at] != out[at]:
                    key = table[at] * (ROWS << ROW_BITS) + keys[at]
                    out[at] = _from_pieces(key, starts, pieces)


@Kernel
def positive_keys(batch: Batch, values: Doubles, keys: Ints) -> None:
    """Keys for tabulating a function of numbers between 2 ** -65 and 2 ** 63."""
    for at in range(0, batch.size, WIDTH):
        key = _bits(floats(load(values, at))) - LOWEST_BITS
        store(keys, at, minimum(maximum(key, ints(0)), LAST_KEY))


@traced
def _bits(values: Vector) -> Vector:
    return reinterpret(values, I32)
