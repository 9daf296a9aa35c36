"""The loop that takes batches of paths through a program's kernels, without the GIL."""

from typing import Any

from ruindist.core.arrays import Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    WIDTH,
    all_bits,
    bit_count,
    call,
    equal,
    lane_bits,
    load,
    longs,
    longs_at,
    low_bits,
    lowest_bit,
    store,
)
from ruindist.kernels.tiles import Batch

# A list of calls starts with their number. Each call is then three words: the address of its
# kernel, the address of its arguments, and a bit for each cell that needs it.
CALL_WORDS = 3


@helper
def run_calls(calls: Any, cells: int) -> None:
    """Make each call in a list that one of these cells has asked for."""
    for at in range(1, CALL_WORDS * calls[0], CALL_WORDS):
        if calls[at + 2] & cells:
            call(calls[at], calls[at + 1])


@helper
def _reset(batch: Batch, rows: Longs, initial: Longs, path: Longs) -> None:
    """Start a new batch: number its paths, and set the rows that have an initial value."""
    batch.paths = batch.live = min(batch.lanes, batch.end - batch.first)
    batch.rounds = batch.done = 0
    for index in range(initial[0]):
        for lane in range(0, batch.paths, WIDTH):
            store(longs_at(rows[index]), lane, longs(initial[index + 1]))
    for lane in range(batch.lanes):
        path[lane] = batch.first + lane


@helper
def _list_bits(bits: int, first: int, out: Longs, end: int) -> int:
    """Append `first` plus the position of each set bit at `end`, and return the new end."""
    while bits:
        out[end], end, bits = first + lowest_bit(bits), end + 1, bits & (bits - 1)
    return end


@helper
def _running(wanted: Longs, first: int, end: int) -> int:
    """Return a bit for each of up to 64 lanes from `first` to `end`, set if its path is running."""
    bits = 0
    for lane in range(first, min(first + 64, end), WIDTH):
        bits |= lane_bits(~equal(load(wanted, lane), 0)) << (lane - first)
    return bits & low_bits(end - first)


@helper
def _drop_finished(batch: Batch, count: int, rows: Longs, wanted: Longs, moves: Longs) -> None:
    """Fill the lanes of finished paths with the last paths that are still running.

    Which paths finish is unpredictable, so the moves are first listed in `moves` from bit masks.
    """
    before, live, lanes = batch.live, 0, batch.lanes
    for first in range(0, before, 64):
        live += bit_count(_running(wanted, first, before))
    batch.live = live
    if live == before or live == 0:
        return
    holes = movers = 0
    for first in range(0, before, 64):
        running, kept = _running(wanted, first, before), low_bits(live - first)
        holes = _list_bits(kept & ~running, first, moves, holes)
        movers = _list_bits(running & ~kept, first, moves, lanes + movers) - lanes
    for index in range(count):
        row = longs_at(rows[index])
        for move in range(holes):
            row[moves[move]] = row[moves[lanes + move]]


@Kernel
def drive(
    batch: Batch,
    starts: Longs,
    steps: Longs,
    ends: Longs,
    count: int,
    rows: Longs,
    initial: Longs,
    path: Longs,
    wanted: Longs,
    moves: Longs,
    schedule: Longs,
    budget: int,
) -> None:
    """Advance until `batch.first` reaches `batch.end`, or about `budget` tiles are done.

    `wanted` has, for each path, a bit for every cell that still needs it. `schedule` holds the
    number of rounds that it lists, then the steps of each; the last repeats. `initial` likewise
    holds the number of leading `rows` that have an initial value, then their values.
    """
    while batch.first < batch.end and budget > 0:
        if batch.live == 0:
            _reset(batch, rows, initial, path)
            run_calls(starts, -1)
        batch.rounds += 1
        batch.size = WIDTH * schedule[min(batch.rounds, schedule[0])]
        for first in range(0, batch.live, WIDTH):
            batch.lane = first
            run_calls(
                steps, all_bits(load(wanted, first))
            )  # idle lanes at worst add needless calls
            budget -= 1
        batch.done += batch.size // WIDTH
        _drop_finished(batch, count, rows, wanted, moves)
        if batch.live == 0:
            run_calls(ends, -1)
            batch.first += batch.paths


@Kernel
def number_paths(batch: Batch, place: Longs, order: Longs, path: Longs) -> None:
    for lane in range(batch.paths):
        path[lane] = order[place[lane]]
