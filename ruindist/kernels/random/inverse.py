"""Inverse transform sampling: amounts F^-1(U) from the tails that `streams` draws.

Amounts rise with U, which is what couples the cells of a study.

- An exponential is -log(1 - U). The power of two in 1 - U is read from the bits of the tail, and a
  polynomial gives the logarithm of the rest. The relative error is at most 4e-7.
- Equally likely values are picked by the integer part of their number times U.
- Any other law comes from a table of cubic polynomials, which `model.laws.quantile_tables` builds
  and checks to a relative error of 1e-7.

A table is indexed by a tail's *key*: an integer from 0 to LAST_KEY that rises with U, and is made
from the bits of the tail. Each halving of the tail takes 2^23 keys and 32 cubics, so the table is
finest at both ends of the law.
"""

from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles, Floats, Ints, Longs, Reals
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    F32,
    I16,
    I32,
    WIDTH,
    Vector,
    doubles,
    floats,
    floats_at,
    fma,
    gather,
    ints,
    is_nan,
    join,
    lane_bits,
    load,
    longs,
    magnitude,
    maximum,
    minimum,
    read,
    reinterpret,
    saturating_difference,
    shuffle,
    spread,
    store,
    store_as,
    traced,
    where,
)
from ruindist.kernels.random.choices import version
from ruindist.kernels.random.streams import low_half, philox, tail
from ruindist.kernels.tiles import Batch

# -log2(1 + x) / x on [-1/2, 0], fitted for the least relative error that is exact at -1/2.
_LOG_SERIES = (
    *(-1.4426948, 0.72141004, -0.47842845, 0.39736047),
    *(-0.026371656, 1.2231181, 1.7002604, 1.7944226),
)

# An `exponential` times this has mean 1.
EXPONENTIAL_SCALE = 0.6931471805599453 / 2**23

LOWEST_BITS = int(np.float32(2.0**-65).view(np.int32))
HALF_BITS = int(np.float32(0.5).view(np.int32))
LAST_KEY = 2 * (HALF_BITS - LOWEST_BITS)
ROW_BITS = 18  # 32 rows of a table to each power of two
ROWS = (LAST_KEY >> ROW_BITS) + 1


@traced
def exponential(tail: Vector) -> Vector:
    """Return -2^23 log2(1 - U), which never falls as U rises."""
    bits = reinterpret(tail, I32)
    exponent = reinterpret(bits & -(1 << 23), I16)
    half = reinterpret(spread(HALF_BITS, I32, bits.width), I16)
    # 2 ** 23 times the number of doublings that bring an upper tail into [1/2, 1); 0 for a lower.
    doublings = reinterpret(saturating_difference(half, exponent), I32)
    below = where(bits < 0, tail, reinterpret(bits + doublings, F32) - 1)
    # Horner's rule for the leading terms keeps it monotone; pairing the rest shortens the chain.
    c, square = [coefficient * 2**23 for coefficient in _LOG_SERIES], below * below
    series = fma(fma(below, c[7], c[6]), square, fma(below, c[5], c[4]))
    series = fma(fma(fma(series, square, fma(below, c[3], c[2])), below, c[1]), below, c[0])
    return fma(series, below, floats(doublings))


@traced
def exponential_and_word(key: Any, number: Vector, event: Any, use: Any) -> tuple[Vector, Vector]:
    """Return an `exponential` and a 32-bit word, both directly from Philox."""
    first, second = philox(key, number, event, use)
    return exponential(tail(first, first)), low_half(second)


@traced
def _two_exponentials(tails: Any, at: Any) -> Vector:
    """Return those of two consecutive events, whose polynomials can overlap."""
    return exponential(read(tails, at, 2 * WIDTH))


@Kernel
def exponentials(batch: Batch, tails: Floats, out: Reals) -> None:
    for at in range(0, batch.size, 2 * WIDTH):
        store_as(out, at, _two_exponentials(tails, at))


@Kernel
def widen(batch: Batch, values: Floats, out: Doubles) -> None:
    for at in range(0, batch.size, WIDTH):
        store_as(out, at, load(values, at))


@Kernel
def earliest(
    batch: Batch, count: int, tiles: Longs, versions: int, scales: Floats, out: Floats
) -> None:
    """Write the minimum of `count` tiles, each times its scale for the event's claim number."""
    for at in range(0, batch.size, 2 * WIDTH):
        one = version(batch, at, versions) * count
        other = version(batch, at + WIDTH, versions) * count
        tile = floats_at(tiles[0])
        even, odd = load(tile, at) * scales[one], load(tile, at + WIDTH) * scales[other]
        for index in range(1, count):
            tile = floats_at(tiles[index])
            even = minimum(even, load(tile, at) * scales[one + index])
            odd = minimum(odd, load(tile, at + WIDTH) * scales[other + index])
        store(out, at, even)
        store(out, at + WIDTH, odd)


@Kernel
def resampled(batch: Batch, tails: Floats, count: int, values: Doubles, out: Doubles) -> None:
    """Write one of `count` sorted values, all equally likely."""
    for at in range(0, batch.size, WIDTH):
        signed = doubles(load(tails, at))
        from_end = longs(magnitude(signed) * count)
        store(out, at, gather(values, where(signed < 0, from_end, count - 1 - from_end)))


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
    """Evaluate the cubics of four lanes. Plain loads and a transposition are faster than a gather."""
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
    """Evaluate the cubic of the piece that holds this key, found by bisection."""
    low, high = 0, starts[0]
    while high - low > 1:
        middle = (low + high) >> 1
        if starts[middle + 1] <= key:
            low = middle
        else:
            high = middle
    offset, at = key - starts[low + 1], 4 * low
    inner = pieces[at + 2] + offset * pieces[at + 3]
    return pieces[at] + offset * (pieces[at + 1] + offset * inner)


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
    """Evaluate piecewise cubics at the keys. `table` is where each event's table starts in `rows`.

    `rows` has a cubic for each run of 2 ** ROW_BITS keys, or NaN where one is not enough, as at a
    jump. There the cubic is among `pieces`; `starts` holds their number, then their first keys.
    """
    size = batch.size
    for at in range(0, size, WIDTH):
        store(places, at, load(table, at) + (load(keys, at) >> ROW_BITS << 2))
    for at in range(0, size, 8):
        store(out, at, _cubics(rows, places, keys, at))
        store(out, at + 4, _cubics(rows, places, keys, at + 4))
    if starts[0] == 0:
        return
    for first in range(0, size, WIDTH):
        if lane_bits(is_nan(load(out, first))):
            for at in range(first, first + WIDTH):
                if out[at] != out[at]:
                    key = (table[at] << (ROW_BITS - 2)) + keys[at]
                    out[at] = _from_pieces(key, starts, pieces)


@Kernel
def positive_keys(batch: Batch, values: Reals, keys: Ints) -> None:
    """Write keys for a tabulated function of numbers between 2^-65 and 2^63."""
    for at in range(0, batch.size, WIDTH):
        key = _bits_of(floats(load(values, at))) - LOWEST_BITS
        store(keys, at, minimum(maximum(key, ints(0)), LAST_KEY))


@traced
def _bits_of(values: Vector) -> Vector:
    return reinterpret(values, I32)
