"""Fit a study to claims. The work is imported only when it is asked for, as scipy.stats is slow to load."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ruindist.core.readers import non_negative, number
from ruindist.errors import StudyError, unknown, within

if TYPE_CHECKING:
    import datetime

    import pandas

    from ruindist.fitting.result import Fit
    from ruindist.io.claims.claims import Claims


class FitWarning(UserWarning):
    """A warning from `rd.fit`, about how the claims were read or a feature that the study lacks.

    The same texts are in the fit's `warnings`.

    Parameters
    ----------
    message : str
        What was found, and what to do about it.

    Examples
    --------
    >>> import ruindist as rd
    >>> import pandas as pd
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", rd.FitWarning)
    ...     fit = rd.fit(pd.DataFrame({"motor": [1.2, 0.4, 3.1]}), years=1)
    >>> caught[-1].category.__name__, str(caught[-1].message).split(":")[0]
    ('FitWarning', 'Few claims')
    """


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

    Each set of lines that was hit together becomes a Poisson stream. Amounts are resampled, or laws
    are fitted to them by maximum likelihood. What the claims show and the study lacks, such as a
    trend, is issued as a `FitWarning`.

    Parameters
    ----------
    claims : str, path, pandas.DataFrame or Claims
        A CSV, TSV or xlsx file, a data frame, or what `read_claims` returned.
    law : str, default "empirical"
        "empirical" resamples the events. "best" takes each line's law of lowest AIC among
        "exponential", "gamma", "weibull", "lognormal", "pareto", "pareto1", "loglogistic" and
        "burr". One of those names takes that law for every line.
    threshold : float, default 0
        The amount below which claims were not reported.
    copula : str, optional
        With fitted laws: "best", "gaussian", "t", "clayton", "gumbel" or "fgm". By default the
        claims of one event are then independent.
    loading : float, default 0.2
        The premium's loading. It is assumed, since claims say nothing about it.
    years : float, optional
        For how long claims were observed. By default this is estimated from their dates.
    start, end : str, int or datetime.date, optional
        In place of `years`, the first and the last day or year observed. Events outside them
        are left out.
    date : str, optional
        The column of dates. This and the options below are those of `read_claims`.
    lines : sequence of str, optional
        The columns of amounts, where each line has its own.
    line, amount : str, optional
        The column that names each row's line, and the column of amounts.
    event : str, optional
        The column that tells which rows are one event.
    sheet : str or int, optional
        The sheet of a workbook.
    decimal : str, optional
        The decimal mark, "." or ",".
    date_order : str, optional
        The order of day, month and year, such as "dmy".
    encoding : str, optional
        The file's encoding.
    bad_rows : str, optional
        "skip" leaves out rows with a missing, negative or text value, and "zero" reads such
        amounts as 0. By default they are an error.

    Returns
    -------
    Fit
        The estimates and the warnings, with a `study` to simulate or save.

    Examples
    --------
    >>> import ruindist as rd
    >>> import numpy as np
    >>> import pandas as pd
    >>> claims = pd.DataFrame({"motor": -2 * np.log(np.linspace(0.005, 0.995, 100))})
    >>> fit = rd.fit(claims, law="exponential", years=4)
    >>> round(fit.laws["motor"].parameters["mean"], 2)
    1.99
    >>> round(fit.summary()["premium"]["motor"], 1)
    59.8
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
