"""Heilpern: Probability of ruin for a dependent, two-dimensional Poisson process."""

import numpy as np

import ruindist as rd

CAPITALS = np.arange(0, 41, 5)
RATES = [0, 0.5, 1]
TABLES = {  # as printed, by common rate and capital
    "or": [
        [0.9917, 0.8211, 0.5984, 0.4109, 0.2734, 0.1786, 0.1154, 0.0740, 0.0473],
        [0.9852, 0.7908, 0.5757, 0.3961, 0.2659, 0.1680, 0.1135, 0.0669, 0.0473],
        [0.9776, 0.7417, 0.5269, 0.3712, 0.2314, 0.1463, 0.1021, 0.0636, 0.0473],
    ],
    "and": [
        [0.8264, 0.3330, 0.1341, 0.0540, 0.0218, 0.0088, 0.0035, 0.0014, 0.0006],
        [0.8330, 0.3633, 0.1569, 0.0688, 0.0293, 0.0193, 0.0054, 0.0086, 0.0006],
        [0.8406, 0.4124, 0.2056, 0.0938, 0.0638, 0.0411, 0.0168, 0.0119, 0.0006],
    ],
}
SUMS = {  # as printed, by common rate: the factor and the exponent of each term
    0: [(0.9091, 1 / 11)],
    0.25: [(0.9103, 0.0809), (-0.0012, 1.1236)],
    0.5: [(0.9128, 0.073), (-0.0037, 1.2452)],
    0.75: [(0.9159, 0.0666), (-0.0068, 1.3652)],
    1: [(0.9192, 0.0613), (-0.01009, 1.4842)],
}


def model(common):
    shocks = [(["a"], 1 - common), (["b"], 1 - common), (["a", "b"], common)]
    return rd.Model(
        lines=["a", "b"],
        arrivals=rd.CommonShock(shocks=[rd.Shock(lines=hit, rate=rate) for hit, rate in shocks]),
        claims=rd.Exponential(mean=1),
        premium=1.1,
    )


def probabilities(solve, rates, **keys):
    cube = solve(model, parameters={"common": rates}, progress=False, **keys)
    return cube.probability.squeeze("horizon").transpose("ruin", "common", "capital")


def reproduce(page):
    page.say("# Heilpern: two dependent Poisson lines")
    curves = probabilities(rd.exact, RATES, capital=np.arange(41), kinds=["or", "and", "a"])
    example_1(page, curves.sel(capital=CAPITALS))
    theorem_1(page, curves)
    for number, kind in enumerate(TABLES, 1):
        with page.figure(f"Figure {number}: `{kind}`", f"figure-{number}") as (axes,):
            for rate, printed in zip(RATES, TABLES[kind], strict=True):
                curve = curves.sel(ruin=kind, common=rate)
                (line,) = axes.plot(curve.capital, curve, label=f"common rate {rate}")
                axes.plot(CAPITALS, printed, ".", color=line.get_color())
            axes.set(xlabel="capital of each line", ylabel="probability of ruin")
            axes.legend(title="exact; the dots are as printed")
    example_2(page)


def example_1(page, exact):
    paths = page.paths(1_000_000, 10_000)
    keys = {"capital": CAPITALS, "kinds": list(TABLES), "paths": paths, "seed": 1}
    simulated = probabilities(rd.simulate, RATES, **keys)
    for number, (kind, printed) in enumerate(TABLES.items(), 1):
        printed, own, shares = np.array(printed), exact.sel(ruin=kind), simulated.sel(ruin=kind)
        rows = [
            (rate, capital, printed[i, j], own[i, j], shares[i, j])
            for i, rate in enumerate(RATES)
            for j, capital in enumerate(CAPITALS)
        ]
        header = ["common rate", "capital", "printed", "exact", "simulated"]
        page.table(f"Table {number}: `{kind}`", header, rows)
        page.require_simulated("Simulated against exact", shares, own, paths)
        page.require_close("Printed against exact, independent lines", printed[0], own[0], 5.1e-5)
        page.require_close("Printed against exact, common shocks", printed[1:], own[1:], 0.016)
        page.require("Some printed values are off by over 0.01", abs(printed - own).max() > 0.01)
    worst = exact.sel(ruin="and", common=1, capital=[20, 25, 40])
    claim = "At common rate 1 and capitals 20, 25 and 40, `and` is 0.0504, 0.0259 and 0.0036"
    page.require_close(claim, worst, [0.0504, 0.0259, 0.0036], 5e-5)


def theorem_1(page, curves):
    first, both, alone = (curves.sel(ruin=kind, drop=True) for kind in ("or", "and", "a"))
    page.say("## Theorem 1\n\nAs the common rate rises, `and` rises and `or` falls.")
    page.require("Theorem 1a", both.diff("common") > 0)
    page.require("Theorem 1b", first.diff("common") < 0)
    page.require("The bounds on `and`", (alone**2 - 1e-9 <= both) & (both <= alone))


def example_2(page):
    paths, rates = page.paths(1_000_000, 10_000), list(SUMS)
    totals, shown = np.arange(0, 61.0), [0, 2, 10, 40]
    exact = probabilities(rd.exact, rates, capital=totals / 2, kinds=["sum"])[0]
    keys = {"capital": totals[shown] / 2, "kinds": ["sum"], "paths": paths, "seed": 2}
    simulated = probabilities(rd.simulate, rates, **keys)[0]
    printed = np.array([sum(x * np.exp(-y * totals) for x, y in terms) for terms in SUMS.values()])
    rows = [
        (rate, totals[k], printed[i, k], exact[i, k], simulated[i, j])
        for i, rate in enumerate(rates)
        for j, k in enumerate(shown)
    ]
    header = ["common rate", "total capital", "printed formula", "exact", "simulated"]
    page.table("Example 2: `sum`", header, rows)
    page.require_simulated("Simulated against exact", simulated, exact[:, shown], paths)
    page.require_close("Printed formulas, with their rounding, against exact", printed, exact, 4e-4)
    page.require("Theorem 2", exact[:, 1:].diff("common") > 0)

    claims = rd.MixedErlang(weights=[6 / 7, 1 / 7], rate=1)
    as_printed, mended = (
        rd.exact(
            rd.Model(arrivals=rd.Poisson(rate=rate), claims=claims, premium=2.2), capital=totals
        ).probability.values.ravel()
        for rate in (1.17, 1.75)
    )
    page.require_close("Case b is one line with claims at rate 1.75", mended, exact[1], 1e-9)
    page.require("The printed rate 1.17 does not give case b", abs(as_printed - exact[1])[0] > 0.1)

    with page.figure("Figure 3: `sum`", "figure-3") as (axes,):
        for rate in RATES:
            axes.plot(totals, exact.sel(common=rate), label=f"common rate {rate}")
        axes.set(xlabel="total capital", ylabel="probability of ruin")
        axes.legend()
