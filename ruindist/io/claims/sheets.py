"""Tables in workbooks: which sheets hold the claims, and their cells as text."""

import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ruindist.errors import StudyError, unknown
from ruindist.io.claims.cells import Cells, packed
from ruindist.io.claims.frames import as_texts
from ruindist.io.claims.header import Row
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.sparse_sheets import StrayCellError, compacted, require_compact_workbook
from ruindist.io.claims.survey import survey
from ruindist.io.claims.table import Table, build_table, require_size
from ruindist.io.claims.vocabulary import folded

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
EVERY_SHEET = "*"  # which no sheet can be called
_CHUNK_ROWS = 100


def read_workbook(path: Path, raw: bytes, options: Options, notes: Notes) -> Table:
    import python_calamine

    def opened(content: bytes) -> Any:
        return python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

    def read_sheet(name: str, own_notes: Notes) -> Table:
        source = f"{path}, sheet {name!r}"
        copy, numbers = compacted(source, raw, name) or (None, {})
        rows = _rows(sheet := (opened(copy) if copy else book).get_sheet_by_name(name))
        if numbers:
            rows = ((numbers[number], row) for number, row in rows)
        table = build_table(source, rows, None, options, own_notes, sheet.height)
        table.merged = _merged_rows(sheet, table.numbers)
        return table

    require_compact_workbook(str(path), raw)
    try:
        book = opened(raw)
        if options.sheet in (None, EVERY_SHEET):
            return _table_of_claims(path, book.sheet_names, read_sheet, bool(options.sheet), notes)
        return read_sheet(sheet_name(path, book.sheet_names, options.sheet), notes)
    except python_calamine.CalamineError as error:
        raise StudyError(
            f"{path} is damaged, has a password or is not a workbook ({error}); save it as xlsx or CSV"
        ) from None


def sheet_name(path: Path, names: list[str], wanted: str) -> str:
    if found := [name for name in names if folded(name) == folded(wanted)]:
        return wanted if wanted in found else found[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise StudyError(f"{path}: {unknown('sheet', wanted, names)}")


def _rows(sheet: Any) -> Iterator[tuple[int, Row]]:
    """Yield the rows with their numbers, shortening long runs of empty rows."""
    if sheet.start is not None:
        rows, count, was_empty = sheet.iter_rows(), 0, False
        while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
            is_empty = all(row.count("") == len(row) for row in chunk)
            if not (is_empty and was_empty):
                columns = map(as_texts, zip(*chunk, strict=True))
                yield from enumerate(zip(*columns, strict=True), count + 1)
            count, was_empty = count + len(chunk), is_empty


def _merged_rows(sheet: Any, numbers: np.ndarray) -> dict[int, np.ndarray]:
    """Return, by column, the rows that continue a merged cell. `numbers` are those of the table's rows."""
    found: dict[int, list[np.ndarray]] = {}
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        first, end = np.searchsorted(numbers, [top + 1, bottom + 2])
        if top + 1 >= numbers[0] and end > first + 1:
            found.setdefault(left - sheet.start[1], []).append(np.arange(first + 1, end))
    return {column: np.concatenate(rows) for column, rows in found.items()}


class _Sheet(NamedTuple):
    table: Table
    notes: Notes
    dates: list[np.ndarray]  # the valid ones of each column of dates


def _table_of_claims(
    path: Path,
    names: list[str],
    read_sheet: Callable[[str, Notes], Table],
    takes_all: bool,
    notes: Notes,
) -> Table:
    """Read the longest sheet, with those that continue it. Any other must lack amounts or dates."""
    if len(names) == 1:
        return read_sheet(names[0], notes)
    found = _sheets_with_amounts(names, read_sheet)
    longest = max(found, key=lambda name: len(found[name].table), default="")
    alike = {k: x for k, x in found.items() if _header(x.table) == _header(found[longest].table)}
    rest = [x for name, x in found.items() if name not in alike]
    is_whole = len(alike) == 1 or takes_all or _follow_each_other(alike)
    is_clear = not rest or (
        (any(x.dates for x in alike.values()) or len(alike) > 1) and not any(x.dates for x in rest)
    )
    if not (found and is_whole and (is_clear or (takes_all and len(alike) > 1))):
        problem = "several sheets may hold" if found else "no sheet seems to hold"
        together = f", or read {quoted(alike)} together with {option('sheet', EVERY_SHEET)}"
        raise StudyError(
            f"{path}: {problem} claims; choose among {quoted(found or names)} with {option('sheet')}"
            + together * (len(alike) > 1)
        )
    others = quoted(name for name in names if name not in alike)
    note = (
        f"Read sheet{'s' * (len(alike) > 1)} {quoted(alike)}"
        + f" and passed over {others}" * bool(others)
    )
    (notes.cautions if rest else notes.facts).append(f"{note}; {option('sheet')} chooses another.")
    notes.facts += dict.fromkeys(fact for sheet in alike.values() for fact in sheet.notes.facts)
    return _stacked(str(path), alike) if len(alike) > 1 else found[longest].table


def _sheets_with_amounts(
    names: list[str], read_sheet: Callable[[str, Notes], Table]
) -> dict[str, _Sheet]:
    found = {}
    for name in names:
        try:
            table = read_sheet(name, own := Notes())
        except StrayCellError as error:  # to pass it over could be to read the wrong sheet
            raise StudyError(f"{error}; or choose another with {option('sheet')}") from None
        except StudyError:  # a cover, or a chart
            continue
        columns = survey(table)
        if any(column.kind == "number" for column in columns):
            dates = [x.dates[~np.isnat(x.dates)] for x in columns if x.kind == "date"]
            found[name] = _Sheet(table, own, dates)
    return found


def _header(table: Table) -> list[str]:
    return sorted(filter(None, map(folded, table.names)))


def _year_in(name: str) -> str:
    return "".join(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)[:1])


def _follow_each_other(sheets: dict[str, _Sheet]) -> bool:
    """Whether the sheets cover different periods, unlike copies, lines or later valuations."""
    if not any(sheet.dates for sheet in sheets.values()):
        return len(set(map(_year_in, sheets)) - {""}) == len(sheets)
    for by_sheet in zip(*(sheet.dates for sheet in sheets.values()), strict=False):
        spans = sorted((x.min(), x.max()) for x in by_sheet if x.size)
        is_varied = any(first < last for first, last in spans)  # unlike the date of an export
        if is_varied and all(x[1] < y[0] for x, y in itertools.pairwise(spans)):
            return True
    return False


def _stacked(source: str, sheets: dict[str, _Sheet]) -> Table:
    """Join tables with the same named columns. A further column has each row's sheet, or its year."""
    tables = [sheet.table for sheet in sheets.values()]
    names = list(filter(None, tables[0].names))
    starts = np.cumsum([0, *map(len, tables)]).tolist()
    require_size(source, starts[-1], len(names))
    columns, merged = [], dict[int, np.ndarray]()
    for place, name in enumerate(names):
        own = [(table, table.find(name)) for table in tables]
        columns.append(Cells(b"".join(table.columns[k].content for table, k in own)))
        rows = [
            table.merged[k] + x
            for (table, k), x in zip(own, starts, strict=False)
            if k in table.merged
        ]
        merged |= {place: np.concatenate(rows)} if rows else {}
    is_by_year = all(map(_year_in, sheets))
    if not (is_by_year and any(sheet.dates for sheet in sheets.values())):
        labels = map(_year_in if is_by_year else str, sheets)
        columns.append(
            Cells(b"".join(packed([x]) * len(y) for x, y in zip(labels, tables, strict=True)))
        )
        names.append("Year of sheet" if is_by_year else "Sheet")
    numbers = np.concatenate([table.numbers for table in tables])
    overflows = np.concatenate([table.overflows for table in tables])
    ranges = dict(zip(sheets, map(range, starts, starts[1:]), strict=True))
    fields = np.full(len(numbers), len(names))
    return Table(source, names, columns, numbers, fields, overflows, None, merged, ranges)
