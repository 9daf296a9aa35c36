"""Read claims from a table. What is unclear is an error that names the option, never a guess."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ruindist.io.claims.claims import Claims
from ruindist.io.claims.options import NAMES, Options

if TYPE_CHECKING:
    import pandas as pd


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
    given = {name: value for name, value in locals().items() if name in NAMES}
    from ruindist.io.claims.reader import read  # pandas takes long to import

    return read(source, Options.checked(**given), needs_dates=True)
