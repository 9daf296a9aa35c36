"""Fit a study to claims. The work is imported only when it is asked for, as scipy.stats is slow to load."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ruindist.core.spec import non_negative, number
from ruindist.errors import StudyError, unknown, within

if TYPE_CHECKING:
    import datetime

    import pandas

    from ruindist.fitting.result import Fit
    from ruindist.io.claims.claims import Claims


class FitWarning(UserWarning):
    """One of a fit's `warnings`."""


def fit(
    claims: "str | os.PathLike[str] | pandas.DataFrame | Claims",
    *,
    law: str = "empirical",
    threshold: float = 0.0,
    copula: str | None = None,
    loading: float = 0.2,
    years: float | None = None,
    start: "str | int | datetime.date | None" = None,
    end: "str | int | datetime.date | None" = None,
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
) -> "Fit":
    """Estimate yearly rates and the sizes of claims, and make a study of them.

    Args:
        claims: A CSV, TSV or xlsx file, a data frame, or what `read_claims` returned.
        law: "empirical" resamples the events. "best" takes each line's law of lowest AIC among
            exponential, gamma, weibull, lognormal, pareto, pareto1, loglogistic and burr; or name one.
        threshold: The amount below which claims were not reported.
        copula: With fitted laws: "best", "gaussian", "t", "clayton", "gumbel" or "fgm".
        loading: The loading to assume; claims say nothing of it.
        years: How long claims were observed; by default, as their dates show.
        start: In place of `years`, the first day or year observed. Earlier events are left out.
        end: The last day or year observed. Later events are left out.
        date: The column of dates.
        lines: The columns of amounts, where each line has its own.
        line: The column that names each row's line.
        amount: The column of amounts.
        event: The column that tells which rows are one event.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, "." or ",".
        date_order: The order of day, month and year, such as "dmy".
        encoding: The file's encoding.
        bad_rows: "skip" rows with a missing, negative or text value, or read such amounts as "zero".
    """
    from ruindist.fitting.estimates import estimate
    from ruindist.fitting.events import chosen_events
    from ruindist.fitting.result import Fit
    from ruindist.io.claims.api import read_claims
    from ruindist.io.claims.claims import Claims

    _check_choices(law, copula)
    with within("threshold"):
        threshold = non_negative(threshold, {})
    with within("loading"):
        loading = number(-1, 1e6)(loading, {})
    reading: dict[str, Any] = {
        "date": date,
        "lines": lines,
        "line": line,
        "amount": amount,
        "event": event,
        "sheet": sheet,
        "decimal": decimal,
        "date_order": date_order,
        "encoding": encoding,
        "bad_rows": bad_rows,
    }
    given = [name for name, value in reading.items() if value is not None]
    if given and isinstance(claims, Claims):
        raise StudyError("these claims have already been read; give it to read_claims", given[0])
    read = claims if isinstance(claims, Claims) else read_claims(claims, **reading)
    estimates = estimate(chosen_events(read, threshold, years, start, end), law, copula, loading)
    found = Fit(read, estimates)
    for warning in found.warnings:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return found


def _check_choices(law: str, copula: str | None) -> None:
    from ruindist.fitting.dependence import COPULAS
    from ruindist.fitting.families import FAMILIES

    if law not in (laws := ("empirical", "best", *FAMILIES)):
        raise StudyError(unknown("law", law, laws))
    if copula not in (None, "best", *COPULAS):
        raise StudyError(unknown("copula", copula, ("best", *COPULAS)))
    if copula and law == "empirical":
        raise StudyError(
            "resampled events keep their own dependence; for a copula, fit laws with --law best"
        )
