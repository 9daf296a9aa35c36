"""Constant premiums that lie below and above one that depends on n, for every n.

They are the p_j and P_j of Zhou (2006), and are found by interval arithmetic over ranges of n.
"""

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.core.expressions import evaluate
from ruindist.core.readers import FunctionOfN
from ruindist.errors import StudyError
from ruindist.model.model import Model
from ruindist.model.states import ByState
from ruindist.numerics.interval_arithmetic import Interval

_STARTS = np.unique(np.append(np.arange(1.0, 4096), np.floor(2 ** np.arange(12, 52, 1 / 64))))
_STOPS = np.append(_STARTS[1:] - 1, np.inf)


def premium_ranges(model: Model) -> tuple[Doubles, Doubles]:
    """The lowest and highest as [state, line]; 0 and infinity where nothing better is proved."""
    ranges = np.array([[_range_of(rate) for rate in row] for row in model.premium_table()])
    return ranges[..., 0], ranges[..., 1]


def with_premiums(model: Model, rates: Doubles) -> Model:
    rows = tuple(map(tuple, rates.tolist()))
    return model.model_copy(update={"premium": ByState(rows) if len(rows) > 1 else rows[0]})


def _range_of(rate: float) -> tuple[float, float]:
    if not isinstance(rate, FunctionOfN):
        return rate, rate
    compares = any(sign in rate.text for sign in "<>=")  # which would hide a NaN
    try:
        found = evaluate(rate.text, {"n": Interval(_STARTS, _STOPS)}, strict=compares)
    except StudyError:
        return 0.0, np.inf
    low, high = float(np.min(found.low)), float(np.max(found.high))
    return low if low > 0 else 0.0, high if high <= limits.MAGNITUDE else np.inf
