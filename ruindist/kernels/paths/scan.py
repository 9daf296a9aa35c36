"""Event times and the claim surplus process, summed in double precision.

After event n, with waits W, claims X and premiums P, the time is T_n = T_(n-1) + W_n, and a line's claim
surplus (its net loss) is L_n = L_(n-1) + X_n - P_n. L is linear between
events, so its maximum is at an event or at the horizon.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles, Longs, Reals
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    WIDTH,
    Vector,
    doubles,
    doubles_at,
    fma,
    lane_bits,
    load,
    maximum,
    minimum,
    store,
    traced,
    where,
)
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.tiles import Batch


@Kernel
def event_times(batch: Batch, waits: Doubles, scale: float, clock: Doubles, out: Doubles) -> None:
    time = load(clock, batch.lane)
    for at in range(0, batch.size, WIDTH):
        time += load(waits, at) * scale
        store(out, at, time)
    store(clock, batch.lane, time)


@Kernel
def net_losses(
    batch: Batch,
    claims: Reals,
    claim_scale: float,
    income: Doubles,
    income_scale: float,
    latest: Doubles,
    out: Doubles,
) -> None:
    """Write a line's claim surplus after each event, and after the tile each lane's maximum."""
    loss, peak = load(latest, batch.lane), doubles(-np.inf)
    for at in range(0, batch.size, WIDTH):
        loss += fma(doubles(load(claims, at)), claim_scale, load(income, at) * -income_scale)
        peak = maximum(peak, loss)
        store(out, at, loss)
    store(out, batch.size, peak)
    store(latest, batch.lane, loss)


@traced
def _merged(is_total: Any, first: Vector, second: Vector) -> Vector:
    return where(is_total > 0, first + second, minimum(first, second))


@helper
def _combine(
    batch: Batch, is_total: int, lines: int, losses: Longs, barrier: Doubles, out: Doubles
) -> None:
    """Write the sum (if `is_total`) or the minimum of the lines' claim surpluses.

    Combining the lines' maxima gives an upper bound. If it exceeds the barrier in no lane, only
    that bound is written.
    """
    size, record = batch.size, load(barrier, batch.lane)
    first, second = doubles_at(losses[0]), doubles_at(losses[1])
    peak = load(first, size)
    for line in range(1, lines):
        peak = _merged(is_total, peak, load(doubles_at(losses[line]), size))
    if lane_bits(peak > record):
        peak = record
        for at in range(0, size, WIDTH):
            loss = _merged(is_total, load(first, at), load(second, at))
            for line in range(2, lines):
                loss = _merged(is_total, loss, load(doubles_at(losses[line]), at))
            peak = maximum(peak, loss)
            store(out, at, loss)
    store(out, size, peak)


@Kernel
def total_loss(batch: Batch, lines: int, losses: Longs, barrier: Doubles, out: Doubles) -> None:
    _combine(batch, 1, lines, losses, barrier, out)


@Kernel
def least_loss(batch: Batch, lines: int, losses: Longs, barrier: Doubles, out: Doubles) -> None:
    _combine(batch, 0, lines, losses, barrier, out)


@Kernel
def retire(
    batch: Batch,
    cell: int,
    clock: Doubles,
    horizon: float,
    events: float,
    lasting: int,
    count: int,
    barriers: Longs,
    wanted: Longs,
) -> None:
    """Clear the cell's bit in `wanted` for paths past its horizon or ruined at all its capitals.

    After `events` events, only the first `lasting` of the `count` barriers keep a path going.
    """
    lowest = doubles(np.inf)
    for index in range(count if batch.done + batch.size // WIDTH < events else lasting):
        lowest = minimum(lowest, load(doubles_at(barriers[index]), batch.lane))
    running = (lowest < np.inf) & (load(clock, batch.lane) <= horizon)
    cells = load(wanted, batch.lane)
    store(wanted, batch.lane, where(running, cells, cells & ~cell))


def times_of(program: Program, waits: Doubles, scale: float) -> list[Doubles]:
    """The row with the time of each path's latest event, and the tile of the events' times."""
    return program.each_tile(event_times, waits, scale, NewRow(), New())


def stop_after(program: Program, events: float, barriers: Sequence[Doubles] = ()) -> None:
    """Stop the cell's paths after so many events, or once all of some barriers are infinite."""
    zeros = program.constant(np.zeros(program.lanes))
    rows = len(barriers) or 1, program.addresses(barriers or [zeros])
    program.after_each_tile(retire, program.cell, zeros, np.inf, events, 0, *rows, program.wanted)
