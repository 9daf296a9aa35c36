"""Capitals, horizons and a number of paths that suit a fitted model, found without simulating."""

import math
from dataclasses import dataclass

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.fitting.estimates import Estimates

RAREST = 0.001
# Hundreds in a decade. The interval of a capital reaches to the next rungs, so the first ladder's
# are at most 5% apart, which is about what 100,000 paths can tell apart.
_LADDERS = (
    (*range(100, 200, 5), *range(200, 400, 10), *range(400, 1000, 20)),
    (*range(100, 200, 10), *range(200, 400, 20), *range(400, 1000, 50)),
    (100, 120, 150, 200, 250, 300, 400, 500, 600, 800),
    (100, 200, 500),
)
_MOST_CAPITALS = 300  # unless the coarsest ladder needs more
_MOST_IN_ALL = 6000  # capitals times lines
_WORK = 1e9  # events times lines in a run: a few seconds
_PATHS = (100_000, 50_000, 20_000, 10_000, 5_000, 2_000)  # the last still sees 10 ruins at 0.005
_HORIZONS = ([1, 5, 10], [1, 5], [1])
_POINTS = 2000


@dataclass(frozen=True)
class Proposal:
    capital: list[float]
    horizon: list[int]
    paths: int


def propose(estimates: Estimates) -> Proposal:
    count = len(estimates.events.lines)
    work = count * sum(estimates.rates.values())
    horizon = next((x for x in _HORIZONS if work * x[-1] * 10_000 <= _WORK), _HORIZONS[-1])
    paths = next((x for x in _PATHS if work * horizon[-1] * x <= _WORK), _PATHS[-1])
    # Every kind of ruin implies that of some line, so their chances together bound it.
    high = max(ample_capital(estimates, k, horizon[-1], RAREST / count) for k in range(count))
    low = min(ample_capital(estimates, k, horizon[0], 0.1) for k in range(count)) / 5
    most = min(_MOST_CAPITALS, _MOST_IN_ALL // count)
    capitals = round_numbers(max(low, high * 1e-12), high, most)
    return Proposal([0, *capitals], horizon, paths)


def round_numbers(low: float, high: float, most: int) -> list[float]:
    """From at most `low` to at least `high`, as finely as `most` numbers allow."""
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    for ladder in _LADDERS:
        rungs = np.array([float(f"{rung}e{power - 2}") for power in powers for rung in ladder])
        rungs = rungs[np.searchsorted(rungs, low, "right") - 1 : np.searchsorted(rungs, high) + 1]
        if rungs.size <= most:
            break
    return rungs.tolist()


def ample_capital(estimates: Estimates, line: int, horizon: float, chance: float) -> float:
    """A capital that the line loses within the horizon with at most this chance.

    Half of the chance goes to there being a claim above some cap. For the other claims, Doob's
    inequality bounds ruin by exp(horizon * max(kappa(theta), 0) - theta * capital), where kappa is
    the cumulant function of a year's claims less its premium.
    """
    rate = estimates.line_rate(line)
    sizes, weights = _sizes(estimates, line, min(chance / 2 / (rate * horizon), 0.5))
    thetas = np.geomspace(1e-5, 100, 120) / sizes.max()
    kappas = rate * np.expm1(np.outer(thetas, sizes)) @ weights - thetas * estimates.premiums[line]
    capitals = (math.log(2 / chance) + horizon * np.maximum(kappas, 0)) / thetas
    return min(float(capitals.min()), limits.MAGNITUDE / 10)


def _sizes(estimates: Estimates, line: int, beyond: float) -> tuple[Doubles, Doubles]:
    """A line's law but for its last `beyond`, as slices that each take their largest claim."""
    if estimates.laws:
        tails = np.geomspace(1, beyond, 2 * _POINTS)
        sizes = estimates.laws[line].law.isf(tails[1:])
        return np.minimum(sizes, limits.MAGNITUDE), -np.diff(tails)
    claims = np.sort(estimates.events.claims_of(line))[::-1]
    ranks = np.unique(np.geomspace(1, claims.size + 1, 2 * _POINTS).round().astype(int)) - 1
    return claims[ranks[:-1]], np.diff(ranks) / claims.size
