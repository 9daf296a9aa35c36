"""The claims that were read from a table, by event and line."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Claims:
    """Claims by event and line, as `read_claims` returns them and `fit` takes them.

    Parameters
    ----------
    lines : tuple of str
        The names of the lines.
    dates : numpy.ndarray of datetime64[D], or None
        One for each event, sorted; None if the file has none.
    amounts : numpy.ndarray
        The amounts as [event, line], with 0 where the line was not hit.
    notes : tuple of str
        What was read and how, and what was passed over and why.
    cautions : tuple of str
        The notes on choices and omissions that change the result.
    date_precision : {"day", "month", "quarter", "year"}
        Each date is the first day of such a period.
    options : mapping
        The options of `read_claims` that give the same reading with no guess.
    source : pathlib.Path or None
        The file that they were read from, if any.
    limits, deductibles : numpy.ndarray or None
        The policy's terms for each amount, as [event, line], if they were asked for. An amount with
        no limit has an infinite one.

    Examples
    --------
    >>> import ruindist as rd
    >>> import pandas as pd
    >>> table = pd.DataFrame({"date": ["2020-01-15", "2020-03-20"], "fire": [120.0, 80.5]})
    >>> claims = rd.read_claims(table)
    >>> claims.summary()["totals"]
    {'fire': 200.5}
    """

    lines: tuple[str, ...]
    dates: np.ndarray | None
    amounts: np.ndarray
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()
    date_precision: str = "day"
    options: Mapping[str, Any] = field(default_factory=dict)
    source: Path | None = None
    limits: np.ndarray | None = None
    deductibles: np.ndarray | None = None

    def summary(self) -> dict[str, Any]:
        first, last = (None, None) if self.dates is None else map(str, self.dates[[0, -1]])
        return {
            "events": len(self.amounts),
            "first_date": first,
            "last_date": last,
            "lines": list(self.lines),
            "totals": dict(zip(self.lines, self.amounts.sum(axis=0).tolist(), strict=True)),
            "counts": dict(zip(self.lines, (self.amounts > 0).sum(axis=0).tolist(), strict=True)),
            "notes": list(self.notes),
        }
