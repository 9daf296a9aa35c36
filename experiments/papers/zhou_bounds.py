"""Zhou's bounds: tables 5.1-5.5, and examples 5.1.5, 5.2.2, 5.2.4, 5.4.1 and 5.4.2."""

import numpy as np

import ruindist as rd

CAPITALS = np.array([0.5, 1, 1.5, 2, 2.5, 3])
CASES = ["1", "2", "3"]
TWO_SHOCKS = {
    "1": {"a": 1.15, "b": 1.17, "ab": 0},
    "2": {"a": 0.97, "b": 0.99, "ab": 0.18},
    "3": {"a": 0.05, "b": 0.07, "ab": 1.1},
}
THREE_SHOCKS = {
    "1": {"abc": 1, "bc": 0.5, "ac": 1, "ab": 1, "c": 1.5, "b": 1.5, "a": 1},
    "2": {"abc": 1, "bc": 1, "ac": 1, "ab": 1, "c": 1, "b": 1, "a": 1},
    "3": {"abc": 1.5, "bc": 1, "ac": 0.5, "ab": 0.5, "c": 1, "b": 1, "a": 1.5},
}
# Each printed column is a row here: one for each case, or one for all.
TWO_PRINTED = {
    "least claim": [
        [0.09409, 0.03851, 0.01576, 0.00645, 0.00264, 0.00108],
        [0.11161, 0.04998, 0.02238, 0.01002, 0.00449, 0.00201],
        [0.31012, 0.22000, 0.15607, 0.11072, 0.07854, 0.05572],
    ],
    "plain sum": [
        [0.31640, 0.20578, 0.13161, 0.08373, 0.05318, 0.03376],
        [0.31903, 0.21043, 0.13659, 0.08819, 0.05684, 0.03661],
        [0.33493, 0.24295, 0.17592, 0.12729, 0.09207, 0.06658],
    ],
    "largest claim": [
        [0.60200, 0.51725, 0.44229, 0.37761, 0.32224, 0.27495],
        [0.57960, 0.49368, 0.41834, 0.35387, 0.29914, 0.25283],
        [0.36230, 0.27192, 0.20400, 0.15301, 0.11474, 0.08603],
    ],
    "and": [[0.11297, 0.06037, 0.03226, 0.01724, 0.00921, 0.00492]],
    "or": [[0.55931, 0.43111, 0.32705, 0.24546, 0.18285, 0.13550]],
}
THREE_PRINTED = {
    "least claim": [
        [0.020724355831, 0.001464200879, 0.000103447568, 7.308696e-6, 5.16368e-7, 3.6482e-8],
        [0.028511356748, 0.002586491930, 0.000234641254, 2.1286174e-5, 1.931038e-6, 1.7518e-7],
        [0.028511356748, 0.002586491930, 0.000234641254, 2.1286174e-5, 1.931038e-6, 1.7518e-7],
    ],
    "plain sum": [
        [0.17067593469, 0.04859281746, 0.01382231106, 0.00393177170, 0.00111839686, 0.00031812924],
        [0.17374829838, 0.05075942339, 0.01481379823, 0.00432327251, 0.00126170780, 0.00036821796],
        [0.17750744640, 0.05297176874, 0.01578906700, 0.00470613137, 0.00140272195, 0.00041809901],
    ],
    "largest claim": [
        [0.71981348939, 0.58698719541, 0.47844155130, 0.38996320438, 0.31784711420, 0.25906748834],
        [0.70534396690, 0.56814126151, 0.45738687847, 0.36821708707, 0.29643126781, 0.23864046326],
        [0.64350538069, 0.49074741143, 0.37395699468, 0.28495229335, 0.21713121803, 0.16545213408],
    ],
    "and": [[0.011181317182, 0.000751446154, 0.000050501324, 3.393967e-6, 2.28093e-7, 1.5329e-8]],
    "or": [
        [0.53201251469, 0.24869833360, 0.10684080014, 0.04441000938, 0.01821807798, 0.00743386134]
    ],
}
# Example 5.4.1 gives each bound as a sum of exponentials: (factor, exponent), by case.
CLOSED_FORMS = {
    "least claim": [[(0.229885, 1.7866)], [(0.249221, 1.60667)], [(0.437158, 0.686667)]],
    "plain sum": [
        [(0.516615, 0.909286), (-0.0568111, 3.19738)],
        [(0.513675, 0.880331), (-0.0000160242, 2.31993), (-0.0538543, 3.0464)],
        [(0.465657, 0.6483), (-0.00111286, 2.31406), (-0.0047396, 2.36431)],
    ],
    "largest claim": [
        [(0.712874, 0.31756), (0.0000250601, 1.16014), (-0.0231758, 2.62897)],
        [(0.694215, 0.336674), (0.0000266203, 1.16014), (-0.0238541, 2.42985)],
        [(0.485566, 0.576616), (0.000041294, 1.16093), (-0.00315671, 1.26912)],
    ],
}
# The lower and the upper bound that the thesis gives for each kind.
BRACKETS = {
    "sim": [("lower", "least claim"), ("upper", "plain sum")],
    "and": [("lower", "product")],
    "or": [("lower", "plain sum"), ("upper", "product"), ("upper", "largest claim")],
}


def marshall_olkin(shocks, rate):
    claims = rd.MarshallOlkin(shocks=[rd.Shock(lines=list(x), rate=r) for x, r in shocks.items()])
    lines = sorted(max(shocks, key=len))
    return rd.Model(lines=lines, arrivals=rd.Poisson(rate=rate), claims=claims, premium=3)


def bounded(model, capital=CAPITALS, kinds=None):
    return rd.exact(model, capital=capital, kinds=kinds, all_bounds=True).sel(horizon=np.inf)


def by_case(values):
    return values.transpose(..., "capital").values


def named(cube, kind, side, name):
    return by_case(cube[f"named_{side}"].sel(ruin=kind, bound=name))


def tables(page, numbers, shocks, rate, printed, digit):
    models = {case: marshall_olkin(shocks[case], rate) for case in CASES}
    cube, paths = bounded(models), page.paths(4_000_000, 40_000)
    simulated = rd.simulate(models, capital=CAPITALS, paths=paths, seed=5, progress=False)
    simulated = simulated.probability.sel(horizon=np.inf)
    for kind, brackets in BRACKETS.items():
        header, columns, gaps = [], [], []
        for side, name in brackets:
            his = np.broadcast_to(printed[kind if name == "product" else name], (3, CAPITALS.size))
            ours, tightest = named(cube, kind, side, name), cube[f"bound_{side}"].sel(ruin=kind)
            header += [f"{name} ({side}), printed", "ours"]
            columns += [his, ours]
            gaps.append(ours - his)
            gain = (by_case(tightest) - his) * (1 if side == "lower" else -1)
            page.require(f"{numbers}: `{kind}` is as tight as by the {name}", gain >= -digit)
        low, high = (by_case(cube[f"bound_{x}"].sel(ruin=kind)) for x in ("lower", "upper"))
        shares = by_case(simulated.sel(ruin=kind))
        rows = np.stack([*columns, low, high, shares], axis=-1)
        page.table(
            f"{numbers}: bounds on `{kind}`",
            ["case", "capital", *header, "tightest lower", "tightest upper", "simulated"],
            [[CASES[c], CAPITALS[u], *rows[c, u]] for c, u in np.ndindex(rows.shape[:2])],
        )
        page.require_close(f"{numbers}, `{kind}`: ours are the printed bounds", gaps, 0, digit)
        page.require_simulated(
            f"{numbers}, `{kind}`: simulation lies within the tightest bounds",
            shares,
            np.clip(shares, low, high),
            paths,
        )
    for kind, side, name, sign in [
        ("sim", "lower", "least claim", 1),
        ("sim", "upper", "plain sum", 1),
        ("or", "upper", "largest claim", -1),
    ]:
        steps = sign * np.diff(named(cube, kind, side, name), axis=0)
        page.require(f"{numbers}: the {name} moves with dependence as 5.1.4 says", steps >= -1e-13)
    return cube, simulated


def closed_forms(page, cube):
    for name, cases in CLOSED_FORMS.items():
        kind, side = {"least claim": ("sim", "lower"), "plain sum": ("sim", "upper")}.get(
            name, ("or", "upper")
        )
        his = [sum(factor * np.exp(-rate * CAPITALS) for factor, rate in x) for x in cases]
        page.require_close(f"Example 5.4.1, the {name}", named(cube, kind, side, name), his, 1e-5)


def figure(page, cube, simulated):
    with page.figure("Example 5.4.1, case 2", "bounds", panels=3) as axes:
        for axis, (kind, brackets) in zip(axes, BRACKETS.items(), strict=True):
            own = cube.sel(case="2", ruin=kind)
            axis.fill_between(
                CAPITALS, own.bound_lower, own.bound_upper, alpha=0.2, label="tightest"
            )
            for side, name in brackets:
                axis.plot(CAPITALS, own[f"named_{side}"].sel(bound=name), label=f"{name} ({side})")
            axis.plot(CAPITALS, simulated.sel(case="2", ruin=kind), "k.", label="simulated")
            axis.set(title=kind, xlabel="capital of each line", yscale="log")
            axis.legend()


def exponential_marginals(page):
    """Unit exponential claims on three lines, at a loading of 1.5."""

    def copula(family, **keys):
        claims = rd.Copula(family=family, marginals=rd.Exponential(mean=1), **keys)
        return rd.Model(lines=list("abc"), arrivals=rd.Poisson(rate=1), claims=claims, premium=2.5)

    # Of example 5.2.2: two lines with one claim and a third apart, and positively correlated normals.
    models = {
        "blocks": copula("gaussian", correlation=[[1, 1, 0], [1, 1, 0], [0, 0, 1]]),
        "normal": copula("gaussian", correlation=0.5),
        "comonotone": copula("comonotone"),
    }
    cube, one, paths = bounded(models), 0.4 * np.exp(-0.6 * CAPITALS), page.paths(1_000_000, 40_000)
    least, largest = (
        named(cube, "sim", "lower", "least claim"),
        named(cube, "or", "upper", "largest claim"),
    )
    total = named(cube, "sum", "upper", "comonotone claims")
    page.say("## Examples 5.1.5, 5.2.2 and 5.2.4")
    page.require_close(
        "5.1.5: equal claims give one line's ruin", [least[2], largest[2], *total], one, 1e-12
    )
    page.require("5.1.5: others lie either side of it", (least[:2] < one) & (one < largest[:2]))
    products = named(cube, "and", "lower", "product"), named(cube, "or", "upper", "product")
    page.require_close("5.2.4: the products", products, [[one**3], [1 - (1 - one) ** 3]], 1e-12)
    run = rd.simulate(models, capital=CAPITALS, paths=paths, seed=6, progress=False)
    for kind, low, high in [("and", one**3, 1), ("or", 0, 1 - (1 - one) ** 3), ("sum", 0, one)]:
        shares = by_case(run.probability.sel(ruin=kind, horizon=np.inf))
        claim = f"5.1.5 and 5.2.4: simulated `{kind}` keeps to its bound"
        page.require_simulated(claim, shares, np.clip(shares, low, high), paths)


def product_under_sim(page):
    """Lines in danger at different times: one drifts down slowly, the other is soon out of reach."""
    claims = rd.Exponential(mean=1)
    model = rd.Model(
        lines=["a", "b"], arrivals=rd.Poisson(rate=1), claims=claims, premium=[1.02, 3]
    )
    cube, paths = bounded(model, [[30, 0]]).squeeze("point"), 40_000
    product = float(cube.named_lower.sel(ruin="and", bound="product"))
    ceiling = float(cube.named_upper.sel(ruin="sim", bound="weighted sum"))
    run = rd.simulate(model, capital=[[30, 0]], kinds=["sim"], paths=paths, seed=7, progress=False)
    page.say(
        "## Errata in the bounds\n\nTables 5.1 and 5.3 put the product among the bounds on `sim`, "
        "but it bounds only `and`. With independent unit exponential claims at rate 1, premiums "
        f"(1.02, 3) and capital (30, 0), the product is {product:.4f}, while a weighted sum holds "
        f"`sim` below {ceiling:.2g}; {run.ruined.item()} of {paths:,} simulated paths have it."
    )
    page.require("the product is no lower bound on `sim`", run.upper.item() < product > ceiling)
    page.require(
        "nor is it offered as one", np.isnan(cube.named_lower.sel(ruin="sim", bound="product"))
    )


def rate_of_the_trivariate_case(page):
    model = marshall_olkin(THREE_SHOCKS["1"], 1.6)
    ours = rd.exact(model, capital=[0.5], kinds=["sum"]).probability.item()
    his = THREE_PRINTED["plain sum"][0][0]
    page.say(
        f"Tables 5.3-5.5 have claims at rate 6.6. At the appendix's 1.6, table 5.4 would start with "
        f"{ours:.5f}, not {his:.5f}."
    )
    page.require("the rate 1.6 does not give table 5.4", abs(ours - his) > 0.1)


def reproduce(page):
    cube, simulated = tables(page, "Tables 5.1 and 5.2", TWO_SHOCKS, 1.6, TWO_PRINTED, 1e-5)
    closed_forms(page, cube)
    figure(page, cube, simulated)
    tables(page, "Tables 5.3-5.5", THREE_SHOCKS, 6.6, THREE_PRINTED, 1e-11)
    exponential_marginals(page)
    product_under_sim(page)
    rate_of_the_trivariate_case(page)
