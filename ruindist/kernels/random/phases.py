"""Multivariate phase-type claims, as the rewards that a Markov chain earns until it exits.

The chain stays in phase i for an exponential time, during which line j earns at a rate R[i, j]. The
claim of line j is the sum over the chain's stays of R[i, j] times their length. This is the class
of Kulkarni (1989), which contains that of Assaf et al. (1984). In a sequence of claims, as in
Peralta and Simon (2023), the exit also gives the phase in which the next claim starts.

The chain is simulated jump by jump. Each jump's probabilities are right to within 2^-32.
"""

from typing import Any

from ruindist.core.arrays import Doubles, Floats, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel, helper
from ruindist.kernels.compiler.tables import FEW, entries
from ruindist.kernels.compiler.vector import (
    WIDTH,
    Vector,
    doubles,
    doubles_at,
    floats_at,
    fma,
    ints,
    ints_at,
    join,
    lane_bits,
    load,
    longs,
    store,
    traced,
    where,
)
from ruindist.kernels.random.choices import searched_place, version
from ruindist.kernels.random.inverse import exponential_and_word
from ruindist.kernels.random.streams import OUT_OF_TURN, low_half, philox, tail
from ruindist.kernels.tiles import Batch

EXIT = 1 << 30


@traced
def _two_events(key: Any, number: Vector, event: Any, use: Any) -> tuple[Vector, Vector]:
    """Return the tails and words of two consecutive events, whose rounds of Philox can overlap."""
    first, second = philox(key, join(number, number), join(longs(event), longs(event + 1)), use)
    return tail(first, first), low_half(second)


@Kernel
def draw_jump(batch: Batch, key: int, path: Longs, layer: int, tails: Floats, words: Ints) -> None:
    """Write the numbers that `walk_phases` would take from Philox for this jump of each event."""
    number, done = load(path, batch.lane), batch.done
    for at in range(0, batch.size, 2 * WIDTH):
        drawn, word = _two_events(key, number, done + at // WIDTH, OUT_OF_TURN + layer)
        store(tails, at, drawn)
        store(words, at, word)


@helper
def _target(
    word: Vector, wholes: Ints, targets: Ints, start: int, phases: int, width: int, current: Vector
) -> Vector:
    """Return the target that each lane's word chooses."""
    if (
        width == 2
    ):  # The next jump waits for this one, so the look-ups must not wait for each other.
        is_second = word > entries(wholes, start, phases, current)
        second = entries(targets, start + phases, phases, current)
        return where(is_second, second, entries(targets, start, phases, current))
    place = searched_place(word, wholes, start, phases * width, current * width, width)
    return entries(targets, start, phases * width, place)


@helper
def _walk(batch: Batch, phases: int, width: int, draws: Any, tables: Any, claims: Longs) -> None:
    key, path, layers, stays, words, is_sequence, starts, phase = draws
    versions, wholes, targets, lines, rewards = tables
    number, current = load(path, batch.lane), ints(load(phase, batch.lane))
    for at in range(0, batch.size, WIDTH):
        first_row = version(batch, at, versions) * phases
        if not is_sequence:
            current = load(starts, at)
        for line in range(lines):
            store(doubles_at(claims[line]), at, doubles(0))
        walking, layer = current >= 0, 0
        while lane_bits(walking):
            if layer < layers:
                stay, word = load(floats_at(stays[layer]), at), load(ints_at(words[layer]), at)
            else:
                event = batch.done + at // WIDTH
                stay, word = exponential_and_word(key, number, event, OUT_OF_TURN + layer)
            spent = doubles(where(walking, stay, 0))
            for line in range(lines):
                tile = doubles_at(claims[line])
                reward = entries(rewards, first_row + line * versions * phases, phases, current)
                store(tile, at, fma(spent, reward, load(tile, at)))
            target = _target(word, wholes, targets, first_row * width, phases, width, current)
            current = where(walking, target & (EXIT - 1), current)
            walking &= target < EXIT
            layer += 1
    store(phase, batch.lane, longs(current))


@Kernel
def walk_phases(
    batch: Batch,
    key: int,
    path: Longs,
    layers: int,
    stays: Longs,
    words: Longs,
    versions: int,
    phases: int,
    width: int,
    wholes: Ints,
    targets: Ints,
    lines: int,
    rewards: Doubles,
    is_sequence: int,
    starts: Ints,
    phase: Longs,
    claims: Longs,
) -> None:
    """Write each line's claims to the tile whose address is in `claims`.

    Jump k of event n has its own random numbers. They come from tile k of `stays` and `words` if k
    is below `layers`, and otherwise from Philox. `rewards` is [line, version, phase], per unit of
    the exponential that is drawn for a stay.

    Each phase has `width` targets, one of which is chosen by where a word falls among their
    `wholes`. A target of EXIT + i is an exit, after which a sequence goes on from phase i. Both
    tables are [version, phase, target], or [version, target, phase] if the width is 2.
    """
    draws = key, path, layers, stays, words, is_sequence, starts, phase
    tables = versions, wholes, targets, lines, rewards
    if width == 2 and 0 < phases <= FEW:  # Known sizes leave no branch in the look-ups.
        _walk(batch, phases, 2, draws, tables, claims)
    else:
        _walk(batch, phases, width, draws, tables, claims)
