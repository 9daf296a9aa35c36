"""Decide which columns hold the date, the line, the event and the amounts."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from ruindist.core import limits
from ruindist.io.claims import vocabulary
from ruindist.io.claims.amount_columns import choose_amounts
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.survey import Column, survey
from ruindist.io.claims.table import Table

_MOST_GUESSED_LINES = 30


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    amounts: list[int]
    date: list[int]  # none, one, or a year's with its month's and perhaps its day's
    line: int | None
    event: int | None


def find_layout(table: Table, options: Options, needs_dates: bool, notes: Notes) -> Layout:
    columns = survey(table)
    line, amount, event = (
        None if name is None else table.find(name)
        for name in (options.line, options.amount, options.event)
    )
    amounts = [] if amount is None else [amount]
    lines = options.lines or ()
    is_wide = bool(lines) and line is None and amount is None
    is_wide = is_wide and not _are_labels(table, columns, lines)
    if is_wide:
        amounts = [table.find(name) for name in lines]
    terms = [
        x for name in (options.limits, options.deductibles) if name for x in table.matches(name)
    ]
    free = [column for column in columns if column.place not in (*amounts, line, *terms)]
    date = _date(table, free, options, needs_dates, notes)
    free = [column for column in free if column.place not in (*date, event)]
    if not amounts:
        order = np.arange(len(columns[0].cells))
        if date:
            order = np.argsort(columns[date[0]].dates, kind="stable")
        amounts = [column.place for column in choose_amounts(table, free, order, notes)]
        _refuse_currencies(table, free, [columns[place] for place in amounts])
    if line is None and not is_wide:
        line = _line(table, [x for x in free if x.place not in amounts], len(amounts), notes)
    if line is not None and len(amounts) > 1:
        raise table.error(
            f"{table.label(line)!r} names the line, but {table.labels(amounts)} all hold amounts;"
            f" choose one with {option('amount')}, or make them the lines with {option('lines')}"
        )
    if options.lines and line is None and not is_wide:
        raise table.error(f"give {option('line')} too, or only one of lines and amount")
    used = [place for place in (*amounts, *date, line) if place is not None]
    if len(set(used)) < len(used):
        raise table.error(f"a column is named twice among {table.labels(used)}")
    present = [x.place for x in columns if x.kind != "empty" or table.names[x.place]]
    if unused := [place for place in present if place not in (*used, event)]:
        notes.facts.append(
            f"Columns not read, as no date, line or amount to use: {table.labels(unused)}."
        )
    return Layout(columns, amounts, date, line, event)


def label_key(label: str) -> str:
    key = "".join(unicodedata.normalize("NFKC", label).casefold().split())
    return key.rstrip(".") or key


def _labels(column: Column) -> set[str]:
    return set(map(label_key, column.cells)) - {"", label_key(column.name)}


def _are_labels(table: Table, columns: list[Column], lines: tuple[str, ...]) -> bool:
    return not any(map(table.matches, lines)) and any(
        column.kind == "text" and _labels(column) & set(map(label_key, lines)) for column in columns
    )


def _date(
    table: Table, free: list[Column], options: Options, needed: bool, notes: Notes
) -> list[int]:
    if options.date is not None:
        return _with_parts(table.find(options.date), free)
    dated = [column for column in free if column.kind == "date"]
    if not dated:
        for column in free:
            is_named = column.words & {"date", "datum", "fecha"} and "to" not in column.words
            if needed and is_named and column.kind != "empty":
                return [column.place]  # so that the cells that cannot be read are named
        return []
    best = max(map(_date_rank, dated))
    tied = [column for column in dated if _date_rank(column) == best]
    first = [x for x in tied if not any((other.dates < x.dates).any() for other in tied)]
    if not first and needed:
        raise table.error(
            f"{quoted(x.name for x in tied)} all hold dates; choose one with {option('date')}"
        )
    chosen = (first or tied)[0]
    if len(dated) > 1 or best[0] < 0:
        (notes.cautions if needed and (len(tied) > 1 or best[0] < 0) else notes.facts).append(
            f"Of {quoted(x.name for x in dated)}, {chosen.name!r} is taken for when the event began;"
            f" {option('date')} chooses another."
        )
    return _with_parts(chosen.place, free)


def _date_rank(column: Column) -> tuple[int, bool, bool]:
    is_late = bool(column.words & vocabulary.NOT_START)
    return -is_late, not column.is_whole_within(1000, 3000), bool(column.words & vocabulary.START)


def _with_parts(place: int, free: list[Column]) -> list[int]:
    """Return the date column and, if it holds years, the matching month and day columns."""
    places = [place]
    for year in (x for x in free if x.place == place and x.is_whole_within(1000, 3000)):
        for names, most in ((vocabulary.MONTH, 12), (vocabulary.DAY, 31)):
            stem = year.words - vocabulary.YEAR
            named = [x for x in free if x.words & names and x.words - names == stem]
            found = [x.place for x in named if x.is_whole_within(1, most)]
            if not found:
                break
            places.append(found[0])
    return places


def _line(table: Table, free: list[Column], amounts: int, notes: Notes) -> int | None:
    for tier, names in enumerate(vocabulary.LINE_TIERS[: 3 if amounts == 1 else 1]):
        named = [x for x in free if x.words & names and not x.words & vocabulary.NOT_LINE]
        found = [column for column in named if _may_be_line(column, tier, amounts)]
        found = [x for x in found if x.words <= names | {"of"}] or found
        if len(found) > 1:
            raise table.error(
                f"{quoted(x.name for x in found)} may each name the line; choose one with"
                f" {option('line')}, or read one line by naming the amounts in {option('lines')}"
            )
        if found:
            return found[0].place
    texts = [column for column in free if column.kind == "text"]
    grouping = [x.name for x in texts if len(_labels(x)) > 1 and _has_few_labels(x)]
    if grouping and amounts == 1:
        notes.cautions.append(
            f"All rows are read as one line; to split them by {quoted(grouping)}, give {option('line')}."
        )
    return None


def _has_few_labels(column: Column) -> bool:
    return len(_labels(column)) <= min(_MOST_GUESSED_LINES, max(3, len(column.cells) // 2))


def _may_be_line(column: Column, tier: int, amounts: int) -> bool:
    labels = _labels(column)
    if column.kind == "number":  # codes, unless they just count the lines of the file
        has_repeats = 2 * len(labels) <= len(column.cells)
        return tier == 0 and amounts == 1 and has_repeats and _has_few_labels(column)
    if column.kind != "text" or (amounts > 1 and len(labels) < 2):
        return False
    if tier == 0:
        return len(labels) <= limits.LINES
    # "Flood, Storm" beside "Flood" describes an event; it does not assign it to a line.
    splits = (set(re.split("[,;+&/]", label)) for label in labels)
    overlaps = any(len(parts) > 1 and parts <= labels for parts in splits)
    return len(labels) > 1 and _has_few_labels(column) and not (tier == 2 and overlaps)


def _refuse_currencies(table: Table, free: list[Column], amounts: list[Column]) -> None:
    if all(column.words & vocabulary.CURRENCIES for column in amounts):
        return
    for column in free:
        if column.kind == "text" and len(_labels(column) & vocabulary.CURRENCIES) > 1:
            raise table.error(
                f"{column.name!r} shows several currencies; convert the amounts to one, or, if they"
                f" are in one, name them with {option('amount')} or {option('lines')}"
            )
