"""Models with phase-type waits and claims, from a generator of random numbers."""

import numpy as np

import ruindist as rd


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
