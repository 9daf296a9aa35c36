"""Fit a study to claims. The work is imported only when it is asked for, as scipy.stats is slow to load."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ruindist.core.readers import non_negative
from ruindist.errors import StudyError, within
from ruindist.io.claims.options import NAMES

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
    tail_from: float | Sequence[float] | Mapping[str, float] | None = None,
    overdispersion: bool = False,
    inflation: bool | float | str | None = None,
    bootstrap: int = 0,
    seed: int | None = None,
    loading: float | None = None,
    premium: float | Sequence[float] | Mapping[str, float] | None = None,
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
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    repeats: str | None = None,
    valuation: str | None = None,
    duplicates: str | None = None,
    units: str | None = None,
    limits: str | float | None = None,
    deductibles: str | float | None = None,
) -> "Fit":
    """Estimate yearly rates and the sizes of claims, and make a study of them.

    Each set of lines that was hit together becomes a Poisson stream. Amounts are resampled, or laws
    are fitted to them by maximum likelihood. What the claims show and the study lacks, such as a
    trend, is issued as a `FitWarning`.

    Parameters
    ----------
    claims : str, path, pandas.DataFrame or Claims
        A CSV, TSV, xlsx or Parquet file, a data frame, or what `read_claims` returned.
    law : str, default "empirical"
        "empirical" resamples the events. "best" takes each line's law of lowest AIC among
        "exponential", "gamma", "weibull", "lognormal", "pareto", "pareto1", "loglogistic" and
        "burr". One of those names takes that law for every line. "splice" keeps the data's body
        and fits a generalised Pareto tail.
    threshold : float, default 0
        The amount below which claims were not reported.
    copula : str, optional
        With fitted laws: "best", "gaussian", "t", "clayton", "gumbel" or "fgm". By default the
        claims of one event are then independent.
    tail_from : float, or sequence or mapping of float, optional
        The loss at which a splice's tail starts, for all lines or for each. By default it is chosen
        so that the excesses are nearest to their fitted law.
    overdispersion : bool, default False
        Whether to multiply the rates by gamma factors that are drawn afresh each year, so that the
        yearly counts vary as much as they did in the data.
    inflation : bool, float or str, optional
        True or "estimate" fits a trend to each line's sizes. A number is a force of inflation, as in
        a study, and text such as "5%" is an effective yearly rate. The amounts are brought to the
        prices of the end of the period, and the study carries the trend on from there.
    bootstrap : int, default 0
        The number of draws of the parameters to put in the study, such as 200. The study then has
        the cases "point_estimate" and "bootstrap", with the same premium.
    seed : int, optional
        The seed of the bootstrap; by default 1.
    loading : float, optional
        The premium's loading. It is assumed, since claims say nothing about it. By default it is 0.2.
    premium : float, or sequence or mapping of float, optional
        In place of a loading, each line's actual premium for a year. One amount for several lines
        is their total, which is shared in proportion to their expected claims.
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
    where : str, sequence of str or mapping, optional
        Conditions that a row must meet, such as "Status=Closed" or "Amount>=1000".
    repeats : str, optional
        What several rows of one claim are: "sum" adds them, "latest" takes the last, and "separate"
        reads each as a claim.
    valuation : str, optional
        The column of valuation dates, by which each claim's latest row is chosen.
    duplicates : str, optional
        "drop" or "keep" the rows that repeat another in every column.
    units : str, optional
        "keep" reads the amounts as written, and takes them to be in one currency and unit.
    limits, deductibles : str or float, optional
        The column of each row's policy limit, or of its deductible; or one amount for all rows. The
        amounts must be payments: the loss less the deductible, up to the limit. Laws are then fitted
        to the losses from the ground up, and the study has the payments under the same mix of terms.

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

    With a policy limit of 4, the largest amounts are censored. The bootstrap adds a second case.

    >>> fit = rd.fit(claims.clip(upper=4), law="exponential", years=4, limits=4, bootstrap=50)
    >>> round(fit.laws["motor"].parameters["mean"], 1)
    2.0
    >>> fit.study.grid.axes["case"]
    ('point_estimate', 'bootstrap')
    """
    reading = {name: value for name, value in locals().items() if name in NAMES}
    from ruindist.fitting.bootstrap import bootstrap_of
    from ruindist.fitting.estimates import estimate
    from ruindist.fitting.events import chosen_events
    from ruindist.fitting.options import Options
    from ruindist.fitting.result import Fit
    from ruindist.io.claims.api import read_claims
    from ruindist.io.claims.claims import Claims

    options = Options.checked(
        law=law,
        copula=copula,
        tail_from=tail_from,
        overdispersion=overdispersion,
        inflation=inflation,
        bootstrap=bootstrap,
        seed=seed,
        loading=loading,
        premium=premium,
    )
    with within("threshold"):
        threshold = non_negative(threshold, {})
    given = [name for name, value in reading.items() if value is not None]
    if given and isinstance(claims, Claims):
        raise StudyError("these claims have already been read; give it to read_claims", given[0])
    read = claims if isinstance(claims, Claims) else read_claims(claims, **reading)
    estimates = estimate(chosen_events(read, threshold, years, start, end), options)
    draws = bootstrap_of(estimates, options.bootstrap, options.seed) if options.bootstrap else None
    found = Fit(read, estimates, draws)
    for warning in found.warnings:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return found
