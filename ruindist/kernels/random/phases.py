"""Multivariate phase-type claims, as the rewards that a Markov chain earns until it exits.

The chain stays in phase i for an exponential time, during which line j earns at a rate R[i, j]. The
claim of line j is the sum over the chain's stays of R[i, j] times their length. This is the class
of Kulkarni (1989), which contains that of Assaf et al. (1984). In a sequence of claims, as in
Peralta and Simon (2023), the exit also gives the phase in which the next claim starts.

The chain is simulated jump by jump. Each jump's probabilities are right to within 2^-32.
"""

from ruindist.core.arrays import Doubles, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.compiler.vector import (
    WIDTH,
    doubles,
    doubles_at,
    floats_at,
    fma,
    gather,
    ints,
    ints_at,
    lane_bits,
    load,
    longs,
    store,
    where,
)
from ruindist.kernels.random.choices import searched_place, version
from ruindist.kernels.random.inverse import exponential_and_word
from ruindist.kernels.random.streams import OUT_OF_TURN
from ruindist.kernels.tiles import Batch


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
    `wholes`. A target of `phases` + i is an exit, after which a sequence goes on from phase i.
    """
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
            row, spent = current + first_row, doubles(where(walking, stay, 0))
            for line in range(lines):
                tile = doubles_at(claims[line])
                reward = gather(rewards, row + line * versions * phases)
                store(tile, at, fma(spent, reward, load(tile, at)))
            target = gather(targets, searched_place(word, wholes, row * width, width))
            current = where(walking, where(target < phases, target, target - phases), current)
            walking &= target < phases
            layer += 1
    store(phase, batch.lane, longs(current))
