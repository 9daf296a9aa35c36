"""Exact and simulated cubes of seeded random models agree, and the bounds enclose both."""

import numpy as np
import pytest
from support import assert_near

import ruindist as rd

PATHS = 40_000


def random_law(rng):
    mean = rng.uniform(0.5, 1.5)
    match rng.integers(4):
        case 0:
            return rd.Exponential(mean=mean)
        case 1:
            return rd.Gamma(shape=2, scale=mean / 2)
        case 2:
            return rd.MixedErlang(weights=[0.5, 0.2, 0.3], rate=1.8 / mean)
    return rd.Mixture(weights=[0.8, 0.2], laws=[rd.Exponential(mean=x * mean) for x in (0.5, 3)])


def random_rows(rng):
    return rng.dirichlet(np.ones(3), 3)


def modulated(rng):
    moves = random_rows(rng)
    arrivals = rd.MarkovModulated(
        states=list("xyz"), initial="y", generator=moves - np.eye(3), rate=rd.ByState([2, 0, 0.7])
    )
    claims = rd.ByState([random_law(rng) for _ in range(3)])
    return rd.Model(arrivals=arrivals, claims=claims, premium=rd.ByState([0, 3, 2.5]))


def semi_markov(rng):
    def by_transition():
        return rd.ByTransition([[random_law(rng) for _ in range(3)] for _ in range(3)])

    arrivals = rd.SemiMarkov(
        states=list("xyz"),
        initial=[0.2, 0.3, 0.5],
        transition=random_rows(rng),
        wait=by_transition(),
    )
    return rd.Model(arrivals=arrivals, claims=by_transition(), premium=rd.ByState([1, 2, 2.5]))


def sequence_in_environment(rng):
    claims = rd.SwitchingSequence(
        regular=random_law(rng),
        severe=rd.Gamma(shape=3, rate=1),
        first_regular=0.3,
        stay_regular=0.9,
        stay_severe=0.6,
        share=0.8,
    )
    return rd.Model(arrivals=modulated(rng).arrivals, claims=claims, premium=rd.ByState([1, 3, 2]))


def common_shocks(rng):
    rates = rng.uniform(0.2, 1, 3)
    shocks = [
        rd.Shock(lines=["a"], rate=rates[0], claims=rd.Gamma(shape=2, rate=1, deductible=1)),
        rd.Shock(lines=["b"], rate=rates[1]),
        rd.Shock(lines=["a", "b"], rate=rates[2]),
    ]
    claims = [rd.Exponential(mean=rng.uniform(0.5, 2)), rd.Gamma(shape=2, rate=2)]
    return rd.Model(
        lines=["a", "b"], arrivals=rd.CommonShock(shocks=shocks), claims=claims, loading=0.6
    )


def joint_claims(rng):
    freund = rd.Freund(rates=rng.uniform(1, 2, (2, 2)), share=[1, 0.5])
    return rd.Model(
        lines=["a", "b"], arrivals=rd.Renewal(wait=random_law(rng)), claims=freund, loading=0.6
    )


def numbered(rng):
    arrivals = rd.Renewal(wait=rd.Gamma(shape=2, rate=f"{rng.uniform(1, 2)} + 1 / n"))
    return rd.Model(arrivals=arrivals, claims=rd.Exponential(mean="1 + (n == 2)"), premium="n / 4")


MAKERS = [modulated, semi_markov, sequence_in_environment, common_shocks, joint_claims, numbered]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    "spans", [{"horizon": [3, np.inf]}, {"horizon": [2, np.inf], "events": [4, 1]}]
)
def test_they_agree(make, spans):
    model = make(np.random.default_rng(MAKERS.index(make)))
    if make in (numbered, sequence_in_environment) and "events" not in spans:
        spans = {"horizon": [3]}  # their ultimate ruin cannot be simulated
    kind = model.lines[0]
    penalties = {"p": rd.Penalty(ruin=kind, discount=0.3, value="min(-U1, 2) - (N == 2)")}
    keys = {"capital": [0, 3], "penalties": penalties, **spans}
    exact, simulated = rd.exact(model, **keys), rd.simulate(model, paths=PATHS, seed=1, **keys)

    assert exact.probability.dims == simulated.probability.dims
    has_formula = exact.probability.notnull().values
    assert has_formula[3 if make is joint_claims else 0 :].all()
    assert_near(
        simulated.probability.values[has_formula], exact.probability.values[has_formula], PATHS
    )
    assert_near(
        simulated.probability,
        simulated.probability.clip(exact.bound_lower, exact.bound_upper),
        PATHS,
    )
    gaps = abs(simulated.gerber_shiu - exact.gerber_shiu)
    assert (gaps <= 4.5 * simulated.gerber_shiu_stderr).all()
