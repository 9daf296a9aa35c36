"""Check that `fit` recovers known parameters from censored, truncated and spliced claims.

Usage: python experiments/fitting/recovery.py [FILES]

The claims and the true values come from NumPy and scipy.stats alone. The script fails if the mean of
an estimate is off by more than a quarter of its spread, beyond three standard errors of that mean; or if
its 95% intervals cover significantly less than 92% of the time. Standard errors leave out the error of
a threshold that was chosen, so in that case the coverage is only reported.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import ruindist as rd

YEARS, LOSSES = 10, 2000
LOGNORMAL = stats.lognorm(1.5, scale=np.exp(8))
START, WEIGHT, TAIL = 10_000, 0.2, stats.genpareto(0.4, scale=8000)


def spliced(random, count):
    body = LOGNORMAL.ppf(random.random(count) * LOGNORMAL.cdf(START))
    return np.where(
        random.random(count) < WEIGHT, START + TAIL.rvs(count, random_state=random), body
    )


def drawn_from(law):
    return lambda random, count: law.rvs(count, random_state=random)


def claims_file(random, losses, has_terms, force):
    """Return the payments on a year's mix of policies. The losses have the last day's prices."""
    times = YEARS * random.random(random.poisson(LOSSES))
    amounts = losses(random, times.size) * np.exp(force * (times - YEARS))
    frame = pd.DataFrame({"date": np.datetime64("2010-01-01") + (365.2 * times).astype(int)})
    if has_terms:
        frame["deductible"] = random.choice([0, 1000, 2500], times.size)
        frame["limit"] = random.choice([20_000, 50_000, 200_000], times.size)
        amounts = np.clip(amounts - frame.deductible, 0, frame.limit)
    return frame.assign(paid=amounts)[amounts > 0]


OF_LOGNORMAL = {"meanlog": 8, "sdlog": 1.5}
OF_SPLICE = {"tail_weight": WEIGHT, "shape": 0.4, "scale": 8000}
SPLICE = {"law": "splice", "tail_from": START}
CASES = {  # the losses, whether there are policy terms, the options, and the true values
    "Lognormal, with terms": (drawn_from(LOGNORMAL), True, {"law": "lognormal"}, OF_LOGNORMAL),
    "Pareto, with terms": (
        drawn_from(stats.lomax(2, scale=9000)),
        True,
        {"law": "pareto"},
        {"shape": 2, "scale": 9000},
    ),
    "Lognormal, with terms and inflation": (
        drawn_from(LOGNORMAL),
        True,
        {"law": "lognormal", "inflation": True},
        OF_LOGNORMAL | {"force": 0.06},
    ),
    "Splice": (spliced, False, SPLICE, OF_SPLICE),
    "Splice, with terms": (spliced, True, SPLICE, OF_SPLICE),
    "Splice, threshold chosen": (spliced, False, {"law": "splice"}, {"shape": 0.4}),
}


def estimates(random, losses, has_terms, options, truth):
    """Return each parameter's estimate and standard error, from one file."""
    frame = claims_file(random, losses, has_terms, truth.get("force", 0))
    terms = {"limits": "limit", "deductibles": "deductible"} if has_terms else {}
    fit = rd.fit(frame, lines=["paid"], start=2010, end=2019, **terms, **options)
    law = fit.laws["paid"]
    found = {key: (law.parameters[key], law.stderr[key]) for key in law.stderr}
    if trend := fit.summary()["inflation"]:
        found["force"] = trend["paid"]["force"], trend["paid"]["stderr"]
    return [found[key] for key in truth]


def main(files):
    random, failures = np.random.default_rng(1), []
    print(
        "| Claims | Parameter | True | Mean estimate | Spread | Coverage |\n|---|---|---|---|---|---|"
    )
    for name, case in CASES.items():
        found = np.array([estimates(random, *case) for _ in range(files)])
        for (key, true), (values, errors) in zip(
            case[-1].items(), found.transpose(1, 2, 0), strict=True
        ):
            covered, spread = int((abs(values - true) < 1.96 * errors).sum()), values.std(ddof=1)
            row = [
                name,
                key,
                f"{true:g}",
                f"{values.mean():.4g}",
                f"{spread:.3g}",
                f"{covered / files:.1%}",
            ]
            print("|", " | ".join(row), "|", flush=True)
            is_biased = abs(values.mean() - true) > spread * (0.25 + 3 / files**0.5)
            is_chosen = case[2]["law"] == "splice" and "tail_from" not in case[2]
            if is_biased or (stats.binom.cdf(covered, files, 0.92) < 0.005 and not is_chosen):
                failures.append(f"{name}: {key}")
    if failures:
        sys.exit(f"not recovered: {'; '.join(failures)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rd.FitWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
