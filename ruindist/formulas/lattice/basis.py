"""A basis of a few dozen functions on all of one line's levels, for ultimate ruin.

On each half-line, l >= 0 and l < 0, a function is written as

    f(l) = c + s l + exp(-h l) sum_n x_n b_n(i),

where h is the tilt and i = 0, 1, ... is the distance from the border (l, or -1 - l). The b_n are
the orthonormal sequences of Takenaka (1925) and Malmquist (1926). They span the geometric sequences
p^i for the given `poles` p, and a repeated pole adds i p^i and so on. The first pole is 0, so b_0
is the indicator of the level next to the border. A *state* is one of the coefficients s, c and x_n.

The span is closed under the shift i -> i + 1, which therefore has an exact, triangular matrix. The
opposite shift is projected onto the span by the transpose of that matrix. Its *remainder*, which is
orthogonal to the span, has rank one and is known explicitly. `projection` bounds the error from
these remainders.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.payoffs import Payoff
from ruindist.formulas.lattice.walk import Line, tilted
from ruindist.numerics.matrix_exponential import uniformised


@dataclass(frozen=True)
class HalfLine:
    """A half-line. Its states are the slope s and the constant c, if it has them, and then the x_n."""

    is_below: bool
    is_ruined: bool
    affine: int  # 0 for no affine part, 1 for the constant, 2 for the slope too
    poles: Doubles
    tilt: float

    @property
    def size(self) -> int:
        return self.affine + self.poles.size


@dataclass(frozen=True)
class Sector:
    """States whose values depend only on each other and on those of earlier sectors."""

    states: np.ndarray
    is_affine: bool
    is_slope: bool = False
    tilt: float = 0.0


@dataclass(frozen=True)
class Move:
    """The matrix of a move, with a row for each state and then rows for the remainder.

    `row_states` gives each row's own state or, for a remainder, a state of the same half-line.
    """

    matrix: Doubles
    row_states: np.ndarray


def _shift_matrix(poles: Doubles) -> tuple[Doubles, Doubles]:
    """Return the matrix of f(i) -> f(i + 1), and the remainder of the opposite shift."""
    poles = np.append(poles, 0)
    norms, shift = np.sqrt((1 - poles) * (1 + poles)), np.diag(poles)
    passed = np.cumprod(np.where(np.tri(poles.size), 1, -poles), axis=1)
    shift[:, 1:] += np.triu(np.outer(norms, norms[1:]) * passed[:, :-1])
    return shift[:-1, :-1], shift[:-1, -1]


class LineBasis:
    """The basis of one line. The first half-line is below 0, and the line starts in the last."""

    def __init__(self, line: Line, halves: Sequence[HalfLine], has_recovery: bool) -> None:
        self.line, self._halves, self.tilt = line, halves, halves[-1].tilt
        ends = list(itertools.accumulate((half.size for half in halves), initial=0))
        self._firsts, self.size = ends[:-1], ends[-1]
        self.is_ruined = np.repeat([x.is_ruined for x in halves], [x.size for x in halves])
        self._has_recovery = has_recovery

    def _geometric(self, index: int) -> np.ndarray:
        """Return the states x_n of a half-line."""
        half = self._halves[index]
        return self._firsts[index] + np.arange(half.affine, half.size)

    def sectors(self) -> list[Sector]:
        """Return the sectors in an order in which they can be solved."""
        affine, geometric = [], []
        for index, (half, first) in enumerate(zip(self._halves, self._firsts, strict=True)):
            states = np.arange(first, first + half.affine)
            affine += [Sector(x, True, x[0] < states[-1]) for x in states[:, None]]
            geometric.append(Sector(self._geometric(index), False, tilt=half.tilt))
        if self._has_recovery:
            both = np.append(geometric[0].states, geometric[1].states)
            geometric[:2] = [Sector(both, False, tilt=geometric[0].tilt)]
        return affine + [sector for sector in geometric if sector.states.size]

    def _affine_at(self, index: int, level: int) -> Doubles:
        """Return the row that evaluates c + s l of a half-line at this level."""
        row, count = np.zeros(self.size), self._halves[index].affine
        row[self._firsts[index] : self._firsts[index] + count] = (level, 1)[2 - count :]
        return row

    def _step(self, by: int) -> tuple[Doubles, dict[int, Doubles]]:
        """Return the matrix of f(l) -> f(l + by), for by = 1 or -1, and its remainders by half."""
        matrix, remainders = np.eye(self.size), {}
        for index, (half, first) in enumerate(zip(self._halves, self._firsts, strict=True)):
            if half.affine == 2:
                matrix[first + 1, first] = by
            if not half.poles.size:
                continue
            own, factor = self._geometric(index), math.exp(-by * half.tilt)
            (shift, remainder), crosses = _shift_matrix(half.poles), half.is_below == (by > 0)
            matrix[np.ix_(own, own)] = factor * (shift.T if crosses else shift)
            if crosses:
                remainders[index] = np.zeros(self.size)
                remainders[index][own] = factor * remainder
                matrix[own[0]] += self._across(index)
        return matrix, remainders

    def _across(self, index: int) -> Doubles:
        """Return the row by which the level next to the border reads the other half-line."""
        half = self._halves[index]
        other, own, level = (1, -1, 0) if half.is_below else (0, 0, -1)
        row = self._affine_at(other, level) - self._affine_at(index, level)
        row[self._geometric(other)[:1]] = math.exp(-self._halves[other].tilt * level)
        return row * math.exp(half.tilt * own)

    def _move(self, matrix: Doubles, remainders: dict[int, Doubles]) -> Move:
        extra = [self._geometric(index)[0] for index, rows in remainders.items() for _ in rows]
        return Move(
            np.vstack([matrix, *remainders.values()]), np.array([*range(self.size), *extra])
        )

    def up(self) -> Move:
        matrix, remainders = self._step(1)
        return self._move(matrix, {index: row[None] for index, row in remainders.items()})

    def down(self, pmf: Doubles) -> Move:
        """Return the move f(l) -> E f(l - D) for a D with this law, by Horner's rule.

        Each further step moves a remainder on to a new, orthogonal direction. Only the norm of the
        total is needed, so its rows are compressed to the triangle of their QR factorisation.
        """
        step, remainders = self._step(-1)
        orders = significant_terms(pmf, max(half.tilt for half in self._halves))
        matrix, diagonal = np.zeros_like(step), np.diag_indices(self.size)
        rows = {index: np.zeros((orders, self.size)) for index in remainders}
        for order in reversed(range(orders)):
            for index, remainder in remainders.items():
                rows[index][order] = remainder @ matrix * math.exp(self._halves[index].tilt * order)
            matrix = matrix @ step
            matrix[diagonal] += pmf[order]
        return self._move(matrix, {x: np.asarray(np.linalg.qr(rows[x], "r")) for x in rows})

    def functions(self, can_be_above: bool) -> tuple[Doubles, Doubles]:
        """Return the functions 1 and l from which the payoff is built, as [is below 0, state]."""
        ones, levels = np.zeros((2, 2, self.size))
        for side, index in ((1, 0), (0, 1))[: 1 + can_be_above]:
            ones[side] = self._affine_at(index, 0)
            levels[side] = self._affine_at(index, 1) - ones[side]
        if not (below := self._halves[0]).affine:  # then poles at exp(-tilt) supply 1 and l
            ratio, own = math.exp(-below.tilt), self._geometric(0)
            summed = np.eye(own.size) - ratio * _shift_matrix(below.poles)[0].T
            ones[1, own] = np.linalg.solve(summed, ratio * np.eye(own.size)[0])
            levels[1, own] = -np.linalg.solve(summed, ones[1, own])
        return ones, levels

    def weights(self, starts: Doubles) -> Doubles:
        """Return the w, as [mean, state], such that w @ f is the mean of f at a Poisson level."""
        half, constant = self._halves[-1], self._affine_at(-1, 0)
        weights = constant + np.outer(starts, self._affine_at(-1, 1) - constant)
        if half.poles.size:
            first, shift = np.eye(half.poles.size)[0], _shift_matrix(half.poles)[0]
            means = uniformised(first, shift, starts * math.exp(-half.tilt))
            factors = np.exp(starts * math.expm1(-half.tilt))
            weights[:, self._geometric(-1)] = means * factors[:, None]
        return weights


def significant_terms(pmf: Doubles, tilt: float) -> int:
    """Return how many terms of a claim's law count, once tilted and weighted by size."""
    tail = np.cumsum((tilted(pmf, tilt) * np.arange(1, pmf.size + 1))[::-1])
    return max(int(np.count_nonzero(tail > 1e-18)), 1)


def basis_of(payoff: Payoff, index: int, line: Line, tilt: float, poles: Doubles) -> LineBasis:
    """Return the basis that this kind of ruin needs for the line at `index`.

    For `sim` the tilt holds on both sides of 0. For `and`, a line whose recovery matters has a
    further half-line, for when it has not yet been ruined. Otherwise f is affine below 0.
    """
    affine, none = 1 + payoff.needs_level(index), np.zeros(0)
    if payoff.kind == "sim":
        below = np.append(poles, [math.exp(-tilt)] * affine)
        halves = [HalfLine(True, True, 0, below, tilt), HalfLine(False, False, 0, poles, tilt)]
    elif payoff.needs_recovery(index):
        halves = [HalfLine(is_below, True, affine, poles, 0) for is_below in (True, False)]
        halves.append(HalfLine(False, False, 0, poles, tilt))
    else:
        above = HalfLine(False, False, affine * (payoff.kind == "or"), poles, tilt)
        halves = [HalfLine(True, True, affine, none, 0), above]
    return LineBasis(line, halves, payoff.needs_recovery(index))
