"""Ruin within finite horizons: choose a box that is large enough, and bound what it leaves out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import EPSILON, UNDERFLOW, Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.lattice.box import Side
from ruindist.formulas.lattice.payoffs import Payoff
from ruindist.formulas.lattice.reach import Horizon, Reach
from ruindist.formulas.lattice.stepping import Box
from ruindist.formulas.lattice.tensors import Starts
from ruindist.formulas.lattice.walk import Walk
from ruindist.numerics.special_functions import special

MOST_STATES = 2_000_000  # in a box
MOST_SUMS = 100_000_000  # states x times
MOST_LEVELS = 4_000  # along one side
MOST_COST = 4e10  # roughly in nanoseconds
_EASY_COST = 1e9  # beyond which fewer digits are sought
_FAR = 1e15  # levels or steps that no box has


@dataclass(frozen=True)
class FiniteRuin:
    walk: Walk
    payoff: Payoff
    means: Doubles  # of the starting levels, as [point, line]
    reaches: tuple[Reach, ...]

    @classmethod
    def of(cls, walk: Walk, payoff: Payoff, means: Doubles) -> "FiniteRuin":
        return cls(walk, payoff, means, tuple(Reach(line, walk.rates) for line in walk.lines))

    def _line_ruins(self, horizon: Horizon) -> Doubles:
        pairs = zip(self.reaches, self.means.T, strict=True)
        return np.array([reach.ruin(starts, horizon) for reach, starts in pairs])

    def _at_most(self, horizon: Horizon) -> Doubles:
        """At least the chance of ruin."""
        ruins = self._line_ruins(horizon)
        return np.minimum(ruins.sum(axis=0), 1) if self.payoff.kind == "or" else ruins.min(axis=0)

    def guess(self, horizon: Horizon) -> Doubles:
        """The size of the chance of ruin. It only steers the work."""
        ruins = self._line_ruins(horizon) * min(self.walk.rates.sum() * horizon.time, 1)
        return ruins.max(axis=0) if self.payoff.kind == "or" else ruins.prod(axis=0)

    def late(self, horizon: Horizon) -> Doubles:
        """At least the chance of ruin after the horizon."""
        pairs = zip(self.reaches, self.means.T, strict=True)
        late = np.array([reach.late_ruin(starts, horizon) for reach, starts in pairs])
        return late.min(axis=0) if self.payoff.kind == "sim" else late.sum(axis=0)

    def worth(self, horizon: Horizon, chance: Doubles | float) -> Doubles:
        """At least the mean size of the payoff on any event of this chance."""
        chances, largest = np.broadcast_to(chance, len(self.means)), self.payoff.largest
        size = np.full(len(self.means), largest[-1])
        for line in np.flatnonzero(largest[:-1]):
            # A Chernoff bound again, on the mean starting level given such an event.
            start = 2 * self.means[:, line] + 2 - 2 * np.log(np.maximum(chances, 1e-300))
            size += largest[line] * (start + self.reaches[line].stray(horizon, chances))
        return size * chances

    def solved(self, horizons: Sequence[Horizon]) -> tuple[Doubles, Doubles]:
        """Values and errors as [horizon, point], for horizons that limit the same things."""
        sizes = np.array([self.guess(horizon) for horizon in horizons])
        box, missed = self._affordable(horizons, sizes)
        values, errors = self._on(box, missed)
        if self.payoff.is_positive and (errors > np.maximum(1e-6 * values, UNDERFLOW)).any():
            try:
                box, closer = self._affordable(horizons, values / self.payoff.largest[-1])
            except NoFormula:
                return values, errors
            if closer < missed / 100:
                return self._on(box, closer)
        return values, errors

    def _affordable(self, horizons: Sequence[Horizon], sizes: Doubles) -> tuple[Box, float]:
        """The finest box within the limits, and the chance that it misses."""
        least, most = np.maximum([sizes.min(), sizes.max()], UNDERFLOW)
        offers = [(1e-13 * least, _EASY_COST), (1e-10 * least, 4 * _EASY_COST)]
        offers += [(1e-7 * size, MOST_COST / 4) for size in np.geomspace(least, most, 5)]
        offers += [(1e-7 * least, MOST_COST), (1e-7 * most, MOST_COST), (1e-5 * most, MOST_COST)]
        for missed, cost in offers:
            box = self._box(horizons, missed := max(missed, UNDERFLOW / 10))
            levels = max(side.size for side in box.sides)
            fits = box.states <= min(MOST_STATES, MOST_SUMS / box.times) and levels <= MOST_LEVELS
            if fits and box.cost <= cost:
                return box, missed
        raise NoFormula(
            f"the lattice is too large: it needs {box.states:.2g} states, {levels:.2g} of them "
            f"along one line, for {box.steps:.2g} steps"
        )

    def _box(self, horizons: Sequence[Horizon], missed: float) -> Box:
        last = Horizon(max(x.time for x in horizons), max(x.count for x in horizons))
        share, sides = missed / (2 * len(self.reaches) + 2), []
        for index, (line, reach) in enumerate(zip(self.walk.lines, self.reaches, strict=True)):
            starts, recovers = self.means[:, index], self.payoff.sees_recovery(index)
            ceiling = reach.ceiling(starts.max(), last, share) if line.is_hit.any() else 0
            depth = reach.depth(starts.min(), last, share) if recovers else 0
            has_past = recovers and self.payoff.kind == "and"
            depth, ceiling = int(min(depth, _FAR)), int(min(ceiling, _FAR))
            sides.append(Side(line, depth, ceiling, self.payoff.sees_level(index), has_past))
        moves = (self.walk.pace + self.payoff.discount) * last.time
        steps = int(min(last.count if math.isinf(moves) else _most_moves(moves, share), _FAR))
        orders = sum(x.size for line in self.walk.lines for x in line.orders) + len(horizons)
        smallest = min(share / (steps * orders), 1e-20)
        return Box(self.walk, self.payoff, tuple(sides), horizons, steps, smallest)

    def _on(self, box: Box, missed: float) -> tuple[Doubles, Doubles]:
        values = box.values(Starts.of(self.means))
        levels = sum(side.size for side in box.sides)
        rounding = 40 * EPSILON * (box.steps + levels)
        if self.payoff.is_chance:
            return values, missed + rounding * values
        cut = np.array([2 * self.worth(x, missed) for x in box.horizons])
        if self.payoff.is_positive:
            return values, cut + rounding * values
        sizes = np.array([self.worth(x, self._at_most(x)) for x in box.horizons])
        return values, cut + rounding * sizes


def _most_moves(mean: float, chance: float) -> float:
    """A Poisson count passes it with at most this chance."""
    surprise = -math.log(chance)
    counts = np.ceil(mean + np.linspace(1, math.sqrt(2 * mean * surprise) + surprise + 1, 400))
    return float(counts[(special().pdtrc(counts[:-1], mean) > chance).sum()])
