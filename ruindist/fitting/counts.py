"""Counts of events by calendar period, and tests of whether they fit a constant Poisson rate.

The count N_i of period i, which has the length e_i and the midpoint t_i, is modelled with a mean
m_i proportional to e_i exp(b t_i). This is a log-linear Poisson model; see McCullagh and
Nelder (1989). With k periods and p fitted parameters:

- Overdispersion: Pearson's X^2 = sum (N_i - m_i)^2 / m_i is compared with a chi-squared law of k -
  p degrees of freedom. The dispersion is X^2 / (k - p).
- Trend: the fall in deviance from fitting b, divided by the dispersion if that is above 1, is
  compared with F(1, k - 2). This quasi-Poisson test does not take overdispersion for a trend.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from ruindist.core.arrays import Doubles
from ruindist.fitting.events import Events
from ruindist.fitting.period import in_years, months_a_step

LEVEL = 0.01
LEAST_CHANGE = 0.05  # the least change of a logarithm over the period that matters
_UNITS = {12: "year", 3: "quarter", 1: "month"}


@dataclass(frozen=True, eq=False)
class Counts:
    """Events in each calendar `unit`; the first and last may have been observed only in part."""

    unit: str
    edges: Doubles
    counts: Doubles
    # The share of the study's claims that each period could show, as inflation wears deductibles down.
    shares: Doubles | float = 1.0

    @property
    def exposures(self) -> Doubles:
        return np.diff(self.edges)

    @property
    def middles(self) -> Doubles:
        return self.edges[:-1] + self.exposures / 2

    def expected(self, growth: float) -> Doubles:
        """Return the means m_i for b = `growth`, scaled to the observed total."""
        logs = np.log(self.exposures * self.shares)
        return self.counts.sum() * special.softmax(logs + growth * self.middles)

    def dispersion(self, growth: float | None = None) -> tuple[float, float]:
        """Return the dispersion and its p-value, about a constant rate or a fitted trend."""
        expected, df = self.expected(growth or 0), self.counts.size - 1 - (growth is not None)
        # The floor keeps one event in a nearly empty year from deciding the test.
        statistic = float(((self.counts - expected) ** 2 / np.maximum(expected, 2)).sum())
        return statistic / df, float(special.chdtrc(df, statistic))

    def trend(self) -> tuple[float, float]:
        """Return the maximum-likelihood b, per year, and its p-value."""

        def deviance(growth: float) -> float:
            return -2 * special.xlogy(self.counts, self.expected(growth)).sum()

        most = 20 / np.ptp(self.edges)
        growth = optimize.minimize_scalar(deviance, bounds=(-most, most), method="bounded").x
        gain = max(deviance(0) - deviance(growth), 0) / max(self.dispersion(growth)[0], 1)
        return growth, float(special.fdtrc(1, self.counts.size - 2, gain))

    def clear_trend(self, level: float) -> float | None:
        """Return b if it is significant at this level and large enough to matter."""
        growth, p_value = self.trend()
        is_clear = p_value < level and abs(growth) * np.ptp(self.edges) > LEAST_CHANGE
        return growth if is_clear else None


def counts_of(events: Events, multiples: Doubles | None = None) -> list[Counts]:
    """Return the counts of all events and then of each line: by year, quarter or month."""
    subsets = [slice(None), *(events.amounts.T > 0)]
    return counts_in(events, subsets, multiples)


def counts_in(events: Events, subsets: Iterable[Any], multiples: Doubles | None) -> list[Counts]:
    """Return the counts of each subset of the events.

    `multiples` says, as [event, line], how many of the study's claims each claim stands for.
    """
    start, end = events.period.start, events.period.end
    if events.dates is None or start is None or end is None:
        return []
    months = 12 if end - start >= 4 else 3 if end - start >= 2 else 1
    months = max(months, months_a_step(events.dates))
    numbers = np.arange(math.floor(start * 12 / months), math.ceil(end * 12 / months) + 1)
    days = (numbers * months - 1970 * 12).astype("datetime64[M]").astype("datetime64[D]")
    inner = in_years(days)
    sliver = months / 12 / 4  # a shorter first or last period joins its neighbour
    edges = np.array([start, *inner[(inner > start + sliver) & (inner < end - sliver)], end])
    places = np.searchsorted(edges[1:-1], events.times)
    weights = np.ones(places.size) if multiples is None else multiples.max(axis=1)
    found = []
    for rows in subsets:
        counts = np.bincount(places[rows], minlength=edges.size - 1).astype(float)
        sums = np.bincount(places[rows], weights[rows], edges.size - 1)
        shares = np.divide(counts, sums, out=np.ones(counts.size), where=sums > 0)
        found.append(Counts(_UNITS[months], edges, counts, shares))
    return found
