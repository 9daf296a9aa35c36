"""Read the policy limit and the deductible of each amount."""

import contextlib

import numpy as np

from ruindist.core import limits
from ruindist.io.claims.options import Options, option
from ruindist.io.claims.rows import Rows
from ruindist.io.claims.values import read_amounts

_ABSENT = {"limits": np.inf, "deductibles": 0.0}  # what an empty cell means


def read_terms(rows: Rows, options: Options, key: str) -> np.ndarray | None:
    """Return the value of the option `key` for every row of the table, or None if it is not given."""
    if (name := getattr(options, key)) is None:
        return None
    table = rows.table
    if not table.matches(name):
        with contextlib.suppress(ValueError):
            if not 0 <= (number := float(name)) <= limits.MAGNITUDE:
                raise table.error(f"{option(key)} must be a column, or an amount of at least 0")
            return np.full(len(table), number)
    place = table.find(name)
    values = read_amounts(table, rows.layout.columns, [place], options, rows.notes)[:, 0]
    values[rows.is_blank[:, place]] = _ABSENT[key]
    rows.refuse(~(values >= 0), place, "an amount of at least 0", options)
    if key == "limits":  # Systems write 0 for a policy with no limit.
        values[values == 0] = np.inf
    return values


def terms_by_amount(
    rows: Rows,
    key: str,
    values: np.ndarray,
    events: np.ndarray,
    lines: np.ndarray | None,
    width: int,
) -> np.ndarray:
    """Return the rows' values as [event, line]. The rows of one amount must agree."""
    kept, terms = np.flatnonzero(rows.kept), np.full((events.max() + 1, width), _ABSENT[key])
    columns = np.arange(width) if lines is None else lines[kept, None]
    terms[events[:, None], columns] = values[kept, None]
    for row in kept[(terms[events[:, None], columns] != values[kept, None]).any(axis=1)][:1]:
        raise rows.table.error(f"the rows of its event have different {key}", row)
    return terms
