"""Claims, read from a table. What is unclear is an error that names the option, never a guess."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.io.claims.options import Options

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Claims:
    lines: tuple[str, ...]
    dates: np.ndarray | None  # datetime64[D], one an event, sorted; None if the file has none
    amounts: np.ndarray  # [event, line]; 0 where the line was not hit
    notes: tuple[str, ...]  # what was read and how, and what was passed over and why
    cautions: tuple[str, ...] = ()  # the notes on choices and omissions that change the result
    date_precision: str = "day"  # or month, quarter or year: then each date is the period's first
    options: Mapping[str, Any] = field(default_factory=dict)  # give the same reading, with no guess
    source: Path | None = None  # the file that they were read from, if any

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


def read_claims(
    source: "str | os.PathLike[str] | pd.DataFrame",
    *,
    date: str | None = None,
    lines: Sequence[str] | None = None,
    line: str | None = None,
    amount: str | None = None,
    event: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    bad_rows: str | None = None,
) -> Claims:
    """Read delimited text, a workbook or a data frame. Obvious columns need no options.

    A wide table has a column for each of `lines`. A long one names the line in the column `line`
    and has one `amount`; `lines` then picks and orders its labels. Rows with the same value in the
    column `event` are one event. `sheet` is a name or a number from 1, `decimal` is "." or ",", and
    `date_order` is "dmy", "mdy" or "ymd". A row with a missing, negative or text value is an error
    unless `bad_rows` is "skip", or "zero" to read such amounts as 0.
    """
    from ruindist.io.claims.reader import read  # pandas takes long to import

    options = Options.checked(
        date=date,
        lines=lines,
        line=line,
        amount=amount,
        event=event,
        sheet=sheet,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        bad_rows=bad_rows,
    )
    return read(source, options, needs_dates=True)
