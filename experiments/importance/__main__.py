"""Try importance sampling on random models: python experiments/importance [MODELS [PATHS [FIRST]]]

It fails if trusted intervals cover significantly less often than 95%, if a trusted estimate is off by
more than 6 standard errors, or if fewer than 90% of the one-line models are trusted throughout.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from models import case
from scipy import stats

import ruindist as rd


def trial(number, paths):
    family, own = case(number)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        cube = rd.simulate(own.model, method="importance", paths=paths, seed=number, **own.keys)
    names = "probability", "stderr", "lower", "upper", "trusted"
    found = pd.DataFrame({name: cube[name].values.ravel() for name in names})
    found = found.assign(family=family, model=number, truth=own.truth, error=own.error)
    found["z"] = (found.probability - found.truth) / np.hypot(found.stderr, found.error)
    found["covers"] = (found.lower <= found.truth) & (found.truth <= found.upper)
    for row in found[~(found.trusted & (found.z.abs() < 4))].itertuples():
        print(row, file=sys.stderr, flush=True)
    return found


def summary(rows):
    trusted = rows[rows.trusted]
    return (
        f"{rows.model.nunique()} | {rows.groupby('model').trusted.all().mean():.1%} | "
        f"{len(trusted)} | {trusted.covers.mean():.1%} | {trusted.z.abs().max():.1f} | "
        f"{(trusted.stderr / trusted.truth).median():.2%} | {(trusted.error / trusted.stderr).median():.2g}"
    )


def main(models=350, paths=100_000, first=0):
    rows = pd.concat(trial(number, paths) for number in range(first, first + models))
    print(
        "| Family | Models | Trusted throughout | Trusted estimates | Covered | Largest error, in "
        "standard errors | Median standard error | Median error of the reference, in standard errors |"
    )
    print("|---" * 8 + "|")
    for family, own in [*rows.groupby("family", sort=False), ("all", rows)]:
        print(f"| {family.replace('_', ' ')} | {summary(own)} |")
    trusted = rows[rows.trusted]
    # A model's estimates share their paths, so only its last counts towards the test of coverage.
    last = trusted.groupby("model").covers.last()
    if stats.binom.cdf(last.sum(), last.size, 0.95) < 0.001:
        sys.exit("trusted intervals cover too seldom")
    if not (trusted.z.abs() <= 6).all():
        sys.exit("a trusted estimate is off by more than 6 standard errors")
    if rows[rows.family != "two_lines"].groupby("model").trusted.all().mean() < 0.9:
        sys.exit("fewer than 90% of the one-line models are trusted")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
