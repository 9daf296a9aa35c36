"""The period for which claims were observed, by whose length every count is divided to give a rate.

What the user does not state is estimated from the n sorted dates, by the first rule that applies:

- If the dates give only years, quarters or months, the period is a whole number of those.
- If the dates nearly fill some calendar years, the period is those years.
- Otherwise its length is s n / (n - 2), where s is the span from the first date to the last. Given
  n events of a Poisson process, s is a sum of n - 1 waits, so (n - 2) / s is unbiased for the rate.
"""

import datetime
import math
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.core.readers import number
from ruindist.errors import StudyError, within

Day = str | int | datetime.date

_ONE_DAY = np.timedelta64(1, "D")
_LONGEST_GAP = 5  # in mean waits; a Poisson process exceeds it once in 150 times
_HOLIDAYS = 5 / 365


@dataclass(frozen=True)
class Period:
    """`start` and `end` are in decimal years, and are None when no dates tell them."""

    years: float
    basis: str
    start: float | None = None
    end: float | None = None


def in_years(dates: np.ndarray) -> Doubles:
    """Return the start of each day in decimal years, so that every calendar year has length 1."""
    year = dates.astype("datetime64[Y]")
    first, following = year.astype("datetime64[D]"), (year + 1).astype("datetime64[D]")
    return 1970 + year.astype(int) + (dates - first) / (following - first)


def read_day(value: Day | None, key: str) -> np.datetime64 | None:
    """Read a date. A year or month means its first day as a `start`, and its last as an `end`."""
    if value is None:
        return None
    text = str(value).strip()[:10]
    try:
        if not text[:4].isdigit() or text[4:5] not in ("", "-"):
            raise ValueError
        unit = np.datetime64(text)
    except ValueError:
        message = f"must be a date such as 2015-01-31, or a year, not {value!r}"
        raise StudyError(message, key) from None
    return (unit + 1).astype("datetime64[D]") - 1 if key == "end" else unit.astype("datetime64[D]")


def months_a_step(dates: np.ndarray) -> int:
    """Return 12, 3 or 1 if the dates give only the year, quarter or month, and otherwise 0.

    This looks at the values, whereas `Claims.date_precision` is that of their format. Monthly data
    are often written as full dates, all on the same day or on the last day of the month.
    """
    days = np.unique(dates)
    months = days.astype("datetime64[M]")
    is_one_day = np.ptp(days - months) == 0 or ((days + 1).astype("datetime64[M]") > months).all()
    if not is_one_day or days.size == 1 or (days.size == dates.size and days.size < 5):
        return 0
    return next(step for step in (12, 3, 1) if not np.ptp(months.astype(int) % step))


def observed_period(
    dates: np.ndarray | None,
    years: float | None = None,
    start: np.datetime64 | None = None,
    end: np.datetime64 | None = None,
) -> Period:
    """Return the period, with whatever is not stated estimated from the sorted dates."""
    if years is not None:
        if start is not None or end is not None:
            raise StudyError("give either years, or start and end", "years")
        with within("years"):
            return _of_length(dates, number(1e-6, 1e6)(years, {}))
    if start is not None and end is not None:
        first, last = in_years(np.array([start, end + _ONE_DAY])).tolist()
        return Period(last - first, f"as stated, {start} to {end}", first, last)
    if dates is None:
        raise StudyError("the claims have no dates; say how many years they cover with --years")
    found = _from_dates(dates)
    if start is None and end is None:
        return found
    assert found.start is not None
    assert found.end is not None
    first = found.start if start is None else in_years(np.array([start])).item()
    last = found.end if end is None else in_years(np.array([end + _ONE_DAY])).item()
    stated = f"from {start}" if end is None else f"to {end}"
    return Period(last - first, f"{stated} as stated, the other end from the dates", first, last)


def _of_length(dates: np.ndarray | None, years: float) -> Period:
    """Return a period of the stated length, after checking that it can hold the dates."""
    if dates is None:
        return Period(years, "as stated")
    first, last = in_years(dates[[0, -1]]).tolist()
    if last - first > years + 2 / 365:
        raise StudyError(
            f"the claims span {last - first:.4g} years, more than {years:g}; "
            "--start and --end choose a part of them"
        )
    if dates.size < 3 or first == last:
        return Period(years, "as stated")
    found = _from_dates(dates)  # a length does not say where the period lies, which the checks need
    return Period(years, "as stated", found.start, found.end)


def _from_dates(dates: np.ndarray) -> Period:
    first, last = in_years(dates[[0, -1]]).tolist()
    count, span = dates.size, last - first
    if count < 3 or not span:
        raise StudyError("so few dates do not tell how long claims were observed; give --years")
    if step := months_a_step(dates):
        units = dates[[0, -1]].astype("datetime64[M]").astype(int) // step
        start, end = (1970 + (units + np.array([0, 1])) * step / 12).tolist()
        unit = {12: "years", 3: "quarters", 1: "months"}[step]
        return Period(end - start, f"whole {unit}, as the dates tell no more", start, end)
    start, end = math.floor(first), math.floor(last) + 1
    gap = max(first - start, end - last)
    if gap <= min(_LONGEST_GAP * span / (count - 1), 0.5) + _HOLIDAYS:
        return Period(end - start, f"the calendar years {start} to {end - 1}", start, end)
    # The period is at least a day longer than the span, so that the last day counts.
    margin = max(span * 2 / (count - 2), 1 / 365.25) / 2
    noon, basis = 0.5 / 365.25, "estimated from the first and last dates"
    return Period(span + 2 * margin, basis, first + noon - margin, last + noon + margin)
