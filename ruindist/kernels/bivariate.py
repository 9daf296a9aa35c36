"""Waits of which each, given the one before, is Marshall and Olkin's T2 given T1.

Time is in units of 1 / (rate2 + rate12). The hazard is then `early` (below 1) until the last wait
is reached, and 1 from there on; a wait that gets that far ends exactly there with chance `atom`.
The first wait is exponential with mean `first_mean`.
"""

from typing import Any

from ruindist.kernels.inverse import standard_exponential
from ruindist.kernels.native import Kernel
from ruindist.kernels.streams import OUT_OF_TURN, philox, tail, unit
from ruindist.kernels.tiles import Batch, Doubles, Floats, Longs
from ruindist.kernels.vector import (
    WIDTH,
    Vector,
    doubles,
    lane_bits,
    load,
    maximum,
    store,
    traced,
    where,
)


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
    wait: Vector, open_: Vector, gap: Vector, test: Vector, last: Vector, early: Any, atom: Any
) -> tuple[Vector, Vector]:
    """Move the lanes that are still open to their next candidate, and close those that accept.

    A candidate past the last wait is always accepted, so its test is free to decide on the atom.
    """
    candidate = wait + gap
    past = candidate >= last
    moved = where(past & (test < atom), last, candidate)
    return where(open_, moved, wait), open_ & ~past & (test >= early)


@traced
def _uniform(tails: Vector) -> Vector:
    signed = doubles(tails)
    return where(signed < 0, -signed, 1 - signed)


@Kernel
def thinned_waits(
    batch: Batch,
    key: int,
    path: Longs,
    gaps: Floats,
    tests: Floats,
    second_gaps: Floats,
    second_tests: Floats,
    first_mean: float,
    early: float,
    atom: float,
    last: Doubles,
    out: Doubles,
) -> None:
    """Lewis and Shedler's thinning of unit-rate candidates, accepted with chance hazard / 1.

    Candidate k of event n has its own random numbers, so cells stay in step however many they
    reject. The first two come from tiles; the few later ones straight from Philox.
    """
    previous, number = load(last, batch.lane), load(path, batch.lane)
    for at in range(0, batch.size, WIDTH):
        gap = doubles(load(gaps, at))
        if batch.done + at == 0:
            wait = gap * first_mean
        else:
            test = _uniform(load(tests, at))
            wait, open_ = _try_candidate(doubles(0), gap > 0, gap, test, previous, early, atom)
            gap, test = doubles(load(second_gaps, at)), _uniform(load(second_tests, at))
            wait, open_ = _try_candidate(wait, open_, gap, test, previous, early, atom)
            use = OUT_OF_TURN
            while lane_bits(open_):
                first, second = philox(key, number, batch.done + at // WIDTH, use)
                gap, test = doubles(standard_exponential(tail(first))), unit(second)
                wait, open_ = _try_candidate(wait, open_, gap, test, previous, early, atom)
                use += 1
        store(out, at, wait)
        previous = wait
    store(last, batch.lane, previous)
