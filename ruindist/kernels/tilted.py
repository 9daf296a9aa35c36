"""Paths under a change of measure, one at a time, each with its weight at ruin.

A law is a table of pieces, each [its mean, a cubic in the place within it]. A *picker* is a guide of
GUIDE + 1 places into the rising cuts that follow it, which share out (0, 1) among the pieces.
"""

import numpy as np

from ruindist.kernels.elementary import exp_and_expm1
from ruindist.kernels.native import Kernel, helper
from ruindist.kernels.records import AND, OR, SIM, is_ruined
from ruindist.kernels.streams import philox
from ruindist.kernels.tiles import Doubles, Longs
from ruindist.kernels.vector import (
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

GUIDE = 512
PIECE = 5  # numbers

# A node's fields. It draws an amount from its table, if it has one, then takes one of its edges.
# A node of one line's claim has that total's number; its draws go by the event's number.
# A rare node ends the policies whose potential there is minus infinity.
TABLE, IS_ROWS, IS_RARE, STREAM, CLAIM_OF, FIRST_EDGE, END_EDGE, NODE = range(8)
SOME, EVERY, AT_ONCE = OR, AND, SIM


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
def _pick(picker: Doubles, uniform: float) -> tuple[int, float]:
    """A piece, and the place within it."""
    guide = int(uniform * GUIDE)
    end = _search(picker, int(picker[guide]), int(picker[guide + 1]), uniform)
    return end - GUIDE - 2, (uniform - picker[end - 1]) / (picker[end] - picker[end - 1])


@helper
def _amount(table: Doubles, piece: int, x: float) -> float:
    at = PIECE * piece
    return max(table[at + 1] + x * (table[at + 2] + x * (table[at + 3] + x * table[at + 4])), 0.0)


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
    pickers: Longs,
    tilts: Doubles,
    potentials: Doubles,
    policies: int,
    policy_cuts: Doubles,
    log_shares: Doubles,
    first_stages: Longs,
    stages: Longs,
    levels: Doubles,
    sequels: Longs,
    caps: Doubles,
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
    stage_of: Longs,
    offsets: Doubles,
    ratios: Doubles,
    fresh: Longs,
    weights: Doubles,
    slots: Longs,
) -> None:
    """Fill `weights` and `slots`, as [path, point], for the paths that are ruined; a slot is else -1.

    A path follows one policy, and is weighed against the mixture of those that have not ended.
    `actual` has each line's loss and then the time. `rounded` has the same with every amount at its
    piece's mean, and then the count: a tilt's likelihood ratio is exp(tilt . rounded + potential).
    A policy tilts a claim only up to its cap; `caps` has the lowest, the highest, and each policy's.
    An edge is twice its target, plus 1 if it ends an event; or -1, to give the path up.
    `stages` has each one's tilt; it gives way to a sequel once a line's loss has passed its level.
    `capitals` are in the `order` of points.
    """
    size, horizon, most = lines + 2, times[time_count - 1], counts[count_count - 1]
    for path in range(first_path, end_path):
        start, first_open, node = (path - first_path) * points, 0, 0
        for point in range(points):
            slots[start + point] = -1
        for stream in range(streams):
            held[WIDTH + stream], used[stream] = -1, 0
        for k in range(size):
            actual[k], rounded[k], now[k], floors[k], gates[k] = 0.0, 0.0, -np.inf, 0.0, 0.0
        for policy in range(policies):
            stage_of[policy] = first_stages[policy]
            tilt = stages[first_stages[policy]]
            offsets[policy] = log_shares[policy] - potentials[tilt * node_count]
        choice = uniforms[_place(key, path, streams - 1, 0, held, uniforms)]
        own = _search(policy_cuts, 0, policies - 1, choice)

        while first_open < points and stage_of[own] < first_stages[own + 1]:
            tilt, at = stages[stage_of[own]], NODE * node
            stream, line = nodes[at + STREAM], nodes[at + CLAIM_OF]
            index = int(rounded[lines + 1]) if line >= 0 else used[stream]
            used[stream] += 1
            place = _place(key, path, stream, index, held, uniforms)
            if nodes[at + TABLE]:
                table = doubles_at(nodes[at + TABLE])
                piece, x = _pick(doubles_at(pickers[tilt * node_count + node]), uniforms[place])
                if line >= 0:
                    scale = directions[node * size + line]
                    mean = min(table[PIECE * piece] * scale, caps[lines + line])
                    actual[line] += _amount(table, piece, x) * scale
                    rounded[line] += mean
                    for policy in range(policies if mean > caps[line] else 0):
                        if stage_of[policy] < first_stages[policy + 1]:
                            factor = tilts[stages[stage_of[policy]] * size + line]
                            offsets[policy] -= factor * max(
                                mean - caps[(2 + policy) * lines + line], 0
                            )
                elif nodes[at + IS_ROWS]:
                    for line in range(lines):
                        actual[line] += table[piece * lines + line]
                        rounded[line] += table[piece * lines + line]
                else:
                    amount, mean = _amount(table, piece, x), table[PIECE * piece]
                    for k in range(lines + 1):
                        actual[k] += amount * directions[node * size + k]
                        rounded[k] += mean * directions[node * size + k]
                if actual[lines] > horizon:
                    break
            base = tilt * edge_count
            low, high = base + nodes[at + FIRST_EDGE], base + nodes[at + END_EDGE] - 1
            edge = edges[_search(edge_cuts, low, high, uniforms[place + WIDTH]) - base]
            if edge < 0:
                break
            node = edge >> 1
            for policy in range(policies if nodes[NODE * node + IS_RARE] else 0):
                tilt = stages[first_stages[policy]]
                if potentials[tilt * node_count + node] < -1e300:
                    stage_of[policy] = first_stages[policy + 1]
            if not edge & 1:
                continue

            rounded[lines + 1] += 1
            is_at_gate = False
            for line in range(lines):
                now[line] = max(now[line], actual[line]) if kind == EVERY else actual[line]
                is_at_gate |= now[line] > gates[line]
            if is_ruined(kind, lines, now, floors, 0):
                found, first_open = _file_ruins(
                    kind, lines, now, points, capitals, order, is_chain, first_open, floors,
                    slots, start, fresh,
                )  # fmt: skip
                if found:
                    for policy in range(policies):
                        ratios[policy] = -np.inf
                        if stage_of[policy] < first_stages[policy + 1]:
                            tilt = stages[stage_of[policy]]
                            ratios[policy] = offsets[policy] + potentials[tilt * node_count + node]
                            ratios[policy] += _tilted(tilt, size, tilts, rounded)
                    weight = 1 / _sum_of_exponentials(policies, ratios)
                    row = _search(times, 0, time_count - 1, actual[lines])
                    column = _search(counts, 0, count_count - 1, rounded[lines + 1] - 0.5)
                    for k in range(found):
                        weights[fresh[k]], slots[fresh[k]] = weight, row * count_count + column
            if rounded[lines + 1] >= most:
                break
            if is_at_gate:
                _pass_gates(
                    lines, now, gates, policies, stage_of, first_stages, stages, levels, sequels,
                    offsets, tilts, rounded, potentials, node_count, node,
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
def _pass_gates(
    lines: int,
    now: Doubles,
    gates: Doubles,
    policies: int,
    stage_of: Longs,
    first_stages: Longs,
    stages: Longs,
    levels: Doubles,
    sequels: Longs,
    offsets: Doubles,
    tilts: Doubles,
    rounded: Doubles,
    potentials: Doubles,
    node_count: int,
    node: int,
) -> None:
    """Move each policy past its finished stages, keeping its likelihood ratio as it is. `gates`
    gets the lowest level that any policy waits for on each line."""
    for line in range(lines):
        gates[line] = np.inf
    for policy in range(policies):
        stage, end = stage_of[policy], first_stages[policy + 1]
        line = 0
        while stage < end and line < lines:
            at = stage * lines + line
            stage, line = (sequels[at], 0) if now[line] > levels[at] else (stage, line + 1)
        for line in range(lines if stage < end else 0):
            gates[line] = min(gates[line], levels[stage * lines + line])
        if stage_of[policy] < stage < end:
            for sign, which in ((1.0, stage_of[policy]), (-1.0, stage)):
                tilt = stages[which]
                ratio = (
                    _tilted(tilt, lines + 2, tilts, rounded) + potentials[tilt * node_count + node]
                )
                offsets[policy] += sign * ratio
        stage_of[policy] = stage


@Kernel
def climb_all_but_one(
    key: int,
    first_path: int,
    end_path: int,
    count_picker: Doubles,
    kinds: int,
    kind_cuts: Doubles,
    first_terms: Longs,
    tables: Longs,
    pickers: Longs,
    streams: int,
    held: Longs,
    uniforms: Doubles,
    out: Doubles,
) -> None:
    """Ladder heights, each of one kind and so a sum of that kind's terms.

    `out[path]` gets how many heights there are besides the last, their total, their largest term,
    how many terms equal that, and then a draw of every term, for the last height.
    """
    fields = 4 + first_terms[kinds]
    for path in range(first_path, end_path):
        for stream in range(streams):
            held[WIDTH + stream] = -1
        at, total, largest, ties = (path - first_path) * fields, 0.0, 0.0, 0
        others = _pick(count_picker, uniforms[_place(key, path, 0, 0, held, uniforms)])[0]
        for kind in range(kinds):
            for term in range(first_terms[kind], first_terms[kind + 1]):
                place = _place(key, path, 1 + term - first_terms[kind], 0, held, uniforms)
                piece, x = _pick(doubles_at(pickers[term]), uniforms[place])
                out[at + 4 + term] = _amount(doubles_at(tables[term]), piece, x)
        for height in range(1, others + 1):
            choice = uniforms[_place(key, path, 1, height, held, uniforms) + WIDTH]
            kind = _search(kind_cuts, 0, kinds - 1, choice)
            for term in range(first_terms[kind], first_terms[kind + 1]):
                place = _place(key, path, 1 + term - first_terms[kind], height, held, uniforms)
                piece, x = _pick(doubles_at(pickers[term]), uniforms[place])
                amount = _amount(doubles_at(tables[term]), piece, x)
                ties = 1 if amount > largest else ties + (amount == largest)
                total, largest = total + amount, max(largest, amount)
        out[at], out[at + 1], out[at + 2], out[at + 3] = others, total, largest, ties
