"""Almaraz-Luengo (2011), on semi-Markov models and their coupling.

The paper has no numerical model: its table 1 is a formula in two probabilities. So we take a family
that meets the conditions of Theorem 1, tune it to those probabilities, and measure.
"""

import itertools

import almaraz_luengo_errata
import numpy as np
from almaraz_luengo_models import CAPITAL, GRID, HORIZON, economy, exact_ruin
from scipy.interpolate import CubicSpline
from scipy.special import logit

import ruindist as rd

LEVELS = np.arange(1, 10) / 10
SAFE, RISKY = np.triu_indices(LEVELS.size)
PRINTED = {  # table 1 from its diagonal on; a row for each p(2), a column for each p(1)
    "coupled": """
        0.000 0.300 0.400 0.458 0.490 0.500 0.490 0.458 0.400
        0.000 0.300 0.400 0.458 0.490 0.500 0.490 0.458
        0.000 0.300 0.400 0.458 0.490 0.500 0.490
        0.000 0.300 0.400 0.458 0.490 0.500
        0.000 0.300 0.400 0.458 0.490
        0.000 0.300 0.400 0.458
        0.000 0.300 0.400
        0.000 0.300
        0.000
    """,
    "independent": """
        0.424 0.500 0.5477 0.5745 0.5831 0.5745 0.5477 0.500 0.4243
        0.566 0.608 0.632 0.640 0.632 0.608 0.566 0.500
        0.648 0.671 0.678 0.671 0.648 0.6083 0.548
        0.693 0.700 0.693 0.671 0.632 0.575
        0.707 0.700 0.678 0.640 0.583
        0.693 0.671 0.632 0.574
        0.648 0.608 0.548
        0.566 0.500
        0.424
    """,
    "reduction": """
        100 40.0 27.0 20.2 16.0 13.0 10.6 8.3 5.7
        100 50.7 36.7 28.4 22.5 17.8 13.4 8.3
        100 55.3 41.0 31.7 24.4 17.8 10.6
        100 57.1 42.3 31.7 22.5 13.0
        100 57.1 41.0 28.4 16.0
        100 55.3 36.7 20.2
        100 50.7 27.0
        100 40.0
        100
    """,
}


def reproduce(page):
    page.say("# Almaraz-Luengo (2011)")
    stresses = _tuned_stresses()
    models = {f"{p:.1f}": economy(stress) for p, stress in zip(LEVELS, stresses, strict=True)}
    _coupled_paths(page, models["0.7"], models["0.3"])
    _estimates(page, models, stresses)
    _table_1(page, models)
    almaraz_luengo_errata.reproduce(page, stresses[3], stresses[4])


def _tuned_stresses():
    stresses = np.linspace(0, 1, 9)
    chances = exact_ruin({str(x): economy(x) for x in stresses})
    return CubicSpline(logit(chances), stresses, extrapolate=False)(logit(LEVELS))


def _draw_path(axes, path, **style):
    path = path.dropna("event")
    corners = np.column_stack([path.surplus_before, path.surplus]).ravel()
    axes.plot(np.repeat(path.time.values, 2), corners, **style)


def _coupled_paths(page, risky, safe):
    numbers = np.arange(page.paths(2000, 100))
    low, high = (
        rd.sample_paths(model, numbers, capital=CAPITAL, events=24, seed=1).squeeze("line")
        for model in (risky, safe)
    )
    with page.figure("Figure 1: a path", "path") as (axes,):
        path = low.isel(path=0, event=slice(9))
        _draw_path(axes, path, color="black")
        for event in np.flatnonzero(path.state == "slump"):
            axes.axvspan(*path.time.values[event - 1 : event + 1], color="0.88", linewidth=0)
        axes.axhline(0, color="grey", linewidth=0.5)
        axes.set(xlabel="time (shaded: slump)", ylabel="surplus")
    with page.figure("Figure 2: the algorithm's coupled paths", "coupling", 2) as (timed, counted):
        for paths, label in ((low, "process 1, risky"), (high, "process 2, safe")):
            _draw_path(timed, paths.isel(path=0), label=label)
            counted.plot(paths.event, paths.surplus.isel(path=0), marker=".")
        for axes, label in ((timed, "time"), (counted, "claim number")):
            axes.axhline(0, color="grey", linewidth=0.5)
            axes.set(xlabel=label, ylabel="surplus")
        timed.legend()
    orders = {
        "(20), states": ~((low.state == "boom") & (high.state == "slump")),
        "(21), waits": low.time.diff("event") <= high.time.diff("event"),
        "(22), claims": low.claim >= high.claim,
        "(26), surpluses": low.surplus <= high.surplus,
    }
    for name, holds in orders.items():
        page.require(f"Coupled paths obey {name}", holds.values)
    rows = [[name, int((~holds).sum())] for name, holds in orders.items()]
    title = f"Theorem 1 on {numbers.size:,} pairs of paths of 24 claims"
    page.table(title, ["inequality", "violations"], rows)
    page.say("The theorem compares the two paths claim by claim, not at equal times.")


def _estimates(page, models, stresses):
    paths, exact = page.paths(1_000_000, 20_000), exact_ruin(models)
    cube = rd.simulate(models, **GRID, baseline={"case": "0.1"}, paths=paths, seed=2).squeeze()
    columns = {
        "stress": stresses.round(4),
        "exact": exact,
        "simulated": cube.probability.values,
        "exact difference": exact - exact[0],
        "estimated": cube.difference.values,
        "lower": cube.difference_lower.values,
        "upper": cube.difference_upper.values,
    }
    rows = zip(*(x.round(5) for x in columns.values()), strict=True)
    page.table("Figure 3: the coupled estimator", list(columns), rows)
    page.say(
        f"Ruin by time {HORIZON} from capital {CAPITAL} in a two-state model with Erlang waits, on "
        f"{paths:,} paths. Each difference is from the first row."
    )
    page.require_close("The models have the probabilities of table 1", exact, LEVELS, 2e-4)
    page.require_simulated("Simulated and exact ruin agree", cube.probability, exact, paths)
    page.require_simulated("So do the differences", cube.difference, exact - exact[0], paths)
    pairs = itertools.pairwise(models.values())
    page.require(
        "Each model is riskier by Theorem 1", [bool(rd.check_order(b, a)) for a, b in pairs]
    )


def _measured(models, paths):
    """The cube's entries for the pairs of table 1, row by row."""
    names, rows = list(models), []
    for row, name in enumerate(names):
        cells = {other: models[other] for other in names[row:]}
        cube = rd.simulate(cells, **GRID, baseline={"case": name}, paths=paths, seed=3 + row)
        independent = np.hypot(cube.stderr, cube.stderr.sel(case=name, drop=True))
        found = cube.difference_stderr, independent, cube.variance_ratio, cube.only_baseline
        rows.append([x.values.ravel() for x in found])
    return np.hstack(rows)


def _table_1(page, models):
    paths, risky, safe = page.paths(1_000_000, 10_000), LEVELS[RISKY], LEVELS[SAFE]
    coupled = np.sqrt((risky - safe) * (1 - risky + safe))
    independent = np.sqrt(risky * (1 - risky) + safe * (1 - safe))
    formulas = np.array([coupled, independent, 100 * (1 - coupled / independent)])
    printed = np.array([text.split() for text in PRINTED.values()])
    *errors, ratio, disordered = _measured(models, paths)
    apart = risky > safe
    measured = [*np.sqrt(paths) * np.array(errors), 100 * (1 - errors[0] / errors[1])]

    columns = {"p(2)": safe, "p(1)": risky}
    names = ("sqrt(M Vd)", "sqrt(M Vi)", "E, %")
    for name, theirs, ours, digits in zip(names, printed, measured, (3, 3, 1), strict=True):
        columns |= {f"{name}, printed": theirs, f"{name}, measured": ours.round(digits)}
    columns["`variance_ratio`"] = np.where(apart, ratio.round(2).astype(str), "")
    page.table("Table 1", list(columns), zip(*columns.values(), strict=True))
    page.say(f"M = {paths:,}. E is a reduction of the standard error, not of the variance.")

    printed = printed.astype(float)
    page.require_close(
        "The printed deviations follow the formulas", printed[:2], formulas[:2], 1e-3
    )
    page.require_close("So do the printed reductions, in %", printed[2], formulas[2], 0.1)
    # By the delta method a deviation's standard error is at most 0.6 / sqrt(M), and that of E
    # about 1 / sqrt(M); the 1e-3 is for rounding and tuning.
    reach = 4.5 / np.sqrt(paths)
    page.require_close(
        "The measured deviations agree", measured[:2], printed[:2], 0.6 * reach + 1e-3
    )
    reductions = 100 * (1 - ratio[apart] ** -0.5)
    claim = "So do the reductions from `variance_ratio`, in %"
    page.require_close(claim, reductions, printed[2, apart], 100 * (reach + 1e-3))
    page.require("No path is ruined in the safer model alone", disordered == 0)
