"""How often the intervals of `rd.capital` and `rd.allocate` hold the exact answer."""

import contextlib
import logging
import warnings

import numpy as np
from scipy import interpolate, optimize, stats

import ruindist as rd

NOMINAL = 0.95
QUIET = {"workers": 1, "progress": False}


def report(what, covered):
    """`covered` is [seed, interval]. The row is for the interval that is covered least."""
    seeds = len(covered)
    counts = np.reshape(covered, (seeds, -1)).sum(axis=0)
    print(f"| {what} | {seeds} | {counts.min() / seeds:.3f} |", flush=True)
    if stats.binom.cdf(counts.min(), seeds, NOMINAL) < 0.001 / counts.size:
        raise SystemExit(f"{what}: coverage is significantly below {NOMINAL}")


@contextlib.contextmanager
def unwarned():
    """Doubtful answers count too."""
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)


def one_line(claims, **keys):
    return rd.Model(arrivals=rd.Poisson(rate=1), claims=claims, **keys)


def capitals():
    light = one_line(rd.Exponential(mean=1), loading=0.5)
    heavy = one_line(rd.Pareto(shape=2.5, scale=1.5), loading=0.5)
    fine, rare = np.arange(0, 30, 0.25), {"method": "importance", "paths": 500}
    settings = {  # the model, the capital to find, the capitals run, and other arguments
        "fine grid": (light, 14.6, fine, {}, {"paths": 10_000}),
        "5 ruins expected": (light, 14.6, fine, {}, {"paths": 1000}),
        "coarse grid, finite horizon": (
            light,
            7,
            [0, 5, 10, 40],
            {"horizon": 5},
            {"paths": 20_000},
        ),
        "coarse grid, Pareto": (heavy, 45, [0, 10, 100, 1000], {}, {"paths": 20_000}),
        "importance at 1e-9": (light, 61.1, np.arange(50, 70.0), {}, rare),
        "importance, Pareto at 1e-5": (heavy, 3000, np.geomspace(2000, 4000, 12), {}, rare),
    }
    for name, (model, truth, run, spans, keys) in settings.items():
        target = rd.exact(model, capital=truth, **spans).probability.item()
        report(
            f"Capital: {name}", _capital_covered(model, truth, target, capital=run, **spans | keys)
        )
    steps = one_line(rd.Constant(value=1), premium=0)
    truth, keys = stats.poisson.isf(0.005, 5), {"horizon": 5, "paths": 20_000}
    covered = _capital_covered(steps, truth, 0.005, capital=np.arange(20), **keys)
    report("Capital: steps from constant claims", covered)


def cliffs():
    """Models whose ruin falls abruptly between the capitals run, from a result and from a study."""
    shocks = [
        rd.Shock(lines=["total"], rate=rate, claims=rd.Exponential(mean=mean))
        for rate, mean in [(520, 1), (0.004, 1000)]
    ]
    scales = [rd.Exponential(mean=1), rd.Exponential(mean=200)]
    settings = {  # the model, the capital to find, and the capitals run
        "a rare shock": (
            rd.Model(arrivals=rd.CommonShock(shocks=shocks), premium=0),
            620.4,
            [0, 400, 800],
        ),
        "many claims": (
            rd.Model(arrivals=rd.Poisson(rate=200), claims=rd.Exponential(mean=1), premium=0),
            255,
            [0, 100, 200, 400],
        ),
        "mixed scales": (
            rd.Model(
                arrivals=rd.Poisson(rate=100),
                claims=rd.Mixture(weights=[0.99995, 0.00005], laws=scales),
                premium=20,
            ),
            125,
            [0, 50, 200, 400],
        ),
    }
    for name, (model, truth, run) in settings.items():
        target = rd.exact(model, capital=truth, horizon=1).probability.item()
        keys = {"capital": run, "horizon": 1, "paths": 10_000}
        for source in ("result", "study"):
            covered = _capital_covered(model, truth, target, source=source, **keys)
            report(f"Capital: {name}, from a {source}", covered)
    keys = {"capital": [30, 90], "paths": 500, "method": "importance"}
    light = one_line(rd.Exponential(mean=1), loading=0.5)
    covered = _capital_covered(light, 61.1, np.exp(-61.1 / 3) / 1.5, source="study", **keys)
    report("Capital: importance at 1e-9, from a study", covered)


def _capital_covered(model, truth, target, seeds=200, source="result", **keys):
    study, covered = rd.Study(model, replicates=0, **keys), []
    with unwarned():
        for seed in range(seeds):
            own = study.replace(seed=seed)
            found = rd.capital(own if source == "study" else rd.simulate(own, **QUIET), target)
            covered.append(found.lower.item() <= truth <= found.upper.item())
    return covered


def common_shocks():
    """Case 2 of Gong, Badescu and Cheung."""
    shocks = [(["a"], 1.5), (["b"], 1.5), (["a", "b"], 0.5)]
    model = rd.Model(
        lines=["a", "b"],
        arrivals=rd.CommonShock(shocks=[rd.Shock(lines=hit, rate=rate) for hit, rate in shocks]),
        claims=[rd.Exponential(mean=1), rd.Exponential(mean=10)],
        premium=[3.2, 30],
    )

    def ruin(capitals):
        return rd.exact(
            model, capital=capitals, events=100, kinds=["or"]
        ).probability.values.ravel()

    splits = np.linspace([0, 12], [12, 0], 4001)
    best = splits[ruin(splits).argmin()]
    _allocations("2 lines with common shocks", model, best, ruin, 100, events=100, paths=10_000)


def independent_lines():
    """Each line's ruin within 20 time units is exact, and `or` is 1 less the product of the rest."""
    settings = {
        "3 independent lines": ([1, 2, 4], 70, 100, {"paths": 20_000}),
        "3 independent lines, importance": (
            [1, 2, 4],
            200,
            20,
            {"paths": 2000, "method": "importance"},
        ),
        "10 independent lines": (range(1, 11), 600, 30, {"paths": 20_000}),
    }
    grid = np.linspace(0, 60, 601)
    unit = one_line(rd.Exponential(mean=1), loading=0.5)
    logs = np.log(rd.exact(unit, capital=grid, horizon=20).probability.values.ravel())
    for name, (means, total, seeds, keys) in settings.items():
        means, lines = np.array(means, float), [f"line{mean}" for mean in means]
        model = rd.Model(
            lines=lines,
            arrivals=rd.CommonShock(shocks=[rd.Shock(lines=[line], rate=1) for line in lines]),
            claims=[rd.Exponential(mean=mean) for mean in means],
            loading=0.5,
        )
        ruin = _either(interpolate.CubicSpline(grid, logs), means)
        best = _least(ruin, means / means.sum() * total)
        _allocations(name, model, best, ruin, seeds, horizon=20, **{"method": "crude"} | keys)


def _either(log_ruin, means):
    return lambda capitals: -np.expm1(np.log1p(-np.exp(log_ruin(capitals / means))).sum(axis=-1))


def _least(ruin, start):
    total = optimize.LinearConstraint(np.ones(start.size), start.sum(), start.sum())
    return optimize.minimize(lambda x: np.log(ruin(x)), start, constraints=total, tol=1e-13).x


def _allocations(name, model, best, ruin, seeds, method="crude", **keys):
    total, keys = best.sum(), keys | QUIET | {"method": method}
    with unwarned():
        found = [
            rd.allocate(model, total=total, seed=seed, **keys).squeeze() for seed in range(seeds)
        ]
    capital, lower, upper, least, most = (
        np.array([own[name] for own in found])
        for name in ("capital", "lower", "upper", "share_lower", "share_upper")
    )
    truth, is_within = ruin(capital), (least <= best / total) & (best / total <= most)
    report(f"Probability at the optimum: {name}", (lower <= truth) & (truth <= upper))
    report(f"Range of shares, worst line: {name}", is_within)


PARTS = [capitals, cliffs, common_shocks, independent_lines]
