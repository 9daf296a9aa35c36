"""Tables in workbooks and data frames, whose cells have types."""

import datetime
import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ruindist.errors import StudyError, unknown
from ruindist.io.claims.cells import TRUE_POINT, Cells, packed
from ruindist.io.claims.header import Row
from ruindist.io.claims.notes import Notes, quoted
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.sparse_sheets import StrayCellError, compacted, require_compact_workbook
from ruindist.io.claims.survey import survey
from ruindist.io.claims.table import Table, build_table
from ruindist.io.claims.vocabulary import folded, tidied

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CHUNK_ROWS = 100


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else str(value).removesuffix(".0").replace(".", TRUE_POINT)
    if isinstance(value, str):
        return value.replace("\0", "")
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return _text(str(value)).replace(".", TRUE_POINT)


def _texts(values: Sequence[Any]) -> Iterable[str]:
    """Apply `_text` to each value, with a faster path for a column of only dates or floats."""
    kinds = set(map(type, values))
    if kinds == {datetime.date}:
        return map(datetime.date.isoformat, values)
    if kinds != {float} or "n" in (joined := " ".join(map(repr, values)) + " "):
        return map(_text, values)
    return joined.replace(".0 ", " ").replace(".", TRUE_POINT).split()


def read_frame(frame: pd.DataFrame) -> Table:
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.rename_axis([x or "date" for x in frame.index.names])
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise StudyError("the data frame is empty")
    names, size = [tidied(str(name)) for name in frame.columns], len(frame)
    columns = [Cells(packed(map(_text, column.tolist()))) for _, column in frame.items()]
    fields, overflows = np.full(size, len(names)), np.zeros(size, bool)
    return Table("the data frame", names, columns, np.arange(size), fields, overflows, None)


def read_workbook(path: Path, raw: bytes, options: Options, notes: Notes) -> Table:
    import python_calamine

    def opened(content: bytes) -> Any:
        return python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

    def read_sheet(name: str, own_notes: Notes) -> Table:
        source = f"{path}, sheet {name!r}"
        copy, numbers = compacted(source, raw, name) or (None, {})
        rows = _rows((opened(copy) if copy else book).get_sheet_by_name(name))
        if numbers:
            rows = ((numbers[number], row) for number, row in rows)
        return build_table(source, rows, None, options, own_notes)

    require_compact_workbook(str(path), raw)
    try:
        book = opened(raw)
        if options.sheet is None:
            return _only_table(path, book.sheet_names, read_sheet, notes)
        return read_sheet(_sheet_name(path, book.sheet_names, options.sheet), notes)
    except python_calamine.CalamineError as error:
        raise StudyError(
            f"{path} is damaged, has a password or is not a workbook ({error}); save it as xlsx or CSV"
        ) from None


def _sheet_name(path: Path, names: list[str], wanted: str) -> str:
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
                columns = map(_texts, zip(*chunk, strict=True))
                yield from enumerate(zip(*columns, strict=True), count + 1)
            count, was_empty = count + len(chunk), is_empty


def _only_table(
    path: Path, names: list[str], read_sheet: Callable[[str, Notes], Table], notes: Notes
) -> Table:
    """Read the only sheet that has amounts, or else the longest if it alone has dates too."""
    if len(names) == 1:
        return read_sheet(names[0], notes)
    found: dict[str, tuple[Table, Notes, bool]] = {}
    for name in names:
        try:
            table = read_sheet(name, own := Notes())
        except StrayCellError as error:  # to pass it over could be to read the wrong sheet
            raise StudyError(f"{error}; or choose another with {option('sheet')}") from None
        except StudyError:  # a cover, or a chart
            continue
        columns = survey(table)
        if any(column.kind == "number" for column in columns):
            found[name] = table, own, any(column.kind == "date" for column in columns)
    dated = [name for name in found if found[name][2]]
    longest = max(found, key=lambda name: len(found[name][0]), default="")
    if len(found) != 1 and dated != [longest]:
        problem = "several sheets may hold" if found else "no sheet seems to hold"
        raise StudyError(
            f"{path}: {problem} claims; choose among {quoted(found or names)} with {option('sheet')}"
        )
    table, own, _ = found[longest]
    others = quoted(name for name in names if name != longest)
    note = f"Read sheet {longest!r} and passed over {others}; {option('sheet')} chooses another."
    (notes.cautions if len(found) > 1 else notes.facts).append(note)
    notes.facts += own.facts
    return table
