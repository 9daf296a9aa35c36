"""The estimator of Almaraz-Luengo's figure 3 over many seeds, and where its formulas stop holding."""

import numpy as np
from almaraz_luengo_models import GRID, economy, exact_ruin
from scipy import stats

import ruindist as rd

PATHS = 500
TAIL = stats.norm.sf(4.5)


def reproduce(page, safe, risky):
    """For two stresses whose ruin probabilities are 0.4 and 0.5."""
    models = {
        "baseline": economy(safe),
        "ordered": economy(risky),
        "not ordered": economy(1, claim_stress=0),
        "almost equal": economy(safe + 0.001),
    }
    exact = dict(zip(models, exact_ruin(models), strict=True))
    cubes = [
        rd.simulate(
            models, **GRID, baseline={"case": "baseline"}, paths=PATHS, seed=seed, workers=1
        )
        for seed in range(100, 100 + page.paths(1500, 60))
    ]
    runs = {
        case: {name: np.array([cube[name].values.flat[at] for cube in cubes]) for name in cubes[0]}
        for at, case in enumerate(models)
    }
    _variances(page, runs)
    _intervals(page, runs["almost equal"], exact["almost equal"] - exact["baseline"])
    _condition_13(page, models, runs)


def _could_be(sample_variance, variance, seeds):
    least, most = stats.chi2.ppf([TAIL, 1 - TAIL], seeds - 1) / (seeds - 1)
    return least < sample_variance / variance < most


def _variances(page, runs):
    rows, baseline = [], runs["baseline"]["probability"]
    for case in ("ordered", "not ordered"):
        run, seeds = runs[case], baseline.size
        coupled = np.var(run["difference"], ddof=1)
        independent = np.var(run["probability"] - np.roll(baseline, 1), ddof=1)  # another seed's
        ours, ratio = np.mean(run["difference_stderr"] ** 2), np.median(run["variance_ratio"])
        size = abs(run["difference"].mean())
        papers = size * (1 - size) / PATHS
        page.require(f"The cube's variance is right, {case}", _could_be(coupled, ours, seeds))
        page.require(f"Its ratio is right, {case}", _could_be(independent, ours * ratio, seeds))
        holds = _could_be(coupled, papers, seeds)
        page.require(f"The paper's variance needs the order: {case}", holds == (case == "ordered"))
        variances = (f"{PATHS * x:.4f}" for x in (coupled, ours, papers, independent))
        rows.append([case, *variances, f"{independent / coupled:.2f}", f"{ratio:.2f}"])
    header = [
        "models",
        "coupled, over seeds",
        "from the cube",
        "P (1 - P)",
        "independent, over seeds",
    ]
    page.table("M times the variance", [*header, "ratio, over seeds", "`variance_ratio`"], rows)
    page.say(
        f"From {seeds:,} seeds of M = {PATHS} paths, so that a variance over seeds has a standard "
        f"error of {np.sqrt(2 / (seeds - 1)):.0%}. The paper's P (1 - P) / M needs ordered paths."
    )


def _intervals(page, run, truth):
    estimate, seeds = run["difference"], run["difference"].size
    reach = stats.norm.ppf(0.975) * np.sqrt(estimate * (1 - estimate) / PATHS)
    limits = {
        "the paper's": (estimate - reach, estimate + reach),
        "the cube's": (run["difference_lower"], run["difference_upper"]),
    }
    empty = [np.sum(lower == upper) for lower, upper in limits.values()]
    covered = [np.sum((lower <= truth) & (truth <= upper)) for lower, upper in limits.values()]
    shares = ([f"{count / seeds:.1%}" for count in counts] for counts in (empty, covered))
    header = ["95% interval", "has no width", "holds the exact difference"]
    page.table(
        f"Intervals for a difference of {truth:.4f}", header, zip(limits, *shares, strict=True)
    )
    page.require("Only the paper's interval can have no width", [empty[0] > 0, empty[1] == 0])
    least = stats.binom.ppf(TAIL, seeds, 0.95)
    page.require("Only the cube's interval keeps its level", covered[0] < least <= covered[1])


def _condition_13(page, models, runs):
    """The model that is not ordered meets (10) to (12), but has the smaller claims."""
    rows = []
    for case in ("ordered", "not ordered"):
        order = rd.check_order(models[case], models["baseline"])
        here, there = (runs[case][name].sum() for name in ("only_here", "only_baseline"))
        page.require(
            f"The order follows (13): {case}", bool(order) == (there == 0) == (case == "ordered")
        )
        rows.append([case, here, there, str(order).splitlines()[0]])
    header = ["models", "paths ruined in process 1 only", "in process 2 only", "`rd.check_order`"]
    page.table("Condition (13)", header, rows)
    page.say(
        "Process 2, the safer, has the larger premiums, states and waits, but must have the smaller "
        "claims. In the second row it has the larger claims too, and the order is lost."
    )
