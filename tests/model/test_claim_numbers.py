"""Premiums, waits and claims that depend on n."""

import numpy as np
import pytest
from support import UNIT, assert_near, classical
from tiles import cashflows

import ruindist as rd


def poisson_line(x):
    return rd.Model(
        arrivals=rd.Poisson(rate=x("1 + n / 7")),
        claims=rd.Exponential(mean=x("2 / n"), limit=x("n")),
        premium=x("n - 1"),
    )


def shapes(x):
    weights = [x("1 / (n + 1)"), x("n / (n + 1)")]
    claims = rd.Mixture(weights=weights, laws=[UNIT, rd.Constant(value=5)])
    return rd.Model(
        arrivals=rd.Renewal(wait=rd.Weibull(shape=x("1 + (n > 2)"), scale=1)),
        claims=claims,
        premium=1,
    )


def shocks(x):
    sizes = rd.MarshallOlkin(
        shocks=[rd.Shock(lines=["a", "b"], rate=1), rd.Shock(lines=["b"], rate=x("n - 1"))]
    )
    arrivals = rd.CommonShock(
        shocks=[rd.Shock(lines=["a"], rate=x("n")), rd.Shock(lines=["a", "b"], rate=2)]
    )
    return rd.Model(lines=["a", "b"], arrivals=arrivals, claims=sizes, premium=[1, x("sqrt(n)")])


def states(x):
    wait = rd.ByState([rd.Gamma(shape=2, scale=x("1 / n")), UNIT])
    arrivals = rd.SemiMarkov(
        states=["x", "y"], initial="x", transition=[[x("1 / n"), x("1 - 1 / n")]] * 2, wait=wait
    )
    claims = rd.ByTransition([[rd.Constant(value=x("n")), UNIT]] * 2)
    return rd.Model(arrivals=arrivals, claims=claims, premium=1)


@pytest.mark.parametrize("model", [poisson_line, shapes, shocks, states])
def test_event_n_is_that_of_the_model_with_n_put_in(model):
    varying = cashflows(model(str), 200, 36)
    for n in (1, 2, 3, 33, 36):
        fixed = cashflows(model(lambda text, n=n: eval(text, {"n": n, "sqrt": np.sqrt})), 200, 36)
        parts = (
            [2] if model is states else [0, 1, 2]
        )  # the state that is left was entered under n - 1
        for part in parts:
            np.testing.assert_allclose(varying[part][:, n - 1], fixed[part][:, n - 1], rtol=3e-7)


def test_a_birth_process_outruns_any_first_guess_of_its_length():
    model = rd.Model(arrivals=rd.Poisson(rate="n"), claims=rd.Constant(value=1), premium=0)
    counts = np.array([5, 50, 300])
    cube = rd.simulate(model, capital=counts, horizon=3.5)
    assert_near(cube.probability.squeeze(), (1 - np.exp(-3.5)) ** (counts + 1), 100_000)


def test_a_death_process_stops():
    model = rd.Model(
        arrivals=rd.Poisson(rate="max(4 - n, 0)"), claims=rd.Constant(value=1), premium=0
    )
    cube = rd.simulate(model, capital=[2, 3], horizon=[1, np.inf], events=10)
    assert_near(cube.probability.squeeze(), [[(1 - np.exp(-1)) ** 3, 0], [1, 0]], 100_000)


def test_an_expression_only_has_to_hold_as_far_as_paths_go():
    model = classical(premium="2 - n / 50")
    assert rd.simulate(model, capital=5, events=100, paths=1000).ruined.item() > 0
    assert rd.simulate(model, capital=5, horizon=20, paths=1000).ruined.item() > 0
    with pytest.raises(rd.StudyError, match=r"model.premium \(at n = 101\)"):
        rd.simulate(model, capital=5, events=101, paths=1000)
    rarely = rd.Model(arrivals=rd.Poisson(rate="n"), claims=UNIT, premium="2 - n / 50")
    with pytest.raises(rd.StudyError, match=r"model.premium \(at n = 101\)"):
        rd.simulate(rarely, capital=1e4, horizon=3)


def test_an_explosion_is_refused():
    with pytest.raises(rd.StudyError, match="endless"):
        rd.simulate(classical(rate="n ** 2"), capital=1, horizon=3)
