"""Every axis and variable of a result, declared once."""

from collections.abc import Sequence
from urllib.parse import unquote

AXES = {
    "ruin": "kind of ruin",
    "penalty": "Gerber-Shiu function",
    "case": "case",
    "horizon": "time horizon",
    "events": "horizon in claim events",
    "capital": "initial capital of each line",
    "point": "number of the capital vector",
    "bound": "name of the bound",
}


def _family(stem: str, meaning: str) -> dict[str, str]:
    parts = {
        "_stderr": "standard error",
        "_lower": "lower confidence limit",
        "_upper": "upper confidence limit",
    }
    return {stem: meaning} | {stem + end: f"{part} of the {meaning}" for end, part in parts.items()}


VARIABLES = {
    "probability": "probability of ruin",
    "stderr": "standard error of the probability",
    "lower": "lower confidence limit of the probability",
    "upper": "upper confidence limit of the probability",
    "ruined": "paths ruined",
    "paths": "paths simulated",
    "difference": "probability less that of the baseline",
    "difference_stderr": "standard error of the difference",
    "difference_lower": "lower confidence limit of the difference",
    "difference_upper": "upper confidence limit of the difference",
    "variance_ratio": "variance of the difference from independent runs over that from coupled ones",
    "only_here": "paths ruined here but not in the baseline",
    "only_baseline": "paths ruined in the baseline but not here",
    "converged": "whether ruin was seen and the interval is as narrow as asked",
    "truncation_bias": "bound on the probability of ruin missed by stopping paths",
    **_family("gerber_shiu", "expected discounted penalty at ruin"),
    **_family("gerber_shiu_difference", "expected discounted penalty less the baseline's"),
    "penalty_sums": "exact sums of the penalties and their products, from which a run resumes",
    **_family("averaged_probability", "probability of ruin with a random capital"),
    **_family("averaged_difference", "probability with a random capital less the baseline's"),
    "effective_paths": "effective sample size of the weights",
    "trusted": "whether the weights pass the checks for the interval to be trusted",
    "weight_sums": "exact sums of the weights and their products, from which a run resumes",
    "replicate_ruined": "paths ruined, by replicate",
    "replicate_sums": "exact sums of the weights, by replicate",
    "error": "numerical error of the probability",
    "method": "method that gave the probability",
    "reason": "why no formula gave the probability",
    "bound_lower": "highest lower bound on the probability",
    "bound_upper": "lowest upper bound on the probability",
    "named_lower": "lower bound on the probability, by name",
    "named_upper": "upper bound on the probability, by name",
    "adjustment_coefficient": "adjustment coefficient",
    "adjustment_reason": "why there is no adjustment coefficient",
    "difference_error": "numerical error of the difference",
    "gerber_shiu_error": "numerical error of the expected discounted penalty",
    "gerber_shiu_method": "method that gave the expected discounted penalty",
    "gerber_shiu_reason": "why no formula gave the expected discounted penalty",
    "gerber_shiu_difference_error": "numerical error of the difference of penalties",
    "averaged_probability_error": "error of the probability with a random capital",
}

_LAST_AXES = {
    "penalty_sums": ("moment", "digit"),
    "weight_sums": ("moment", "digit"),
    "replicate_ruined": ("replicate",),
    "replicate_sums": ("replicate", "digit"),
    "named_lower": ("bound",),
    "named_upper": ("bound",),
}


def axes_of(name: str, grid: Sequence[str], thresholds: Sequence[str]) -> tuple[str, ...]:
    """Given the axes of the study's grid, and those of its horizons and capitals."""
    if name.startswith("adjustment_"):
        return ("ruin", *grid)
    if name.startswith("averaged_"):
        return ("ruin", *grid, *thresholds[:-1])
    first = "penalty" if name.startswith(("gerber_shiu", "penalty_")) else "ruin"
    return (first, *grid, *thresholds, *_LAST_AXES.get(name, ()))


def long_name(name: str) -> str:
    if name.startswith("capital_"):
        return f"initial capital of {unquote(name.removeprefix('capital_'))}"
    return VARIABLES.get(name) or AXES.get(name, name)
