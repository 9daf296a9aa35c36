"""Claims that a Markov chain earns, phase by phase, until it exits."""

from ruindist.kernels.choices import version
from ruindist.kernels.inverse import exponential_and_word
from ruindist.kernels.native import Kernel
from ruindist.kernels.streams import OUT_OF_TURN
from ruindist.kernels.tiles import Batch, Doubles, Ints, Longs
from ruindist.kernels.time_changes import searched
from ruindist.kernels.vector import (
    WIDTH,
    doubles,
    doubles_at,
    floats_at,
    ints_at,
    load,
    load_one,
    longs,
    lowest_bit,
    only_lane,
    store,
)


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
    ends: Doubles,
    targets: Ints,
    lines: int,
    earnings: Doubles,
    is_sequence: int,
    starts: Ints,
    phase: Longs,
    claims: Longs,
) -> None:
    """Jump k of event n has its own random numbers: from tile k of `stays` and `words`, which
    vector code has filled, or from Philox beyond the last of `layers`.

    Each phase has `width` targets, chosen by where a word falls among their `ends`. A target from
    `phases` on is an exit, and what is left over names the phase that a sequence goes on from.
    """
    lane = batch.lane
    for at in range(0, batch.size, WIDTH):
        first_row = version(batch, at, versions) * phases
        if not is_sequence:
            store(phase, lane, longs(load(starts, at)))
        for line in range(lines):
            store(doubles_at(claims[line]), at, doubles(0))
        walking, layer = (1 << WIDTH) - 1, 0
        while walking:
            left, tile = walking, min(layer, layers - 1)
            stay_tile, word_tile = floats_at(stays[tile]), ints_at(words[tile])
            while left:
                own = lowest_bit(left)
                left &= left - 1
                stay, word = stay_tile[at + own], word_tile[at + own]
                if layer >= layers:
                    event = batch.done + at // WIDTH
                    more = exponential_and_word(
                        key, load_one(path, lane + own), event, OUT_OF_TURN + layer
                    )
                    stay, word = only_lane(more[0]), only_lane(more[1])
                row = first_row + phase[lane + own]
                for line in range(lines):
                    doubles_at(claims[line])[at + own] += stay * earnings[row * lines + line]
                target = targets[searched(word + 0.5, ends, row * width, width)]
                has_left = int(target >= phases)
                phase[lane + own] = target - has_left * phases
                walking &= ~(has_left << own)
            layer += 1
