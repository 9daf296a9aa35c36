"""Find the column that numbers the claims, where one claim has several rows.

The sign is in the values: rows with the same number have the same date, far more often than by chance. A
policy number repeats too, but on other dates.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ruindist.io.claims import vocabulary
from ruindist.io.claims.cells import distinct, pair_codes
from ruindist.io.claims.rows import Rows
from ruindist.io.claims.survey import Column

_MOST_TRIED = 6  # columns, each of which takes a pass over the whole table
# The payments of a claim typically follow each other within this share of the whole period.
_NEAR = 0.15
_NAME = (
    vocabulary.CLAIM | vocabulary.IDENTIFIER - {"code"} | vocabulary.FILLERS | {"loss", "di", "do"}
)


@dataclass(frozen=True)
class Identifier:
    column: Column
    codes: np.ndarray  # for each row that is kept, from 0; an empty cell has one of its own
    is_certain: bool  # that equal values mean one claim


def is_claim_number(column: Column) -> bool:
    """Whether the column holds codes under a heading such as "Claim no" or "Loss ID"."""
    return (
        bool(column.words & (vocabulary.CLAIM | {"loss"}))
        and column.words <= _NAME
        and is_code(column, 0)
    )


def is_code(column: Column, digits: int = 3) -> bool:
    """Whether its cells have a few fixed patterns, each with at least so many digits."""
    cells = [x for x in column.cells if x]
    if column.kind == "number":
        return column.is_whole_within(10 ** (digits - 1), np.inf) and (
            not digits or np.mean(column.known % 10 == 0) < 0.5
        )
    shapes = Counter(
        re.sub(r"[^\W_]", "a", x) for x in cells if sum(map(str.isdigit, x)) >= max(digits, 1)
    )
    return column.kind == "text" and sum(n for _, n in shapes.most_common(4)) >= 0.9 * len(cells)


def codes_of(rows: Rows, place: int) -> np.ndarray:
    kept = np.flatnonzero(rows.kept)
    codes = distinct(rows.table.columns[place].texts(kept))[0]
    return pd.factorize(np.where(rows.is_blank[kept, place], -1 - kept, codes))[0]


def repeated_identifier(rows: Rows, dates: np.ndarray | None) -> Identifier | None:
    """Return the likeliest number of a claim among the columns with repeated values, if there is one."""
    candidates = [x for x in rows.layout.others if _may_identify(x, dates is not None)]
    candidates.sort(key=lambda x: (not is_claim_number(x), not is_code(x), -len(x.labels)))
    days = None if dates is None else dates[rows.kept].astype(float)
    # Beside a number for each row, a repeated code may as well be that of a catastrophe.
    has_row_number = any(
        x.words == {"id"} and len(x.labels) == len(x.cells) for x in rows.layout.others
    )
    for column in candidates[:_MOST_TRIED]:
        codes, is_named = codes_of(rows, column.place), is_claim_number(column)
        if codes.max() + 1 == len(codes):
            if is_named:
                return None  # Each claim has one row, whatever else repeats.
            has_row_number |= is_code(column, 1)
        elif (is_certain := _verdict(rows, column, codes, days)) is not None:
            return Identifier(column, codes, is_certain and (is_named or not has_row_number))
    return None


def _may_identify(column: Column, has_dates: bool) -> bool:
    if column.kind == "date" or len(column.labels) < max(2, len(column.cells) / 100):
        return False
    if is_claim_number(column):
        return True
    is_other = column.words & (
        vocabulary.NOT_AMOUNT - vocabulary.IDENTIFIER | vocabulary.UNRELATED_DATE
    )
    is_year = column.is_whole_within(1900, 2100)
    return (
        not is_other and not is_year and (is_code(column) or (column.kind == "text" and has_dates))
    )


def _verdict(rows: Rows, column: Column, codes: np.ndarray, days: np.ndarray | None) -> bool | None:
    """Return True if equal values surely mean one claim, False if they may, and None if they do not."""
    is_named = is_claim_number(column)
    if days is None:  # Nothing can confirm it.
        return False if is_named or len(column.labels) >= len(column.cells) / 10 else None
    order = np.lexsort([days, codes])
    gaps = np.diff(days[order])[np.diff(codes[order]) == 0]
    counts = np.unique(days, return_counts=True)[1]
    chance = (counts @ (counts - 1)) / (len(days) * (len(days) - 1))  # that two rows share a date
    if np.mean(gaps == 0) >= 0.9:
        if is_named:
            return True
        # A label of the period, such as the name of a quarter, also goes with the date.
        is_period = (
            codes.max() < len(counts)
            and rows.layout.columns[rows.layout.date[0]].precision != "day"
        )
        if is_period or chance ** np.count_nonzero(gaps == 0) > 0.01 or not chance < 0.5:
            return None
        return is_code(column) and any(
            _varies_within(rows, x, codes) for x in rows.layout.others if x.kind == "date"
        )
    is_near = np.median(gaps) <= _NEAR * np.ptp(days) and _spans_little(days[order], codes[order])
    if is_named:
        if _starts_again(column, codes, days):
            return None
        return bool(is_near) and not _is_numbered_apart(rows, codes)
    return False if is_near and is_code(column) and len(gaps) >= 8 else None


def _spans_little(days: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the rows of a typical repeated value lie close together. Both arrays are sorted by code
    and day."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    ends = np.append(starts[1:], len(codes)) - 1
    return bool(np.median((days[ends] - days[starts])[ends > starts]) <= _NEAR * np.ptp(days))


def _starts_again(column: Column, codes: np.ndarray, days: np.ndarray) -> bool:
    """Whether the numbers run from 1 in each year or line, so that the first ones recur as often as any."""
    sizes, digits = np.bincount(codes), [re.sub(r"\D", "", x)[:15] for x in column.cells]
    numbers = np.array([int(x) for x in digits if x])
    if not numbers.size or numbers.min() > 1 + len(codes) // len(numbers) * 10:
        return False
    pairs = np.unique(
        np.column_stack([codes, days.astype("M8[D]").astype("M8[Y]").astype(int)]), axis=0
    )
    return bool(len(pairs) == len(codes) and sizes[0] >= sizes.max() - 1)


def _is_numbered_apart(rows: Rows, codes: np.ndarray) -> bool:
    """Whether each office, or some other label, has every number only once."""
    labels = (
        codes_of(rows, x.place)
        for x in rows.layout.others
        if 1 < len(x.labels) <= 50 and x.kind == "text"
    )
    return any(
        own.max() < 50
        and pair_codes(codes, own).max() + 1 == len(codes)
        and 2 * own.max() < codes.max()
        for own in labels
    )


def _varies_within(rows: Rows, column: Column, codes: np.ndarray) -> bool:
    own = distinct(rows.table.columns[column.place].texts(np.flatnonzero(rows.kept)))[0]
    return pair_codes(codes, own).max() + 1 > (codes.max() + 1 + len(codes)) / 2
