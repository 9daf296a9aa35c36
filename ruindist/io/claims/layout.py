"""Decide which columns hold the date, the line, the event and the amounts."""

import re
from dataclasses import dataclass, field

import numpy as np

from ruindist.core import limits
from ruindist.io.claims import vocabulary
from ruindist.io.claims.amount_columns import Amount, choose_amounts, named_amount
from ruindist.io.claims.date_columns import choose_date
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.summaries import check_single_claims
from ruindist.io.claims.survey import Column, label_key, names_of, survey
from ruindist.io.claims.table import Table

_MOST_GUESSED_LINES = 30
_TRANSACTIONS = frozenset(["paid", "payment", "reserve", "recovered"])


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    amounts: list[int]  # every column that holds an amount or a part of one
    date: list[int] = field(
        default_factory=list
    )  # none, one, or a year's, its month's and its day's
    line: int | None = None
    event: int | None = None
    sums: list[Amount] = field(default_factory=list)  # what the columns of amounts make

    @property
    def others(self) -> list[Column]:
        """The columns that hold something, but no date of the claim, line or amount."""
        used = {*self.amounts, *self.date, self.line}
        return [x for x in self.columns if x.place not in used and x.kind != "empty"]


def find_layout(
    table: Table, is_chosen: np.ndarray, options: Options, needs_dates: bool, notes: Notes
) -> Layout:
    """The columns are judged on the rows that are chosen."""
    columns = survey(table, is_chosen)
    line, event = (None if x is None else table.find(x) for x in (options.line, options.event))
    names = options.lines or ()
    is_wide = bool(names) and line is None and options.amount is None
    is_wide = is_wide and not _are_labels(table, columns, names)
    sums = [
        named_amount(table, x) for x in (names if is_wide else [options.amount]) if x is not None
    ]
    taken = [line, *(place for own in sums for place in own.signs)]
    for name in filter(None, (options.limits, options.deductibles, options.valuation)):
        taken += table.matches(name)
    free = [column for column in columns if column.place not in taken]
    date = choose_date(table, free, options, needs_dates, notes)
    check_single_claims(table, columns, date, options, needs_dates, notes)
    free = [column for column in free if column.place not in (*date, event)]
    if not sums:
        order = np.argsort(columns[date[0]].dates, kind="stable") if date else None
        sums = choose_amounts(table, free, order, notes)
    if len(sums) > limits.LINES:
        raise table.error(
            f"it has {len(sums):,} columns of amounts, and the limit is {limits.LINES:,} lines;"
            f" choose some with {option('lines')}"
        )
    amounts = [place for own in sums for place in own.signs]
    if line is None and not is_wide:
        line = _line(table, [x for x in free if x.place not in amounts], len(sums), notes)
    if line is not None and len(sums) > 1:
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
    if unused := [place for place in present if place not in (*used, event, *taken)]:
        notes.facts.append(
            f"These columns are not read as a date, a line or an amount: {table.labels(unused)}."
        )
    return Layout(columns, amounts, date, line, event, sums)


def _are_labels(table: Table, columns: list[Column], lines: tuple[str, ...]) -> bool:
    return not any(map(table.matches, lines)) and any(
        column.kind == "text" and column.labels & set(map(label_key, lines)) for column in columns
    )


def _line(table: Table, free: list[Column], amounts: int, notes: Notes) -> int | None:
    free = [column for column in free if not _is_flag_or_unit(column)]
    for tier, names in enumerate(vocabulary.LINE_TIERS[: 3 if amounts == 1 else 1]):
        named = [x for x in free if x.words & names and not x.words & vocabulary.NOT_LINE]
        found = [column for column in named if _may_be_line(column, tier, amounts)]
        found = [x for x in found if x.words <= names | {"of"}] or found
        if len(found) > 1:
            raise table.error(
                f"{names_of(found)} may each name the line; choose one with"
                f" {option('line')}, or read one line by naming the amounts in {option('lines')}"
            )
        if found:
            if found[0].kind == "number" and found[0].words & {"branch", "class", "business"}:
                notes.cautions.append(
                    f"The codes in {found[0].name!r} are read as lines. If they are offices or rating"
                    f" classes, read one line by naming the amounts in {option('lines')}."
                )
            return found[0].place
    texts = [column for column in free if column.kind == "text"]
    texts = [x for x in texts if not x.words & (vocabulary.IDENTIFIER - {"code"} | {"status"})]
    grouping = [x.name for x in texts if len(x.labels) > 1 and _has_few_labels(x)]
    if grouping and amounts == 1:
        notes.cautions.append(
            f"All rows are read as one line; to split them by {quoted(grouping)}, give {option('line')}."
        )
    return None


def _has_few_labels(column: Column) -> bool:
    return len(column.labels) <= min(_MOST_GUESSED_LINES, max(3, len(column.cells) // 2))


def _may_be_line(column: Column, tier: int, amounts: int) -> bool:
    labels = column.labels
    if column.kind == "number":  # codes, unless they just count the lines of the file
        has_repeats = 2 * len(labels) <= len(column.cells)
        return tier == 0 and amounts == 1 and has_repeats and _has_few_labels(column)
    if column.kind != "text" or (amounts > 1 and len(labels) < 2):
        return False
    if tier == 0:
        return len(labels) <= limits.LINES
    if all(vocabulary.words(label) & _TRANSACTIONS for label in labels):
        return False
    # "Flood, Storm" beside "Flood" describes an event; it does not assign it to a line.
    splits = (set(re.split("[,;+&/]", label)) for label in labels)
    overlaps = any(len(parts) > 1 and parts <= labels for parts in splits)
    return len(labels) > 1 and _has_few_labels(column) and not (tier == 2 and overlaps)


def _is_flag_or_unit(column: Column) -> bool:
    """A line that is named just `Line` may have the codes 0 and 1, or F and T."""
    labels = set(map(vocabulary.plain, column.labels)) - vocabulary.MISSING
    is_flag = labels <= vocabulary.YES_OR_NO and (
        len(column.words) > 1 or max(map(len, labels), default=0) > 1
    )
    is_line = column.words <= vocabulary.LINE_TIERS[0] | {"of", "code"}
    return not is_line and ((is_flag and len(labels) <= 2) or labels <= vocabulary.CURRENCIES)
