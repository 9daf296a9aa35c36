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
from ruindist.fitting import policy_checks
from ruindist.fitting.counts import LEAST_CHANGE, LEVEL, counts_of
from ruindist.fitting.descriptions import amount, the_line, yearly
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.events import Events
from ruindist.fitting.likelihood import FittedLaw
from ruindist.fitting.losses import Losses

FEW = 30
_LOW_MEAN = 0.9  # A fitted mean below this share of the data's is warned of.
_UNCERTAIN_FORCE = 0.02  # a standard error that leaves the sizes in ten years open by half


def warnings_of(estimates: Estimates) -> list[str]:
    events = estimates.events
    tails = _fitted_tails(estimates) if estimates.laws else _resampled_tails(events)
    return [
        *_few_claims(estimates),
        *count_warnings(estimates),
        *size_trends(estimates),
        *_uncertain_trends(estimates),
        *apparent_threshold(events.nominal),
        *policy_checks.warnings_of(estimates),
        *tails,
        *_low_means(estimates),
        *_low_premiums(estimates),
        *_lost_dependence(estimates),
        *_partial_bootstrap(estimates),
    ]


def _p(value: float) -> str:
    return f"p = {value:.1g}" if value >= 1e-4 else "p < 0.0001"


def _each_line(events: Events) -> Iterator[tuple[int, str, Doubles]]:
    for line, name in enumerate(events.lines):
        yield line, name, events.claims_of(line)


def _few_claims(estimates: Estimates) -> Iterator[str]:
    events = estimates.events
    if few := [f"{name!r} has {x.size}" for _, name, x in _each_line(events) if x.size < FEW]:
        yield (
            f"Few claims: {', '.join(few)}. Rates and sizes from under {FEW} claims are rough, and "
            + (
                "the bootstrap tends to understate their error."
                if estimates.has_draws
                else "the intervals of a run do not include that error; --bootstrap 200 allows for it."
            )
        )


def count_warnings(estimates: Estimates) -> Iterator[str]:
    events = estimates.events
    every = counts_of(events, estimates.multiples)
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
        if growth := counts.clear_trend(level):
            trends.append(f"{yearly(growth)} for {name} ({_p(counts.trend()[1])})")
        ratio, p_value = counts.dispersion(growth)
        if p_value < level:
            about = ", about the trend" if growth else ""
            dispersions.append(f"{ratio:.1f} times the mean for {name}{about} ({_p(p_value)})")
    if trends:
        is_hidden = not estimates.trends and (events.threshold or events.deductibles is not None)
        cause = " Inflation also carries more claims over a fixed amount; see --inflation."
        yield (
            f"Trend in the counts: {'; '.join(trends)}. The study has the average rate of the "
            f"period; edit it, or fit recent years with --start.{cause * bool(is_hidden)}"
        )
    if dispersions and not estimates.factors:
        remedy = "--overdispersion adds a random yearly factor"
        if whole.unit != "year":
            remedy = "markov_modulated ones can vary more, and --overdispersion needs four years"
        yield (
            f"Overdispersion: the variance of the counts by {whole.unit} is {'; '.join(dispersions)}. "
            f"Poisson arrivals then understate ruin; {remedy}."
        )


def size_trends(estimates: Estimates) -> Iterator[str]:
    events, found = estimates.events, []
    # Deductibles hid more of the early claims, so the payments keep a trend even at the right rate.
    if estimates.trends and (
        estimates.trends[0].stderr is not None or events.deductibles is not None
    ):
        return
    for line, name, claims in _each_line(events) if events.dates is not None else ():
        times = events.times[events.amounts[:, line] > 0]
        if claims.size < 10 or not np.ptp(times) or not np.ptp(claims):
            continue
        p_value = stats.spearmanr(times, claims).pvalue
        growth = stats.linregress(times, np.log(claims)).slope
        if p_value < LEVEL / len(events.lines) and abs(growth) * np.ptp(times) > LEAST_CHANGE:
            found.append(f"{yearly(growth)} for {name!r} ({_p(p_value)})")
    if found and estimates.trends:
        yield (
            f"Trend in the sizes: {'; '.join(found)}, beyond the inflation that was given. "
            "--inflation estimate fits the rate to the claims."
        )
    elif found:
        yield (
            f"Trend in the sizes: {'; '.join(found)}. The study mixes the prices of all years; "
            "--inflation brings them to the end of the period, and carries the trend on."
        )


def _uncertain_trends(estimates: Estimates) -> Iterator[str]:
    found = [
        f"{trend.force:.3g} with a standard error of {trend.stderr:.2g} "
        f"for {the_line(estimates.events.lines, name)}"
        for name, trend in zip(estimates.events.lines, estimates.trends, strict=False)
        if (trend.stderr or 0) > _UNCERTAIN_FORCE
    ]
    if found:
        yield (
            f"Uncertain inflation: its force is {'; '.join(found)}. The claims say little about it, "
            "so a rate from a price index is safer, as in --inflation 3%."
        )
    falling = [
        f"{yearly(trend.force)} for {the_line(estimates.events.lines, name)}"
        for name, trend in zip(estimates.events.lines, estimates.trends, strict=False)
        if trend.stderr is not None and trend.force < -2 * trend.stderr
    ]
    if falling:
        yield (
            f"Falling sizes: the trend is {'; '.join(falling)}, and the study carries it on. If the "
            "cause is that more small claims are now reported, large ones are understated; give "
            "--threshold, or a rate for --inflation."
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
    for line, name, claims in _each_line(events):
        if claims.size >= FEW and claims.max() < events.terms_of(line)[1].max():
            ratio, *freedom = _spacing_ratio(np.sort(claims)[::-1])
            if special.fdtrc(*freedom, ratio / 1.5) < LEVEL / len(events.lines):
                found.append(f"{name!r} ({amount(claims.max())})")
    if found:
        yield (
            f"Heavy tail: resampling never passes the largest claim of {', '.join(found)}, though "
            "the tail is heavier than exponential. Rare ruin is understated; compare with --law splice "
            "or --law best."
        )


def tail_miss(losses: Losses, fitted: FittedLaw, level: float) -> str:
    """Describe how the law misses the largest losses, or return "" if it does not.

    There are binomial tests of the counts beyond three quantiles, and a test of the largest loss.
    Each counts only the policies whose limits let a loss be seen to pass that amount, and gives each
    its own chance of that, given its deductible.
    """
    level /= 8  # four tests, each of two sides

    def chances(edge: float) -> Doubles:
        entries = losses.entries[losses.caps > edge]
        return np.exp(fitted.log_survival(np.maximum(entries, edge)) - fitted.log_survival(entries))

    edges = fitted.law.isf(np.array([0.001, 0.01, 0.05]))
    # A splice's body is the data itself, so only its tail can miss.
    for edge in edges[edges > fitted.parameters.get("tail_from", 0)].tolist():
        if not (own := chances(edge)).size:
            continue
        seen, expected = np.count_nonzero(losses.values > edge), own.sum()
        law = stats.binom(own.size, own.mean())
        if min(law.cdf(seen), law.sf(seen - 1)) < level and abs(seen - expected) > 0.1 * expected:
            effect = "understated" if seen > expected else "overstated"
            counts = (
                f"it expects {expected:,.1f} claims above {amount(edge)}, and there are {seen:,}"
            )
            return f"{counts}, so rare ruin is {effect}"
    own, largest = chances(np.nextafter(losses.values.max(), 0)), amount(losses.values.max())
    passed = stats.binom.sf(0, own.size, own.mean())
    if passed < level:
        return f"it hardly allows a claim of {largest} ({_p(passed)}), so rare ruin is understated"
    if passed > 1 - level and not losses.is_censored[losses.values.argmax()]:
        return f"it expects claims above the largest, {largest}, so rare ruin is overstated"
    return ""


def _subject(estimates: Estimates, line: int) -> str:
    return f"the {estimates.laws[line].name} law of {estimates.events.lines[line]!r}"


def _tail_remedy(fitted: FittedLaw) -> str:
    if fitted.name == "splice":
        return "Try another --tail-from, guided by the plots of --plot."
    return "--law splice keeps the data's body and fits the tail apart."


def _mean_ratio(estimates: Estimates, line: int) -> float:
    return estimates.yearly_claims(line) / estimates.observed_claims(line)


def _loading_seen(estimates: Estimates, line: int) -> float:
    return estimates.premiums[line] / estimates.observed_claims(line) - 1


def _fitted_tails(estimates: Estimates) -> Iterator[str]:
    events, is_assumed = estimates.events, estimates.premium is None
    for line, fitted in enumerate(estimates.laws):
        subject = _subject(estimates, line)
        if miss := tail_miss(events.losses(line), fitted, LEVEL / len(events.lines)):
            remedy = _tail_remedy(fitted)
            yield f"Missed tail: {subject} does not fit the largest claims; {miss}. {remedy}"
        if not estimates.has_mean(line):
            yield (
                f"Infinite mean: {subject} has no mean, so no premium covers it in the long run. "
                "A loading counts each claim up to the largest seen, and the premium has one of "
                f"{_loading_seen(estimates, line):.1%} on the claims seen; give --limits if the "
                "policies have them."
            )
        elif (ratio := _mean_ratio(estimates, line)) > 1.25:
            effect = ", and the loading puts the premium that much higher too" * is_assumed
            yield f"Extrapolated mean: {subject} has {ratio:.3g} times the mean of the claims{effect}."


def _low_means(estimates: Estimates) -> Iterator[str]:
    for line, fitted in enumerate(estimates.laws):
        if not estimates.has_mean(line):
            continue
        ratio, loading = _mean_ratio(estimates, line), _loading_seen(estimates, line)
        assumed = estimates.premiums[line] / estimates.yearly_claims(line) - 1
        if ratio < _LOW_MEAN or (ratio < 0.98 and loading <= 0 < assumed):
            name = the_line(estimates.events.lines, estimates.events.lines[line])
            effect = ", so the premium does not cover them" * (loading < 0)
            premium = " --premium gives the actual premium." * (estimates.premium is None)
            yield (
                f"Low mean: the {fitted.name} law of {name} has {ratio:.2f} times the mean of the "
                f"claims, so the study understates them. Its loading of {assumed:.1%} is "
                f"{loading:.1%} on the claims seen{effect}. {_tail_remedy(fitted)}{premium}"
            )


def _low_premiums(estimates: Estimates) -> Iterator[str]:
    found = [
        f"{amount(premium)} against {amount(claims)} for {the_line(estimates.events.lines, name)}"
        for line, name in enumerate(estimates.events.lines)
        if (premium := estimates.premiums[line]) < (claims := estimates.yearly_claims(line))
    ]
    if found and estimates.premium is not None:
        yield (
            f"Premium below the expected claims: {'; '.join(found)}. Ruin is then certain in the "
            "long run. Check that --premium is for one year, in the units of the amounts."
        )


def _partial_bootstrap(estimates: Estimates) -> Iterator[str]:
    if estimates.has_draws and not estimates.laws:
        yield (
            "Bootstrap of resampled claims: the draws cover the error of each year's expected claims, "
            "but not that of the tail, since no claim passes the largest seen. --law splice or "
            "--law best covers both."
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
