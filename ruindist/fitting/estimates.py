"""A common-shock model of the events: the rate of each set of lines, each line's law, and a copula.

Each set of lines that was hit together is a Poisson stream, whose rate is estimated as its number
of events over the years observed. A line's yearly premium is (1 + loading) times its rate of claims
times its mean claim.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ruindist.errors import StudyError
from ruindist.fitting.dependence import FittedCopula, Pair, pairs_of, ranked_copulas
from ruindist.fitting.events import Events
from ruindist.fitting.likelihood import FittedLaw, ranked_laws, rounded


@dataclass(frozen=True, eq=False)
class Estimates:
    """The fitted model.

    `laws` has each line's chosen law, and `rankings` all that were fitted to it. Both are empty if
    the claims are resampled.
    """

    events: Events
    loading: float
    laws: tuple[FittedLaw, ...] = ()
    rankings: tuple[list[FittedLaw], ...] = ()
    pairs: tuple[Pair, ...] = ()
    copulas: tuple[FittedCopula, ...] = ()

    @functools.cached_property
    def rates(self) -> dict[tuple[int, ...], float]:
        """The number of events a year, by set of lines."""
        years = self.events.period.years
        return {hit: rounded(rows.size / years) for hit, rows in self.events.sets.items()}

    def line_rate(self, line: int) -> float:
        return math.fsum(rate for hit, rate in self.rates.items() if line in hit)

    def has_mean(self, line: int) -> bool:
        return not self.laws or self.laws[line].law.expectation() < 1e90

    def yearly_claims(self, line: int) -> float:
        """Return a year's expected claims; if infinite, with each capped at the largest seen."""
        claims = self.events.claims_of(line)
        if not self.laws:
            return float(claims.sum()) / self.events.period.years
        law = self.laws[line].law
        if not self.has_mean(line):
            law = law.model_copy(update={"limit": float(claims.max())})
        return self.line_rate(line) * law.paid.expectation()

    @functools.cached_property
    def premiums(self) -> list[float]:
        lines = range(len(self.events.lines))
        return [rounded((1 + self.loading) * self.yearly_claims(line)) for line in lines]


def estimate(events: Events, law: str, copula: str | None, loading: float) -> Estimates:
    if law == "empirical":
        return Estimates(events, loading)
    lines = range(len(events.lines))
    rankings = tuple(ranked_laws(events.claims_of(line), events.threshold) for line in lines)
    laws = tuple(_choice(events, line, rankings[line], law) for line in lines)
    pairs = pairs_of(events.amounts)
    copulas = ranked_copulas(pairs, len(lines), copula) if copula else []
    return Estimates(events, loading, laws, rankings, tuple(pairs), tuple(copulas))


def _choice(events: Events, line: int, ranking: list[FittedLaw], law: str) -> FittedLaw:
    name, wanted = events.lines[line], [x for x in ranking if law in ("best", x.name)]
    if not wanted:
        count = np.unique(events.claims_of(line)).size
        raise StudyError(
            f"{'no' if law == 'best' else f'no {law}'} law can be fitted to the {count:,} different "
            f"amounts of {name!r}; resample them, or choose a simpler law",
            "law",
        )
    return wanted[0]
