"""Capitals, horizons and a number of paths that suit a fitted model, found without simulating.

The largest capital is one at which ruin is provably rarer than `RAREST`. Take a line with claims X
at the rate r and the premium rate c, a horizon t and a target probability p. Choose a cap that some
claim exceeds by t with a probability of at most p / 2. For the claims up to the cap, let

    kappa(theta) = r E[exp(theta X) - 1; X <= cap] - c theta.

Doob's maximal inequality bounds their ruin from the capital u by exp(t max(kappa, 0) - theta u).
That is p / 2 at u = (log(2 / p) + t max(kappa, 0)) / theta, which we minimise over a grid of theta.
The cap lets this work for heavy tails too.

A model with more in it is bounded by a simpler one that is worse: the yearly factors at a high quantile,
claims at their highest prices, the premium at its lowest, and the worst draw of the bootstrap.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.fitting.bootstrap import Bootstrap, Draw, point_estimate
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.payments import Payments

RAREST = 0.001
# The round numbers from 100 to 1,000, from the finest series to the coarsest. Those of the first
# are at most 5% apart, which is about what 100,000 paths can resolve.
_SERIES = (
    (*range(100, 200, 5), *range(200, 400, 10), *range(400, 1000, 20)),
    (*range(100, 200, 10), *range(200, 400, 20), *range(400, 1000, 50)),
    (100, 120, 150, 200, 250, 300, 400, 500, 600, 800),
    (100, 200, 500),
)
_MOST_CAPITALS = 300  # unless the coarsest series needs more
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


def propose(estimates: Estimates, bootstrap: Bootstrap | None = None) -> Proposal:
    count = len(estimates.events.lines)
    work = count * sum(estimates.rates.values())
    # A second case doubles the work, and the many steps of a splice's body make its claims slower.
    work *= (2 if bootstrap else 1) * (3 if any(x.name == "splice" for x in estimates.laws) else 1)
    horizon = next((x for x in _HORIZONS if work * x[-1] * 10_000 <= _WORK), _HORIZONS[-1])
    paths = next((x for x in _PATHS if work * horizon[-1] * x <= _WORK), _PATHS[-1])
    # Every kind of ruin implies that of some line, so their chances together bound it.
    draws = [point_estimate(estimates), *(bootstrap.draws if bootstrap else ())]
    high = max(
        sufficient_capital(estimates, k, horizon[-1], RAREST / count, draw)
        for k in range(count)
        for draw in draws
    )
    low = min(sufficient_capital(estimates, k, horizon[0], 0.1) for k in range(count)) / 5
    most = min(_MOST_CAPITALS, _MOST_IN_ALL // count)
    capitals = round_numbers(max(low, high * 1e-12), high, most)
    return Proposal([0, *capitals], horizon, paths)


def round_numbers(low: float, high: float, most: int) -> list[float]:
    """Return round numbers from at most `low` to at least `high`, as finely as `most` allow."""
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    for series in _SERIES:
        values = np.array(
            [float(f"{mantissa}e{power - 2}") for power in powers for mantissa in series]
        )
        first, last = np.searchsorted(values, low, "right") - 1, np.searchsorted(values, high)
        if (values := values[first : last + 1]).size <= most:
            break
    return values.tolist()


def sufficient_capital(
    estimates: Estimates, line: int, horizon: int, chance: float, draw: Draw | None = None
) -> float:
    """Return a capital from which ruin within the horizon has at most this probability.

    Without a `draw`, this is for the point estimate with no yearly factors and no inflation.
    """
    rate, premium, growth = estimates.line_rate(line), estimates.premiums[line], 1.0
    if draw and draw.powers:
        chance /= 2
        rate = _highest_rate(estimates, draw, line, chance / horizon)
    elif draw and estimates.has_draws:
        rate = sum(x for hit, x in draw.rates.items() if line in hit)
    if draw and draw.forces:
        growth = math.exp(max(draw.forces[line], 0) * horizon)
        premium *= math.exp(min(estimates.trends[line].force, 0) * horizon)
    beyond = min(chance / 2 / (rate * horizon), 0.5)
    if estimates.laws and (estimates.has_draws or estimates.events.has_terms):
        sizes, weights = _sizes_on_grid((draw or estimates).payments[line], beyond)
    else:
        sizes, weights = _sizes(estimates, line, beyond)
    sizes = sizes * growth
    thetas = np.geomspace(1e-5, 100, 120) / sizes.max()
    kappas = rate * np.expm1(np.outer(thetas, sizes)) @ weights - thetas * premium
    capitals = (math.log(2 / chance) + horizon * np.maximum(kappas, 0)) / thetas
    return min(float(capitals.min()), limits.MAGNITUDE / 10)


def _highest_rate(estimates: Estimates, draw: Draw, line: int, chance: float) -> float:
    """Return a rate of claims that the line passes in one year with at most this probability."""
    factors, tops = estimates.factors, {}
    assert factors
    for k, (power, scale) in draw.powers.items():
        variance = factors.variances[k]
        top = variance * special.gammainccinv(1 / variance, chance / len(draw.powers))
        tops[k] = scale * top**power
    own = ((hit, rate) for hit, rate in draw.rates.items() if line in hit)
    return sum(rate * math.prod(tops[k] for k in factors.acting_on(hit)) for hit, rate in own)


def _sizes_on_grid(payments: Payments, beyond: float) -> tuple[Doubles, Doubles]:
    """Do as `_sizes` does from the survival function, since a mixture's quantiles are slow."""
    coarse = np.geomspace(1 / limits.MAGNITUDE, limits.MAGNITUDE, 700)
    tails = payments.survival(coarse)
    ends = [min(int((tails > level).sum()), coarse.size - 1) for level in (0.99, beyond)]
    sizes = np.geomspace(coarse[ends[0]] / 2, coarse[ends[1]], _POINTS // 4)
    return sizes, -np.diff(payments.survival(sizes), prepend=1)


def _sizes(estimates: Estimates, line: int, beyond: float) -> tuple[Doubles, Doubles]:
    """Discretise a line's law, rounding up, without its top `beyond`; return sizes and weights."""
    if estimates.laws:
        tails = np.geomspace(1, beyond, 2 * _POINTS)
        sizes = estimates.payments[line].law.isf(tails[1:])
        return np.minimum(sizes, limits.MAGNITUDE), -np.diff(tails)
    claims = np.sort(estimates.events.claims_of(line))[::-1]
    ranks = np.unique(np.geomspace(1, claims.size + 1, 2 * _POINTS).round().astype(int)) - 1
    return claims[ranks[:-1]], np.diff(ranks) / claims.size
