"""Draw claims that are the rewards of a Markov chain, with the kernel of `kernels.random.phases`."""

from collections.abc import Sequence

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.random import inverse, phases
from ruindist.model.dependence.base import Chain, Lines, claim_stream
from ruindist.model.draws import (
    Amounts,
    cuts,
    draw_outcomes,
    exponentials,
    first_states,
    one_outcome,
)

_MOST_JUMPS = 64
_RARE = 0.005  # the share of claims that may need jumps beyond the tiles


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
    wholes, _ = cuts(program, np.take_along_axis(flows, targets, axis=2))
    earnings = np.array([c.rewards for c in by_number]) / totals * inverse.EXPONENTIAL_SCALE
    jumps = len(flows), count, width, wholes, program.constant(targets, np.int32)
    tables = *jumps, len(lines), program.constant(np.moveaxis(earnings, 2, 0))
    steps = range(_usual_jumps(first.initial, (flows / totals)[0, :, :count]))
    stays = [exponentials(program, program.tails(f"{stream} stay {k}")).tile for k in steps]
    words = [program.words(f"{stream} jump {k}") for k in steps]
    source = program.key(f"{stream} walk"), program.path
    draws = *source, len(steps), program.addresses(stays), program.addresses(words)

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


def _usual_jumps(initial: Doubles, moves: Doubles) -> int:
    """How many jumps of each claim get their random numbers from tiles, which are quicker."""
    count, law = 1, initial @ moves
    while law.sum() > _RARE and count < _MOST_JUMPS:
        count, law = count + 1, law @ moves
    return count
