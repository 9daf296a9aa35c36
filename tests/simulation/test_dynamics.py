"""Surplus dynamics against a scalar simulator, against closed forms, and path by path."""

import math

import numpy as np
import pytest
import scalar_simulator
import xarray as xr
from books import ARRIVALS, LINES, book
from scipy import integrate, optimize, stats
from support import UNIT, assert_near, classical

import ruindist as rd

pytestmark = pytest.mark.filterwarnings("ignore:Note that", "ignore:The intervals of")

SCHEMES = {
    "renewal": {"type": "renewal", "wait": rd.Gamma(shape=2, scale=0.25)},
    "shocks": {
        "type": "common_shock",
        "shocks": [{"lines": x, "rate": 1} for x in (["a"], ["b"], LINES)],
    },
    "modulated": {"type": "markov_modulated", "states": ["0", "1"], "initial": "0"}
    | {"generator": [[-1, 1], [1, -1]], "rate": {"by_state": [1, 3]}},
}
HORIZON, THEIRS = 2.5, 12_000


def with_keys(model, **keys):
    return rd.Model.read(dict(model) | keys)


def random_study(seed):
    """The package's keys, and the same for the scalar simulator."""
    rng = np.random.default_rng(seed)

    def pair(low, high, otherwise=0.0, chance=0.5):
        values = np.where(rng.random(2) < 0.8, rng.uniform(low, high, 2), otherwise)
        return values if rng.random() < chance else np.full(2, otherwise)

    scheme, every = rng.choice(list(SCHEMES)), rng.choice([0, 0, 0.25])
    keys = {
        "expenses": pair(0, 0.3),
        "inflation": pair(-0.1, 0.3),
        "premium_growth": pair(-0.3, 0.45),
    }
    keys |= {"diffusion": pair(0.3, 1.5, chance=0.4), "dividend_barrier": pair(1, 4, math.inf)}
    interest, ceded = rng.choice([0, rng.uniform(-0.2, 0.4)]), rng.choice([0, 0.3])
    is_reflected = np.isfinite(keys["dividend_barrier"]).any()
    if keys["diffusion"].any() and (is_reflected or not every):  # Other combinations are refused.
        keys["premium_growth"], interest, every = np.zeros(2), 0, 0.25 * is_reflected
    cover = rng.choice([[0, 0, 0], [1, 1.5, 0.6], [0.3, 3, 2.4]])
    if cover[2] and is_reflected:
        keys["premium_growth"] = np.zeros(2)
    premiums, interests = np.tile([2.8, 1.7], (THEIRS, 2, 1)), np.full((THEIRS, 3), float(interest))
    table = {"premium": [2.8, 1.7], "interest": interest, "random": {}}
    if scheme == "modulated":
        table["premium"], premiums[:, 1] = {"by_state": [[2.8, 1.7], [4, 1]]}, [4, 1]
    elif rng.random() < 0.4 and not (cover[2] and keys["premium_growth"].any()):
        table["random"]["x"] = {"law": rd.Uniform(min=0.8, max=1.2)}
        table["premium"], premiums = (
            ["2.8 * x", "1.7 * x"],
            premiums * rng.uniform(0.8, 1.2, (THEIRS, 1, 1)),
        )
    if interest and rng.random() < 0.5:
        table["random"]["r"] = {"law": {"type": "uniform", "min": -0.1, "max": 0.4}, "redraw": 1}
        table["interest"], interests = "r", rng.uniform(-0.1, 0.4, (THEIRS, 3))
    treaties = [rd.QuotaShare(ceded=ceded, lines=["b"])] * bool(ceded)
    if cover[2]:
        terms = dict(zip(["attachment", "limit", "premium"], cover, strict=True))
        treaties.append(rd.ExcessOfLoss(**terms, reinstatements=1, lines=["a"]))
    claims = [UNIT, rd.Pareto(shape=4, scale=2)]
    model = book(
        SCHEMES[scheme],
        reinsurance=treaties,
        claims=claims,
        observed_every=every or None,
        **table | keys,
    )
    shares = np.array([0, ceded])
    theirs = (1 - keys["expenses"] - shares, *list(keys.values())[1:], shares)
    drawn = scalar_simulator.events(rng, scheme, THEIRS)
    return model, (rng, *drawn, premiums, interests, theirs), cover.astype(float), float(every)


@pytest.mark.parametrize("seed", range(40))
def test_random_combinations_agree_with_a_scalar_simulator(seed):
    model, theirs, cover, every = random_study(seed)
    own, capitals = model.dynamics, [[1.5, 1.5], [0.7, 2.5]][seed % 2]
    discount, creeps = (
        0.3 * (not any(own.diffusion)),
        not every and (any(own.diffusion) or cover[2]),
    )
    kinds = [x for x in scalar_simulator.RESULTS[:6] if x != "sim" or not creeps]
    amounts = ["loss", "dividends", "injections"]
    if any(own.diffusion):
        amounts = amounts[: 1 if not own.has_constant_drift else 2 if own.has_barrier else 3]
    has_penalty = not creeps or (own.has_constant_drift and not own.has_barrier)
    cube = rd.simulate(
        model,
        capital=[[0, 4], capitals, [3, 0]] if seed % 2 else [0, 1.5, 3],
        horizon=[1, HORIZON],
        kinds=kinds,
        measures={x: {"of": x, "statistic": "mean", "discount": discount} for x in amounts},
        penalties={"a": {"ruin": "a", "value": "1 - U1", "discount": discount}}
        if has_penalty
        else {},
        paths=40_000,
        seed=seed,
    ).isel({"horizon": 1, "point" if seed % 2 else "capital": 1})
    paths = scalar_simulator.simulate(
        *theirs, np.array(capitals), cover, (HORIZON, every, discount)
    )
    expected = dict(zip(scalar_simulator.RESULTS, paths.T, strict=True))
    assert_near(cube.probability, [expected[kind].mean() for kind in kinds], 40_000, THEIRS)
    found = dict(
        zip(amounts, zip(cube.measure_value, cube.measure_stderr, strict=True), strict=True)
    )
    found |= {"penalty": (cube.gerber_shiu[0], cube.gerber_shiu_stderr[0])} if has_penalty else {}
    for name, (value, stderr) in found.items():
        assert abs(value - expected[name].mean()) <= 4.5 * math.hypot(
            stderr, stats.sem(expected[name])
        ), name


@pytest.mark.parametrize("arrivals", ARRIVALS)
def test_equal_interest_inflation_and_growth_give_the_plain_ruin(arrivals):
    question = {"capital": [[0, 1], [2, 0.5]], "horizon": [1, 4], "paths": 5000}
    plain = book(arrivals, reinsurance=[rd.QuotaShare(ceded=0.2)], expenses=0.1)
    grown = with_keys(plain, interest=0.07, inflation=0.07)
    assert rd.simulate(grown, **question).ruined.equals(rd.simulate(plain, **question).ruined)


def test_they_do_for_ever_too():
    plain, question = (
        classical(1.05, claims=rd.Pareto(shape=3, scale=2)),
        {"capital": 9, "paths": 5000},
    )
    grown = with_keys(plain, interest=0.3, inflation=0.3)
    assert rd.simulate(grown, **question).ruined.equals(rd.simulate(plain, **question).ruined)


@pytest.mark.parametrize("keys", [{}, {"dividend_barrier": 4, "inflation": 0.1}])
def test_more_interest_never_ruins_a_path_earlier(keys):
    def model(force):
        return book("bivariate", reinsurance=[], interest=force, **keys)

    for lower, higher in [(-0.05, 0), (0, 1e-9), (0.01, 0.2)]:
        grid = {"parameters": {"force": [lower, higher]}, "baseline": {"force": lower}}
        cube = rd.simulate(
            model, **grid, capital=[0, 3], horizon=[1, 9], kinds=["a", "b", "or", "and"]
        )
        assert not cube.only_here.any()
    assert cube.only_baseline.any()


def test_a_brownian_motion_alone_has_its_closed_forms():
    model = with_keys(classical(0.5, rate=0), diffusion=2)
    penalties = {"laplace": {"discount": 0.3}, "late": {"value": "(T > 1) * (U == 0) * (N == 0)"}}
    cube = rd.simulate(model, capital=[0, 1], horizon=[1, math.inf], penalties=penalties).squeeze(
        "ruin"
    )
    within = stats.norm.cdf(-1.5 / 2) + math.exp(-0.25) * stats.norm.cdf(-0.5 / 2)
    assert_near(cube.probability, [[1, within], [1, math.exp(-0.25)]], 100_000)
    expected = [math.exp(-(0.5 + math.sqrt(0.25 + 2 * 4 * 0.3)) / 4), math.exp(-0.25) - within]
    last = cube.isel(horizon=1, capital=1)
    assert (abs(last.gerber_shiu - expected) < 4.5 * last.gerber_shiu_stderr).all()


def test_the_time_of_ruin_by_diffusion_between_rare_claims_has_the_right_law():
    """Its distribution function from one long horizon must be ruin within the shorter ones."""
    model, times = book("few events", [0.3, 0.2], [], diffusion=[1, 0.5]), [0.1, 0.5, 2]
    for kind in ("a", "sum"):
        penalties = {str(t): {"ruin": kind, "value": f"T <= {t}"} for t in times}
        late = rd.simulate(model, capital=0.6, horizon=6, kinds=["a"], penalties=penalties)
        early = rd.simulate(model, capital=0.6, horizon=times, kinds=[kind], seed=1)
        assert_near(
            late.gerber_shiu.values.ravel(), early.probability.values.ravel(), 100_000, 100_000
        )


def test_payments_that_flow_between_claims_are_discounted_exactly():
    def paid(of, discount=0.3, **keys):
        model, measures = (
            with_keys(classical(1, rate=0), **keys),
            {"x": {"of": of, "statistic": "mean", "discount": discount}},
        )
        return rd.simulate(
            model, capital=1, horizon=5, measures=measures, paths=16
        ).measure_value.item()

    # The surplus is 11 exp(0.2 t) - 10 exp(0.1 t) until it reaches 3.
    start = 10 * math.log((10 + math.sqrt(100 + 132)) / 22)
    expected = integrate.quad(lambda t: (math.exp(0.1 * t) + 0.6) * math.exp(-0.3 * t), start, 5)[0]
    assert paid("dividends", interest=0.2, premium_growth=0.1, dividend_barrier=3) == pytest.approx(
        expected
    )
    # The net premium exp(0.4 t) - 3 has used up the capital at `start`, and turns positive at `end`.
    start = optimize.brentq(lambda t: 1 + math.expm1(0.4 * t) / 0.4 - 3 * t, 0, 1)
    end = math.log(3) / 0.4
    expected = integrate.quad(lambda t: (3 - math.exp(0.4 * t)) * math.exp(-0.3 * t), start, end)[0]
    costly = [rd.StopLoss(attachment=1, premium=3)]
    assert paid("injections", premium_growth=0.4, reinsurance=costly) == pytest.approx(expected)


def test_the_sum_is_ruined_where_its_net_premium_turns():
    """The total's lowest surplus is 2 u - 0.7726 at the time log 2, when neither line's is lowest."""
    costly = [rd.StopLoss(attachment=1, premium=4, lines=["a"])]
    model = book({"type": "poisson", "rate": 0}, [1, 1], costly, premium_growth=1e-9 + 1)
    with pytest.warns(UserWarning, match="`premium_growth` is 100%"):
        cube = rd.simulate(model, capital=[0.386, 0.387], horizon=3, kinds=["sum"], paths=16)
    assert cube.probability.values.ravel().tolist() == [1, 0]


@pytest.mark.parametrize(
    "keys",
    [
        {"interest": 0.2, "premium": 0.5, "claims": rd.Pareto(shape=1.5, scale=0.5)},
        {
            "interest": 0.25,
            "inflation": 0.05,
            "reinsurance": [rd.StopLoss(attachment=2, limit=2, premium=1.4)],
        },
        {"interest": 0.03, "inflation": 0.02, "premium_growth": 0.04, "premium": 2},
        {"interest": 0.2, "diffusion": 1, "observed_every": 2},
        {
            "diffusion": 1,
            "premium": 3,
            "arrivals": SCHEMES["modulated"],
            "claims": rd.Exponential(mean=0.5),
        },
    ],
)
def test_stopping_misses_no_ruin_that_a_long_horizon_finds(keys):
    model, question = with_keys(classical(1.2), **keys), {"capital": [0.5, 4], "paths": 20_000}
    cube, long = rd.simulate(model, **question), rd.simulate(model, **question, horizon=150)
    assert 0 < cube.probability.min() <= cube.probability.max() < 1
    assert abs(cube.ruined.values - long.ruined.values).max() <= 1
    assert cube.truncation_bias.max() == 1e-6


def test_ruin_under_a_barrier_is_certain_only_where_that_is_proved():
    model = with_keys(classical(1.5), dividend_barrier=3)
    cube = rd.simulate(model, capital=3, penalties={"time": {"value": "T"}}, paths=20_000)
    assert cube.probability.item() == 1
    # By Wald's identity, the dividends and the deficit of mean 1 use up the capital and the profit.
    dividends = (1 - math.exp(-1) / 1.5) / (math.exp(-1) / 4.5)
    assert (
        abs(cube.gerber_shiu.item() - (dividends - 4) / 0.5) < 4.5 * cube.gerber_shiu_stderr.item()
    )
    steady = with_keys(
        model, arrivals=rd.Renewal(wait=rd.Constant(value=1)), claims=rd.Constant(value=1)
    )
    with pytest.raises(rd.StudyError, match="not proved to be certain"):
        rd.simulate(steady, capital=3)


def test_a_barrier_with_interest_keeps_its_precision_for_a_long_time():
    model = with_keys(classical(1.2), dividend_barrier=9, interest=0.4)
    cube = rd.simulate(model, capital=9, horizon=[100, 400], paths=20_000)
    first, whole = -np.log1p(-cube.probability.values.ravel())  # Ruin comes at a steady rate.
    assert whole / first == pytest.approx(4, rel=0.15)


def test_replayed_paths_show_the_dynamics_and_match_the_run():
    model = book(reinsurance=[], interest=0.1, inflation=0.2, dividend_barrier=[2, math.inf])
    found = rd.sample_paths(model, range(200), capital=3, horizon=2).sel(line="a")
    measures = {"paid": {"of": "dividends", "statistic": "mean"}}
    cube = rd.simulate(model, capital=3, horizon=2, kinds=["a"], measures=measures, paths=200)
    assert found.surplus.max() <= 2 + 1e-12
    assert found.dividend.sum() / 200 == pytest.approx(cube.measure_value.item(), rel=1e-6)
    assert (found.surplus < 0).any("event").sum() == cube.ruined.item()
    study = rd.Study(
        book(reinsurance=[], diffusion=1), capital=1, horizon=[2, 0.3], kinds=["b"], paths=200
    )
    lowest = rd.sample_paths(study, range(200)).lowest_surplus.sel(line="b")
    assert (lowest < 0).any("event").sum() == rd.simulate(study).ruined.sel(horizon=2).item()


@pytest.mark.parametrize(
    "keys",
    [{"diffusion": [1, 0.5]}, {"interest": 0.1, "premium_growth": 0.2, "dividend_barrier": 3}],
)
def test_the_bits_are_the_same_whatever_else_is_run(tmp_path, keys):
    def model(rate):
        return book({"type": "poisson", "rate": rate}, reinsurance=[], **keys)

    discount = 0 if "diffusion" in keys else 0.05
    measures = {
        x: {"of": x, "statistic": "mean", "discount": discount} for x in ("dividends", "injections")
    }
    question = {
        "capital": [[1, 2], [0.5, 0.5]],
        "horizon": [1, 7],
        "kinds": ["sum", "or"],
        "measures": measures,
    }
    whole = rd.simulate(model, parameters={"rate": [0.3, 1, 4]}, **question, paths=3000, workers=2)
    question |= {"store": tmp_path / "r", "workers": 1}
    rd.simulate(model, parameters={"rate": [1]}, **question, paths=333)
    xr.testing.assert_identical(
        rd.simulate(model, parameters={"rate": [0.3, 1, 4]}, **question, paths=3000), whole
    )
    later = rd.measure(whole.sel(rate=1), "injections", statistic="mean")
    np.testing.assert_array_equal(
        later.measure_value[0], whole.measure_value.sel(rate=1, measure="injections")
    )


def test_a_layer_is_priced_with_the_inflation_of_its_first_period():
    model = with_keys(
        classical(9),
        inflation=0.3,
        reinsurance=[rd.ExcessOfLoss(attachment=2, loading=0, period=2)],
    )
    expected = integrate.quad(lambda t: math.exp(0.3 * t - 2 * math.exp(-0.3 * t)), 0, 2)[0]
    assert rd.expectations(model).treaty_premium.item() == pytest.approx(expected, rel=1e-8)
    found = rd.expectations(with_keys(classical(2), inflation=0.3, premium_growth=0, expenses=0.25))
    np.testing.assert_allclose(found.profit, 1.5 - math.expm1(0.3) / 0.3)


REFUSED = {
    "diffusion: must be at least 0": ({"diffusion": -1}, {}),
    r"expenses\[1\]: must be at most 1": ({"expenses": [0.2, 25]}, {}),
    "interest: must be one number": ({"interest": [0.1, 0.2]}, {}),
    "inflation: needs one entry for each": ({"inflation": [0.1]}, {}),
    "model.inflation: at a force of 5, .* 0.05": ({"inflation": 5}, {"horizon": 50}),
    "model.interest: at a force of 5": ({"interest": -5}, {"horizon": 50}),
    'ruin.kinds: .* leave out "sim"': ({"diffusion": 1}, {"kinds": None}),
    "model.diffusion: with interest .*observed_every": ({"diffusion": 1, "interest": 0.1}, {}),
    "set premium_growth = 0": ({"diffusion": 1, "inflation": 0.1}, {}),
    "model.diffusion: under a barrier": ({"diffusion": 1, "dividend_barrier": 5}, {}),
    "penalties.p: .* only for a line or the sum": (
        {"diffusion": 1},
        {"penalties": {"p": {"ruin": "or"}}},
    ),
    "and not U2": ({"diffusion": 1}, {"penalties": {"p": {"ruin": "a", "value": "U2"}}}),
    "measures.m.discount: the times": (
        {"diffusion": 1},
        {"measures": {"m": {"of": "injections", "statistic": "mean", "discount": 0.1}}},
    ),
    "above the growth of the amounts": (
        {"inflation": 0.1, "interest": 0.2},
        {
            "measures": {"m": {"of": "claims", "statistic": "mean", "discount": 0.1}},
            "horizon": math.inf,
        },
    ),
    "no bound is known with these dynamics": ({"premium_growth": -0.1}, {"horizon": math.inf}),
    "does not handle the key 'interest'": (
        {"interest": 0.1},
        {"method": "importance", "horizon": math.inf},
    ),
}


@pytest.mark.parametrize("pattern", REFUSED)
def test_a_mistake_or_what_has_no_exact_scheme_is_refused(pattern):
    keys, question = REFUSED[pattern]
    with pytest.raises(rd.StudyError, match=pattern):
        rd.simulate(
            book(reinsurance=[], **keys), **{"capital": 1, "horizon": 1, "kinds": ["a"]} | question
        )


@pytest.mark.parametrize("horizon", [1, 1000, math.inf])
def test_an_interest_of_5_is_warned_of_and_does_not_overflow(horizon):
    with pytest.warns(
        UserWarning, match="`interest` is 500% per unit time. If 5% is meant, write 0.05"
    ):
        cube = rd.simulate(
            with_keys(classical(), interest=5), capital=0, horizon=horizon, paths=5000
        )
    assert 0.05 < cube.probability.item() < 0.4


def mean_time_to_ruin(premium, force, barrier, capital):
    """For the classical model with interest, from (c + d x) m'' + (c + d x + d - 1) m' + 1 = 0."""

    def slopes(x, y):
        drift = premium + force * x
        return [y[1], -(1 + (drift + force - 1) * y[1]) / drift]

    path = integrate.solve_ivp(slopes, (barrier, 0), [0, 0], rtol=1e-9, dense_output=True).sol
    return path(capital)[0] - path(0)[0] + 1 + premium * path(0)[1]


def test_the_time_of_ruin_under_a_barrier_with_interest_is_right_or_refused():
    question = {"capital": 10, "penalties": {"time": {"value": "T"}}, "paths": 5000}
    cube = rd.simulate(with_keys(classical(1.2), interest=0.05, dividend_barrier=12), **question)
    gap = cube.gerber_shiu.item() - mean_time_to_ruin(1.2, 0.05, 12, 10)
    assert abs(gap) < 4.5 * cube.gerber_shiu_stderr.item()
    for key in ("interest", "premium_growth"):  # Here ruin takes far longer than with neither.
        model = with_keys(classical(0.9), dividend_barrier=30, **{key: 0.05})
        with pytest.raises(rd.StudyError, match=f"model.{key}: .* Give a ruin.horizon"):
            rd.simulate(model, **question)


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"interest": 0.05, "inflation": 0.04, "claims": rd.Pareto(shape=3, scale=2)}, "-U"),
        ({"interest": 0.01, "inflation": 0.01}, "-U"),
        ({"interest": 0.05, "claims": rd.Pareto(shape=1.5, scale=0.5)}, "V**2"),
    ],
)
def test_a_penalty_that_grows_faster_than_ruin_fades_is_refused(keys, value):
    with pytest.raises(rd.StudyError, match="may be infinite"):
        rd.simulate(with_keys(classical(1.2), **keys), capital=2, penalties={"p": {"value": value}})


@pytest.mark.parametrize("inflation", [0, 0.02])
def test_the_real_deficit_of_exponential_claims_is_their_mean(inflation):
    model = with_keys(classical(1.2), interest=0.05, inflation=inflation)
    penalties = {"p": {"value": "-U", "discount": inflation}}
    cube = rd.simulate(model, capital=2, penalties=penalties, paths=20_000)
    gap = cube.gerber_shiu.item() - rd.exact(model, capital=2).probability.item()
    assert abs(gap) < 4.5 * cube.gerber_shiu_stderr.item()


def test_inflation_above_interest_makes_ruin_certain_and_leaves_discounted_means():
    measures = {"claims": {"of": "claims", "statistic": "mean", "discount": 0.05}}
    model = with_keys(classical(1.2), inflation=0.01)
    cube = rd.simulate(model, capital=2, measures=measures, paths=2000)
    assert cube.probability.item() == 1
    assert abs(cube.measure_value.item() - 1 / 0.04) < 4.5 * cube.measure_stderr.item()


def test_simultaneous_ruin_with_interest_and_unequal_capitals_is_settled():
    """After 400 years the discount is e^-20, so that horizon stands for none."""
    keys = {"lines": ["a", "b"], "arrivals": rd.Poisson(rate=1), "claims": UNIT, "premium": 1.1}
    model, question = rd.Model(**keys, interest=0.05), {"capital": {"a": [0, 2, 5], "b": [0, 3]}}
    question |= {"kinds": ["sim"], "paths": 20_000}
    ultimate, long = rd.simulate(model, **question), rd.simulate(model, horizon=400, **question)
    assert np.array_equal(ultimate.ruined.squeeze(), long.ruined.squeeze())
    with pytest.raises(rd.StudyError, match="`sim` on dates"):
        rd.simulate(model, observed_every=1, **question)
