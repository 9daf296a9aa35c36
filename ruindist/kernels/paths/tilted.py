"""Paths under a mixture of exponential tilts, one at a time, each with its weight at ruin.

A law's table starts with a row for each bin: its mean, and the places of its first and last piece.
A piece's row has where it starts within the bin, its share of the bin, and a cubic in the place within
it. A *guide table* has GUIDE + 1 places into the cumulative probabilities of the bins, which follow.
"""

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    F64,
    WIDTH,
    Vector,
    doubles_at,
    load,
    longs,
    reinterpret,
    store,
    traced,
)
from ruindist.kernels.random.elementary import exp_and_expm1
from ruindist.kernels.random.streams import philox
from ruindist.kernels.tallies.records import AND, is_ruined

GUIDE = 512
BIN, PIECE = 3, 6  # numbers in a row of each

# A node's fields. It draws an amount from its table, if it has one, then takes one of its edges.
TABLE, IS_ROWS, STREAM, IS_CLAIM, FIRST_COLUMN, END_COLUMN, FIRST_EDGE, END_EDGE, NODE = range(9)


@traced
def _uniform(word: Vector) -> Vector:
    return reinterpret((word >> 12) | 0x3FF0000000000000, F64) - (1 - 2.0**-53)


@helper
def _place(key: int, path: int, stream: int, index: int, held: Longs, uniforms: Doubles) -> int:
    """Where in `uniforms` a stream's draw of this index is; a second lies WIDTH further on.

    `held` is 0, 1, ..., WIDTH - 1, and then the run of indices that each stream has ready.
    """
    start, first = 2 * WIDTH * stream, index & -WIDTH
    if held[WIDTH + stream] != first:
        held[WIDTH + stream] = first
        one, other = philox(key, longs(path), load(held, 0) + first, stream)
        store(uniforms, start, _uniform(one))
        store(uniforms, start + WIDTH, _uniform(other))
    return start + index - first


@helper
def _search(cuts: Doubles, low: int, high: int, uniform: float) -> int:
    """The first place from `low` whose cut is above the uniform, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if cuts[middle] > uniform:
            high = middle
        else:
            low = middle + 1
    return low


@helper
def _pick(guide: Doubles, uniform: float) -> tuple[int, float]:
    """A bin, and the place within it."""
    at = int(uniform * GUIDE)
    end = _search(guide, int(guide[at]), int(guide[at + 1]), uniform)
    return end - GUIDE - 2, (uniform - guide[end - 1]) / (guide[end] - guide[end - 1])


@helper
def _amount(table: Doubles, bin_: int, x: float) -> float:
    at, last = int(table[BIN * bin_ + 1]), int(table[BIN * bin_ + 2])
    if at < last:
        while at < last:
            middle = at + ((last - at) // PIECE + 1) // 2 * PIECE
            if table[middle] > x:
                last = middle - PIECE
            else:
                at = middle
        x = min((x - table[at]) / table[at + 1], 1.0)
    return max(table[at + 2] + x * (table[at + 3] + x * (table[at + 4] + x * table[at + 5])), 0.0)


@helper
def _count_step(
    band: int, components: int, band_logs: Doubles, passed: Longs, last: int, offsets: Doubles
) -> None:
    """Apply each component's factor for a large or rare step, unless its stages are over."""
    for k in range(components):
        if passed[k] != last:
            offsets[k] += band_logs[band * components + k]


@helper
def _tilted(tilt: int, size: int, tilts: Doubles, rounded: Doubles) -> float:
    total = 0.0
    for k in range(size):
        total += tilts[tilt * size + k] * rounded[k]
    return total


@helper
def _file_ruins(
    kind: int,
    lines: int,
    now: Doubles,
    points: int,
    capitals: Doubles,
    order: Longs,
    is_chain: int,
    first: int,
    floors: Doubles,
    slots: Longs,
    start: int,
    fresh: Longs,
) -> tuple[int, int]:
    """List in `fresh` the points that are ruined now. Returns their number and the first that is
    still open; `floors` gets each line's lowest open capital."""
    found, open_ = 0, points
    for line in range(lines):
        floors[line] = np.inf
    for rank in range(first, points):
        if slots[start + order[rank]] >= 0:
            continue
        if is_ruined(kind, lines, now, capitals, rank * lines):
            fresh[found] = start + order[rank]
            found += 1
            continue
        open_ = min(open_, rank)
        for line in range(lines):
            floors[line] = min(floors[line], capitals[rank * lines + line])
        if is_chain:
            break
    return found, open_


@Kernel
def follow_tilted(
    key: int,
    first_path: int,
    end_path: int,
    node_count: int,
    nodes: Longs,
    directions: Doubles,
    edge_count: int,
    edges: Longs,
    edge_cuts: Doubles,
    guides: Longs,
    tilts: Doubles,
    potentials: Doubles,
    components: int,
    share_cuts: Doubles,
    log_shares: Doubles,
    first_stages: Longs,
    levels: Doubles,
    first_bands: Longs,
    band_tops: Doubles,
    edge_bands: Longs,
    band_logs: Doubles,
    kind: int,
    lines: int,
    points: int,
    capitals: Doubles,
    order: Longs,
    is_chain: int,
    time_count: int,
    times: Doubles,
    count_count: int,
    counts: Doubles,
    streams: int,
    held: Longs,
    used: Longs,
    uniforms: Doubles,
    actual: Doubles,
    rounded: Doubles,
    now: Doubles,
    floors: Doubles,
    gates: Doubles,
    passed: Longs,
    offsets: Doubles,
    ratios: Doubles,
    fresh: Longs,
    weights: Doubles,
    slots: Longs,
) -> None:
    """Fill `weights` and `slots`, as [path, point], for the paths that are ruined; a slot is else -1.

    A path follows one component, and is weighted against the mixture of all. `actual` has each
    line's loss and then the time. `rounded` has the same with every amount at its bin's mean, and
    then the number of events. A component's share times its likelihood ratio is

        exp(offset + tilt . rounded + potential of the node).

    The offset takes in the factors for large or rare steps. It is minus infinity once the component
    could not have drawn the path. `passed` has a bit for each line that has passed the component's
    level, and so numbers its stage. An edge is twice its target, plus 1 if it ends an event; or -1,
    to give the path up. `capitals` are in the `order` of points.
    """
    size, horizon, most = lines + 2, times[time_count - 1], counts[count_count - 1]
    last = (1 << lines) - 1 if kind == AND else -1
    for path in range(first_path, end_path):
        start, first_open, node = (path - first_path) * points, 0, 0
        for point in range(points):
            slots[start + point] = -1
        for stream in range(streams):
            held[WIDTH + stream], used[stream] = -1, 0
        for k in range(size):
            actual[k], rounded[k], now[k], floors[k], gates[k] = 0.0, 0.0, -np.inf, 0.0, 0.0
        for k in range(components):
            passed[k], offsets[k] = 0, log_shares[k] - potentials[first_stages[k] * node_count]
        choice = uniforms[_place(key, path, streams - 1, 0, held, uniforms)]
        own = _search(share_cuts, 0, components - 1, choice)

        while first_open < points and offsets[own] > -np.inf:
            stage, at = first_stages[own] + passed[own], NODE * node
            stream = nodes[at + STREAM]
            index = int(rounded[lines + 1]) if nodes[at + IS_CLAIM] else used[stream]
            used[stream] += 1
            place = _place(key, path, stream, index, held, uniforms)
            if nodes[at + TABLE]:
                table, is_rows = doubles_at(nodes[at + TABLE]), nodes[at + IS_ROWS]
                bin_, x = _pick(doubles_at(guides[stage * node_count + node]), uniforms[place])
                amount = 0.0 if is_rows else _amount(table, bin_, x)
                for k in range(nodes[at + FIRST_COLUMN], nodes[at + END_COLUMN]):
                    if is_rows:
                        step = table[bin_ * lines + k]
                        actual[k] += step
                    else:
                        step = table[BIN * bin_] * directions[node * size + k]
                        actual[k] += amount * directions[node * size + k]
                    rounded[k] += step
                    if k < lines and step > band_tops[first_bands[k]]:
                        band = first_bands[k] + 1
                        while step > band_tops[band]:
                            band += 1
                        _count_step(band, components, band_logs, passed, last, offsets)
                if actual[lines] > horizon:
                    break
            base = stage * edge_count
            low, high = base + nodes[at + FIRST_EDGE], base + nodes[at + END_EDGE] - 1
            taken = _search(edge_cuts, low, high, uniforms[place + WIDTH]) - base
            if edges[taken] < 0:
                break
            if edge_bands[taken]:
                _count_step(edge_bands[taken], components, band_logs, passed, last, offsets)
            node = edges[taken] >> 1
            if not edges[taken] & 1:
                continue

            rounded[lines + 1] += 1
            is_at_gate = False
            for line in range(lines):
                now[line] = max(now[line], actual[line]) if kind == AND else actual[line]
                is_at_gate |= now[line] > gates[line]
            if is_ruined(kind, lines, now, floors, 0):
                found, first_open = _file_ruins(
                    kind, lines, now, points, capitals, order, is_chain, first_open, floors,
                    slots, start, fresh,
                )  # fmt: skip
                if found:
                    for k in range(components):
                        stage = first_stages[k] + passed[k]
                        ratios[k] = offsets[k] + potentials[stage * node_count + node]
                        ratios[k] += _tilted(stage, size, tilts, rounded)
                    weight = 1 / _sum_of_exponentials(components, ratios)
                    row = _search(times, 0, time_count - 1, actual[lines])
                    column = _search(counts, 0, count_count - 1, rounded[lines + 1] - 0.5)
                    for k in range(found):
                        weights[fresh[k]], slots[fresh[k]] = weight, row * count_count + column
            if rounded[lines + 1] >= most:
                break
            if is_at_gate:
                _pass_levels(
                    kind, lines, now, gates, components, passed, first_stages, levels, offsets,
                    tilts, rounded, potentials, node_count, node,
                )  # fmt: skip


@helper
def _sum_of_exponentials(count: int, exponents: Doubles) -> float:
    for at in range(0, count, WIDTH):
        store(exponents, at, exp_and_expm1(load(exponents, at))[0])
    total = 0.0
    for at in range(count):
        total += exponents[at]
    return total


@helper
def _pass_levels(
    kind: int,
    lines: int,
    now: Doubles,
    gates: Doubles,
    components: int,
    passed: Longs,
    first_stages: Longs,
    levels: Doubles,
    offsets: Doubles,
    tilts: Doubles,
    rounded: Doubles,
    potentials: Doubles,
    node_count: int,
    node: int,
) -> None:
    """End each component whose level has been passed, or move it to its next stage with its
    likelihood ratio unchanged. `gates` gets each line's lowest level that is still ahead."""
    for line in range(lines):
        gates[line] = np.inf
    for k in range(components):
        before = passed[k]
        for line in range(lines):
            if now[line] <= levels[k * lines + line]:
                gates[line] = min(gates[line], levels[k * lines + line])
            elif kind == AND:
                passed[k] |= 1 << line
            else:
                offsets[k] = -np.inf
        if passed[k] != before:
            for sign, stage in (
                (1.0, first_stages[k] + before),
                (-1.0, first_stages[k] + passed[k]),
            ):
                offsets[k] += sign * _tilted(stage, lines + 2, tilts, rounded)
                offsets[k] += sign * potentials[stage * node_count + node]
