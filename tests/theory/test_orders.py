"""The order check, and the papers' order theorems on seeded random models."""

import numpy as np
import pytest
from ordered_models import FAMILIES, ordered_pair
from support import DATA, UNIT, classical, command, two_lines

import ruindist as rd

SEEDS = pytest.mark.parametrize("seed", range(4))
LINES = ["a", "b", "c"]


def compared(risky, safe, **keys):
    keys = {"capital": [0.5, 2, 5], "horizon": [2, 15], "paths": 40_000} | keys
    return rd.simulate({"risky": risky, "safe": safe}, baseline={"case": "safe"}, **keys).sel(
        case="risky"
    )


def assert_ordered_path_by_path(risky, safe, theorem):
    assert theorem in rd.check_order(risky, safe, horizon=15).theorem
    assert not rd.check_order(safe, risky, horizon=15)
    cube = compared(risky, safe)
    assert cube.only_baseline.sum() == 0 < cube.only_here.sum()


def assert_no_lower(cube, kind, sign=1):
    scores = sign * (cube.difference / cube.difference_stderr).sel(ruin=kind)
    assert scores.min() > -4
    assert scores.max() > 4


@SEEDS
def test_theorem_1_and_corollary_1(seed):
    for waits, theorem in ((FAMILIES[1], "Theorem 1"), (FAMILIES[2], "Theorem 1")):
        cases = ordered_pair(np.random.default_rng(seed), 3, waits, FAMILIES[seed])
        assert_ordered_path_by_path(cases["risky"], cases["safe"], theorem)

    def chain(rates):
        wait = rd.ByState([rd.Exponential(rate=rate) for rate in rates])
        arrivals = rd.SemiMarkov(
            states=["x", "y"], initial="x", transition=[[0.6, 0.4], [0.3, 0.7]], wait=wait
        )
        return rd.Model(arrivals=arrivals, claims=UNIT, premium=1.5)

    rates = np.sort(np.random.default_rng(seed).uniform(0.5, 2, 2))[::-1]
    assert_ordered_path_by_path(chain(1.1 * rates), chain(rates), "Corollary 1")


@SEEDS
def test_corollary_2_needs_no_order_among_the_states(seed):
    rng = np.random.default_rng(seed)
    transition, means = rng.dirichlet(np.ones(3), 3), np.sort(rng.uniform(0.5, 1.5, 3))
    arrivals = rd.SemiMarkov(
        states=list("xyz"), initial="y", transition=transition, wait=rd.Gamma(shape=2, rate=2)
    )
    risky, safe = (
        rd.Model(
            arrivals=arrivals,
            claims=rd.ByState([rd.Exponential(mean=k * m) for m in means]),
            premium=1.2,
        )
        for k in (1.02, 1)
    )
    assert_ordered_path_by_path(risky, safe, "Corollary 2")


@SEEDS
def test_theorem_2_with_waits_and_claims_in_n(seed):
    a, b = np.random.default_rng(seed).uniform(0.2, 1, 2)
    risky = rd.Model(
        arrivals=rd.Renewal(wait=rd.Gamma(shape=2, scale=f"{a} - 0.1 / n")),
        claims=rd.Exponential(mean=f"{b} + 1 / n"),
        premium=1,
    )
    safe = rd.Model(
        arrivals=rd.Renewal(wait=rd.Gamma(shape=2.2, scale=a)),
        claims=rd.Exponential(mean=f"{b} + 0.5 / n"),
        premium=1.05,
    )
    assert_ordered_path_by_path(risky, safe, "Theorem 2")
    assert rd.check_order(risky, safe).is_numerical


def shock_sizes(rates):
    hits = ["a", "b", "c", "ab", "abc"]
    return rd.MarshallOlkin(
        shocks=[rd.Shock(lines=list(hit), rate=rate) for hit, rate in zip(hits, rates, strict=True)]
    )


@SEEDS
def test_zhous_theorems_on_arrivals_and_claims(seed):
    rng = np.random.default_rng(seed)
    rates, premium = rng.uniform(0.2, 1, 5), f"{rng.uniform(0.5, 1)} + 1 / n"

    def model(arrivals, rates=rates):
        return rd.Model(lines=LINES, arrivals=arrivals, claims=shock_sizes(rates), premium=premium)

    seasonal = rd.NonhomogeneousPoisson(rate="1 + 0.5 * sin(t)", max_rate=1.5)
    assert_ordered_path_by_path(model(seasonal), model(rd.Poisson(rate=1)), "3.2.1")
    waits = rd.BVW(rate1=1, rate2=0.5, rate12=0.5, shape=1.3)
    assert_ordered_path_by_path(model(waits, rates * rng.uniform(0.7, 1, 5)), model(waits), "3.2.3")


def test_a_failure_names_the_condition_and_the_place():
    crossing = rd.check_order(classical(claims=rd.Gamma(shape=3, rate=2)), classical())
    assert not crossing
    assert "the claims: the 0.9688 quantile" in str(crossing)
    assert "the premium at n = 12: 1.2 is above 1.1" in str(
        rd.check_order(classical("n / 10"), classical())
    )
    rising = (
        rd.Model(lines=LINES, arrivals=rd.Poisson(rate=rate), claims=UNIT, premium="n")
        for rate in (2, 1)
    )
    assert "must not rise" in str(rd.check_order(*rising))
    assert "shocks[0]" in str(rd.check_order(two_lines(0.7), two_lines(0.2)))


def second_shock(rate):
    shocks = [rd.Shock(lines=["a"], rate=1), rd.Shock(lines=["b"], rate=rate)]
    return rd.Model(
        lines=["a", "b"], arrivals=rd.CommonShock(shocks=shocks), claims=UNIT, premium=1
    )


def seasonal(rate, most):
    return rd.Model(
        arrivals=rd.NonhomogeneousPoisson(rate=rate, max_rate=most), claims=UNIT, premium=1.1
    )


def one_or_ten(chance):
    return classical(
        claims=rd.Mixture(
            weights=[1 - chance, chance], laws=[rd.Constant(value=x) for x in (1, 10)]
        )
    )


@pytest.mark.parametrize(
    ("risky", "safe", "reach"),
    [
        (second_shock(20), second_shock(1), {"events": 10}),
        (classical("1.1 + 10 * (n > 1000)"), classical(), {"events": 5000}),
        (seasonal("0.1 + 2 * (t < 5)", 1000), classical(), {"events": 100}),
        (seasonal("0.1 + 2 * (t < 5)", 1000), classical(), {}),
        (seasonal(1e-6, 1), classical(rate=9e-6), {"horizon": 1}),
        (one_or_ten(0.3001), one_or_ten(0.3004), {}),
    ],
)
def test_no_guarantee_where_the_order_fails_late_or_narrowly(risky, safe, reach):
    assert not rd.check_order(risky, safe, **reach)


def test_more_frequent_shocks_are_riskier_in_time():
    assert rd.check_order(second_shock(2), second_shock(1))
    assert_no_lower(compared(second_shock(2), second_shock(1)), "or")


def test_only_what_was_not_proved_is_labelled_numerical():
    assert not rd.check_order(classical(1, 2, rd.Exponential(mean=2)), classical()).is_numerical
    order = rd.check_order(classical(claims=rd.Pareto(shape=2, scale=2)), classical())
    assert order
    assert "numerically" in str(order)


def test_check_reports_the_order():
    text = command("check", DATA / "acceptance" / "theorem-1.toml").stdout
    assert (
        "case = weak is ruined no later than the baseline: guaranteed by Almaraz-Luengo's Theorem 1."
        in text
    )


@SEEDS
def test_heilperns_theorems_on_the_common_rate(seed):
    rng = np.random.default_rng(seed)
    claims, low = [rd.Gamma(shape=k, rate=k) for k in rng.uniform(0.7, 3, 2)], rng.uniform(0, 0.4)
    cube = compared(two_lines(low + 0.5, 1.3, claims), two_lines(low, 1.3, claims), horizon=np.inf)
    assert_no_lower(cube, "and")
    assert_no_lower(cube, "or", -1)
    assert_no_lower(cube, "sum")


@SEEDS
@pytest.mark.parametrize(
    ("family", "key"), [("gaussian", "correlation"), ("clayton", "theta"), ("gumbel", "theta")]
)
def test_zhous_theorems_on_dependence_for_and_and_or(seed, family, key):
    """These families rise in the supermodular order (4.2.1), and so in both orthant orders (4.2.3, 4.2.4)."""
    rng = np.random.default_rng(seed)
    marginals, weak = (
        [rd.Weibull(shape=k, scale=1) for k in rng.uniform(0.8, 2, 3)],
        rng.uniform(0, 0.3) + (family == "gumbel"),
    )
    arrivals = rd.BVE(rate1=0.7, rate2=0.7, rate12=0.3)
    models = (
        rd.Model(
            lines=LINES,
            arrivals=arrivals,
            claims=rd.Copula(family=family, marginals=marginals, **{key: x}),
            premium="1 + 1 / n",
        )
        for x in (weak + 0.6, weak)
    )
    cube = compared(*models)
    assert_no_lower(cube, "and")
    assert_no_lower(cube, "or", -1)


def test_sim_can_fall_as_dependence_rises():
    rows = {"less": [[4, 3], [6, 1], [1, 7], [1, 7]], "more": [[4, 1], [6, 3], [1, 7], [1, 7]]}
    arrivals = rd.Renewal(wait=rd.Constant(value=1))
    cases = {
        k: rd.Model(lines=["a", "b"], arrivals=arrivals, claims=rd.Empirical(values=v), premium=2)
        for k, v in rows.items()
    }
    cube = rd.simulate(cases, capital=[[1, 0]], events=2, kinds=["sim"]).squeeze()
    assert (abs(cube.probability - [0.5, 0.375]) < 4.5 * cube.stderr).all()
