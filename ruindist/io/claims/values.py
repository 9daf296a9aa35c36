"""Read whole columns of dates and amounts, choosing the date order and the decimal mark."""

import numpy as np

from ruindist.io.claims.amounts import Amounts
from ruindist.io.claims.dates import NO_DATE, Dates, from_parts
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.survey import Column
from ruindist.io.claims.table import Table

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SAME_CURRENCY = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD"}


def read_amounts(
    table: Table, survey: list[Column], places: list[int], options: Options, notes: Notes
) -> np.ndarray:
    """Return the amounts, indexed [row, column], with NaN where a cell is not a number."""
    columns = {place: Amounts(table.columns[place]) for place in places}
    marks = {x.own_decimal() for x in columns.values()} - {None}
    marks = marks or {x.decimal for x in survey if x.kind == "number"} - {None}
    shared = marks.pop() if len(marks) == 1 else None
    values = np.empty((len(table), len(columns)))
    currencies: dict[str, tuple[int, int]] = {}
    commas = []
    for index, (place, column) in enumerate(columns.items()):
        mark = options.decimal or column.own_decimal() or shared
        mark = mark or _usual_mark(table, place, column)
        if not options.decimal:
            _refuse_mixed_marks(table, place, column, mark)
        values[:, index] = column.values(mark)
        commas += [place] * (mark == ",")
        for sign, row in column.currencies(mark).items():
            currencies.setdefault(_SAME_CURRENCY.get(sign, sign.strip(".")), (row, place))
    if len(currencies) > 1:
        cause = f"the amounts are in several currencies ({quoted(currencies)}); convert them to one"
        raise table.error(cause, *max(currencies.values()))
    if commas:
        notes.facts.append(f"The comma is the decimal mark in {table.labels(commas)}.")
    return values


def _usual_mark(table: Table, place: int, column: Amounts) -> str:
    """Return "." for a file in which no cell shows the decimal mark, unless that is doubtful."""
    if (row := column.unclear) is None:
        return "."
    if "," not in table.cell(row, place) and table.delimiter != ";" and not column.looks_grouped:
        return "."
    raise _unclear_mark(table, row, place)


def _refuse_mixed_marks(table: Table, place: int, column: Amounts, mark: str) -> None:
    """Refuse a mark that rests on one cell: a mistyped 1,5 must not make 1.234 thousands."""
    others = table.columns[place].content.count(b"." if mark == "," else b",")
    if column.unclear is not None and column.votes[mark] == 1 and 2 * others > len(table) > 20:
        raise _unclear_mark(table, column.unclear, place)


def _unclear_mark(table: Table, row: int, place: int) -> Exception:
    cause = "it may have a thousands separator or a decimal mark"
    return _ambiguity(table, row, place, cause, "decimal", ".", ",")


def _ambiguity(table: Table, row: int, place: int, cause: str, key: str, *values: str) -> Exception:
    """Return the error for a cell that reads differently under these values of the option `key`."""
    remedy = " or ".join(option(key, value) for value in values)
    cell = table.cell(row, place)
    return table.error(f"{cell!r} is ambiguous: {cause}; give {remedy}", row, place)


def read_dates(
    table: Table, places: list[int], options: Options, needed: bool, notes: Notes
) -> tuple[np.ndarray, str]:
    """Return the dates in one column or in several, and their precision. An invalid date is NaT."""
    if len(places) > 1:
        dates, precision = _from_columns(table, places)
    else:
        dates, precision = _from_column(table, places[0], options, needed, notes)
    if precision != "day" and needed and not np.isnat(dates).all():
        row = int(np.argmin(np.isnat(dates)))
        cell = " ".join(table.cell(row, place) for place in places)
        notes.cautions.append(
            f"The dates give only the {precision}, so each is set to its first day. In"
            f" {table.label(places[0])!r}, {cell!r} is read as {dates[row]}."
        )
    return dates, precision


def _from_columns(table: Table, places: list[int]) -> tuple[np.ndarray, str]:
    parts = np.array([Amounts(table.columns[place]).values(".") for place in places])
    is_whole = ((parts == parts.round()) & (abs(parts) < 10_000)).all(axis=0)
    year, month, *day = np.where(is_whole, parts, 0).astype(int)
    dates = from_parts(year, month, day[0] if day else 1)
    return np.where(is_whole, dates, NO_DATE), "day" if day else "month"


def _from_column(
    table: Table, place: int, options: Options, needed: bool, notes: Notes
) -> tuple[np.ndarray, str]:
    column, given = Dates(table.columns[place], takes_short_years=True), options.date_order
    readings = {given: column.values(given)} if given else column.readings()
    (order, dates), *others = readings.items()
    if others and needed:
        rival, other = others[0]
        row = int(np.argmax(dates.view(np.int64) != other.view(np.int64)))
        cause = f"the dates may have the {_ORDERS[order]} or the {_ORDERS[rival]}"
        raise _ambiguity(table, row, place, cause, "date_order", order, rival)
    remarks = [f"with the {_ORDERS[order]}"] * column.is_open
    remarks += ["as serial numbers (Excel's, or Unix time)"] * column.has_serials
    remarks += ["with two-digit years"] * column.has_short_years
    remarks += ["as fiscal years, each under the year in which it starts"] * column.has_fiscal_years
    if remarks and needed:
        notes.facts.append(f"Dates are read {' and '.join(remarks)}.")
    return dates, column.precision
