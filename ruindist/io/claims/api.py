"""Read claims from a table. A doubtful reading gives a warning or an error that names the option."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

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
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    repeats: str | None = None,
    valuation: str | None = None,
    duplicates: str | None = None,
    units: str | None = None,
    limits: str | float | None = None,
    deductibles: str | float | None = None,
) -> Claims:
    """Read claims from text, a workbook, Parquet or a data frame. Obvious columns need no options.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The table, which may be compressed. A wide one has a column for each line, and a long one a row
        for each claim.
    date : str, optional
        The column of dates.
    lines : sequence of str, optional
        In a wide table, the columns of amounts. In a long one, the labels to keep, in their order.
    line, amount : str, optional
        In a long table, the column that names each row's line, and the column of amounts. An amount
        may be a sum of columns, such as "Paid + Reserve - Recovered".
    event : str, optional
        Rows with the same value in this column are one event.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1, or "*" for all that have the same columns. In an
        archive of several files, the name of one.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    bad_rows : {"skip", "zero"}, optional
        A row with a missing, negative or text value is an error, unless this says to leave it out
        or to read such amounts as 0.
    where : str, sequence of str or mapping, optional
        Conditions that a row must meet, such as "Status=Closed", "Status!=Void" or "Amount>=1000". A
        mapping gives the value, or the values, to keep in each column.
    repeats : {"sum", "latest", "separate"}, optional
        What several rows of one claim are: payments to add up, valuations of which the latest counts,
        or separate claims. By default this is judged from the data, with a warning.
    valuation : str, optional
        The column of valuation dates or development periods. Only each claim's latest row counts.
    duplicates : {"drop", "keep"}, optional
        What to do with a row that repeats another in every column.
    units : {"convert", "keep"}, optional
        By default, a column in thousands or millions is converted to the unit of the others. "keep"
        reads the amounts as written, and takes them to be in one currency and unit.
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
