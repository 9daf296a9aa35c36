"""The adjustment coefficient, Lundberg's bound, and exponential claims after any waits."""

import mpmath
import numpy as np
import pytest
import scipy.stats
from support import UNIT, classical, two_lines

import ruindist as rd
from ruindist.errors import NoFormula
from ruindist.formulas.answers import Horizons
from ruindist.formulas.bounds.lundberg import lundberg_bound
from ruindist.formulas.exponential_claims import exponential_claims_ruin
from ruindist.formulas.fluid.ruin import fluid_ruin
from ruindist.theory.lundberg import adjustment_coefficient
from ruindist.theory.reductions import weighted

ERLANG = rd.Gamma(shape=2, rate=2)
MODULATED = rd.MarkovModulated(
    states=["a", "b"], initial="b", generator=[[-1, 1], [2, -2]], rate=rd.ByState([0.5, 3])
)
SEMI_MARKOV = rd.SemiMarkov(
    states=["a", "b"],
    initial="a",
    transition=[[0.9, 0.1], [0.4, 0.6]],
    wait=rd.ByTransition([[UNIT, ERLANG], [rd.Exponential(mean=0.3), UNIT]]),
)
SWITCHING = rd.SwitchingSequence(
    regular=UNIT,
    severe=rd.Gamma(shape=3, rate=1),
    first_regular=0,
    stay_regular=0.9,
    stay_severe=0.7,
    share=0.5,
)
STAGED = rd.StagedSequence(
    initial=[0, 0, 1], rate=2, advance=0.8, restart=[[0.5, 0.5], [0, 1]], last_restart=[1, 0]
)


def renewal(wait, claims=UNIT, **keys):
    return rd.Model(arrivals=rd.Renewal(wait=wait), claims=claims, **keys)


def root_of(equation, near):
    with mpmath.workdps(40):
        return float(mpmath.findroot(lambda r: (equation(r) - 1) / r, (near * (1 - 1e-6), near)))


def ruin(model, capitals):
    reduce = weighted([1.0] * len(model.lines))
    return fluid_ruin(model, reduce, np.array(capitals, float), Horizons()).value[0, 0]


def limited_pareto(r):
    return 1 + r * mpmath.quad(lambda x: mpmath.exp(r * x) / (1 + x) ** 2, [0, 1, 10, 100, 1000])


@pytest.mark.parametrize("loading", [0.001, 0.3])
@pytest.mark.parametrize(
    ("claims", "transform"),
    [
        (rd.Exponential(mean=1e9), lambda r: 1 / (1 - 1e9 * r)),
        (rd.Gamma(shape=0.3, rate=2, share=0.5), lambda r: (1 - r / 4) ** -0.3),
        (rd.Exponential(mean=1, deductible=2), lambda r: 1 + mpmath.exp(-2) * r / (1 - r)),
        (
            rd.MixedErlang(weights=[0.5, 0, 0.5], rate=1),
            lambda r: (1 + (1 - r) ** -2) / (2 - 2 * r),
        ),
        (rd.PhaseType(initial=[1, 0], rates=[[-1, 0], [0, -1e-5]]), lambda r: 1 / (1 - r)),
        (rd.Uniform(min=0, max=2), lambda r: mpmath.expm1(2 * r) / (2 * r)),
        (rd.Empirical(values=[1, 4]), lambda r: (mpmath.exp(r) + mpmath.exp(4 * r)) / 2),
        (rd.Pareto(shape=2, scale=1, limit=1000), limited_pareto),
        (scipy.stats.chi2(3), lambda r: (1 - 2 * r) ** -1.5),
        (scipy.stats.wald(), lambda r: mpmath.exp(1 - mpmath.sqrt(1 - 2 * r))),
    ],
)
def test_poisson_arrivals(claims, transform, loading):
    model = rd.Model(arrivals=rd.Poisson(rate=2), claims=claims, loading=loading)
    found, premium = adjustment_coefficient(model, "total"), model.premium_rates().item()
    truth = root_of(lambda r: transform(r) * 2 / (2 + premium * r), found)
    assert found == pytest.approx(truth, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    "claims",
    [
        rd.Exponential(mean=1, deductible=100),
        rd.Mixture(weights=[1, 1e-40], laws=[rd.Constant(value=0), UNIT]),
    ],
)
def test_claims_that_hardly_ever_cost_anything(claims):
    model = rd.Model(arrivals=rd.Poisson(rate=2), claims=claims, loading=0.25)
    assert adjustment_coefficient(model, "total") == pytest.approx(0.2, rel=1e-10)


WITH_STATES = [
    {"arrivals": MODULATED, "claims": rd.ByState([UNIT, rd.Gamma(shape=2, rate=1)])},
    {"arrivals": SEMI_MARKOV, "claims": rd.ByState([ERLANG, rd.Exponential(mean=3)])},
    {"arrivals": rd.Poisson(rate=1), "claims": SWITCHING},
    {"arrivals": rd.Renewal(wait=ERLANG), "claims": STAGED},
    {"arrivals": MODULATED, "claims": SWITCHING},
    {"arrivals": SEMI_MARKOV, "claims": SWITCHING},
]


@pytest.mark.parametrize("loading", [0.001, 0.3])
@pytest.mark.parametrize("keys", WITH_STATES)
def test_it_is_the_rate_at_which_ruin_falls(keys, loading):
    model = rd.Model(**keys, loading=loading)
    found = adjustment_coefficient(model, "total")
    near, far = ruin(model, [100 / found, 200 / found])
    assert np.log(near / far) == pytest.approx(100, rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        *(rd.Model(**keys, loading=0.3) for keys in WITH_STATES),
        rd.Model(arrivals=MODULATED, claims=UNIT, premium=rd.ByState([3, 0])),
        two_lines(),
    ],
)
def test_lundbergs_bound_holds_and_is_near(model):
    points = np.outer([0, 1, 10, 50], np.ones(len(model.lines)))
    kind = "sum" if len(model.lines) > 1 else "total"
    (bound,) = lundberg_bound(model, kind, points, Horizons())
    ratios = bound.upper[0, 0] / ruin(model, points.sum(axis=1))
    assert ((ratios >= 1) & (ratios < 5)).all()


@pytest.mark.parametrize(
    "model",
    [
        rd.Model(arrivals=rd.BVE(rate1=1, rate2=1, rate12=0.5), claims=UNIT, loading=0.5),
        two_lines(1, 1.5, rd.Copula(family="clayton", theta=2, marginals=UNIT)),
    ],
)
def test_a_bound_on_the_transform_gives_a_bound_but_no_coefficient(model):
    kind, lines = ("sum" if len(model.lines) > 1 else "total"), len(model.lines)
    with pytest.raises(NoFormula, match="none is known"):
        adjustment_coefficient(model, kind)
    (bound,) = lundberg_bound(model, kind, np.full((1, lines), 10.0), Horizons((100.0,)))
    seen = rd.simulate(model, capital=[10], horizon=[100], kinds=[kind], paths=20_000, seed=1)
    assert 0 < seen.upper.item() < bound.upper.item() < 0.3


def split(rates):
    """It stays for good in one of two states."""
    generator = [[-2, 1, 1], [0, 0, 0], [0, 0, 0]]
    keys = {"states": list("abc"), "initial": "a", "generator": generator}
    arrivals = rd.MarkovModulated(**keys, rate=rd.ByState(rates))
    return rd.Model(arrivals=arrivals, claims=UNIT, premium=2)


def test_the_worst_closed_set_of_states_decides():
    assert adjustment_coefficient(split([1, 1, 1.5]), "total") == pytest.approx(0.25, rel=1e-12)


SLOW_START = rd.IndependentSequence(laws=[rd.Exponential(mean=100), UNIT])


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (classical(2, claims=rd.Lognormal(meanlog=0, sdlog=0.01)), "none exists.*heavy"),
        (classical(2, claims=rd.Weibull(shape=0.999, scale=1)), "none exists.*heavy"),
        (classical(2, claims=scipy.stats.lognorm(0.1)), "none exists.*heavy"),
        (classical(2, claims=rd.Weibull(shape=0.9, scale=1, limit=1e30)), "none is known"),
        (classical(9, claims=scipy.stats.gengamma(1, 0.9)), "none is known"),
        (classical(1), "none exists: the loading"),
        (classical(0), "none exists: the loading"),
        (split([1, 1, 2]), "none exists: the loading"),
        (classical(rate=0), "none exists: there are no claims"),
        (classical(5, claims=scipy.stats.wald()), "none exists.*ends before"),
        (classical(2, claims=SLOW_START), "none exists.*ends before"),
        (
            renewal(rd.Uniform(min=1, max=2), rd.Uniform(min=0, max=1), premium=1),
            "no claim exceeds",
        ),
        (classical("1 + n"), "depends on n"),
    ],
)
def test_refusals(model, reason):
    with pytest.raises(NoFormula, match=reason):
        adjustment_coefficient(model, "total")


@pytest.mark.parametrize("premium", [1.001, 1.5, 40])
@pytest.mark.parametrize(
    ("wait", "transform"),
    [
        (rd.Constant(value=1), lambda s: mpmath.exp(-s)),
        (rd.Uniform(min=0.5, max=1.5), lambda s: (mpmath.exp(-s / 2) - mpmath.exp(-1.5 * s)) / s),
        (rd.Pareto(shape=2, scale=1), lambda s: 2 * mpmath.exp(s) * mpmath.expint(3, s)),
    ],
)
def test_exponential_claims_after_any_waits(wait, transform, premium):
    capitals = np.array([0, 10, 300.0])
    found = exponential_claims_ruin(renewal(wait, premium=premium), capitals)
    with mpmath.workdps(60):
        root = mpmath.findroot(
            lambda r: (transform(premium * r) - 1 + r) / r, (1e-9, 1), solver="anderson"
        )
        truth = [float((1 - root) * mpmath.exp(-root * x)) for x in capitals]
    assert (np.abs(found.value - truth) <= found.error).all()
    assert (found.error <= 1e-7 * found.value).all()


def test_exponential_claims_with_a_deductible():
    model = renewal(ERLANG, rd.Exponential(mean=2, deductible=1, share=0.5), loading=0.4)
    found = exponential_claims_ruin(model, np.array([0, 10.0]))
    np.testing.assert_allclose(found.value[0, 0], ruin(model, [0, 10]), rtol=1e-12)
