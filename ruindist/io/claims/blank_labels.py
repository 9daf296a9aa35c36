"""Repeat a label or a date that is written once for a group of rows, as in a pivot table."""

import numpy as np

from ruindist.io.claims.cells import Cells, distinct, packed
from ruindist.io.claims.layout import Layout
from ruindist.io.claims.notes import Notes
from ruindist.io.claims.options import option
from ruindist.io.claims.rows import Rows
from ruindist.io.claims.table import Table

_LEAST_BLANK = 0.3  # share of the rows; fewer blanks may well be missing values


def fill_merged_cells(table: Table, layout: Layout, notes: Notes) -> None:
    """A merged amount is not repeated, since it would then count several times."""
    for place, rows in table.merged.items():
        if 0 <= place < len(table.names) and place not in layout.amounts:
            _fill(table, place, np.isin(np.arange(len(table)), rows))
            notes.facts.append(
                f"A merged cell in {table.label(place)!r} counts for each of its rows."
            )


def fill_blank_labels(rows: Rows, dates: np.ndarray | None) -> None:
    """Fill the columns of the line, the event and the date, and any that is blank in the same rows."""
    table, layout, kept = rows.table, rows.layout, np.flatnonzero(rows.kept)
    needed = [x for x in (layout.line, layout.event, *layout.date[:1]) if x is not None]
    for lead in needed if len(layout.date) < 2 else needed[:-1]:
        if not _is_written_once(table.columns[lead], kept, is_blank := rows.is_blank[kept, lead]):
            continue
        places = [
            lead,
            *(x.place for x in layout.others if (rows.is_blank[kept, x.place] == is_blank).all()),
        ]
        places = list(
            dict.fromkeys(
                places + [x for x in needed if (rows.is_blank[kept, x] == is_blank).all()]
            )
        )
        for place in places:
            sources = _fill(table, place, ~rows.kept | rows.is_blank[:, place])
            rows.is_blank[kept, place] = False
            if dates is not None and place in layout.date:
                dates[kept], rows.is_dated[kept] = (
                    dates[sources[kept]],
                    rows.is_dated[sources[kept]],
                )
        rows.notes.cautions.append(
            f"In {table.labels(places)}, an empty cell is read as the one above it, in"
            f" {is_blank.sum():,} rows; {option('bad_rows', 'skip')} leaves them out instead."
        )


def _is_written_once(cells: Cells, kept: np.ndarray, is_blank: np.ndarray) -> bool:
    """Whether many cells are empty, and a value hardly ever follows itself."""
    if len(kept) < 4 or is_blank[0] or is_blank.mean() < _LEAST_BLANK:
        return False
    codes = distinct(cells.texts(kept[~is_blank]))[0]
    return len(codes) > 1 and np.mean(np.diff(codes) == 0) <= 0.1


def _fill(table: Table, place: int, is_filled: np.ndarray) -> np.ndarray:
    """Give these rows the nearest other cell above them, and return the row that each cell is from."""
    sources = np.maximum.accumulate(np.where(is_filled, 0, np.arange(len(table))))
    table.columns[place] = Cells(packed(table.columns[place].texts(sources)))
    return sources
