"""Read a plain table of numbers, such as draws of parameters, however it was saved."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ruindist.io.claims.notes import Notes
from ruindist.io.claims.options import Options
from ruindist.io.claims.reader import read_table
from ruindist.io.claims.survey import survey
from ruindist.io.claims.values import read_amounts


def read_numbers(path: Path, columns: Sequence[str] | None) -> tuple[list[str], np.ndarray]:
    """Return the names and the rows of these columns, or of all that have a name."""
    options, notes = Options.checked(**({"lines": tuple(columns)} if columns else {})), Notes()
    table = read_table(path, options, notes)
    names = list(columns or filter(None, table.names))
    places = [table.find(name) for name in names]
    values = read_amounts(table, survey(table), places, options, notes)
    for row in np.flatnonzero(table.overflows)[:1].tolist():
        raise table.error("it has more fields than the header", row)
    for row, column in np.argwhere(values == 0).tolist():
        # In accounts a dash is 0, but here it may as well mean that the value is missing.
        if not any(map(str.isdigit, table.cell(row, places[column]))):
            values[row, column] = np.nan
    for row in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
        if any(table.cell(row, place).strip() for place in range(len(table.names))):
            place = places[int(np.isnan(values[row]).argmax())]
            raise table.error(f"{table.cell(row, place)!r} is not a number", row, place)
    return names, values[~np.isnan(values).any(axis=1)]
