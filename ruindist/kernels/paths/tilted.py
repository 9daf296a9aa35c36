"""Paths under a mixture of exponential tilts, each with its weight at ruin.

Up to LANES paths each take one step in a round. The steps are drawn (`tilted_draws`) and added as
vectors. Then the few paths to which something has happened are dealt with one at a time: a ruin, a large
or rare step, a level passed, or the end. A lane whose path has ended starts the next. Random numbers go
by the path's number, so its result does not depend on its lane or on the other paths.
"""

from typing import NamedTuple

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    WIDTH,
    doubles,
    doubles_at,
    equal,
    lane_bits,
    load,
    load_one,
    lowest_bit,
    maximum,
    only_lane,
    shifted,
    store,
    where,
)
from ruindist.kernels.paths.tilted_draws import column_at, draw_steps, search, uniform_of
from ruindist.kernels.paths.tilted_lanes import (
    ACTUAL,
    AMOUNT,
    BAND_SHIFT,
    EDGE,
    ENDS_EVENT,
    EVENTS,
    FIELD,
    FLOOR,
    GATE,
    GROUP,
    HEADING,
    KILLS,
    LANES,
    MEAN,
    NOW,
    OPEN,
    OWN,
    PATH,
    ROUNDED,
    STAGE,
    TARGET_SHIFT,
    Lanes,
    copy_path,
    lane_at,
)
from ruindist.kernels.paths.tilted_weights import Components, count_step, pass_levels, weight_of
from ruindist.kernels.random.streams import philox
from ruindist.kernels.tallies.records import AND, OR, is_ruined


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
    """The sizes of a line's steps are cut into bands. Steps in the lowest band are ordinary, and get
    no factor."""

    firsts: Longs
    tops: Doubles


@helper
def _add_steps(
    lines: int,
    bands: _Bands,
    thresholds: _Thresholds,
    integers: Longs,
    reals: Doubles,
) -> int:
    """Move WIDTH lanes. Returns a bit for each that `_settle` must look at."""
    edge = load(integers, EDGE)
    amount, mean = maximum(load(reals, AMOUNT), 0.0), load(reals, MEAN)
    ends, events = (
        equal(edge & ENDS_EVENT, ENDS_EVENT),
        load(integers, EVENTS) + (edge & ENDS_EVENT),
    )
    store(integers, EVENTS, events)
    flagged = lane_bits((edge & (KILLS | FIELD << BAND_SHIFT)) > 0)
    some, every, at_gate = 0, -1, 0
    for line in range(lines + 1):
        own, direction = shifted(reals, GROUP * line), column_at(shifted(integers, HEADING), line)
        actual, step = load(own, ACTUAL) + amount * direction, mean * direction
        store(own, ACTUAL, actual)
        store(own, ROUNDED, load(own, ROUNDED) + step)
        if line == lines:
            flagged |= lane_bits(actual > thresholds.times[thresholds.time_count - 1])
            break
        if thresholds.kind == AND:
            peak = load(own, NOW)
            actual = where(ends, maximum(peak, actual), peak)
        store(own, NOW, actual)
        above = lane_bits(actual > load(own, FLOOR))
        some, every = some | above, every & above
        at_gate |= lane_bits(actual > load(own, GATE))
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
    lane: Lanes,
    scratch: Doubles,
    fresh: Longs,
    weights: Doubles,
    slots: Longs,
) -> None:
    """Record the path's new ruins and pass its levels. `weights` and `slots` are its own."""
    (integers, reals, passed, offsets), lines = lane, components.lines
    now, floors, gates = scratch, shifted(scratch, lines), shifted(scratch, 2 * lines)
    rounded, ratios = shifted(scratch, 3 * lines), shifted(scratch, 4 * lines + 2)
    node, is_at_gate = (integers[EDGE] >> TARGET_SHIFT) & FIELD, False
    for line in range(lines):
        own = shifted(reals, GROUP * line)
        now[line], floors[line], gates[line] = own[NOW], own[FLOOR], own[GATE]
        rounded[line] = own[ROUNDED]
        is_at_gate |= own[NOW] > own[GATE]
    rounded[lines], rounded[lines + 1] = reals[ROUNDED + GROUP * lines], integers[EVENTS]
    if is_ruined(thresholds.kind, lines, now, floors, 0):
        found, integers[OPEN] = _file_ruins(
            thresholds, lines, now, integers[OPEN], slots, floors, fresh
        )
        if found:
            weight = weight_of(components, node, rounded, passed, offsets, ratios)
            time, columns = reals[ACTUAL + GROUP * lines], thresholds.count_count
            row = search(thresholds.times, 0, thresholds.time_count - 1, time)
            column = search(thresholds.counts, 0, columns - 1, integers[EVENTS] - 0.5)
            for k in range(found):
                weights[fresh[k]], slots[fresh[k]] = weight, row * columns + column
    if is_at_gate and integers[OPEN] < thresholds.points:
        pass_levels(components, node, now, rounded, passed, offsets, gates)
        stage = components.first_stages[integers[OWN]] + passed[integers[OWN]]
        integers[STAGE] = stage * components.nodes
    for line in range(lines):
        reals[FLOOR + GROUP * line], reals[GATE + GROUP * line] = floors[line], gates[line]


@helper
def _settle(
    components: Components,
    thresholds: _Thresholds,
    bands: _Bands,
    lane: Lanes,
    scratch: Doubles,
    fresh: Longs,
    weights: Doubles,
    slots: Longs,
) -> bool:
    """Deal with what the last step brought about. Returns whether the path goes on."""
    integers, reals, passed, offsets = lane
    edge, time = integers[EDGE], reals[ACTUAL + GROUP * components.lines]
    if edge & KILLS or time > thresholds.times[thresholds.time_count - 1]:
        return False
    direction = doubles_at(integers[HEADING])
    _count_large_steps(components, bands, direction, reals[MEAN], passed, offsets)
    if edge >> BAND_SHIFT:
        count_step(components, edge >> BAND_SHIFT, passed, offsets)
    if edge & ENDS_EVENT:
        _end_event(components, thresholds, lane, scratch, fresh, weights, slots)
    is_last = integers[EVENTS] >= thresholds.counts[thresholds.count_count - 1]
    return integers[OPEN] < thresholds.points and offsets[integers[OWN]] > -np.inf and not is_last


@helper
def _set_unstarted(
    components: Components, thresholds: _Thresholds, edge: int, log_shares: Doubles, lanes: Lanes
) -> None:
    """Fill the place after the lanes, from which each new path is copied."""
    lines, lane = components.lines, lane_at(lanes, components.size, LANES)
    lane.integers[EDGE] = edge
    for line in range(lines):
        own = shifted(lane.reals, GROUP * line)
        own[NOW], own[FLOOR], own[GATE] = -np.inf, np.inf, np.inf
        for rank in range(thresholds.points):
            own[FLOOR] = min(own[FLOOR], thresholds.capitals[rank * lines + line])
        for k in range(components.size):
            own[GATE] = min(own[GATE], components.levels[k * lines + line])
    for k in range(components.size):
        start = components.potentials[components.first_stages[k] * components.nodes]
        lane.offsets[k] = log_shares[k] - start


@helper
def _start(
    key: int, path: int, components: Components, share_cuts: Doubles, lanes: Lanes, number: int
) -> None:
    """Start a path in the lane of this number. Its component comes from a stream that no node has."""
    copy_path(lanes, components.lines, components.size, LANES, number)
    integers = shifted(lanes.integers, number)
    integers[PATH] = path
    choice = only_lane(uniform_of(philox(key, load_one(integers, PATH), 0, FIELD)[0]))
    integers[OWN] = search(share_cuts, 0, components.size - 1, choice)
    integers[STAGE] = components.first_stages[integers[OWN]] * components.nodes


@Kernel
def follow_tilted(
    first_path: int,
    end_path: int,
    weights: Doubles,
    slots: Longs,
    key: int,
    lines: int,
    node_count: int,
    nodes: int,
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
    component, and is weighted against the mixture of all. `first_edge` leads to the first node,
    and the last six arrays are a `workspace`.
    """
    components = Components(
        component_count, lines, node_count, kind == AND, first_stages, tilts, potentials, levels,
        band_logs,
    )  # fmt: skip
    thresholds = _Thresholds(
        kind, points, capitals, order, is_chain, time_count, times, count_count, counts
    )
    bands, lanes = _Bands(first_bands, band_tops), Lanes(integers, reals, passed, offsets)
    _set_unstarted(components, thresholds, first_edge, log_shares, lanes)
    count = min(end_path - first_path, LANES)
    for number in range(count):
        _start(key, first_path + number, components, share_cuts, lanes, number)
    next_path = first_path + count

    while count:
        draw_steps(key, nodes, count, integers, reals)
        flagged, idle = 0, 0
        for at in range(0, count, WIDTH):
            flagged |= (
                _add_steps(lines, bands, thresholds, shifted(integers, at), shifted(reals, at))
                << at
            )
        while flagged and lowest_bit(flagged) < count:
            number, flagged = lowest_bit(flagged), flagged & (flagged - 1)
            lane = lane_at(lanes, component_count, number)
            start = (lane.integers[PATH] - first_path) * points
            records = shifted(weights, start), shifted(slots, start)
            if _settle(components, thresholds, bands, lane, scratch, fresh, *records):
                continue
            if next_path < end_path:
                _start(key, next_path, components, share_cuts, lanes, number)
                next_path += 1
            else:
                idle |= 1 << number
        # The last paths move into the idle lanes, so that fewer vectors are needed.
        for number in range(count - 1 if idle else -1, -1, -1):
            if idle >> number & 1:
                count -= 1
                copy_path(lanes, lines, component_count, count, number)
