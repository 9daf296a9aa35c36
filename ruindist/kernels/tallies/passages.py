"""Record when a path first passes each capital.

Passages are rare, so vector code only flags them, with a bit for each place in the tile. Scalar
code then records each under its *slot*: the first (horizon, event count) pair that the event falls
within. An event that passes no threshold costs the same however many thresholds there are.
`numbers` has each event's number within its tile, from 1.
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    F64,
    I64,
    WIDTH,
    Vector,
    doubles,
    doubles_at,
    ints,
    ints_at,
    lane_bits,
    load,
    lowest_bit,
    maximum,
    read,
    reinterpret,
    store,
    traced,
    where,
)
from ruindist.kernels.tallies.threshold_index import (
    FEW_RANKS,
    Index,
    direct_rank,
    is_direct,
    open_index,
    rank,
    threshold,
    threshold_count,
)
from ruindist.kernels.tiles import STEP_MULTIPLE, TILE, Batch

_WORD = STEP_MULTIPLE * WIDTH  # places in a tile whose flags fill one 64-bit word
_EVERY_STEP = sum(1 << bit for bit in range(0, _WORD, WIDTH))  # repeats the lanes' bits in a word
FLAG_WORDS = TILE // _WORD


@helper
def live_lanes(batch: Batch) -> int:
    return (1 << min(batch.live - batch.lane, WIDTH)) - 1


@helper
def _keep_flags(flags: Longs, at: int, word: int, lanes: int) -> int:
    """Store these lanes' flags for the places from `at` on. Return the word's bit, if any is set."""
    flags[at // _WORD] = word = word & lanes * _EVERY_STEP
    return int(word != 0) << at // _WORD


@helper
def _next_hit(flags: Longs, pending: int) -> tuple[int, int]:
    """Clear the first flag without branching. Return its place, and the words that have more."""
    index = lowest_bit(pending)
    word = flags[index]
    flags[index] = rest = word & (word - 1)
    return index * _WORD + lowest_bit(word), pending & (pending - int(rest == 0))


@helper
def slot_of(
    horizons: Index, counts: Index, times: Doubles, numbers: Doubles, done: int, at: int
) -> int:
    """Return the event's slot. Events beyond every horizon share one extra slot at the end."""
    rows, columns = threshold_count(horizons), threshold_count(counts)
    row = rank(horizons, times[at]) if rows > 1 else int(times[at] > threshold(horizons, 0))
    if threshold(counts, 0) == np.inf:
        return row
    column = rank(counts, done + numbers[at])
    return row * columns + column if (row < rows) & (column < columns) else rows * columns


@traced
def _is_within(times: Any, numbers: Any, at: Any, end: Any, most: Any) -> Vector:
    return (load(times, at) <= end) & (load(numbers, at) <= most)


@helper
def _cut_off(
    batch: Batch,
    times: Doubles,
    numbers: Doubles,
    horizons: Index,
    counts: Index,
    lanes: int,
    losses: Doubles,
    spare: Doubles,
) -> Doubles:
    """Return the losses and their maxima, but with 0 for these lanes' events beyond every horizon.

    If there are such events, the result is written to the `spare` tile.
    """
    size, end = batch.size, threshold(horizons, threshold_count(horizons) - 1)
    most = threshold(counts, threshold_count(counts) - 1) - batch.done
    if not lanes & ~lane_bits(_is_within(times, numbers, size - WIDTH, end, most)):
        return losses
    peak = doubles(0)
    for at in range(0, size, WIDTH):
        loss = where(_is_within(times, numbers, at, end, most), load(losses, at), 0)
        peak = maximum(peak, loss)
        store(spare, at, loss)
    store(spare, size, peak)
    return spare


def _steps(losses: Any, at: Any) -> list[Vector]:
    return [read(losses, at, WIDTH, step * WIDTH) for step in range(STEP_MULTIPLE)]


def _flags(conditions: Iterable[Vector]) -> Any:
    shifted = (lane_bits(holds) << (step * WIDTH) for step, holds in enumerate(conditions))
    return functools.reduce(operator.or_, shifted)


@traced
def _new_records(losses: Any, at: Any, record: Vector) -> tuple[Any, Vector]:
    conditions = []
    for loss in _steps(losses, at):
        conditions.append(loss > record)
        record = maximum(record, loss)
    return _flags(conditions), record


@Kernel
def note_passages(
    batch: Batch,
    path: Longs,
    times: Doubles,
    numbers: Doubles,
    packed_horizons: Doubles,
    packed_counts: Doubles,
    losses: Doubles,
    packed_capitals: Doubles,
    barrier: Doubles,
    flags: Longs,
    passed: Ints,
) -> None:
    """Keep in `passed[slot, path]` how many capitals are passed, and in `barrier` the next."""
    size, lane, lanes, done, base = batch.size, batch.lane, batch.lanes, batch.done, batch.first
    flagged = lane_bits(load(losses, size) > load(barrier, lane)) & live_lanes(batch)
    if not flagged:
        return
    horizons, counts = open_index(packed_horizons), open_index(packed_counts)
    capitals = open_index(packed_capitals)
    record, pending = load(barrier, lane), 0
    for at in range(0, size, _WORD):
        word, record = _new_records(losses, at, record)
        pending |= _keep_flags(flags, at, word, flagged)
    # The usual grids need no search, and a loop without one keeps its values in registers.
    if is_direct(capitals) & is_direct(horizons) & (threshold(counts, 0) == np.inf):
        while pending:
            at, pending = _next_hit(flags, pending)
            own, count = lane + (at & (WIDTH - 1)), direct_rank(capitals, losses[at])
            place = direct_rank(horizons, times[at]) * lanes + path[own] - base
            passed[place], barrier[own] = count, threshold(capitals, count)
    while pending:
        at, pending = _next_hit(flags, pending)
        own, count = lane + (at & (WIDTH - 1)), rank(capitals, losses[at])
        slot = slot_of(horizons, counts, times, numbers, done, at)
        passed[slot * lanes + path[own] - base], barrier[own] = count, threshold(capitals, count)


@Kernel
def note_peaks(
    batch: Batch,
    path: Longs,
    times: Doubles,
    numbers: Doubles,
    packed_horizons: Doubles,
    packed_counts: Doubles,
    losses: Doubles,
    packed_capitals: Doubles,
    barrier: Doubles,
    spare: Doubles,
    passed: Ints,
) -> None:
    """Do as `note_passages` where there is one slot, so that only a tile's highest loss matters."""
    size, lane, base = batch.size, batch.lane, batch.first
    flagged = lane_bits(load(losses, size) > load(barrier, lane)) & live_lanes(batch)
    if not flagged:
        return
    horizons, counts = open_index(packed_horizons), open_index(packed_counts)
    capitals = open_index(packed_capitals)
    losses = _cut_off(batch, times, numbers, horizons, counts, flagged, losses, spare)
    peak, level = load(losses, size), load(barrier, lane)
    rises = peak > level
    # Until a path is dropped, the lanes are in the order of `passed`, and can be recorded together.
    if batch.live == batch.paths and threshold_count(capitals) <= FEW_RANKS:
        ranks, rises = load(passed, lane), rises & (load(path, lane) < base + batch.paths)
        for index in range(threshold_count(capitals)):
            is_passed = rises & (peak > threshold(capitals, index))
            ranks = where(is_passed, ints(index + 1), ranks)
            level = where(is_passed, doubles(threshold(capitals, index + 1)), level)
        store(passed, lane, ranks)
        store(barrier, lane, level)
        return
    flagged &= lane_bits(rises)
    while flagged:
        offset, flagged = lowest_bit(flagged), flagged & (flagged - 1)
        own, count = lane + offset, rank(capitals, losses[size + offset])
        passed[path[own] - base], barrier[own] = count, threshold(capitals, count)


@traced
def _above(losses: Any, at: Any, level: Any) -> Any:
    return _flags(loss > level for loss in _steps(losses, at))


@traced
def _both_above(ones: Any, others: Any, at: Any, floor: Vector, other_floor: Vector) -> Any:
    pairs = zip(_steps(ones, at), _steps(others, at), strict=True)
    return _flags((one > floor) & (other > other_floor) for one, other in pairs)


@traced
def _just_below(positive: Vector) -> Vector:
    return reinterpret(reinterpret(positive, I64) - 1, F64)


@helper
def _dominated_levels(ones: Doubles, others: Doubles, size: int) -> tuple[Vector, Vector]:
    """Return, for each of two lines, a level just below its loss at the other's maximum.

    The levels are not negative. An event at or below a level is dominated by the event at that
    maximum, so it can ruin no further pair of capitals.
    """
    peak, other_peak = load(ones, size), load(others, size)
    floor = other_floor = doubles(0)
    for at in range(0, size, WIDTH):
        one, other = load(ones, at), load(others, at)
        floor = where(other >= other_peak, one, floor)
        other_floor = where(one >= peak, other, other_floor)
    return _just_below(maximum(floor, 1e-300)), _just_below(maximum(other_floor, 1e-300))


@Kernel
def note_staircase(
    batch: Batch,
    path: Longs,
    times: Doubles,
    numbers: Doubles,
    packed_horizons: Doubles,
    packed_counts: Doubles,
    ones: Doubles,
    others: Doubles,
    packed_rows: Doubles,
    packed_columns: Doubles,
    flags: Longs,
    spare: Doubles,
    other_spare: Doubles,
    barrier: Doubles,
    staircase: Ints,
) -> None:
    """Record the simultaneous ruin of two lines, as a staircase over their capitals.

    `staircase[slot, k, path]` is the most capitals that the second line exceeded while the first
    exceeded exactly k + 1. `barrier` becomes infinite once both exceed all their capitals at once.
    """
    size, lane, lanes, done, base = batch.size, batch.lane, batch.lanes, batch.done, batch.first
    rows, columns = open_index(packed_rows), open_index(packed_columns)
    horizons, counts = open_index(packed_horizons), open_index(packed_counts)
    floor, other_floor = threshold(rows, 0), threshold(columns, 0)
    open_ = (load(ones, size) > floor) & (load(others, size) > other_floor)
    flagged = lane_bits(open_ & (load(barrier, lane) < np.inf)) & live_lanes(batch)
    if not flagged:
        return
    ones = _cut_off(batch, times, numbers, horizons, counts, flagged, ones, spare)
    others = _cut_off(batch, times, numbers, horizons, counts, flagged, others, other_spare)
    one, other = _dominated_levels(ones, others, size)
    if threshold_count(horizons) * threshold_count(counts) > 1:
        # A later event can stand in for an earlier one only where both are in the first slot.
        end, most = threshold(horizons, 0), threshold(counts, 0) - done
        is_first = _is_within(times, numbers, size - WIDTH, end, most)
        one, other = where(is_first, one, 0), where(is_first, other, 0)
    one, other, pending = maximum(one, floor), maximum(other, other_floor), 0
    for at in range(0, size, _WORD):
        pending |= _keep_flags(flags, at, _both_above(ones, others, at, one, other), flagged)
    while pending:
        at, pending = _next_hit(flags, pending)
        own, slot = lane + (at & (WIDTH - 1)), slot_of(horizons, counts, times, numbers, done, at)
        row, column = rank(rows, ones[at]), rank(columns, others[at])
        place = (slot * threshold_count(rows) + row - 1) * lanes + path[own] - base
        staircase[place] = max(staircase[place], column)
        if row + column == threshold_count(rows) + threshold_count(columns):
            barrier[own] = np.inf


@Kernel
def note_points(
    batch: Batch,
    path: Longs,
    times: Doubles,
    numbers: Doubles,
    packed_horizons: Doubles,
    packed_counts: Doubles,
    lines: int,
    losses: Longs,
    capitals: Longs,
    tables: Longs,
    corners: Longs,
    words: int,
    flags: Longs,
    best: Doubles,
    ranks: Longs,
    ruined: Ints,
) -> None:
    """Set a bit in `ruined[slot, path]` for each point whose capitals all lines exceed at once.

    `corners` holds each line's next capital at the path's `best` event so far; only an event that
    passes one of them can add a point. `best` turns infinite once all points are ruined.
    """
    size, lane = batch.size, batch.lane
    horizons, counts = open_index(packed_horizons), open_index(packed_counts)
    flagged, beyond = live_lanes(batch) & lane_bits(load(best, lane) < np.inf), 0
    for line in range(lines):
        peak = load(doubles_at(losses[line]), size)
        flagged &= lane_bits(peak > threshold(_index_at(capitals, line), 0))
        beyond |= lane_bits(peak > load(doubles_at(corners[line]), lane))
    flagged &= beyond
    if not flagged:
        return
    pending = 0
    for at in range(0, size, _WORD):
        candidates = _candidates(lines, losses, capitals, corners, lane, at)
        pending |= _keep_flags(flags, at, candidates, flagged)
    while pending:
        at, pending = _next_hit(flags, pending)
        own = lane + (at & (WIDTH - 1))
        for line in range(lines):
            ranks[line] = rank(_index_at(capitals, line), doubles_at(losses[line])[at])
        _keep_if_best(lines, capitals, ranks, own, corners, best)
        slot = slot_of(horizons, counts, times, numbers, batch.done, at)
        start = (slot * batch.lanes + path[own] - batch.first) * words
        for word in range(0, words, WIDTH):
            points = ints(-1)
            for line in range(lines):
                points &= load(ints_at(tables[line]), ranks[line] * words + word)
            store(ruined, start + word, load(ruined, start + word) | points)


@helper
def _index_at(addresses: Longs, line: int) -> Index:
    return open_index(doubles_at(addresses[line]))


@helper
def _candidates(
    lines: int, losses: Longs, capitals: Longs, corners: Longs, lane: int, at: int
) -> int:
    all_above, some_beyond = -1, 0
    for line in range(lines):
        tile = doubles_at(losses[line])
        all_above &= _above(tile, at, threshold(_index_at(capitals, line), 0))
        some_beyond |= _above(tile, at, load(doubles_at(corners[line]), lane))
    return all_above & some_beyond


@helper
def _keep_if_best(
    lines: int, capitals: Longs, ranks: Longs, own: int, corners: Longs, best: Doubles
) -> None:
    score = most = 0
    for line in range(lines):
        score += ranks[line]
        most += threshold_count(_index_at(capitals, line))
    if score > best[own]:
        best[own] = score if score < most else np.inf
        for line in range(lines):
            doubles_at(corners[line])[own] = threshold(_index_at(capitals, line), ranks[line])
