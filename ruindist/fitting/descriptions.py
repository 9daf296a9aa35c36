"""What was read and fitted, in words and tables, for the terminal and for a study's comments."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ruindist.core.labels import printable
from ruindist.fitting.bootstrap import Bootstrap
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.likelihood import FittedLaw, rounded
from ruindist.fitting.splices import FittedSplice
from ruindist.fitting.study_tables import WITH, WITHOUT, Tables, factor_name
from ruindist.io.claims.claims import Claims
from ruindist.reporting.text.table import aligned

_MOST_SETS = 20


def amount(value: float) -> str:
    """Format an amount of money."""
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"


def yearly(force: float) -> str:
    """Format a force of growth as an effective rate."""
    return f"{100 * math.expm1(min(force, 50)):+.1f}% a year"


def the_line(lines: Sequence[str], name: str) -> str:
    """Refer to a line in a warning. A lone line's name is only the heading of a column."""
    return f"the {printable(name)} line" if len(lines) > 1 else "the line"


def reading(claims: Claims, estimates: Estimates) -> list[str]:
    """Return sentences on what was read. The reader's cautions are among the warnings instead."""
    dates, period = claims.dates, estimates.events.period
    notes = [note for note in claims.notes if note not in claims.cautions]
    span = (
        "There are no dates." if dates is None else f"The dates run from {dates[0]} to {dates[-1]}."
    )
    years = f"Years observed: {period.years:.5g} ({period.basis})."
    return [*notes, span, *estimates.events.notes, years]


def totals_table(claims: Claims) -> str:
    rows = [["line", "claims", "total", "largest"]]
    for name, column in zip(claims.lines, claims.amounts.T, strict=True):
        total = f"{column.sum():,.2f}" if 1e4 <= column.sum() < 1e15 else f"{column.sum():,.7g}"
        rows.append([printable(name), f"{(column > 0).sum():,}", total, amount(column.max())])
    return aligned(rows, left=1)


def rate_rows(estimates: Estimates) -> list[dict[str, Any]]:
    """Return each set of lines with its n events, its rate, and the standard error of that.

    The relative variance is 1 / n, plus that of the mean of the yearly factors.
    """
    events, years, rows = estimates.events, estimates.events.period.years, []
    for hit, rate in estimates.exact_rates.items():
        count = len(events.sets.get(hit, ()))
        variance = estimates.factors.variance_of(hit) if estimates.factors else 0
        stderr = rate * math.sqrt(1 / max(count, 1) + variance / years)
        lines = [events.lines[line] for line in hit]
        rows.append({"lines": lines, "events": count, "rate": rate, "stderr": stderr})
    return rows


def rates_table(estimates: Estimates) -> str:
    sets, rows = rate_rows(estimates), [["lines hit", "events", "a year", "stderr"]]
    for x in sets[:_MOST_SETS]:
        name = printable(" + ".join(x["lines"]))
        rows.append([name, f"{x['events']:,}", amount(x["rate"]), f"{x['stderr']:.3g}"])
    if rest := sets[_MOST_SETS:]:
        count, rate = (sum(x[key] for x in rest) for key in ("events", "rate"))
        rows.append([f"{len(rest):,} rarer sets", f"{count:,}", amount(rate), ""])
    return aligned(rows, left=1)


def _parameters(values: Mapping[str, Any], stderr: Mapping[str, float]) -> str:
    return ", ".join(
        f"{key} {_figure(value, 5)}" + (f" ({_figure(stderr[key], 2)})" if key in stderr else "")
        for key, value in values.items()
    )


def _figure(value: Any, digits: int) -> str:
    if isinstance(value, list):  # a matrix of correlations
        below = [x for count, row in enumerate(value) for x in row[:count]]
        return f"{min(below):.2f} to {max(below):.2f}"
    return f"{rounded(value, digits):.12g}"


def _ranking(title: str, rows: list[tuple[str, float, str]], chosen: str) -> str:
    """Return a table of (name, AIC, parameters), with a star on the chosen row."""
    cells = [[f"{'*' if name == chosen else ' '} {name}", f"{aic:.1f}"] for name, aic, _ in rows]
    starts = aligned([[title, "AIC"], *cells], left=1).splitlines()
    ends = ["parameters", *(words for *_, words in rows)]
    return "\n".join(f"{start}  {end}" for start, end in zip(starts, ends, strict=True))


def _law_row(fitted: FittedLaw) -> tuple[str, float, str]:
    remark = "; at a bound, where it becomes a simpler law" * (not fitted.stderr)
    return fitted.name, fitted.aic, _parameters(fitted.parameters, fitted.stderr) + remark


def _splice_table(line: str, law: FittedSplice) -> str:
    rest = {key: x for key, x in law.parameters.items() if key != "tail_from"}
    remark = "; the likelihood has no peak, so the tail is doubtful" * (not law.stderr)
    return (
        f"{line}: {law.excesses:,} losses above {amount(law.parameters['tail_from'])} "
        f"({'chosen' if law.is_chosen else 'as given'})\n  {_parameters(rest, law.stderr)}{remark}"
    )


def ranking_tables(estimates: Estimates) -> list[str]:
    by_line = zip(estimates.events.lines, estimates.rankings, estimates.laws, strict=False)
    tables = [
        _splice_table(printable(line), law)
        if isinstance(law, FittedSplice)
        else _ranking(printable(line), list(map(_law_row, ranking)), law.name)
        for line, ranking, law in by_line
    ]
    if copulas := estimates.copulas:
        rows = [(x.name, x.aic, _parameters(x.parameters, {})) for x in copulas]
        tables.append(_ranking("copula", rows, copulas[0].name))
    return tables


def sizes(estimates: Estimates) -> list[str]:
    """Return sentences on how the study draws its claims."""
    events, threshold = estimates.events, amount(estimates.events.threshold)
    if not estimates.laws:
        above = f" The study has only claims from {threshold} up." * (events.threshold > 0)
        return [
            f"Claims are resampled, an event at a time, so none passes the largest seen.{above}"
        ]
    sentences = ["Laws by maximum likelihood, with standard errors in brackets; * is in the study."]
    if isinstance(first := estimates.laws[0], FittedSplice):
        sentences = [
            "Each law is a splice: the data's own losses up to a threshold, and a generalised Pareto "
            "law of the excess over it, by maximum likelihood. Standard errors are in brackets."
        ]
        if first.is_chosen:
            sentences.append(
                "The threshold minimises the Kolmogorov-Smirnov distance of the excesses from their "
                "law (Clauset, Shalizi and Newman 2009). The standard errors leave out the error of that "
                "choice. Check it with --plot; --tail-from sets it."
            )
        if events.threshold:
            sentences.append(
                f"The study has only the claims from {threshold} up, at the rate seen."
            )
    elif events.threshold:
        sentences.append(
            f"The parameters are those from the ground up. The study has only the claims from {threshold} "
            "up, at the rate seen, with each law given that a claim is so large."
        )
    return sentences


def terms_rows(estimates: Estimates) -> dict[str, dict[str, Any]]:
    """Return each line's count of censored claims, and the classes of terms that the study has."""
    events, found = estimates.events, {}
    for line, name in enumerate(events.lines if events.has_terms else ()):
        mix = estimates.payments[line].mix if estimates.laws else None
        classes = [
            {
                "deductible": deductible,
                "limit": limit if limit < math.inf else None,
                "weight": weight,
            }
            for deductible, limit, weight in (mix.rows if mix else ())
        ]
        censored = int(events.losses(line).is_censored.sum())
        found[name] = {
            "censored": censored,
            "grouped": bool(mix and mix.is_grouped),
            "classes": classes,
        }
    return found


def policy_terms(estimates: Estimates) -> list[str]:
    """Return sentences on the deductibles and limits."""
    if not (rows := terms_rows(estimates)):
        return []
    censored = "; ".join(f"{x['censored']:,} for {name!r}" for name, x in rows.items())
    sentences = [
        "Each amount is read as a payment: the loss less the deductible, up to the limit. Payments "
        f"at their limit are censored: {censored}."
    ]
    if not estimates.laws:
        return [
            *sentences,
            "The payments are resampled, so they keep their terms; the checks allow for them.",
        ]
    classes = "; ".join(
        f"{len(x['classes'])}{' (merged, as there were too many)' * x['grouped']} for {name!r}"
        for name, x in rows.items()
    )
    sentences.append(
        "The laws are those of the losses from the ground up. The study has the payments under the "
        f"same mix of terms, at the rate of the payments. Classes of terms: {classes}."
    )
    if estimates.multiples is not None:
        sentences.append(
            "The rates also count the past losses that would pass their deductibles at the new prices."
        )
    return sentences


def inflation_rows(estimates: Estimates) -> dict[str, dict[str, Any]]:
    return {
        name: {"force": x.force, "rate": math.expm1(x.force), "stderr": x.stderr, "law": x.family}
        for name, x in zip(estimates.events.lines, estimates.trends, strict=False)
    }


def inflation(estimates: Estimates) -> list[str]:
    """Return sentences on the trend in the sizes."""
    if not (trends := estimates.trends):
        return []
    if trends[0].stderr is None:
        found = f"as given, is a force of {trends[0].force:.4g}, or {yearly(trends[0].force)}"
    else:
        found = "as estimated, is a force of " + "; ".join(
            f"{x.force:.4g} (standard error {x.stderr:.2g}), or {yearly(x.force)}, for {name!r}"
            + f", fitted with a {x.family} law" * bool(x.family)
            for name, x in zip(estimates.events.lines, trends, strict=True)
        )
    events = estimates.events
    sentences = [
        f"Inflation, {found}.",
        f"The amounts were brought to the prices of the end of the period ({events.period.end:.2f} in "
        "decimal years), which is time 0 of the study. From then on, claims and premiums both grow "
        "at this force; premium_growth gives the premiums another.",
    ]
    if events.has_terms or events.threshold:
        sentences.append(
            "Any deductibles and limits have their face value at time 0. After that they grow with "
            "the claims, and so does a threshold."
        )
    return sentences


def factor_rows(estimates: Estimates) -> list[dict[str, Any]] | None:
    """Return each yearly factor, with the lines and the kind of events on whose rates it acts."""
    if not (factors := estimates.factors):
        return None
    lines, rows = estimates.events.lines, []
    for k in np.flatnonzero(factors.variances).tolist():
        name = factor_name(factors, k)
        groups = [x for x in factors.groups if k in factors.acting_on(x)]
        hit = sorted({line for group in groups for line in group})
        is_for_all = len(groups) == len(factors.groups)
        events = (
            ("all" if is_for_all else "some")
            if name == "year"
            else "single"
            if len(hit) == 1
            else "joint"
        )
        variance = float(factors.variances[k])
        rows.append(
            {"name": name, "lines": [lines[x] for x in hit], "events": events, "variance": variance}
        )
    return rows


def overdispersion(estimates: Estimates) -> list[str]:
    """Return sentences on the yearly factors."""
    if (rows := factor_rows(estimates)) is None:
        return []
    if not rows:
        return [
            "The yearly counts vary no more than Poisson counts do, so the study has no factor."
        ]
    words = {
        "all": "all events",
        "some": "the lines that share their bad years",
        "single": "the events of {!r} alone",
        "joint": "events that hit several lines",
    }
    found = "; ".join(
        f"{x['variance'] ** 0.5:.3g} for {words[x['events']].format(x['lines'][0])} ({x['name']})"
        for x in rows
    )
    assert estimates.factors
    about = " about their trend" * any(estimates.factors.growths)
    return [
        "The rates are multiplied by gamma factors of mean 1, drawn afresh each year, which match the "
        f"variance of the yearly counts{about}. Their standard deviations are {found}."
    ]


def draw_rows(tables: Tables) -> dict[str, dict[str, float]]:
    """Return each column of the bootstrap, with its point estimate and the spread of its draws."""
    columns = zip(tables.points.items(), tables.random["fit"]["rows"].T, strict=True)
    return {
        name: {"estimate": point, "stderr": float(draws.std(ddof=1))}
        | dict(zip(("lower", "upper"), np.quantile(draws, [0.025, 0.975]).tolist(), strict=True))
        for (name, point), draws in columns
    }


def draws_table(tables: Tables) -> str:
    every = list(draw_rows(tables).items())
    rows = [[name, *(_figure(x, 4) for x in own.values())] for name, own in every[: 2 * _MOST_SETS]]
    rows += [[f"{len(every) - len(rows):,} more", "", "", "", ""]] * (len(every) > len(rows))
    return aligned([["parameter", "estimate", "stderr", "2.5%", "97.5%"], *rows], left=1)


def uncertainty(estimates: Estimates, bootstrap: Bootstrap) -> list[str]:
    """Return sentences on the bootstrap."""
    sentences = [
        f"Parameter uncertainty: {len(bootstrap.draws):,} draws of a Bayesian bootstrap, with the seed "
        f"{bootstrap.seed}. Each path of the case {WITH!r} takes one draw, and the case {WITHOUT!r} "
        "has the fitted values. Both have the same premium."
    ]
    if len(estimates.events.lines) > 1:
        sentences.append("The numbers in a parameter's name are those of its lines, in order.")
    if not estimates.laws:
        sentences.append(
            "The claims stay those seen, so each rate also carries the error of their mean."
        )
    else:
        is_splice = isinstance(estimates.laws[0], FittedSplice)
        fixed = ["a splice's threshold and body" if is_splice else "the choice of law"]
        fixed += ["the mix of terms"] * estimates.events.has_terms + ["the copula"] * bool(
            estimates.copulas
        )
        sentences.append(f"The draws leave out the error in {', and in '.join(fixed)}.")
    if bootstrap.failures:
        sentences.append(f"{bootstrap.failures} more draws could not be fitted, and are left out.")
    return sentences


def loadings(estimates: Estimates) -> dict[str, float]:
    """Return each line's premium over its expected claims, less 1."""
    return {
        name: round(estimates.premiums[line] / estimates.yearly_claims(line) - 1, 6)
        for line, name in enumerate(estimates.events.lines)
    }


def income(estimates: Estimates) -> str:
    """Return a sentence on the loading and the premiums, and on which of them was given."""
    premiums = list(zip(estimates.events.lines, estimates.premiums, strict=True))
    if estimates.premium is None:
        yours = "premium" if estimates.has_draws else "loading or premium"
        return (
            f"ASSUMED, not fitted: a loading of {estimates.loading:g} on the expected claims. Put your "
            f"own {yours} in the study. A year's premium is now "
            f"{'; '.join(f'{amount(x)} for {name!r}' for name, x in premiums)}."
        )
    found = loadings(estimates)
    each = "; ".join(
        f"{amount(x)} for {name!r}, a loading of {found[name]:.1%}" for name, x in premiums
    )
    how = ", and shared in proportion to the expected claims" * estimates.is_premium_shared
    above = " It should be only that for the claims from the threshold up." * (
        estimates.events.threshold > 0
    )
    return f"A year's premium, as given{how}: {each}.{above}"
