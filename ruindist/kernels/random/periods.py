"""Values that differ from path to path and from period to period, as random parameters make them.

A table has `count` values for each path, one a period, at (place - first[0]) * count + period.
`ends` has the time at which each period ends; the last is infinite.
"""

from ruindist.core.arrays import Doubles, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.compiler.vector import (
    WIDTH,
    doubles,
    gather,
    ints,
    lane_bits,
    load,
    longs,
    lowest_bit,
    maximum,
    minimum,
    store,
)
from ruindist.kernels.random.choices import searched_place
from ruindist.kernels.tiles import NEVER, Batch


@Kernel
def table_entries(
    batch: Batch,
    place: Longs,
    first: Longs,
    count: int,
    ends: Doubles,
    times: Doubles,
    period: Longs,
    out: Ints,
) -> None:
    """Write where, in any table, the value for each time lies."""
    current = ints(load(period, batch.lane))
    start, end = ints((load(place, batch.lane) - first[0]) * count), gather(ends, current)
    for at in range(0, batch.size, WIDTH):
        while lane_bits(load(times, at) > end):
            current -= ints(load(times, at) > end)
            end = gather(ends, current)
        store(out, at, start + current)
    store(period, batch.lane, longs(current))


@Kernel
def read_table(batch: Batch, entries: Ints, table: Doubles, out: Doubles) -> None:
    for at in range(0, batch.size, WIDTH):
        store(out, at, gather(table, load(entries, at)))


@Kernel
def piecewise_waits(
    batch: Batch,
    place: Longs,
    first: Longs,
    count: int,
    ends: Doubles,
    rates: Doubles,
    exponentials: Doubles,
    unit: float,
    period: Longs,
    end: Doubles,
    mean: Doubles,
    clock: Doubles,
    out: Doubles,
) -> None:
    """Write the waits of a Poisson process whose rate is constant in each period.

    This is the time change of `time_changes`. All lanes first assume that the event comes in the
    current period; those in which it does not are then followed period by period. `period` and
    `end` start at -1, and `mean`, the period's mean wait, at 1.
    """
    lane = batch.lane
    for at in range(0, batch.size, WIDTH):
        wait = load(exponentials, at) * unit * load(mean, lane)
        leaving = lane_bits(load(clock, lane) + wait > load(end, lane))
        store(out, at, wait)
        while leaving:
            offset = lowest_bit(leaving)
            leaving &= leaving - 1
            own, mass = lane + offset, exponentials[at + offset] * unit
            start, time = (place[own] - first[0]) * count, clock[own]
            while time + mass * mean[own] > end[own]:
                if end[own] > time:
                    mass, time = max(mass - (end[own] - time) / mean[own], 1e-20), end[own]
                period[own] += 1
                end[own] = ends[period[own]]
                mean[own] = min(1 / rates[start + period[own]], NEVER)
            out[at + offset] = time - clock[own] + mass * mean[own]
        store(clock, lane, load(clock, lane) + load(out, at))


@Kernel
def choose_by_entry(
    batch: Batch, words: Ints, entries: Ints, count: int, size: int, wholes: Ints, out: Ints
) -> None:
    """Draw one of `count` outcomes, as `choices.choose` does, by the probabilities at each entry.

    Ties are not broken, so each probability has an error of up to 2^-32.
    """
    for at in range(0, batch.size, WIDTH):
        start = load(entries, at) * count
        store(out, at, searched_place(load(words, at), wholes, 0, size, start, count) - start)


@Kernel
def layer_each(
    batch: Batch, values: Doubles, deductibles: Doubles, limits: Doubles, out: Doubles
) -> None:
    """Write min(max(value - deductible, 0), limit), with each event's own terms."""
    for at in range(0, batch.size, WIDTH):
        excess = maximum(load(values, at) - load(deductibles, at), doubles(0))
        store(out, at, minimum(excess, load(limits, at)))
