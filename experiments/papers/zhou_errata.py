"""Statements in Zhou's chapters 3 and 4 and section 5.5.1 that calculation contradicts."""

import itertools

import numpy as np

import ruindist as rd

LINES = ["a", "b"]
# Four equally likely claims. The second law moves mass to the diagonal and keeps the marginals.
CLAIMS = {
    "less dependent": [[4, 3], [6, 1], [1, 7], [1, 7]],
    "more dependent": [[4, 1], [6, 3], [1, 7], [1, 7]],
}
CAPITAL, PREMIUM, KINDS = [1, 0], 2, ["sim", "and", "or"]


def reproduce(page):
    _example_3_2_2(page)
    _dependence(page)
    _atom(page)


def _example_3_2_2(page):
    def model(arrivals):
        return rd.Model(lines=LINES, arrivals=arrivals, claims=rd.Exponential(mean=1), premium=2)

    grid = {"kinds": ["sum"], "capital": [0, 1, 3], "horizon": 50}
    poisson = {"a": model(rd.Poisson(rate=0.5)), "b": model(rd.Poisson(rate=1.5))}
    slow, fast = rd.exact(poisson, **grid).probability.squeeze().transpose("case", ...).values
    seasonal = model(rd.NonhomogeneousPoisson(rate="1 + sin(t) / 2", max_rate=1.5))
    cube = rd.simulate(seasonal, **grid, paths=page.paths(1_000_000, 20_000), seed=5).squeeze()
    header = [
        "capital of each line",
        "rate a = 0.5, exact",
        "rate 1 + sin(t) / 2",
        "rate b = 1.5, exact",
    ]
    rows = zip(grid["capital"], slow, cube.probability.values, fast, strict=True)
    page.table("Example 3.2.2", header, rows)
    page.say("Ruin of the sum by time 50 rises with the rate. The example has it falling.")
    page.require("Example 3.2.2 is reversed", (slow < cube.lower) & (cube.upper < fast))


def _enumerated(claims):
    """The chances of `KINDS` in two events, over all sixteen pairs of claims."""
    pairs = np.array(list(itertools.product(claims, repeat=2)))
    below = CAPITAL + np.cumsum(PREMIUM - pairs, axis=1) < 0  # pair, event, line
    return np.mean([below.all(2).any(1), below.any(1).all(1), below.any((1, 2))], axis=1)


def _upper_orthants(claims):
    corners = np.array(list(itertools.product(range(8), repeat=2)))
    return (np.array(claims) > corners[:, None]).all(axis=2).mean(axis=1).reshape(8, 8)


def _dependence(page):
    arrivals, paths = rd.Renewal(wait=rd.Constant(value=1)), page.paths(1_000_000, 20_000)
    models = {
        name: rd.Model(
            lines=LINES, arrivals=arrivals, claims=rd.Empirical(values=x), premium=PREMIUM
        )
        for name, x in CLAIMS.items()
    }
    cube = rd.simulate(models, capital=[CAPITAL], events=2, kinds=KINDS, paths=paths, seed=6)
    shares = cube.probability.squeeze().sel(ruin=KINDS).transpose("case", "ruin").values
    less, more = counted = [_enumerated(claims) for claims in CLAIMS.values()]
    header = ["ruin", *(f"{name}, {how}" for how in ("counted", "simulated") for name in CLAIMS)]
    rows = zip((f"`{kind}`" for kind in KINDS), less, more, *shares, strict=True)
    page.table("Theorems 4.2.1(3) and 4.2.3(2)", header, rows)
    page.say(
        f"Two events, capital {CAPITAL}, a premium of {PREMIUM} a line before each, and equally likely "
        f"claims {' or '.join(map(str, CLAIMS.values()))}. `sim` falls as dependence rises."
    )
    # For two lines with equal marginals, the upper orthant order is the supermodular order too.
    weak, strong = map(_upper_orthants, CLAIMS.values())
    same_marginals = np.array_equal(*(np.sort(claims, axis=0) for claims in CLAIMS.values()))
    page.require("The claims are ordered by dependence", same_marginals and (weak <= strong).all())
    page.require("`sim` falls with dependence", more[0] < less[0])
    page.require("`and` and `or` obey the theorem", [more[1] >= less[1], more[2] <= less[2]])
    page.require_simulated("The simulation gives the counted values", shares, counted, paths)


def _atom(page):
    """The first two waits, against the joint survival function that defines them."""
    rates, paths = {"rate1": 2, "rate2": 0.5, "rate12": 1.5}, page.paths(20_000, 1500)
    rate1, rate2, rate12 = rates.values()
    rows, waits = [], {}
    for shape, arrivals in ((1, rd.BVE(**rates)), (0.7, rd.BVW(**rates, shape=0.7))):
        model = rd.Model(arrivals=arrivals, claims=rd.Exponential(mean=1), premium=1)
        times = rd.sample_paths(model, np.arange(paths), events=2, seed=7).time.values
        first, second = waits[shape] = np.diff(times).T
        repeats = np.isclose(first, second, rtol=1e-9, atol=0).mean()
        rows.append([shape, "T2 = T1", rate12 / sum(rates.values()), repeats])
        for s, t in ((0, 0.3), (0.1, 0.3), (0.3, 0.1)):
            survival = np.exp(-rate1 * s**shape - rate2 * t**shape - rate12 * max(s, t) ** shape)
            rows.append(
                [shape, f"T1 > {s}, T2 > {t}", survival, np.mean((first > s) & (second > t))]
            )
    page.table("The atom of section 5.5.1", ["shape", "event", "exact", "simulated"], rows)
    page.say(
        f"The rates are {tuple(rates.values())}. Hazards alone never repeat a wait; the table of "
        "faults shows what that does to ruin. The hazard has no bound at shape 0.7, where a wait "
        "is that of the bivariate exponential to the power 1 / shape."
    )
    *_, exact, shares = zip(*rows, strict=True)
    page.require_simulated("The waits have the law that is defined", shares, exact, paths)
    powers = waits[0.7] ** 0.7
    page.require_close(
        "On the same seed, BVW's waits to the power 0.7 are BVE's", powers, waits[1], 1e-5
    )
