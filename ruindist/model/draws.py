"""Turn laws into calls of kernels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ruindist.kernels import choices, inverse
from ruindist.kernels.program import Program
from ruindist.kernels.tiles import TILE, Doubles, Floats, Ints, Longs, Reals
from ruindist.model.law import Law
from ruindist.model.laws import Constant, Exponential
from ruindist.model.tables import TABLE_SIZE, look_up, quantile_table


@dataclass(frozen=True)
class Amounts:
    """One amount an event: `tile * scale`. Cells that differ in scale alone share the tile."""

    tile: Reals
    scale: float = 1.0


@dataclass(frozen=True)
class Outcomes:
    """One of `count` outcomes an event: its shock, state or transition."""

    tile: Ints
    count: int


def one_outcome(program: Program) -> Outcomes:
    return Outcomes(program.constant(np.zeros(TILE), np.int32), 1)


def constant(program: Program, value: float) -> Amounts:
    return Amounts(program.constant(np.ones(TILE)), value)


def cuts(program: Program, weights: ArrayLike) -> tuple[Ints, Doubles]:
    wholes, fractions = choices.cuts(weights)
    return program.constant(wholes, np.int32), program.constant(fractions)


def words(program: Program, purpose: str) -> tuple[int, Longs, Ints]:
    """The first arguments of a kernel that chooses."""
    return program.key(purpose), program.path, program.words(purpose)


def draw_outcomes(program: Program, purpose: str, weights: Sequence[float]) -> Outcomes:
    if len(weights) == 1:
        return one_outcome(program)
    arguments = (*words(program, purpose), len(weights), *cuts(program, weights))
    return Outcomes(program.tile(choices.choose, *arguments, dtype=np.int32), len(weights))


def exponentials(program: Program, tails: Floats, dtype: DTypeLike = np.float32) -> Amounts:
    """Of mean 1. The numbers are the same in either precision."""
    return Amounts(
        program.tile(inverse.exponentials, tails, dtype=dtype), inverse.EXPONENTIAL_SCALE
    )


def widened(program: Program, amounts: Amounts) -> Amounts:
    if amounts.tile.dtype == np.float64:
        return amounts
    return Amounts(program.tile(inverse.widen, amounts.tile), amounts.scale)


def scaled(program: Program, amounts: Amounts, outcomes: Outcomes, factors: ArrayLike) -> Amounts:
    """The amounts, each times the factor of its event's outcome."""
    factors = np.asarray(factors, float)
    values = np.unique(factors)
    if values.size == 1:
        return Amounts(amounts.tile, amounts.scale * values[0])
    is_mask = values.size == 2 and values[0] == 0
    common = values[1] if is_mask else 1.0  # leaves a tile that more cells can share
    if is_mask and outcomes.count <= 32 and amounts.tile.dtype == np.float32:
        kept = sum(1 << (31 - int(outcome)) for outcome in np.flatnonzero(factors))
        tile = program.tile(choices.keep, outcomes.tile, kept, amounts.tile, dtype=np.float32)
        return Amounts(tile, amounts.scale * common)
    table = program.constant(factors / common)
    tile = program.tile(choices.scale_by, outcomes.tile, outcomes.count, table, amounts.tile)
    return Amounts(tile, amounts.scale * common)


def either(
    program: Program, outcomes: Outcomes, parts: Sequence[tuple[Amounts, ArrayLike]]
) -> Amounts:
    """The sum of several amounts, each with a factor for every outcome."""
    parts = [(amounts, factors) for amounts, factors in parts if amounts.scale and np.any(factors)]
    if len(parts) <= 1:
        return (
            scaled(program, parts[0][0], outcomes, parts[0][1]) if parts else constant(program, 0)
        )
    total = None
    for amounts, factors in parts:
        table = program.constant(np.multiply(factors, amounts.scale))
        tile = program.tile(choices.scale_by, outcomes.tile, outcomes.count, table, amounts.tile)
        total = tile if total is None else program.tile(choices.add, total, tile)
    assert total is not None
    return Amounts(total)


def draw(program: Program, purpose: str, law: Law) -> Amounts:
    return draw_by_outcome(program, purpose, one_outcome(program), [law])


def draw_by_outcome(
    program: Program, purpose: str, outcomes: Outcomes, laws: Sequence[Law]
) -> Amounts:
    """What is paid under each event's law, all by inversion of one uniform."""
    if all(isinstance(law, Constant) for law in laws):
        values = [law.paid.expectation() if law.is_layered else law.expectation() for law in laws]
        return scaled(program, constant(program, 1), outcomes, values)
    return invert(program, program.tails(purpose), outcomes, laws)


def invert(program: Program, tails: Floats, outcomes: Outcomes, laws: Sequence[Law]) -> Amounts:
    amounts = _gross(program, tails, outcomes, laws)
    deductibles, limits = [law.deductible for law in laws], [law.limit for law in laws]
    if any(deductibles) or min(limits) < math.inf:
        layers = (
            outcomes.tile,
            outcomes.count,
            program.constant(deductibles),
            program.constant(limits),
        )
        amounts = Amounts(program.tile(choices.layer_by, *layers, amounts.tile, amounts.scale))
    return scaled(program, amounts, outcomes, [law.share for law in laws])


def _gross(program: Program, tails: Floats, outcomes: Outcomes, laws: Sequence[Law]) -> Amounts:
    """A law gives the same numbers whatever laws the other outcomes have."""
    forms = {law: law.standardised() for law in set(laws)}
    standards, scales = zip(*(forms[law] for law in laws), strict=True)
    exponential = np.array([isinstance(law, Exponential) for law in standards])
    fixed = np.array([isinstance(law, Constant) for law in standards])
    parts = [(constant(program, 1), fixed * scales)]
    if exponential.any():
        parts.append((exponentials(program, tails), exponential * scales))
    if (tabulated := ~exponential & ~fixed).any():
        distinct = dict.fromkeys(
            law for law, used in zip(standards, tabulated, strict=True) if used
        )
        numbers, which = {law: number for number, law in enumerate(distinct)}, None
        if len(numbers) > 1:
            labels = program.constant(
                [numbers.get(law, 0) * TABLE_SIZE for law in standards], np.int32
            )
            which = program.tile(
                choices.relabel, outcomes.tile, outcomes.count, labels, dtype=np.int32
            )
        keys = program.tile(inverse.tail_keys, tails, dtype=np.int32)
        tile = look_up(program, [quantile_table(law) for law in numbers], keys, which)
        parts.append((Amounts(tile), tabulated * scales))
    return either(program, outcomes, parts)
