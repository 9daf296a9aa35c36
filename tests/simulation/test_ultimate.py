"""Ruin with no horizon."""

import numpy as np
import pytest
from references import bivariate_waits, exponential_ruin, pollaczek_khinchine
from scipy import stats
from support import UNIT, assert_near, classical, two_lines
from xarray.testing import assert_equal, assert_identical

import ruindist as rd
from ruindist.theory.claim_surplus import claim_surplus
from ruindist.theory.prefactors import safe_distance

PARETO = rd.Pareto(shape=2.5, scale=1.5)
CHAIN = {"states": ["x", "y"], "initial": "y"}
SWITCHING = rd.SwitchingSequence(
    regular=UNIT,
    severe=rd.Gamma(shape=3, rate=1),
    first_regular=1,
    stay_regular=0.9,
    stay_severe=0.8,
)
LIGHT = {
    "semi_markov": rd.Model(
        arrivals=rd.SemiMarkov(
            **CHAIN,
            transition=[[0.95, 0.05], [0.02, 0.98]],
            wait=rd.ByState([UNIT, rd.Lognormal(meanlog=0, sdlog=1)]),
        ),
        claims=rd.ByState([rd.Gamma(shape=2, scale=1), rd.Uniform(min=0, max=1)]),
        premium=rd.ByState([1.5, 1]),
    ),
    "modulated": rd.Model(
        arrivals=rd.MarkovModulated(
            **CHAIN, generator=[[-0.1, 0.1], [0.05, -0.05]], rate=rd.ByState([2, 0])
        ),
        claims=rd.Lognormal(meanlog=0, sdlog=1, limit=4),
        loading=0.6,
    ),
    "bvw": rd.Model(
        arrivals=rd.BVW(rate1=0.4, rate2=0.6, rate12=0.9, shape=0.8), claims=UNIT, loading=0.4
    ),
    "copula": rd.Model(
        lines=["a", "b"],
        arrivals=rd.Renewal(wait=rd.Pareto(shape=0.9, scale=1)),
        claims=rd.Copula(family="gumbel", theta=2, marginals=UNIT),
        premium=[0.4, 1],
    ),
    "one line doomed": two_lines(premium=[0.7, 1.8]),
    "sequence": rd.Model(arrivals=rd.Poisson(rate=1), claims=SWITCHING, loading=0.5),
}


@pytest.mark.parametrize("name", LIGHT)
@pytest.mark.parametrize("truncation", [0.05, 1e-6])
def test_stopping_misses_no_more_than_its_bound(name, truncation):
    """Against the same paths followed far beyond where any ruin still happens."""
    keys = {"capital": [0, 6], "paths": 20_000}
    cube = rd.simulate(LIGHT[name], truncation=truncation, **keys).squeeze("horizon")
    whole = rd.simulate(LIGHT[name], events=3000, **keys).squeeze("events")
    missed, allowed = whole.ruined - cube.ruined, cube.truncation_bias * 20_000
    assert (missed >= 0).all()
    assert (missed <= allowed + 4 * np.sqrt(allowed)).all()
    assert cube.truncation_bias.max() == truncation
    assert cube.ruined.min() > 0


def test_finite_and_infinite_horizons_come_from_one_pass():
    cube = rd.simulate(
        classical(1.25), capital=[0, 10], horizon=[np.inf, 5], paths=400_000
    ).squeeze("ruin")
    assert_near(
        cube.probability,
        [0.8 * np.exp([0, -2]), [exponential_ruin(u, 5, 1.25) for u in (0, 10)]],
        400_000,
    )
    assert cube.truncation_bias.values.tolist() == [[1e-6] * 2, [0] * 2]
    finite = rd.simulate(classical(1.25), capital=[0, 10], horizon=5, paths=400_000)
    np.testing.assert_array_equal(cube.ruined[1], finite.ruined[0, 0])


def test_bve_agrees_with_plain_numpy():
    rng = np.random.default_rng(1)
    losses = (
        rng.exponential(size=(20_000, 400)) - 2.5 * bivariate_waits(rng, 20_000, 400, 1, 0.5, 1)
    ).cumsum(axis=1)
    model = rd.Model(arrivals=rd.BVE(rate1=1, rate2=0.5, rate12=1), claims=UNIT, premium=2.5)
    assert_near(
        rd.simulate(model, capital=3).probability.item(),
        (losses.max(axis=1) > 3).mean(),
        100_000,
        20_000,
    )


@pytest.mark.parametrize(
    "capital",
    [[0, 4], {"a": [0, 3], "b": [1, 5]}, np.random.default_rng(0).uniform(0, 5, (400, 2))],
)
def test_where_a_path_stops_depends_on_neither_its_neighbours_nor_the_blocks(tmp_path, capital):
    def model(premium):
        return two_lines(premium=[1.3, premium])

    keys = {"capital": capital, "truncation": 0.1}
    grid = {"parameters": {"premium": [0.9, 1.2, 2]}, "baseline": {"premium": 2}}
    rd.simulate(model, **grid, **keys, paths=1237, store=tmp_path)
    cube = rd.simulate(model, **grid, **keys, paths=9000, store=tmp_path)
    assert_identical(cube, rd.simulate(model, **grid, **keys, paths=9000, workers=1))
    assert_equal(
        cube.ruined.sel(premium=2, drop=True), rd.simulate(model(2), **keys, paths=9000).ruined
    )


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (PARETO, stats.lomax(2.5, scale=1.5)),
        (stats.fisk(2, scale=2 / np.pi),) * 2,
        (rd.Pareto(shape=1.02, scale=0.02), stats.lomax(1.02, scale=0.02)),
        (rd.Lognormal(meanlog=-1, sdlog=2**0.5), stats.lognorm(2**0.5, scale=np.exp(-1))),
    ],
)
def test_heavy_tails_by_ladder_heights(law, reference):
    cube = rd.simulate(classical(1.3, claims=law), capital=[0, 3, 40], paths=400_000)
    assert (cube.attrs["ultimate_method"], cube.truncation_bias.max()) == ("pollaczek-khinchine", 0)
    tail = reference.sf(np.arange(0.005, 40, 0.01))
    assert_near(
        cube.probability.squeeze(), pollaczek_khinchine(tail, 0.01, 1 / 1.3, 1, [0, 3, 40]), 400_000
    )


def test_the_sum_of_heavy_lines_that_are_hit_together():
    cube = rd.simulate(
        two_lines(premium=1.3, claims=[PARETO, UNIT]),
        capital=[1, 10],
        kinds=["sum", "b"],
        paths=400_000,
    )
    x, heavy = np.arange(0.005, 20, 0.01), stats.lomax(2.5, scale=1.5)
    both = (
        np.exp(-x - 0.005)
        + np.convolve(np.diff(-np.exp(-np.arange(0, 20.005, 0.01))), heavy.sf(x - 0.005))[: x.size]
    )
    tail = (heavy.sf(x) + np.exp(-x) + both) / 3
    assert_near(
        cube.probability[0, 0], pollaczek_khinchine(tail, 0.01, 1 / 1.3, 4 / 3, [2, 20]), 400_000
    )
    assert_near(cube.probability[1, 0], np.exp(-0.3 / 1.3 * np.array([1, 10])) / 1.3, 400_000)


def test_ladder_heights_keep_a_grid_with_and_without_limits_in_order():
    def model(limit):
        return classical(1.3, claims=rd.Pareto(shape=2.5, scale=1.5, limit=limit))

    cube = rd.simulate(
        model, parameters={"limit": [3, 30, np.inf]}, baseline={"limit": np.inf}, capital=[1, 20]
    )
    assert cube.only_here.sum() == 0
    assert (cube.only_baseline.sel(limit=[3, 30]) > 0).all()


def steady(claim, premium):
    return rd.Model(arrivals=rd.Renewal(wait=rd.Constant(value=1)), claims=claim, premium=premium)


@pytest.mark.parametrize(
    ("model", "probability"),
    [
        (classical(1), 1),
        (classical(0.5), 1),
        (classical(0), 1),
        (classical(1e6, claims=rd.Pareto(shape=1, scale=1)), 1),
        (two_lines(premium=1), 1),
        (steady(UNIT, 1), 1),
        (steady(rd.Constant(value=0.3), 0.29), 1),
        (steady(rd.Constant(value=0.3), 0.3), 0),
        (steady(rd.Uniform(min=0, max=1), 1), 0),
        (steady(rd.Mixture(weights=[1, 0], laws=[rd.Constant(value=1), UNIT]), 1), 0),
        (steady(stats.binom(3, 1), 3), 0),
        (classical(1e6, claims=stats.invweibull(0.8)), 1),
        (classical(1e6, claims=stats.invweibull(0.4)), 1),
        (classical(0, rate=0), 0),
        (classical(0, claims=rd.Constant(value=0)), 0),
    ],
)
def test_no_loading_infinite_means_and_clockwork(model, probability):
    assert (rd.simulate(model, capital=[0, 1e6], paths=1000).probability == probability).all()


ALTERNATING = rd.SemiMarkov(**CHAIN, transition=[[0, 1], [1, 0]], wait=rd.Constant(value=1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            two_lines(premium=1.3, claims=PARETO),
            r'adjustment coefficient.*finite.*kinds = \["a", "b", "sum"\]',
        ),
        (steady(rd.Lognormal(meanlog=0, sdlog=1), 2), "adjustment coefficient"),
        (classical("1 + n"), "depends on n"),
        (steady(UNIT, 1 + 1e-5), "ruin.horizon"),
        (
            rd.Model(
                arrivals=rd.NonhomogeneousPoisson(rate="1 / (1 + t)", max_rate=1),
                claims=UNIT,
                premium=2,
            ),
            "finite",
        ),
        (
            rd.Model(
                arrivals=ALTERNATING,
                claims=rd.ByState([rd.Constant(value=0), rd.Constant(value=2)]),
                premium=1,
            ),
            "bounded",
        ),
    ],
)
def test_where_no_bound_holds_it_says_what_would_work(model, message):
    with pytest.raises(rd.StudyError, match=message):
        rd.simulate(model, capital=1)


def test_a_heavy_shock_that_never_comes_is_no_obstacle():
    shocks = [rd.Shock(lines=["a", "b"], rate=1), rd.Shock(lines=["a"], rate=0, claims=PARETO)]
    model = rd.Model(
        lines=["a", "b"], arrivals=rd.CommonShock(shocks=shocks), claims=UNIT, premium=2
    )
    assert_near(rd.simulate(model, capital=0).probability.sel(ruin="a"), 0.5, 100_000)


SEQUENCE = rd.PhaseTypeSequence(
    initial=[0.3, 0.7], rates=[[-2, 0.5], [0, -0.5]], exits=[[1.2, 0.3], [0.1, 0.4]]
)
TWO_STATES = {"states": ["s0", "s1"], "initial": "s0"}
MODULATED = rd.MarkovModulated(
    **TWO_STATES, generator=[[-0.6, 0.6], [0.7, -0.7]], rate=rd.ByState([1.7, 1.24])
)


def test_a_claim_sequence_under_modulated_arrivals():
    model = rd.Model(arrivals=MODULATED, claims=SEQUENCE, loading=0.4)
    found = rd.simulate(model, capital=10, paths=100_000, seed=1)
    assert_near(found.probability.item(), 0.19198, 100_000)


@pytest.mark.parametrize(
    "claims",
    [SEQUENCE, rd.IndependentSequence(laws=[rd.Exponential(mean=m) for m in (3, 0.2, 2, 1)])],
    ids=["recurrent", "transient"],
)
def test_the_stopping_bound_holds_for_a_sequence_under_semi_markov_arrivals(claims):
    waits = rd.ByState([rd.Gamma(shape=2, rate=8), rd.Exponential(mean=2)])
    arrivals = rd.SemiMarkov(**TWO_STATES, transition=[[0.9, 0.1], [0.2, 0.8]], wait=waits)
    model = rd.Model(arrivals=arrivals, claims=claims, premium=rd.ByState([1, 3.5]))
    distance = safe_distance(claim_surplus(model, "total"), 1e-6)
    near, far = rd.exact(model, capital=[10, distance]).probability.values.ravel()
    assert 0 < far <= 1e-6
    found = rd.simulate(model, capital=10, paths=50_000, seed=1)
    assert_near(found.probability.item(), near, 50_000)
