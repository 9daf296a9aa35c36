"""Warnings about features of the claims that the fitted study lacks.

- A trend or overdispersion in the counts: the tests of `counts`.
- A trend in the sizes: Spearman's rank correlation with time, which a heavy tail does not upset.
- A reporting threshold, or a tail heavier than exponential: the spacings of `_spacing_ratio`.
- A fitted law that misses the tail: binomial tests of the numbers of large claims.
- Dependence that the study drops: Kendall's tau, and the Mann-Whitney test of claims in joint
  events against those that come alone.

Each test has the level `LEVEL`, divided among the lines by Bonferroni's correction. Most effects
must also be large enough to matter, because in a large file any effect is significant.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from ruindist.core.arrays import Doubles
from ruindist.fitting.counts import counts_of
from ruindist.fitting.descriptions import amount
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.events import Events
from ruindist.fitting.likelihood import FittedLaw

LEVEL = 0.01
FEW = 30
_LEAST_CHANGE = 0.05  # the least change of a logarithm over the period that matters


def warnings_of(estimates: Estimates) -> list[str]:
    events = estimates.events
    tails = _fitted_tails(estimates) if estimates.laws else _resampled_tails(events)
    return [
        *_few_claims(events),
        *count_warnings(events),
        *size_trends(events),
        *apparent_threshold(events),
        *tails,
        *_lost_dependence(estimates),
    ]


def _p(value: float) -> str:
    return f"p = {value:.1g}" if value >= 1e-4 else "p < 0.0001"


def _yearly(growth: float) -> str:
    return f"{100 * math.expm1(min(growth, 50)):+.1f}% a year"


def _each_line(events: Events) -> Iterator[tuple[int, str, Doubles]]:
    for line, name in enumerate(events.lines):
        yield line, name, events.claims_of(line)


def _few_claims(events: Events) -> Iterator[str]:
    if few := [f"{name!r} has {x.size}" for _, name, x in _each_line(events) if x.size < FEW]:
        yield (
            f"Few claims: {', '.join(few)}. Rates and sizes from under {FEW} claims are rough, and "
            "the intervals of a run do not include that error."
        )


def count_warnings(events: Events) -> Iterator[str]:
    every = counts_of(events)
    if not every or every[0].counts.size < 4:
        return
    whole, *by_line = every
    tests = [(whole, "all events", LEVEL / (1 + (len(by_line) > 1)))]
    if len(by_line) > 1:  # the lines' own effects may cancel or be hidden in the total
        named = zip(by_line, events.lines, strict=True)
        tests += [(counts, repr(name), LEVEL / 2 / len(by_line)) for counts, name in named]
    trends, dispersions = [], []
    for counts, name, level in tests:
        if counts.counts.sum() < 10:
            continue
        growth, p_value = counts.trend()
        if has_trend := p_value < level and abs(growth) * np.ptp(counts.edges) > _LEAST_CHANGE:
            trends.append(f"{_yearly(growth)} for {name} ({_p(p_value)})")
        ratio, p_value = counts.dispersion(growth if has_trend else None)
        if p_value < level:
            about = ", about the trend" if has_trend else ""
            dispersions.append(f"{ratio:.1f} times the mean for {name}{about} ({_p(p_value)})")
    if trends:
        yield (
            f"Trend in the counts: {'; '.join(trends)}. The study has the average rate of the "
            "period; edit it, or fit recent years with --start."
        )
    if dispersions:
        yield (
            f"Overdispersion: the variance of the counts by {whole.unit} is {'; '.join(dispersions)}. "
            "Poisson arrivals then understate ruin; markov_modulated ones can vary more."
        )


def size_trends(events: Events) -> Iterator[str]:
    found = []
    for line, name, claims in _each_line(events) if events.dates is not None else ():
        times = events.times[events.amounts[:, line] > 0]
        if claims.size < 10 or not np.ptp(times) or not np.ptp(claims):
            continue
        p_value = stats.spearmanr(times, claims).pvalue
        growth = stats.linregress(times, np.log(claims)).slope
        if p_value < LEVEL / len(events.lines) and abs(growth) * np.ptp(times) > _LEAST_CHANGE:
            found.append(f"{_yearly(growth)} for {name!r} ({_p(p_value)})")
    if found:
        yield (
            f"Trend in the sizes: {'; '.join(found)}. The study mixes all years; bring the amounts "
            "to one year's prices first."
        )


def _spacing_ratio(values: Doubles) -> tuple[float, int, int]:
    """Compare the spacings of the outermost tenth of some sorted values with those further in.

    In an exponential tail, i times the i-th spacing has the same exponential law for every i, and
    they are independent (Rényi 1953). The ratio of their two means therefore has an F distribution.
    Return that ratio and its two degrees of freedom.
    """
    count = min(values.size // 2, 400)
    gaps = np.abs(np.diff(values[: count + 1])) * np.arange(1, count + 1)
    outer = max(count // 10, 4)
    inner = gaps[outer:].mean()
    return gaps[:outer].mean() / inner if inner else 1.0, 2 * outer, 2 * (count - outer)


def _starts_abruptly(claims: Doubles, level: float) -> bool:
    """Return whether the smallest claims crowd together more than a smooth law allows."""
    values = np.sort(claims)
    steps = np.diff(np.unique(values[:2000]))
    if values.size < FEW or not steps.size or values[0] < 4.5 * steps.min():  # mere rounding
        return False
    ratio, *freedom = _spacing_ratio(np.log(values))
    return special.fdtr(*freedom, 2 * ratio) < level  # a lognormal law has a ratio down to 1/2


def apparent_threshold(events: Events) -> Iterator[str]:
    if events.threshold:
        return
    samples = {f"the claims of {name!r}": claims for _, name, claims in _each_line(events)}
    level, totals = LEVEL / (len(samples) + (len(samples) > 1)), events.amounts.sum(axis=1)
    advice = "When fitting laws, give --threshold."
    if len(samples) > 1 and _starts_abruptly(totals, level):
        samples = {"the events' totals": totals}
        if ((events.amounts > 0) & (events.amounts < totals.min())).any():
            advice = (
                "Resampling suits that; --threshold would also leave out small parts of events."
            )
    found = [
        f"{name} start abruptly at {amount(claims.min())}"
        for name, claims in samples.items()
        if _starts_abruptly(claims, level)
    ]
    if found:
        yield (
            f"Apparent reporting threshold: {'; '.join(found)}. The study has no smaller ones, nor "
            f"premium for them. {advice}"
        )


def _resampled_tails(events: Events) -> Iterator[str]:
    found = []
    for _, name, claims in _each_line(events):
        if claims.size >= FEW:
            ratio, *freedom = _spacing_ratio(np.sort(claims)[::-1])
            if special.fdtrc(*freedom, ratio / 1.5) < LEVEL / len(events.lines):
                found.append(f"{name!r} ({amount(claims.max())})")
    if found:
        yield (
            f"Heavy tail: resampling never passes the largest claim of {', '.join(found)}, though "
            "the tail is heavier than exponential. Rare ruin is understated; compare with --law best."
        )


def tail_miss(claims: Doubles, fitted: FittedLaw, level: float) -> str:
    """Describe how the law misses the largest claims, or return "" if it does not.

    There are binomial tests of the counts beyond three quantiles, and a test of the largest claim.
    """
    level /= 8  # four tests, each of two sides
    for share in (0.001, 0.01, 0.05):
        edge = fitted.law.isf(np.array([share])).item()
        seen, expected = np.count_nonzero(claims > edge), share * claims.size
        law = stats.binom(claims.size, share)
        if min(law.cdf(seen), law.sf(seen - 1)) < level and abs(seen - expected) > 0.1 * expected:
            effect = "understated" if seen > expected else "overstated"
            counts = (
                f"it expects {expected:,.1f} claims above {amount(edge)}, and there are {seen:,}"
            )
            return f"{counts}, so rare ruin is {effect}"
    passed = stats.binom.sf(0, claims.size, fitted.law.sf(claims.max(keepdims=True)).item())
    largest = amount(claims.max())
    if passed < level:
        return f"it hardly allows a claim of {largest} ({_p(passed)}), so rare ruin is understated"
    if passed > 1 - level:
        return f"it expects claims above the largest, {largest}, so rare ruin is overstated"
    return ""


def _fitted_tails(estimates: Estimates) -> Iterator[str]:
    events = estimates.events
    for (line, name, claims), fitted in zip(_each_line(events), estimates.laws, strict=True):
        subject = f"the {fitted.name} law of {name!r}"
        if miss := tail_miss(claims, fitted, LEVEL / len(events.lines)):
            yield f"Missed tail: {subject} does not fit the largest claims; {miss}."
        if not estimates.has_mean(line):
            yield (
                f"Infinite mean: {subject} has no mean, so no premium covers it in the long run. "
                "The premium counts each claim up to the largest seen; give the law a limit if "
                "the policies have one."
            )
        elif (ratio := fitted.law.expectation() / claims.mean()) > 1.25:
            yield (
                f"Extrapolated mean: {subject} has {ratio:.3g} times the mean of the claims, and "
                "the loading puts the premium that much higher too."
            )


def _lost_dependence(estimates: Estimates) -> Iterator[str]:
    """Warn of dependence that fitted laws drop. Resampled events keep all of it."""
    events, pairs = estimates.events, estimates.pairs
    dependent = [x for x in pairs if x.p_value < LEVEL / len(pairs) and abs(x.tau) > 0.05]
    if dependent and not estimates.copulas:
        most = max(dependent, key=lambda pair: abs(pair.tau))
        first, second = (events.lines[line] for line in most.lines)
        yield (
            f"Dependence: the claims of {first!r} and {second!r} in one event have Kendall's tau "
            f"{most.tau:.2f}, but the study draws them independently; add --copula best."
        )
    if not pairs:
        return
    is_shared, found = np.count_nonzero(events.amounts, axis=1) > 1, []
    for line, name, claims in _each_line(events):
        shared = is_shared[events.amounts[:, line] > 0]
        if 10 <= shared.sum() <= claims.size - 10:
            ratio = np.median(claims[shared]) / np.median(claims[~shared])
            p_value = stats.mannwhitneyu(claims[shared], claims[~shared]).pvalue
            if p_value < LEVEL / len(events.lines) and abs(math.log(ratio)) > 0.1:
                found.append(f"{ratio:.2g} times as large for {name!r}")
    if found:
        yield (
            f"Sizes differ by event: with other lines, the median claim is {', '.join(found)} as "
            "alone. The study has one law a line; resampling keeps the difference."
        )
