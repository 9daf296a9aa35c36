"""Recognise a development triangle by its staircase of empty cells."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ruindist.io.claims.header import Row, is_value

TRIANGLE = (
    "it is a development triangle, which holds totals and no single claims. Export a row for each claim, "
    "or write the frequency and the severity in a study file"
)
_FEWEST_STEPS = 3
_ZERO = re.compile(r"[^1-9]*")


def is_triangle(rows: Sequence[Row]) -> bool:
    """The future cells may be empty or 0, and the rows may run in either order."""
    width = max(map(len, rows))
    cells = [[*row, *[""] * (width - len(row))] for row in rows]
    is_number = np.array([[is_value(x) for x in row] for row in cells])
    is_zero = np.array([[bool(_ZERO.fullmatch(x)) for x in row] for row in cells])
    is_data = is_number.any(axis=1)
    masks = is_number[is_data], (is_number & ~is_zero)[is_data]
    return any(_is_staircase(mask[::order]) for mask in masks for order in (1, -1))


def _is_staircase(is_filled: np.ndarray) -> bool:
    """Whether rows lose the same number of cells one after another, and regain them only all at once."""
    counts = is_filled.sum(axis=1)
    if len(counts) <= _FEWEST_STEPS:
        return False
    is_within = (is_filled[1:] <= is_filled[:-1]).all(axis=1)
    is_restart = counts[1:] >= counts.max() - 1  # a further triangle, or a row of totals
    losses = np.where(is_within, -np.diff(counts), 0).tolist()
    longest = max((len(list(run)) for loss, run in itertools.groupby(losses) if loss), default=0)
    is_mostly_steps = bool(3 * np.count_nonzero(losses) >= len(losses) or is_within.all())
    return (
        longest >= _FEWEST_STEPS
        and is_mostly_steps
        and bool((is_within | is_restart).all())
        and bool((~is_within).mean() < 0.3)
    )
