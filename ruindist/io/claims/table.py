"""A table of text under its header, whatever it was read from."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ruindist.core import limits
from ruindist.errors import StudyError, unknown
from ruindist.io.claims.cells import Cells, packed, shown
from ruindist.io.claims.header import SEARCHED_ROWS, Row, filled, find_header
from ruindist.io.claims.notes import Notes, quoted, spell_places
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.triangles import TRIANGLE, is_triangle
from ruindist.io.claims.vocabulary import folded, tidied

_CHUNK_ROWS = 200  # too few new objects at a time to start the garbage collector
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{4,}|\S*[\x80-\x9f]\S*")
_SPACED = "; columns must be parted by commas, semicolons, tabs or bars"


@dataclass
class Table:
    source: str
    names: list[str]
    columns: list[Cells]
    numbers: np.ndarray  # of the rows, as an editor or a spreadsheet shows them
    fields: np.ndarray  # how many each row has
    overflows: np.ndarray  # whether it has text beyond the header
    delimiter: str | None  # None unless it is a text file
    # By column: the rows whose cell is merged with the one above.
    merged: dict[int, np.ndarray] = field(default_factory=dict)
    sheets: dict[str, range] = field(default_factory=dict)  # the rows of each, if it has several
    is_guessed_encoding: bool = False

    def __len__(self) -> int:
        return len(self.numbers)

    def places(self, rows: np.ndarray | list[int]) -> str:
        word, rows = "line" if self.delimiter else "row", np.asarray(rows)
        if not self.sheets:
            return spell_places(word, self.numbers[rows])
        own = {name: rows[(rows >= x.start) & (rows < x.stop)] for name, x in self.sheets.items()}
        return "; ".join(
            f"{spell_places(word, self.numbers[x])} of {name!r}"
            for name, x in own.items()
            if len(x)
        )

    def cell(self, row: int, column: int) -> str:
        return shown(self.columns[column][row])

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def labels(self, columns: Iterable[int]) -> str:
        return quoted(map(self.label, columns))

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> StudyError:
        place = "" if row is None else f", {self.places([row])}"
        place += "" if column is None else f", column {self.label(column)!r}"
        return StudyError(f"{self.source}{place}: {cause}")

    def require_legible(self, texts: Iterable[str]) -> None:
        """Refuse names that seem misread as Windows-1252.

        Western words have few accented letters in a row, whereas other scripts decode to long runs of
        them, or to control characters.
        """
        if self.is_guessed_encoding and (garbled := _GARBLED.search(" ".join(texts))):
            raise StudyError(
                f"{self.source} is not in UTF-8, and Windows-1252 gives {garbled[0][:20]!r}; name its"
                f" code page, such as {option('encoding', 'cp1251')}, or save it as UTF-8"
            )

    def matches(self, name: str) -> list[int]:
        labels = list(map(self.label, range(len(self.names))))
        exact = [place for place, own in enumerate(labels) if own == tidied(name)]
        return exact or [place for place, own in enumerate(labels) if folded(own) == folded(name)]

    def find(self, name: str) -> int:
        if not (found := self.matches(name)):
            hint = f"; if letters are garbled, give {option('encoding')}" * (not name.isascii())
            raise self.error(unknown("column", name, filter(None, self.names)) + hint)
        if len(found) > 1:
            raise self.error(f"it has two columns called {name!r}; rename one")
        return found[0]


def require_size(source: str, rows: int, columns: int) -> None:
    if columns > limits.TABLE_COLUMNS:
        raise StudyError(f"{source} has {columns:,} columns; the limit is {limits.TABLE_COLUMNS:,}")
    if rows * columns > limits.TABLE_CELLS:
        raise StudyError(
            f"{source} has {rows:,} rows of {columns:,} columns; the limit is "
            f"{limits.TABLE_CELLS:,} cells. Export fewer columns"
        )


def build_table(
    source: str,
    rows: Iterator[tuple[int, Row]],
    delimiter: str | None,
    options: Options,
    notes: Notes,
    rows_expected: int,
) -> Table:
    """Find the header among the numbered rows, and build a table of the rows below it."""
    from_first_text = itertools.dropwhile(lambda x: not filled(x[1]), rows)
    top = list(itertools.islice(from_first_text, SEARCHED_ROWS))
    if not top:
        raise StudyError(f"{source} is empty")
    named = [options.date, options.line, options.amount, options.event]
    named += () if options.line else options.lines or ()
    if not (header := find_header([row for _, row in top], [x for x in named if x])):
        if is_triangle([row for _, row in top]):
            raise StudyError(f"{source}: {TRIANGLE}")
        raise StudyError(f"{source} has no header; put a row that names the columns above the data")
    index, names = header
    require_size(source, rows_expected, len(names))
    body = itertools.chain(top[index + 1 :], rows)
    chunks = []
    while chunk := list(itertools.islice(body, _CHUNK_ROWS)):
        chunks.append(_transposed(chunk, len(names)))
        del chunk
    if not chunks:
        raise StudyError(f"{source} has no rows under its header" + _SPACED * (len(names) == 1))
    pieces = list(zip(*chunks, strict=True))
    numbers, fields, overflows = map(np.concatenate, pieces[:3])
    columns = [Cells(b"".join(column)) for column in pieces[3:]]
    if titles := [(number, row) for number, row in top[:index] if filled(row)]:
        places = spell_places("line" if delimiter else "row", np.array([x for x, _ in titles]))
        texts = quoted(shown(" ".join(filter(None, row))) for _, row in titles)
        notes.facts.append(f"Passed over {places}, above the header: {texts}.")
    return Table(source, names, columns, numbers, fields, overflows, delimiter)


def _transposed(chunk: Sequence[tuple[int, Row]], width: int) -> list[Any]:
    numbers, rows = zip(*chunk, strict=True)
    fields = np.fromiter(map(len, rows), int, len(rows))
    overflows, even = np.zeros(len(rows), bool), list(rows)
    for index in np.flatnonzero(fields != width).tolist():
        overflows[index] = filled(rows[index][width:]) > 0
        even[index] = [*rows[index][:width], *[""] * (width - len(rows[index]))]
    return [np.array(numbers), fields, overflows, *map(packed, zip(*even, strict=True))]
