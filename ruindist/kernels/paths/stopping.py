"""When to stop a path that has no horizon, and ultimate ruin by other means.

By Lundberg's inequality, a claim surplus that is d below the next capital later passes it with
probability at most C exp(-R d), so a path stops once d reaches a given distance. By the
Pollaczek-Khinchine formula, the all-time maximum is instead a geometric sum of ladder heights. Both are
in Asmussen and Albrecher (2010).
"""

import numpy as np

from ruindist.core.arrays import Doubles, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.compiler.vector import (
    WIDTH,
    doubles,
    doubles_at,
    lane_bits,
    load,
    longs,
    minimum,
    store,
    where,
)
from ruindist.kernels.tallies.passages import live_lanes
from ruindist.kernels.tiles import END_OF_TIME, Batch


@Kernel
def sum_rows(batch: Batch, count: int, rows: Longs, out: Doubles) -> None:
    total = doubles(0)
    for index in range(count):
        total += load(doubles_at(rows[index]), batch.lane)
    store(out, batch.lane, total)


@Kernel
def within_reach(
    batch: Batch,
    count: int,
    losses: Longs,
    barriers: Longs,
    distances: Doubles,
    factors: Longs,
    out: Doubles,
) -> None:
    """Write 0 where every loss is within its distance of its barrier, and infinity elsewhere.

    Each distance is multiplied by a row of `factors`, which discounts it as the loss is discounted.
    """
    flags = doubles(0)
    for index in range(count):
        barrier = load(doubles_at(barriers[index]), batch.lane)
        gap = barrier - load(doubles_at(losses[index]), batch.lane)
        flags = where(
            gap < distances[index] * load(doubles_at(factors[index]), batch.lane), flags, np.inf
        )
    store(out, batch.lane, flags)


@Kernel
def near_a_capital(
    batch: Batch,
    count: int,
    losses: Longs,
    firsts: Longs,
    capitals: Doubles,
    distances: Doubles,
    factors: Longs,
    flags: Doubles,
    out: Doubles,
) -> None:
    """Copy `flags`, but write infinity where no loss is below one of its capitals and within its distance.

    Each line's capitals start at its place in `firsts`. The other arguments are those of `within_reach`.
    """
    far = doubles(np.inf)
    for index in range(count):
        loss = load(doubles_at(losses[index]), batch.lane)
        reach = loss + distances[index] * load(doubles_at(factors[index]), batch.lane)
        for place in range(firsts[index], firsts[index + 1]):
            far = where((loss <= capitals[place]) & (reach > capitals[place]), doubles(0), far)
    store(out, batch.lane, load(flags, batch.lane) + far)


@Kernel
def retire_ultimate(
    batch: Batch,
    cell: int,
    clock: Doubles,
    reasons: int,
    firsts: Longs,
    seconds: Longs,
    deadlines: Doubles,
    count: int,
    barriers: Longs,
    wanted: Longs,
) -> None:
    """Clear the cell's bit in `wanted` for the paths with no horizon that may stop.

    A path continues while, for some index below `reasons`, its rows in `firsts` and `seconds` are
    finite and the deadline has not passed. The barriers of a stopped path become infinite. Other
    cells may keep its lane running, and this cell's result must not depend on them.
    """
    lane, lowest = batch.lane, doubles(np.inf)
    for index in range(reasons):
        both = load(doubles_at(firsts[index]), lane) + load(doubles_at(seconds[index]), lane)
        lowest = where(load(clock, lane) <= deadlines[index], minimum(lowest, both), lowest)
    cells = load(wanted, lane)
    running = (lowest < np.inf) & ((cells & cell) > 0)
    store(wanted, lane, where(running, cells, cells & ~cell))
    for index in range(count):
        barrier = doubles_at(barriers[index])
        store(barrier, lane, where(running, load(barrier, lane), np.inf))


@Kernel
def sum_ladder_heights(
    batch: Batch, heights: Doubles, going: Doubles, ended: Doubles, total: Doubles, out: Doubles
) -> None:
    """Add up ladder heights until the first whose `going` is 0; `ended` is then infinite."""
    level, over = load(total, batch.lane), load(ended, batch.lane)
    for at in range(0, batch.size, WIDTH):
        over = where(load(going, at) > 0, over, np.inf)
        level += where(over > 0, 0, load(heights, at))
        store(out, at, level)
    store(out, batch.size, level)
    store(total, batch.lane, level)
    store(ended, batch.lane, over)


@Kernel
def fill_slot(batch: Batch, start: int, rows: int, words: int, value: int, outcomes: Ints) -> None:
    for row in range(rows):
        for at in range(batch.paths * words):
            outcomes[start + row * batch.lanes + at] = value


@Kernel
def copy_slot(batch: Batch, start: int, source: Ints, outcomes: Ints) -> None:
    for at in range(start, start + batch.paths):
        outcomes[at] = source[at]


@Kernel
def flag_overrun(
    batch: Batch, cell: int, wanted: Longs, times: Doubles, horizon: float, events: int, flag: Longs
) -> None:
    """Set the flag if a path is still within the horizon after `events` events."""
    at = (events - 1 - batch.done) * WIDTH
    if 0 <= at < batch.size:
        running = (load(times, at) <= horizon) & ((load(wanted, batch.lane) & longs(cell)) > 0)
        flag[0] |= lane_bits(running) & live_lanes(batch)


@Kernel
def flag_late(
    batch: Batch, cell: int, wanted: Longs, clock: Doubles, limit: float, flag: Longs
) -> None:
    """Set the flag if a path has had an event after the time `limit`."""
    time = load(clock, batch.lane)
    running = (load(wanted, batch.lane) & longs(cell)) > 0
    flag[0] |= lane_bits(running & (time > limit) & (time < END_OF_TIME)) & live_lanes(batch)
