"""How much work a study is, and whether it can be done."""

import functools
import math

from ruindist import limits
from ruindist.errors import StudyError, within
from ruindist.model.arrivals import Arrivals
from ruindist.model.model import Model
from ruindist.study.study import Study
from ruindist.study.thresholds import Thresholds

SECONDS_PER_CLAIM = 3e-9  # for one line and event on one core; it varies by a factor of 3 or so
_PATH_OVERHEAD = 8  # in events


@functools.lru_cache(maxsize=1024)
def _expected_events(arrivals: Arrivals, horizon: float) -> float:
    return math.inf if math.isinf(horizon) else arrivals.expected_events(horizon)


def events_per_path(model: Model, thresholds: Thresholds) -> float:
    if model.arrivals.never:
        return 0.0
    return min(_expected_events(model.arrivals, max(thresholds.times)), max(thresholds.counts))


def seconds_per_path(model: Model, thresholds: Thresholds) -> float:
    claims = (events_per_path(model, thresholds) + _PATH_OVERHEAD) * len(model.lines)
    return claims * SECONDS_PER_CLAIM


def check_work(study: Study) -> None:
    """Refuse a study that could not be held or would never finish."""
    thresholds, cells = study.thresholds, study.grid.cells
    if len(cells) * thresholds.size > limits.CUBE_ENTRIES:
        raise StudyError(
            f"{len(cells):,} cells of {thresholds.size:,} thresholds each are above the limit of "
            f"{limits.CUBE_ENTRIES:,} in all",
            "ruin",
        )
    if math.isinf(min(max(thresholds.times), max(thresholds.counts))):
        raise StudyError(
            "ultimate ruin is not simulated; give a finite horizon, or a number of events",
            "ruin",
            "horizon",
        )
    total = 0.0
    for cell in cells:
        with within("model", "arrivals", cell=cell.name):
            total += _checked_events(cell.model, thresholds) + 1
    total *= study.settings.least_paths
    if total > limits.TOTAL_EVENTS:
        raise StudyError(
            f"the study would take about {total:.1e} claim events; the limit is {limits.TOTAL_EVENTS:.0e}",
            "run",
            "paths",
        )


def _checked_events(model: Model, thresholds: Thresholds) -> float:
    events = events_per_path(model, thresholds)
    if not events <= limits.EVENTS_PER_PATH:
        amount = f"about {events:.1e}" if events < 1e300 else "endless"
        raise StudyError(
            f"a path would have {amount} claim events within the horizon; the limit is "
            f"{limits.EVENTS_PER_PATH:.0e}. Lower the rate, ruin.horizon or ruin.events"
        )
    return events
