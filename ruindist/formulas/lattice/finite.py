"""Ruin within finite horizons: truncate the lattice to a box, and bound the error of doing so.

`recursions` solves the walk on the box exactly but for rounding. The truncated walk gives the true
outcome unless one of these happens:

- a line passes its ceiling and later falls below 0, or passes its depth and later returns to 0;
- the uniformised walk makes more moves by the horizon than are computed;
- a claim has a number of steps whose probability was dropped as negligible.

For M lines these are 2 M + 2 events. The box is sized, by `chernoff` and the Poisson tail, so that
each has a probability of at most `missed` / (2 M + 2). The error of a probability is then at most
`missed`, and that of a penalty twice `payoff_bound` on an event of that probability. Rounding is
allowed for in proportion to the number of steps and levels, but not proved.

`missed` is the smallest of a list of fractions of the answer for which the work is within limits.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import EPSILON, UNDERFLOW, Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.lattice.chernoff import Horizon, LevelBounds
from ruindist.formulas.lattice.payoffs import Payoff
from ruindist.formulas.lattice.recursions import Box
from ruindist.formulas.lattice.tensors import Starts
from ruindist.formulas.lattice.truncation import TruncatedAxis
from ruindist.formulas.lattice.walk import Walk
from ruindist.numerics.special_functions import special

MOST_STATES = 2_000_000  # in a box
MOST_SUMS = 100_000_000  # states x times
MOST_LEVELS = 4_000  # along one side
MOST_COST = 4e10  # roughly in nanoseconds
_EASY_COST = 1e9  # above this cost, fewer digits are sought
_HUGE = 1e15  # a cap that keeps the size of a hopeless box an integer


@dataclass(frozen=True)
class FiniteRuin:
    """One kind of ruin, or one penalty, at several capital points. Results are by point."""

    walk: Walk
    payoff: Payoff
    means: Doubles  # of the starting levels, as [point, line]

    @functools.cached_property
    def bounds(self) -> list[LevelBounds]:
        return [LevelBounds(line, self.walk.rates) for line in self.walk.lines]

    def _line_ruins(self, horizon: Horizon) -> Doubles:
        pairs = zip(self.bounds, self.means.T, strict=True)
        return np.array([bound.ruin(starts, horizon) for bound, starts in pairs])

    def _ruin_bound(self, horizon: Horizon) -> Doubles:
        """Bound the probability of ruin from above."""
        ruins = self._line_ruins(horizon)
        return np.minimum(ruins.sum(axis=0), 1) if self.payoff.kind == "or" else ruins.min(axis=0)

    def rough_probability(self, horizon: Horizon) -> Doubles:
        """Estimate the probability of ruin roughly. This sets tolerances, and bounds nothing."""
        ruins = self._line_ruins(horizon) * min(self.walk.rates.sum() * horizon.time, 1)
        return ruins.max(axis=0) if self.payoff.kind == "or" else ruins.prod(axis=0)

    def late_ruin_bound(self, horizon: Horizon) -> Doubles:
        """Bound the probability of ruin after the horizon."""
        pairs = zip(self.bounds, self.means.T, strict=True)
        late = np.array([bound.late_ruin(starts, horizon) for bound, starts in pairs])
        return late.min(axis=0) if self.payoff.kind == "sim" else late.sum(axis=0)

    def payoff_bound(self, horizon: Horizon, chance: Doubles | float) -> Doubles:
        """Bound E[|payoff|; A] for any event A of probability `chance`."""
        chances, largest = np.broadcast_to(chance, len(self.means)), self.payoff.largest
        size = np.full(len(self.means), largest[-1])
        for line in np.flatnonzero(largest[:-1]):
            # This is a Chernoff bound on the mean starting level, given A.
            start = 2 * self.means[:, line] + 2 - 2 * np.log(np.maximum(chances, 1e-300))
            size += largest[line] * (start + self.bounds[line].distance_bound(horizon, chances))
        return size * chances

    def solved(self, horizons: Sequence[Horizon]) -> tuple[Doubles, Doubles]:
        """Return values and errors as [horizon, point]. The horizons must limit the same things.

        If the rough estimate proves far too high, the box is chosen again from the values found.
        """
        sizes = np.array([self.rough_probability(horizon) for horizon in horizons])
        box, missed = self._best_box(horizons, sizes)
        values, errors = self._solve_on(box, missed)
        if self.payoff.is_positive and (errors > np.maximum(1e-6 * values, UNDERFLOW)).any():
            try:
                box, smaller = self._best_box(horizons, values / self.payoff.largest[-1])
            except NoFormula:
                return values, errors
            if smaller < missed / 100:
                return self._solve_on(box, smaller)
        return values, errors

    def _best_box(self, horizons: Sequence[Horizon], sizes: Doubles) -> tuple[Box, float]:
        """Return the most accurate box within the limits, and its `missed`."""
        least, most = np.maximum([sizes.min(), sizes.max()], UNDERFLOW)
        targets = [(1e-13 * least, _EASY_COST), (1e-10 * least, 4 * _EASY_COST)]
        targets += [(1e-7 * size, MOST_COST / 4) for size in np.geomspace(least, most, 5)]
        targets += [(1e-7 * least, MOST_COST), (1e-7 * most, MOST_COST), (1e-5 * most, MOST_COST)]
        for missed, cost in targets:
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
        share, sides = missed / (2 * len(self.bounds) + 2), []
        for index, (line, bound) in enumerate(zip(self.walk.lines, self.bounds, strict=True)):
            starts, recovers = self.means[:, index], self.payoff.needs_recovery(index)
            ceiling = bound.ceiling(starts.max(), last, share) if line.is_hit.any() else 0
            depth = bound.depth(starts.min(), last, share) if recovers else 0
            flags = self.payoff.needs_level(index), recovers and self.payoff.kind == "and"
            depth, ceiling = int(min(depth, _HUGE)), int(min(ceiling, _HUGE))
            sides.append(TruncatedAxis(line, depth, ceiling, *flags))
        moves = (self.walk.uniformisation_rate + self.payoff.discount) * last.time
        steps = int(min(last.count if math.isinf(moves) else _poisson_cutoff(moves, share), _HUGE))
        orders = sum(x.size for line in self.walk.lines for x in line.orders) + len(horizons)
        smallest = min(share / (steps * orders), 1e-20)
        return Box(self.walk, self.payoff, tuple(sides), horizons, steps, smallest)

    def _solve_on(self, box: Box, missed: float) -> tuple[Doubles, Doubles]:
        """Return the values on this box, and their errors."""
        values = box.values(Starts.of(self.means))
        levels = sum(side.size for side in box.sides)
        rounding = 40 * EPSILON * (box.steps + levels)
        if self.payoff.is_probability:
            return values, missed + rounding * values
        truncation = np.array([2 * self.payoff_bound(x, missed) for x in box.horizons])
        if self.payoff.is_positive:
            return values, truncation + rounding * values
        sizes = np.array([self.payoff_bound(x, self._ruin_bound(x)) for x in box.horizons])
        return values, truncation + rounding * sizes


def _poisson_cutoff(mean: float, chance: float) -> float:
    """Return a count that a Poisson variable of this mean exceeds with at most this chance."""
    exponent = -math.log(chance)
    counts = np.ceil(mean + np.linspace(1, math.sqrt(2 * mean * exponent) + exponent + 1, 400))
    return float(counts[(special().pdtrc(counts[:-1], mean) > chance).sum()])
