"""Discrete draws, and amounts that depend on them. A larger uniform never picks an earlier one."""

from ruindist.kernels.native import Kernel, helper
from ruindist.kernels.streams import OUT_OF_TURN, philox, unit
from ruindist.kernels.tiles import Batch, Doubles, Ints, Longs
from ruindist.kernels.vector import (
    WIDTH,
    Vector,
    doubles,
    equal,
    gather,
    ints,
    load,
    longs,
    maximum,
    minimum,
    store,
    where,
)

# Up to this many outcomes, trying each in all lanes is quicker than looking each lane's up.
FEW = 6


@helper
def _outcome(uniform: Vector, cumulative: Doubles, start: int, count: int) -> Vector:
    if count > 2 * FEW:
        return _searched_outcome(uniform, cumulative, longs(start), count)
    outcome = longs(0)
    for index in range(start, start + count - 1):
        outcome = where(uniform > cumulative[index], outcome + 1, outcome)
    return outcome


@helper
def _searched_outcome(uniform: Vector, cumulative: Doubles, start: Vector, count: int) -> Vector:
    place = start
    while count > 1:
        half = count >> 1
        place = where(uniform > gather(cumulative, place + (half - 1)), place + half, place)
        count -= half
    return place - start


@Kernel
def choose(batch: Batch, uniforms: Doubles, count: int, cumulative: Doubles, out: Ints) -> None:
    for at in range(0, batch.size, WIDTH):
        store(out, at, ints(_outcome(load(uniforms, at), cumulative, 0, count)))


@Kernel
def first_states(
    batch: Batch, key: int, path: Longs, count: int, cumulative: Doubles, state: Longs
) -> None:
    for lane in range(0, batch.paths, WIDTH):
        word, _ = philox(key, load(path, lane), 0, OUT_OF_TURN)
        store(state, lane, _outcome(unit(word), cumulative, 0, count))


@Kernel
def markov_chain(
    batch: Batch,
    uniforms: Doubles,
    count: int,
    cumulative: Doubles,
    state: Longs,
    left: Ints,
    transition: Ints,
) -> None:
    """For each event, the state that it leaves, and that state * count + the one it enters."""
    current = load(state, batch.lane)
    for at in range(0, batch.size, WIDTH):
        uniform, entered = load(uniforms, at), current
        if count * count > 3 * FEW:
            entered = _searched_outcome(uniform, cumulative, current * count, count)
        else:
            for origin in range(count):
                outcome = _outcome(uniform, cumulative, origin * count, count)
                entered = where(equal(current, origin), outcome, entered)
        store(left, at, ints(current))
        store(transition, at, ints(current) * count + ints(entered))
        current = entered
    store(state, batch.lane, current)


@Kernel
def relabel(batch: Batch, outcomes: Ints, count: int, labels: Ints, out: Ints) -> None:
    for at in range(0, batch.size, WIDTH):
        outcome = load(outcomes, at)
        if count > 2 * FEW:
            label = gather(labels, outcome)
        else:
            label = ints(labels[0])
            for index in range(1, count):
                label = where(equal(outcome, index), ints(labels[index]), label)
        store(out, at, label)


@helper
def _entry(table: Doubles, count: int, outcome: Vector) -> Vector:
    if count > FEW:
        return gather(table, outcome)
    entry, wide = doubles(table[0]), longs(outcome)
    for index in range(1, count):
        entry = where(equal(wide, index), doubles(table[index]), entry)
    return entry


@Kernel
def scale_by(
    batch: Batch, outcomes: Ints, count: int, factors: Doubles, values: Doubles, out: Doubles
) -> None:
    """Each value times the factor of its event's outcome."""
    for at in range(0, batch.size, WIDTH):
        store(out, at, load(values, at) * _entry(factors, count, load(outcomes, at)))


@Kernel
def layer_by(
    batch: Batch,
    outcomes: Ints,
    count: int,
    deductibles: Doubles,
    limits: Doubles,
    values: Doubles,
    scale: float,
    out: Doubles,
) -> None:
    for at in range(0, batch.size, WIDTH):
        outcome = load(outcomes, at)
        excess = load(values, at) * scale - _entry(deductibles, count, outcome)
        store(out, at, minimum(maximum(excess, 0), _entry(limits, count, outcome)))


@Kernel
def add(batch: Batch, first: Doubles, second: Doubles, out: Doubles) -> None:
    for at in range(0, batch.size, WIDTH):
        store(out, at, load(first, at) + load(second, at))
