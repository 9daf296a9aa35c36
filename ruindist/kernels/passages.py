"""Note when a path first passes each capital.

Passages are rare, so vector code only finds them and scalar code files them, under a *slot*: the
first (horizon, event count) pair that the event falls within. No threshold costs anything an event.
"""

import functools
import operator
from typing import Any

import numpy as np

from ruindist.kernels.ladders import rank, rung, rung_count
from ruindist.kernels.native import Kernel, helper
from ruindist.kernels.tiles import STEP_MULTIPLE, Batch, Doubles, Ints, Longs
from ruindist.kernels.vector import (
    QUARTER,
    WIDTH,
    Vector,
    doubles_at,
    ints,
    ints_at,
    lane_bits,
    load,
    load_quarter,
    lowest_bit,
    maximum,
    read,
    store,
    traced,
)

_SPAN = 64 // QUARTER * WIDTH  # the part of a tile over which a quarter's flags fill one integer


@helper
def _live_lanes(batch: Batch) -> int:
    return (1 << min(batch.live - batch.lane, WIDTH)) - 1


@helper
def _in_every_step(lanes: int, quarter: int) -> int:
    return ((lanes >> quarter) & 0xF) * 0x1111111111111111


@helper
def _place(first: int, bit: int) -> int:
    return first + (bit >> 2) * WIDTH + (bit & 3)


@traced
def _new_records(losses: Any, at: Any, record: Vector) -> tuple[Any, Vector]:
    """Flags for a quarter's losses above all before them, over STEP_MULTIPLE steps."""
    bits: Any = 0
    for step in range(STEP_MULTIPLE):
        loss = read(losses, at, QUARTER, step * WIDTH)
        bits, record = bits | lane_bits(loss > record) << (step * QUARTER), maximum(record, loss)
    return bits, record


@traced
def _above(losses: Any, at: Any, level: Any) -> Any:
    flags = (
        lane_bits(read(losses, at, QUARTER, k * WIDTH) > level) << (k * QUARTER)
        for k in range(STEP_MULTIPLE)
    )
    return functools.reduce(operator.or_, flags)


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
    size, lane = batch.size, batch.lane
    flagged = lane_bits(load(losses, size) > load(barrier, lane)) & _live_lanes(batch)
    while flagged:
        quarter = lowest_bit(flagged) & -QUARTER
        wanted = _in_every_step(flagged, quarter)
        flagged &= -1 << (quarter + QUARTER)
        record = load_quarter(barrier, lane + quarter)
        for first in range(quarter, size, _SPAN):
            hits, shift = 0, 0
            for at in range(first, min(first + _SPAN, size), STEP_MULTIPLE * WIDTH):
                bits, record = _new_records(losses, at, record)
                hits |= bits << shift
                shift += STEP_MULTIPLE * QUARTER
            hits &= wanted
            while hits:
                at = _place(first, lowest_bit(hits))
                hits &= hits - 1
                own, count = lane + (at & (WIDTH - 1)), rank(capitals, losses[at])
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
    size, lane = batch.size, batch.lane
    flagged, beyond = _live_lanes(batch), 0
    for line in range(lines):
        peak = load(doubles_at(losses[line]), size)
        flagged &= lane_bits(peak > rung(doubles_at(capitals[line]), 0))
        beyond |= lane_bits(peak > load(doubles_at(corners[line]), lane))
    flagged &= beyond
    while flagged:
        quarter = lowest_bit(flagged) & -QUARTER
        wanted = _in_every_step(flagged, quarter)
        flagged &= -1 << (quarter + QUARTER)
        for first in range(quarter, size, _SPAN):
            hits, beyond = wanted, 0
            for line in range(lines):
                tile, floor = doubles_at(losses[line]), rung(doubles_at(capitals[line]), 0)
                corner, over, shift = load_quarter(doubles_at(corners[line]), lane + quarter), 0, 0
                for at in range(first, min(first + _SPAN, size), STEP_MULTIPLE * WIDTH):
                    over |= _above(tile, at, floor) << shift
                    beyond |= _above(tile, at, corner) << shift
                    shift += STEP_MULTIPLE * QUARTER
                hits &= over
            hits &= beyond
            while hits:
                at = _place(first, lowest_bit(hits))
                hits &= hits - 1
                own, score, most = lane + at % WIDTH, 1.0, 1.0
                for line in range(lines):
                    ranks[line] = rank(doubles_at(capitals[line]), doubles_at(losses[line])[at])
                    score *= ranks[line]
                    most *= rung_count(doubles_at(capitals[line]))
                if score > best[own]:
                    best[own] = score if score < most else np.inf
                    for line in range(lines):
                        doubles_at(corners[line])[own] = rung(
                            doubles_at(capitals[line]), ranks[line]
                        )
                slot = _slot(horizons, counts, times[at], batch.done + at // WIDTH + 1)
                start = (slot * batch.lanes + path[own] - batch.first) * words
                for word in range(0, words, WIDTH):
                    points = ints(-1)
                    for line in range(lines):
                        points &= load(ints_at(tables[line]), ranks[line] * words + word)
                    store(ruined, start + word, load(ruined, start + word) | points)
