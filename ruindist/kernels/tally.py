"""Count a finished batch's ruined paths, for every slot and capital.

A path's outcome is either a *rank* (how many of a rising list of capitals it passed) or, where
capitals are vectors, a bit for each point. Counting the overlap of two outcomes serves paired
comparisons, and with the same outcome twice gives the plain count.
"""

from typing import Any

from ruindist.kernels.native import Kernel
from ruindist.kernels.tiles import Batch, Ints, Longs
from ruindist.kernels.vector import (
    WIDTH,
    Vector,
    equal,
    ints,
    ints_at,
    lane_bits,
    load,
    maximum,
    minimum,
    store,
    traced,
)

PLANES = 32  # binary digits of a point's count, and so at most 2 ** 32 - 1 paths a block


@Kernel
def clear(batch: Batch, size: int, outcomes: Ints) -> None:
    for at in range(0, size, WIDTH):
        store(outcomes, at, ints(0))


@Kernel
def carry_forward(batch: Batch, rows: int, columns: int, words: int, outcomes: Ints) -> None:
    """Ruin within a slot is ruin within all later ones. `words` is 0 for ranks."""
    size = batch.lanes * max(words, 1)
    for row in range(rows):
        for column in range(0 if row else 1, columns):
            start = (row * columns + column) * size
            left, above = size * (column > 0), columns * size * (row > 0)
            for at in range(start, start + size, WIDTH):
                own = load(outcomes, at)
                first, second = load(outcomes, at - left), load(outcomes, at - above)
                merged = own | first | second if words else maximum(own, maximum(first, second))
                store(outcomes, at, merged)


@Kernel
def extreme_ranks(
    batch: Batch, lines: int, ranks: Longs, size: int, most: Ints, least: Ints
) -> None:
    for at in range(0, size, WIDTH):
        high = low = load(ints_at(ranks[0]), at)
        for line in range(1, lines):
            own = load(ints_at(ranks[line]), at)
            high, low = maximum(high, own), minimum(low, own)
        store(most, at, high)
        store(least, at, low)


@Kernel
def count_ranks(batch: Batch, first: Ints, second: Ints, slots: int, counts: Longs) -> None:
    """Add each path to `counts[rank, slot]`."""
    lanes = batch.lanes
    for path in range(batch.paths):
        for slot in range(slots):  # neighbours in this order never wait on the same counter
            at = slot * lanes + path
            counts[min(first[at], second[at]) * slots + slot] += 1


@Kernel
def ranks_to_points(
    batch: Batch,
    lines: int,
    ranks: Longs,
    tables: Longs,
    size: int,
    words: int,
    some: Ints,
    every: Ints,
) -> None:
    """The points at which some line, and every line, is ruined.

    Row r of a line's table has a bit for each point whose capital is among its r lowest.
    """
    for at in range(size):
        table, row = ints_at(tables[0]), ints_at(ranks[0])[at] * words
        other, other_row = ints_at(tables[1]), ints_at(ranks[1])[at] * words
        for word in range(0, words, WIDTH):
            first, second = load(table, row + word), load(other, other_row + word)
            union, overlap = first | second, first & second
            for line in range(2, lines):
                points = load(ints_at(tables[line]), ints_at(ranks[line])[at] * words + word)
                union, overlap = union | points, overlap & points
            store(some, at * words + word, union)
            store(every, at * words + word, overlap)


@traced
def _add_sixteen(first: Any, second: Any, at: Any, stride: Any, planes: Any, start: Any) -> Vector:
    """Add 16 paths' bits into the four lowest planes with full adders; return the carry out."""
    bits = [load(first, at + stride * k) & load(second, at + stride * k) for k in range(16)]
    for plane in range(4):
        total, carries = load(planes, start + plane * WIDTH), []
        for one, other in zip(bits[::2], bits[1::2], strict=True):
            odd = one ^ other
            carries.append((one & other) | (odd & total))
            total = odd ^ total
        store(planes, start + plane * WIDTH, total)
        bits = carries
    return bits[0]


@Kernel
def count_points(
    batch: Batch, first: Ints, second: Ints, slots: int, words: int, planes: Ints
) -> None:
    """Add up 512 points at a time: `planes[slot, group, k]` holds bit k of each one's count."""
    for slot in range(slots):
        for path in range(0, batch.paths, 16):
            for word in range(0, words, WIDTH):
                at, start = (
                    (slot * batch.lanes + path) * words + word,
                    (slot * words + word) * PLANES,
                )
                carry = _add_sixteen(first, second, at, words, planes, start)
                start += 4 * WIDTH
                while lane_bits(~equal(carry, 0)):
                    for _ in range(4):
                        total = load(planes, start)
                        store(planes, start, total ^ carry)
                        carry &= total
                        start += WIDTH
