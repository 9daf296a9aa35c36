"""The lattice walk's probabilities, against closed forms, published values and simulation."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import UNIT, assert_near, two_lines

import ruindist as rd
from ruindist.errors import NoFormula
from ruindist.formulas.answers import Horizons
from ruindist.formulas.lattice.basis import basis_of
from ruindist.formulas.lattice.chernoff import Horizon
from ruindist.formulas.lattice.finite import FiniteRuin
from ruindist.formulas.lattice.joint_ruin import lattice_ruin
from ruindist.formulas.lattice.payoffs import unit_payoff
from ruindist.formulas.lattice.projection import Projection
from ruindist.formulas.lattice.walk import walk_of

KINDS = ("or", "and", "sim")
FOR_EVER = Horizons()
COXIAN = rd.PhaseType(initial=[0.6, 0.4], rates=[[-2, 0.5], [0.2, -1]])


def shocked(rates, lines="ab", **keys):
    shocks = [rd.Shock(lines=list(hit), rate=rate) for hit, rate in rates.items()]
    return rd.Model(lines=list(lines), arrivals=rd.CommonShock(shocks=shocks), **keys)


GONG = shocked(
    {"a": 1.5, "b": 1.5, "ab": 0.5}, claims=[UNIT, rd.Exponential(mean=10)], premium=[3.2, 30]
)


def ruin(model, kind, points, spans=FOR_EVER, lines=None):
    return lattice_ruin(model, kind, lines or tuple(model.lines), np.array(points, float), spans)


def assert_encloses(found, truth, relative):
    assert (np.abs(found.value - truth) <= found.error + 1e-14 * truth).all()
    assert (found.error <= relative * truth).all()


# Worked out independently, to ten digits, on a truncated lattice.
@pytest.mark.parametrize(
    ("model", "point", "spans", "truths"),
    [
        (GONG, [2, 10], Horizons(counts=(100,)), (0.6175775604, 0.154070653, 0.09594831525)),
        (
            GONG,
            [25, 300],
            Horizons(times=(30,)),
            (7.565286926e-05, 6.595142155e-09, 2.463254356e-09),
        ),
        (GONG, [25, 300], FOR_EVER, (8.327013913e-05, 7.877744789e-09, 2.601927627e-09)),
        (
            two_lines(),
            [10, 10],
            Horizons(times=(10,)),
            (0.06121414596, 0.00259190222, 0.002195423548),
        ),
    ],
)
def test_reference_values(model, point, spans, truths):
    values = [ruin(model, kind, [point], spans).value.item() for kind in KINDS]
    assert values == pytest.approx(truths, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("loading", "capitals", "unit"),
    [(0.1, [0, 40], 1e9), (0.001, [0, 3000], 1), (0.5, [1, 60, 150], 1e-9)],
)
def test_independent_lines_multiply(loading, capitals, unit):
    model = two_lines(0, (1 + loading) * unit, rd.Exponential(mean=unit))
    alone = np.exp(-loading / (1 + loading) * np.array(capitals)) / (1 + loading)
    points = np.outer(capitals, [unit, unit])
    assert_encloses(ruin(model, "and", points), alone**2, 1e-6)
    assert_encloses(ruin(model, "or", points), 2 * alone - alone**2, 1e-6)


@pytest.mark.parametrize(("shape", "capital"), [(1, 0), (1, 40), (3, 2), (100, 0.8)])
def test_ruin_at_the_first_event_is_an_integral(shape, capital):
    """With many phases the Chernoff bounds overflow, which must not shrink the box."""
    model = two_lines(1, [0.5, 0], rd.Gamma(shape=shape, rate=shape))
    tail = stats.gamma(shape, scale=1 / shape).sf
    first = integrate.quad(lambda t: math.exp(-t) * tail(capital + t / 2), 0, 40, epsabs=0)[0]
    both = first * tail(capital)
    for kind, truth in zip(KINDS, (first + tail(capital) - both, both, both), strict=True):
        found = ruin(model, kind, [[capital, capital]], Horizons(counts=(1,)))
        assert found.value.item() == pytest.approx(truth, rel=1e-8, abs=0)


def test_what_cannot_happen_is_exactly_zero():
    silent = two_lines(claims=[UNIT, rd.Constant(value=0)])
    for model, kind, spans in [
        (two_lines(0), "and", Horizons(counts=(1,))),
        (shocked({"ab": 1, "bc": 1}, "abc", claims=UNIT, premium=3), "sim", Horizons(counts=(1,))),
        (two_lines(), "or", Horizons(times=(0,))),
        (silent, "sim", FOR_EVER),
        (shocked({"ab": 0}, claims=UNIT, premium=1), "or", Horizons(counts=(3,))),
    ]:
        found = ruin(model, kind, [[0] * len(model.lines)], spans)
        assert (found.value.item(), found.error.item()) == (0, 0)
    assert_encloses(ruin(silent, "or", [[0, 0]]), 1 / 1.1, 1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("horizon", [Horizon(15, math.inf), Horizon(math.inf, 25)])
def test_a_small_box_misses_no_more_than_it_states(kind, horizon):
    walk = walk_of(two_lines(claims=rd.Gamma(shape=2, rate=2)), "ab")
    finite = FiniteRuin(walk, unit_payoff(walk, kind), np.array([[0.0, 0], [8, 3]]))
    (rough, error), (fine, _) = (
        finite._solve_on(finite._box([horizon], x), x) for x in (0.01, 1e-12)
    )
    assert 1e-9 < np.abs(rough - fine).max() <= error.min()


@pytest.mark.parametrize("kind", ["and", "sim"])
def test_a_small_basis_misses_no_more_than_it_states(kind):
    walk, points = walk_of(two_lines(1, 1.5), "ab"), np.array([[0.0, 0], [8, 3]])
    payoff, poles = unit_payoff(walk, kind), np.array([0, 0, 0.3, 0.5, 0.7, 0.8, 0.9])
    axes = [basis_of(payoff, index, line, 0.15, poles) for index, line in enumerate(walk.lines)]
    rough = Projection(walk, payoff, axes).estimate(points)
    gaps = np.abs(rough.value - ruin(two_lines(1, 1.5), kind, points).value.ravel())
    assert (gaps > 1e-8).all()
    assert (gaps <= rough.remainder).all()


@pytest.mark.parametrize("premium", [[3, 1.6], [3, 1], [3, 0.6], [3, 0]])
def test_ultimate_sim_is_the_limit_of_finite_ones_whatever_the_second_loading(premium):
    model = two_lines(premium=premium, claims=[COXIAN, UNIT])
    walk, point = walk_of(model, "ab"), np.array([[1.0, 4]])
    means = point * [line.density for line in walk.lines]
    late, _ = FiniteRuin(walk, unit_payoff(walk, "sim"), means).solved([Horizon(35, math.inf)])
    assert ruin(model, "sim", point).value.item() == pytest.approx(late.item(), rel=1e-7)


MIXED = rd.Mixture(weights=[0.4, 0.6], laws=[[UNIT, COXIAN], rd.Gamma(shape=2, rate=1)], share=0.8)
OWN_CLAIMS = rd.Model(
    lines=["a", "b", "c"],
    arrivals=rd.CommonShock(
        shocks=[
            rd.Shock(lines=["b", "a"], rate=0.5, claims=MIXED),
            rd.Shock(lines=["a", "b", "c"], rate=0.4),
            rd.Shock(lines=["c"], rate=0.6),
            rd.Shock(lines=["a"], rate=0),
        ]
    ),
    claims=[UNIT, rd.Exponential(mean=1, deductible=0.5), UNIT],
    premium=[2, 1.5, 0],
)


@pytest.mark.parametrize(
    "limits", [{"horizon": [0.5, 2]}, {"events": [2, 5]}, {"horizon": [1], "events": [2, 60]}]
)
def test_three_lines_agree_with_simulation(limits):
    keys = {"capital": [[0, 0, 0], [1, 0.5, 1]], "kinds": KINDS} | limits
    simulated = rd.simulate(OWN_CLAIMS, paths=200_000, seed=1, **keys)
    assert_near(simulated.probability, rd.exact(OWN_CLAIMS, **keys).probability, 200_000)


def test_events_of_other_lines_count():
    three = shocked({"ab": 1, "c": 2}, "acb", claims=UNIT, premium=[1.5, 0, 2])
    found = ruin(three, "and", [[1, 9, 2]], Horizons(counts=(1,)), ("a", "b"))
    assert_encloses(found, math.exp(-3) / (3 + 1.5 + 2), 1e-9)


def test_three_independent_lines_for_ever():
    model = shocked({"a": 1, "b": 1, "c": 1}, "abc", claims=UNIT, premium=[2, 3, 4])
    alone = np.exp(-2 * (1 - 1 / np.array([2, 3, 4]))) / [2, 3, 4]
    assert_encloses(ruin(model, "or", [[2, 2, 2]]), 1 - (1 - alone).prod(), 1e-7)


def test_scattered_capitals_match_a_table():
    points, spans = np.random.default_rng(1).uniform(0, 9, (12, 2)), Horizons(counts=(20,))
    table = [[a, b] for a in points[:, 0] for b in points[:, 1]]
    scattered = ruin(GONG, "sim", points, spans).value
    assert scattered == pytest.approx(ruin(GONG, "sim", table, spans).value[..., ::13], rel=1e-10)


def test_a_remote_horizon_is_ultimate_ruin():
    found = ruin(two_lines(0, 2), "and", [[0, 0]], Horizons(times=(1e12,)))
    assert_encloses(found, 0.25, 1e-8)


def test_a_lattice_too_large_spares_the_nearer_horizons():
    found = ruin(two_lines(premium=1), "sim", [[5, 5]], Horizons(times=(1, 1e9)))
    assert found.is_resolved.ravel().tolist() == [True, False]
    assert "too large" in found.reason[1].item()


STIFF = rd.Mixture(weights=[0.5, 0.5], laws=[rd.Exponential(mean=1e-6), UNIT])


@pytest.mark.parametrize(
    ("model", "phrase"),
    [
        (two_lines(claims=rd.Lognormal(meanlog=0, sdlog=1)), "not of phase type"),
        (two_lines(claims=rd.Copula(family="clayton", theta=1, marginals=UNIT)), "independent"),
        (two_lines(claims=STIFF), "differ too much"),
        (two_lines(premium="n"), "depends on n"),
        (two_lines(premium=[2, 1]), "loading"),
        (
            rd.Model(lines=["a", "b"], arrivals=rd.Renewal(wait=COXIAN), claims=UNIT, premium=2),
            "renewal arrivals",
        ),
        (shocked({"abcdefg": 1}, "abcdefg", claims=UNIT, premium=2), "at most 6 lines"),
    ],
)
def test_refusals_give_the_reason(model, phrase):
    with pytest.raises(NoFormula, match=phrase):
        ruin(model, "and", [[1] * len(model.lines)])
