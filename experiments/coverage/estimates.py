"""Importance sampling, contrasts and simultaneous intervals, against exact values."""

from unittest import mock

import numpy as np
import xarray as xr
from scipy import stats

import ruindist as rd
from ruindist.simulation.importance import plan

UNIT = rd.Exponential(mean=1)


def classical(premium=1.5, claims=UNIT):
    return rd.Model(arrivals=rd.Poisson(rate=1), claims=claims, premium=premium)


def shocks(claims=UNIT):
    streams = [rd.Shock(lines=hit, rate=0.5) for hit in (["a"], ["b"], ["a", "b"])]
    return rd.Model(
        lines=["a", "b"], arrivals=rd.CommonShock(shocks=streams), claims=claims, premium=2
    )


def with_states():
    waits = rd.ByState([rd.Gamma(shape=2, rate=4), UNIT])
    arrivals = rd.SemiMarkov(
        states=["x", "y"], initial="y", transition=[[0.6, 0.4], [0.2, 0.8]], wait=waits
    )
    return rd.Model(
        arrivals=arrivals, claims=rd.ByState([rd.Exponential(mean=2), UNIT]), loading=0.8
    )


def runs(seeds, model, **keys):
    """The tilts do not depend on the seed, and take longer to plan than so few paths do to run."""
    study, known, plan_parts = rd.Study(model, **keys), {}, plan.plan_parts

    def planned_once(model, layout):
        if model not in known:
            known[model] = list(plan_parts(model, layout))
        return known[model]

    with mock.patch.object(plan, "plan_parts", planned_once):
        return [rd.simulate(study, seed=seed, workers=1) for seed in range(seeds)]


def report(what, holds):
    """`holds` is [seed, entry]: 1, 0, or NaN where the interval was flagged as not to be trusted."""
    holds = np.array([np.ravel(row) for row in holds], float)
    tried, held = np.isfinite(holds).sum(axis=0), np.nansum(holds, axis=0)
    text = f"{held.sum() / tried.sum():.1%}"
    if tried.size > 1:
        text += f"; lowest of {tried.size} entries {(held / np.maximum(tried, 1))[tried > 50].min():.1%}"
    if flagged := np.isnan(holds).mean():
        text += f"; {flagged:.0%} flagged"
    print(f"| {what} | {len(holds):,} | {text} |", flush=True)
    if stats.binom.cdf(held, tried, 0.95).min() < 0.001 / tried.size:
        raise SystemExit(f"{what}: it covers too seldom")


def holding(found, truth, stem=""):
    holds = (found[f"{stem}lower"] <= truth) & (truth <= found[f"{stem}upper"])
    return holds.where(found.trusted) if "trusted" in found else holds


def importance():
    spans = {"horizon": [5, np.inf]}
    heavy = {
        "Pareto": (rd.Pareto(shape=2.5, scale=1.5), [10, 1e3, 1e5]),
        "lognormal": (rd.Lognormal(meanlog=-0.5, sdlog=1), [10, 100, 1000]),
        "Weibull": (rd.Weibull(shape=0.5, scale=0.5), [10, 100, 300]),
    }
    studies = {
        "one line": (classical(), {"capital": [0, 10, 60], **spans}),
        "one line, by count": (classical(), {"capital": [0, 10, 30], "events": [1, 5, 50]}),
        "semi-Markov": (with_states(), {"capital": [5, 80], **spans}),
        "`or`, `and`, `sim`": (
            shocks(),
            {"capital": [[3, 3], [15, 25]], "kinds": ["or", "and", "sim"], **spans},
        ),
        **{
            f"{name} claims": (classical(1.3, law), {"capital": u})
            for name, (law, u) in heavy.items()
        },
        "a sum of Pareto claims": (
            shocks(heavy["Pareto"][0]),
            {"capital": [10, 1e3], "kinds": ["sum"]},
        ),
    }
    for name, (model, keys) in studies.items():
        truth = rd.exact(model, **keys).probability
        cubes = runs(200, model, method="importance", paths=4000, **keys)
        report(f"Importance sampling: {name}", [holding(cube, truth) for cube in cubes])


def heavy_tails_by_time():
    """With no premium, ruin is the tail of a compound Poisson law, which an FFT gives."""
    claims, capitals = (
        rd.Empirical(values=np.round(np.arange(1, 20_001) ** -0.8 * 3000)),
        [40, 2900],
    )
    values = claims.values.rows[:, 0].astype(int)
    chances = np.bincount(values, minlength=2**15) / values.size
    totals = np.fft.irfft(np.exp(2 * (np.fft.rfft(chances) - 1)))
    truth = xr.DataArray([totals[u + 1 :].sum() for u in capitals], dims="capital")
    cubes = runs(
        200, classical(0, claims), capital=capitals, horizon=2, method="importance", paths=4000
    )
    report(
        "Importance sampling: skewed data, finite horizon", [holding(cube, truth) for cube in cubes]
    )


def _contrasts(name, seeds, **keys):
    grid = {"parameters": {"premium": [1.4, 1.42, 1.6]}, "baseline": {"premium": 1.42}}
    truth = rd.exact(classical, capital=keys["capital"], horizon=[10, 30], **grid)
    near, other = {"premium": 1.4}, {"premium": 1.6, "horizon": 30}
    questions = {
        "difference": lambda cube, **more: rd.difference(cube, near, {"premium": 1.42}, **more),
        "difference across horizons": lambda cube: rd.difference(cube, near, other),
        "ratio": lambda cube: rd.ratio(cube, near, other),
        "slope": lambda cube: rd.slope(cube, "premium"),
    }
    cubes = list(runs(seeds, classical, horizon=[10, 30], **grid, **keys))
    for question, ask in questions.items():
        exact = ask(truth)[question.split()[0]]
        report(f"{name}: {question}", [holding(ask(cube), exact) for cube in cubes])
    if "method" in keys:
        own = [holding(x, truth.difference, "difference_").drop_sel(premium=1.42) for x in cubes]
        report(f"{name}: difference from the baseline", own)
    together = [holding(rd.intervals(x, simultaneous=True), truth.probability).all() for x in cubes]
    report(f"{name}: all {truth.probability.size} probabilities at once", together)
    exact = rd.slope(truth, "premium").slope
    together = [holding(rd.slope(x, "premium", simultaneous=True), exact).all() for x in cubes]
    report(f"{name}: all {exact.size} slopes at once", together)


def contrasts():
    _contrasts("Plain", 1000, capital=[0, 5, 12, 18], paths=5000)
    _contrasts("Plain, to a precision", 300, capital=[1, 4], paths=1000, precision=0.01)
    _contrasts("Weighted", 300, capital=[10, 40], paths=3000, method="importance")


PARTS = [importance, heavy_tails_by_time, contrasts]
