"""Find dates that do not fit the rest. One such date can stretch the period, and so lower every rate."""

import numpy as np

from ruindist.io.claims.dates import DAYS_PER_YEAR
from ruindist.io.claims.notes import quoted
from ruindist.io.claims.options import option
from ruindist.io.claims.rows import Rows

# What spreadsheets, databases and Unix write for a date that is not known.
_PLACEHOLDERS = np.array(
    ["1601-01-01", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01",
     "1904-01-01", "1960-01-01", "1969-12-31", "1970-01-01", "2049-12-31", "2099-12-31", "2100-01-01"],
    "M8[D]",
)  # fmt: skip
_MOST_STRAY = 0.1  # as a share of the rows, unless they all have one date
_LONGEST_GAP = 12  # in mean waits; a Poisson process exceeds it once in 160,000 times


def check_stray_dates(rows: Rows, dates: np.ndarray) -> None:
    """Leave out the rows with a well-known placeholder, and warn of other dates far from the rest."""
    kept = np.flatnonzero(rows.kept)
    if len(kept) < 5:
        return
    days, counts = np.unique(dates[kept], return_counts=True)
    low, high = _bulk(days.astype(float), counts)
    stray = kept[(dates[kept] < days[low]) | (dates[kept] > days[high])]
    place, is_placeholder = rows.layout.date[0], np.isin(dates[stray], _PLACEHOLDERS)

    def cells(own: np.ndarray) -> str:
        return quoted(dict.fromkeys(rows.table.cell(row, place) for row in own[:100]))

    name, rest = rows.table.label(place), f"the rest, which run from {days[low]} to {days[high]}"
    own = stray[is_placeholder]
    rows.drop(
        own,
        f"{cells(own)} in {name!r} is a placeholder for a missing date, far from {rest}. That leaves out"
        f" {len(own):,} of {len(kept):,} rows; correct their dates to count them",
        matters=True,
    )
    if len(own := stray[~is_placeholder]):
        rows.notes.cautions.append(
            f"In {name!r}, {cells(own)} ({rows.table.places(own)}) is far from {rest}, and lengthens the"
            f" period. Correct it, or leave it out with {option('where')}, --start or --end."
        )


def _bulk(days: np.ndarray, counts: np.ndarray) -> tuple[int, int]:
    """Return the first and the last of the sorted days, once small groups beyond long gaps are cut off."""
    low, high = 0, len(days) - 1
    while high - low > 1:
        cut = low + int(
            np.diff(days[low : high + 1]).argmax()
        )  # the last day before the longest gap
        sides = sorted([(low, cut), (cut + 1, high)], key=lambda x: x[1] - x[0])
        (first, last), (start, end) = sides
        stray, rest = counts[first : last + 1].sum(), counts[start : end + 1].sum()
        span, gap = days[end] - days[start], days[cut + 1] - days[cut]
        is_small = stray <= max(_MOST_STRAY * rest, 1) or (first == last and gap > 2 * span)
        if not is_small or gap <= max(1.01 * DAYS_PER_YEAR, span * max(0.25, _LONGEST_GAP / rest)):
            break
        low, high = start, end
    return low, high
