"""Ruin with no horizon: choose tilts and bases until every capital has its digits."""

import itertools
import math

import numpy as np

from ruindist.core.arrays import UNDERFLOW, Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.lattice.modes import Axis, axis_of, orders_that_matter
from ruindist.formulas.lattice.payoffs import Payoff, chance_of
from ruindist.formulas.lattice.projection import Projection
from ruindist.formulas.lattice.tilts import slowest_decays, tilts_for
from ruindist.formulas.lattice.walk import Line, Walk

MOST_LINES = 4
MOST_UNKNOWNS = 400_000
MOST_COST = 2e10  # for one answer, roughly in nanoseconds
_SOUGHT = ((5e8, 1e-9), (3e9, 1e-7), (math.inf, 1e-5))  # up to each cost, the relative error
_MOST_TILTS = 8
_FINENESS = (1.0, 1.6, 2.3, 3.3, 5.0, 7.5)


def ultimate_ruin(walk: Walk, payoff: Payoff, means: Doubles) -> tuple[Doubles, Doubles]:
    """Values and errors by point; `means` has the mean starting levels as [point, line]."""
    if len(walk.lines) > MOST_LINES:
        raise NoFormula(f"with no horizon the lattice walk takes at most {MOST_LINES} lines")
    if payoff.kind != "or" or not payoff.is_chance:
        return _Search(walk, payoff, means).solved()
    values, errors = np.zeros((2, len(means)))
    exposed = [index for index, line in enumerate(walk.lines) if line.is_hit.any()]
    for count in range(1, len(exposed) + 1):  # by inclusion and exclusion, each with its own tilts
        for lines in itertools.combinations(exposed, count):
            part = walk.among(lines)
            value, error = _Search(part, chance_of(part, "and"), means[:, lines], values).solved()
            values, errors = values - (-1) ** count * value, errors + error
    return values, errors


class _Search:
    """Keeps the best answer so far at each point. Errors are judged against `sizes` too."""

    def __init__(
        self, walk: Walk, payoff: Payoff, means: Doubles, sizes: Doubles | float = 0.0
    ) -> None:
        self._walk, self._payoff, self._means, self._sizes = walk, payoff, means, np.abs(sizes)
        self._values, self._errors = np.zeros(len(means)), np.full(len(means), np.inf)
        self._spent = 0.0

    def solved(self) -> tuple[Doubles, Doubles]:
        tried: list[Doubles] = []
        point, is_left = int(self._means.sum(axis=1).argmin()), np.ones(len(self._means), bool)
        for _ in range(_MOST_TILTS):
            tilts = tilts_for(self._walk, self._payoff, self._means[point])
            if not any(np.allclose(tilts, old, rtol=0.02, atol=0) for old in tried):
                tried.append(tilts)
                self._refine(tilts, point)
            is_left[point] = False
            shortfall = self._shortfall(self._errors) * is_left
            if shortfall.max() <= 100:
                break
            point = int(shortfall.argmax())
        return self._values, self._errors

    def _shortfall(self, errors: Doubles) -> Doubles:
        """Errors as multiples of what is sought."""
        share = next(share for cost, share in _SOUGHT if self._spent <= cost)
        sizes = np.maximum(np.abs(self._values), self._sizes)
        with np.errstate(over="ignore"):
            return errors / np.maximum(share * sizes, UNDERFLOW)

    def _refine(self, tilts: Doubles, point: int) -> None:
        decays = slowest_decays(self._walk, self._payoff, tilts)
        for fineness in _FINENESS:
            axes = [
                axis_of(self._payoff, index, line, tilt, _poles(line, decay, fineness))
                for index, (line, tilt, decay) in enumerate(
                    zip(self._walk.lines, tilts, decays, strict=True)
                )
            ]
            unknowns, cost = math.prod(axis.size for axis in axes), _cost(axes, tilts)
            if unknowns > MOST_UNKNOWNS or self._spent + cost > MOST_COST:
                if not self._spent:
                    raise NoFormula(
                        f"the lattice is too large: with no horizon it needs {unknowns:.2g} unknowns"
                    )
                return
            self._spent += cost
            found = Projection(self._walk, self._payoff, axes).estimate(self._means)
            error = found.spill + found.floor
            self._values = np.where(error < self._errors, found.value, self._values)
            self._errors = np.fmin(error, self._errors)
            if found.spill[point] <= found.floor[point] or self._shortfall(error)[point] <= 1:
                return


def _poles(line: Line, slowest: float, fineness: float) -> Doubles:
    """Zeros give the levels near the border a function each; the rest cover all scales evenly."""
    if not line.is_hit.any():
        return np.zeros(0)
    bulk = max(_regular_steps(chances) for chances in line.orders)
    slowest, fastest = min(slowest, 0.5), 2.0
    decays = np.geomspace(fastest, slowest, round(fineness * (8 + 4 * math.log(fastest / slowest))))
    return np.append(np.zeros(round(fineness * (2 + 1.5 * bulk))), np.exp(-decays))


def _regular_steps(chances: Doubles) -> float:
    """Mean squared over variance, which is large for a claim of much the same size each time.
    Such claims make ripples that smooth functions do not follow."""
    steps = np.arange(chances.size)
    mean, square = chances @ steps, chances @ steps**2
    return float(mean**2 / (square - mean**2 + mean)) if mean else 0.0


def _cost(axes: list[Axis], tilts: Doubles) -> float:
    sizes = [axis.size for axis in axes]
    building = sum(
        orders_that_matter(chances, tilt) * (1e4 + axis.size**3 / 12)
        for axis, tilt in zip(axes, tilts, strict=True)
        for chances in axis.line.orders
    )
    return building + 60 * (len(axes) - 1) * math.prod(sizes) * (100 + sum(sizes))
