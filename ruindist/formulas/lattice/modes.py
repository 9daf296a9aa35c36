"""One line's whole axis in a few dozen functions, for ruin with no horizon.

On each half of the axis a function is a straight line plus exp(-tilt * level) times a sum of decaying
powers. The powers are made orthonormal (Takenaka and Malmquist's basis), in which a step of the walk
is a small explicit matrix. What a step carries outside the basis, its spill, is explicit too.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.payoffs import Payoff
from ruindist.formulas.lattice.walk import Line, tilted
from ruindist.numerics.matrix_exponential import stepped


@dataclass(frozen=True)
class Half:
    """The levels from 0 up, or those below 0. Its states: slope, constant, powers; each if it has it."""

    is_below: bool
    is_ruined: bool
    straight: int  # how many of the constant and the slope it has
    poles: Doubles  # the ratios of its powers, from 0
    tilt: float

    @property
    def size(self) -> int:
        return self.straight + self.poles.size


@dataclass(frozen=True)
class Sector:
    """States that depend only on each other and on earlier sectors."""

    states: np.ndarray
    is_straight: bool
    is_slope: bool = False
    tilt: float = 0.0


@dataclass(frozen=True)
class Move:
    """`matrix` has a row for each state, and then rows of spill, each `like` some state."""

    matrix: Doubles
    like: np.ndarray


def _inward_shift(poles: Doubles) -> tuple[Doubles, Doubles]:
    """Of the orthonormal basis: the matrix of f(i) -> f(i + 1), whose transpose shifts the other
    way; and the spill of that."""
    poles = np.append(poles, 0)
    norms, shift = np.sqrt((1 - poles) * (1 + poles)), np.diag(poles)
    passed = np.cumprod(np.where(np.tri(poles.size), 1, -poles), axis=1)
    shift[:, 1:] += np.triu(np.outer(norms, norms[1:]) * passed[:, :-1])
    return shift[:-1, :-1], shift[:-1, -1]


class Axis:
    """The first half is below 0, and the line starts in the last."""

    def __init__(self, line: Line, halves: Sequence[Half], has_recovery: bool) -> None:
        self.line, self._halves, self.tilt = line, halves, halves[-1].tilt
        ends = list(itertools.accumulate((half.size for half in halves), initial=0))
        self._firsts, self.size = ends[:-1], ends[-1]
        self.is_ruined = np.repeat([x.is_ruined for x in halves], [x.size for x in halves])
        self._has_recovery = has_recovery

    def _powers(self, index: int) -> np.ndarray:
        half = self._halves[index]
        return self._firsts[index] + np.arange(half.straight, half.size)

    def sectors(self) -> list[Sector]:
        straight, powers = [], []
        for index, (half, first) in enumerate(zip(self._halves, self._firsts, strict=True)):
            states = np.arange(first, first + half.straight)
            straight += [Sector(x, True, x[0] < states[-1]) for x in states[:, None]]
            powers.append(Sector(self._powers(index), False, tilt=half.tilt))
        if self._has_recovery:
            both = np.append(powers[0].states, powers[1].states)
            powers[:2] = [Sector(both, False, tilt=powers[0].tilt)]
        return straight + [sector for sector in powers if sector.states.size]

    def _straight_at(self, index: int, level: int) -> Doubles:
        row, count = np.zeros(self.size), self._halves[index].straight
        row[self._firsts[index] : self._firsts[index] + count] = (level, 1)[2 - count :]
        return row

    def _step(self, by: int) -> tuple[Doubles, dict[int, Doubles]]:
        """f(level) -> f(level + by), for a step of 1 or -1; and the spill, by half."""
        matrix, spills = np.eye(self.size), {}
        for index, (half, first) in enumerate(zip(self._halves, self._firsts, strict=True)):
            if half.straight == 2:
                matrix[first + 1, first] = by
            if not half.poles.size:
                continue
            powers, factor = self._powers(index), math.exp(-by * half.tilt)
            (shift, spill), crosses = _inward_shift(half.poles), half.is_below == (by > 0)
            matrix[np.ix_(powers, powers)] = factor * (shift.T if crosses else shift)
            if crosses:
                spills[index] = np.zeros(self.size)
                spills[index][powers] = factor * spill
                matrix[powers[0]] += self._across(index)
        return matrix, spills

    def _across(self, index: int) -> Doubles:
        """The first power is the level next to the border. What it takes from the other side."""
        half = self._halves[index]
        other, own, level = (1, -1, 0) if half.is_below else (0, 0, -1)
        row = self._straight_at(other, level) - self._straight_at(index, level)
        row[self._powers(other)[:1]] = math.exp(-self._halves[other].tilt * level)
        return row * math.exp(half.tilt * own)

    def _move(self, matrix: Doubles, spills: dict[int, Doubles]) -> Move:
        like = [np.full(len(rows), self._powers(index)[0]) for index, rows in spills.items()]
        return Move(
            np.vstack([matrix, *spills.values()]), np.concatenate([np.arange(self.size), *like])
        )

    def up(self) -> Move:
        matrix, spills = self._step(1)
        return self._move(matrix, {index: row[None] for index, row in spills.items()})

    def down(self, chances: Doubles) -> Move:
        """A claim, by Horner's rule. Each further step takes the spill one place on, in a space
        where those places are orthonormal; only its length matters, so it is cut to a triangle."""
        step, spills = self._step(-1)
        orders = orders_that_matter(chances, max(half.tilt for half in self._halves))
        matrix, diagonal = np.zeros_like(step), np.diag_indices(self.size)
        rows = {index: np.zeros((orders, self.size)) for index in spills}
        for order in reversed(range(orders)):
            for index, spill in spills.items():
                rows[index][order] = spill @ matrix * math.exp(self._halves[index].tilt * order)
            matrix = matrix @ step
            matrix[diagonal] += chances[order]
        return self._move(matrix, {x: np.asarray(np.linalg.qr(rows[x], "r")) for x in rows})

    def functions(self, can_be_above: bool) -> tuple[Doubles, Doubles]:
        """1 and the level, each as [is below 0, state], at the moment of ruin."""
        ones, levels = np.zeros((2, 2, self.size))
        for side, index in ((1, 0), (0, 1))[: 1 + can_be_above]:
            ones[side] = self._straight_at(index, 0)
            levels[side] = self._straight_at(index, 1) - ones[side]
        if not (below := self._halves[0]).straight:  # then exp(-tilt) is a double pole
            ratio, powers = math.exp(-below.tilt), self._powers(0)
            summed = np.eye(powers.size) - ratio * _inward_shift(below.poles)[0].T
            ones[1, powers] = np.linalg.solve(summed, ratio * np.eye(powers.size)[0])
            levels[1, powers] = -np.linalg.solve(summed, ones[1, powers])
        return ones, levels

    def weights(self, starts: Doubles) -> Doubles:
        """The mean of each state's function at a Poisson level, as [start, state]."""
        half, constant = self._halves[-1], self._straight_at(-1, 0)
        weights = constant + np.outer(starts, self._straight_at(-1, 1) - constant)
        if half.poles.size:
            first, shift = np.eye(half.poles.size)[0], _inward_shift(half.poles)[0]
            means = stepped(first, shift, starts * math.exp(-half.tilt))
            weights[:, self._powers(-1)] = means * np.exp(starts * math.expm1(-half.tilt))[:, None]
        return weights


def orders_that_matter(chances: Doubles, tilt: float) -> int:
    """The rest are below rounding, even when tilted and weighed by their size."""
    tail = np.cumsum((tilted(chances, tilt) * np.arange(1, chances.size + 1))[::-1])
    return max(int(np.count_nonzero(tail > 1e-18)), 1)


def axis_of(payoff: Payoff, index: int, line: Line, tilt: float, poles: Doubles) -> Axis:
    straight, none = 1 + payoff.sees_level(index), np.zeros(0)
    if payoff.kind == "sim":
        below = np.append(poles, [math.exp(-tilt)] * straight)
        halves = [Half(True, True, 0, below, tilt), Half(False, False, 0, poles, tilt)]
    elif payoff.sees_recovery(index):
        halves = [Half(is_below, True, straight, poles, 0) for is_below in (True, False)]
        halves.append(Half(False, False, 0, poles, tilt))
    else:
        above = Half(False, False, straight * (payoff.kind == "or"), poles, tilt)
        halves = [Half(True, True, straight, none, 0), above]
    return Axis(line, halves, payoff.sees_recovery(index))
