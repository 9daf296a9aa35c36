"""One line's levels truncated to a finite range, with the matrices of its moves.

The levels from -`depth` to `ceiling` - 1 are states. A line that leaves this range is assumed never
to change sign again; `finite` bounds the probability that it does. Beyond either edge the value
function is then affine in the level, f(l) = c + s l, and stays affine under every move. So an edge
needs one state for c, and one for s if the payoff depends on the level.

A vector over the states stands for a function f of the level. `up` is the matrix of f(l) -> f(l +
1), and `down` that of f(l) -> E f(l - D).
"""

from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.walk import Line
from ruindist.numerics.matrix_exponential import poisson_weights
from ruindist.numerics.special_functions import special


@dataclass(frozen=True)
class TruncatedAxis:
    """The states are, in order: the lower edge, the levels, and the upper edge.

    For `and`, a line at or above 0 may or may not have been ruined before. With `has_ruin_flag` the
    states above are those of a line that has, and a second copy of the levels from 0 and of the
    upper edge follows for one that has not.
    """

    line: Line
    depth: int
    ceiling: int
    has_slope: bool
    has_ruin_flag: bool

    @property
    def _edge_size(self) -> int:
        return 1 + self.has_slope

    @property
    def size(self) -> int:
        return (
            self._edge_size
            + self.depth
            + (self.ceiling + self._edge_size) * (1 + self.has_ruin_flag)
        )

    @property
    def _zeros(self) -> list[int]:
        """The state of level 0 in each copy. The line starts in the last copy."""
        return list(range(self._edge_size + self.depth, self.size, self.ceiling + self._edge_size))

    @property
    def _edges(self) -> list[int]:
        """The first state of each edge: the lower one, then the upper one of each copy."""
        return [0, *(zero + self.ceiling for zero in self._zeros)]

    @property
    def is_ruined(self) -> np.ndarray:
        return np.arange(self.size) < self._zeros[-1]

    def functions(self, can_be_above: bool) -> tuple[Doubles, Doubles]:
        """Return the functions 1 and l from which the payoff is built, as [is below 0, state]."""
        ones, levels = np.zeros((2, 2, self.size))
        zero, top = self._zeros[0], self._edges[1]
        ones[1, 0] = ones[1, self._edge_size : zero] = 1
        levels[1, self._edge_size : zero] = np.arange(-self.depth, 0)
        ones[0, zero : top + 1] = can_be_above
        levels[0, zero:top] = np.arange(self.ceiling) * can_be_above
        if self.has_slope:
            levels[1, 1], levels[0, top + 1] = 1, can_be_above
        return ones, levels

    def weights(self, means: Doubles) -> Doubles:
        """Return the w, as [mean, state], such that w @ f is the mean of f at a Poisson level."""
        weights, zero, top = np.zeros((means.size, self.size)), self._zeros[-1], self._edges[-1]
        weights[:, zero:top] = poisson_weights(means, self.ceiling)
        weights[:, top] = _poisson_tail(self.ceiling, means)
        if self.has_slope:
            weights[:, top + 1] = means * _poisson_tail(self.ceiling - 1, means)
        return weights

    def _edge_moves(self, mean: float) -> Doubles:
        """Return a matrix with only the edges' rows: a move of this mean adds s * mean to c."""
        moves = np.zeros((self.size, self.size))
        for edge in self._edges:
            moves[edge, edge] = 1
            if self.has_slope:
                moves[edge : edge + 2, edge + 1] = mean, 1
        return moves

    def up(self) -> Doubles:
        moves = self._edge_moves(1)
        for first, top in zip([self._edge_size, *self._zeros[1:]], self._edges[1:], strict=True):
            states = np.arange(first, top)
            moves[states, states + 1] = 1
            if self.has_slope and states.size:
                moves[top - 1, top + 1] = self.ceiling
        return moves

    def down(self, pmf: Doubles) -> Doubles:
        """Return the matrix of a claim that is k steps down with probability `pmf[k]`."""
        moves = self._edge_moves(-float(pmf @ np.arange(pmf.size)))
        count = self.depth + self.ceiling
        pmf = np.pad(pmf, (0, count + 2))
        beyond = np.cumsum(pmf[::-1])[::-1][1:]
        overshoot = np.cumsum(beyond[::-1])[::-1]
        for zero in self._zeros:
            states = np.r_[self._edge_size : self._zeros[0], zero : zero + self.ceiling]
            for height, state in enumerate(states):
                moves[state, states[: height + 1]] = pmf[height::-1]
            moves[states, 0] = beyond[:count]
            if self.has_slope:
                moves[states, 1] = -self.depth * beyond[:count] - overshoot[:count]
        return moves


def _poisson_tail(count: int, means: Doubles) -> Doubles:
    """Return P(N >= count) for a Poisson N of each mean."""
    return special().gammainc(count, means) if count > 0 else np.ones(means.size)
