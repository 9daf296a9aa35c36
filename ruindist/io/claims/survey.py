"""What each column holds, judged by its header and a sample of its rows."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ruindist.io.claims import vocabulary
from ruindist.io.claims.amounts import Amounts
from ruindist.io.claims.cells import Cells, packed
from ruindist.io.claims.dates import Dates
from ruindist.io.claims.notes import quoted
from ruindist.io.claims.table import Table

_SAMPLED_ROWS = 3000


@dataclass(eq=False)
class Column:
    place: int
    name: str
    words: frozenset[str]
    kind: str  # date, number, text or empty
    cells: list[str]
    numbers: np.ndarray
    dates: np.ndarray
    decimal: str | None
    precision: str  # of its dates

    @property
    def known(self) -> np.ndarray:
        return self.numbers[np.isfinite(self.numbers)]

    def is_whole_within(self, low: float, high: float) -> bool:
        """Return whether at least 90% of the numbers are whole and within these limits."""
        known = self.known
        fits = (known >= low) & (known <= high) & (known % 1 == 0)
        return len(known) > 0 and fits.mean() >= 0.9

    @property
    def positive(self) -> np.ndarray:
        return self.known[self.known > 0]

    @property
    def labels(self) -> set[str]:
        return set(map(label_key, self.cells)) - {"", label_key(self.name)}


def label_key(label: str) -> str:
    key = "".join(unicodedata.normalize("NFKC", label).casefold().split())
    return key.rstrip(".") or key


def names_of(columns: Iterable[Column]) -> str:
    return quoted(column.name for column in columns)


def survey(table: Table, is_chosen: np.ndarray | None = None) -> list[Column]:
    """Describe each column, on all rows or on those that are chosen."""
    rows = np.arange(len(table)) if is_chosen is None else np.flatnonzero(is_chosen)
    if len(rows) > _SAMPLED_ROWS:  # not evenly spaced, which a periodic file would defeat
        rows = np.sort(np.random.default_rng(0).choice(len(rows), _SAMPLED_ROWS, replace=False))
    return [_column(table, place, rows) for place in range(len(table.names))]


def _column(table: Table, place: int, rows: np.ndarray) -> Column:
    cells, words = table.columns[place].texts(rows), vocabulary.words(table.names[place])
    sample = Cells(packed(cells))
    is_year = bool(words & vocabulary.YEAR) and words <= vocabulary.YEAR | vocabulary.START
    has_short_years = is_year and all(len(x) == 2 for x in cells if x.isdigit())
    amounts, dates = Amounts(sample), Dates(sample, has_short_years)
    numbers = amounts.values(amounts.own_decimal() or ".")
    days = next(iter(dates.readings().values()))
    name = table.names[place].lower()
    present = sum(
        x not in ("", name) and x not in vocabulary.MISSING for x in map(str.lower, cells)
    )
    numeric, dated = int((~np.isnan(numbers)).sum()), int((~np.isnat(days)).sum())
    kind = "number" if 2 * numeric >= present else "text"
    is_spelled = 2 * dated >= present and (kind == "text" or 2 * numeric < dated)
    is_coded = dated >= 0.8 * numeric > 0 and _are_numbers_dates(words, dates)
    if not present:  # but a line that is rarely hit may have escaped the sample
        is_empty = len(rows) == len(table) or table.columns[place].equal("").all()
        kind = "empty" if is_empty else "number"
    elif is_spelled or is_coded:
        kind = "date"
    return Column(
        place,
        table.label(place),
        words,
        kind,
        cells,
        numbers,
        days,
        amounts.own_decimal(),
        dates.precision,
    )


def _are_numbers_dates(words: frozenset[str], dates: Dates) -> bool:
    """Return whether a column of plain numbers holds dates.

    Amounts are hardly ever all valid as YYYYMMDD. Other numbers count as dates only if the header
    says so.
    """
    timing = vocabulary.DATE | vocabulary.YEAR | vocabulary.MONTH
    if words & timing - {"reported", "occurrence"}:
        return not words & {"amount", "cost", "id", "no", "number"}
    if dates.precision == "day" and not dates.has_serials:
        return not words & (vocabulary.AMOUNT | vocabulary.NOT_AMOUNT)
    return bool(words) and words <= (timing | vocabulary.START) - vocabulary.AMOUNT
