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
