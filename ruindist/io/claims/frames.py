"""Tables whose cells have types: data frames and Parquet files."""

import datetime
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ruindist.errors import StudyError
from ruindist.io.claims.cells import TRUE_POINT, Cells, packed
from ruindist.io.claims.table import Table, require_size
from ruindist.io.claims.vocabulary import tidied

PARQUET_MARK = b"PAR1"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else str(value).removesuffix(".0").replace(".", TRUE_POINT)
    if isinstance(value, str):
        return value.replace("\0", "")
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return _text(str(value)).replace(".", TRUE_POINT)


def as_texts(values: Sequence[Any]) -> Iterable[str]:
    """Return each value as text, with a faster path for a column of only dates or floats."""
    kinds = set(map(type, values))
    if kinds == {datetime.date}:
        return map(datetime.date.isoformat, values)
    if kinds != {float} or "n" in (joined := " ".join(map(repr, values)) + " "):
        return map(_text, values)
    return joined.replace(".0 ", " ").replace(".", TRUE_POINT).split()


def _cells(column: pd.Series) -> Cells:
    if pd.api.types.is_datetime64_any_dtype(column):  # The day is that of its own time zone.
        days = column.dt.tz_localize(None).to_numpy().astype("M8[D]")
        return Cells(packed(as_texts(days.tolist())))
    return Cells(packed(as_texts(column.tolist())))


def read_frame(frame: pd.DataFrame, source: str = "the data frame", first_row: int = 0) -> Table:
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.rename_axis([x or "date" for x in frame.index.names])
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise StudyError(f"{source} is empty")
    require_size(source, *frame.shape)
    levels = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    names, size = [tidied(" ".join(map(str, name))) for name in levels], len(frame)
    columns = [_cells(column) for _, column in frame.items()]
    fields, overflows = np.full(size, len(names)), np.zeros(size, bool)
    return Table(source, names, columns, first_row + np.arange(size), fields, overflows, None)


def read_parquet(source: str, raw: bytes) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise StudyError(
            f'{source} is a Parquet file, which needs pyarrow: pip install "ruindist[parquet]"'
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        require_size(source, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise StudyError(f"{source} is a damaged Parquet file ({error})") from None
    return read_frame(frame, source, first_row=1)
