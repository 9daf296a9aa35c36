"""Importance sampling against plain simulation, by variance times run time."""

import numpy as np
from scipy import optimize
from timing import best_times, report

import ruindist as rd

TARGET = 1e-6


def _studies():
    unit, poisson = rd.Exponential(mean=1), rd.Poisson(rate=1)
    shocks = rd.CommonShock(
        shocks=[rd.Shock(lines=x, rate=0.5) for x in (["a"], ["b"], ["a", "b"])]
    )
    one = rd.Model(arrivals=poisson, claims=unit, loading=0.2)
    two = rd.Model(lines=["a", "b"], arrivals=shocks, claims=unit, loading=0.5)
    pareto = rd.Model(arrivals=poisson, claims=rd.Pareto(shape=5, scale=4), loading=0.2)
    return {
        "one line, ultimate": (one, {}),
        "one line, horizon 100": (one, {"horizon": 100}),
        **{
            f"two lines, `{kind}`, horizon 100": (two, {"horizon": 100, "kinds": [kind]})
            for kind in ("or", "and", "sim")
        },
        "Pareto claims, ultimate": (pareto, {}),
    }


def _capital_for_target(model, keys):
    def gap(capital):
        return np.log(rd.exact(model, capital=capital, **keys).probability.item() / TARGET)

    high = 10
    while gap(high) > 0:
        high *= 1.5
    return optimize.brentq(gap, high / 1.5, high, rtol=1e-6)


def importance():
    """Plain simulation's variance is p (1 - p) / paths, so it need only be timed."""
    for name, (model, keys) in _studies().items():
        keys = keys | {"capital": _capital_for_target(model, keys), "workers": 1}
        (plain, weighted), (_, cube) = best_times(
            lambda m=model, k=keys: rd.simulate(m, paths=300_000, **({"truncation": 1e-8} | k)),
            lambda m=model, k=keys: rd.simulate(m, paths=100_000, method="importance", **k),
            rounds=2,
        )
        stderr = cube.stderr.item()
        if abs(cube.probability.item() - TARGET) > 4.5 * stderr:
            raise SystemExit(f"{name}: {cube.probability.item()} is not {TARGET}")
        gain = plain * TARGET * (1 - TARGET) / 300_000 / (weighted * stderr**2)
        report(f"Variance x time at 1e-6, plain over importance: {name}", f"{gain:,.0f}")
