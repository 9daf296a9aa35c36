"""Dependent waits (BVE): each, given the one before, is T2 given T1 of Marshall and Olkin (1967).

T1 and T2 are the first times of shocks of the rates rate1 and rate2, or of a common one of rate12.
Given T1 = t, the hazard rate of T2 is rate2 before t, and rate2 + rate12 after it. If T2 reaches t,
it equals t with the probability `atom` = rate12 / (rate1 + rate12).

Time is scaled so that a wait at the larger rate is one `inverse.exponential`. The hazard is then
`early` = rate2 / (rate2 + rate12) before t, and 1 after it. The first wait of a path is
`first_mean` times such an exponential.

Both kernels are exact. One inverts the cumulative hazard. The other uses the thinning of Lewis and
Shedler (1979), as Zhou (2006) proposes; docs/methods.md lists our corrections to that text.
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
    """Invert the cumulative hazard, which jumps by `jump` = -log(1 - atom) at the last wait."""
    wait, early_mean = load(last, batch.lane), 1 / early
    for at in range(0, batch.size, WIDTH):
        hazard = load(exponentials, at)
        if batch.done + at == 0:
            wait = hazard * first_mean
        else:
            excess = hazard - wait * early
            wait = where(excess < 0, hazard * early_mean, wait + maximum(excess - jump, 0))
        store(out, at, wait)
    store(last, batch.lane, wait)


@traced
def _try_candidate(
    wait: Vector, gap: Vector, test: Vector, last: Vector, early: Any, atom: Any
) -> tuple[Vector, Vector]:
    """Return the next candidate for the wait, and whether it is rejected.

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
    """Draw candidates at the larger rate, and accept each with the hazard as its probability.

    `early` and `atom` are given as the 32-bit integer that a test must be below. Candidate k of
    event n has its own random numbers, so cells stay coupled however many they reject. The first
    two candidates come from tiles, and the few later ones directly from Philox.
    """
    previous, start = floats(load(last, batch.lane)), 0
    if batch.done == 0:
        previous, start = load(gaps, 0) * first_mean, WIDTH
        store(out, 0, previous)
    for at in range(start, batch.size, WIDTH):
        gap, test = load(gaps, at), load(tests, at)
        first, again = _try_candidate(floats(0), gap, test, previous, early, atom)
        gap, test = load(second_gaps, at), load(second_tests, at)
        second, still = _try_candidate(first, gap, test, previous, early, atom)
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
    """Draw candidates in one lane until one is accepted. Its last wait is stored after the tile."""
    wait, last, use = load_one(out, at + lane), load_one(out, batch.size + lane), OUT_OF_TURN
    while True:
        number = load_one(path, batch.lane + lane)
        gap, test = exponential_and_word(key, number, batch.done + at // WIDTH, use)
        wait, rejected = _try_candidate(wait, gap, test, last, early, atom)
        if not lane_bits(rejected):
            store(out, at + lane, wait)
            return
        use += 1
