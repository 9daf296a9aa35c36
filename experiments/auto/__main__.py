"""Try `method = "auto"` on random models: python experiments/auto [MODELS [FIRST]]

Each is run by both methods, on one thread, to the precision that takes plain simulation about a second.
It fails if intervals cover significantly less often than 95%, if an estimate is off by more than 5 standard
errors, or if `auto` takes over 1.3 times as long. Times are the best of two rounds. Where there is no
formula, a plain run with another seed is the reference.
"""

import logging
import math
import sys
import time

import numpy as np
import pandas as pd
from models import WITH_A_FORMULA, case
from scipy import stats

import ruindist as rd

ROUNDS = 2


def timed(study, **settings):
    start = time.process_time()
    cube = rd.simulate(study, workers=1, **settings).squeeze()
    return time.process_time() - start, cube


def trial(number):
    family, study = case(number)
    rd.simulate(study, method="auto", paths=20_000, workers=1)  # This loads the kernels.
    seconds, rough = timed(study, paths=200_000, seed=10**6)
    precision = min(1.96 / math.sqrt(max(rough.ruined.item(), 1) / seconds), 0.5)
    plain = timed(study, relative_precision=precision, seed=10**7 + number)[1]
    # One seed for both, so that they run the same paths where `auto` chooses plain ones.
    keys, times = {"relative_precision": precision, "seed": number}, []
    for _ in range(ROUNDS):
        seconds, cube = timed(study, method="auto", **keys)
        times.append((seconds, timed(study, **keys)[0]))
    seconds, plain_seconds = np.min(times, axis=0)
    truth, error, covers = plain.probability.item(), plain.stderr.item(), np.nan
    if family in WITH_A_FORMULA and (exact := rd.exact(study)).error.item() < cube.stderr / 5:
        truth, error = exact.probability.item(), exact.error.item()
        covers = float(cube.lower <= truth <= cube.upper)
    row = {"family": family.__name__, "estimator": cube.attrs["estimator"], "covers": covers}
    row["z"] = (cube.probability.item() - truth) / math.hypot(cube.stderr, error)
    row["gain"] = plain_seconds / seconds
    if abs(row["z"]) > 3 or row["gain"] < 0.85:
        print(number, row, f"{truth:.2g} in {plain_seconds:.2f} s", file=sys.stderr, flush=True)
    return row


def main(models=96, first=0):
    logging.disable(logging.WARNING)
    rows = pd.DataFrame(map(trial, range(first, first + models)))
    print(
        "| Family | Models | Weighted | Covered | Largest error, in standard errors | Median gain in "
        "time | Least gain |\n" + "|---" * 7 + "|"
    )
    for family, own in [*rows.groupby("family", sort=False), ("all", rows)]:
        covered = f"{own.covers.sum():.0f} of {own.covers.count()}" * bool(own.covers.count())
        print(
            f"| {family.replace('_', ' ')} | {len(own)} | {(own.estimator != 'crude').sum()} | "
            f"{covered} | {own.z.abs().max():.1f} | {own.gain.median():.1f} | {own.gain.min():.2f} |"
        )
    if stats.binom.cdf(rows.covers.sum(), rows.covers.count(), 0.95) < 0.001:
        sys.exit("the intervals cover too seldom")
    if not (rows.z.abs() <= 5).all():
        sys.exit("an estimate is off by more than 5 standard errors")
    if rows.gain.min() < 1 / 1.3:
        sys.exit("`auto` took over 1.3 times as long as plain simulation")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
