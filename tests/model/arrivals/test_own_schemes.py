"""Which methods a user's own scheme of arrivals, or law, reaches."""

import math

import numpy as np
import pytest
from scipy import optimize, stats
from support import UNIT, assert_near

import ruindist as rd
from ruindist import extending as ext
from ruindist.errors import NoFormula
from ruindist.extending import Transition
from ruindist.theory.lundberg import adjustment_coefficient

LONG, SHORT = rd.Exponential(mean=2), rd.Gamma(shape=2, rate=10)


class Aftershocks(ext.FiniteStateArrivals):
    def markov_form(self):
        moves = [(0, 0, 0.4, LONG), (0, 0, 0.3, UNIT), (0, 1, 0.3, LONG), (1, 0, 1, SHORT)]
        return ext.MarkovRenewal([0, 1], [Transition(*move) for move in moves])


class Interrupted(ext.FiniteStateArrivals):
    """Claims come at rate 3 while it is on. It goes off at rate 1, and on at rate 2."""

    def markov_form(self):
        on, off = rd.Exponential(rate=4), rd.Exponential(rate=2)
        moves = [(0, 0, 0.75, on, True), (0, 1, 0.25, on, False), (1, 0, 1, off, False)]
        return ext.MarkovRenewal([0, 1], [Transition(*move) for move in moves])


BUILT_IN = {
    Aftershocks: rd.SemiMarkov(
        states=["a", "b"],
        initial="b",
        transition=[[0.7, 0.3], [1, 0]],
        wait=rd.ByTransition(
            [[rd.Mixture(weights=[4 / 7, 3 / 7], laws=[LONG, UNIT]), LONG], [SHORT, SHORT]]
        ),
    ),
    Interrupted: rd.MarkovModulated(
        states=["on", "off"], initial="off", generator=[[-1, 1], [2, -2]], rate=rd.ByState([3, 0])
    ),
}


@pytest.mark.parametrize("scheme", BUILT_IN)
def test_a_scheme_with_finitely_many_states_reaches_every_method(scheme):
    claims = rd.ByState([UNIT, LONG]) if scheme is Aftershocks else UNIT
    own, twin = (
        rd.Model(arrivals=x, claims=claims, loading=0.5) for x in (scheme(), BUILT_IN[scheme])
    )
    keys = {"capital": [2, 40], "horizon": [3, math.inf]}
    truth, exact = (rd.exact(model, all_bounds=True, **keys) for model in (twin, own))
    np.testing.assert_allclose(exact.probability, truth.probability, rtol=1e-7)
    np.testing.assert_allclose(
        exact.adjustment_coefficient, truth.adjustment_coefficient, rtol=1e-9
    )
    assert (truth.probability <= exact.named_upper.sel(bound="lundberg")).all()

    plain = rd.simulate(own, **keys | {"capital": 2}, paths=40_000)
    assert_near(
        plain.probability.values.ravel(), truth.probability.sel(capital=2).values.ravel(), 40_000
    )
    weighted = rd.simulate(own, **keys, method="importance", paths=20_000)
    assert weighted.trusted.all()
    assert (abs(weighted.probability - truth.probability) < 4.5 * weighted.stderr).all()


def test_a_form_whose_probabilities_are_wrong_is_refused():
    class Leaky(ext.FiniteStateArrivals):
        def markov_form(self):
            return ext.MarkovRenewal([1], [Transition(0, 0, 0.9, UNIT)])

    with pytest.raises(rd.StudyError, match=r"arrivals: .*probabilities of sum 1"):
        rd.Model(arrivals=Leaky(), claims=UNIT, premium=2)


class Regular(rd.Poisson):
    """It inherits Poisson's description, which no longer holds."""

    def draw(self, program):
        return ext.Events(ext.draw(program, ext.WAIT_STREAM, rd.Constant(value=1 / self.rate)))


def test_any_other_scheme_is_refused_by_name():
    model = rd.Model(arrivals=Regular(rate=1), claims=UNIT, premium=2)
    for keys in ({}, {"method": "importance"}):
        with pytest.raises(rd.StudyError, match="Regular arrivals"):
            rd.simulate(model, capital=1, **keys)
    cube = rd.exact(model, capital=1, horizon=[5, math.inf])
    assert cube.probability.isnull().all()
    assert (cube.bound_upper == 1).all()
    assert all("Regular arrivals" in reason for reason in cube.reason.values.flat)
    assert not rd.check_order(model, rd.Model(arrivals=rd.Poisson(rate=1), claims=UNIT, premium=2))
    first = rd.simulate(model, capital=1, horizon=1, paths=20_000)
    assert_near(first.probability.item(), math.exp(-3), 20_000)


@pytest.mark.parametrize("hook", ["wait_transform", "spread"])
def test_a_bound_on_the_waits_transform_allows_ultimate_ruin(hook):
    def spread(self, arguments, mgfs):
        return 1.0 if mgfs.item() * math.exp(-arguments.item()) < 1 else math.inf

    method = spread if hook == "spread" else lambda self, s: math.exp(-s)
    scheme = type("Bounded", (Regular,), {hook: method, "__module__": __name__})
    cube = rd.simulate(rd.Model(arrivals=scheme(rate=1), claims=UNIT, premium=2), capital=1)
    root = optimize.brentq(lambda r: math.exp(-2 * r) - (1 - r), 0.1, 0.99)
    assert_near(cube.probability.item(), (1 - root) * math.exp(-root), cube.paths.item())


class Lindley(ext.InvertedLaw):
    """An even mixture of Erlang laws of orders 1 and 2, known only by its survival function."""

    def sf(self, x):
        return (1 + np.minimum(x, 1e4) / 2) * np.exp(-x)

    def cdf(self, x):
        return -np.expm1(-x) - np.minimum(x, 1e4) / 2 * np.exp(-x)

    def expectation(self):
        return 1.5

    def is_light(self):
        return True


@pytest.mark.parametrize("arrivals", [rd.Poisson(rate=1), Interrupted()], ids=["Poisson", "own"])
def test_a_users_own_law_gets_ultimate_ruin_importance_sampling_and_bounds(arrivals):
    laws = Lindley(), rd.MixedErlang(weights=[0.5, 0.5], rate=1)
    own, twin = (rd.Model(arrivals=arrivals, claims=law, loading=0.5) for law in laws)
    truth, exact = (rd.exact(model, capital=[3, 60]) for model in (twin, own))
    np.testing.assert_allclose(
        exact.adjustment_coefficient, truth.adjustment_coefficient, rtol=1e-9
    )
    assert (exact.bound_lower <= truth.probability).all()
    assert (truth.probability <= exact.bound_upper).all()
    assert (exact.bound_upper < 5 * truth.probability).all()
    plain = rd.simulate(own, capital=3, paths=20_000)
    assert_near(plain.probability.item(), truth.probability.sel(capital=3).item(), 20_000)
    weighted = rd.simulate(own, capital=[3, 60], method="importance", paths=10_000)
    assert (abs(weighted.probability - truth.probability) < 4.5 * weighted.stderr).all()


class Wald(ext.InvertedLaw):
    """The inverse Gaussian law of mean 1 and shape 1. Its MGF is e at 1/2, and infinite beyond."""

    def cdf(self, x):
        return rd.Scipy(name="wald").cdf(x)

    def sf(self, x):
        return rd.Scipy(name="wald").sf(x)

    def expectation(self):
        return 1.0

    def is_light(self):
        return True

    def cumulant_function(self):
        return lambda theta: 1 - math.sqrt(1 - 2 * theta) if theta <= 0.5 else math.inf


@pytest.mark.parametrize("premium", [2, 6])
def test_the_end_of_a_transform_is_not_taken_for_the_adjustment_coefficient(premium):
    model = rd.Model(arrivals=rd.Poisson(rate=1), claims=Wald(), premium=premium)
    if premium / 2 < math.e - 1:
        root = optimize.brentq(
            lambda r: math.expm1(1 - math.sqrt(1 - 2 * r)) - premium * r, 0.01, 0.5
        )
        assert adjustment_coefficient(model, "total") == pytest.approx(root, rel=1e-10)
    else:
        with pytest.raises(NoFormula, match="none exists"):
            adjustment_coefficient(model, "total")


def test_weighted_paths_end_in_states_that_bring_no_further_claim():
    generator = [[-1, 1, 0], [0, -1, 1], [0, 1, -1]]
    arrivals = rd.MarkovModulated(
        states=["a", "b", "c"], initial="a", generator=generator, rate=rd.ByState([1, 0, 0])
    )
    model = rd.Model(arrivals=arrivals, claims=UNIT, premium=0)
    cube = rd.simulate(model, capital=30, method="importance", paths=20_000)
    # The total of a geometric number of exponential claims is exponential, if there is any.
    assert abs(cube.probability.item() - math.exp(-15) / 2) < 4.5 * cube.stderr.item()


class Shifted(rd.Gamma):
    """A gamma amount plus 2. It must not inherit the gamma law's transform or order."""

    def cdf(self, x):
        return super().cdf(np.maximum(x - 2, 0))

    def sf(self, x):
        return super().sf(np.maximum(x - 2, 0))

    def ppf(self, p):
        return super().ppf(p) + 2

    def isf(self, p):
        return super().isf(p) + 2

    def expectation(self):
        return super().expectation() + 2

    def standardised(self):
        return self.gross, 1.0


def test_a_subclass_of_a_built_in_law_does_not_inherit_its_mathematics():
    own, plain = (
        rd.Model(arrivals=rd.Poisson(rate=1), claims=law, premium=4)
        for law in (Shifted(shape=0.5, rate=1), rd.Gamma(shape=0.75, rate=1))
    )
    root = optimize.brentq(lambda r: math.exp(2 * r) / math.sqrt(1 - r) - 1 - 4 * r, 0.01, 0.9)
    assert adjustment_coefficient(own, "total") == pytest.approx(root, rel=1e-9)
    assert not rd.check_order(plain, own)
    assert "type" not in own.claims.describe()  # which would pass for a decreasing failure rate


def test_ruin_is_not_certain_by_an_inherited_rate():
    class Slower(rd.Poisson):
        def draw(self, program):
            return rd.Poisson(rate=self.rate / 4).draw(program)

    model = rd.Model(arrivals=Slower(rate=2), claims=UNIT, premium=1)
    assert rd.exact(model, capital=5).probability.isnull().all()
    with pytest.raises(rd.StudyError, match="Slower arrivals"):
        rd.simulate(model, capital=5)


@pytest.mark.parametrize(
    ("transition", "cause"),
    [
        (Transition(0, 0, 1, rd.Exponential(mean="1 / n")), "depends on n"),
        (Transition(0, 0, 1, UNIT, shock=1), "takes no shock"),
        (Transition(0, 0, 1, stats.expon()), "rd.Scipy"),
    ],
)
def test_a_transition_that_no_method_understands_is_refused(transition, cause):
    class Odd(ext.FiniteStateArrivals):
        def markov_form(self):
            return ext.MarkovRenewal([1], [transition])

    with pytest.raises(rd.StudyError, match=cause):
        rd.Model(arrivals=Odd(), claims=UNIT, premium=2)


def test_the_capital_for_a_scheme_with_no_type():
    cube = rd.exact(rd.Model(arrivals=Interrupted(), claims=UNIT, loading=1), capital=[0, 30])
    assert 0 < rd.capital(cube, 0.01).capital.item() < 30
