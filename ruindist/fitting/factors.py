"""Overdispersed counts, as gamma factors of mean 1 on the rates, drawn afresh each year.

The events fall into groups: those of each line alone, and those that hit several lines. Each group has
a factor of its own, and those whose counts vary enough for it have one in common. If a group's product
of the two has the variance v, its count N in a year with the mean m has the variance m + v m^2, as a
negative binomial count does. Counts of two groups have the covariance c m m', where c is the variance of
the common factor.

The variances are estimated by matching these moments, and are 0 where that would make them negative.
The means follow a trend if the counts clearly have one, so that growth is not taken for chance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.fitting.counts import LEVEL, Counts, counts_in
from ruindist.fitting.events import Events, Hit
from ruindist.fitting.likelihood import rounded

_LEAST_EXCESS = 0.01  # A factor that adds less than this share to the counts' variance is left out.


@dataclass(frozen=True, eq=False)
class Factors:
    """`variances` has that of each group's own factor, and lastly that of the common one."""

    groups: tuple[Hit, ...]
    variances: Doubles
    counts: tuple[Counts, ...]
    growths: tuple[float | None, ...]
    is_sharing: np.ndarray  # whether each group has the common factor

    def acting_on(self, hit: Hit) -> list[int]:
        """Return the positions of the factors on the rate of a set of lines."""
        own = self.groups.index(hit) if hit in self.groups else len(self.groups) - 1
        common = [len(self.groups)] * bool(self.is_sharing[own])
        return [k for k in (*common, own) if self.variances[k]]

    def variance_of(self, hit: Hit) -> float:
        return math.prod(1 + self.variances[k] for k in self.acting_on(hit)) - 1

    @property
    def means(self) -> Doubles:
        """The expected counts, as [group, year]."""
        return np.array(
            [x.expected(g or 0) for x, g in zip(self.counts, self.growths, strict=True)]
        )

    def resampled(self, random: np.random.Generator) -> tuple[Doubles, Doubles]:
        """Simulate the same years again. Return each factor's mean, and the variances found."""
        means, drawn = self.means, np.ones((self.variances.size, self.counts[0].counts.size))
        for k in np.flatnonzero(self.variances):
            drawn[k] = random.gamma(1 / self.variances[k], self.variances[k], drawn.shape[1])
        counts = random.poisson(means * drawn[:-1] * drawn[-1] ** self.is_sharing[:, None]).astype(
            float
        )
        again = [
            Counts(x.unit, x.edges, row, x.shares)
            for x, row in zip(self.counts, counts, strict=True)
        ]
        growths = [g and x.trend()[0] for x, g in zip(again, self.growths, strict=True)]
        return np.average(drawn, 1, self.counts[0].exposures), _variances(
            again, growths, self.is_sharing
        )


def factors_of(events: Events, multiples: Doubles | None) -> Factors:
    counts = counts_in(events, events.groups.values(), multiples)
    if not counts or counts[0].unit != "year" or counts[0].counts.size < 4:
        raise StudyError(
            "the variance of yearly counts needs dated claims from at least four years",
            "overdispersion",
        )
    growths = [x.clear_trend(LEVEL / len(counts)) for x in counts]
    is_sharing = _sharing(counts, growths)
    variances = _variances(counts, growths, is_sharing)
    yearly = np.array([x.counts.sum() for x in counts]) / events.period.years
    is_used = variances * np.append(yearly, yearly[is_sharing].sum()) >= _LEAST_EXCESS
    variances = np.array([rounded(x, 4) for x in variances * is_used])
    return Factors(tuple(events.groups), variances, tuple(counts), tuple(growths), is_sharing)


def _sharing(counts: list[Counts], growths: list[float | None]) -> np.ndarray:
    """Leave out of the common factor, one at a time, the groups whose counts vary clearly less than it would
    make them. The test is Pearson's, at the level 5%."""
    is_sharing = np.ones(len(counts), bool)
    means = np.array([x.expected(g or 0) for x, g in zip(counts, growths, strict=True)]) + 1e-300
    squares = (np.array([x.counts for x in counts]) - means) ** 2
    freedom = [means.shape[1] - 1 - (growth is not None) for growth in growths]
    while is_sharing.sum() > 1:
        common = _variances(counts, growths, is_sharing)[-1]
        statistics = (squares / (means + common * means**2)).sum(axis=1)
        chances = np.where(is_sharing, special.chdtr(freedom, statistics), 1)
        if not common or chances.min() >= 0.05:
            break
        is_sharing[chances.argmin()] = False
    return is_sharing


def _variances(
    counts: list[Counts], growths: list[float | None], is_sharing: np.ndarray
) -> Doubles:
    means = np.array([x.expected(g or 0) for x, g in zip(counts, growths, strict=True)])
    years = means.shape[1]
    # Fitting the means shrinks the residuals, which the degrees of freedom make up for.
    scales = np.sqrt([[years / (years - 1 - (g is not None))] for g in growths])
    residuals = (np.array([x.counts for x in counts]) - means) * scales
    products, squares = residuals @ residuals.T, means @ means.T + 1e-300
    whole = (products.diagonal() - means.sum(axis=1)) / squares.diagonal()
    others = ~np.eye(len(counts), dtype=bool) & np.outer(is_sharing, is_sharing)
    common = max(products[others].sum() / squares[others].sum(), 0) if others.any() else 0
    return np.append(np.maximum((1 + whole) / (1 + common * is_sharing) - 1, 0), common)


def as_power(variance: float, wanted: float) -> tuple[float, float]:
    """Return p and a such that a G^p has the mean 1 and the `wanted` variance.

    G is a gamma factor of the first variance. The law of a study's random parameter cannot itself be
    random, so this is how a draw of the bootstrap changes the variance of the factor.
    """
    shape = 1 / variance

    def log_moment(power: float) -> float:
        return float(special.gammaln(shape + power) - special.gammaln(shape))

    def gap(power: float) -> float:
        return log_moment(2 * power) - 2 * log_moment(power) - math.log1p(wanted)

    power = rounded(optimize.brentq(gap, 0, 1e4), 4) if wanted else 0.0
    return power, rounded(math.exp(power * math.log(shape) - log_moment(power)))
