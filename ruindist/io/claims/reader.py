"""The steps from a file to its claims."""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd

from ruindist.core import limits
from ruindist.core.text_files import input_path, read_bytes
from ruindist.errors import StudyError
from ruindist.io.claims import events
from ruindist.io.claims.blank_labels import fill_blank_labels, fill_merged_cells
from ruindist.io.claims.cells import Cells
from ruindist.io.claims.claims import Claims
from ruindist.io.claims.containers import unpacked
from ruindist.io.claims.delimited import read_delimited
from ruindist.io.claims.duplicates import settle_duplicates
from ruindist.io.claims.filters import chosen_rows
from ruindist.io.claims.frames import PARQUET_MARK, read_frame, read_parquet
from ruindist.io.claims.layout import Layout, find_layout
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.policy_terms import read_terms, terms_by_amount
from ruindist.io.claims.repeats import settle_repeats
from ruindist.io.claims.rows import Rows
from ruindist.io.claims.sheets import WORKBOOK_MARKS, read_workbook
from ruindist.io.claims.stray_dates import check_stray_dates
from ruindist.io.claims.subtotals import drop_subtotals
from ruindist.io.claims.survey import survey
from ruindist.io.claims.table import Table
from ruindist.io.claims.totals import drop_totals
from ruindist.io.claims.units import settle_units
from ruindist.io.claims.values import read_amounts, read_dates
from ruindist.io.claims.vocabulary import folded


def read(source: Any, options: Options, needs_dates: bool) -> Claims:
    """Read the claims. Unless `needs_dates`, dates serve only to tell claims from totals."""
    notes = Notes()
    return _claims(source, read_table(source, options, notes), options, needs_dates, notes)[0]


def read_weighted(source: Any, options: Options, column: str) -> tuple[Claims, np.ndarray]:
    """Read the claims, and the weight of each from this column."""
    if options.event or options.valuation or options.repeats not in (None, "separate"):
        raise StudyError(f"weights belong to rows, so {option('event')} cannot join the rows")
    options = dataclasses.replace(options, repeats="separate")
    notes = Notes()
    table = read_table(source, options, notes)
    place = table.find(column)
    if any(
        place in table.matches(name) for name in (*(options.lines or ()), options.amount) if name
    ):
        raise table.error(f"{column!r} is named both for amounts and for weights")
    # The column is blanked, so that it is not taken for a line.
    names, columns = list(table.names), list(table.columns)
    names[place], columns[place] = "", Cells(bytes(len(table)))
    rest = dataclasses.replace(table, names=names, columns=columns)
    claims, kept = _claims(source, rest, options, False, notes)
    weights = read_amounts(table, survey(table), [place], options, notes)[:, 0]
    for row in np.flatnonzero(kept & ~((weights >= 0) & (weights <= limits.MAGNITUDE)))[:1]:
        raise table.error(f"{table.cell(row, place)!r} is not a weight of at least 0", row, place)
    return claims, weights[kept]


@np.errstate(over="ignore")  # Amounts beyond the limit are refused once the columns are known.
def _claims(
    source: Any, table: Table, options: Options, needs_dates: bool, notes: Notes
) -> tuple[Claims, np.ndarray]:
    """Return the claims, and whether each row of the table is among them."""
    layout = find_layout(table, chosen_rows(table, options), options, needs_dates, notes)
    needs_dates |= layout.event in layout.date
    fill_merged_cells(table, layout, notes)
    dates, precision = (
        read_dates(table, layout.date, options, needs_dates, notes)
        if layout.date
        else (None, "day")
    )
    rows = _rows_of_claims(table, layout, dates, options, notes)
    if layout.line is None:
        names, lines = _column_lines(table, layout, options), None
    else:
        names, lines = events.line_codes(rows, layout.line, options)
    if dates is not None:
        _validate_dates(rows, dates, options, needs_dates)
    if layout.event is not None and layout.event not in layout.date:
        rows.refuse(rows.is_blank[:, layout.event], layout.event, "the name of an event", options)
    if not rows.kept.any():
        raise table.error("it has no claims under its header")
    settle_units(rows, dates, lines, options)
    settled = {"duplicates": "drop"} if settle_duplicates(rows, dates, options) else {}
    event, joining = settle_repeats(rows, dates, lines, options)
    is_summed = event is not None or len(layout.amounts) > len(layout.sums)
    rows.validate_amounts(options, takes_negatives=is_summed and not options.bad_rows)
    by_row = {key: read_terms(rows, options, key) for key in ("limits", "deductibles")}
    if not len(codes := events.event_codes(rows, event, dates)):
        raise table.error("it has no claims under its header")
    amounts = events.without_credits(rows, codes, events.joined(rows, codes, lines, len(names)))
    terms = {
        key: terms_by_amount(rows, key, values, codes, lines, len(names))
        for key, values in by_row.items()
        if values is not None
    }
    if dates is not None and needs_dates:
        dates = events.first_dates(codes, dates[rows.kept])
        order = np.argsort(dates, kind="stable")
        dates, amounts = dates[order], amounts[order]
        terms = {key: x[order] for key, x in terms.items()}
    else:
        dates = None
    if nil := int((~amounts.any(axis=1)).sum()):
        notes.facts.append(f"Events with no amount above 0 are kept: {nil:,}.")
    remarks = (
        _description(table, layout, event, len(amounts), len(codes)),
        *notes.cautions,
        *notes.facts,
    )
    resolved = _resolved_options(table, layout, options, names) | settled | joining
    path = None if isinstance(source, pd.DataFrame) else input_path(source).absolute()
    claims = Claims(
        names, dates, amounts, remarks, tuple(notes.cautions), precision, resolved, path, **terms
    )
    return claims, rows.kept


def _rows_of_claims(
    table: Table, layout: Layout, dates: np.ndarray | None, options: Options, notes: Notes
) -> Rows:
    """Leave out what is no claim. Totals go first, since they are sums of rows that may not be chosen."""
    rows = Rows(
        table,
        layout,
        read_amounts(table, layout.columns, layout.amounts, options, notes),
        dates,
        notes,
    )
    rows.drop_non_data()
    drop_totals(rows)
    drop_subtotals(rows)
    rows.refuse_ragged()
    if options.bad_rows != "skip":
        fill_blank_labels(rows, dates)
    if options.where:  # Cells may have been filled since the rows were chosen.
        is_left_out = rows.kept & ~chosen_rows(table, options)
        rows.drop(np.flatnonzero(is_left_out), f"not {quoted(options.where)}")
    return rows


def read_table(source: Any, options: Options, notes: Notes) -> Table:
    if isinstance(source, pd.DataFrame):
        return read_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise StudyError(
            f"claims come from a file's path or a pandas DataFrame, not from {type(source).__name__}"
        )
    raw, sheet = unpacked(path := input_path(source), read_bytes(path), options.sheet, notes)
    if raw.startswith(WORKBOOK_MARKS):
        return read_workbook(path, raw, dataclasses.replace(options, sheet=sheet), notes)
    if sheet is not None:
        raise StudyError(f"{path} is not a workbook, so {option('sheet')} does not apply")
    if raw.startswith(PARQUET_MARK) and b"\0" in raw:
        return read_parquet(str(path), raw)
    return read_delimited(path, raw, options, notes)


def _column_lines(table: Table, layout: Layout, options: Options) -> tuple[str, ...]:
    names = tuple(own.name for own in layout.sums)
    if not options.lines and len(set(map(folded, names))) < len(names):
        raise table.error(
            f"two of the columns {table.labels(layout.amounts)} have the same name; rename one"
        )
    return options.lines or ((options.amount,) if options.amount else names)


def _validate_dates(rows: Rows, dates: np.ndarray, options: Options, needed: bool) -> None:
    place, is_undated = rows.layout.date[0], rows.kept & ~rows.is_dated
    if needed or options.bad_rows == "skip":
        hint = f"; see also {option('date')} and {option('date_order')}"
        rows.refuse(is_undated, place, "a date", options, hint)
    elif is_undated.any():
        where = rows.table.places(np.flatnonzero(is_undated))
        rows.notes.cautions.append(f"Read {where} as claims, though they have no valid date.")
    if needed:
        check_stray_dates(rows, dates)


def _description(table: Table, layout: Layout, event: int | None, count: int, rows: int) -> str:
    parts = [f"amounts from {quoted(own.name for own in layout.sums)}"]
    if layout.line is not None:
        parts.append(f"lines from {table.label(layout.line)!r}")
    parts.append(f"dates from {table.labels(layout.date)}" if layout.date else "no dates")
    text = f"Read {count:,} events from {rows:,} rows: {'; '.join(parts)}."
    if event is not None:
        return f"{text} Rows with the same {table.label(event)!r} are one event."
    if layout.line is not None:
        return f"{text} Each row is one event; {option('event')} joins rows."
    return text


def _resolved_options(
    table: Table, layout: Layout, options: Options, names: tuple[str, ...]
) -> dict[str, Any]:
    """Return the options that repeat this reading with no column left to be guessed."""
    resolved = options.given() | {"lines": list(names)}
    if layout.date:
        resolved["date"] = table.label(layout.date[0])
    if layout.line is None:
        resolved.pop("amount", None)
        return resolved
    return resolved | {"line": table.label(layout.line), "amount": layout.sums[0].name}
