"""Poisson events at a rate that moves: event n comes when the rate has added up to n unit waits.

So a higher rate brings every event forward, on every path.
"""

from typing import Any

from ruindist.core.arrays import Doubles, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.vector import (
    WIDTH,
    gather,
    ints,
    lane_bits,
    load,
    load_one,
    lowest_bit,
    maximum,
    minimum,
    only_lane,
    square_root,
    store,
    traced,
)
from ruindist.kernels.random.inverse import EXPONENTIAL_SCALE, exponential
from ruindist.kernels.random.streams import low_half, sfc64, tail
from ruindist.kernels.tallies.threshold_index import open_index, rank
from ruindist.kernels.tiles import Batch

PIECE = 5  # numbers a piece: the rate's integral and the time at its start, its end, rate and slope
STATE = 4  # numbers a state: its rate, mean wait, mean stay and premium
_RATE, _WAIT, _STAY, _PREMIUM = range(STATE)


@Kernel
def seasonal_waits(
    batch: Batch,
    masses: Doubles,
    packed_ends: Doubles,
    pieces: Doubles,
    last: Doubles,
    places: Ints,
    out: Doubles,
) -> None:
    """Invert the integral of a rate that is linear on each piece."""
    ends, before = open_index(packed_ends), load(last, batch.lane)
    for at in range(batch.size):
        places[at] = PIECE * rank(ends, masses[at])
    for at in range(0, batch.size, WIDTH):
        place = load(places, at)
        mass, rate = load(masses, at) - gather(pieces, place), gather(pieces, place + 3)
        final_rate = square_root(maximum(rate * rate + 2 * gather(pieces, place + 4) * mass, 0))
        time = gather(pieces, place + 1) + 2 * mass / (rate + final_rate)
        time = maximum(minimum(time, gather(pieces, place + 2)), before)
        store(out, at, time - before)
        before = time
    store(last, batch.lane, before)


@traced
def _next_word(a: Any, b: Any, c: Any, counts: Any, lane: Any) -> Any:
    count = load_one(counts, lane)
    word, *state = sfc64(load_one(a, lane), load_one(b, lane), load_one(c, lane), count)
    for row, value in zip((a, b, c, counts), (*state, count + 1), strict=True):
        store(row, lane, value)
    return word


@helper
def _searched(value: float, ends: Doubles, start: int, count: int) -> int:
    """The place of the first of `count` rising ends that the value is not above."""
    while count > 1:
        half = count >> 1
        start += half * (value > ends[start + half - 1])
        count -= half
    return start


@helper
def _draw_ahead(
    a: Longs, b: Longs, c: Longs, counts: Longs, lane: int, stays: Doubles, jumps: Doubles
) -> None:
    """A jump ahead, so that no branch waits for the logarithm."""
    word = _next_word(a, b, c, counts, lane)
    stays[lane] = only_lane(exponential(tail(low_half(word), word)))
    jumps[lane] = (only_lane(_next_word(a, b, c, counts, lane) >> 11) + 0.5) * 2.0**-53


@Kernel
def modulated_waits(
    batch: Batch,
    exponentials: Doubles,
    count: int,
    table: Doubles,
    jumps: Doubles,
    a: Longs,
    b: Longs,
    c: Longs,
    state: Longs,
    counts: Longs,
    stay: Doubles,
    next_stay: Doubles,
    next_jump: Doubles,
    mean: Doubles,
    premium: Doubles,
    waits: Doubles,
    incomes: Doubles,
    states: Ints,
) -> None:
    """A Markov chain in continuous time sets the rate, and the premium that is earned meanwhile.

    The chain has a generator of its own, so its course does not depend on the rates. `stay` is
    the time left in the state, and is negative until the first is drawn.
    """
    lane = batch.lane
    for at in range(0, batch.size, WIDTH):
        wait = load(exponentials, at) * EXPONENTIAL_SCALE * load(mean, lane)
        left = load(stay, lane)
        moving = lane_bits(wait > left)
        store(waits, batch.size, left)
        store(stay, lane, left - wait)
        store(waits, at, wait)
        store(incomes, at, wait * load(premium, lane))
        while moving:
            own = lowest_bit(moving)
            moving &= moving - 1
            mass, span = exponentials[at + own] * EXPONENTIAL_SCALE, waits[batch.size + own]
            now, waited, earned = state[lane + own], 0.0, 0.0
            if span < 0:
                _draw_ahead(a, b, c, counts, lane + own, next_stay, next_jump)
            while True:
                if span >= 0:
                    waited, earned = waited + span, earned + span * table[STATE * now + _PREMIUM]
                    mass = max(mass - span * table[STATE * now + _RATE], 1e-20)
                    now = _searched(next_jump[lane + own], jumps, now * count, count) - now * count
                span = next_stay[lane + own] * table[STATE * now + _STAY]
                rest = mass * table[STATE * now + _WAIT]
                _draw_ahead(a, b, c, counts, lane + own, next_stay, next_jump)
                if rest <= span:
                    break
            state[lane + own], stay[lane + own] = now, span - rest
            mean[lane + own], premium[lane + own] = (
                table[STATE * now + _WAIT],
                table[STATE * now + _PREMIUM],
            )
            waits[at + own], incomes[at + own] = waited + rest, earned + rest * premium[lane + own]
        store(states, at, ints(load(state, lane)))
