"""What was read and fitted, in words and tables, for the terminal and for a study's comments."""

import math
from collections.abc import Mapping
from typing import Any

from ruindist.core.labels import printable
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.likelihood import FittedLaw, rounded
from ruindist.io.claims.claims import Claims
from ruindist.reporting.text.table import aligned

_MOST_SETS = 20


def amount(value: float) -> str:
    """Format an amount of money."""
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"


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
    """Return each set of lines with its n events, its rate n / years, and sqrt(n) / years."""
    events, years = estimates.events, estimates.events.period.years
    return [
        {
            "lines": [events.lines[line] for line in hit],
            "events": rows.size,
            "rate": rows.size / years,
            "stderr": math.sqrt(rows.size) / years,
        }
        for hit, rows in events.sets.items()
    ]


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
    remark = "; no peak, so it nears another law" * (not fitted.stderr)
    return fitted.name, fitted.aic, _parameters(fitted.parameters, fitted.stderr) + remark


def ranking_tables(estimates: Estimates) -> list[str]:
    by_line = zip(estimates.events.lines, estimates.rankings, estimates.laws, strict=False)
    tables = [
        _ranking(printable(line), list(map(_law_row, ranking)), law.name)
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
    if events.threshold:
        sentences.append(
            f"The parameters are those from the ground up. The study has only the claims from {threshold} "
            "up, at the rate seen, with each law given that a claim is so large."
        )
    return sentences


def income(estimates: Estimates) -> str:
    """Return a sentence on the assumed loading and the premiums that it gives."""
    premiums = zip(estimates.events.lines, estimates.premiums, strict=True)
    return (
        f"ASSUMED, not fitted: a loading of {estimates.loading:g} on the expected claims. Put your "
        "own loading or premium in the study. A year's premium is now "
        f"{'; '.join(f'{amount(x)} for {name!r}' for name, x in premiums)}."
    )
