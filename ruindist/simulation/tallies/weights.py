"""The tally of importance sampling: the likelihood ratios of the ruined paths.

`simulation.weight_simulator` adds them up, and the estimator is in `simulation.importance.estimates`.
"""

from typing import ClassVar

import numpy as np

from ruindist.core.arrays import Longs
from ruindist.kernels.tallies.weights import MOMENTS
from ruindist.simulation import exact_sums
from ruindist.simulation.importance.estimates import Checks, weighted_estimates
from ruindist.simulation.tallies.base import Tally
from ruindist.simulation.tallies.ruin import COUNTS, RuinCounts, with_stopping
from ruindist.simulation.tallies.sums import Arrays, Totals
from ruindist.simulation.tallies.variables import BY_RUIN, Variable
from ruindist.simulation.work import plan_of
from ruindist.study.study import Study


class Weights(Tally):
    variables: ClassVar = RuinCounts.variables | {
        "effective_paths": Variable("effective sample size of the weights"),
        "trusted": Variable("whether the weights pass the checks for the interval to be trusted"),
        "weight_sums": Variable(
            "exact sums of the weights and their products, from which a run resumes",
            (*BY_RUIN, "moment", "digit"),
            exact_sums.added,
        ),
        "replicate_sums": Variable(
            "exact sums of the weights, by replicate",
            (*BY_RUIN, "replicate", "digit"),
            exact_sums.added,
        ),
    }

    @classmethod
    def shapes(cls, study: Study) -> dict[str, tuple[int, ...]]:
        if not study.estimator.is_weighted:
            return {}
        shape, is_compared = study.thresholds.shape, bool(study.grid.baseline)
        return dict.fromkeys(COUNTS[: 3 if is_compared else 1], shape) | {
            "weight_sums": (*shape, len(MOMENTS) if is_compared else 3, exact_sums.SIZE),
            "replicate_sums": (*shape, exact_sums.SIZE),
        }

    @classmethod
    def estimates(cls, totals: Totals) -> Arrays:
        study, paths = totals.study, totals.paths.reshape(-1, 1, 1, 1, 1)
        checks = _checks(study, totals.cells), _checks(study, totals.baselines)
        values = weighted_estimates(
            totals.sums["weight_sums"],
            paths,
            *checks,
            totals.is_baseline,
            study.settings.confidence,
            study.estimator.tilt,
        )
        values["paths"] = np.broadcast_to(paths, values["trusted"].shape)
        return with_stopping(totals, values, is_reliable=values["trusted"])


def _checks(study: Study, cells: Longs) -> Checks:
    """As [cell, *thresholds.shape]."""
    thresholds = study.thresholds
    if tilt := study.estimator.tilt:
        zeros, is_open = np.zeros((len(cells), *thresholds.shape)), np.greater(thresholds.times, 0)
        return Checks(zeros + tilt.weight_bound * is_open[:, None, None], zeros, zeros)
    by_part = [
        part.checks or np.zeros((3, len(thresholds.times[part.horizons]), *thresholds.shape[2:]))
        for cell in cells
        for part in plan_of(study).cells[cell].parts
    ]
    joined = np.concatenate(by_part, axis=1).reshape(3, len(cells), *thresholds.shape)
    return Checks(*thresholds.as_listed(joined, 3))
