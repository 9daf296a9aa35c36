"""Write a result as CSV, xlsx, Parquet or netCDF. Users' text stays text in each."""

import csv
import importlib.util
import math
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ruindist.core.output_files import drafting, require_suffix
from ruindist.errors import RuindistError, missing_extra
from ruindist.io.exports.tidy import table_names, to_table

if TYPE_CHECKING:
    import xarray

_SHEET_ROWS = 1_048_575
_FORMULA_START = r"^(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])"


def export(
    cube: "xarray.Dataset",
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result in the format that the file's suffix names.

    Parameters
    ----------
    cube : xarray.Dataset
        What `simulate`, `exact` or `open_result` returned, or a selection from it.
    path : path
        A file or fsspec URL. A .csv or .parquet file holds one table (see `to_table`), an .xlsx
        file every table unless one is named, and an .nc file the whole cube.
    table : str, optional
        A variable whose table to write, in place of the main one.
    overwrite : bool, default False
        Whether to replace the file if it exists.

    Returns
    -------
    None
        The file is written whole or not at all.

    Examples
    --------
    >>> import ruindist as rd
    >>> model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=1.25)
    >>> cube = rd.simulate(model, capital=[0, 2, 4], horizon=[5, 10], paths=2000)
    >>> rd.export(cube, "ruin.csv", overwrite=True)
    >>> import pandas as pd
    >>> len(pd.read_csv("ruin.csv"))
    6
    """
    suffix = require_suffix(path, _WRITERS)
    table_names(cube)
    with drafting(path, overwrite) as draft:
        _WRITERS[suffix](cube, draft, table)


def _write_csv(cube: "xarray.Dataset", path: Path, table: str | None) -> None:
    frame, is_plain = to_table(cube, table), True
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        # A spreadsheet runs what starts like a formula, quoted or not, unless an apostrophe leads.
        safe = {text: re.sub(_FORMULA_START, "'", text) for text in frame[name].unique()}
        frame[name], is_plain = frame[name].map(safe), is_plain and "".join(safe).isascii()
    # Excel needs the byte-order mark to read accents.
    encoding = "utf-8" if is_plain and "".join(frame.columns).isascii() else "utf-8-sig"
    frame.to_csv(path, index=False, encoding=encoding, quoting=csv.QUOTE_NONNUMERIC)


def _write_xlsx(cube: "xarray.Dataset", path: Path, table: str | None) -> None:
    import xlsxwriter

    frames = {name: to_table(cube, name) for name in ([table] if table else table_names(cube))}
    if (rows := max(map(len, frames.values()))) > _SHEET_ROWS:
        raise RuindistError(
            f"a sheet holds {_SHEET_ROWS:,} rows, not {rows:,}; use .csv or .parquet"
        )
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, frame in frames.items():
            sheet = book.add_worksheet(name[:31])
            sheet.freeze_panes(1, 0)
            for column, title in enumerate(frame.columns):
                sheet.set_column(column, column, max(len(title) + 2, 12))
                sheet.write_string(0, column, title, bold)
            for row, values in enumerate(frame.itertuples(index=False), 1):
                _write_row(sheet, row, values)
        about = book.add_worksheet("about")
        about.set_column(0, 0, 18)
        attributes = {key: str(value) for key, value in cube.attrs.items() if key != "study"}
        lines = ((key, line) for key, text in attributes.items() for line in text.splitlines())
        for row, values in enumerate(lines):
            _write_row(about, row, values)


def _write_row(sheet: Any, row: int, values: Any) -> None:
    for column, value in enumerate(values):
        if isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif isinstance(value, str) or math.isinf(value):
            sheet.write_string(row, column, str(value))
        elif not math.isnan(value):
            sheet.write_number(row, column, value)


def _require(extra: str, purpose: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        raise missing_extra(extra, purpose)


def _write_parquet(cube: "xarray.Dataset", path: Path, table: str | None) -> None:
    _require("parquet", "writing Parquet", "pyarrow")
    to_table(cube, table).to_parquet(path, index=False)


def _write_netcdf(cube: "xarray.Dataset", path: Path, table: str | None) -> None:
    _require("netcdf", "writing netCDF", "h5netcdf", "h5py")
    if table:
        raise RuindistError("a netCDF file holds the whole cube, so it takes no table")
    numbers = (name for name, x in cube.data_vars.items() if x.dtype != object and x.ndim)
    encoding = {name: {"zlib": True} for name in numbers}
    try:
        cube.drop_encoding().to_netcdf(path, engine="h5netcdf", encoding=encoding)
    except ValueError as error:
        raise RuindistError(f"netCDF cannot hold this result: {error}") from error


_WRITERS = {
    ".csv": _write_csv,
    ".xlsx": _write_xlsx,
    ".parquet": _write_parquet,
    ".nc": _write_netcdf,
}
