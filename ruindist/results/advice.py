"""What a user should be told of a run's estimates."""

import numpy as np

from ruindist.simulation.importance.estimates import FEWEST_EFFECTIVE
from ruindist.simulation.importance.scope import may_apply
from ruindist.study.study import Study

_FEWEST_FOR_A_MEASURE = 8
_FEWEST_RUINS = 20  # with fewer, an interval spans more than a factor of 2.4


def _share(flags: np.ndarray) -> str:
    return f"{np.count_nonzero(flags):,} of {flags.size:,} estimates"


def doubts(estimates: dict[str, np.ndarray]) -> list[str]:
    """Reasons to doubt an interval."""
    if "measure_effective_paths" in estimates:
        few = estimates["measure_effective_paths"] < _FEWEST_FOR_A_MEASURE
        return [
            f"The intervals of {_share(few)} of measures rest on fewer than {_FEWEST_FOR_A_MEASURE} "
            "paths in effect (see `measure_effective_paths`), and may be too narrow. Run more paths."
        ] * bool(few.any())
    if "trusted" not in estimates:
        return []
    if not (doubtful := ~estimates["trusted"] & (estimates["paths"] > 0)).any():
        return []
    return [
        f"The weights of {_share(doubtful)} cannot be trusted (see `trusted`): there are fewer than "
        f"{FEWEST_EFFECTIVE} effective paths, a few weights make up their variance, paths that were "
        "never drawn could matter, or a bound or a pilot run contradicts them. Run more paths, or "
        "fewer capitals and horizons at once."
    ]


def advice(estimates: dict[str, np.ndarray], study: Study) -> str:
    is_open = np.greater(study.thresholds.times, 0)[:, None, None]
    if (
        study.estimator.is_weighted
        or not (rare := (estimates["ruined"] < _FEWEST_RUINS) & is_open).any()
    ):
        return ""
    remedy = 'For rare ruin, use method = "importance" (--method importance)'
    if study.penalties or study.measures:
        remedy = "Run more paths; importance sampling does not cover this study"
    elif study.settings.method == "auto":
        remedy = "Run more paths"
    elif not all(may_apply(cell.model, study.thresholds) for cell in study.grid.cells):
        remedy = 'Run more paths, or try method = "auto"'
    return f"{_share(rare)} rest on fewer than {_FEWEST_RUINS} ruins. {remedy}."
