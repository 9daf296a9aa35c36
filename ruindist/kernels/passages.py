"""Note when a path first passes each capital.

Passages are rare, so vector code only finds them and scalar code files them, under a *slot*: the
first (horizon, event count) pair that the event falls within. No threshold costs anything an event.
"""

import numpy as np

from ruindist.kernels.ladders import rank, rung, rung_count
from ruindist.kernels.native import Kernel, helper
from ruindist.kernels.tiles import STEP_MULTIPLE, Batch, Doubles, Ints, Longs
from ruindist.kernels.vector import (
    WIDTH,
    doubles,
    doubles_at,
    ints,
    ints_at,
    lane_bits,
    load,
    lowest_bit,
    maximum,
    store,
)

_WORD = STEP_MULTIPLE * WIDTH  # events whose flags fill one integer


@helper
def _live_lanes(batch: Batch) -> int:
    return (1 << min(batch.live - batch.lane, WIDTH)) - 1


@helper
def _slot(horizons: Doubles, counts: Doubles, time: float, event: int) -> int:
    """Events beyond every horizon share one spare slot at the end."""
    rows, columns = rung_count(horizons), rung_count(counts)
    row = rank(horizons, time) if rows > 1 else int(time > rung(horizons, 0))
    column = rank(counts, event) if columns > 1 else int(event > rung(counts, 0))
    return row * columns + column if (row < rows) & (column < columns) else rows * columns


@Kernel
def note_passages(
    batch: Batch,
    path: Longs,
    losses: Doubles,
    times: Doubles,
    capitals: Doubles,
    horizons: Doubles,
    counts: Doubles,
    barrier: Doubles,
    passed: Ints,
) -> None:
    """Keep in `passed[slot, path]` how many capitals are passed, and in `barrier` the next."""
    lane, live = batch.lane, _live_lanes(batch)
    record = load(barrier, lane)
    if not lane_bits(load(losses, batch.size) > record) & live:
        return
    for first in range(0, batch.size, _WORD):
        hits = 0
        for shift in range(0, _WORD, WIDTH):
            loss = load(losses, first + shift)
            hits |= (lane_bits(loss > record) & live) << shift
            record = maximum(record, loss)
        while hits:
            at = first + lowest_bit(hits)
            hits &= hits - 1
            own, count = lane + at % WIDTH, rank(capitals, losses[at])
            slot = _slot(horizons, counts, times[at], batch.done + at // WIDTH + 1)
            passed[slot * batch.lanes + path[own] - batch.first] = count
            barrier[own] = rung(capitals, count)


@Kernel
def note_joint_passages(
    batch: Batch,
    path: Longs,
    lines: int,
    losses: Longs,
    times: Doubles,
    capitals: Longs,
    tables: Longs,
    horizons: Doubles,
    counts: Doubles,
    corners: Longs,
    best: Doubles,
    words: int,
    ranks: Longs,
    ruined: Ints,
) -> None:
    """Set in `ruined[slot, path]` a bit for each capital point that all lines are past at once."""
    lane, live = batch.lane, _live_lanes(batch)
    for line in range(lines):
        live &= lane_bits(
            load(doubles_at(losses[line]), batch.size) > rung(doubles_at(capitals[line]), 0)
        )
    if not live:
        return
    for first in range(0, batch.size, _WORD):
        above, beyond = -1, 0
        for line in range(lines):
            tile, floor = doubles_at(losses[line]), doubles(rung(doubles_at(capitals[line]), 0))
            corner = load(doubles_at(corners[line]), lane)
            over = 0
            for shift in range(0, _WORD, WIDTH):
                loss = load(tile, first + shift)
                over |= (lane_bits(loss > floor) & live) << shift
                beyond |= lane_bits(loss > corner) << shift
            above &= over
        hits = above & beyond
        while hits:
            at = first + lowest_bit(hits)
            hits &= hits - 1
            own, score, most = lane + at % WIDTH, 1.0, 1.0
            for line in range(lines):
                ranks[line] = rank(doubles_at(capitals[line]), doubles_at(losses[line])[at])
                score *= ranks[line]
                most *= rung_count(doubles_at(capitals[line]))
            if score > best[own]:
                best[own] = score if score < most else np.inf
                for line in range(lines):
                    doubles_at(corners[line])[own] = rung(doubles_at(capitals[line]), ranks[line])
            slot = _slot(horizons, counts, times[at], batch.done + at // WIDTH + 1)
            start = (slot * batch.lanes + path[own] - batch.first) * words
            for word in range(0, words, WIDTH):
                points = ints(-1)
                for line in range(lines):
                    points &= load(ints_at(tables[line]), ranks[line] * words + word)
                store(ruined, start + word, load(ruined, start + word) | points)
