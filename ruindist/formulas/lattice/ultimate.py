"""Ultimate ruin: refine the tilts and the bases until every capital point is accurate enough.

One `Projection` gives a value and an error bound at all points, but is most accurate near the point
for which its tilts were chosen. So we start at the smallest capitals, add poles to the bases until
that point meets the tolerance, and repeat at the point that misses it by most. Each point keeps the
value with the smallest bound. The tolerance loosens as the estimated work grows.

The probability of `or` comes by inclusion and exclusion from that of `and` for each set of lines,
since each of those decays at its own rate and needs its own tilts.
"""

import itertools
import math

import numpy as np

from ruindist.core.arrays import UNDERFLOW, Doubles
from ruindist.errors import NoFormula
from ruindist.formulas.lattice.basis import LineBasis, basis_of, significant_terms
from ruindist.formulas.lattice.payoffs import Payoff, unit_payoff
from ruindist.formulas.lattice.projection import Projection
from ruindist.formulas.lattice.tilts import slowest_decays, tilts_for
from ruindist.formulas.lattice.walk import Line, Walk

MOST_LINES = 4
MOST_UNKNOWNS = 400_000
MOST_COST = 2e10  # for one answer, roughly in nanoseconds
_TOLERANCES = ((5e8, 1e-9), (3e9, 1e-7), (math.inf, 1e-5))  # up to each cost, the relative error
_MOST_TILTS = 8
_FINENESS = (1.0, 1.6, 2.3, 3.3, 5.0, 7.5)


def ultimate_ruin(walk: Walk, payoff: Payoff, means: Doubles) -> tuple[Doubles, Doubles]:
    """Return values and errors by point; `means` has the mean starting levels as [point, line]."""
    if len(walk.lines) > MOST_LINES:
        raise NoFormula(f"with no horizon the lattice walk takes at most {MOST_LINES} lines")
    if payoff.kind != "or" or not payoff.is_probability:
        return _Search(walk, payoff, means).solved()
    values, errors = np.zeros((2, len(means)))
    exposed = [index for index, line in enumerate(walk.lines) if line.is_hit.any()]
    for count in range(1, len(exposed) + 1):
        for lines in itertools.combinations(exposed, count):
            part = walk.among(lines)
            value, error = _Search(part, unit_payoff(part, "and"), means[:, lines], values).solved()
            values, errors = values - (-1) ** count * value, errors + error
    return values, errors


class _Search:
    """The best value so far at each point. Errors are relative to it, or to `sizes` if larger."""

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
            excess = self._excess(self._errors) * is_left
            if excess.max() <= 100:
                break
            point = int(excess.argmax())
        return self._values, self._errors

    def _excess(self, errors: Doubles) -> Doubles:
        """Return the errors as multiples of the tolerance."""
        share = next(share for cost, share in _TOLERANCES if self._spent <= cost)
        sizes = np.maximum(np.abs(self._values), self._sizes)
        with np.errstate(over="ignore"):
            return errors / np.maximum(share * sizes, UNDERFLOW)

    def _refine(self, tilts: Doubles, point: int) -> None:
        """Solve in ever larger bases, until this point is accurate or can improve no further."""
        decays = slowest_decays(self._walk, self._payoff, tilts)
        for fineness in _FINENESS:
            lines = zip(self._walk.lines, tilts, decays, strict=True)
            axes = [
                basis_of(self._payoff, index, line, tilt, _poles(line, decay, fineness))
                for index, (line, tilt, decay) in enumerate(lines)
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
            error = found.remainder + found.floor
            self._values = np.where(error < self._errors, found.value, self._values)
            self._errors = np.fmin(error, self._errors)
            if found.remainder[point] <= found.floor[point] or self._excess(error)[point] <= 1:
                return


def _poles(line: Line, slowest: float, fineness: float) -> Doubles:
    """Return the poles of a line's basis; their number is proportional to `fineness`.

    Poles at 0 give each level near the border a function of its own. The others are exp(-x), with
    the rates x in geometric progression from 2 down to `slowest`.
    """
    if not line.is_hit.any():
        return np.zeros(0)
    bulk = max(_regularity(pmf) for pmf in line.orders)
    slowest, fastest = min(slowest, 0.5), 2.0
    decays = np.geomspace(fastest, slowest, round(fineness * (8 + 4 * math.log(fastest / slowest))))
    return np.append(np.zeros(round(fineness * (2 + 1.5 * bulk))), np.exp(-decays))


def _regularity(pmf: Doubles) -> float:
    """Return mean^2 / (variance + mean) of a claim's steps. It is large if sizes vary little.

    Such claims make V oscillate near the border, which geometric sequences do not follow.
    """
    steps = np.arange(pmf.size)
    mean, square = pmf @ steps, pmf @ steps**2
    return float(mean**2 / (square - mean**2 + mean)) if mean else 0.0


def _cost(axes: list[LineBasis], tilts: Doubles) -> float:
    """Estimate the time to build and solve a projection, in nanoseconds."""
    sizes = [axis.size for axis in axes]
    building = sum(
        significant_terms(pmf, tilt) * (1e4 + axis.size**3 / 12)
        for axis, tilt in zip(axes, tilts, strict=True)
        for pmf in axis.line.orders
    )
    return building + 60 * (len(axes) - 1) * math.prod(sizes) * (100 + sum(sizes))
