"""Poisson arrivals at a varying rate, as a time change of a process of rate 1.

With Lambda(t) the integral of the rate up to t, and E_1, E_2, ... unit exponentials, event n comes
at the time T_n for which

    Lambda(T_n) = E_1 + ... + E_n,

as in Devroye (1986), chapter VI. So a higher rate brings every event forward, on every path. The
rate is either a piecewise linear function of time, or is set by a Markov chain. The inversion is
exact in both cases.
"""

from typing import Any

from ruindist.core.arrays import Doubles, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.tables import entries
from ruindist.kernels.compiler.vector import (
    WIDTH,
    Vector,
    doubles,
    doubles_at,
    gather,
    ints,
    lane_bits,
    load,
    load_one,
    longs,
    longs_at,
    maximum,
    minimum,
    only_lane,
    square_root,
    store,
    traced,
    where,
)
from ruindist.kernels.random.choices import searched_place
from ruindist.kernels.random.inverse import EXPONENTIAL_SCALE, exponential
from ruindist.kernels.random.streams import sfc64, tail
from ruindist.kernels.tallies.threshold_index import open_index, rank
from ruindist.kernels.tiles import Batch

# The numbers for each piece: Lambda and t at its start, t at its end, and its first rate and slope.
PIECE = 5
# The rows of a chain's table, which has each state's rate, mean wait, mean stay and premium.
_RATE, _WAIT, _STAY, _PREMIUM = range(4)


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
    """Write the waits T_n - T_(n-1) for a piecewise linear rate, given Lambda(T_n) as `masses`.

    On a piece that starts with the rate r and has the slope s, the integral grows by m in the time
    2 m / (r + sqrt(r^2 + 2 s m)).
    """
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
def _stay_and_jump(a: Vector, b: Vector, c: Vector, count: Vector) -> tuple[Vector, ...]:
    """Return an `exponential` for a stay, a uniform for the jump into it, and SFC64's next state."""
    first, a, b, c = sfc64(a, b, c, count)
    second, a, b, c = sfc64(a, b, c, count + 1)
    stay = doubles(exponential(tail(first, first)))
    return stay, (doubles(second >> 11) + 0.5) * 2.0**-53, a, b, c, count + 2


@traced
def _draw_one(a: Any, b: Any, c: Any, counts: Any, lane: Any) -> tuple[Any, Any]:
    rows = a, b, c, counts
    stay, jump, *state = _stay_and_jump(*(load_one(row, lane) for row in rows))
    _store_rows(lane, *rows, *state)
    return only_lane(stay), only_lane(jump)


@traced
def _load_rows(lane: Any, *rows: Any) -> tuple[Vector, ...]:
    return tuple(load(row, lane) for row in rows)


@traced
def _store_rows(lane: Any, *rows_then_values: Any) -> None:
    half = len(rows_then_values) // 2
    for row, value in zip(rows_then_values[:half], rows_then_values[half:], strict=True):
        store(row, lane, value)


@traced
def _advanced(moving: Vector, *draws: Vector) -> tuple[Vector, ...]:
    """Replace the moving lanes' values of `_stay_and_jump` with the next."""
    pairs = zip(_stay_and_jump(*draws[2:]), draws, strict=True)
    return tuple(where(moving, new, old) for new, old in pairs)


@helper
def _searched(value: float, ends: Doubles, start: int, count: int) -> int:
    """Return the index of the first of `count` sorted ends that is not below the value."""
    while count > 1:
        half = count >> 1
        start += half * (value > ends[start + half - 1])
        count -= half
    return start


@helper
def jump_chain(count: int, chain: Longs, state: Longs, lane: int) -> float:
    """Take one path's chain to its next state, as `modulated_waits` does, and return its stay there.

    `chain` has the addresses of that kernel's `table` and `jumps`, and of rows like its `a`, `b`, `c`
    and `counts`. The first call leaves the chain in its initial state.
    """
    table, jumps, counts = doubles_at(chain[0]), doubles_at(chain[1]), longs_at(chain[5])
    has_started, row = counts[lane] > 0, state[lane] * (count - 1)
    stay, jump = _draw_one(longs_at(chain[2]), longs_at(chain[3]), longs_at(chain[4]), counts, lane)
    if has_started:
        state[lane] = _searched(jump, jumps, row, count) - row
    return stay * table[_STAY * count + state[lane]]


@helper
def _follow_chain(
    batch: Batch, exponentials: Doubles, count: int, table: Doubles, jumps: Doubles, arrays: Any
) -> None:
    a, b, c, state, counts, stay, next_stay, next_jump, waits, incomes, states = arrays
    lane, now, left = batch.lane, ints(load(state, batch.lane)), load(stay, batch.lane)
    ahead, jump, x, y, z, n = _load_rows(lane, next_stay, next_jump, a, b, c, counts)
    if batch.done == 0:
        ahead, jump, x, y, z, n = _stay_and_jump(x, y, z, n)
        left = ahead * entries(table, _STAY * count, count, now)
        ahead, jump, x, y, z, n = _stay_and_jump(x, y, z, n)
    mean = entries(table, _WAIT * count, count, now)
    premium = entries(table, _PREMIUM * count, count, now)
    for at in range(0, batch.size, WIDTH):
        mass, waited, earned = load(exponentials, at) * EXPONENTIAL_SCALE, doubles(0), doubles(0)
        rest = mass * mean
        while lane_bits(rest > left):
            moving, drawn, level = rest > left, ahead, jump
            ahead, jump, x, y, z, n = _advanced(moving, ahead, jump, x, y, z, n)
            spent = where(moving, left, 0)
            waited, earned = waited + spent, earned + spent * premium
            used = left * entries(table, _RATE * count, count, now)
            mass = where(moving, maximum(mass - used, 1e-20), mass)
            if count == 2:  # There is no choice, and discarding the uniform saves computing it.
                entered, jump = now ^ 1, level
            else:
                row = now * (count - 1)
                entered = searched_place(level, jumps, 0, count * (count - 1), row, count) - row
            now = where(moving, entered, now)
            fresh = drawn * entries(table, _STAY * count, count, now)
            mean = entries(table, _WAIT * count, count, now)
            premium = entries(table, _PREMIUM * count, count, now)
            left, rest = where(moving, fresh, left), mass * mean
        left -= rest
        store(waits, at, waited + rest)
        store(incomes, at, earned + rest * premium)
        store(states, at, now)
    _store_rows(lane, state, stay, longs(now), left)
    _store_rows(lane, next_stay, next_jump, a, b, c, counts, ahead, jump, x, y, z, n)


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
    waits: Doubles,
    incomes: Doubles,
    states: Ints,
) -> None:
    """Write each event's wait, the premium earned during it, and the chain's state.

    The chain has its own random numbers, so its path does not depend on the claim rates. `stay` is
    the time left in the state. The lanes in which it ends before the event jump together, until
    there is no such lane. Each stay and jump is drawn in advance, so that no branch waits for a
    logarithm. `jumps` has each state's cumulative probabilities of the next, without the final 1.
    """
    arrays = a, b, c, state, counts, stay, next_stay, next_jump, waits, incomes, states
    if count == 2:  # A constant count leaves no loop or branch in the look-ups.
        _follow_chain(batch, exponentials, 2, table, jumps, arrays)
    elif count == 3:
        _follow_chain(batch, exponentials, 3, table, jumps, arrays)
    else:
        _follow_chain(batch, exponentials, count, table, jumps, arrays)
