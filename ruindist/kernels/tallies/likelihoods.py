"""Weight each ruin by its likelihood ratio under a tilt of the uniforms (see `random.tilts`).

A path's likelihood depends only on how many of its uniforms fell in each bin. So each path keeps, for
every channel and every edge of a bin, the number of its values above that edge.

The edges are 0 and powers of two, so a tail's sign and exponent decide its bin. They fit in one signed byte,
the tail's *code*, and a *word* holds the codes of four consecutive events of a path. A channel's edges
are padded to `width`, a multiple of WIDTH, so that one vector operation compares a word with many of them.
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir

from ruindist.core.arrays import Doubles, Floats, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    I32,
    WIDTH,
    Vector,
    convert,
    doubles,
    equal,
    fma,
    ints,
    ints_at,
    lane_bits,
    load,
    lowest_bit,
    read,
    reinterpret,
    store,
    traced,
    where,
)
from ruindist.kernels.random.elementary import exp_and_expm1
from ruindist.kernels.tallies.passages import live_lanes
from ruindist.kernels.tiles import Batch

UNCOUNTED, HIGHEST = -128, 127  # The first code is above no edge, and no code is above the second.
_BYTE, _EACH_BYTE = ir.IntType(8), 0x01010101
_NONE_COUNTED = UNCOUNTED << 24 | 0x808080  # a word of UNCOUNTED


def codes_below(edges: Doubles) -> Longs:
    """Return the highest code of a tail that is below each edge."""
    exponents = np.frexp(edges)[1] + 126  # as single precision stores them
    return np.where(edges > 0, exponents - 1, np.where(edges < 0, ~exponents, -1))


def repeated(codes: Longs) -> Ints:
    """Return, for each code, the word that holds it four times."""
    return codes.astype(np.int8).repeat(4, axis=-1).view(np.int32)


def _packed(codes: Iterable[Vector]) -> Vector:
    return functools.reduce(operator.or_, ((x & 0xFF) << 8 * k for k, x in enumerate(codes)))


def _four_steps(tile: Any, at: Any) -> list[Vector]:
    return [read(tile, at, WIDTH, step * WIDTH) for step in range(4)]


@traced
def _tail_word(tails: Any, at: Any) -> Vector:
    steps = [reinterpret(x, I32) for x in _four_steps(tails, at)]
    exponents = reinterpret(_packed(x >> 23 for x in steps), _BYTE)
    signs = reinterpret(_packed(x >> 24 for x in steps), _BYTE)
    return reinterpret(where(signs < 0, ~exponents, exponents), I32)


@traced
def _shock_word(shocks: Any, at: Any) -> Vector:
    return _packed(_four_steps(shocks, at))


@traced
def _at_shock(word: Vector, shocks: Vector, shock: Any) -> Vector:
    is_own = equal(reinterpret(shocks, _BYTE), shock)
    return reinterpret(where(is_own, reinterpret(word, _BYTE), UNCOUNTED), I32)


@Kernel
def tail_words(batch: Batch, tails: Floats, out: Ints) -> None:
    for at in range(0, batch.size // 4, WIDTH):
        store(out, at, _tail_word(tails, 4 * at))


@Kernel
def shock_words(batch: Batch, shocks: Ints, out: Ints) -> None:
    """A shock's code is its number."""
    for at in range(0, batch.size // 4, WIDTH):
        store(out, at, _shock_word(shocks, 4 * at))


@Kernel
def words_at_shock(batch: Batch, words: Ints, shocks: Ints, shock: int, out: Ints) -> None:
    """Leave the events of other shocks uncounted. `shocks` are words too."""
    for at in range(0, batch.size // 4, WIDTH):
        store(out, at, _at_shock(load(words, at), load(shocks, at), shock))


@traced
def _counted(counts: Vector, word: Any, edges: Vector) -> Vector:
    """Add 1 to each byte of `counts` where the word's code is above the edge."""
    is_above = reinterpret(ints(word), _BYTE) > reinterpret(edges, _BYTE)
    return reinterpret(reinterpret(counts, _BYTE) - convert(is_above, _BYTE), I32)


@helper
def _count_from(batch: Batch, words: Ints, lane: int, step: int, edges: Vector) -> Vector:
    """Return, for each edge, how many of one lane's values are above it, from this step of the tile on."""
    counts, start, stop = ints(0), lane + (step >> 2) * WIDTH, batch.size >> 2
    if step & 3 and start < stop:
        earlier = (1 << 8 * (step & 3)) - 1
        counts = _counted(counts, words[start] & ~earlier | _NONE_COUNTED & earlier, edges)
        start += WIDTH
    for at in range(start, stop, WIDTH):
        counts = _counted(counts, words[at], edges)
    return (counts * _EACH_BYTE) >> 24  # the sum of the four bytes


@Kernel
def count_above(
    batch: Batch, place: Longs, channels: int, tiles: Longs, width: int, edges: Ints, counts: Ints
) -> None:
    """Bring `counts[place in the batch, channel, edge]` up to the end of this tile."""
    lanes, is_first = min(batch.live - batch.lane, WIDTH), batch.done == 0
    for channel in range(channels):
        words = ints_at(tiles[channel])
        for edge in range(channel * width, (channel + 1) * width, WIDTH):
            bounds = load(edges, edge)
            for lane in range(lanes):
                own = (place[batch.lane + lane] - batch.first) * channels * width + edge
                found = _count_from(batch, words, lane, 0, bounds)
                store(counts, own, found if is_first else found + load(counts, own))


@helper
def _weight(counts: Ints, start: int, used: Longs, logarithms: Doubles, terms: Doubles) -> float:
    """Return 1 over the sum of the components' shares times their likelihood ratios.

    `used` has the number of components, that of the edges in use, and their places. `logarithms` has a
    vector of the logarithms of the shares, and then one of what a value above each of those edges adds.
    """
    total = load(logarithms, 0)
    for index in range(used[1]):
        count = doubles(float(counts[start + used[2 + index]]))
        total = fma(count, load(logarithms, (index + 1) * WIDTH), total)
    store(terms, 0, exp_and_expm1(total)[0])
    mixture = 0.0
    for component in range(used[0]):
        mixture += terms[component]
    return 1 / mixture


@helper
def _slot(spans: Doubles, time: float, number: float) -> int:
    """`spans` has the number of horizons in time, that of those in events, and then both lists."""
    rows, columns, row, column = int(spans[0]), int(spans[1]), 0, 0
    while row < rows - 1 and time > spans[2 + row]:
        row += 1
    while column < columns - 1 and number > spans[2 + rows + column]:
        column += 1
    return row * columns + column


@Kernel
def weigh_ruins(
    batch: Batch,
    place: Longs,
    path: Longs,
    first_path: Longs,
    channels: int,
    tiles: Longs,
    width: int,
    edges: Ints,
    counts: Ints,
    used: Longs,
    logarithms: Doubles,
    spans: Doubles,
    points: int,
    records: Doubles,
    closed: Doubles,
    stride: int,
    weighed: Doubles,
    terms: Doubles,
    at_ruin: Ints,
    weights: Doubles,
    slots: Longs,
) -> None:
    """Fill `weights` and `slots`, by path and point, for the ruins that this tile has recorded.

    A ruin is weighed by the events up to the one that it comes at or before. Their counts are left in
    `at_ruin`, `stride` apart for each path and point; with a stride of 0 they are not kept.
    """
    changed = lane_bits(load(closed, batch.lane) > load(weighed, batch.lane))
    changed &= live_lanes(batch)
    while changed:
        lane = lowest_bit(changed)
        changed &= changed - 1
        own, last, weight = batch.lane + lane, -1, 0.0
        weighed[own] = closed[own]
        totals = (place[own] - batch.first) * channels * width
        for point in range(points):
            record, out = (
                2 * (place[own] * points + point),
                (path[own] - first_path[0]) * points + point,
            )
            if records[record] == 0 or slots[out] >= 0:
                continue
            later = max(int(np.ceil(records[record])) - batch.done, 0)
            if later != last or stride:
                for channel in range(channels):
                    for edge in range(channel * width, (channel + 1) * width, WIDTH):
                        words = ints_at(tiles[channel])
                        after = _count_from(batch, words, lane, later, load(edges, edge))
                        store(at_ruin, out * stride + edge, load(counts, totals + edge) - after)
                last, weight = later, _weight(at_ruin, out * stride, used, logarithms, terms)
            weights[out], slots[out] = weight, _slot(spans, records[record + 1], records[record])
