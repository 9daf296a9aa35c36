"""Keep a stray, far-away cell from making a small workbook expensive to read.

Calamine holds a sheet as a full rectangle around its filled cells, at 32 bytes a cell, so one value
in the last row and column would need 550 GB. The positions of the cells are therefore looked at
first. In xlsx, long runs of empty rows are collapsed. A sheet that is still far larger than its
content is refused. An xls sheet needs no check, as the format allows only 65,536 by 256 cells.
"""

import contextlib
import io
import posixpath
import re
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from ruindist.core import limits
from ruindist.errors import StudyError

Cell = tuple[int, int]  # row and column, from 1

_FREE_AREA = 4_000_000  # cells that a sheet may span however few of them are filled
_AREA_PER_CELL = 20  # and how many more for each that is
_FREE_XLSX_AREA = 100_000  # beyond this, collapsing the rows is quicker than reading them
_FREE_COLUMNS = 1000  # each column takes time to survey, even if it is empty
_BLOCK_BYTES = 2**23

_COLUMN = re.compile(rb"""r=["']([A-Z]{1,3})\d""")
_ROW = re.compile(rb"""r=["'](\d+)""")
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?c(?:\s[^>]*)?(?:/>|></(?:\w+:)?c>)")
_CELL = re.compile(rb"<(?:\w+:)?c[\s>]")
_REFERENCE = re.compile(rb"""(<(?:\w+:)?c\s(?:[^>]*?\s)?r=["'])([A-Z]{1,3})(\d+)""")


class StrayCellError(StudyError):
    """A sheet that cannot be read, but may well hold the claims."""


def _require_compact(source: str, cells: Iterable[Cell]) -> None:
    """Refuse cells that span a rectangle far larger than their number, naming the outermost."""
    count, lowest, rightmost = 0, (0, 0), (0, 0)
    for cell in cells:
        count += 1
        lowest = max(lowest, cell)
        rightmost = cell if cell[1] > rightmost[1] else rightmost
    if _is_sparse(lowest[0], rightmost[1], count):
        raise _refusal(source, lowest, rightmost)


def _is_sparse(rows: int, columns: int, filled: int, free: int = _FREE_AREA) -> bool:
    return rows * columns > free + _AREA_PER_CELL * filled or columns > _FREE_COLUMNS + filled


def _refusal(source: str, *cells: Cell) -> StrayCellError:
    names = " and ".join(dict.fromkeys(f"{_letters(column)}{row}" for row, column in cells))
    return StrayCellError(
        f"{source}: its cells reach as far as {names}, but nearly all are empty. Delete the stray "
        "cells far from the table, or copy the table to a new workbook"
    )


def _letters(column: int) -> str:
    rest, last = divmod(column - 1, 26)
    return (_letters(rest) if rest > 0 else "") + chr(ord("A") + last)


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


@contextlib.contextmanager
def _opened(raw: bytes) -> Iterator[zipfile.ZipFile]:
    """Open the workbook as a zip archive. Errors from damage are left for calamine to report."""
    damage = (zipfile.BadZipFile, zlib.error, struct.error, EOFError)
    bad_xml = (ElementTree.ParseError, expat.ExpatError)
    archive = zipfile.ZipFile(io.BytesIO(), "w")  # an empty one stands in for what is no archive
    with contextlib.suppress(zipfile.BadZipFile, OSError, RuntimeError, ValueError):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    try:
        with archive:
            yield archive
    except StrayCellError:
        raise
    except (*damage, *bad_xml, LookupError, RuntimeError, ValueError):
        return


def compacted(source: str, raw: bytes, sheet: str) -> tuple[bytes, dict[int, int]] | None:
    """A copy of an xlsx workbook in which each run of empty rows of this sheet is a single row.

    Returns the copy and the original number of each of its rows, or None if the sheet can be
    read as it is.
    """
    with _opened(raw) as archive:
        if not (part := _xlsx_part(archive, sheet)) or not _may_be_sparse(archive.open(part)):
            return None
        xml = _EMPTY_CELL.sub(b"", archive.read(part))  # formatting alone takes calamine no room
        cells = [(int(row), _column(letters)) for _, letters, row in _REFERENCE.findall(xml)]
        if not cells or len(cells) < len(_CELL.findall(xml)):
            # Cells without a reference follow the one before, so renumbering could overlay them.
            _require_compact(source, cells + [(1, 1)] * (len(_CELL.findall(xml)) - len(cells)))
            return None
        moved, old, new = {}, 0, 0
        for row in sorted({row for row, _ in cells}):
            old, new = row, new + min(row - old, 2)
            moved[row] = new
        rightmost = max(cells, key=lambda cell: cell[1])
        if _is_sparse(new, rightmost[1], len(cells)):
            raise _refusal(source, rightmost)
        xml = _REFERENCE.sub(lambda x: b"%b%b%d" % (x[1], x[2], moved[int(x[3])]), xml)
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as written:
            for name in archive.namelist():
                if name == part:
                    written.writestr(name, xml)
                else:  # the other sheets are left empty
                    written.writestr(name, b"" if "worksheets/" in name else archive.read(name))
        gaps = {new - 1: old - 1 for old, new in moved.items()}
        return copy.getvalue(), gaps | {new: old for old, new in moved.items()}
    return None


def _xlsx_part(archive: zipfile.ZipFile, sheet: str) -> str | None:
    """Return the name of a sheet's XML in the archive, or None if the workbook is not xlsx."""
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    needed = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    if not all(name in parts for name in needed):
        return None
    book, links = (ElementTree.fromstring(archive.read(parts[name])) for name in needed)
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in book.iterfind(".//{*}sheet"):
        for key, value in entry.items() if entry.get("name") == sheet else ():
            if key.endswith("}id"):
                path = posixpath.normpath(posixpath.join("/xl", targets.get(value, "")))
                return parts.get(path.lower().lstrip("/"))
    return None


def _may_be_sparse(xml: IO[bytes]) -> bool:
    """Scan the cell references for a sparse sheet. The declared range is often wrong."""
    count, rows, columns = 0, 0, 0
    with xml:
        tail = b""  # a reference may be cut at the end of a block
        while block := xml.read(_BLOCK_BYTES):
            block, tail = tail + block, block[-16:]
            letters = _COLUMN.findall(block)
            count += len(letters)
            columns = max([columns, *map(_column, set(letters))])
            rows = max([rows, *map(int, _ROW.findall(block))])
    return not rows or _is_sparse(rows, max(columns, 1), count // 4, _FREE_XLSX_AREA)


def require_compact_workbook(source: str, raw: bytes) -> None:
    """Check a workbook's size, and every sheet of an ods or xlsb one, before calamine opens it."""
    with _opened(raw) as archive:
        if sum(x.file_size for x in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise StrayCellError(
                f"{source} holds over {limits.WORKBOOK_BYTES >> 20:,} MB, which is the limit"
            )
        for name in archive.namelist():
            if name == "content.xml":
                _OdsScanner(source).scan(archive.open(name))
            elif re.fullmatch(r"xl/worksheets/[^/]+\.bin", name):
                _require_compact(f"{source}, {name}", _xlsb_cells(archive.read(name)))


def _xlsb_cells(records: bytes) -> Iterator[Cell]:
    """Yield the filled cells. A record is its type and size, as varints, and then its data."""
    place, row = 0, 0

    def number() -> int:
        nonlocal place
        value, shift = 0, 0
        while True:
            byte, place = records[place], place + 1
            value, shift = value | (byte & 0x7F) << shift, shift + 7
            if byte < 0x80:
                return value

    while place < len(records):
        kind, size = number(), number()
        if kind == 0:  # a row's header
            row = struct.unpack_from("<I", records, place)[0] + 1
        elif 2 <= kind <= 11:  # a cell with a value or a formula
            yield row, struct.unpack_from("<I", records, place)[0] + 1
        place += size


class _OdsScanner:
    """Follows the position in an ods document, whose empty rows and cells are given as repeats."""

    def __init__(self, source: str) -> None:
        self._source, self._sheet = source, ""
        self._row = self._column = self._height = self._filled = 0
        self._lowest = self._rightmost = (0, 0)

    def scan(self, xml: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        with xml:
            parser.ParseFile(xml)
        self._check()

    def _start(self, tag: str, keys: dict[str, str]) -> None:
        if tag in ("table:table-cell", "table:covered-table-cell"):
            self._column += (width := int(keys.get("table:number-columns-repeated", 1)))
            if "office:value-type" in keys or "office:value" in keys:
                self._lowest = self._row, self._column
                self._filled += min(width * self._height, 1000)  # a whole column may be one repeat
                if self._column > self._rightmost[1]:
                    self._rightmost = self._lowest
        elif tag == "table:table-row":
            self._height = int(keys.get("table:number-rows-repeated", 1))
            self._row, self._column = self._row + self._height, 0
        elif tag == "table:table":
            self._check()
            self._sheet, self._row, self._filled = keys.get("table:name", ""), 0, 0
            self._lowest = self._rightmost = (0, 0)

    def _check(self) -> None:
        if _is_sparse(self._lowest[0], self._rightmost[1], self._filled):
            source = f"{self._source}, sheet {self._sheet!r}"
            raise _refusal(source, self._lowest, self._rightmost)
