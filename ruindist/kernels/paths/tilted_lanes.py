"""How the tilted paths in progress, and the graph that they move on, lie in memory.

Each quantity is a row with a place for every lane, so that it loads as vectors. The constants give
where the rows start.
"""

from typing import NamedTuple

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.kernels.compiler.kernel import helper
from ruindist.kernels.compiler.vector import WIDTH, shifted

LANES = 64  # one for each bit of a word
_CACHE_LINE = 8  # in words
_ROW = LANES + _CACHE_LINE  # the place after the lanes holds a path that has not started

# Rows of integers that last from step to step. OWN is the path's component, and STAGE the place of its
# stage's first node. OPEN is the rank of its first point that is not ruined. WAITS, OTHERS and EVENTS
# count the uniforms that it has used from each stream, and EDGE is the edge that it took last.
PATH, OWN, STAGE, OPEN, WAITS, OTHERS, EVENTS, EDGE = (k * _ROW for k in range(8))
# Rows of integers for the step being taken. All but the last two hold addresses.
NODE, CELL, BIN_CUTS, BIN_ROW, HEADING, TAKEN, BIN_NUMBER, STRIDES = (
    k * _ROW for k in range(8, 16)
)
# A list of the lanes whose bins have several pieces, with the first piece's address and their number.
LISTED, PIECE_ROW, PIECES, _INTEGERS = (k * _ROW for k in range(16, 20))

# Rows of reals for the step being taken: its two uniforms, its place in its bin, its amount, and the
# mean of its bin.
FIRST, SECOND, PLACE, AMOUNT, MEAN = (k * _ROW for k in range(5))
# A group of rows follows for each line, and one for time. ROUNDED has every amount at its bin's mean.
# NOW is the loss that ruin is judged by, FLOOR the lowest open capital, and GATE the next level.
ACTUAL, ROUNDED, NOW, FLOOR, GATE = (k * _ROW for k in range(5, 10))
GROUP = 5 * _ROW

# Streams of random numbers. The first two go by their own number of draws. Each line's claims have one
# more, which goes by the event's number.
ARRIVALS, OTHER, FIRST_CLAIM_STREAM = range(3)

# An edge is a word of two flags and three fields: its target, the target's stream, and its band.
ENDS_EVENT, KILLS = 1, 2
TARGET_SHIFT, STREAM_SHIFT, BAND_SHIFT = 2, 22, 42
FIELD = 2**20 - 1


class Lanes(NamedTuple):
    """The state of some paths, as views that begin at the first of their lanes. `tilted_weights` describes
    the last two."""

    integers: Longs
    reals: Doubles
    passed: Longs  # [lane, component]
    offsets: Doubles  # [lane, component]


def _aligned_zeros(size: int) -> Doubles:
    """Return zeros that start on a cache line, since a vector that spans two is slower to load."""
    spare = np.zeros(size + _CACHE_LINE)
    return spare[-spare.ctypes.data // spare.itemsize % _CACHE_LINE :][:size]


def workspace(lines: int, components: int, points: int) -> list[np.ndarray]:
    """Return the arrays of `Lanes`, then room for the reals and the new ruins of a single path."""
    integers = _aligned_zeros(_INTEGERS).view(np.int64)
    integers[PIECE_ROW:PIECES] = integers.ctypes.data  # Vectors read through unused places too.
    return [
        integers,
        _aligned_zeros(ACTUAL + GROUP * (lines + 1)),
        np.zeros((LANES + 1, components), np.int64),
        np.zeros((LANES + 1, components)),
        np.zeros(4 * lines + 2 + components + WIDTH),
        np.zeros(points, np.int64),
    ]


@helper
def lane_at(lanes: Lanes, components: int, number: int) -> Lanes:
    return Lanes(
        shifted(lanes.integers, number),
        shifted(lanes.reals, number),
        shifted(lanes.passed, number * components),
        shifted(lanes.offsets, number * components),
    )


@helper
def copy_path(lanes: Lanes, lines: int, components: int, source: int, target: int) -> None:
    old, new = lane_at(lanes, components, source), lane_at(lanes, components, target)
    for row in range(0, NODE, _ROW):
        new.integers[row] = old.integers[row]
    for line in range(lines + 1):
        for row in range(ACTUAL, ACTUAL + GROUP, _ROW):
            new.reals[row + GROUP * line] = old.reals[row + GROUP * line]
    for k in range(components):
        new.passed[k], new.offsets[k] = old.passed[k], old.offsets[k]
