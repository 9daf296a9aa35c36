"""Ruin with no horizon in one basis, and a bound on its error.

The equations are solved within the basis. The error is what the walk collects of the residual before
ruin; as the residual is at most a multiple of a weight that the walk wears down, that is bounded.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles
from ruindist.formulas.lattice import sylvester
from ruindist.formulas.lattice.modes import Axis, Move, Sector
from ruindist.formulas.lattice.payoffs import Payoff
from ruindist.formulas.lattice.tensors import Starts, Term, along, applied, on_one_axis
from ruindist.formulas.lattice.walk import Walk
from ruindist.numerics.special_functions import special

Block = tuple[Sector, ...]  # one for each line
_ROUNDING = 8 * EPSILON  # of the residual, as a share of the sizes that it is summed from


@dataclass(frozen=True)
class Estimate:
    """By point. A larger basis lowers `spill`, but not `floor`."""

    value: Doubles
    spill: Doubles
    floor: Doubles


class Projection:
    def __init__(self, walk: Walk, payoff: Payoff, axes: Sequence[Axis]) -> None:
        self._walk, self._payoff, self._axes = walk, payoff, axes
        downs = [[x.down(y) if y.size > 1 else None for y in x.line.orders] for x in axes]
        by_line = [[own[law] for law in x.line.laws] for own, x in zip(downs, axes, strict=True)]
        ups = [on_one_axis(axis.up(), index, len(axes)) for index, axis in enumerate(axes)]
        rates = np.append(walk.rates, [line.climb for line in walk.lines])
        self._rates = rates / (walk.pace + payoff.discount)  # the chance of each move
        self._moves: list[tuple[float, Sequence[Move | None]]] = list(
            zip(self._rates, [*zip(*by_line, strict=True), *ups], strict=True)
        )
        self._whole = self._terms([np.arange(axis.size) for axis in axes])
        self._is_open = payoff.is_open([axis.is_ruined for axis in axes])

    def estimate(self, means: Doubles) -> Estimate:
        """`means` has the mean starting levels as [point, line]."""
        table, starts = self._solution(), Starts.of(means)
        weights = [axis.weights(x) for axis, x in zip(self._axes, starts.distinct, strict=True)]
        residual = (applied(self._whole, table) - table) * self._is_open
        sizes = [(rate, [x if x is None else abs(x) for x in own]) for rate, own in self._whole]
        rounding = _ROUNDING * (applied(sizes, abs(table)) + abs(table)) * self._is_open
        spills = list(self._spills(table))
        spill, floor = np.zeros((2, len(means)))
        for block in self._blocks():
            exposure, place = self._exposure(block, means), np.ix_(*(x.states for x in block))
            spill += exposure * sum(_length(*found, block) for found in spills)
            floor += exposure * (np.linalg.norm(residual[place]) + np.linalg.norm(rounding[place]))
        drift = 8 * EPSILON * (16 + means.sum(axis=1))  # of the weights, through their squarings
        floor += drift * starts.read([abs(x) for x in weights], abs(table))
        return Estimate(starts.read(weights, table), spill, floor)

    def _blocks(self) -> Iterator[Block]:
        """Those with something to find. Far from every border a function of the rest is 0."""
        for block in itertools.product(*(axis.sectors() for axis in self._axes)):
            place = np.ix_(*(sector.states for sector in block))
            if not all(sector.is_straight for sector in block) and self._is_open[place].any():
                yield block

    def _terms(self, states: Sequence[np.ndarray]) -> list[Term]:
        return [
            (rate, [m and m.matrix[np.ix_(x, x)] for m, x in zip(moves, states, strict=True)])
            for rate, moves in self._moves
        ]

    def _solution(self) -> Doubles:
        functions = (x.functions(self._payoff.sees_above(j)) for j, x in enumerate(self._axes))
        table = self._payoff.on(*zip(*functions, strict=True))
        for block in self._blocks():
            states = [sector.states for sector in block]
            place, terms = np.ix_(*states), self._terms(states)
            if (source := applied(self._whole, table)[place]).any():
                guide = self._generators(block, terms), self._decay(block)
                table[place] += sylvester.solved(terms, *guide, self._is_open[place], source)
        return table

    def _gains(self, block: Block) -> Doubles:
        """What each move multiplies the weight by, as [line, move]."""
        gains = np.ones((len(block), len(self._moves)))
        for index, (line, sector) in enumerate(zip(self._walk.lines, block, strict=True)):
            gains[index, : len(line.laws)] = line.moments(sector.tilt, 0)
            gains[index, len(line.laws) + index] = math.exp(-sector.tilt)
        return gains

    def _decay(self, block: Block) -> float:
        return float(1 - self._rates @ self._gains(block).prod(axis=0))

    def _generators(self, block: Block, terms: Sequence[Term]) -> list[Doubles]:
        """Of each line alone, in the tilted walk."""
        gains = self._gains(block)
        generators = [np.zeros((sector.states.size,) * 2) for sector in block]
        for rate, own, (_, matrices) in zip(
            self._rates * gains.prod(0), gains.T, terms, strict=True
        ):
            for generator, gain, matrix in zip(generators, own, matrices, strict=True):
                if matrix is not None:
                    generator += rate * (matrix / gain - np.eye(len(matrix)))
        return generators

    def _spills(self, table: Doubles) -> Iterator[tuple[Doubles, list[np.ndarray]]]:
        """For each move, what it takes outside the basis, and the state that each row is like."""
        for rate, moves in self._moves:
            spill = rate * along([move and move.matrix for move in moves], table)
            spill[tuple(slice(size) for size in table.shape)] = 0
            like = [m.like if m else np.arange(n) for m, n in zip(moves, table.shape, strict=True)]
            yield spill * self._is_open[np.ix_(*like)], like

    def _exposure(self, block: Block, means: Doubles) -> Doubles:
        """At least what the walk collects of a residual of length 1 in this block."""
        decay, gains, shocks = self._decay(block), self._gains(block), len(self._walk.rates)
        rates = self._rates * gains.prod(axis=0)
        if not any(sector.is_slope for sector in block):
            pairs = zip(rates[shocks:], block, strict=True)
            climbs = [climb for climb, sector in pairs if not sector.is_straight]
            return self._weight(block, means) * _length_of_visits(climbs, decay)
        exposure = np.exp(means @ np.expm1([-sector.tilt for sector in block])) / decay
        for index in np.flatnonzero([sector.is_slope for sector in block]):
            line, climb = self._walk.lines[index], rates[shocks + index]
            drift = abs(climb - rates[:shocks] @ line.moments(0, 1))
            variance = climb + rates[:shocks] @ line.moments(0, 2)
            exposure *= means[:, index] + drift / decay + math.sqrt(variance / decay)
        return exposure

    def _weight(self, block: Block, means: Doubles) -> Doubles:
        """Its mean at the start. For `and`, the lines without a tilt here must first be ruined."""
        tilted = self._axes if self._payoff.kind == "and" else block
        return np.exp(means @ np.expm1([-x.tilt for x in tilted]))


def _length_of_visits(climbs: Sequence[float], decay: float) -> float:
    """At least the Euclidean length of the mean visits to each state. By Parseval, as the climbs
    alone spread them out; the integral is over log time, and is given a margin."""
    step = 0.25
    times = np.exp(np.arange(-12, math.log(60 / decay), step))
    spread = np.prod([special().i0e(climb * times) for climb in climbs], axis=0)
    return 1.01 * math.sqrt(step * (times**2 * np.exp(-decay * times)) @ spread)


def _length(spill: Doubles, like: Sequence[np.ndarray], block: Block) -> float:
    rows = (np.isin(states, sector.states) for states, sector in zip(like, block, strict=True))
    return float(np.linalg.norm(spill[np.ix_(*rows)]))
