"""Importance sampling against exact values, down to probabilities that plain simulation cannot see."""

import itertools
import logging

import numpy as np
import pytest
import xarray as xr
from random_models import MAKERS, numbered
from support import UNIT, assert_refused, classical, command, study_text, two_lines, write

import ruindist as rd
from ruindist.kernels.tallies.weights import add_weights
from ruindist.simulation import exact_sums
from ruindist.simulation.work import plan_of

INF = np.inf
PARETO = rd.Pareto(shape=3, scale=2)
JOINT = ["or", "and", "sim"]
ROWS = rd.Empirical(values=np.random.default_rng(0).exponential(size=(300, 2)))
CATASTROPHES = rd.CommonShock(
    shocks=[
        rd.Shock(lines=["total"], rate=1),
        rd.Shock(lines=["total"], rate=1e-6, claims=rd.Exponential(mean=100)),
    ]
)


def weighted(model, paths=20_000, **keys):
    return rd.simulate(model, method="importance", paths=paths, seed=1, **keys)


def assert_unbiased(cube, truth, reference_stderr=0):
    assert cube.trusted.all()
    assert (
        abs(cube.probability - truth)
        <= 4.5 * np.hypot(cube.stderr, reference_stderr) + 1e-9 * truth
    ).all()


def marshall_olkin():
    shocks = [rd.Shock(lines=hit, rate=0.5) for hit in (["a"], ["b"], ["a", "b"])]
    return two_lines(0.7, 2, rd.MarshallOlkin(shocks=shocks))


def storms(start, end, rates, initial="calm"):
    arrivals = rd.MarkovModulated(
        states=["calm", "storm"],
        initial=initial,
        generator=[[-start, start], [end, -end]],
        rate=rd.ByState(rates),
    )
    return rd.Model(arrivals=arrivals, claims=UNIT, premium=2)


OUTLIER = rd.Mixture(weights=[1 - 1e-7, 1e-7], laws=[UNIT, rd.Exponential(mean=100)])
STUDIES = {
    "rare storms": (storms(1e-6, 1e-3, [1, 1.8]), {"capital": 50, "horizon": 10}),
    "short storms": (storms(1e-6, 1, [1, 4]), {"capital": 60}),
    "one line level": (two_lines(0.5, [1, 2]), {"capital": 8, "kinds": ["sim"]}),
    "a storm that ends": (storms(0, 0.01, [1, 1.5], "storm"), {"capital": [0, 10, 50]}),
    "run-off": (storms(0, 0.1, [0, 1.5], "storm"), {"capital": 30, "horizon": [10, INF]}),
    "two fates": (storms(0, 0, [1, 1.5], [0.9, 0.1]), {"capital": [2, 10]}),
    "no claims": (storms(1, 1, [0, 0]), {"capital": 0, "horizon": [3, INF]}),
    "outlier": (classical(1.4, claims=OUTLIER), {"capital": [40, 100]}),
    "horizons": (classical(1.5), {"capital": [40, 0, 10], "horizon": [INF, 0, 2, 30]}),
    "counts": (classical(1.5), {"capital": [1, 20], "events": [30, 4], "horizon": [5, INF]}),
    "no loading": (classical(0.8), {"capital": [0, 40], "horizon": [20, INF]}),
    "billions": (classical(3e5, 1e-4, rd.Gamma(shape=2, scale=1e9)), {"capital": 9e10}),
    "ties": (classical(1.5, claims=rd.Constant(value=1)), {"capital": [0, 3, 20]}),
    "catastrophes": (
        rd.Model(arrivals=CATASTROPHES, claims=UNIT, premium=2),
        {"capital": 80, "horizon": [3, INF]},
    ),
    "two lines": (two_lines(0.5, 2), {"capital": [[0, 20], [20, 15]], "horizon": [8, INF]}),
    "one line doomed": (two_lines(0.5, [0.9, 2]), {"capital": 20, "kinds": JOINT}),
    "marshall-olkin": (marshall_olkin(), {"capital": 25, "kinds": ["sum", "a"]}),
    "rows": (two_lines(1, 2, ROWS), {"capital": 20, "kinds": ["sum"]}),
    "pareto": (classical(1.3, claims=PARETO), {"capital": [0, 30, 1e5]}),
    "nearly light": (classical(1.5, claims=rd.Weibull(shape=0.8, scale=1)), {"capital": 150}),
    "heavy sum": (
        two_lines(0.5, 1.5, [PARETO, rd.Pareto(shape=3, scale=3, limit=1.5)]),
        {"capital": [2, 900], "kinds": ["sum"]},
    ),
}
for seed, make in enumerate(x for x in MAKERS if x is not numbered):
    model = make(np.random.default_rng(seed))
    kinds = ["sum"] if len(model.lines) > 1 else None
    STUDIES[make.__name__] = model, {"capital": 30, "horizon": [10, INF], "kinds": kinds}


@pytest.mark.parametrize("name", STUDIES)
def test_it_finds_the_exact_value(name):
    model, keys = STUDIES[name]
    assert_unbiased(weighted(model, **keys), rd.exact(model, **keys).probability)


@pytest.mark.parametrize(
    "model",
    [
        marshall_olkin(),
        two_lines(0.8, 1.5, ROWS),
        two_lines(0.5, 1.5, PARETO),
        two_lines(
            1, 2, rd.Mixture(weights=[0.7, 0.3], laws=[ROWS, [UNIT, PARETO]], share=[1, 0.5])
        ),
        rd.Model(lines=list("abc"), arrivals=rd.Renewal(wait=PARETO), claims=UNIT, premium=1.2),
    ],
)
def test_where_no_formula_applies_it_agrees_with_plain_simulation(model):
    keys = {"capital": [1, 6], "horizon": 6, "kinds": JOINT}
    plain = rd.simulate(model, paths=300_000, **keys)
    assert_unbiased(weighted(model, **keys), plain.probability, plain.stderr)


def test_many_independent_lines_are_all_ruined_with_the_product_of_their_chances():
    lines, premiums = list("abcde"), np.array([1.3, 1.5, 2, 3, 1.5])
    arrivals = rd.CommonShock(shocks=[rd.Shock(lines=[line], rate=1) for line in lines])
    model = rd.Model(lines=lines, arrivals=arrivals, claims=UNIT, premium=premiums.tolist())
    capitals = np.array([15, 0, 5, 3, 10])
    cube = weighted(model, 5000, capital=[capitals.tolist()], kinds=["and"])
    assert_unbiased(cube, np.prod(np.exp(-capitals * (1 - 1 / premiums)) / premiums))


def test_a_heavy_tail_within_one_event():
    waits, chances = np.polynomial.laguerre.laggauss(20)
    cube = weighted(classical(1.3, claims=PARETO), 2000, capital=500, events=1)
    assert_unbiased(cube, chances @ (2 / (502 + 1.3 * waits)) ** 3)


def test_one_per_cent_at_a_billionth():
    cube = weighted(classical(1, 3, rd.Exponential(mean=0.2)), 100_000, capital=10)
    assert_unbiased(cube, 0.6 * np.exp(-20))
    assert cube.stderr.item() < 0.01 * cube.probability.item()
    # The overshoot is exponential, so the weights' first two moments are known.
    assert cube.effective_paths.item() == pytest.approx(100_000 * 0.6**2 / (3 / 7), rel=0.02)


GRID = {"parameters": {"premium": [1.5, 1.51]}, "baseline": {"premium": 1.5}}
GRID |= {"capital": [10, 30], "horizon": [20, INF]}


def test_differences_are_coupled():
    cube, truth = (
        x.sel(premium=1.51) for x in (weighted(classical, **GRID), rd.exact(classical, **GRID))
    )
    assert (abs(cube.difference - truth.difference) <= 4.5 * cube.difference_stderr).all()
    assert (cube.difference_upper < 0).all()
    assert (cube.variance_ratio > 1.5).all()


SHARING = {"parameters": {"premium": [1.2, 2]}, "capital": [5, 20], "horizon": [30, 50, INF]}


def test_a_long_horizon_uses_the_paths_of_the_infinite_one():
    """Tilted paths reach a capital of 20 after about 83 units of time in one cell, and 10 in the other."""
    cells = plan_of(rd.Study(classical, method="importance", **SHARING)).cells
    assert [cell.parts[0].shares_paths for cell in cells] == [False, True]
    assert_unbiased(weighted(classical, **SHARING), rd.exact(classical, **SHARING).probability)


def test_shared_paths_keep_their_horizons_and_counts_apart():
    keys = {"capital": 20, "horizon": [12, 20, INF], "events": [25, 60]}
    study = rd.Study(classical(2), method="importance", **keys)
    assert plan_of(study).cells[0].parts[0].shares_paths
    assert_unbiased(weighted(classical(2), **keys), rd.exact(classical(2), **keys).probability)


def test_a_lines_own_ruin_is_the_same_in_cells_that_differ_only_in_dependence():
    def model(common):
        return two_lines(common, 2)

    keys = {"parameters": {"common": [0, 0.3, 1]}, "capital": 20, "horizon": 15, "kinds": ["a"]}
    cube = weighted(model, **keys)
    assert_unbiased(cube, rd.exact(model, **keys).probability)
    assert np.ptp(cube.probability.values) == 0


def test_events_that_miss_a_line_still_count_towards_its_horizon():
    model, keys = two_lines(0.3, 2), {"capital": 8, "events": [5, 12], "kinds": ["a"]}
    assert_unbiased(weighted(model, **keys), rd.exact(model, **keys).probability)


def test_a_path_does_not_depend_on_those_that_are_drawn_with_it():
    study = rd.Study(
        two_lines(0.5, 2, ROWS), capital=[[2, 9], [9, 2]], kinds=["and"], method="importance"
    )
    weigh = plan_of(study).cells[0].parts[0].sampler.paths(1)
    together = weigh(range(300))
    apart = [weigh(range(*ends)) for ends in itertools.pairwise([0, 1, 18, 82, 147, 300])]
    assert (together[1] >= 0).sum() > 100
    for whole, parts in zip(together, zip(*apart, strict=True), strict=True):
        np.testing.assert_array_equal(whole, np.concatenate(parts))


def test_a_resumed_run_on_other_workers_has_the_same_bits(tmp_path):
    weighted(classical, 777, store=tmp_path / "out", workers=1, **GRID)
    resumed = weighted(classical, 5000, store=tmp_path / "out", workers=3, **GRID)
    xr.testing.assert_identical(resumed, weighted(classical, 5000, workers=1, **GRID))
    xr.testing.assert_identical(resumed, rd.open_result(tmp_path / "out"))


def test_a_relative_precision_is_reached():
    cube = rd.simulate(classical(2), capital=40, method="importance", relative_precision=0.005)
    assert cube.converged.all()
    assert cube.paths.item() > 10_000
    assert (cube.upper - cube.lower).item() <= 0.01 * cube.probability.item()


def test_a_random_capital():
    cube = weighted(
        classical(2), capital=np.linspace(20, 30, 101), capital_law=rd.Uniform(min=20, max=30)
    )
    truth = (np.exp(-10) - np.exp(-15)) / 10
    assert 0.9 * truth < cube.averaged_probability_lower.item() < truth
    assert truth < cube.averaged_probability_upper.item() < 1.1 * truth


def test_weights_that_cannot_be_trusted_are_flagged():
    with pytest.warns(UserWarning, match="2 of 4 estimates cannot be trusted"):
        cube = weighted(two_lines(0, 2), 3000, capital=[1, 2], events=1, kinds=["or", "and"])
    impossible = cube.sel(ruin="and")
    assert not impossible.trusted.any()
    assert impossible.upper.isnull().all()
    with pytest.warns(UserWarning, match="fewer than 100 effective paths"):
        weighted(classical(2), 80, capital=40)


@pytest.mark.parametrize(
    ("model", "keys", "reason"),
    [
        (classical("n"), {"horizon": 5}, "depends on n"),
        (classical(), {"penalties": {"p": rd.Penalty()}}, "no penalties"),
        (two_lines(0.5, 2, PARETO), {}, "'or': its claims are heavy-tailed"),
        (
            two_lines(1, 2, rd.Copula(family="gumbel", theta=2, marginals=UNIT)),
            {},
            "tied by a copula",
        ),
        (
            rd.Model(arrivals=rd.BVE(rate1=1, rate2=1, rate12=1), claims=UNIT, premium=9),
            {},
            "bve arrivals",
        ),
        (
            rd.Model(
                lines=list("abcdefghijk"), arrivals=rd.Poisson(rate=1), claims=UNIT, premium=2
            ),
            {"kinds": ["and"]},
            "at most 10",
        ),
        (storms(0, 0, [1, 3], [0.9, 0.1]), {}, "no tilt was found"),
        (classical(1 + 1e-7), {"capital": 1e8}, "steps"),
    ],
)
def test_what_it_cannot_do_is_refused(model, keys, reason):
    with pytest.raises(rd.StudyError, match=f"run.method: .*({reason})"):
        weighted(model, **({"capital": 5} | keys))


def test_a_plain_run_with_too_few_ruins_suggests_it(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        assert "advice" not in rd.simulate(classical(2), capital=1, horizon=[0, 9], paths=999).attrs
        assert not caplog.text
        rd.simulate(classical(2), capital=30, horizon=9, paths=999)
    assert 'method = "importance"' in caplog.text
    tied = two_lines(1, 2, rd.Copula(family="comonotone", marginals=UNIT))
    assert '"auto"' in rd.simulate(tied, capital=30, horizon=9, paths=999).attrs["advice"]
    study = write(tmp_path / "study.toml", study_text("[1.1, 9]"))
    assert "--method importance" in command("run", study, "--paths", 999).stdout
    done = command("run", study, "--paths", 9999, "--method", "importance", "-o", tmp_path / "out")
    assert "effective paths" in done.stdout
    assert_refused(command("run", study, "-o", tmp_path / "out"), "run.method")


def test_the_kernel_adds_weights_as_exact_sums_do():
    weights = np.exp(np.random.default_rng(1).normal(-20, 15, 1000))
    slots, sums = np.zeros(1000, np.int64), np.zeros((3, exact_sums.SIZE), np.int64)
    add_weights(1000, 1, 1, weights, slots, False, weights, slots, sums, np.zeros(3, np.int64))
    np.testing.assert_array_equal(sums[:1], exact_sums.sums_by(slots, weights, 1))
    assert exact_sums.as_floats(sums) == pytest.approx(
        [(weights**k).sum() for k in (1, 2, 4)], rel=1e-14
    )
