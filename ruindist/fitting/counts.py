"""Counts of events by year, and whether they look like those of a Poisson stream."""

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
        """Under a rate that is proportional to exp(growth * time)."""
        return self.counts.sum() * special.softmax(np.log(self.exposures) + growth * self.middles)

    def dispersion(self, growth: float | None = None) -> tuple[float, float]:
        """Pearson's ratio of variance to mean, about a level or a fitted trend, and its p-value."""
        expected, df = self.expected(growth or 0), self.counts.size - 1 - (growth is not None)
        # The floor keeps one event in a nearly empty year from deciding the test.
        statistic = float(((self.counts - expected) ** 2 / np.maximum(expected, 2)).sum())
        return statistic / df, float(special.chdtrc(df, statistic))

    def trend(self) -> tuple[float, float]:
        """The growth of the rate in a year, as a logarithm, and its p-value.

        This is the quasi-Poisson deviance test, so that mere overdispersion is not taken for a trend.
        """

        def deviance(growth: float) -> float:
            return -2 * special.xlogy(self.counts, self.expected(growth)).sum()

        most = 20 / np.ptp(self.edges)
        growth = optimize.minimize_scalar(deviance, bounds=(-most, most), method="bounded").x
        gain = max(deviance(0) - deviance(growth), 0) / max(self.dispersion(growth)[0], 1)
        return growth, float(special.fdtrc(1, self.counts.size - 2, gain))


def counts_of(events: Events) -> list[Counts]:
    """Of all events, then of each line's; by year, or more finely over a short period."""
    start, end = events.period.start, events.period.end
    if events.dates is None or start is None or end is None:
        return []
    months = 12 if end - start >= 4 else 3 if end - start >= 2 else 1
    months = max(months, months_a_step(events.dates))
    numbers = np.arange(math.floor(start * 12 / months), math.ceil(end * 12 / months) + 1)
    days = (numbers * months - 1970 * 12).astype("datetime64[M]").astype("datetime64[D]")
    inner = in_years(days)
    sliver = months / 12 / 4  # joins its neighbour
    edges = np.array([start, *inner[(inner > start + sliver) & (inner < end - sliver)], end])
    places = np.searchsorted(edges[1:-1], events.times)
    chosen = [places, *(places[column > 0] for column in events.amounts.T)]
    return [
        Counts(_UNITS[months], edges, np.bincount(x, minlength=edges.size - 1).astype(float))
        for x in chosen
    ]
