"""The two exact answers that their papers found slow."""

import numpy as np
from timing import best_times, report, require_agreement

import ruindist as rd

PATHS = 400_000
GONG = rd.Model(
    lines=["a", "b"],
    arrivals=rd.CommonShock(shocks=[rd.Shock(lines=["a"], rate=2), rd.Shock(lines=["b"], rate=2)]),
    claims=[rd.Exponential(mean=1), rd.Exponential(mean=10)],
    premium=[3.2, 30],
)
GONG_PRINTED = 0.6306428  # at capitals 2 and 10
PERALTA_SIMON = rd.Model(
    arrivals=rd.Poisson(rate=1),
    claims=rd.SwitchingSequence(
        regular=rd.Exponential(rate=1),
        severe=rd.Gamma(shape=5, rate=1),
        first_regular=0.7,
        stay_regular="0.6 + 0.4 * n / (n + 1)",
        stay_severe=0.8,
    ),
    premium=1.5,
)


def hundred_claims(size):
    """For a table of capitals with so many to a side, which starts at the paper's."""
    capital = {"a": 2 + np.arange(size) / 10, "b": 10.0 + np.arange(size)}
    (seconds,), (cube,) = best_times(
        lambda: rd.exact(GONG, kinds=["or"], events=100, capital=capital)
    )
    value = cube.probability.sel(capital_a=2, capital_b=10).item()
    if not (abs(value - GONG_PRINTED) <= 5e-8 and (cube.error < 1e-9).all()):
        raise SystemExit(f"Gong et al.: the answers differ: {value} and {GONG_PRINTED}")
    report(f"Gong et al., `or` within 100 claims, {size} by {size} capitals", f"{seconds:.3f} s")


def claim_sequence():
    keys = {"capital": [0, 10, 25], "events": 500}
    (seconds,), (cube,) = best_times(lambda: rd.exact(PERALTA_SIMON, **keys), rounds=2)
    simulated = rd.simulate(PERALTA_SIMON, paths=PATHS, seed=1, **keys)
    for value, share in zip(
        cube.probability.values.flat, simulated.probability.values.flat, strict=True
    ):
        require_agreement("Peralta and Simon", share, PATHS, value, 1e18)
    report("Peralta and Simon's example 2, 500 claims", f"{seconds:.2f} s")


def formulas():
    hundred_claims(1)
    hundred_claims(100)
    claim_sequence()
