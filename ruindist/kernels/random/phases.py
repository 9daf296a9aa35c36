"""Claims that a Markov chain earns, phase by phase, until it exits."""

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
    earnings: Doubles,
    is_sequence: int,
    starts: Ints,
    phase: Longs,
    claims: Longs,
) -> None:
    """Jump k of event n has its own random numbers: from tile k of `stays` and `words`, or
    from Philox beyond the last of `layers`.

    Each phase has `width` targets, chosen by where a word falls among their `wholes`. A target from
    `phases` on is an exit, and what is left over names the phase that a sequence goes on from.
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
                stay, word = exponential_and_word(
                    key, number, batch.done + at // WIDTH, OUT_OF_TURN + layer
                )
            row, spent = current + first_row, doubles(where(walking, stay, 0))
            for line in range(lines):
                tile, earning = (
                    doubles_at(claims[line]),
                    gather(earnings, row + line * versions * phases),
                )
                store(tile, at, fma(spent, earning, load(tile, at)))
            target = gather(targets, searched_place(word, wholes, row * width, width))
            current = where(walking, where(target < phases, target, target - phases), current)
            walking &= target < phases
            layer += 1
    store(phase, batch.lane, longs(current))
