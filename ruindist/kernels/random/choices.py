"""Discrete draws by inversion, and amounts that depend on their outcome.

With the cumulative probabilities P_0 <= P_1 <= ..., a uniform U gives the first outcome k with U <=
P_k. So a larger U never gives an earlier outcome, which couples the cells of a study.

Each P_k 2^32 - 2^31 is stored as an integer part (`wholes`) and a fraction. A signed 32-bit word
decides the outcome unless it ties with an integer part, and only then are 32 more bits drawn and
compared with the fraction. A probability of 1e-12 is thus drawn correctly wherever it is listed.

A table that depends on the claim number n has `versions` copies, one for each n from 1.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruindist.core.arrays import Doubles, Floats, Ints, Longs, Reals
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.tables import FEW, entries
from ruindist.kernels.compiler.vector import (
    WIDTH,
    Vector,
    doubles,
    equal,
    gather,
    ints,
    lane_bits,
    load,
    longs,
    maximum,
    minimum,
    store,
    where,
)
from ruindist.kernels.random.streams import OUT_OF_TURN, fraction, low_half, more_bits, philox
from ruindist.kernels.tiles import Batch


def cuts(weights: ArrayLike) -> tuple[Ints, Doubles]:
    """Return the integer parts and the fractions for these weights, along their last axis."""
    sums = np.cumsum(weights, axis=-1, dtype=float)
    ends = sums / sums[..., -1:] * 2.0**32
    wholes = np.minimum(np.floor(ends), 2.0**32 - 1)
    return (wholes - 2**31).astype(np.int32), ends - wholes


@helper
def version(batch: Batch, at: int, versions: int) -> int:
    """Return the version of a table for this place in the tile. The last holds for later n."""
    return min(batch.done + (at >> 4), versions - 1)


@Kernel
def number_outcomes(batch: Batch, outcomes: Ints, count: int, versions: int, out: Ints) -> None:
    """Turn each outcome into an index of a table that has `count` entries a version."""
    for at in range(0, batch.size, WIDTH):
        store(out, at, load(outcomes, at) + count * version(batch, at, versions))


@Kernel
def any_row(batch: Batch, words: Ints, count: int, out: Ints) -> None:
    """Draw equally likely outcomes. The relative error of each probability is count / 2^32."""
    for at in range(0, batch.size, WIDTH):
        store(out, at, ints((doubles(load(words, at)) + (2.0**31 + 0.5)) * (count * 2.0**-32)))


@helper
def _listed_outcome(word: Vector, wholes: Ints, start: int, count: int) -> tuple[Vector, Vector]:
    """Return the outcome by comparing with every end, and -1 in the lanes with a tie."""
    outcome, ties = ints(0), ints(0)
    for index in range(start, start + count - 1):
        outcome -= ints(word > wholes[index])
        ties |= ints(equal(word, wholes[index]))
    return outcome, ties


@helper
def searched_place(
    value: Vector, ends: Any, start: int, size: int, place: Vector, count: int
) -> Vector:
    """Return the first of `count` sorted ends from `place` on that is not below the value.

    Places are counted from `start`, and are below `size`.
    """
    while count > 1:
        half = count >> 1
        place = where(value > entries(ends, start, size, place + (half - 1)), place + half, place)
        count -= half
    return place


@helper
def _searched_outcome(
    word: Vector, wholes: Ints, start: int, size: int, row: Vector, count: int
) -> tuple[Vector, Vector]:
    place = searched_place(word, wholes, start, size, row, count)
    return place - row, ints(equal(word, entries(wholes, start, size, place)))


@helper
def _break_ties(
    word: Vector, more: Vector, wholes: Ints, fractions: Doubles, place: Vector
) -> Vector:
    """Break ties: move past each end whose fraction is below that of the further bits."""
    while True:
        beyond = equal(word, gather(wholes, place)) & (fraction(more) > gather(fractions, place))
        if not lane_bits(beyond):
            return place
        place -= ints(beyond)


@helper
def _outcome(word: Vector, wholes: Ints, start: int, count: int) -> tuple[Vector, Vector]:
    if count > 4 * FEW:
        return _searched_outcome(word, wholes, start, count, ints(0), count)
    return _listed_outcome(word, wholes, start, count)


@helper
def _choose_without_ties(size: int, words: Ints, count: int, wholes: Ints, out: Ints) -> int:
    """Write the outcomes as if no word were tied, and return whether one was."""
    ties = ints(0)
    for at in range(0, size, WIDTH):
        outcome, more_ties = _listed_outcome(load(words, at), wholes, 0, count)
        ties |= more_ties
        store(out, at, outcome)
    return lane_bits(ties < 0)


@Kernel
def choose(
    batch: Batch,
    key: int,
    path: Longs,
    words: Ints,
    count: int,
    versions: int,
    wholes: Ints,
    fractions: Doubles,
    out: Ints,
) -> None:
    """Draw one of `count` outcomes for each event."""
    if versions == 1 and 2 <= count <= 3:  # a constant count unrolls the loop over outcomes
        if count == 2:
            ties = _choose_without_ties(batch.size, words, 2, wholes, out)
        else:
            ties = _choose_without_ties(batch.size, words, 3, wholes, out)
        if not ties:
            return
    for at in range(0, batch.size, WIDTH):
        word, start = load(words, at), version(batch, at, versions) * count
        outcome, tied = _outcome(word, wholes, start, count)
        if lane_bits(tied < 0):
            more = more_bits(batch, key, path, at)
            outcome = _break_ties(word, more, wholes, fractions, outcome + start) - start
        store(out, at, outcome)


@Kernel
def first_states(
    batch: Batch, key: int, path: Longs, count: int, wholes: Ints, fractions: Doubles, state: Longs
) -> None:
    """Draw each path's initial state."""
    for lane in range(0, batch.paths, WIDTH):
        bits, _ = philox(key, load(path, lane), 0, OUT_OF_TURN)
        outcome, _ties = _outcome(low_half(bits), wholes, 0, count)
        store(state, lane, longs(_break_ties(low_half(bits), bits, wholes, fractions, outcome)))


@helper
def _next_state(
    word: Vector, wholes: Ints, start: int, count: int, current: Vector
) -> tuple[Vector, Vector]:
    entered, ties = _listed_outcome(word, wholes, start, count)
    for origin in range(1, count):
        outcome, more_ties = _listed_outcome(word, wholes, start + origin * count, count)
        entered, ties = where(equal(current, origin), outcome, entered), ties | more_ties
    return entered, ties


@Kernel
def markov_chain(
    batch: Batch,
    key: int,
    path: Longs,
    words: Ints,
    count: int,
    versions: int,
    wholes: Ints,
    fractions: Doubles,
    state: Longs,
    left: Ints,
    transition: Ints,
) -> None:
    """Take one step of a Markov chain for each event.

    `left` gets the state i that the event leaves, and `transition` gets i * count + j, where j is
    the state that it enters.
    """
    current = ints(load(state, batch.lane))
    for at in range(0, batch.size, WIDTH):
        start = version(batch, at, versions) * count * count
        word, row = load(words, at), current * count + start
        if count == 2:  # a constant count unrolls the loops
            entered, ties = _next_state(word, wholes, start, 2, current)
        elif count <= FEW:
            entered, ties = _next_state(word, wholes, start, count, current)
        else:
            entered, ties = _searched_outcome(
                word, wholes, start, count * count, row - start, count
            )
        if lane_bits(ties < 0):
            more = more_bits(batch, key, path, at)
            entered = _break_ties(word, more, wholes, fractions, row + entered) - row
        store(left, at, current)
        store(transition, at, row + entered - start)
        current = entered
    store(state, batch.lane, longs(current))


@Kernel
def keep(batch: Batch, outcomes: Ints, kept: int, values: Floats, out: Floats) -> None:
    """Write each value if bit 31 - outcome of `kept` is set, and otherwise 0."""
    for at in range(0, batch.size, WIDTH):
        store(out, at, where((ints(kept) << load(outcomes, at)) < 0, load(values, at), 0))


@Kernel
def relabel(batch: Batch, outcomes: Ints, count: int, labels: Ints, out: Ints) -> None:
    """Write labels[outcome]."""
    for at in range(0, batch.size, WIDTH):
        outcome = load(outcomes, at)
        if count > 2 * FEW:
            label = gather(labels, outcome)
        else:
            label = ints(labels[0])
            for index in range(1, count):
                label = where(equal(outcome, index), ints(labels[index]), label)
        store(out, at, label)


@Kernel
def scale_by(
    batch: Batch, outcomes: Ints, count: int, factors: Doubles, values: Reals, out: Doubles
) -> None:
    """Write each value times the factor of its event's outcome."""
    for at in range(0, batch.size, WIDTH):
        store(out, at, doubles(load(values, at)) * entries(factors, 0, count, load(outcomes, at)))


@Kernel
def layer_by(
    batch: Batch,
    outcomes: Ints,
    count: int,
    deductibles: Doubles,
    limits: Doubles,
    values: Reals,
    scale: float,
    out: Doubles,
) -> None:
    """Write min(max(scale * value - deductible, 0), limit), with those of each event's outcome."""
    for at in range(0, batch.size, WIDTH):
        outcome = load(outcomes, at)
        excess = doubles(load(values, at)) * scale - entries(deductibles, 0, count, outcome)
        store(out, at, minimum(maximum(excess, 0), entries(limits, 0, count, outcome)))


@Kernel
def add(batch: Batch, first: Doubles, second: Doubles, out: Doubles) -> None:
    for at in range(0, batch.size, WIDTH):
        store(out, at, load(first, at) + load(second, at))
