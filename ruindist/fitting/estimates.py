"""A common-shock model of the events: the rate of each set of lines, each line's law, and a copula.

Each set of lines that was hit together is a Poisson stream, whose rate is estimated as its number
of events over the years observed. Unless it is given, a line's yearly premium is (1 + loading) times
its rate of claims times its mean payment.

Inflation carries more losses over a fixed deductible d. A past claim whose deductible is worth d' in
the prices of the study therefore counts as S(d) / S(d') claims, where S is the fitted survival function.
"""

import collections
import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.fitting.dependence import FittedCopula, Pair, pairs_of, ranked_copulas
from ruindist.fitting.events import Events, Hit
from ruindist.fitting.factors import Factors, factors_of
from ruindist.fitting.likelihood import FittedLaw, ranked_laws, rounded
from ruindist.fitting.losses import Losses
from ruindist.fitting.options import Amounts, Options, by_line
from ruindist.fitting.payments import Payments, mix_of
from ruindist.fitting.splices import FittedSplice, fit_splice
from ruindist.fitting.trends import Trend, indexed, trends_of

_FEWEST_BODY_VALUES = 100


@dataclass(frozen=True, eq=False)
class Estimates:
    """The fitted model.

    `laws` has each line's chosen law, and `rankings` all that were fitted to it. Both are empty if
    the claims are resampled. `loading` is not used if there is a `premium`.
    """

    events: Events
    loading: float
    laws: tuple[FittedLaw, ...] = ()
    rankings: tuple[list[FittedLaw], ...] = ()
    pairs: tuple[Pair, ...] = ()
    copulas: tuple[FittedCopula, ...] = ()
    trends: tuple[Trend, ...] = ()
    factors: Factors | None = None
    premium: Amounts | None = None
    has_draws: bool = False

    @functools.cached_property
    def multiples(self) -> Doubles | None:
        """How many of the study's claims each claim stands for, as [event, line]; None if 1."""
        events = self.events
        if not (self.laws and events.indexation and events.deductibles is not None):
            return None
        return multiples_of(events, self.laws, list(map(events.losses, range(len(self.laws)))))

    @functools.cached_property
    def exact_rates(self) -> dict[Hit, float]:
        """The number of events a year, by set of lines."""
        if self.multiples is not None:
            return {hit: x for hit, x in rates_of(self.events, self.multiples).items() if x}
        return {hit: rows.size / self.events.period.years for hit, rows in self.events.sets.items()}

    @functools.cached_property
    def rates(self) -> dict[Hit, float]:
        return {hit: rounded(rate) for hit, rate in self.exact_rates.items()}

    @functools.cached_property
    def payments(self) -> tuple[Payments, ...]:
        events, found = self.events, []
        for line, law in enumerate(self.laws):
            is_hit = events.amounts[:, line] > 0
            weights = (
                np.ones(is_hit.sum()) if self.multiples is None else self.multiples[is_hit, line]
            )
            mix, loss = mix_of(*events.terms_of(line), weights, law), law
            if isinstance(law, FittedSplice):
                # Every class of terms repeats the body, and every draw sets it up afresh.
                most = max(law.most_values // mix.weights.size, _FEWEST_BODY_VALUES)
                loss = dataclasses.replace(
                    law, most_values=_FEWEST_BODY_VALUES if self.has_draws else most
                )
            found.append(Payments(loss, mix, events.threshold))
        return tuple(found)

    def line_rate(self, line: int) -> float:
        return math.fsum(rate for hit, rate in self.rates.items() if line in hit)

    def has_mean(self, line: int) -> bool:
        return not self.laws or self.payments[line].mean < 1e90

    def observed_claims(self, line: int) -> float:
        """Return the claims of an average year, in the prices of the study."""
        return float(self.events.claims_of(line).sum()) / self.events.period.years

    def yearly_claims(self, line: int) -> float:
        """Return a year's expected claims; if infinite, with each capped at the largest seen."""
        if not self.laws:
            return self.observed_claims(line)
        payments, largest = self.payments[line], float(self.events.claims_of(line).max())
        mean = payments.mean if self.has_mean(line) else payments.limited_mean(largest)
        return self.line_rate(line) * mean

    @property
    def is_premium_shared(self) -> bool:
        """Whether one premium was given for several lines together."""
        return isinstance(self.premium, int | float) and len(self.events.lines) > 1

    @functools.cached_property
    def premiums(self) -> list[float]:
        claims = list(map(self.yearly_claims, range(len(self.events.lines))))
        if self.premium is None:
            return [rounded((1 + self.loading) * x) for x in claims]
        given = by_line(self.premium, self.events.lines, "premium")
        if self.is_premium_shared:
            return [rounded(given[0] * x / sum(claims), 10) for x in claims]
        return given


def multiples_of(events: Events, laws: Sequence[FittedLaw], losses: Sequence[Losses]) -> Doubles:
    """Return S(d) / S(d') as [event, line], with 0 where the line was not hit."""
    found = np.zeros(events.amounts.shape)
    for line, (law, own) in enumerate(zip(laws, losses, strict=True)):
        entries = events.terms_of(line)[0] + events.threshold
        logs = law.log_survival(entries) - law.log_survival(own.entries)
        found[events.amounts[:, line] > 0, line] = np.exp(logs)
    return found


def rates_of(events: Events, multiples: Doubles) -> dict[Hit, float]:
    """Return the yearly rates, where each claim counts as its multiple.

    An event counts as the least multiple of its claims, and what is left of the others counts for
    their lines alone. Every line then has the right rate.
    """
    counts: dict[Hit, float] = collections.defaultdict(float, dict.fromkeys(events.sets, 0.0))
    for hit, rows in events.sets.items():
        own = multiples[rows][:, hit]
        counts[hit] += (least := own.min(axis=1)).sum()
        for line, column in zip(hit, own.T, strict=True):
            counts[(line,)] += (column - least).sum()
    return {hit: float(count) / events.period.years for hit, count in counts.items()}


def estimate(events: Events, options: Options) -> Estimates:
    if isinstance(options.premium, Sequence | Mapping):  # refused before the slow work
        by_line(options.premium, events.lines, "premium")
    trends: tuple[Trend, ...] = ()
    if options.inflation is not None:
        if (
            options.law == "empirical"
            and events.deductibles is not None
            and events.deductibles.any()
        ):
            raise StudyError(
                "it lifts losses over their deductibles that were never reported, and resampling "
                "cannot supply those; fit a law with --law best or --law splice",
                "inflation",
            )
        trends = trends_of(events, options.inflation, options.law)
        events = indexed(events, tuple(trend.force for trend in trends))
    found = Estimates(
        events,
        options.loading,
        trends=trends,
        premium=options.premium,
        has_draws=options.bootstrap > 0,
    )
    if options.law != "empirical":
        found = _with_laws(found, options)
    if options.overdispersion:
        found = dataclasses.replace(found, factors=factors_of(events, found.multiples))
    return found


def _with_laws(estimates: Estimates, options: Options) -> Estimates:
    events, lines = estimates.events, range(len(estimates.events.lines))
    rankings: list[list[FittedLaw]]
    if options.law == "splice":
        given = options.tail_from
        starts = [None] * len(lines) if given is None else by_line(given, events.lines, "tail_from")
        rankings = [[fit_splice(events.losses(k), starts[k], events.lines[k])] for k in lines]
    else:
        rankings = [ranked_laws(events.losses(line)) for line in lines]
    for line, trend in enumerate(estimates.trends):
        rankings[line] = [trend.widened(law, events.losses(line)) for law in rankings[line]]
    laws = tuple(_choice(events, line, rankings[line], options.law) for line in lines)
    pairs = pairs_of(events.amounts)
    copulas = ranked_copulas(pairs, len(lines), options.copula) if options.copula else []
    return dataclasses.replace(
        estimates, laws=laws, rankings=tuple(rankings), pairs=tuple(pairs), copulas=tuple(copulas)
    )


def _choice(events: Events, line: int, ranking: list[FittedLaw], law: str) -> FittedLaw:
    name, wanted = events.lines[line], [x for x in ranking if law in ("best", x.name)]
    if not wanted:
        losses = events.losses(line)
        count, which = np.unique(losses.exact).size, " uncensored" * bool(losses.is_censored.any())
        raise StudyError(
            f"{'no' if law == 'best' else f'no {law}'} law can be fitted to the {count:,} different"
            f"{which} amounts of {name!r}; resample them, or choose a simpler law",
            "law",
        )
    return wanted[0]
