"""Every axis and variable of a result, declared once."""

AXES = {
    "ruin": "kind of ruin",
    "case": "case",
    "horizon": "time horizon",
    "events": "horizon in claim events",
    "capital": "initial capital of each line",
    "point": "number of the capital vector",
}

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
}


def long_name(name: str) -> str:
    if name.startswith("capital_"):
        return f"initial capital of {name.removeprefix('capital_')}"
    return VARIABLES.get(name) or AXES.get(name, name)
