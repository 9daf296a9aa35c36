"""Draw the next step of every tilted path by inversion: its amount, its direction and its edge.

Each look-up depends on the one before, so each is a pass over all the lanes, within which the processor
can overlap them. Vectors deal with the usual case, and the lanes that need a search then get one.

A law's table starts with a row for each bin: its quantile as a cubic in the place within it, its mean,
how far on its first piece is, and its number of pieces. The cubic is NaN if there are several. A piece's
row has where it starts within the bin, its share of the bin, and a cubic of its own.

A *guide table* has, as integers, the bins of the GUIDE + 1 uniforms 0, 1 / GUIDE, ..., 1. The *cuts*
follow, which are the cumulative probabilities of the bins from 0 up.
"""

from typing import Any

from ruindist.core.arrays import Doubles, Longs
from ruindist.kernels.compiler.kernel import helper
from ruindist.kernels.compiler.vector import (
    F64,
    I64,
    WIDTH,
    Vector,
    doubles_at,
    equal,
    fma,
    gather_rows,
    is_nan,
    lane_bits,
    load,
    longs,
    longs_at,
    lowest_bit,
    minimum,
    reinterpret,
    shifted,
    store,
    traced,
    where,
)
from ruindist.kernels.paths.tilted_lanes import (
    AMOUNT,
    ARRIVALS,
    BIN_CUTS,
    BIN_NUMBER,
    BIN_ROW,
    CELL,
    EDGE,
    EVENTS,
    FIELD,
    FIRST,
    HEADING,
    LISTED,
    MEAN,
    NODE,
    OTHER,
    OTHERS,
    PATH,
    PIECE_ROW,
    PIECES,
    PLACE,
    SECOND,
    STAGE,
    STREAM_SHIFT,
    STRIDES,
    TAKEN,
    TARGET_SHIFT,
    WAITS,
)
from ruindist.kernels.random.streams import philox

WORD = 8  # bytes
GUIDE = 512
SCANNED = 3  # cuts that vectors compare with, so a guide table must end with so many to spare
BIN, PIECE = 7, 6  # numbers in a row of each
_BIN_MEAN, _FIRST_PIECE, _PIECES = range(4, BIN)
_GUIDE_CUTS = WORD * (GUIDE + 1)

# The fields of a node in one stage. The strides are the bytes that each bin adds to the address of the
# table (the low half of the word) and of the direction (the high half): a law has one direction for all
# its bins, and rows of data have one amount. The first SCANNED of the edges' cuts follow `_EDGES`.
_GUIDE, _TABLE, _DIRECTION, _STRIDES, _EDGES = range(5)
_EDGE_CUTS, _LAST_EDGE, _NODE_SIZE = range(8, 11)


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
def uniform_of(word: Vector) -> Vector:
    return reinterpret((word >> 12) | 0x3FF0000000000000, F64) - (1 - 2.0**-53)


@traced
def _product(first: Any, second: Any) -> Any:
    """Multiply the low halves of two words, which takes one instruction."""
    return (first & 0xFFFFFFFF) * (second & 0xFFFFFFFF)


@traced
def column_at(addresses: Any, column: Any) -> Vector:
    return gather_rows(addresses, 1, column)[0]


@traced
def _words_at(addresses: Any) -> Vector:
    return reinterpret(column_at(addresses, 0), I64)


@traced
def _cuts_passed(uniform: Vector, first: Vector, second: Vector, third: Vector) -> Vector:
    """Return how many of three rising cuts are not above the uniform."""
    passed = where(uniform < first, longs(0), 1)
    return where(uniform < second, passed, where(uniform < third, longs(2), SCANNED))


@helper
def draw_steps(key: int, nodes: int, count: int, integers: Longs, reals: Doubles) -> None:
    """Set AMOUNT, MEAN, HEADING and EDGE in the first `count` lanes. `nodes` is the address of an
    array [stage, node, field].

    Idle lanes in the last vector take steps too. Those mean nothing, but stay within the tables.
    """
    _draw_uniforms(key, nodes, count, integers, reals)
    _read_nodes(count, integers, reals)
    _read_guides(count, integers)
    _find_bins(count, integers, reals)
    _find_amounts(count, integers, reals)


@helper
def _draw_uniforms(key: int, nodes: int, count: int, integers: Longs, reals: Doubles) -> None:
    for at in range(0, count, WIDTH):
        own = shifted(integers, at)
        edge, waits, others = load(own, EDGE), load(own, WAITS), load(own, OTHERS)
        stream, target = (edge >> STREAM_SHIFT) & FIELD, (edge >> TARGET_SHIFT) & FIELD
        store(own, NODE, nodes + _product(load(own, STAGE) + target, WORD * _NODE_SIZE))
        is_wait, is_other = equal(stream, ARRIVALS), equal(stream, OTHER)
        store(own, WAITS, where(is_wait, waits + 1, waits))
        store(own, OTHERS, where(is_other, others + 1, others))
        index = where(is_wait, waits, where(is_other, others, load(own, EVENTS)))
        first, second = philox(key, load(own, PATH), index, stream)
        store(reals, FIRST + at, uniform_of(first))
        store(reals, SECOND + at, uniform_of(second))
        store(own, CELL, (_product(first >> 32, GUIDE) >> 32) * WORD)


@traced
def _node_fields(addresses: Any) -> tuple[Vector, ...]:
    fields = *gather_rows(addresses, 4), *gather_rows(addresses, 4, 4)
    return *(reinterpret(field, I64) for field in fields[: _EDGES + 1]), *fields[_EDGES + 1 :]


@helper
def _read_nodes(count: int, integers: Longs, reals: Doubles) -> None:
    """Copy out each lane's node, and find the address of the edge that it takes."""
    unknown = 0
    for at in range(0, count, WIDTH):
        own = shifted(integers, at)
        guide, table, direction, strides, edges, a, b, c = _node_fields(shifted(own, NODE))
        store(own, CELL, guide + load(own, CELL))
        store(own, BIN_CUTS, guide + _GUIDE_CUTS)
        store(own, BIN_ROW, table)
        store(own, HEADING, direction)
        store(own, STRIDES, strides)
        passed = _cuts_passed(load(reals, SECOND + at), a, b, c)
        store(own, TAKEN, edges + WORD * passed)
        unknown |= lane_bits(equal(passed, SCANNED)) << at
    while unknown and lowest_bit(unknown) < count:
        lane, unknown = lowest_bit(unknown), unknown & (unknown - 1)
        node = longs_at(integers[NODE + lane])
        cuts = doubles_at(node[_EDGE_CUTS])
        taken = search(cuts, SCANNED, node[_LAST_EDGE], reals[SECOND + lane])
        integers[TAKEN + lane] = node[_EDGES] + WORD * taken


@helper
def _read_guides(count: int, integers: Longs) -> None:
    """Find the lowest bin that each lane's uniform could be in, and read its edge."""
    for at in range(0, count, WIDTH):
        own = shifted(integers, at)
        bins = _words_at(shifted(own, CELL))
        store(own, BIN_NUMBER, bins)
        store(own, BIN_CUTS, load(own, BIN_CUTS) + WORD * bins)
        store(own, EDGE, _words_at(shifted(own, TAKEN)))


@traced
def _place_in_bin(cuts: Any, uniform: Vector) -> tuple[Vector, Vector]:
    """Return how many bins beyond these cuts each uniform is, and its place within that bin. Neither
    holds where the first is SCANNED."""
    a, b, c, d = gather_rows(cuts, 4)
    low = where(uniform < b, a, where(uniform < c, b, c))
    high = where(uniform < b, b, where(uniform < c, c, d))
    return _cuts_passed(uniform, b, c, d), (uniform - low) / (high - low)


@helper
def _find_bins(count: int, integers: Longs, reals: Doubles) -> None:
    unknown = 0
    for at in range(0, count, WIDTH):
        own = shifted(integers, at)
        passed, place = _place_in_bin(shifted(own, BIN_CUTS), load(reals, FIRST + at))
        store(reals, PLACE + at, place)
        bins, strides = load(own, BIN_NUMBER) + passed, load(own, STRIDES)
        store(own, BIN_ROW, load(own, BIN_ROW) + _product(bins, strides))
        store(own, HEADING, load(own, HEADING) + _product(bins, strides >> 32))
        unknown |= lane_bits(equal(passed, SCANNED)) << at
    while unknown and lowest_bit(unknown) < count:
        lane, unknown = lowest_bit(unknown), unknown & (unknown - 1)
        node, uniform = longs_at(integers[NODE + lane]), reals[FIRST + lane]
        cell, cuts = longs_at(integers[CELL + lane]), doubles_at(node[_GUIDE] + _GUIDE_CUTS)
        bin_ = search(shifted(cuts, 1), cell[0] + SCANNED, cell[1], uniform)
        reals[PLACE + lane] = (uniform - cuts[bin_]) / (cuts[bin_ + 1] - cuts[bin_])
        integers[BIN_ROW + lane] = node[_TABLE] + _product(bin_, node[_STRIDES])
        integers[HEADING + lane] = node[_DIRECTION] + _product(bin_, node[_STRIDES] >> 32)


@traced
def _amount_and_mean(rows: Any, x: Vector) -> tuple[Vector, Vector]:
    a, b, c, d = gather_rows(rows, 4)
    return fma(x, fma(x, fma(x, d, c), b), a), column_at(rows, _BIN_MEAN)


@helper
def _find_amounts(count: int, integers: Longs, reals: Doubles) -> None:
    """An amount may round to just below 0."""
    unknown = 0
    for at in range(0, count, WIDTH):
        amount, mean = _amount_and_mean(shifted(integers, BIN_ROW + at), load(reals, PLACE + at))
        store(reals, AMOUNT + at, amount)
        store(reals, MEAN + at, mean)
        unknown |= lane_bits(is_nan(amount)) << at
    # With data, most bins have several pieces. Those lanes are listed, and searched as vectors too.
    listed = 0
    while unknown and lowest_bit(unknown) < count:
        lane, unknown = lowest_bit(unknown), unknown & (unknown - 1)
        row = doubles_at(integers[BIN_ROW + lane])
        integers[LISTED + listed], reals[PLACE + listed] = lane, reals[PLACE + lane]
        integers[PIECE_ROW + listed] = integers[BIN_ROW + lane] + WORD * int(row[_FIRST_PIECE])
        integers[PIECES + listed] = int(row[_PIECES])
        listed += 1
    for at in range(0, listed, WIDTH):
        own = shifted(integers, at)
        store(reals, PLACE + at, _amount_in_pieces(own, load(reals, PLACE + at)))
    for k in range(listed):
        reals[AMOUNT + integers[LISTED + k]] = reals[PLACE + k]


@traced
def _amount_in_piece(rows: Any, x: Vector) -> Vector:
    (start, share), (a, b, c, d) = gather_rows(rows, 2), gather_rows(rows, 4, 2)
    x = minimum((x - start) / share, 1.0)
    return fma(x, fma(x, fma(x, d, c), b), a)


@helper
def _amount_in_pieces(integers: Longs, x: Vector) -> Vector:
    """Find by bisection the amounts at the places `x` within bins of several pieces."""
    rows, counts = load(integers, PIECE_ROW), load(integers, PIECES)
    while lane_bits(counts > 1):
        middles = rows + _product(counts >> 1, WORD * PIECE)
        store(integers, PIECE_ROW, middles)
        rows = where(column_at(shifted(integers, PIECE_ROW), 0) > x, rows, middles)
        counts -= counts >> 1
    # What is left here must be harmless in the unused places of a later list.
    store(integers, PIECE_ROW, rows)
    store(integers, PIECES, counts)
    return _amount_in_piece(shifted(integers, PIECE_ROW), x)
