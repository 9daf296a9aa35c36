"""Measure how often the 1-in-200 capital fitted from about 100 claims is really exceeded.

Usage: python experiments/fitting/bootstrap_capital.py [FILES]

Each file has five years of claims at the rate 20. Its study gives the capital that holds ruin within a
year to 0.5%, with and without the bootstrap, at the same known premium. The true probability of ruin at
each capital comes from a separate simulation in NumPy. The script fails unless the bootstrap brings the
mean of that probability closer to 0.5%, by more than three standard errors.
"""

import logging
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import ruindist as rd

RATE, YEARS, TARGET = 20, 5, 0.005
CASES = {  # the true law, and the law to fit
    "Lognormal, sdlog 1": (stats.lognorm(1), "lognormal"),
    "Pareto, shape 3": (stats.lomax(3), "pareto"),
}


def greatest_losses(random, law, premium, years):
    """Return the most by which claims lead the premium within each of many years, sorted."""
    found = []
    for _ in range(years // 50_000):
        shape = 50_000, 3 * RATE  # A year has more claims than this with a chance below 1e-12.
        times = random.exponential(1 / RATE, shape).cumsum(axis=1)
        losses = law.rvs(shape, random_state=random).cumsum(axis=1) - premium * times
        found.append(np.where(times <= 1, losses, 0).max(axis=1))
    return np.sort(np.concatenate(found))


def capitals(random, law, name, premium, seed):
    """Return the capital without the bootstrap and with it, from one file."""
    claims = pd.DataFrame({"paid": law.rvs(random.poisson(RATE * YEARS), random_state=random)})
    fit = rd.fit(
        claims, lines=["paid"], years=YEARS, law=name, premium=premium, bootstrap=100, seed=seed
    )
    cube = rd.simulate(fit.study, horizon=1, paths=100_000, seed=seed, workers=1)
    found = rd.capital(cube, target=TARGET).capital
    return [found.sel(case=case).item() for case in ("point_estimate", "bootstrap")]


def main(files):
    random, failures = np.random.default_rng(1), []
    print(
        "| Claims | Exceeded without | Exceeded with | Median rise in capital |\n|---|---|---|---|"
    )
    for title, (law, name) in CASES.items():
        premium = 1.2 * RATE * law.mean()
        losses = greatest_losses(random, law, premium, 2_000_000)
        found = np.array([capitals(random, law, name, premium, seed) for seed in range(files)])
        assert np.isfinite(found).all()
        ruin = 1 - np.searchsorted(losses, found, "right") / losses.size
        means, errors = ruin.mean(axis=0), stats.sem(ruin)
        cells = [f"{mean:.2%} ({error:.2%})" for mean, error in zip(means, errors, strict=True)]
        rise = np.median(found[:, 1] / found[:, 0]) - 1
        print(f"| {title} | {' | '.join(cells)} | {rise:.0%} |", flush=True)
        gains = ruin @ (np.sign(means - TARGET) * [1, -1])
        if abs(means[0] - TARGET) - abs(means[1] - TARGET) < 3 * stats.sem(gains):
            failures.append(title)
    if failures:
        sys.exit(f"the bootstrap is not clearly closer for: {'; '.join(failures)}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", rd.FitWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
