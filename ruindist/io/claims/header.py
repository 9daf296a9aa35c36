"""Find the header among the first rows of a table."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from ruindist.io.claims import vocabulary
from ruindist.io.claims.amounts import is_amount
from ruindist.io.claims.cells import shown
from ruindist.io.claims.dates import is_date
from ruindist.io.claims.vocabulary import folded, tidied, words

Row = Sequence[str]
SEARCHED_ROWS = 200
_UNITS = vocabulary.CURRENCIES | vocabulary.SCALES | vocabulary.FILLERS
_UNITS |= {"yyyy", "yy", "mm", "dd", "yyyymmdd", "tt", "jjjj", "unit", "units", "text", "pct"}


def is_value(cell: str) -> bool:
    shape = re.sub(r"\d", "9", cell.strip()[:80])
    return "9" in shape and (is_amount(shape) or is_date(shape))


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def is_wording(row: Row) -> bool:
    is_data = (is_value(x) or x.strip().lower() in vocabulary.MISSING for x in row)
    return filled(row) > 0 and not any(is_data)


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    units = [x for x in cells if re.fullmatch(r"[(\[].*[)\]]", x) or words(x) <= _UNITS]
    return 2 * len(units) >= len(cells)


def find_header(rows: Sequence[Row], named: Sequence[str]) -> tuple[int, list[str]] | None:
    """Return the header's index and the column names. `named` are names that the user gave."""
    wanted = set(map(folded, named))
    for index, row in enumerate(rows):
        if wanted and wanted <= set(map(folded, row)) and _is_like_header(rows, index):
            return index, _names(rows, index)
    runs: list[list[int]] = [[]]  # of wording, between rows of data
    for index, row in enumerate(rows):
        if is_wording(row) or (not any(runs) and _names_numbered_lines(row)):
            runs[-1].append(index)
        elif filled(row) and runs[-1]:
            runs.append([])
    if not (run := max(runs[:-1] or runs, key=lambda run: _widest(rows, run))):
        return None
    wide = [index for index in run if 2 * filled(rows[index]) > _widest(rows, run)]
    index = ([index for index in wide if not _is_units(rows[index])] or wide[:1])[-1]
    return index, _names(rows, index)


def _is_like_header(rows: Sequence[Row], index: int) -> bool:
    """Return whether the row is a header, rather than a title or a row of data."""
    if is_wording(rows[index]):
        return 2 * filled(rows[index]) > max(map(filled, rows))
    return index == 0 and not any(map(is_wording, rows))


def _names_numbered_lines(row: Row) -> bool:
    """Return whether the row is a header like `Date,1,2`, unlike `Date,2024-01-31`."""
    rest = [cell.strip() for cell in row[1:] if cell.strip()]
    is_dated = bool(row) and folded(row[0]) in vocabulary.DATE
    return is_dated and len(rest) > 1 and all(x.isdigit() or not is_value(x) for x in rest)


def _widest(rows: Sequence[Row], run: list[int]) -> int:
    return max((filled(rows[index]) for index in run), default=0)


def _names(rows: Sequence[Row], index: int) -> list[str]:
    """Return the column names, which may take words from the rows above."""
    names = [tidied(shown(cell)) for cell in rows[index]]
    for above in rows[max(index - 2, 0) : index][::-1]:
        if filled(above) < 2 or not (is_wording(above) or _has_repeats(names)):
            break
        upper = [tidied(shown(cell)) for cell in [*above, *[""] * len(names)][: len(names)]]
        if _has_repeats(names):
            names = _under_headings(names, upper)
        # A cell that is merged over two rows has its text in the upper one.
        names = [own or other for own, other in zip(names, upper, strict=True)]
        if not _has_repeats(names):
            break
    return names


def _has_repeats(names: list[str]) -> bool:
    return len(set(filter(None, names))) < filled(names)


def _under_headings(names: list[str], upper: list[str]) -> list[str]:
    """Put before each repeated name its heading, which spans the columns up to the next heading."""
    headings, counts = list(itertools.accumulate(upper, _or_earlier)), Counter(names)
    return [
        f"{heading} {name}".strip() if name and (counts[name] > 1 or own) else name
        for heading, own, name in zip(headings, upper, names, strict=True)
    ]


def _or_earlier(earlier: str, heading: str) -> str:
    return heading or earlier
