"""Clocks and net losses (claims less premium), summed in double precision."""

import numpy as np

from ruindist.kernels.native import Kernel
from ruindist.kernels.tiles import Batch, Doubles, Longs
from ruindist.kernels.vector import (
    WIDTH,
    doubles,
    doubles_at,
    fma,
    load,
    maximum,
    minimum,
    store,
    where,
)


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
    claims: Doubles,
    claim_scale: float,
    income: Doubles,
    income_scale: float,
    latest: Doubles,
    out: Doubles,
) -> None:
    """A line's net loss just after each event; past the tile's end, each lane's largest."""
    loss, peak = load(latest, batch.lane), doubles(-np.inf)
    for at in range(0, batch.size, WIDTH):
        loss += fma(load(claims, at), claim_scale, load(income, at) * -income_scale)
        peak = maximum(peak, loss)
        store(out, at, loss)
    store(out, batch.size, peak)
    store(latest, batch.lane, loss)


@Kernel
def total_loss(batch: Batch, lines: int, losses: Longs, out: Doubles) -> None:
    peak = doubles(-np.inf)
    for at in range(0, batch.size, WIDTH):
        total = load(doubles_at(losses[0]), at)
        for line in range(1, lines):
            total += load(doubles_at(losses[line]), at)
        peak = maximum(peak, total)
        store(out, at, total)
    store(out, batch.size, peak)


@Kernel
def least_loss(batch: Batch, lines: int, losses: Longs, out: Doubles) -> None:
    peak = doubles(-np.inf)
    for at in range(0, batch.size, WIDTH):
        least = load(doubles_at(losses[0]), at)
        for line in range(1, lines):
            least = minimum(least, load(doubles_at(losses[line]), at))
        peak = maximum(peak, least)
        store(out, at, least)
    store(out, batch.size, peak)


@Kernel
def retire(
    batch: Batch,
    cell: int,
    clock: Doubles,
    horizon: float,
    events: float,
    count: int,
    barriers: Longs,
    wanted: Longs,
) -> None:
    """Strike the cell off the paths that are past its horizon, or ruined in every way it asks."""
    lowest = doubles(np.inf)
    if batch.done + batch.size // WIDTH < events:
        for index in range(count):
            lowest = minimum(lowest, load(doubles_at(barriers[index]), batch.lane))
    running = (lowest < np.inf) & (load(clock, batch.lane) <= horizon)
    cells = load(wanted, batch.lane)
    store(wanted, batch.lane, where(running, cells, cells & ~cell))
