"""Each scheme's events against plain NumPy, and loadings against long simulated runs."""

import numpy as np
import pytest
from references import bivariate_waits, markov_states
from scipy import integrate, linalg, stats
from support import UNIT, assert_near
from tiles import cashflows

import ruindist as rd

PATHS = 100_000


def waits_of(arrivals, paths=PATHS, events=40):
    return cashflows(rd.Model(arrivals=arrivals, claims=UNIT, premium=1), paths, events)[0]


@pytest.mark.parametrize("sampler", ["thinning", "inversion"])
@pytest.mark.parametrize(
    ("rates", "shape"),
    [
        ((0.4, 0.6, 0.9), 1),
        ((2, 0.05, 3), 0.6),
        ((0, 1, 0.5), 2),
        ((1, 0, 1), 1),
        ((1, 2, 0), 1.3),
        ((0, 0, 2), 1),
    ],
)
def test_bivariate_waits_follow_the_shock_model(sampler, rates, shape):
    keys = dict(zip(("rate1", "rate2", "rate12"), rates, strict=True))
    ours = waits_of(rd.BVW(**keys, shape=shape, sampler=sampler))
    theirs = bivariate_waits(np.random.default_rng(1), PATHS, 40, *rates) ** (1 / shape)
    for event in (0, 1, 31, 38):  # 31 and 32 lie in different tiles
        low, high = np.quantile(theirs[:, event], [0.3, 0.95])

        def shares(waits, event=event, low=low, high=high):
            now, then = waits[:, event], waits[:, event + 1]
            happenings = [
                now < low,
                now > high,
                then == now,
                then > now,
                (now > low) & (then > high),
                then < now / 2,
            ]
            return np.mean(happenings, axis=1)

        assert_near(shares(ours), shares(theirs), PATHS, PATHS)


@pytest.mark.parametrize(
    ("rates", "shape"), [((0.4, 0.6, 0.9), 0.7), ((3, 0.5, 1), 1), ((1, 1, 1), 2.5)]
)
def test_a_loading_uses_the_stationary_wait(rates, shape):
    keys = dict(zip(("rate1", "rate2", "rate12"), rates, strict=True))
    model = rd.Model(arrivals=rd.BVW(**keys, shape=shape), claims=UNIT, loading=0.25)
    means = (
        bivariate_waits(np.random.default_rng(2), 20_000, 300, *rates)[:, 50:] ** (1 / shape)
    ).mean(axis=1)
    assert abs(1.25 / model.premium_rates().item() - means.mean()) < 4.5 * means.std() / np.sqrt(
        means.size
    )


def test_thinning_never_shifts_the_claims():
    def claims(arrivals):
        return cashflows(rd.Model(arrivals=arrivals, claims=UNIT, premium=1), 100, 70)[2]

    np.testing.assert_array_equal(
        claims(rd.BVE(rate1=1, rate2=0.1, rate12=2)), claims(rd.Poisson(rate=3))
    )


@pytest.mark.parametrize("count", [1, 2, 5, 9])
def test_a_semi_markov_model_takes_each_amount_from_the_right_state(count):
    rng = np.random.default_rng(count)
    transition, initial = rng.dirichlet(np.ones(count), count), rng.dirichlet(np.ones(count))
    numbered = [[rd.Constant(value=i * count + j) for j in range(count)] for i in range(count)]
    arrivals = rd.SemiMarkov(
        states=[f"s{k}" for k in range(count)],
        initial=initial,
        transition=transition,
        wait=rd.ByState([rd.Constant(value=k + 1) for k in range(count)]),
    )
    model = rd.Model(
        arrivals=arrivals,
        claims=rd.ByTransition(numbered),
        premium=rd.ByState(np.arange(count) + 2),
    )
    waits, incomes, claims = cashflows(model, PATHS, 34)
    left, entered = np.divmod(claims[..., 0].astype(int), count)
    np.testing.assert_array_equal(left[:, 1:], entered[:, :-1])
    np.testing.assert_array_equal(waits, left + 1)
    np.testing.assert_array_equal(incomes[..., 0], (left + 1) * (left + 2))
    for event in (0, 1, 33):
        expected = (initial @ np.linalg.matrix_power(transition, event))[:, None] * transition
        seen = np.bincount(claims[:, event, 0].astype(int), minlength=count**2) / PATHS
        assert_near(seen, expected.ravel(), PATHS)


def test_a_semi_markov_loading_weighs_transitions_by_their_frequency():
    transition, waits, claims = (
        np.array([[0.6, 0.4], [0.1, 0.9]]),
        np.array([[1, 2], [0.5, 3]]),
        np.array([4, 1]),
    )
    arrivals = rd.SemiMarkov(
        states=["x", "y"],
        initial="x",
        transition=transition,
        wait=rd.ByTransition([[rd.Gamma(shape=2, scale=m / 2) for m in row] for row in waits]),
    )
    model = rd.Model(
        arrivals=arrivals, claims=rd.ByState([rd.Exponential(mean=m) for m in claims]), loading=0.1
    )
    states = markov_states(np.random.default_rng(3), 5000, 450, [1, 0], transition)[:, 50:]
    gains = (
        model.premium_rates().item() / 1.1 * waits[states[:, :-1], states[:, 1:]]
        - claims[states[:, :-1]]
    ).mean(axis=1)
    assert abs(gains.mean()) < 4.5 * gains.std() / np.sqrt(gains.size)


def test_states_with_unlike_laws_each_get_their_own():
    laws = [
        UNIT,
        rd.Weibull(shape=2, scale=3),
        rd.Constant(value=0.1),
        rd.Pareto(shape=3, scale=1, limit=2),
        rd.Gamma(shape=3, rate=1),
    ]
    wait = rd.ByState([rd.Constant(value=k + 1) for k in range(5)])
    arrivals = rd.SemiMarkov(
        states=list("vwxyz"), initial="v", transition=np.full((5, 5), 0.2), wait=wait
    )
    states, _, claims = cashflows(
        rd.Model(arrivals=arrivals, claims=rd.ByState(laws), premium=1), 500, 32
    )
    for state, law in enumerate(laws, 1):
        alone = cashflows(rd.Model(arrivals=arrivals, claims=law, premium=1), 500, 32)[2]
        np.testing.assert_allclose(claims[states == state], alone[states == state], rtol=1e-15)


def test_shocks_hit_their_lines_at_their_rates():
    shocks = [
        rd.Shock(lines=list(hit), rate=rate)
        for hit, rate in [("a", 1), ("b", 0), ("bc", 2), ("abc", 5)]
    ]
    claims = [UNIT, rd.Gamma(shape=2, scale=1), rd.Constant(value=3)]
    model = rd.Model(
        lines=list("abc"),
        arrivals=rd.CommonShock(shocks=shocks),
        claims=claims,
        loading=[0, 0.5, 1],
    )
    waits, _, paid = cashflows(model, 10_000, 32)
    pattern = np.bincount(((paid > 0) @ [1, 2, 4]).ravel(), minlength=8) / waits.size
    assert_near(pattern, np.array([0, 1, 0, 0, 0, 0, 2, 5]) / 8, waits.size)
    assert_near(np.mean(waits > 0.1), np.exp(-0.8), waits.size)
    np.testing.assert_allclose(model.premium_rates(), [[6, 21, 42]])


def test_marshall_olkin_claims_have_their_joint_survival_and_ties():
    rates = {"a": 1, "b": 0.5, "c": 2, "ab": 1.5, "bc": 0, "abc": 0.25}
    law = rd.MarshallOlkin(
        shocks=[rd.Shock(lines=list(hit), rate=rate) for hit, rate in rates.items()]
    )
    model = rd.Model(lines=list("abc"), arrivals=rd.Poisson(rate=1), claims=law, premium=1)
    claims = cashflows(model, 10_000, 32)[2].reshape(-1, 3)
    for corner in ([0.3, 0, 0], [0.2, 0.5, 0], [0.4, 0.1, 0.3], [0, 0, 2]):
        at = dict(zip("abc", corner, strict=True))
        exact = np.exp(-sum(rate * max(at[line] for line in hit) for hit, rate in rates.items()))
        assert_near((claims > corner).all(axis=1).mean(), exact, len(claims))
    assert_near(np.mean(claims[:, 0] == claims[:, 1]), 1.75 / 3.25, len(claims))


def test_renewal_waits_follow_their_law():
    waits = waits_of(rd.Renewal(wait=stats.lognorm(0.5)), 10_000, 32)
    assert_near(
        [np.mean(waits < 0.7), np.mean(waits > 3)],
        [stats.lognorm.cdf(0.7, 0.5), stats.lognorm.sf(3, 0.5)],
        waits.size,
    )


def test_modulated_events_have_the_matrix_exponential_law_and_premium():
    generator, rates, premiums = (
        np.array([[-2, 1.5, 0.5], [0.3, -0.3, 0], [1, 4, -5]]),
        np.array([3, 0, 0.5]),
        [1, 2, 7],
    )
    initial = np.array([0.2, 0.5, 0.3])
    arrivals = rd.MarkovModulated(
        states=list("xyz"), initial=initial, generator=generator, rate=rd.ByState(rates)
    )
    claims = rd.ByState([rd.Constant(value=state) for state in range(3)])
    waits, incomes, states = cashflows(
        rd.Model(arrivals=arrivals, claims=claims, premium=rd.ByState(premiums)), PATHS, 35
    )
    quiet = generator - np.diag(rates)
    stays = np.linalg.inv(-quiet)
    for event in (0, 1, 34):
        start = initial @ np.linalg.matrix_power(stays * rates, event)
        for time in (0, 0.2, 5):
            seen = [
                np.mean((waits[:, event] > time) & (states[:, event, 0] == state))
                for state in range(3)
            ]
            assert_near(seen, (start @ linalg.expm(quiet * time) @ stays * rates).clip(0), PATHS)
        earned = incomes[:, event, 0]
        assert abs(earned.mean() - start @ stays @ premiums) < 4.5 * earned.std() / np.sqrt(PATHS)


def test_no_claim_comes_once_the_environment_has_gone_quiet_for_good():
    generator = [[-1, 1, 0], [0, -5, 5], [0, 5, -5]]
    arrivals = rd.MarkovModulated(
        states=list("xyz"), initial="x", generator=generator, rate=rd.ByState([3, 0, 0])
    )
    model = rd.Model(arrivals=arrivals, claims=rd.Constant(value=1), premium=0)
    assert_near(
        rd.simulate(model, capital=[0, 4], events=50).probability.squeeze(),
        [0.75, 0.75**5],
        100_000,
    )


@pytest.mark.parametrize(
    ("text", "rate", "jumps"),
    [
        ("5 * (1 + sin(2 * pi * t))", lambda t: 5 * (1 + np.sin(2 * np.pi * t)), []),
        ("10 * (t % 1 > 0.7)", lambda t: 10 * (t % 1 > 0.7), [0.7, 1, 1.7, 2, 2.7]),
        ("sqrt(9 - t * t)", lambda t: np.sqrt(9 - t * t), []),
        (
            "0.1 + 10 * (abs(t - 1.234) < 0.004) * 0.9",
            lambda t: 0.1 + 9 * (abs(t - 1.234) < 0.004),
            [1.23, 1.238],
        ),
    ],
)
def test_seasonal_counts_are_poisson_with_the_rates_integral(text, rate, jumps):
    model = rd.Model(
        arrivals=rd.NonhomogeneousPoisson(rate=text, max_rate=10),
        claims=rd.Constant(value=1),
        premium=0,
    )
    times, counts = np.array([0.1, 0.75, 1.3, 3]), np.array([0, 2, 12])
    means = [
        integrate.quad(rate, 0, t, points=[x for x in jumps if x < t] or None)[0] for t in times
    ]
    np.testing.assert_allclose(model.arrivals.mean_counts(times), means, atol=2e-6)
    cube = rd.simulate(model, capital=counts, horizon=times, paths=200_000)
    assert_near(cube.probability[0], stats.poisson.sf(counts, np.c_[means]), 200_000)
    assert cube.ruined.sel(horizon=[0.75]).equals(
        rd.simulate(model, capital=counts, horizon=0.75, paths=200_000).ruined
    )


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("4 + t", "model.arrivals.rate .at t = .*above max_rate"),
        ("1 + 50 * exp(-1e9 * (t - 2.3456) ** 2)", r"t = 2\.345.*above max_rate"),
        ("1 + 9 * (abs(t - 0.77) < 1e-6)", r"t = 0\.7[67].*above max_rate"),
        ("2 - t", "at least 0"),
        ("sqrt(1 - t)", "nan"),
    ],
)
def test_a_rate_that_leaves_its_bounds_however_briefly_is_an_error(rate, message):
    model = rd.Model(
        arrivals=rd.NonhomogeneousPoisson(rate=rate, max_rate=5), claims=UNIT, premium=1
    )
    with pytest.raises(rd.StudyError, match=message):
        rd.simulate(model, capital=1, horizon=3)
