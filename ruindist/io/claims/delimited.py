"""Tables in text files."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from ruindist.core import limits
from ruindist.core.text_files import FALLBACK_ENCODING, decode
from ruindist.errors import StudyError
from ruindist.io.claims.header import SEARCHED_ROWS, Row, filled, is_wording
from ruindist.io.claims.notes import Notes
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.table import Table, build_table

_DELIMITERS = "\t;|,"  # a tie goes to the one that is rarer within a cell
_ONE_COLUMN = "\x1f"
_SNIFFED_CHARACTERS = 2**18


def read_delimited(path: Path, raw: bytes, options: Options, notes: Notes) -> Table:
    text, encoding = decode(raw, path, options.encoding, f"or give {option('encoding')}")
    if (zeros := text.count("\0")) > 2 + len(text) // 1000 or "\0" in text[:4]:
        raise StudyError(f"{path} is not a table; save it as CSV or xlsx")
    text = text.replace("\0", "\ufffd") if zeros else text  # A few are stray bytes.
    if re.match(r"\s*(<[?!a-zA-Z][^,;\t\n]*>\s*[<\n]|[\[{]\s*[\[{\"])", text):
        raise StudyError(f"{path} holds HTML, XML or JSON; save it as CSV or xlsx")
    declared = re.match(r'(?i)"?sep=(.)"?[,;\t]*\n', text)
    delimiter = declared[1] if declared and declared[1] != '"' else _delimiter(text)
    text = text[declared.end() - 1 :] if declared else text
    rows = _rows(path, text, delimiter)
    table = build_table(str(path), rows, delimiter, options, notes, text.count("\n"))
    if encoding == FALLBACK_ENCODING and not options.encoding:
        table.is_guessed_encoding = True
        table.require_legible(table.names)
        notes.facts.append(f"Read as Windows-1252; if names look wrong, give {option('encoding')}.")
    return table


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # StringIO takes 4 bytes a letter
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 1
    try:
        for row in reader:
            if reader.line_num > start + 1:
                _refuse_quoted_rows(row, delimiter)
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            raise StudyError(
                f"{path}, line {start}: a cell has over {limits.CELL_CHARACTERS:,} characters, which is "
                "the limit; is a quotation mark out of place?"
            ) from None
        raise StudyError(
            f"{path}, line {start}: a quotation mark is out of place ({error})"
        ) from None


def _refuse_quoted_rows(row: Row, delimiter: str) -> None:
    """Refuse a cell that spans whole rows, as two stray quotation marks would produce."""
    for cell in row:
        inner = cell.split("\n")[1:-1]
        are_rows = (x.count(delimiter) == len(row) - 1 > 0 and re.search(r"\d", x) for x in inner)
        if inner and all(are_rows):
            raise csv.Error("it encloses whole rows")


def _delimiter(text: str) -> str:
    lines = text[:_SNIFFED_CHARACTERS].lstrip("\n").split("\n")[:SEARCHED_ROWS]
    scores = {mark: _score(lines, mark) for mark in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if any(scores[best]) else _ONE_COLUMN


def _score(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Count the rows that have as many fields as a likely header, and those that split at all."""
    try:
        rows = list(filter(filled, csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return 0, 0
    split = (index for index, row in enumerate(rows) if len(row) > 1)
    scores = [(0, 0)]
    for index in itertools.islice(split, 30):
        width, below = len(rows[index]), [len(row) for row in rows[index + 1 :]]
        reached = sum(count > 1 for count in below)
        is_header = is_wording(rows[index]) or (index == 0 and width in below)
        if is_header and 3 * reached >= len(below):
            scores.append((below.count(width) + 1, reached))
    return max(scores)
