"""Every axis and variable of a result, declared once."""

AXES = {
    "ruin": "kind of ruin",
    "penalty": "Gerber-Shiu function",
    "case": "case",
    "horizon": "time horizon",
    "events": "horizon in claim events",
    "capital": "initial capital of each line",
    "point": "number of the capital vector",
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
    "lower": "lower confidence limit of the probability (Wilson)",
    "upper": "upper confidence limit of the probability (Wilson)",
    "ruined": "paths ruined",
    "paths": "paths simulated",
    "difference": "probability less that of the baseline, on the same paths",
    "difference_stderr": "standard error of the difference",
    "difference_lower": "lower confidence limit of the difference (Tango)",
    "difference_upper": "upper confidence limit of the difference (Tango)",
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
}


def long_name(name: str) -> str:
    if name.startswith("capital_"):
        return f"initial capital of {name.removeprefix('capital_')}"
    return VARIABLES.get(name) or AXES.get(name, name)
