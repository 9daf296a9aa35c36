"""Zhou's tables 5.6 to 5.13: as printed, as his listings compute them, and as the model is defined."""

import itertools

import numpy as np
from zhou_listings import FAULTS, HORIZON, defined, listed, run_listed

import ruindist as rd

PRINTED_PATHS = 5000
SHOCKS = ("abc", "bc", "ac", "ab", "c", "b", "a")
CLAIM_RATES = {1: (0.5, 1, 1, 1, 1, 1, 1), 2: (0.5, 1, 1, 0.5, 1, 1.5, 1.5)}
WAITS = {  # rate1, rate2, rate12, shape
    "BVE 1": (1.05, 1.05, 0.05, 1),
    "BVE 2": (1, 1, 0.1, 1),
    "BVW 1": (1.05, 1.05, 0.05, 1.1),
    "BVW 2": (1, 1, 0.1, 1.1),
}
CAPITALS = {"sim": 1, "and": 3.5, "or": 3.5}
PRINTED = {  # cases 1 and 2 of the first duplicate, then of the second
    ("5.6", "BVE 1", "sim"): (0.0628, 0.0458, 0.0556, 0.0516),
    ("5.7", "BVE 2", "sim"): (0.0540, 0.0444, 0.0608, 0.0470),
    ("5.8", "BVE 1", "and"): (0.0774, 0.0672, 0.0810, 0.0694),
    ("5.8", "BVE 1", "or"): (0.5344, 0.5364, 0.5368, 0.5486),
    ("5.9", "BVE 2", "and"): (0.0764, 0.0612, 0.0630, 0.0616),
    ("5.9", "BVE 2", "or"): (0.5154, 0.5234, 0.5150, 0.5228),
    ("5.10", "BVW 1", "sim"): (0.0518, 0.0438, 0.0570, 0.0446),
    ("5.11", "BVW 2", "sim"): (0.0592, 0.0496, 0.0564, 0.0458),
    ("5.12", "BVW 1", "and"): (0.0362, 0.0256, 0.0294, 0.0268),
    ("5.12", "BVW 1", "or"): (0.3672, 0.3706, 0.3494, 0.3596),
    ("5.13", "BVW 2", "and"): (0.0370, 0.0322, 0.0318, 0.0312),
    ("5.13", "BVW 2", "or"): (0.3920, 0.3942, 0.3790, 0.3942),
}
GRID = {"kinds": list(CAPITALS), "capital": [1, 3.5]}


def reproduce(page):
    _tables(page)
    _each_fault(page)


def claims_of(case):
    pairs = zip(SHOCKS, CLAIM_RATES[case], strict=True)
    return rd.MarshallOlkin(shocks=[rd.Shock(lines=list(hit), rate=rate) for hit, rate in pairs])


def _gaps(first, first_paths, second, second_paths):
    """In standard errors, between two independent shares."""
    pooled = (first * first_paths + second * second_paths) / (first_paths + second_paths)
    weight = 1 / first_paths + 1 / second_paths
    return (first - second) / np.sqrt(np.maximum(pooled * (1 - pooled), weight) * weight)


def _entry(cube, kind, **cell):
    """An entry of the tables, where `sim` means what it does in the cube's version of the model."""
    cube = cube.sel(ruin=kind, capital=CAPITALS[kind], **cell)
    return (
        cube.gerber_shiu if kind == "sim" and "gerber_shiu" in cube else cube.probability
    ).item()


def _tables(page):
    paths = page.paths(400_000, 8000)
    cells = {
        f"{w}, {c}": (WAITS[w], claims_of(c)) for w, c in itertools.product(WAITS, CLAIM_RATES)
    }
    listings = run_listed({k: listed(*x) for k, x in cells.items()}, **GRID, paths=paths, seed=1)
    models = {name: defined(*cell) for name, cell in cells.items()}
    as_defined = rd.simulate(models, **GRID, horizon=HORIZON, paths=paths, seed=2)

    rows, numbers = [], []
    for ((table, waits, kind), entries), case in itertools.product(PRINTED.items(), CLAIM_RATES):
        printed = np.array(entries[case - 1 :: 2])
        ours, true = (_entry(x, kind, case=f"{waits}, {case}") for x in (listings, as_defined))
        gaps = _gaps(printed, PRINTED_PATHS, ours, paths)
        shown = _joined(printed, ".4f"), f"{ours:.4f}", _joined(gaps, "+.1f"), f"{true:.4f}"
        rows.append([table, waits, f"`{kind}`", CAPITALS[kind], case, *shown])
        numbers += [(x, ours, true, gap) for x, gap in zip(printed, gaps, strict=True)]
    header = ["table", "waits", "ruin", "capital", "case", "printed", "as listed"]
    page.table("Tables 5.6 to 5.13", [*header, "gaps in standard errors", "as defined"], rows)
    page.say(
        f"Each printed entry has {PRINTED_PATHS:,} paths, and each of ours {paths:,}. The text gives "
        f"no horizon or premium; the listings have the horizon {HORIZON} and suggest the rate N(t) / 100."
    )
    printed, ours, true, gaps = np.transpose(numbers)
    page.require_simulated("The listings give the tables", ours, printed, paths, PRINTED_PATHS)
    spread = np.sqrt(np.mean(gaps**2))
    page.require("The gaps are as small as chance makes them", spread < 1.5)
    nearest = _gaps(true, paths, printed, PRINTED_PATHS).min()
    page.require("The model as defined is above every printed entry", nearest > 4.5)
    page.say(
        f"The gaps' root mean square is {spread:.2f}; chance gives 1. The model as defined is at "
        f"least {nearest:.0f} standard errors above every printed entry."
    )
    _simultaneous_ruin(page, listings.sel(case="BVE 1, 1", ruin="sim", capital=1))


def _joined(values, form):
    return ", ".join(format(value, form) for value in values)


def _simultaneous_ruin(page, cell):
    true, counted = cell.probability.item(), cell.gerber_shiu.item()
    page.require("The listings undercount `sim`", cell.gerber_shiu_upper < cell.lower)
    page.say(
        "The listings count as `sim` only paths whose lines are first ruined by the same claim: "
        f"{counted:.4f} in table 5.6, case 1. On those very paths all lines are below 0 at some "
        f"instant with probability {true:.4f}."
    )


def _each_fault(page):
    """At the printed rates some faults hardly show, so they are also tried at rates far apart."""
    paths, claims, far_apart = page.paths(200_000, 6000), claims_of(1), (3, 0.2, 1.5, 1)
    grid = {"kinds": ["and", "or"], "capital": [3.5, 5, 7, 10], "paths": paths}
    alone = {fault: listed(far_apart, claims, [fault]) for fault in FAULTS}
    controls = {"none": far_apart, "none, BVW": WAITS["BVW 2"]}
    mended = {name: listed(waits, claims, []) for name, waits in controls.items()}
    faulty = run_listed(alone | mended, **grid, seed=3).probability
    models = {name: defined(waits, claims) for name, waits in controls.items()}
    true = rd.simulate(models, **grid, horizon=HORIZON, seed=4).probability.squeeze("horizon")
    others = {f: listed(WAITS["BVE 1"], claims, [x for x in FAULTS if x != f]) for f in FAULTS}
    all_but = run_listed({"none": listed(WAITS["BVE 1"], claims)} | others, **GRID, paths=paths)

    rows = [["(the listings as they are)", "", *_three_entries(all_but, "none")]]
    for fault, meaning in FAULTS.items():
        gap = abs(_gaps(faulty.sel(case=fault), paths, true.sel(case="none"), paths)).max().item()
        page.require(f"It matters that a listing {meaning}", gap > 4.5)
        rows.append([meaning, f"{gap:.0f}", *_three_entries(all_but, fault)])
    header = ["a listing", "this fault alone", "`sim` without it", "`and`", "`or`"]
    page.table("The faults of the listings", header, rows)
    page.say(
        "The second column is the largest gap from `rd.BVE`, in standard errors, at the rates "
        f"{far_apart[:3]}. The others are case 1 of tables 5.6 and 5.8 with one fault mended. There "
        "the bound is about twice the hazard, which all but hides the inverted thinning."
    )
    claim = "With every fault mended, the listings are `rd.BVE` and `rd.BVW`"
    page.require_simulated(claim, faulty.sel(case=list(controls)), true, paths, paths)


def _three_entries(cube, case):
    return [f"{_entry(cube, kind, case=case):.4f}" for kind in CAPITALS]
