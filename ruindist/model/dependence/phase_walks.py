"""Draw claims that are the rewards of a Markov chain, with the kernel of `kernels.random.phases`."""

from collections.abc import Sequence

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.random import choices, inverse, phases
from ruindist.model.dependence.base import Chain, Lines, claim_stream
from ruindist.model.draws import (
    Amounts,
    draw_outcomes,
    exponentials,
    first_states,
    one_outcome,
)

_MOST_JUMPS = 64
_RARE = 0.005  # the share of claims that may need jumps beyond those with a stream each
_COMMON = 0.1  # the share of claims at which most steps have a lane that needs a jump


def draw_chain(
    program: Program, lines: Lines, by_number: Sequence[Chain], is_sequence: bool
) -> list[Amounts]:
    first, stream = by_number[0], claim_stream(*lines.values())
    count = len(first.initial)
    flows = np.array(
        [np.hstack([c.rates - np.diag(c.rates.diagonal()), c.exits]) for c in by_number]
    )
    totals = flows.sum(axis=2, keepdims=True)
    width = int((flows > 0).any(axis=0).sum(axis=1).max())
    targets = np.argsort(~(flows > 0).any(axis=0), axis=1, kind="stable")[:, :width]
    targets = np.broadcast_to(targets, (len(flows), count, width))
    wholes, _ = choices.cuts(np.take_along_axis(flows, targets, axis=2))
    earnings = np.array([c.rewards for c in by_number]) / totals * inverse.EXPONENTIAL_SCALE
    coded = np.where(targets < count, targets, targets - count + phases.EXIT)
    by_target = (program.constant(x.mT if width == 2 else x, np.int32) for x in (wholes, coded))
    jumps = len(flows), count, width, *by_target
    tables = *jumps, len(lines), program.constant(np.moveaxis(earnings, 2, 0))
    moves, exits = np.hsplit((flows / totals)[0], [count])
    source = program.key(f"{stream} walk"), program.path
    steps = range(_jumps_needed(first.initial, moves, _RARE))
    tails = [program.tails(f"{stream} stay {k}") for k in steps]
    words = [program.words(f"{stream} jump {k}") for k in steps]
    # Later claims of a sequence may take more jumps than the first. Those that most steps of a tile
    # need are quicker to draw in advance, and are then shared between cells.
    later = _later_start(first.initial, moves, exits) if is_sequence else first.initial
    for layer in range(len(steps), _jumps_needed(later, moves, _COMMON)):
        tail, word = program.each_tile(
            phases.draw_jump, *source, layer, New(np.float32), New(np.int32)
        )
        tails, words = [*tails, tail], [*words, word]
    stays = [exponentials(program, tail).tile for tail in tails]
    draws = *source, len(stays), program.addresses(stays), program.addresses(words)

    arrays = (id(x) for x in tables if isinstance(x, np.ndarray))
    owner = stream, is_sequence, first.initial.tobytes(), *arrays
    claims = program.shared(("claims", owner), lambda: [program.allocate(New()) for _ in lines])
    if is_sequence:
        starts = one_outcome(program)
        phase = first_states(program, "first phase", first.initial, owner)
    else:
        starts = draw_outcomes(program, f"{stream} start", first.initial.tolist())
        phase = program.shared(("phase", owner), lambda: program.allocate(NewRow(0, np.int64)))
    outputs = program.addresses(claims)
    program.each_tile(phases.walk_phases, *draws, *tables, is_sequence, starts.tile, phase, outputs)
    return [Amounts(tile) for tile in claims]


def _jumps_needed(initial: Doubles, moves: Doubles, share: float) -> int:
    """The number of jumps that is enough for all but this share of claims."""
    count, law = 1, initial @ moves
    while law.sum() > share and count < _MOST_JUMPS:
        count, law = count + 1, law @ moves
    return count


def _later_start(initial: Doubles, moves: Doubles, exits: Doubles) -> Doubles:
    """The law of the phase in which a typical later claim of a sequence starts."""
    # Pausing at half the jumps keeps a periodic chain from cycling.
    lazy = (np.eye(len(moves)) + moves + exits) / 2
    starts = initial @ np.linalg.matrix_power(lazy, 2 * _MOST_JUMPS) @ exits
    return starts / starts.sum() if starts.any() else initial
