"""A result's intervals again, at another confidence or for all entries at once.

One entry of plain simulation has the interval of Wilson (1927). For m entries at once, each gets the
error rate (1 - confidence) / m, by Bonferroni's inequality, and the interval of Clopper and Pearson
(1934), which keeps its level that far out.
"""

from typing import TYPE_CHECKING

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.numerics.confidence_intervals import clopper_pearson, wilson
from ruindist.results.selection import require_result
from ruindist.simulation.importance.estimates import weighted_limits
from ruindist.study.estimator import Estimator
from ruindist.study.settings import Settings

if TYPE_CHECKING:
    import xarray


def intervals(
    cube: "xarray.Dataset", *, confidence: float | None = None, simultaneous: bool = False
) -> "xarray.Dataset":
    """Give a result's intervals at another confidence, or for all its entries at once.

    Parameters
    ----------
    cube : xarray.Dataset
        What `simulate`, `exact` or `open_result` returned, or a selection from it.
    confidence : float, optional
        The level of the intervals; by default the result's.
    simultaneous : bool, default False
        Whether all the intervals are to hold at once with that confidence. Select first what is to
        be covered.

    Returns
    -------
    xarray.Dataset
        `probability`, `lower` and `upper`.

    Examples
    --------
    >>> import ruindist as rd
    >>> model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=1.25)
    >>> cube = rd.simulate(model, capital=[0, 2, 4], horizon=[5, 10], paths=2000)
    >>> band = rd.intervals(cube, simultaneous=True)
    >>> bool((band.upper > cube.upper).all())
    True
    """
    stated, like = confidence_for(require_result(cube), confidence), cube["probability"]
    each = 1 - (1 - stated) / (like.size if simultaneous else 1)
    found = cube[["probability"]].drop_attrs(deep=False)
    for side, values in zip(("lower", "upper"), limits_of(cube, each, simultaneous), strict=True):
        found[side] = like.copy(data=values).assign_attrs(
            long_name=f"{side} limit of the probability"
        )
    return found.assign_attrs(confidence=stated, simultaneous=int(simultaneous))


def confidence_for(cube: "xarray.Dataset", confidence: float | None) -> float:
    given = cube.attrs.get("confidence") if confidence is None else confidence
    return Settings.read({} if given is None else {"confidence": given}).confidence


def limits_of(
    cube: "xarray.Dataset", confidence: float, is_strict: bool = False
) -> tuple[Doubles, Doubles]:
    """For an exact cube, its bounds. `is_strict` is for a confidence so high that Wilson's would fail."""

    def get(name: str) -> np.ndarray:
        return cube[name].transpose(*cube["probability"].dims).values

    if "error" in cube:
        return get("bound_lower"), get("bound_upper")

    def widened(lower: Doubles, upper: Doubles) -> tuple[Doubles, Doubles]:
        if "table_error" not in cube.data_vars:
            return lower, upper
        return np.maximum(lower - get("table_error"), 0), np.minimum(upper + get("table_error"), 1)

    with np.errstate(all="ignore"):
        if "trusted" in cube:
            is_known = get("lower") == get("upper")
            estimates = get("probability"), get("stderr"), get("paths")
            return widened(
                *weighted_limits(
                    *estimates, is_known, confidence, Estimator.read(cube.attrs, True).tilt
                )
            )
        lower, upper = (clopper_pearson if is_strict else wilson)(
            get("ruined"), get("paths"), confidence
        )
    missed = get("truncation_bias") if "truncation_bias" in cube else 0
    return widened(lower, np.where(get("paths") > 0, np.minimum(upper + missed, 1), np.nan))
