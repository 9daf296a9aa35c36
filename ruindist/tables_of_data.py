"""Read columns of amounts from a delimited text file. What is unclear is an error, never a guess."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ruindist import limits
from ruindist.errors import StudyError, unknown
from ruindist.text_files import read_text

_DELIMITERS = ",;\t|"
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # either a decimal or a whole number of thousands


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def read_columns(path: Path, columns: Sequence[str]) -> np.ndarray:
    """As [row, column]. With no columns named, the file must have just one, under a header."""
    text = read_text(path)
    delimiter, start, places = _header(text, columns, path)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [
            (reader.line_num, row)
            for row in reader
            if reader.line_num >= start and "".join(row).strip()
        ]
    except csv.Error as error:
        raise StudyError(
            f"{path}, line {reader.line_num}: a quotation mark is out of place ({error})"
        ) from None
    (_, header), *body = rows
    if not body:
        raise StudyError(f"{path} has no rows under its header")
    shortest = min(len(row) for _, row in body)
    for line, row in body:
        is_padded = len(row) == shortest and not "".join(row[len(header) :]).strip()
        if (len(row) > len(header) and not is_padded) or len(row) <= max(places):
            raise StudyError(
                f"{path}, line {line}: it has {len(row)} fields, but the header has {len(header)}"
            )
        if _folded(row[0]).rstrip(":") in ("total", "totals", "subtotal", "sum", "grand total"):
            raise StudyError(f"{path}, line {line}: a row of totals is not a claim; remove it")
    fields = [[row[place].strip() for place in places] for _, row in body]
    mark = _decimal_mark([field for row in fields for field in row], delimiter, path)
    amounts = np.array(
        [
            [
                _amount(field, mark, f"{path}, line {line}, column {header[place]!r}")
                for field, place in zip(row, places, strict=True)
            ]
            for (line, _), row in zip(body, fields, strict=True)
        ]
    )
    if _ends_in_totals(amounts, body[-1][1]):
        raise StudyError(f"{path}, line {body[-1][0]}: a row of totals is not a claim; remove it")
    return amounts


def _ends_in_totals(amounts: np.ndarray, last: list[str]) -> bool:
    """In a very short file the last row may be the sum by chance, so it also needs a sign of it."""
    is_sum = (
        len(amounts) > 2
        and amounts[-1].any()
        and np.allclose(amounts[:-1].sum(axis=0), amounts[-1], 1e-5, 0)
    )
    is_marked = any(not field.strip() or re.search("total|sum", field, re.I) for field in last)
    return bool(is_sum and (is_marked or len(amounts) > 5))


def _header(text: str, columns: Sequence[str], path: Path) -> tuple[str, int, list[int]]:
    """The delimiter, the header's line number, and where the columns are."""
    wanted = [_folded(column) for column in columns]
    widest: list[str] = []
    for number, line in enumerate(text.split("\n", 50)[:50], 1):
        splits = {
            mark: next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
            for mark in _DELIMITERS
        }
        delimiter = max(
            reversed(splits) if all(len(x) < 2 for x in splits.values()) else splits,
            key=lambda mark: len(splits[mark]),
        )
        names = [_folded(name) for name in splits[delimiter]]
        if not wanted and any(names):
            if len(names) > 1 or re.fullmatch(r"[-+\d.,eE ]+", names[0]):
                raise StudyError(
                    f"name the columns of {path} to use; its first line must be a header"
                )
            return delimiter, number, [0]
        if wanted and set(wanted) <= set(names):
            for column in (column for column in wanted if names.count(column) > 1):
                raise StudyError(f"{path} has two columns called {column!r}")
            return delimiter, number, [names.index(column) for column in wanted]
        widest = max(widest, [name.strip() for name in splits[delimiter] if name.strip()], key=len)
    for column in (column for column in columns if _folded(column) not in map(_folded, widest)):
        raise StudyError(f"{path}: {unknown('column', column, widest)}")
    raise StudyError(f"{path} is empty")


def _decimal_mark(fields: list[str], delimiter: str, path: Path) -> str:
    commas = [field for field in fields if "," in field]
    points = [field for field in fields if "." in field]
    if commas and not points and not all(map(_GROUPED.fullmatch, commas)):
        return ","
    for field in commas or (
        points if delimiter == ";" and all(map(_GROUPED.fullmatch, points)) else []
    ):
        raise StudyError(
            f"{path}: {field!r} may hold a thousands separator; save the amounts without one"
        )
    return "."


def _amount(field: str, mark: str, place: str) -> float:
    try:
        amount = float(field.replace(mark, ".").replace("_", "?"))
    except ValueError:
        amount = math.nan
    if not 0 <= amount <= limits.MAGNITUDE:
        hint = "; write 0 where a line was not hit" * (not field)
        raise StudyError(f"{place}: {field!r} is not an amount of at least 0{hint}")
    return amount
