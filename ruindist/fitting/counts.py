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
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ruindist.core.arrays import Doubles
from ruindist.fitting.events import Events
from ruindist.fitting.period import in_years, months_a_step

_UNITS = {12: "year", 3: "quarter", 1: "month"}


@dataclass(frozen=True, eq=False)
class Counts:
    """Events in each calendar `unit`; the first and last may have been observed only in part."""

    unit: str
    edges: Doubles
    counts: Doubles

    @property
    def exposures(self) -> Doubles:
        return np.diff(self.edges)

    @property
    def middles(self) -> Doubles:
        return self.edges[:-1] + self.exposures / 2

    def expected(self, growth: float) -> Doubles:
        """Return the means m_i for b = `growth`, scaled to the observed total."""
        return self.counts.sum() * special.softmax(np.log(self.exposures) + growth * self.middles)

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


def counts_of(events: Events) -> list[Counts]:
    """Return the counts of all events and then of each line: by year, quarter or month."""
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
    chosen = [places, *(places[column > 0] for column in events.amounts.T)]
    return [
        Counts(_UNITS[months], edges, np.bincount(x, minlength=edges.size - 1).astype(float))
        for x in chosen
    ]
