"""Choose the estimator for `method = "auto"`.

Pilot runs, on random numbers of their own, measure each candidate's variance. Its work is counted from the
events and the estimates, and never timed, so the choice is the same on any machine and for any seed. With a
precision, the one that reaches it with the least work wins. With a fixed number of paths, it is the one whose
work times its worst squared relative error is least.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.numerics.blas import one_blas_thread
from ruindist.numerics.confidence_intervals import normal_quantile
from ruindist.simulation.block import simulate_block
from ruindist.simulation.importance.scope import may_apply
from ruindist.simulation.job import Job
from ruindist.simulation.tilting import pilot
from ruindist.simulation.tilting.scope import tilt_refusal
from ruindist.simulation.work import (
    SECONDS_PER_IMPORTANCE_STEP,
    SECONDS_PER_TILTED_UNIFORM,
    CellPlan,
    awaits_tilt,
    plan_of,
    with_tilt,
)
from ruindist.study.estimator import Estimator
from ruindist.study.settings import Settings
from ruindist.study.study import Study

_PILOT_SEED = -1  # which no study can have
_SURVEYED_CELLS, _PILOT_CELLS, _PILOT_COUNTS = 24, 3, 64  # the last is cells x kinds x channels
_SURVEY_SHARE, _PILOT_SHARE = 0.03, 0.25  # of the work of plain simulation
_SHORT_SURVEY, _SHORT_PILOT = 0.003, 0.5  # seconds; the second only with a fixed number of paths
_SECONDS_TO_FIT, _SECONDS_TO_FIT_CHANNEL = 0.07, 0.015
# The probabilities above which tilts, and the sampler of `importance`, are not tried.
_COMMON, _RARE = 0.05, 1e-3
_UNSEEN = 1e-10  # the probability that is assumed where even tilted paths met no ruin
_SECONDS_PER_RUIN, _SECONDS_PER_PLAN, _MOST_PLANS = 6e-8, 1.0, 16
_MARGIN = 1.5  # by which a weighted estimator must seem better than plain paths


class _Candidate(NamedTuple):
    """The squared standard error from n paths is variances / n + (weight_bound / n)^2."""

    estimator: Estimator
    variances: Doubles
    weight_bound: float
    seconds_per_path: float
    seconds_to_plan: float = 0.0

    def work(self, chances: Doubles, settings: Settings) -> float:
        """In seconds, roughly."""
        paths = float(settings.least_paths)
        if settings.is_sequential:
            widths = np.minimum(
                settings.precision or 1, (settings.relative_precision or np.inf) * chances
            )
            allowed = (widths / normal_quantile(settings.confidence)) ** 2
            root = np.sqrt(self.variances**2 + 4 * allowed * self.weight_bound**2)
            paths = max(paths, ((self.variances + root) / (2 * allowed)).max())
        return self.seconds_to_plan + paths * self.seconds_per_path

    def cost(self, chances: Doubles, settings: Settings) -> float:
        squares = (
            self.variances / settings.least_paths + (self.weight_bound / settings.least_paths) ** 2
        )
        error = 1 if settings.is_sequential else (squares / chances**2).max()
        return self.work(chances, settings) * error * (_MARGIN if self.estimator.is_weighted else 1)


def with_best_estimator(study: Study) -> Study:
    """Weights serve only probabilities, so a study with penalties or measures has plain paths."""
    thresholds, settings = study.thresholds, study.settings
    is_large = len(study.grid.cells) * thresholds.size > limits.WEIGHTED_ENTRIES
    is_large |= settings.most_paths > limits.PENALTY_PATHS
    if study.penalties or study.measures or is_large or not max(thresholds.times):
        return study
    if any(cell.groups for cell in plan_of(study).cells):  # Even a short pilot would take long.
        return study
    job, chances = _survey(study)
    if chances.min() > _COMMON:
        return study
    candidates = []
    allowed = _PILOT_SHARE * _plain(study, chances).work(chances, settings)
    allowed = max(allowed, 0 if settings.is_sequential else _SHORT_PILOT)
    if not tilt_refusal(study) and (trial := _last_trial(job, allowed)):
        chances = np.clip(trial.probabilities, _UNSEEN, 0.99)
        candidates += [_tilted(study, trial)] * trial.is_conclusive
    if chances.min() < _RARE and _may_use_importance(study):
        candidates.append(_importance(study, chances))
    candidates.append(_plain(study, chances))
    for candidate in sorted(candidates, key=lambda x: x.cost(chances, settings)):
        if not candidate.estimator.is_weighted:  # The study already has its plain plan.
            break
        with contextlib.suppress(StudyError):  # Planning may still refuse a weighted estimator.
            if candidate.estimator.tilt:
                return with_tilt(study, candidate.estimator.tilt)
            if not awaits_tilt(chosen := study.with_estimator(candidate.estimator)):
                return chosen
    return study


def with_fitted_tilt(study: Study) -> Study:
    """For `method = "importance"`, with a model that the sampler for very rare ruin does not take."""
    job = _survey(study)[0]
    # Any tilt is unbiased for every kind of ruin, so it is fitted to the first few if there are many.
    kinds = job.thresholds.kinds[: _PILOT_COUNTS // (len(pilot.channels_of(job)) or 1)]
    if not (
        trial := _last_trial(
            replace(job, thresholds=replace(job.thresholds, kinds=kinds)), math.inf
        )
    ):
        raise StudyError(
            'importance sampling cannot tilt a model with so many lines and shocks; use method = "crude"',
            "run",
            "method",
        )
    return with_tilt(study, trial.tilt)


def _evenly_spaced(plans: Sequence[CellPlan], most: int) -> list[CellPlan]:
    return [plans[k] for k in np.unique(np.linspace(0, len(plans) - 1, most).astype(int))]


def _survey(study: Study) -> tuple[Job, Doubles]:
    """A plain run of some cells. Returns a job of them from the rarest ruin on, and rough probabilities."""
    cells, thresholds = plan_of(study).cells, pilot.pilot_thresholds(study.thresholds)
    plans = _evenly_spaced(cells, _SURVEYED_CELLS)
    job = Job(_PILOT_SEED, thresholds, plans, range(len(plans)), [], 0, ["ruin"])
    paths, ruined = range(64), np.zeros(1, np.int64)
    while True:
        ruined = ruined + simulate_block(job, paths).found.sums["ruined"]
        chances = (ruined[..., -2:].ravel() + 0.5) / (paths.stop + 1)
        allowed = _SURVEY_SHARE * _plain(study, chances).work(chances, study.settings)
        spent = 2 * paths.stop * sum(plan.seconds_per_path for plan in plans)
        if (
            chances.min() * paths.stop > 10
            or paths.stop > 5 / _RARE
            or spent > max(allowed, _SHORT_SURVEY)
        ):
            break
        paths = range(paths.stop, 2 * paths.stop)
    order = np.argsort(
        np.log(ruined + 0.5).reshape(len(plans), -1).sum(axis=1).round(6), kind="stable"
    )
    return replace(job, plans=[plans[k] for k in order], token=f"{job.token} sorted"), chances


def _last_trial(job: Job, allowed: float) -> pilot.Trial | None:
    """None if there is too much to tilt, or if the pilot runs would take over the `allowed` seconds."""
    channels = pilot.channels_of(job)
    count = min(_PILOT_COUNTS // (len(channels) * len(job.thresholds.kinds) or 1), _PILOT_CELLS)
    if not (channels and count):
        return None
    plans = _evenly_spaced(job.plans, count)
    uniforms = len(channels) * max(plan.events for plan in plans)
    seconds = (
        sum(plan.seconds_per_path for plan in plans) + 3 * uniforms * SECONDS_PER_TILTED_UNIFORM
    )
    fitting = _SECONDS_TO_FIT + len(channels) * _SECONDS_TO_FIT_CHANNEL
    if pilot.USUAL_PATHS * seconds + fitting > allowed:
        return None
    with one_blas_thread():
        return pilot.last_trial(replace(job, plans=plans), channels)


def _plain(study: Study, chances: Doubles) -> _Candidate:
    seconds = sum(cell.seconds_per_path for cell in plan_of(study).cells)
    return _Candidate(Estimator("crude"), chances * (1 - chances), 1.0, seconds)


def _tilted(study: Study, trial: pilot.Trial) -> _Candidate:
    cells, thresholds = plan_of(study).cells, study.thresholds
    per_cell = len(thresholds.kinds) * thresholds.capitals.size * _SECONDS_PER_RUIN
    seconds = sum(cell.seconds_per_path + per_cell for cell in cells)
    seconds += (
        len(trial.tilt.channels) * max(cell.events for cell in cells) * SECONDS_PER_TILTED_UNIFORM
    )
    variances = trial.squares - trial.probabilities**2
    return _Candidate(Estimator("tilted", trial.tilt), variances, trial.tilt.weight_bound, seconds)


def _may_use_importance(study: Study) -> bool:
    cells = plan_of(study).cells
    return len(cells) * len(study.thresholds.kinds) <= _MOST_PLANS and all(
        may_apply(cell.model, study.thresholds) for cell in cells
    )


def _importance(study: Study, chances: Doubles) -> _Candidate:
    """Its relative variance is typically a few, however rare the ruin."""
    cells, passes = plan_of(study).cells, len(study.thresholds.kinds) * len(study.lines)
    steps = passes * math.fsum(cell.events + 8 for cell in cells)
    planning = passes * len(cells) * _SECONDS_PER_PLAN
    return _Candidate(
        Estimator("importance"), 4 * chances**2, 0.0, steps * SECONDS_PER_IMPORTANCE_STEP, planning
    )
