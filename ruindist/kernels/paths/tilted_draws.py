"""Draw an amount from a tilted law by inversion, with no unpredictable branch in the usual case.

A law's table starts with a row for each bin: its quantile as a cubic in the place within it, its mean,
how far on its first piece is, and its number of pieces. The cubic is NaN if there are several. A piece's
row has where it starts within the bin, its share of the bin, and a cubic of its own.

A *guide table* has, as integers, the bins of the GUIDE + 1 uniforms 0, 1 / GUIDE, ..., 1. The *cuts*
follow, which are the cumulative probabilities of the bins from 0 up.
"""

from typing import Any

from ruindist.core.arrays import Doubles
from ruindist.kernels.compiler.kernel import helper
from ruindist.kernels.compiler.vector import (
    Vector,
    doubles_at,
    gather_rows,
    longs_at,
    lane_bits,
    lowest_bit,
    read,
    traced,
)

GUIDE = 512
BIN, PIECE = 7, 6  # numbers in a row of each
MEAN, FIRST_PIECE, PIECES = 4, 5, 6  # the fields of a bin, after its cubic
SCANNED = 8  # cuts that are compared at once, so an array of cuts must end with so many to spare


@helper
def search(cuts: Doubles, low: int, high: int, value: float) -> int:
    """Return the first place from `low` whose cut is above the value, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if cuts[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@traced
def _cuts_above(cuts: Any, low: Any, uniform: Vector) -> Any:
    return lane_bits(read(cuts, low, SCANNED) > uniform)


@helper
def invert(cuts: Doubles, low: int, high: int, uniform: float) -> int:
    """Return what `search` does, where the cut at `high` is known to be above the uniform."""
    above = _cuts_above(cuts, low, uniform)
    return low + lowest_bit(above) if above else search(cuts, low + SCANNED, high, uniform)


@helper
def pick_bin(guide: int, cell: int, uniform: float) -> tuple[int, int]:
    """Return a bin, and the address of the two cuts around it. `guide` is the address of a guide table,
    and `cell` is the whole part of GUIDE times the uniform."""
    places, cuts = longs_at(guide), guide + 8 * (GUIDE + 1)
    bin_ = invert(doubles_at(cuts + 8), places[cell], places[cell + 1], uniform)
    return bin_, cuts + 8 * bin_


@traced
def amounts_in(cuts: Any, rows: Any, uniform: Vector) -> tuple[Vector, Vector, Vector]:
    """Return each lane's place within its bin, its amount and the bin's mean, from the addresses of
    the bins' cuts and rows. The amount is NaN where the bin has several pieces."""
    low, high = gather_rows(cuts, 2)
    x = (uniform - low) / (high - low)
    a, b, c, d = gather_rows(rows, 4)
    return x, a + x * (b + x * (c + x * d)), gather_rows(rows, 1, MEAN)[0]


@helper
def amount_in_pieces(row: Doubles, x: float) -> float:
    """Return the amount at the place `x` within a bin of several pieces."""
    at, count = int(row[FIRST_PIECE]), int(row[PIECES])
    while count > 1:
        half = count >> 1
        at += PIECE * half * (row[at + PIECE * half] <= x)
        count -= half
    x = min((x - row[at]) / row[at + 1], 1.0)
    return row[at + 2] + x * (row[at + 3] + x * (row[at + 4] + x * row[at + 5]))
