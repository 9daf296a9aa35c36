"""Which studies a tilt of the uniforms can serve. A plain run asks too, so this loads no sampler."""

from ruindist.core import limits
from ruindist.model.dynamics import DYNAMICS
from ruindist.model.features import Scope
from ruindist.simulation.groups import group_count
from ruindist.study.study import Study

_SCOPE = Scope(
    "a tilt",
    *("non_poisson", "non_markov", "by_state", "sequence", "reinsurance", "random"),
    *("expenses", "observed_every", *DYNAMICS),
)


def tilt_refusal(study: Study) -> str:
    """Return what the study has that a tilt cannot serve, or an empty string."""
    thresholds, models = study.thresholds, [cell.model for cell in study.grid.cells]
    if study.penalties or study.measures:  # Weights serve only probabilities.
        return "penalties or measures"
    if len(models) * thresholds.size > limits.WEIGHTED_ENTRIES:
        return f"over {limits.WEIGHTED_ENTRIES:,} estimates"
    if thresholds.is_ultimate or not max(thresholds.times):
        return "an infinite horizon, or none above 0"
    if any(map(group_count, models)):  # Even a short pilot run would take long.
        return "pooled draws of a random parameter"
    models = [model.typical for model in models]
    if refusal := _SCOPE.refusal(*models):
        return refusal.partition(" does not handle ")[2]
    # A chain's jumps are not tilted, so a pilot run would misjudge a rare state.
    if any(model.arrivals.state_count > 1 for model in models):
        return "states of a Markov chain"
    # The moment of ruin of such a sum is not recorded.
    if any(model.dynamics.has_barrier for model in models) and not thresholds.capitals.common:
        return "a dividend barrier with capitals that differ by line"
    return ""
