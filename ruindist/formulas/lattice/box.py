"""One line's levels between two edges. A line that passes an edge is taken to keep its sign.

Beyond an edge a function is constant + slope * level, so the edge has a state for each of the two.
"""

from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.walk import Line
from ruindist.numerics.matrix_exponential import poisson_weights
from ruindist.numerics.special_functions import special


@dataclass(frozen=True)
class Side:
    """The states are the lower edge, the levels from -depth up to the ceiling, and the upper edge.

    With `has_past`, those are for a line that has been ruined, and the levels from 0 and the upper
    edge follow again for one that has not.
    """

    line: Line
    depth: int
    ceiling: int
    has_slope: bool
    has_past: bool

    @property
    def _edge(self) -> int:
        return 1 + self.has_slope

    @property
    def size(self) -> int:
        return self._edge + self.depth + (self.ceiling + self._edge) * (1 + self.has_past)

    @property
    def _zeros(self) -> list[int]:
        """The state of level 0, in each copy; the line starts in the last."""
        return list(range(self._edge + self.depth, self.size, self.ceiling + self._edge))

    @property
    def _edges(self) -> list[int]:
        return [0, *(zero + self.ceiling for zero in self._zeros)]

    @property
    def is_ruined(self) -> np.ndarray:
        return np.arange(self.size) < self._zeros[-1]

    def functions(self, can_be_above: bool) -> tuple[Doubles, Doubles]:
        """1 and the level, each as [is below 0, state], at the moment of ruin."""
        ones, levels = np.zeros((2, 2, self.size))
        zero, top = self._zeros[0], self._edges[1]
        ones[1, 0] = ones[1, self._edge : zero] = 1
        levels[1, self._edge : zero] = np.arange(-self.depth, 0)
        ones[0, zero : top + 1] = can_be_above
        levels[0, zero:top] = np.arange(self.ceiling) * can_be_above
        if self.has_slope:
            levels[1, 1], levels[0, top + 1] = 1, can_be_above
        return ones, levels

    def weights(self, starts: Doubles) -> Doubles:
        """As [start, state]."""
        weights, zero, top = np.zeros((starts.size, self.size)), self._zeros[-1], self._edges[-1]
        weights[:, zero:top] = poisson_weights(starts, self.ceiling)
        weights[:, top] = _at_least(self.ceiling, starts)
        if self.has_slope:
            weights[:, top + 1] = starts * _at_least(self.ceiling - 1, starts)
        return weights

    def _edge_moves(self, mean: float) -> Doubles:
        moves = np.zeros((self.size, self.size))
        for edge in self._edges:
            moves[edge, edge] = 1
            if self.has_slope:
                moves[edge : edge + 2, edge + 1] = mean, 1
        return moves

    def up(self) -> Doubles:
        moves = self._edge_moves(1)
        for first, top in zip([self._edge, *self._zeros[1:]], self._edges[1:], strict=True):
            states = np.arange(first, top)
            moves[states, states + 1] = 1
            if self.has_slope and states.size:
                moves[top - 1, top + 1] = self.ceiling
        return moves

    def down(self, chances: Doubles) -> Doubles:
        """A claim of so many steps."""
        moves = self._edge_moves(-float(chances @ np.arange(chances.size)))
        count = self.depth + self.ceiling
        chances = np.pad(chances, (0, count + 2))
        beyond = np.cumsum(chances[::-1])[::-1][1:]
        overshoot = np.cumsum(beyond[::-1])[::-1]
        for zero in self._zeros:
            states = np.append(np.arange(self.depth) + self._edge, np.arange(self.ceiling) + zero)
            for height, state in enumerate(states):
                moves[state, states[: height + 1]] = chances[height::-1]
            moves[states, 0] = beyond[:count]
            if self.has_slope:
                moves[states, 1] = -self.depth * beyond[:count] - overshoot[:count]
        return moves


def _at_least(count: int, means: Doubles) -> Doubles:
    return special().gammainc(count, means) if count > 0 else np.ones(means.size)
