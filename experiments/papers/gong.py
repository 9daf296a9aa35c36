"""Gong, Badescu and Cheung (2012): Recursive methods for a risk process with common shocks."""

import numpy as np
from scipy import integrate, linalg

import ruindist as rd

COMMON = [0, 0.5, 1.5, 2]  # the rate of common shocks in cases 1 to 4
CAPITAL, BUDGET, COUNTS = [[2, 10]], 12, np.arange(1, 101)
PENALTIES = {
    name: rd.Penalty(ruin="or", discount=0.05, value=value)
    for name, value in {
        "deficit": "max(-U1, 0) + max(-U2, 0)",
        "total surplus, only line 1 ruined": "(U1 + U2) * (U1 < 0) * (U2 >= 0)",
        "total surplus, only line 2 ruined": "(U1 + U2) * (U1 >= 0) * (U2 < 0)",
    }.items()
}
PRINTED = {("or", 100): 0.6306428, ("or", np.inf): 0.6318894}  # for case 1
PRINTED |= {("a", np.inf): 0.2952291, ("b", np.inf): 0.4776875}
BEST_SHARES, BEST_CHANCES = [0.4275, 0.4075, 0.3650, 0.3408], [0.572, 0.566, 0.553, 0.545]


def model(common):
    shocks = [(["a"], 2 - common), (["b"], 2 - common), (["a", "b"], common)]
    return rd.Model(
        lines=["a", "b"],
        arrivals=rd.CommonShock(shocks=[rd.Shock(lines=hit, rate=rate) for hit, rate in shocks]),
        claims=[rd.Exponential(mean=1), rd.Exponential(mean=10)],
        premium=[3.2, 30],
    )


def cases(solve, capital=CAPITAL, **keys):
    cube = solve(model, parameters={"common": COMMON}, capital=capital, progress=False, **keys)
    return cube.squeeze([axis for axis, size in cube.sizes.items() if size == 1 and axis != "ruin"])


def reproduce(page):
    page.say("# Gong, Badescu and Cheung: common shocks")
    paths, keys = page.paths(2_000_000, 40_000), {"kinds": ["or", "and", "a", "b"]}
    counted = cases(rd.exact, events=COUNTS, penalties=PENALTIES, **keys)
    ultimate = cases(rd.exact, penalties=PENALTIES, **keys)
    simulated = {
        100: cases(rd.simulate, events=100, paths=paths, seed=1, **keys),
        np.inf: cases(rd.simulate, penalties=PENALTIES, paths=paths, seed=2, **keys),
    }
    probabilities(page, {100: counted.sel(events=100), np.inf: ultimate}, simulated, paths)
    penalties(page, ultimate.gerber_shiu, counted.gerber_shiu, simulated[np.inf])
    example_1(page, counted.probability.sel(ruin="or", events=1))
    example_2(page)
    figures_1_to_5(page, counted)
    allocations(page)
    indifference_curves(page)


def probabilities(page, exact, simulated, paths):
    rows = []
    for count, cube in exact.items():
        own, shares = cube.probability, simulated[count].probability
        rows += [
            (kind, count, case + 1, "" if case else PRINTED.get((kind, count), ""), *values)
            for kind in own.ruin.values
            for case, values in enumerate(
                zip(own.sel(ruin=kind), shares.sel(ruin=kind), strict=True)
            )
        ]
    header = ["ruin", "claims", "case", "printed", "exact", "simulated"]
    page.table("Section 6.1: capitals 2 and 10", header, rows)
    page.require_simulated("Simulated against exact", *np.array([x[:3:-1] for x in rows]).T, paths)
    printed = np.array([row[3:5] for row in rows if row[3]])
    page.require_close("Printed against exact", *printed.T, 5e-8)
    first, both, a, b = (exact[np.inf].probability.sel(ruin=x) for x in ("or", "and", "a", "b"))
    page.require("Bounds (27)", (np.maximum(a, b) <= first) & (first <= a + b - a * b + 1e-9))
    page.require("Bounds (28)", (a * b - 1e-9 <= both) & (both <= np.minimum(a, b)))
    page.require("Common shocks lower `or`", first.diff("common") < 0)
    page.require("Common shocks raise `and`", both.diff("common") > 0)
    first, both, a, b = (exact[100].probability.sel(ruin=x) for x in ("or", "and", "a", "b"))
    page.require_close("Equation (24), each term worked out by itself", both, a + b - first, 1e-9)


def penalties(page, exact, counted, simulated):
    rows = [
        (name, case + 1, *(x.sel(penalty=name, common=rate) for x in columns))
        for columns in [(exact, simulated.gerber_shiu, simulated.gerber_shiu_stderr)]
        for name in PENALTIES
        for case, rate in enumerate(COMMON)
    ]
    header = ["penalty", "case", "exact", "simulated", "standard error"]
    page.table("Sections 6.1 and 6.2: penalties at discount 0.05", header, rows)
    errors = abs(exact - simulated.gerber_shiu) / simulated.gerber_shiu_stderr
    page.require("Simulated penalties against exact", errors <= 4.5)
    page.say(f"The largest of {errors.size} gaps is {errors.max():.1f} standard errors.")
    deficit, only_a, only_b = (exact.sel(penalty=name) for name in PENALTIES)
    page.require_close("The deficit is about 4.1, as printed", deficit, 4.1, 0.05)
    page.require("The total surplus is positive if line 1 alone is ruined", only_a > 0)
    page.require("The total surplus is negative if line 2 alone is ruined", only_b < 0)
    page.require("Common shocks lower both", [x.diff("common") < 0 for x in (only_a, only_b)])
    curves = counted.sel(penalty=only_b.penalty)
    page.require("Figure 5 dips and recovers", curves.min("events") < curves.sel(events=100) - 0.01)


def example_1(page, exact):
    common = np.array(COMMON)
    rate, (a, b) = 4 - common, np.exp([-2, -1])
    formula = 2 * a / (rate + 3.2) + 2 * b / (rate + 3) - common * a * b / (rate + 6.2)
    page.say("## Example 1")
    page.require_close("Its formula for the first claim against exact", formula, exact, 1e-12)


def example_2(page):
    """The paper gives it no numbers, so these laws are ours."""
    forms = [([0.6, 0.4], [[-2, 0.5], [0.2, -1]]), ([1, 0], [[-3, 2], [0, -0.8]])]
    premium, capital, paths = [1.5, 1.8], [1, 2], page.paths(2_000_000, 40_000)
    claims = [rd.PhaseType(initial=initial, rates=rates) for initial, rates in forms]
    both = rd.Model(lines=["a", "b"], arrivals=rd.Poisson(rate=1), claims=claims, premium=premium)
    keys = {"capital": [capital], "events": [1, 2, 10, 100], "kinds": ["or"], "progress": False}
    exact = rd.exact(both, **keys).probability.values.ravel()
    simulated = rd.simulate(both, paths=paths, seed=3, **keys).probability.values.ravel()
    rows = zip(keys["events"], exact, simulated, strict=True)
    page.table("Example 2: `or` with phase-type claims", ["claims", "exact", "simulated"], rows)
    page.require_simulated("Simulated against exact", simulated, exact, paths)

    def surviving(time):
        tails = [
            (initial @ linalg.expm(np.array(rates) * (u + c * time))).sum()
            for (initial, rates), u, c in zip(forms, capital, premium, strict=True)
        ]
        return np.exp(-time) * np.prod(1 - np.array(tails))

    first = 1 - integrate.quad(surviving, 0, 50, epsabs=1e-12)[0]
    page.require_close("Its integral for the first claim against exact", first, exact[0], 1e-9)


def draw_cases(axes, places, curves, **labels):
    for case, rate in enumerate(COMMON, 1):
        axes.plot(places, curves.sel(common=rate), label=f"case {case}")
    axes.set(**labels)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def figures_1_to_5(page, counted):
    for number, kind in enumerate(("or", "and"), 1):
        with page.figure(f"Figure {number}: `{kind}`", f"figure-{number}") as (axes,):
            for line, (name, style) in enumerate((("a", "k--"), ("b", "k:")), 1):
                alone = counted.probability.sel(ruin=name, common=0)
                axes.plot(COUNTS, alone, style, label=f"line {line}, case 1")
            curves = counted.probability.sel(ruin=kind)
            draw_cases(axes, COUNTS, curves, xlabel="claims", ylabel="probability of ruin")
    for number, name in enumerate(PENALTIES, 3):
        with page.figure(f"Figure {number}: discounted {name}", f"figure-{number}") as (axes,):
            curves = counted.gerber_shiu.sel(penalty=name)
            draw_cases(axes, COUNTS, curves, xlabel="claims", ylabel=name)


def allocations(page):
    firsts, paths = np.linspace(0, BUDGET, 1201), page.paths(2_000_000, 40_000)
    splits = np.column_stack([firsts, BUDGET - firsts])
    curves = cases(rd.exact, splits, events=100, kinds=["or", "and"]).probability
    best = curves.argmin("point")
    shares, chances = firsts[best.sel(ruin="or")] / BUDGET, curves.sel(ruin="or").min("point")
    keys = {"events": 100, "kinds": ["or"], "paths": paths, "seed": 4, "progress": False}
    simulated = [
        rd.simulate(model(rate), capital=[splits[place]], **keys).probability.item()
        for rate, place in zip(COMMON, best.sel(ruin="or").values, strict=True)
    ]
    finer = [finer_share(rate, share) for rate, share in zip(COMMON, shares, strict=True)]
    columns = BEST_SHARES, shares, finer, BEST_CHANCES, chances, simulated
    page.table(
        "Section 6.3: the best share of 12 for line 1, and `or` within 100 claims there",
        ["case", "printed share", "in steps of 0.01", "of 0.0001", "printed", "exact", "simulated"],
        zip(range(1, 5), *columns, strict=True),
    )
    page.require_close("Printed shares against exact", BEST_SHARES, shares, 5e-5)
    page.require_close("Printed probabilities against exact", BEST_CHANCES, chances, 5e-4)
    page.require_simulated("Simulated against exact", simulated, chances, paths)
    page.require("For `and`, line 1 should get it all", firsts[best.sel(ruin="and")] == BUDGET)
    for number, kind in enumerate(("or", "and"), 6):
        with page.figure(f"Figure {number}: `{kind}` by allocation", f"figure-{number}") as (axes,):
            labels = {"xlabel": "capital of line 1, out of 12", "ylabel": "probability of ruin"}
            draw_cases(axes, firsts, curves.sel(ruin=kind), **labels)


def finer_share(common, share):
    firsts = share * BUDGET + np.linspace(-0.01, 0.01, 201)
    splits = np.column_stack([firsts, BUDGET - firsts])
    cube = rd.exact(model(common), capital=splits, events=100, kinds=["or"], progress=False)
    return firsts[cube.probability.values.argmin()] / BUDGET


def indifference_curves(page):
    steps = np.linspace(0, BUDGET, 121)
    keys = {"events": 100, "kinds": ["or"], "progress": False}
    cube = rd.exact(model(COMMON[1]), capital={"a": steps, "b": steps}, **keys)
    table = cube.probability.squeeze().transpose("capital_b", "capital_a").values
    best = rd.exact(model(COMMON[1]), capital=[[4.89, 7.11]], **keys).probability.item()
    is_affordable = np.add.outer(steps, steps) <= BUDGET + 1e-9
    page.require("No split within the budget beats (4.89, 7.11)", table[is_affordable] >= best)
    with page.figure("Figure 8: indifference curves of case 2", "figure-8") as (axes,):
        levels = sorted([best, 0.48, 0.52, 0.6, 0.65, 0.7, 0.75, 0.8])
        axes.clabel(axes.contour(steps, steps, table, levels), fmt="%.3f")
        axes.plot([0, BUDGET], [BUDGET, 0], "k--", [4.89], [7.11], "ko")
        axes.set(xlabel="capital of line 1", ylabel="capital of line 2")
