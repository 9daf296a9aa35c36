"""Ultimate ruin in one basis, by projection, with an a posteriori bound on the error.

Write equation (1) of the package as V = P V on the open states. We solve it projected onto the
tensor product of the lines' bases (a Galerkin method). The system is block triangular, with one
*block* for each choice of a sector from every line, and `sylvester` solves the blocks in turn.

The solution V' leaves a residual R = P V' - V'. The error V - V' is the expected discounted sum of
R along the walk until ruin. Let w(l) = exp(-h . l) for the block's tilts h. One move multiplies the
mean of w by 1 - `decay`, which is below 1. Changing measure by w, the Cauchy-Schwarz inequality
gives

    |error| <= sum over blocks of E w(L(0)) * |G| * |R / w|,

where |.| is the Euclidean norm over the lattice and G is the expected number of visits to each
state under the tilted walk, killed with probability `decay` a move. The bases are orthonormal, so
|R / w| is bounded by norms of coefficients: those of the moves' remainders, and those of what the
solver and rounding leave inside the basis. A block that is linear in a level has the cruder factor
1 / `decay` for |G|, times a bound on the mean size of that level. This bound is our own.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles
from ruindist.formulas.lattice.basis import LineBasis, Move, Sector
from ruindist.formulas.lattice.payoffs import Payoff
from ruindist.formulas.lattice.sylvester import solve_block
from ruindist.formulas.lattice.tensors import Starts, Term, along, applied, on_one_axis
from ruindist.formulas.lattice.walk import Walk
from ruindist.numerics.special_functions import special

Block = tuple[Sector, ...]  # one for each line
_ROUNDING = 8 * EPSILON  # of the residual, relative to the sum of its terms' magnitudes


@dataclass(frozen=True)
class Estimate:
    """Values by point, and two parts of their error. A larger basis lowers only `remainder`."""

    value: Doubles
    remainder: Doubles
    floor: Doubles


class Projection:
    def __init__(self, walk: Walk, payoff: Payoff, axes: Sequence[LineBasis]) -> None:
        self._walk, self._payoff, self._axes = walk, payoff, axes
        downs = [[x.down(y) if y.size > 1 else None for y in x.line.orders] for x in axes]
        by_line = [[own[law] for law in x.line.laws] for own, x in zip(downs, axes, strict=True)]
        ups = [on_one_axis(axis.up(), index, len(axes)) for index, axis in enumerate(axes)]
        rates = np.append(walk.rates, [line.up_rate for line in walk.lines])
        # The probability of each move.
        self._rates = rates / (walk.uniformisation_rate + payoff.discount)
        moves: list[Sequence[Move | None]] = [*zip(*by_line, strict=True), *ups]
        self._moves = list(zip(self._rates, moves, strict=True))
        self._operator = self._terms([np.arange(axis.size) for axis in axes])
        self._is_open = payoff.is_open(axes)

    def estimate(self, means: Doubles) -> Estimate:
        """Solve, and evaluate at the mean starting levels `means`, given as [point, line]."""
        table, starts = self._solution(), Starts.of(means)
        weights = [axis.weights(x) for axis, x in zip(self._axes, starts.distinct, strict=True)]
        residual = (applied(self._operator, table) - table) * self._is_open
        sizes = [(rate, [x if x is None else abs(x) for x in own]) for rate, own in self._operator]
        rounding = _ROUNDING * (applied(sizes, abs(table)) + abs(table)) * self._is_open
        remainders = list(self._remainders(table))
        remainder, floor = np.zeros((2, len(means)))
        for block in self._blocks():
            factor, place = self._sensitivity(block, means), np.ix_(*(x.states for x in block))
            remainder += factor * sum(_norm_in_block(*found, block) for found in remainders)
            floor += factor * (np.linalg.norm(residual[place]) + np.linalg.norm(rounding[place]))
        relative = 8 * EPSILON * (16 + means.sum(axis=1))  # the rounding error of the weights
        floor += relative * starts.read([abs(x) for x in weights], abs(table))
        return Estimate(starts.read(weights, table), remainder, floor)

    def _blocks(self) -> Iterator[Block]:
        """Yield the blocks that have unknowns. One that is affine in every line has none."""
        for block in itertools.product(*(axis.sectors() for axis in self._axes)):
            place = np.ix_(*(sector.states for sector in block))
            if not all(sector.is_affine for sector in block) and self._is_open[place].any():
                yield block

    def _terms(self, states: Sequence[np.ndarray]) -> list[Term]:
        """Return P restricted to these states of each line."""
        return [
            (rate, [m and m.matrix[np.ix_(x, x)] for m, x in zip(moves, states, strict=True)])
            for rate, moves in self._moves
        ]

    def _solution(self) -> Doubles:
        """Return the coefficients of V', with an axis for each line."""
        table = self._payoff.on(self._axes)
        for block in self._blocks():
            states = [sector.states for sector in block]
            place, terms = np.ix_(*states), self._terms(states)
            if (source := applied(self._operator, table)[place]).any():
                generators, is_open = self._generators(block, terms), self._is_open[place]
                table[place] += solve_block(terms, generators, self._decay(block), is_open, source)
        return table

    def _mgfs(self, block: Block) -> Doubles:
        """Return the factor by which each move multiplies the mean of w, as [line, move]."""
        mgfs = np.ones((len(block), len(self._moves)))
        for index, (line, sector) in enumerate(zip(self._walk.lines, block, strict=True)):
            mgfs[index, : len(line.laws)] = line.moments(sector.tilt, 0)
            mgfs[index, len(line.laws) + index] = math.exp(-sector.tilt)
        return mgfs

    def _decay(self, block: Block) -> float:
        return float(1 - self._rates @ self._mgfs(block).prod(axis=0))

    def _generators(self, block: Block, terms: Sequence[Term]) -> list[Doubles]:
        """Return the generator of each line by itself, under the tilted walk."""
        mgfs = self._mgfs(block)
        rates = self._rates * mgfs.prod(axis=0)
        generators = [np.zeros((sector.states.size,) * 2) for sector in block]
        for rate, own, (_, matrices) in zip(rates, mgfs.T, terms, strict=True):
            for generator, mgf, matrix in zip(generators, own, matrices, strict=True):
                if matrix is not None:
                    generator += rate * (matrix / mgf - np.eye(len(matrix)))
        return generators

    def _remainders(self, table: Doubles) -> Iterator[tuple[Doubles, list[np.ndarray]]]:
        """Yield each move's remainder of V', and the state that each of its rows is for."""
        for rate, moves in self._moves:
            remainder = rate * along([move and move.matrix for move in moves], table)
            remainder[tuple(slice(size) for size in table.shape)] = 0
            pairs = zip(moves, table.shape, strict=True)
            owners = [move.row_states if move else np.arange(size) for move, size in pairs]
            yield remainder * self._is_open[np.ix_(*owners)], owners

    def _sensitivity(self, block: Block, means: Doubles) -> Doubles:
        """Bound the error that a residual of norm 1 in this block causes, by point."""
        decay, mgfs, shocks = self._decay(block), self._mgfs(block), len(self._walk.rates)
        rates = self._rates * mgfs.prod(axis=0)
        if not any(sector.is_slope for sector in block):
            pairs = zip(rates[shocks:], block, strict=True)
            up_rates = [up_rate for up_rate, sector in pairs if not sector.is_affine]
            return self._start_weight(block, means) * _norm_of_visits(up_rates, decay)
        factor = np.exp(means @ np.expm1([-sector.tilt for sector in block])) / decay
        for index in np.flatnonzero([sector.is_slope for sector in block]):
            line, up_rate = self._walk.lines[index], rates[shocks + index]
            drift = abs(up_rate - rates[:shocks] @ line.moments(0, 1))
            variance = up_rate + rates[:shocks] @ line.moments(0, 2)
            factor *= means[:, index] + drift / decay + math.sqrt(variance / decay)
        return factor

    def _start_weight(self, block: Block, means: Doubles) -> Doubles:
        """Return E w(L(0)). For `and`, lines with no tilt here must be ruined first, so all count."""
        tilted = self._axes if self._payoff.kind == "and" else block
        return np.exp(means @ np.expm1([-x.tilt for x in tilted]))


def _norm_of_visits(up_rates: Sequence[float], decay: float) -> float:
    """Bound |G|, given each line's probability of a step up under the tilted walk.

    By Parseval's identity, and since claims only spread the walk further, |G|^2 is at most the
    integral of t exp(-decay t) prod_j i0e(climb_j t) over t > 0. The sum below is the trapezoidal
    rule in log t, with a margin of 1%.
    """
    step = 0.25
    times = np.exp(np.arange(-12, math.log(60 / decay), step))
    overlap = np.prod([special().i0e(up_rate * times) for up_rate in up_rates], axis=0)
    return 1.01 * math.sqrt(step * (times**2 * np.exp(-decay * times)) @ overlap)


def _norm_in_block(remainder: Doubles, owners: Sequence[np.ndarray], block: Block) -> float:
    """Return the norm of the part of a remainder that lies in this block."""
    rows = (np.isin(states, sector.states) for states, sector in zip(owners, block, strict=True))
    return float(np.linalg.norm(remainder[np.ix_(*rows)]))
