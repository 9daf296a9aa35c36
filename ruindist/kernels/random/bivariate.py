"""Waits of which each, given the one before, is Marshall and Olkin's T2 given T1.

The hazard is `early` times its bound, rate2 + rate12, until the last wait is reached, and at the
bound from there on; a wait that gets that far ends exactly there with chance `atom`.
Time is in the units of `inverse.exponentials`, which stand for waits of the bound's rate; the first
wait is `first_mean` times as long.
"""

from typing import Any

from ruindist.core.arrays import Doubles, Floats, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    WIDTH,
    Vector,
    doubles,
    floats,
    lane_bits,
    load,
    load_one,
    lowest_bit,
    maximum,
    store,
    traced,
    where,
)
from ruindist.kernels.random.inverse import exponential_and_word
from ruindist.kernels.random.streams import OUT_OF_TURN
from ruindist.kernels.tiles import Batch


@Kernel
def inverted_waits(
    batch: Batch,
    exponentials: Doubles,
    first_mean: float,
    early: float,
    jump: float,
    last: Doubles,
    out: Doubles,
) -> None:
    """Invert the cumulative hazard, which leaps by `jump` = -log(1 - atom) at the last wait."""
    wait, early_mean = load(last, batch.lane), 1 / early
    for at in range(0, batch.size, WIDTH):
        hazard = load(exponentials, at)
        if batch.done + at == 0:
            wait = hazard * first_mean
        else:
            spare = hazard - wait * early
            wait = where(spare < 0, hazard * early_mean, wait + maximum(spare - jump, 0))
        store(out, at, wait)
    store(last, batch.lane, wait)


@traced
def _try_candidate(
    wait: Vector, gap: Vector, test: Vector, last: Vector, early: Any, atom: Any
) -> tuple[Vector, Vector]:
    """Move to the next candidate; and whether it is rejected.

    A candidate past the last wait is always accepted, so its test is free to decide on the atom.
    """
    candidate = wait + gap
    past = candidate >= last
    return where(past & (test < atom), last, candidate), ~past & (test >= early)


@Kernel
def thinned_waits(
    batch: Batch,
    key: int,
    path: Longs,
    gaps: Floats,
    tests: Ints,
    second_gaps: Floats,
    second_tests: Ints,
    first_mean: float,
    early: int,
    atom: int,
    last: Doubles,
    out: Floats,
) -> None:
    """Lewis and Shedler's thinning of candidates at the bound's rate, accepted with chance hazard / bound.

    The two chances are given as the 32-bit integer that a test must be below. Candidate k of event
    n has its own random numbers, so cells stay in step however many they reject. The first two come
    from tiles; the few later ones straight from Philox.
    """
    previous, start = floats(load(last, batch.lane)), 0
    if batch.done == 0:
        previous, start = load(gaps, 0) * first_mean, WIDTH
        store(out, 0, previous)
    for at in range(start, batch.size, WIDTH):
        first, again = _try_candidate(
            floats(0), load(gaps, at), load(tests, at), previous, early, atom
        )
        second, still = _try_candidate(
            first, load(second_gaps, at), load(second_tests, at), previous, early, atom
        )
        wait, rejected = where(again, second, first), lane_bits(again & still)
        store(out, at, wait)
        if rejected:
            store(out, batch.size, previous)
            while rejected:
                _finish(batch, key, path, at, lowest_bit(rejected), early, atom, out)
                rejected &= rejected - 1
            wait = load(out, at)
        previous = wait
    store(last, batch.lane, doubles(previous))


@helper
def _finish(
    batch: Batch, key: int, path: Longs, at: int, lane: int, early: int, atom: int, out: Floats
) -> None:
    """Go on in one lane until a candidate is accepted. Its last wait lies past the tile's end."""
    wait, last, use = load_one(out, at + lane), load_one(out, batch.size + lane), OUT_OF_TURN
    while True:
        gap, test = exponential_and_word(
            key, load_one(path, batch.lane + lane), batch.done + at // WIDTH, use
        )
        wait, rejected = _try_candidate(wait, gap, test, last, early, atom)
        if not lane_bits(rejected):
            store(out, at + lane, wait)
            return
        use += 1
