"""Estimate the inflation of claims, and bring them to the prices of the end of the period.

A loss at the time t is exp(g t) times a loss of one fixed law, where g is the force of inflation.
For complete data, g is the least-squares slope of the logarithms on time, which is unbiased whatever
that law is. A fixed threshold, deductible or limit flattens that slope, so g is then fitted together
with a law, by the truncated and censored likelihood.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.fitting.events import Events, Indexation
from ruindist.fitting.families import FAMILIES
from ruindist.fitting.likelihood import FittedLaw, maximise, possible_families, rounded
from ruindist.fitting.losses import Losses

LARGEST_FORCE = 0.5
_LARGEST_ERROR = 0.1  # With a larger standard error, an estimate of the force says nothing.
_FEWEST = 10


@dataclass(frozen=True, eq=False)
class Trend:
    """One line's force of inflation. `stderr` is None if it was given.

    If it was fitted together with a law, `family` names that, and `point` is the joint maximum.
    """

    force: float
    stderr: float | None = None
    family: str | None = None
    point: Doubles | None = None

    def refitted(self, losses: Losses) -> float | None:
        """Return the force that the same method finds in similar losses."""
        if self.stderr is None:
            return self.force
        if self.family is None:
            return _regression(losses)[0]
        found = maximise(FAMILIES[self.family], losses, self.point, has_trend=True)
        return None if found is None else float(found.point[-1])

    def widened(self, law: FittedLaw, losses: Losses) -> FittedLaw:
        """Add the trend's error to those of a law that was fitted to the indexed losses.

        This is the delta method, with each slope found from a standard error on either side.
        """
        if not (self.stderr and law.stderr):
            return law
        low, high = (law.refitted(losses.inflated(side * self.stderr)) for side in (-1, 1))
        if low is None or high is None:
            return dataclasses.replace(law, stderr={})
        stderr = {
            key: rounded(math.hypot(error, (high.parameters[key] - low.parameters[key]) / 2), 3)
            for key, error in law.stderr.items()
        }
        return dataclasses.replace(law, stderr=stderr)


def _regression(losses: Losses) -> tuple[float, float]:
    """Return the slope of the logarithms on time, and its standard error."""
    weights, logs = losses.weights, np.log(losses.values)
    times = np.average(losses.ages, weights=weights) - losses.ages
    spread = weights @ times**2
    slope = weights @ (times * logs) / spread
    residuals = logs - np.average(logs, weights=weights) - slope * times
    return float(slope), math.sqrt(weights @ residuals**2 / (logs.size - 2) / spread)


def trends_of(events: Events, inflation: float | str, law: str) -> tuple[Trend, ...]:
    if events.dates is None or events.period.end is None:
        raise StudyError("the claims need dates to be brought to one year's prices", "inflation")
    if not isinstance(inflation, str):
        return (Trend(inflation),) * len(events.lines)
    return tuple(_estimated(events.losses(k), law, name) for k, name in enumerate(events.lines))


def _estimated(losses: Losses, law: str, line: str) -> Trend:
    def refusal(cause: str) -> StudyError:
        advice = "give a rate instead, such as --inflation 3%"
        return StudyError(f"it cannot be estimated for {line!r}, {cause}; {advice}", "inflation")

    if losses.exact.size < _FEWEST or not np.ptp(losses.ages):
        raise refusal(f"which needs {_FEWEST} uncensored claims and several dates")
    if losses.is_complete:
        force, stderr = _regression(losses)
        trend = Trend(rounded(force, 4), rounded(stderr, 3))
    else:
        names = [x for x in possible_families(losses) if x != "pareto1"]
        fits = {
            name: found
            for name in ([law] if law in names else names)
            if (found := maximise(FAMILIES[name], losses, has_trend=True))
        }
        # A law with no peak nears a simpler one, which has much the same likelihood.
        peaked = [name for name, found in fits.items() if found.errors.size]
        if law == "pareto1" and losses.entries.any():
            raise refusal("since inflation leaves a Pareto law above a fixed threshold unchanged")
        if not peaked:
            raise refusal("as the likelihood of its truncated or censored claims has no peak")
        name = min(peaked, key=lambda x: fits[x].point.size - fits[x].log_likelihood)
        point, errors = fits[name].point, fits[name].errors
        trend = Trend(rounded(point[-1], 4), rounded(errors[-1], 3), name, point)
    if (trend.stderr or 0) > _LARGEST_ERROR:
        raise refusal(f"whose claims leave the force with a standard error of {trend.stderr:.2g}")
    if abs(trend.force) >= LARGEST_FORCE:
        raise refusal(f"whose claims give the implausible force {trend.force:.2g}")
    return trend


def indexed(events: Events, forces: tuple[float, ...]) -> Events:
    """Return the payments that the same losses would cause at the end of the period.

    Deductibles and limits keep their face value. The threshold rises to its highest value in the new
    prices, since the early years cannot show the claims below that.
    """
    assert events.period.start is not None
    assert events.period.end is not None
    span = max(events.period.end - events.period.start, events.ages.max())
    rise = math.exp(max(*forces, 0) * span)
    threshold = rounded(events.threshold * rise) if rise > 1 else events.threshold
    amounts = np.zeros(events.amounts.shape)
    for line, (name, force) in enumerate(zip(events.lines, forces, strict=True)):
        losses, (deductibles, limits) = events.losses(line).inflated(force), events.terms_of(line)
        if (np.minimum(losses.caps - deductibles, limits) <= threshold).any():
            raise StudyError(
                f"in the prices of the end of the period, some limits of {name!r} do not pass the "
                f"threshold of {threshold:,.7g}; fit fewer years with --start",
                "inflation",
            )
        paid = np.where(losses.is_censored, limits, np.minimum(losses.values - deductibles, limits))
        paid = np.minimum([rounded(x, 9) for x in paid], limits)
        is_kept = losses.values - deductibles >= threshold
        amounts[events.amounts[:, line] > 0, line] = np.where(is_kept, paid, 0)
        if not amounts[:, line].any():
            raise StudyError(
                f"no claim of {name!r} reaches the threshold of {threshold:,.7g}, in the prices of "
                "the end of the period",
                "inflation",
            )
    notes, rows = list(events.notes), amounts.any(axis=1)
    lost = np.count_nonzero(events.amounts) - np.count_nonzero(amounts)
    if threshold > events.threshold:
        notes.append(
            f"In the prices of the end of the period, the threshold at its start was {threshold:,.7g}. "
            f"That is the study's threshold, and {lost:,} claims below it are left out."
        )
    elif lost:
        notes.append(
            f"Left out {lost:,} claims that would not be paid or reported at the new prices."
        )
    arrays = {
        key: x[rows]
        for key in ("dates", "limits", "deductibles")
        if (x := getattr(events, key)) is not None
    }
    return dataclasses.replace(
        events,
        amounts=amounts[rows],
        threshold=threshold,
        notes=tuple(notes),
        indexation=Indexation(events, forces, amounts > 0),
        **arrays,
    )
