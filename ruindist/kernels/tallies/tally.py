"""Count a finished batch's ruined paths, for every slot and capital.

A path's outcome is a *rank*: how many of a rising list of capitals it passed. Where capitals are
vectors, the joint kinds need more: for two lines a pair of ranks, or a *staircase* (a rank for each of
the first line's capitals); in general, a bit for each point. Counting the overlap of two outcomes
serves paired comparisons, and with the same outcome twice gives the plain count.
"""

from typing import Any

from ruindist.core.arrays import Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.compiler.vector import (
    WIDTH,
    Vector,
    bit_count,
    equal,
    ints,
    ints_at,
    lane_bits,
    load,
    low_bits,
    lowest_bit,
    maximum,
    minimum,
    store,
    traced,
)
from ruindist.kernels.tallies.threshold_index import FEW_RANKS
from ruindist.kernels.tiles import Batch

PLANES = 32  # binary digits of a point's count, and so at most 2 ** 32 - 1 paths a block


@Kernel
def clear(batch: Batch, size: int, outcomes: Ints) -> None:
    for at in range(0, size, WIDTH):
        store(outcomes, at, ints(0))


@Kernel
def carry_forward(
    batch: Batch, rows: int, columns: int, size: int, are_bits: int, outcomes: Ints
) -> None:
    """Accumulate the outcomes over slots, since ruin within one is ruin within all later ones."""
    for row in range(rows):
        for column in range(0 if row else 1, columns):
            start = (row * columns + column) * size
            left, above = size * (column > 0), columns * size * (row > 0)
            for at in range(start, start + size, WIDTH):
                own = load(outcomes, at)
                first, second = load(outcomes, at - left), load(outcomes, at - above)
                merged = own | first | second if are_bits else maximum(own, maximum(first, second))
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


@traced
def _lower(first: Any, second: Any, at: Any) -> Vector:
    return minimum(load(first, at), load(second, at))


@Kernel
def count_ranks(
    batch: Batch, first: Ints, second: Ints, slots: int, highest: int, counts: Ints
) -> None:
    """Add to `counts[slot, rank]` the paths that come to this rank in this slot, less those that
    leave it, since a path's rank changes in few slots. Those of rank 0 may be left out."""
    lanes, paths = batch.lanes, batch.paths
    if highest <= FEW_RANKS:
        for path in range(0, paths, WIDTH):
            ranks = _lower(first, second, path)
            for rank in range(1, highest + 1):
                counts[rank] += bit_count(lane_bits(equal(ranks, rank)) & low_bits(paths - path))
    else:
        for path in range(paths):
            counts[min(first[path], second[path])] += 1
    for slot in range(1, slots):
        row = slot * (highest + 1)
        for path in range(0, paths, 64):
            start, changed = slot * lanes + path, 0
            for lane in range(0, min(64, paths - path), WIDTH):
                before = _lower(first, second, start + lane - lanes)
                changed |= lane_bits(~equal(_lower(first, second, start + lane), before)) << lane
            changed &= low_bits(paths - path)
            while changed:
                at, changed = start + lowest_bit(changed), changed & (changed - 1)
                counts[row + min(first[at], second[at])] += 1
                counts[row + min(first[at - lanes], second[at - lanes])] -= 1


@Kernel
def count_pairs(
    batch: Batch, ranks: Longs, either: int, slots: int, columns: int, counts: Longs
) -> None:
    """Count two lines' `or` (if `either`) or `and` in `counts[rank, other line's rank, slot]`.

    `ranks` holds the two lines of one outcome, then those of the other. For `or`, the overlap of
    the two outcomes is found by inclusion-exclusion.
    """
    one, other = ints_at(ranks[0]), ints_at(ranks[1])
    second_one, second_other = ints_at(ranks[2]), ints_at(ranks[3])
    is_paired = either and (ranks[0] != ranks[2] or ranks[1] != ranks[3])
    for path in range(batch.paths):
        for slot in range(slots):
            at = slot * batch.lanes + path
            a, b, c, d = one[at], other[at], second_one[at], second_other[at]
            if is_paired:
                counts[(a * columns + b) * slots + slot] += 1
                counts[(c * columns + d) * slots + slot] += 1
                counts[(max(a, c) * columns + max(b, d)) * slots + slot] -= 1
            else:
                counts[(min(a, c) * columns + min(b, d)) * slots + slot] += 1


@Kernel
def fill_staircase(batch: Batch, slots: int, rows: int, staircase: Ints) -> None:
    """Make each staircase monotone, since a line that exceeds a capital exceeds all lower ones."""
    lanes = batch.lanes
    for slot in range(slots):
        for path in range(0, batch.paths, WIDTH):
            most = ints(0)
            for row in range(rows):
                at = ((slot + 1) * rows - 1 - row) * lanes + path
                most = maximum(most, load(staircase, at))
                store(staircase, at, most)


@Kernel
def count_staircase(
    batch: Batch, first: Ints, second: Ints, slots: int, rows: int, counts: Longs
) -> None:
    """Add each path to `counts[rank, slot, row]`, where its rank is above 0."""
    lanes = batch.lanes
    for slot in range(slots):
        for path in range(batch.paths):
            for stair in range(slot * rows, (slot + 1) * rows):
                rank = min(first[stair * lanes + path], second[stair * lanes + path])
                if not rank:
                    break
                counts[rank * slots * rows + stair] += 1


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
                at = (slot * batch.lanes + path) * words + word
                start = (slot * words + word) * PLANES
                carry = _add_sixteen(first, second, at, words, planes, start)
                start += 4 * WIDTH
                while lane_bits(~equal(carry, 0)):
                    for _ in range(4):
                        total = load(planes, start)
                        store(planes, start, total ^ carry)
                        carry &= total
                        start += WIDTH
