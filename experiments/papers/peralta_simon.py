"""Peralta and Simon, Ruin problems for risk processes with dependent phase-type claims.

Their figures' legends are not known here, so the curves' capitals and premiums are our choice.
"""

import functools

import numpy as np

import ruindist as rd
from ruindist.extending import NonNegative

POISSON = rd.Poisson(rate=1)
REGULAR, SEVERE = rd.Exponential(rate=1), rd.Gamma(shape=5, rate=1)
STAGES = 10
TABLE_1 = {
    "mean": [2.20, 2.52, 2.55, 2.48, 2.39, 2.28, 2.18, 2.09],
    "variance": [5.56, 6.29, 6.34, 6.22, 6.01, 5.77, 5.51, 5.25],
}
TABLE_2 = [  # row k starts at claim k + 1
    [0.34, 0.23, 0.16, 0.12, 0.09, 0.07, 0.05],
    [0.40, 0.28, 0.21, 0.15, 0.12, 0.09],
    [0.42, 0.31, 0.23, 0.18, 0.14],
    [0.44, 0.33, 0.25, 0.19],
    [0.45, 0.34, 0.26],
]
TABLE_3 = {
    "mean": [4.81, 3.34, 3.57, 3.46, 3.46, 3.44, 3.43, 3.42],
    "variance": [8.05, 5.90, 5.91, 5.55, 5.38, 5.26, 5.17, 5.10],
    "correlation with the next": [0.23, 0.10, 0.12, 0.12, 0.13, 0.13, 0.13, 0.13],
}


def example_2(stay_regular="0.6 + 0.4 * n / (n + 1)"):
    chances = {"first_regular": 0.7, "stay_regular": stay_regular, "stay_severe": 0.8}
    return rd.SwitchingSequence(regular=REGULAR, severe=SEVERE, **chances)


def example_3(rate="1 + n / (n + 1)", advance="0.9 + n / (20 * (n + 1))", first=0):
    later = np.triu(np.ones((STAGES - 1, STAGES - 1)))
    return rd.StagedSequence(
        initial=np.eye(STAGES)[first],
        rate=rate,
        advance=advance,
        restart=later / later.sum(axis=1, keepdims=True),
        last_restart=np.eye(STAGES - 1)[0],
    )


def by_premium(claims):
    return lambda c: rd.Model(arrivals=POISSON, claims=claims, premium=c)


def both(page, claim, claims, premiums, **thresholds):
    """Exact and simulated ruin, held against each other."""
    keys, paths = {"parameters": {"c": premiums}, **thresholds}, page.paths(100_000, 4_000)
    exact = rd.exact(by_premium(claims), **keys).probability.squeeze("ruin")
    seen = rd.simulate(by_premium(claims), **keys, paths=paths, seed=1).probability.squeeze("ruin")
    page.require_simulated(f"{claim}, simulated against exact", seen, exact, paths)
    return exact.squeeze(), seen.squeeze()


def draw(axes, exact, seen, along, by, title):
    """Lines are exact, and dots simulated."""
    names = {"events": "claims s", "capital": "capital u", "c": "premium c"}
    for value in exact[by].values:
        label = f"{names[by]} = {value:g}"
        (line,) = axes.plot(exact[along], exact.sel({by: value}), label=label)
        axes.plot(seen[along], seen.sel({by: value}), ".", color=line.get_color())
    axes.set(xlabel=names[along], ylabel="probability of ruin", title=title)
    axes.legend()


def simulated_claims(page, claims, count):
    """As [path, claim]."""
    model = rd.Model(arrivals=POISSON, claims=claims, premium=0)
    paths = rd.sample_paths(model, range(page.paths(100_000, 5_000)), events=count, seed=1)
    return paths.claim.values[:, 1:, 0]


def moment_table(page, title, printed, exact, terms):
    """`terms` are, by row, each path's contribution to the simulated figure."""
    rows = []
    for name in printed:
        seen, errors = terms[name].mean(axis=0), terms[name].std(axis=0) / len(terms[name]) ** 0.5
        page.require(f"{title}: simulated {name}", np.abs(seen - exact[name]) <= 4.5 * errors)
        sources = {"printed": printed[name], "exact": exact[name], "simulated": seen}
        rows += [
            [name, source, *[""] * (8 - len(values)), *np.round(values, 4)]
            for source, values in sources.items()
        ]
    page.table(title, ["", "", *(f"claim {k}" for k in range(1, 9))], rows)
    ours, theirs = (np.concatenate([each[name] for name in printed]) for each in (exact, printed))
    page.require_close(f"{title}, exact against printed", ours, theirs, 0.01)


def moments(page, claims):
    """Of the first nine claims: exact, and each path's claims as they are and standardised."""
    exact, seen = rd.claim_moments(claims, 9), simulated_claims(page, claims, 9)
    mean, variance = exact["mean"].values, exact["variance"].values
    rows = {"mean": mean[:8], "variance": variance[:8]}
    terms = {"mean": seen[:, :8], "variance": (seen - mean)[:, :8] ** 2}
    return rows, terms, exact.correlation.values, (seen - mean) / variance**0.5


def tables(page):
    rows, terms, correlation, scores = moments(page, example_2())
    moment_table(page, "Table 1", TABLE_1, rows, terms)
    names = [f"correlation with claim {k}" for k in range(1, 6)]
    rows = {name: correlation[k, k + 1 : 8] for k, name in enumerate(names)}
    terms = {name: scores[:, [k]] * scores[:, k + 1 : 8] for k, name in enumerate(names)}
    moment_table(page, "Table 2", dict(zip(names, TABLE_2, strict=True)), rows, terms)

    rows, terms, correlation, scores = moments(page, example_3())
    rows["correlation with the next"] = correlation.diagonal(1)
    terms["correlation with the next"] = scores[:, :-1] * scores[:, 1:]
    moment_table(page, "Table 3", TABLE_3, rows, terms)


def readings(page):
    shifted = rd.claim_moments(example_2("0.6 + 0.4 * (n + 1) / (n + 2)"))["mean"][1].item()
    page.require("Table 1 rules out r_(k+1)", abs(shifted - TABLE_1["mean"][1]) > 0.1)
    firsts = [rd.claim_moments(example_3(first=k), 1)["mean"].item() for k in range(1, STAGES)]
    page.require("Table 3 needs a start in stage 1", max(firsts) < TABLE_3["mean"][0] - 0.1)
    page.say(
        "The move from claim k to claim k + 1 uses r_k, as the matrix D_k has it. The text's "
        f"r_(k+1) would make the second mean {shifted:.2f}. Example 3 starts in stage 1; any other "
        f"start makes the first mean at most {max(firsts):.2f}."
    )


def figure_1(page):
    counts = page.paths([1, 2, 5, 10, 15, 20, 30, 40, 60, 80, 100, 150, 200, 300], [1, 10, 40])
    exact, seen = both(
        page, "Figure 1", example_2(), [1.5, 1.25], capital=[0, 10, 25], events=counts
    )
    with page.figure("Figure 1: example 2, by the number of claims", "1", 2) as axes:
        for panel, c in zip(axes, (1.5, 1.25), strict=True):
            draw(panel, exact.sel(c=c), seen.sel(c=c), "events", "capital", f"c = {c}")


def figure_2(page):
    count, capitals = page.paths(500, 25), np.linspace(0, 100, 21)
    left = both(
        page, "Figure 2, left", example_2(), [1.25, 1.5, 2], capital=capitals, events=[count]
    )
    premiums = page.paths([0.5, 0.8, 1, 1.1, 1.2, 1.4, 1.7, 2, 2.5, 3, 4, 5, 6], [1, 1.2, 6])
    exact, seen = both(page, "Figure 2, right", example_2(), premiums, capital=[0], events=[count])
    ultimate = rd.exact(by_premium(example_2()), parameters={"c": premiums}, capital=[0])
    bounds = ultimate.sel(bound="peralta-simon").squeeze()
    lower, upper = bounds.named_lower, bounds.named_upper
    page.require_close(
        "Proposition 3.6 from below is 1 / c", lower, np.minimum(1 / lower.c, 1), 1e-9
    )
    page.require("Proposition 3.6 from above is 1 up to c = 6", upper == 1)
    with page.figure(f"Figure 2: example 2, within {count} claims", "2", 2) as axes:
        draw(axes[0], *left, "capital", "c", "")
        axes[1].plot(exact.c, exact, "C0", label="exact")
        axes[1].plot(seen.c, seen, "C0.", label="simulated")
        axes[1].plot(lower.c, lower, "k--", label="bounds on ultimate ruin")
        axes[1].plot(upper.c, upper, "k--")
        axes[1].set(xlabel="premium c", title="u = 0")
        axes[1].legend(loc="center right")
    page.say(
        "The text has the lower bound show certain ruin up to c = 1.2. The highest rate of exit is 1, "
        f"so it shows that only up to c = 1; at c = 1.2 it is {lower.sel(c=1.2).item():.4f}, and "
        f"ruin within {count} claims is {exact.sel(c=1.2).item():.4f}."
    )


@functools.cache
def severe_chances():
    """For each claim of example 2, from its mean."""
    return (rd.claim_moments(example_2(), 1000)["mean"].values - 1) / 4


class Unlinked(rd.SwitchingSequence):
    """Each claim has its law in example 2, whatever the one before was."""

    keys_in_n = ("number",)
    number: NonNegative

    def blocks(self):
        severe = severe_chances()[int(self.number)]
        own = self.model_copy(update={"stay_regular": 1 - severe, "stay_severe": severe})
        return rd.SwitchingSequence.blocks(own)


def figure_3(page):
    unlinked = Unlinked(**dict(example_2(stay_regular=0)), number="n")
    ours, theirs = rd.claim_moments(unlinked, 40), rd.claim_moments(example_2(), 40)
    variances = np.diag(theirs["variance"])
    page.require_close("The twin's claims are uncorrelated", ours.covariance, variances, 1e-10)
    keys = {"capital": np.linspace(0, 100, 21), "events": [page.paths(500, 25)]}
    found = {
        name: both(page, f"Figure 3, {name}", claims, [1.5, 1.25], **keys)
        for name, claims in (("dependent", example_2()), ("independent", unlinked))
    }
    gaps = found["dependent"][0] - found["independent"][0]
    page.require("Dependence raises ruin at large capitals", gaps.sel(capital=slice(50, 100)) > 0)
    page.require("Dependence lowers ruin with no capital", gaps.sel(capital=0) < 0)
    with page.figure("Figure 3: example 2, and independent claims of its laws", "3", 2) as axes:
        for panel, c in zip(axes, (1.5, 1.25), strict=True):
            for name, (exact, seen) in found.items():
                (line,) = panel.plot(exact.capital, exact.sel(c=c), label=name)
                panel.plot(seen.capital, seen.sel(c=c), ".", color=line.get_color())
            panel.set(xlabel="capital u", ylabel="probability of ruin", title=f"c = {c}")
            panel.legend()


def figure_4(page):
    counts, capitals = page.paths([10, 50, 100, 300], [10, 20]), np.linspace(0, 150, 16)
    found = both(page, "Figure 4", example_3(), [3.25, 3.5, 4], capital=capitals, events=counts)
    with page.figure("Figure 4: example 3", "4", 2) as axes:
        draw(axes[0], *(x.sel(c=3.5) for x in found), "capital", "events", "c = 3.5")
        draw(axes[1], *(x.isel(events=-1) for x in found), "capital", "c", f"s = {counts[-1]}")


def figure_5(page):
    claims, capitals = example_3(rate=2, advance=0.95), np.linspace(0, 50, 11)
    premiums = sorted({3.35, 3.351, 3.5, *np.arange(3, 7.1, page.paths(0.125, 1)).tolist()})
    cube = rd.exact(by_premium(claims), parameters={"c": premiums}, capital=capitals)
    ruin, mean = cube.probability.squeeze(), rd.claim_moments(claims, 200)["mean"][-1].item()
    exact, seen = both(
        page, "Figure 5", claims, page.paths([3.5, 4, 5, 6], [5, 6]), capital=capitals
    )
    with page.figure("Figure 5: example 3 with constant parameters, ultimate ruin", "5", 2) as axes:
        shown = {"capital": [0, 10, 25]}
        draw(axes[0], ruin.sel(shown), seen.sel(shown), "c", "capital", "")
        draw(axes[1], exact, seen, "capital", "c", "")
    page.require("Ruin is certain just up to the mean claim", (ruin == 1) == (ruin.c <= mean))
    page.say(
        f"The text has ruin certain below c = 4. The long-run mean claim is {mean:.4f}, and ruin is "
        f"certain only up to that. At c = 3.5 and u = 10 it is {ruin.sel(c=3.5, capital=10):.4f}."
    )


def transforms(page):
    environment = rd.MarkovModulated(
        states=["calm", "storm"],
        initial="calm",
        generator=[[-0.2, 0.2], [0.5, -0.5]],
        rate=rd.ByState([0.6, 2]),
    )
    models = {
        "Poisson": by_premium(example_2())(1.5),
        "random environment": rd.Model(
            arrivals=environment, claims=example_2(), premium=rd.ByState([1.3, 2])
        ),
    }
    penalties = {
        f"theta = {theta}, s = {s}, y = {y}": rd.Penalty(
            discount=theta, value=f"(N <= {s}) * (-U >= {y})"
        )
        for theta, s, y in ((0, 20, 2), (0.1, 20, 0), (0.1, 20, 2), (0.5, 5, 1))
    }
    keys = {"capital": [0, 10], "events": [20], "penalties": penalties}
    cube = rd.simulate(models, **keys, paths=page.paths(1_000_000, 20_000), seed=1)
    cube["exact"] = rd.exact(models, **keys).gerber_shiu
    frame = cube[["exact", "gerber_shiu", "gerber_shiu_stderr"]].squeeze(drop=True).to_dataframe()
    header = [*frame.index.names, "exact", "simulated", "standard error"]
    page.table("The transform (3.3) in example 2", header, frame.reset_index().values.tolist())
    gaps = np.abs(frame.exact - frame.gerber_shiu) / frame.gerber_shiu_stderr
    page.require_close("The transform, simulated against exact, in standard errors", gaps, 0, 4.5)


def reproduce(page):
    page.say("# Peralta and Simon\n\nIn the figures, lines are exact and dots are simulated.")
    for part in (tables, readings, figure_1, figure_2, figure_3, figure_4, figure_5, transforms):
        part(page)
