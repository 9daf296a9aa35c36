"""Recognise tables that hold no single claims, and say what to use in their place.

Such a table is refused. If the user has named the amounts, or the signs are weak, it is read with a warning.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ruindist.io.claims import vocabulary
from ruindist.io.claims.header import SEARCHED_ROWS
from ruindist.io.claims.notes import Notes
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.survey import Column, names_of
from ruindist.io.claims.table import Table
from ruindist.io.claims.triangles import TRIANGLE, is_triangle

_EXPORT = "Export a row for each claim"
_WEIGHTS = (
    "or give an `empirical` law a typical size for each row, with the counts as its `weights`"
)
_FREQUENCY = ("frequency", "frequence", "frequenza", "frecuencia", "haufigkeit", "freq")
_RATE = frozenset(
    [
        "rate",
        *_FREQUENCY,
        "lambda",
        "probability",
        "prob",
        "taux",
        "tasa",
        "tasso",
        "eintrittsrate",
    ]
)
_SIMULATED = vocabulary.YEAR | frozenset(
    ["period", "periode", "periodo", "trial", "sim", "simulation", "iteration"]
)
_EVENT = frozenset(["event", "evt", "ereignis", "evenement", "evento"])
_ABOUT_CLAIMS = vocabulary.CLAIM.union(
    vocabulary.FILLERS,
    vocabulary.TOTAL,
    ["loss", "losses", "reported", "closed", "der", "di", "events"],
)
_BAND = re.compile(
    r"\d[\d.,' ]*[kKmM]?\s*(-|\u2013|<|,|to|bis|a|à|tot)\s*\D{0,2}\d|^\s*[<>\u2264\u2265]|\d\s*\+$"
)


class _Finding(NamedTuple):
    words: str
    is_certain: bool = True


def check_single_claims(
    table: Table,
    columns: list[Column],
    date: list[int],
    options: Options,
    needs_dates: bool,
    notes: Notes,
) -> None:
    columns = [column for column in columns if column.kind != "empty"]
    if not columns:
        return
    when = next((column for column in columns if [column.place] == date[:1]), None)
    found = next(_findings(columns, when, len(date), needs_dates), None)
    if found and found.is_certain and not (options.amount or options.lines):
        raise table.error(
            f"{found.words}. If each row is a claim after all, give {option('amount')}"
        )
    if found:
        notes.cautions.append(f"Each row is read as a claim. However, {found.words}.")


def _findings(
    columns: list[Column], when: Column | None, date_parts: int, needs_dates: bool
) -> Iterator[_Finding]:
    numeric = [x for x in columns if x.kind == "number" and x.known.size]
    top = list(zip(*(column.cells[:SEARCHED_ROWS] for column in columns), strict=True))
    if (len(numeric) > 3 and is_triangle(top)) or (when and _is_long_triangle(when, columns)):
        yield _Finding(TRIANGLE)
    if when is None:
        yield from _period_loss_table(columns)
        yield from _event_loss_table(numeric)
        yield from _size_bands(columns, numeric)
    counts = [x for x in numeric if _counts_claims(x)]
    when = when or next(
        (x for x in numeric if x.is_whole_within(1950, 2050) and x.precision == "year"), None
    )
    if when and (needs_dates or counts):
        yield from _period_totals(columns, when, date_parts, bool(counts))
    for column in counts:
        yield _Finding(
            f"{column.name!r} counts several claims in a row, so the rows are groups of claims. {_EXPORT},"
            f" {_WEIGHTS}",
            bool(column.positive.mean() >= 2),
        )


def _is_long_triangle(when: Column, columns: list[Column]) -> bool:
    """Whether the origin periods have n, n - 1, ..., 1 rows, and so do another column's values."""

    def sizes(values: np.ndarray | list[str]) -> list[int]:
        return sorted(np.unique(values, return_counts=True)[1].tolist())

    own = sizes(when.dates[~np.isnat(when.dates)])
    if len(own) < 4 or own != [own[0] * k for k in range(1, len(own) + 1)]:
        return False
    return any(
        sizes(x.cells) == own
        and len(set(zip(x.cells, when.cells, strict=True))) * own[0] == sum(own)
        for x in columns
        if x is not when
    )


def _period_loss_table(columns: list[Column]) -> Iterator[_Finding]:
    """Simulated years, each with the ids of a model's events."""
    ids = vocabulary.IDENTIFIER
    named = [x for x in columns if x.words & _SIMULATED and x.words <= _SIMULATED | ids]
    periods = [x for x in named if x.is_whole_within(0, 1e7)]
    events = [x for x in columns if x.words & _EVENT and x.words <= _EVENT | ids]
    if not (periods and events):
        return
    name = (
        f"{names_of([periods[0], events[0]])} are those of a period (year) loss table from a model"
    )
    if len(set(zip(periods[0].cells, events[0].cells, strict=True))) == len(events[0].cells):
        yield _Finding(
            f"{name}, so --years must be the number of simulated years, with or without a loss",
            False,
        )
    few = [
        x
        for x in columns
        if 1 < len(x.labels) <= len(x.cells) / 2 and x not in (periods[0], events[0])
    ]
    example = f", on a column such as {names_of(few)}" * bool(few)
    yield _Finding(
        f"{name}, and an event has several rows in one period, such as a mean and samples. Choose one row"
        f" of each with {option('where')}{example}, and give the number of simulated years as --years"
    )


def _event_loss_table(numeric: list[Column]) -> Iterator[_Finding]:
    """Events with a yearly rate each, or losses by return period."""
    for column in numeric:
        if {"return", "period"} <= column.words or column.words & {
            "aep",
            "oep",
            "wiederkehrperiode",
        }:
            yield _Finding(
                f"{column.name!r} belongs to an exceedance curve, whose rows are quantiles. Use the model's"
                " event loss table, with the law `event_table`"
            )
        rates, others = column.positive, [x.positive for x in numeric if x is not column]
        if len(rates) < max(2, 0.9 * len(column.known)) or not any(
            x.size and np.median(x) > 5 for x in others
        ):
            continue
        is_named = bool(column.words & _RATE) and np.median(rates) < 1
        is_unknown = not column.words & (vocabulary.KNOWN | vocabulary.LINES)
        if is_named or (is_unknown and rates.max() <= 1 and np.median(rates) < 0.1):
            yield _Finding(
                f"{column.name!r} {'gives' if is_named else 'may give'} each row a yearly rate, as in a"
                " catastrophe model's event loss table. Use the law `event_table` in a study file,"
                " or for probabilities the `weights` of an `empirical` law",
                bool(is_named) and not column.words & {"probability", "prob"},
            )


def _size_bands(columns: list[Column], numeric: list[Column]) -> Iterator[_Finding]:
    """Ranges of sizes, as labels or as columns of lower and upper ends."""
    if not 3 <= len(columns[0].cells) <= SEARCHED_ROWS:
        return
    bands = [
        [x] for x in columns
        if x.kind == "text" and len(x.labels) >= 0.9 * len(x.cells) and _are_bands(x.cells)
    ]  # fmt: skip
    for lower in numeric[:20]:
        for upper in numeric[:20]:
            gaps, widths = (
                lower.numbers[1:] - upper.numbers[:-1],
                (upper.numbers - lower.numbers)[:-1],
            )
            is_joined = (gaps >= 0) & (gaps <= 1) & (widths > 1)
            bands += [[lower, upper]] * bool(is_joined.sum() >= max(3, len(gaps) - 1))
    for own in bands:
        yield _Finding(
            f"the rows are bands of sizes ({names_of(own)}), with grouped counts or totals among"
            f" {names_of(columns)}. {_EXPORT}, {_WEIGHTS}"
        )


def _are_bands(cells: list[str]) -> bool:
    """Whether each label starts about where the one before ends, unlike ids such as 2019-17."""
    ends = [
        re.findall(r"\d+", re.sub(r"(?<=\d)[.,' ](?=\d{3}\b)", "", x))
        for x in cells
        if _BAND.search(x)
    ]
    is_joined = [
        0 <= int(y[0][:15]) - int(x[-1][:15]) <= 1 for x, y in itertools.pairwise(ends) if x and y
    ]
    return sum(is_joined) >= max(2, 0.5 * len(cells))


def _counts_claims(column: Column) -> bool:
    signs = column.words & {
        "count",
        *_FREQUENCY,
        "nb",
        "nombre",
    }
    if column.words & {"claims", "losses", "sinistres", "sinistri", "siniestros", "sinistros"}:
        signs |= column.words & vocabulary.IDENTIFIER - {
            "id",
            "ref",
            "reference",
            "key",
            "code",
            "file",
        }
    if not signs or not column.words <= _ABOUT_CLAIMS | signs or not column.is_whole_within(0, 1e8):
        return False
    known = np.unique(column.known)
    is_serial = (
        len(known) > 3 and np.median(np.diff(known)) == 1 and len(known) > 0.9 * len(column.known)
    )
    is_long_id = "count" not in signs and len(known) > 0.9 * len(column.known) > 30
    return bool(known.max() > 1) and not (is_serial or is_long_id)


def _period_totals(
    columns: list[Column], when: Column, date_parts: int, has_counts: bool
) -> Iterator[_Finding]:
    """Exactly one row for each year, quarter or month, or one for each period and label."""
    is_valid = ~np.isnat(when.dates)
    days, counts = np.unique(when.dates[is_valid], return_counts=True)
    months = days.astype("M8[M]")
    is_boundary = (days == months).all() or ((days + 1).astype("M8[M]") > months).all()
    if date_parts > 1 or len(days) < (2 if has_counts else 4) or not is_boundary or np.ptp(counts):
        return
    steps = np.diff(months.astype(int))
    if steps.min() not in (1, 3, 6, 12) or np.mean(steps == steps.min()) < 0.8:
        return
    cells = np.array(when.cells)[is_valid]
    if counts[0] > 1 and not any(
        len(set(own := np.array(x.cells)[is_valid])) == counts[0]
        and len(set(zip(own, cells, strict=True))) == len(own)
        for x in columns
    ):
        return
    unit = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}[steps.min()]
    yield _Finding(
        f"it has one row for each {unit}{' and label' * int(counts[0] > 1)}, so its rows seem to be"
        f" totals or grouped counts ({names_of(columns)}). {_EXPORT}, or write the frequency and the"
        " severity in a study file",
        has_counts or (when.precision != "day" and len(days) >= 8 and not np.ptp(steps)),
    )
