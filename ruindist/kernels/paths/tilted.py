"""Paths under a mixture of exponential tilts, each with its weight at ruin.

Up to 64 paths each take one step in a round, which has four passes. Their uniforms are drawn as
vectors. Each looks up its amount and its edge; those look-ups do not depend on one another, so the
processor overlaps them. The amounts are added as vectors. Last, the few paths to which something has
happened (a ruin, a large or rare step, a level passed, the end) are dealt with one at a time. A lane
whose path has ended starts the next, so a path's result does not depend on its lane or its company.
"""

from typing import Any, NamedTuple

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    F64,
    WIDTH,
    Vector,
    doubles,
    doubles_at,
    equal,
    gather_rows,
    is_nan,
    lane_bits,
    load,
    load_one,
    longs,
    longs_at,
    lowest_bit,
    maximum,
    only_lane,
    reinterpret,
    shifted,
    store,
    traced,
    where,
)
from ruindist.kernels.paths.tilted_draws import (
    GUIDE,
    amount_in_pieces,
    amounts_in,
    invert,
    pick_bin,
    search,
)
from ruindist.kernels.paths.tilted_weights import Components, count_step, pass_levels, weight_of
from ruindist.kernels.random.streams import philox
from ruindist.kernels.tallies.records import AND, OR, is_ruined

_LANES = 64  # one for each bit of a word
_ROW = _LANES + 8  # the lanes, then a path that has not started, and padding to whole cache lines

# Streams of random numbers. The first two go by their own number of draws. Each line's claims have one
# more, which goes by the event's number.
ARRIVALS, OTHER, FIRST_CLAIM_STREAM = range(3)

# The fields of a node in one stage. A step draws a bin from the guide table, finds an amount in the law's
# table, adds that multiple of a direction to the path, and takes an edge. A stride is what a bin adds to
# the place: a law has one direction for all its bins, and rows of data have one amount, 1.
_GUIDE, _TABLE, _TABLE_STRIDE, _DIRECTION, _DIRECTION_STRIDE, _CUTS, _EDGES, _LAST_EDGE = range(8)
_NODE = 8

# An edge is a word of two flags and three fields: its target, the target's stream, and its band.
ENDS_EVENT, KILLS = 1, 2
TARGET_SHIFT, STREAM_SHIFT, BAND_SHIFT = 2, 22, 42
_FIELD = 2**20 - 1

# The rows of the lanes' integers. _OWN is the path's component, and _STAGE the number of its stage.
# _OPEN is the rank of its first point that is not ruined. The last three hold the step being taken.
(
    _PATH,
    _OWN,
    _STAGE,
    _OPEN,
    _WAITS,
    _OTHERS,
    _EVENTS,
    _EDGE,
    _AT,
    _CELL,
    _BIN_CUTS,
    _BIN_ROW,
    _HEADING,
    _INTEGERS,
) = (k * _ROW for k in range(14))
# The rows of the lanes' reals: four for the step being taken, then a group for each line and for time.
# _NOW is the loss that ruin is judged by, _FLOOR the lowest open capital and _GATE the next level.
_FIRST, _SECOND, _AMOUNT, _MEAN, _STEP_REALS = (k * _ROW for k in range(5))
_ACTUAL, _ROUNDED, _NOW, _FLOOR, _GATE = (_STEP_REALS + k * _ROW for k in range(5))
_GROUP = 5 * _ROW


class _Lanes(NamedTuple):
    integers: Longs
    reals: Doubles
    passed: Longs  # [lane, component]
    offsets: Doubles  # [lane, component]


class _Thresholds(NamedTuple):
    kind: int
    points: int
    capitals: Doubles  # [rank, line]
    order: Longs  # the point of each rank
    is_chain: int  # whether every line's capital rises with the rank
    time_count: int
    times: Doubles
    count_count: int
    counts: Doubles


class _Bands(NamedTuple):
    """The sizes of a line's steps are cut into bands. No component counts a line's first band."""

    firsts: Longs
    tops: Doubles


def workspace(lines: int, components: int, points: int) -> list[np.ndarray]:
    """Return the last arguments of `follow_tilted`, which it works in."""
    by_component = (_LANES + 1, components)
    return [
        np.zeros(_INTEGERS, np.int64),
        np.zeros(_STEP_REALS + _GROUP * (lines + 1)),
        np.zeros(by_component, np.int64),
        np.zeros(by_component),
        np.zeros(4 * lines + 2 + components + WIDTH),
        np.zeros(points, np.int64),
    ]


@traced
def _uniform(word: Vector) -> Vector:
    return reinterpret((word >> 12) | 0x3FF0000000000000, F64) - (1 - 2.0**-53)


@traced
def _column(addresses: Any, column: Any) -> Vector:
    return gather_rows(addresses, 1, column)[0]


@helper
def _draw_uniforms(key: int, count: int, integers: Longs, reals: Doubles) -> None:
    for at in range(0, count, WIDTH):
        edge = load(integers, _EDGE + at)
        stream, target = (edge >> STREAM_SHIFT) & _FIELD, (edge >> TARGET_SHIFT) & _FIELD
        store(integers, _AT + at, (load(integers, _STAGE + at) + target) * _NODE)
        is_wait, is_other = equal(stream, ARRIVALS), equal(stream, OTHER)
        waits, others = load(integers, _WAITS + at), load(integers, _OTHERS + at)
        index = where(is_wait, waits, where(is_other, others, load(integers, _EVENTS + at)))
        store(integers, _WAITS + at, where(is_wait, waits + 1, waits))
        store(integers, _OTHERS + at, where(is_other, others + 1, others))
        first, second = philox(key, load(integers, _PATH + at), index, stream)
        store(reals, _FIRST + at, _uniform(first))
        store(reals, _SECOND + at, _uniform(second))
        store(integers, _CELL + at, ((first >> 32) * GUIDE) >> 32)


@helper
def _look_up(count: int, nodes: Longs, integers: Longs, reals: Doubles) -> None:
    for lane in range(count):
        node = shifted(nodes, integers[_AT + lane])
        bin_, cuts = pick_bin(node[_GUIDE], integers[_CELL + lane], reals[_FIRST + lane])
        integers[_BIN_CUTS + lane] = cuts
        integers[_BIN_ROW + lane] = node[_TABLE] + bin_ * node[_TABLE_STRIDE]
        integers[_HEADING + lane] = node[_DIRECTION] + bin_ * node[_DIRECTION_STRIDE]
        taken = invert(doubles_at(node[_CUTS]), 0, node[_LAST_EDGE], reals[_SECOND + lane])
        integers[_EDGE + lane] = longs_at(node[_EDGES])[taken]


@helper
def _find_amounts(count: int, integers: Longs, reals: Doubles) -> None:
    unknown = 0
    for at in range(0, count, WIDTH):
        addresses = shifted(integers, _BIN_CUTS + at), shifted(integers, _BIN_ROW + at)
        x, amount, mean = amounts_in(*addresses, load(reals, _FIRST + at))
        store(reals, _FIRST + at, x)
        store(reals, _AMOUNT + at, amount)
        store(reals, _MEAN + at, mean)
        unknown |= lane_bits(is_nan(amount)) << at
    while unknown and lowest_bit(unknown) < count:
        lane, unknown = lowest_bit(unknown), unknown & (unknown - 1)
        row = doubles_at(integers[_BIN_ROW + lane])
        reals[_AMOUNT + lane] = amount_in_pieces(row, reals[_FIRST + lane])


@helper
def _add_steps(
    lines: int,
    bands: _Bands,
    thresholds: _Thresholds,
    integers: Longs,
    reals: Doubles,
) -> int:
    """Move WIDTH lanes. Returns a bit for each that `_settle` must look at."""
    edge = load(integers, _EDGE)
    amount, mean = maximum(load(reals, _AMOUNT), 0.0), load(reals, _MEAN)
    ends, events = (
        equal(edge & ENDS_EVENT, ENDS_EVENT),
        load(integers, _EVENTS) + (edge & ENDS_EVENT),
    )
    store(integers, _EVENTS, events)
    flagged = lane_bits((edge & (KILLS | _FIELD << BAND_SHIFT)) > 0)
    some, every, at_gate = 0, -1, 0
    for line in range(lines + 1):
        own, direction = shifted(reals, _GROUP * line), _column(shifted(integers, _HEADING), line)
        actual, step = load(own, _ACTUAL) + amount * direction, mean * direction
        store(own, _ACTUAL, actual)
        store(own, _ROUNDED, load(own, _ROUNDED) + step)
        if line == lines:
            flagged |= lane_bits(actual > thresholds.times[thresholds.time_count - 1])
            break
        if thresholds.kind == AND:
            peak = load(own, _NOW)
            actual = where(ends, maximum(peak, actual), peak)
        store(own, _NOW, actual)
        above = lane_bits(actual > load(own, _FLOOR))
        some, every = some | above, every & above
        at_gate |= lane_bits(actual > load(own, _GATE))
        flagged |= lane_bits(step > bands.tops[bands.firsts[line]])
    is_last = lane_bits(doubles(events) >= thresholds.counts[thresholds.count_count - 1])
    return flagged | lane_bits(ends) & (
        (some if thresholds.kind == OR else every) | at_gate | is_last
    )


@helper
def _file_ruins(
    thresholds: _Thresholds,
    lines: int,
    now: Doubles,
    first: int,
    slots: Longs,
    floors: Doubles,
    fresh: Longs,
) -> tuple[int, int]:
    """List in `fresh` the points that are ruined now. Returns their number and the first rank that
    is still open; `floors` gets each line's lowest open capital."""
    found, open_, capitals = 0, thresholds.points, thresholds.capitals
    for line in range(lines):
        floors[line] = np.inf
    for rank in range(first, thresholds.points):
        if slots[thresholds.order[rank]] >= 0:
            continue
        if is_ruined(thresholds.kind, lines, now, capitals, rank * lines):
            fresh[found] = thresholds.order[rank]
            found += 1
            continue
        open_ = min(open_, rank)
        for line in range(lines):
            floors[line] = min(floors[line], capitals[rank * lines + line])
        if thresholds.is_chain:
            break
    return found, open_


@helper
def _count_large_steps(
    components: Components,
    bands: _Bands,
    direction: Doubles,
    mean: float,
    passed: Longs,
    offsets: Doubles,
) -> None:
    for line in range(components.lines):
        band = bands.firsts[line]
        while mean * direction[line] > bands.tops[band]:
            band += 1
        if band > bands.firsts[line]:
            count_step(components, band, passed, offsets)


@helper
def _end_event(
    components: Components,
    thresholds: _Thresholds,
    lane: _Lanes,
    scratch: Doubles,
    fresh: Longs,
    weights: Doubles,
    slots: Longs,
) -> None:
    """Record the path's new ruins and pass its levels. `weights` and `slots` are its own."""
    (integers, reals, passed, offsets), lines = lane, components.lines
    now, floors, gates = scratch, shifted(scratch, lines), shifted(scratch, 2 * lines)
    rounded, ratios = shifted(scratch, 3 * lines), shifted(scratch, 4 * lines + 2)
    node, is_at_gate = (integers[_EDGE] >> TARGET_SHIFT) & _FIELD, False
    for line in range(lines):
        own = shifted(reals, _GROUP * line)
        now[line], floors[line], gates[line] = own[_NOW], own[_FLOOR], own[_GATE]
        rounded[line] = own[_ROUNDED]
        is_at_gate |= own[_NOW] > own[_GATE]
    rounded[lines], rounded[lines + 1] = reals[_ROUNDED + _GROUP * lines], integers[_EVENTS]
    if is_ruined(thresholds.kind, lines, now, floors, 0):
        found, integers[_OPEN] = _file_ruins(
            thresholds, lines, now, integers[_OPEN], slots, floors, fresh
        )
        if found:
            weight = weight_of(components, node, rounded, passed, offsets, ratios)
            time, columns = reals[_ACTUAL + _GROUP * lines], thresholds.count_count
            row = search(thresholds.times, 0, thresholds.time_count - 1, time)
            column = search(thresholds.counts, 0, columns - 1, integers[_EVENTS] - 0.5)
            for k in range(found):
                weights[fresh[k]], slots[fresh[k]] = weight, row * columns + column
    if is_at_gate and integers[_OPEN] < thresholds.points:
        pass_levels(components, node, now, rounded, passed, offsets, gates)
        stage = components.first_stages[integers[_OWN]] + passed[integers[_OWN]]
        integers[_STAGE] = stage * components.nodes
    for line in range(lines):
        reals[_FLOOR + _GROUP * line], reals[_GATE + _GROUP * line] = floors[line], gates[line]


@helper
def _settle(
    components: Components,
    thresholds: _Thresholds,
    bands: _Bands,
    lane: _Lanes,
    scratch: Doubles,
    fresh: Longs,
    weights: Doubles,
    slots: Longs,
) -> bool:
    """Deal with what the last step brought about. Returns whether the path goes on."""
    integers, reals, passed, offsets = lane
    edge, time = integers[_EDGE], reals[_ACTUAL + _GROUP * components.lines]
    if edge & KILLS or time > thresholds.times[thresholds.time_count - 1]:
        return False
    direction = doubles_at(integers[_HEADING])
    _count_large_steps(components, bands, direction, reals[_MEAN], passed, offsets)
    if edge >> BAND_SHIFT:
        count_step(components, edge >> BAND_SHIFT, passed, offsets)
    if edge & ENDS_EVENT:
        _end_event(components, thresholds, lane, scratch, fresh, weights, slots)
    is_last = integers[_EVENTS] >= thresholds.counts[thresholds.count_count - 1]
    return integers[_OPEN] < thresholds.points and offsets[integers[_OWN]] > -np.inf and not is_last


@helper
def _lane(lanes: _Lanes, components: Components, number: int) -> _Lanes:
    """Return the arrays that start at one lane."""
    return _Lanes(
        shifted(lanes.integers, number),
        shifted(lanes.reals, number),
        shifted(lanes.passed, number * components.size),
        shifted(lanes.offsets, number * components.size),
    )


@helper
def _copy(components: Components, source: _Lanes, target: _Lanes) -> None:
    for row in range(0, _AT, _ROW):
        target.integers[row] = source.integers[row]
    for line in range(components.lines + 1):
        for row in (_ACTUAL, _ROUNDED, _NOW, _FLOOR, _GATE):
            target.reals[row + _GROUP * line] = source.reals[row + _GROUP * line]
    for k in range(components.size):
        target.passed[k], target.offsets[k] = source.passed[k], source.offsets[k]


@helper
def _start(key: int, path: int, components: Components, share_cuts: Doubles, lane: _Lanes) -> None:
    """Choose the path's component, from a stream that no node has."""
    lane.integers[_PATH] = path
    choice = only_lane(_uniform(philox(key, load_one(lane.integers, _PATH), 0, _FIELD)[0]))
    lane.integers[_OWN] = own = search(share_cuts, 0, components.size - 1, choice)
    lane.integers[_STAGE] = components.first_stages[own] * components.nodes


@Kernel
def follow_tilted(
    key: int,
    first_path: int,
    end_path: int,
    weights: Doubles,
    slots: Longs,
    lines: int,
    node_count: int,
    nodes: Longs,
    first_edge: int,
    component_count: int,
    share_cuts: Doubles,
    log_shares: Doubles,
    first_stages: Longs,
    tilts: Doubles,
    potentials: Doubles,
    levels: Doubles,
    first_bands: Longs,
    band_tops: Doubles,
    band_logs: Doubles,
    kind: int,
    points: int,
    capitals: Doubles,
    order: Longs,
    is_chain: int,
    time_count: int,
    times: Doubles,
    count_count: int,
    counts: Doubles,
    integers: Longs,
    reals: Doubles,
    passed: Longs,
    offsets: Doubles,
    scratch: Doubles,
    fresh: Longs,
) -> None:
    """Fill `weights` and `slots`, as [path, point], for the paths that are ruined.

    The slots must start at -1. A path follows one
    component, and is weighted against the mixture of all. `nodes` is [stage, node, field], and
    `first_edge` leads to the first of them.
    """
    components = Components(
        component_count, lines, node_count, kind == AND, first_stages, tilts, potentials, levels,
        band_logs,
    )  # fmt: skip
    thresholds = _Thresholds(
        kind, points, capitals, order, is_chain, time_count, times, count_count, counts
    )
    bands, lanes = _Bands(first_bands, band_tops), _Lanes(integers, reals, passed, offsets)
    unstarted = _lane(lanes, components, _LANES)
    _set_unstarted(components, thresholds, first_edge, log_shares, unstarted)
    count = min(end_path - first_path, _LANES)
    for number in range(count):
        _copy(components, unstarted, _lane(lanes, components, number))
        _start(key, first_path + number, components, share_cuts, _lane(lanes, components, number))
    next_path = first_path + count
    # Vectors read through the addresses of idle lanes too, so those must lead somewhere.
    for number in range(count, _LANES):
        for row in (_BIN_CUTS, _BIN_ROW):
            integers[row + number] = nodes[_TABLE]
        integers[_HEADING + number] = nodes[_DIRECTION]

    while count:
        _draw_uniforms(key, count, integers, reals)
        _look_up(count, nodes, integers, reals)
        _find_amounts(count, integers, reals)
        flagged, idle = 0, 0
        for at in range(0, count, WIDTH):
            own = shifted(integers, at), shifted(reals, at)
            flagged |= _add_steps(lines, bands, thresholds, *own) << at
        while flagged and lowest_bit(flagged) < count:
            number, flagged = lowest_bit(flagged), flagged & (flagged - 1)
            lane = _lane(lanes, components, number)
            start = (lane.integers[_PATH] - first_path) * points
            records = shifted(weights, start), shifted(slots, start)
            if _settle(components, thresholds, bands, lane, scratch, fresh, *records):
                continue
            if next_path < end_path:
                _copy(components, unstarted, lane)
                _start(key, next_path, components, share_cuts, lane)
                next_path += 1
            else:
                idle |= 1 << number
        if idle:
            count = _close_gaps(components, lanes, count, idle)


@helper
def _set_unstarted(
    components: Components, thresholds: _Thresholds, edge: int, log_shares: Doubles, lane: _Lanes
) -> None:
    lines = components.lines
    lane.integers[_EDGE] = edge
    for line in range(lines):
        own = shifted(lane.reals, _GROUP * line)
        own[_NOW], own[_FLOOR], own[_GATE] = -np.inf, np.inf, np.inf
        for rank in range(thresholds.points):
            own[_FLOOR] = min(own[_FLOOR], thresholds.capitals[rank * lines + line])
        for k in range(components.size):
            own[_GATE] = min(own[_GATE], components.levels[k * lines + line])
    for k in range(components.size):
        start = components.potentials[components.first_stages[k] * components.nodes]
        lane.offsets[k] = log_shares[k] - start


@helper
def _close_gaps(components: Components, lanes: _Lanes, count: int, idle: int) -> int:
    """Move the last paths into the lanes that have a bit in `idle`. Returns the number of paths."""
    for number in range(count - 1, -1, -1):
        if idle >> number & 1:
            count -= 1
            _copy(components, _lane(lanes, components, count), _lane(lanes, components, number))
    return count
