"""One line's formulas against references of high precision that share no code with them."""

import itertools

import mpmath
import numpy as np
import pytest
from scipy import linalg, sparse, stats
from support import UNIT, classical, two_lines

import ruindist as rd


def assert_exact(cube, truth, digits, variable="probability", error="error"):
    """The stated error holds, and is small."""
    value, error, truth = cube[variable].values.ravel(), cube[error].values.ravel(), np.ravel(truth)
    truth = truth.astype(float)
    assert (np.abs(value - truth) <= error + 2e-16 * np.abs(truth)).all(), (value, truth, error)
    assert (error <= 10.0**-digits * np.abs(truth)).all(), (value, error)


def ultimate_by_ladder(initial, rates, load, capitals):
    """For Poisson arrivals, with `load` their rate over the premium (Asmussen and Albrecher, IX.3)."""
    with mpmath.workdps(60):
        rates, ones = mpmath.matrix(rates), mpmath.ones(len(initial), 1)
        ladder = -load * mpmath.matrix([initial]) * rates**-1
        fall = rates - rates * ones * ladder
        return [(ladder * mpmath.expm(fall * u) * ones)[0] for u in capitals]


def exponential_by_time(capital, horizon, premium):
    """Unit rate and claims: the density of the time of ruin of Drekic and Willmot (2003)."""

    def density(t):
        reach = capital + premium * t
        z = 2 * mpmath.sqrt(t * reach)
        bessel = mpmath.besseli(0, z) - premium * t / reach * mpmath.besseli(2, z)
        return mpmath.exp(-reach - t) * bessel

    with mpmath.workdps(20):
        scale = density(horizon)
        cuts = [0, *(horizon * x for x in (1e-6, 1e-4, 0.01, 0.1, 0.4, 0.7, 0.9, 1))]
        return scale * mpmath.quad(lambda t: density(t) / scale, cuts, method="gauss-legendre")


@pytest.mark.parametrize("unit", [1e-9, 1, 3e9])
@pytest.mark.parametrize(("loading", "digits"), [(1, 11), (1e-3, 8), (1e-6, 5)])
def test_ultimate_ruin_down_to_1e_minus_15(unit, loading, digits):
    model = classical(unit * (1 + loading), claims=rd.Exponential(mean=unit))
    sizes = np.array([0, 1, 35]) * (1 + loading) / loading
    truth = ultimate_by_ladder(
        [1], [[-1 / mpmath.mpf(unit)]], 1 / mpmath.mpf(model.premium), unit * sizes
    )
    assert truth[-1] < 1e-15
    assert_exact(rd.exact(model, capital=unit * sizes), truth, digits)


def test_phases_of_very_different_rates():
    initial, rates = [0.999, 0.001, 0], [[-1e3, 1, 0], [0, -0.01, 0.005], [0.1, 0, -2]]
    model = classical(0.25, claims=rd.PhaseType(initial=initial, rates=rates))
    truth = ultimate_by_ladder(initial, rates, 4, [0, 100, 1e4])
    assert_exact(rd.exact(model, capital=[0, 100, 1e4]), truth, 6)


def test_a_state_that_cannot_be_reached_adds_nothing():
    arrivals = rd.MarkovModulated(
        states=["bad", "good"], initial="good", generator=[[-9, 9], [0, 0]], rate=1
    )
    claims = rd.ByState([rd.Exponential(mean=50), UNIT])
    cube = rd.exact(rd.Model(arrivals=arrivals, claims=claims, premium=2), capital=200)
    assert_exact(cube, np.exp(-100) / 2, 10)


def test_a_hundred_phases():
    model = classical(1.2, claims=rd.Gamma(shape=100, rate=100))
    with mpmath.workdps(30):  # so far out, Cramer's asymptote is exact
        root = mpmath.findroot(lambda r: (1 - r / 100) ** -100 - 1 - 1.2 * r, 0.35)
        far = 0.2 / ((1 - root / 100) ** -101 - 1.2) * mpmath.exp(-100 * root)
    assert_exact(rd.exact(model, capital=[0, 100]), [1 / 1.2, far], 8)


@pytest.mark.parametrize(
    ("capital", "horizon", "premium"),
    [(0, 1e-6, 1), (3, 5, 0), (10, 100, 0.5), (60, 3, 1.5), (300, 200, 1.1), (500, 1e6, 1.001)],
)
def test_finite_horizons(capital, horizon, premium):
    cube = rd.exact(classical(premium), capital=capital, horizon=horizon)
    assert_exact(cube, exponential_by_time(capital, horizon, premium), 6)


def test_nearly_constant_waits_and_claims_make_ruin_come_in_waves():
    """Against the forward equations of the chain of money points and waiting phases."""
    order, premium, capital, horizon, top = 20, 0.8, 1.5, 7.3, 330
    erlang = rd.Gamma(shape=order, rate=order)
    model = rd.Model(arrivals=rd.Renewal(wait=erlang), claims=erlang, premium=premium)
    moves = premium * sparse.kron(sparse.eye(top, k=1), sparse.eye(order))
    moves += sparse.kron(sparse.eye(top), sparse.eye(order, k=1))
    moves += sparse.kron(sparse.eye(top, k=-order), sparse.eye(order, k=1 - order))
    flow = order * (moves - (1 + premium) * sparse.eye(top * order)).T.tocsr()
    start = np.kron(stats.poisson.pmf(np.arange(top), order * capital), np.eye(order)[0])
    truth = 1 - sparse.linalg.expm_multiply(flow * horizon, start).sum()
    cube = rd.exact(model, capital=capital, horizon=horizon)
    assert cube.probability.item() == pytest.approx(truth, abs=1e-10)
    assert cube.error.item() < 1e-8


def exponential_by_count(capital, count, premium):
    """Chan and Zhang's (2006) chance of ruin at each claim, for unit rate and claims."""
    u, c = mpmath.mpf(capital), mpmath.mpf(premium)
    return sum(
        mpmath.exp(-u)
        * u**j
        / mpmath.factorial(j)
        * (j + 1)
        / (2 * n - j - 1)
        * mpmath.binomial(2 * n - j - 1, n)
        * c ** (n - j - 1)
        / (1 + c) ** (2 * n - j - 1)
        for n in range(1, count + 1)
        for j in range(n)
    )


@pytest.mark.parametrize("premium", [0.5, 1.001, 3])
def test_horizons_in_claims(premium):
    capitals, counts = [0, 4, 90], [30, 1, 7]
    truth = [exponential_by_count(u, n, premium) for n in counts for u in capitals]
    assert_exact(rd.exact(classical(premium), capital=capitals, events=counts), truth, 10)


def test_with_no_premium_ruin_is_a_tail_of_the_claims():
    cube = rd.exact(classical(0, rate=2), capital=3, events=[2, 9], horizon=[1.5, np.inf])
    tails = stats.gamma.sf(3, np.arange(1, 10))
    at_claim, in_time = np.diff(tails, prepend=0), stats.poisson.sf(np.arange(9), 3)
    timed = np.cumsum(at_claim * in_time)
    assert_exact(cube, [timed[1], timed[8], tails[1], tails[8]], 7)


def test_the_transform_equals_that_from_peralta_and_simons_blocks():
    """Their 3.1 and 3.2, for claims whose dependence fades."""
    count, premium, discount, capital, deficit = 6, 1.5, 0.2, 3, 2
    sequence = rd.SwitchingSequence(
        regular=UNIT,
        severe=rd.Gamma(shape=2, rate=1),
        first_regular=0.7,
        stay_regular="0.6 + 0.4 * n / (n + 1)",
        stay_severe=0.8,
    )
    rates = np.array([[-1, 0, 0], [0, -1, 1], [0, 0, -1]])
    stays = [0.6 + 0.4 * n / (n + 1) for n in range(1, count)]
    exits = [np.array([[r, 1 - r, 0], [0, 0, 0], [0.2, 0.8, 0]]) for r in stays]
    share = premium / (1 + discount)
    wait = np.linalg.inv(np.eye(3) - share * rates)
    psi = np.zeros((count, count, 3, 3))
    for gap, k in itertools.product(range(count), repeat=2):
        if (last := k + gap) < count:
            inner = sum(psi[k, v] @ exits[v] @ psi[v + 1, last] for v in range(k, last))
            psi[k, last] = share * inner @ wait if gap else wait / (1 + discount)
    psi = np.block([list(row) for row in psi])
    fall = np.kron(np.eye(count), rates)
    fall[:-3] += linalg.block_diag(*exits) @ psi[3:]
    beyond = np.tile(linalg.expm(rates * deficit).sum(axis=1), count)
    truth = [0.7, 0.3, 0] @ psi[:3] @ linalg.expm(fall * capital) @ beyond

    penalty = rd.Penalty(discount=discount, value=f"(N <= {count}) * (-U >= {deficit})")
    cube = rd.exact(classical(premium, claims=sequence), capital=capital, penalties={"p": penalty})
    assert_exact(cube, truth, 10, "gerber_shiu", "gerber_shiu_error")


@pytest.mark.parametrize(
    ("value", "mean"),
    [
        ("-U", 1),
        ("U ** 2 + 3 * U", -1),
        ("min(max(-U - 1, 0), 2)", np.exp(-1) - np.exp(-3)),
        ("abs(U + 2) < 1e-4", 2 * np.exp(-2) * np.sinh(1e-4)),
        ("sqrt(-U)", np.sqrt(np.pi) / 2),
        ("-U > 40", np.exp(-40)),
        ("exp(-U / 2)", 2),
    ],
)
def test_an_exponential_deficit_is_independent_of_the_time(value, mean):
    premium, discount = 1.5, 0.1
    root = max(np.roots([premium, 1 + discount - premium, -discount]))
    penalties = {"p": rd.Penalty(discount=discount, value=value)}
    cube = rd.exact(classical(premium), capital=4, penalties=penalties)
    truth = mean * (1 - root) * np.exp(-4 * root)
    assert_exact(cube, truth, 6, "gerber_shiu", "gerber_shiu_error")


@pytest.mark.parametrize(
    ("kind", "value", "reason"),
    [
        ("a", "T", "a penalty in T"),
        ("a", "V1", "a penalty in V1"),
        ("a", "U2", "more than the deficit"),
        ("sum", "U1", "more than the deficit"),
        ("a", "N", "keeps changing with N"),
        ("a", "exp(-2 * U1)", "grows too fast"),
        ("a", "exp(-U1)", "grows too fast"),
        ("a", "1 / U1", "too rough"),
    ],
)
def test_a_penalty_with_no_formula_says_why(kind, value, reason):
    penalties = {"p": rd.Penalty(ruin=kind, value=value)}
    cube = rd.exact(two_lines(), capital=1, kinds=["a"], penalties=penalties)
    assert np.isnan(cube.gerber_shiu.item())
    assert reason in cube.gerber_shiu_reason.item()


def test_ruin_after_some_claim():
    cube = rd.exact(classical(3), capital=4, penalties={"p": rd.Penalty(value="N > 7")})
    truth = np.exp(-8 / 3) / 3 - exponential_by_count(4, 7, 3)
    assert_exact(cube, truth, 8, "gerber_shiu", "gerber_shiu_error")


def test_a_high_deductible_thins_exponential_claims():
    chance = np.exp(-30)
    model = classical(2 * chance, claims=rd.Exponential(mean=1, deductible=30))
    assert_exact(rd.exact(model, capital=[0, 10]), [0.5, np.exp(-5) / 2], 11)


@pytest.mark.parametrize("horizon", [{}, {"horizon": [0, 5]}, {"events": [3]}])
@pytest.mark.parametrize("premium", [0, 1])
def test_without_claims_there_is_no_ruin(horizon, premium):
    for model in (classical(premium, rate=0), classical(premium, claims=rd.Constant(value=0))):
        cube = rd.exact(model, capital=[0, 1], **horizon)
        assert (cube.probability == 0).all()
        assert (cube.error == 0).all()


def test_ruin_is_certain_below_the_long_run_mean_claim():
    cube = rd.exact(classical, parameters={"premium": [0.5, 1, 1 + 1e-9]}, capital=1e6)
    assert cube.method.values.ravel().tolist() == ["certain ruin", "certain ruin", "riccati"]
    assert cube.probability.values.ravel() == pytest.approx([1, 1, np.exp(-1e-3)])


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"capital": 1e17, "horizon": 5}, "keep its digits"),
        ({"capital": 1e9, "events": 100}, "too long"),
        ({"capital": 1, "events": 10**9}, "one by one"),
    ],
)
def test_what_is_out_of_reach_is_refused(keys, reason):
    cube = rd.exact(classical(1.001), **keys)
    assert np.isnan(cube.probability.item())
    assert reason in cube.reason.item()
