"""Seeded random models of several lines, with every kind of dependence and of arrivals."""

import itertools

import numpy as np

import ruindist as rd


def subsets(lines):
    sizes = range(1, len(lines) + 1)
    return [list(x) for size in sizes for x in itertools.combinations(lines, size)]


def shocks(rng, lines, scale=1.0):
    return [rd.Shock(lines=hit, rate=scale * rng.uniform(0.1, 1)) for hit in subsets(lines)]


def phase_laws(rng, count):
    laws = [
        rd.Exponential(mean=rng.uniform(0.6, 1.4)),
        rd.Gamma(shape=2, scale=rng.uniform(0.3, 0.7), deductible=0.2),
        rd.MixedErlang(weights=[0.6, 0.4], rate=rng.uniform(1, 2), share=0.8),
    ]
    return laws[:count]


def other_laws(rng, count):
    laws = [
        rd.Weibull(shape=1.5, scale=rng.uniform(0.6, 1.4)),
        rd.Lognormal(meanlog=-0.3, sdlog=rng.uniform(0.4, 0.8), limit=2.5),
        rd.Uniform(min=0.2, max=rng.uniform(1.5, 2)),
    ]
    return laws[:count]


def claims_of(name, rng, lines):
    count, size = len(lines), rng.uniform(0.5, 2, (len(lines), len(lines)))

    def copula(family, **keys):
        return rd.Copula(family=family, marginals=other_laws(rng, count), **keys)

    def marshall_olkin(**layers):
        return rd.MarshallOlkin(shocks=shocks(rng, lines, 2 / count), **layers)

    return {
        "independent": lambda: phase_laws(rng, count),
        "independent, not phase type": lambda: other_laws(rng, count),
        "marshall-olkin": marshall_olkin,
        "marshall-olkin, one deductible": lambda: marshall_olkin(deductible=0.3),
        "marshall-olkin, shares": lambda: marshall_olkin(share=[1, 0.3, 0.6][:count]),
        "marshall-olkin, limits": lambda: marshall_olkin(limit=[1, 3, 2][:count]),
        "freund": lambda: rd.Freund(rates=size),
        "kulkarni": lambda: rd.MultivariatePhaseType(
            initial=[0.7, 0.3], rates=[[-3, 1], [0.5, -2]], rewards=size[:2]
        ),
        "comonotone": lambda: copula("comonotone"),
        "clayton": lambda: copula("clayton", theta=3),
        "negative clayton": lambda: copula("clayton", theta=-0.7),
        "gumbel": lambda: copula("gumbel", theta=2.5),
        "fgm": lambda: copula("fgm", theta=-0.9),
        "gaussian": lambda: copula("gaussian", correlation=0.4),
        "t": lambda: copula("t", correlation=-0.3, df=3),
        "rows": lambda: rd.Empirical(values=rng.exponential(1, (12, count)), deductible=0.1),
        "mixture": lambda: rd.Mixture(
            weights=[0.4, 0.6], laws=[marshall_olkin(), phase_laws(rng, count)], share=0.9
        ),
    }[name]()


def arrivals_of(name, rng, lines):
    states = {"states": ["calm", "storm"], "initial": "storm"}
    return {
        "poisson": lambda: rd.Poisson(rate=rng.uniform(0.5, 2)),
        "common shock": lambda: rd.CommonShock(shocks=shocks(rng, lines)),
        "renewal": lambda: rd.Renewal(wait=rd.Gamma(shape=2, rate=rng.uniform(1, 3))),
        "modulated": lambda: rd.MarkovModulated(
            **states, generator=[[-1, 1], [2, -2]], rate=rd.ByState([0.5, 2])
        ),
        "bve": lambda: rd.BVE(rate1=1, rate2=1, rate12=0.5),
    }[name]()


def random_model(claims, arrivals, count, seed=0):
    rng, lines = np.random.default_rng(seed), list("abc"[:count])
    return rd.Model(
        lines=lines,
        arrivals=arrivals_of(arrivals, rng, lines),
        claims=claims_of(claims, rng, lines),
        loading=rng.uniform(0.4, 0.9, count),
    )
