"""Tables of claims with known parameters."""

import warnings

import numpy as np
import pandas as pd

from ruindist.fitting.fit import FitWarning, fit


def dated(random, years=10, **lines):
    """The rows in order, evenly over whole years from 2010, so that the counts raise no alarm."""
    frame = pd.DataFrame(lines)
    days = (
        (np.arange(len(frame)) + random.random(len(frame))) / len(frame) * 365.2 * years
    ).astype(int)
    return frame.assign(date=np.datetime64("2010-01-01") + days)


def fitted(frame, **options):
    names = [name for name in frame if name != "date"]
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return fit(frame, lines=names, **options)


def warned_of(found):
    return {warning.split(":")[0] for warning in found.warnings}


def policies(random, losses, deductibles=None, limits=None):
    """What a mix of policies pays of these losses, as the line `a`. Losses that cost nothing are unseen."""
    if deductibles is None:
        deductibles = random.choice([0, 1000, 2500], losses.size)
        limits = random.choice([20_000, 50_000, 200_000], losses.size)
    frame = dated(
        random, a=np.clip(losses - deductibles, 0, limits), deductible=deductibles, limit=limits
    )
    return frame[frame.a > 0]


def with_terms(frame, **options):
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return fit(frame, lines=["a"], limits="limit", deductibles="deductible", **options)


def model_of(study):
    return study.grid.cells[0].model
