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
    limits: str | float | None = None,
    deductibles: str | float | None = None,
) -> Claims:
    """Read claims from delimited text, a workbook or a data frame. Obvious columns need no options.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The table. A wide one has a column for each line, and a long one a row for each claim.
    date : str, optional
        The column of dates.
    lines : sequence of str, optional
        In a wide table, the columns of amounts. In a long one, the labels to keep, in their order.
    line, amount : str, optional
        In a long table, the column that names each row's line, and the column of amounts.
    event : str, optional
        Rows with the same value in this column are one event.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    bad_rows : {"skip", "zero"}, optional
        A row with a missing, negative or text value is an error, unless this says to leave it out
        or to read such amounts as 0.
    limits, deductibles : str or float, optional
        The column of each row's policy limit, or of its deductible; or one amount for all rows.

    Returns
    -------
    Claims
        The amounts by event and line, with their dates and notes on how they were read.

    Examples
    --------
    >>> import ruindist as rd
    >>> import pandas as pd
    >>> table = pd.DataFrame({"date": ["2020-01-15", "2020-03-20"], "fire": [120.0, 80.5]})
    >>> claims = rd.read_claims(table)
    >>> claims.lines, claims.amounts.tolist()
    (('fire',), [[120.0], [80.5]])
    """
    given = {name: value for name, value in locals().items() if name in NAMES}
    from ruindist.io.claims.reader import read  # pandas takes long to import

    return read(source, Options.checked(**given), needs_dates=True)
