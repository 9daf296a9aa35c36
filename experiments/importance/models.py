"""Seeded random studies of the shapes that are hard for importance sampling, with their true values."""

from dataclasses import dataclass

import numpy as np
from references import rough_capital, ruin_within_one, ultimate_ruin
from scipy import stats

import ruindist as rd

MOST_CAPITAL = 3000


@dataclass
class Case:
    model: rd.Model
    keys: dict
    truth: np.ndarray
    error: np.ndarray


@dataclass
class Stream:
    """Claims at a rate, once for ruindist and once as SciPy's survival function."""

    rate: float
    law: object
    survival: object


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _stream(rng, rate, mean, families, limit=np.inf):
    match rng.choice(families):
        case "exponential":
            law, keys, frozen = rd.Exponential, {"mean": mean}, stats.expon(scale=mean)
        case "gamma":
            shape = _between(rng, 0.7, 4)
            keys = {"shape": shape, "scale": mean / shape}
            law, frozen = rd.Gamma, stats.gamma(shape, scale=mean / shape)
        case "lognormal":
            sd = rng.uniform(0.5, 1.8)
            keys = {"meanlog": np.log(mean) - sd**2 / 2, "sdlog": sd}
            law, frozen = rd.Lognormal, stats.lognorm(sd, scale=np.exp(keys["meanlog"]))
        case "pareto":
            shape = rng.uniform(1.5, 6)
            keys = {"shape": shape, "scale": mean * (shape - 1)}
            law, frozen = rd.Pareto, stats.lomax(shape, scale=keys["scale"])
        case "weibull":
            shape = rng.uniform(0.45, 0.95)
            keys = {"shape": shape, "scale": mean / stats.weibull_min(shape).mean()}
            law, frozen = rd.Weibull, stats.weibull_min(shape, scale=keys["scale"])
        case "constant":
            law, keys, frozen = (
                rd.Constant,
                {"value": round(mean)},
                stats.randint(0, 1, round(mean)),
            )
    return Stream(rate, law(**keys, limit=limit), lambda x: frozen.sf(x) * (x < limit))


LIGHT, HEAVY = ["exponential", "gamma"], ["lognormal", "pareto", "weibull"]


def _small_and_large(rng, count):
    """Many small claims, and rare streams of claims that are 8 to 500 times as large."""
    streams = [_stream(rng, _between(rng, 3, 300), 1, LIGHT)]
    for _ in range(count):
        mean = _between(rng, 8, 500)
        limit = round(mean * _between(rng, 1, 5)) if rng.random() < 0.3 else np.inf
        rate = _between(rng, 1e-8, 1 / mean)
        streams.append(_stream(rng, rate, mean, [*LIGHT, *HEAVY, "constant"], limit))
    return streams


def _heavy(rng):
    limit = round(_between(rng, 10, 300)) if rng.random() < 0.3 else np.inf
    return [_stream(rng, _between(rng, 1, 300), 1, HEAVY, limit)]


def _data(rng):
    """Whole amounts, a few of which are far above the rest."""
    values = np.ceil(rng.gamma(1.5, 2, round(_between(rng, 200, 50_000))))
    count = rng.integers(1, 6)
    values[:count] = np.round(np.exp(rng.uniform(np.log(30), np.log(1000), count)))
    values.sort()

    def survival(x):
        return (values.size - np.searchsorted(values, x, "right")) / values.size

    return [Stream(_between(rng, 0.5, 100), rd.Empirical(values=values), survival)]


def _claim_rate(streams):
    return sum(stream.rate * stream.law.paid.expectation() for stream in streams)


def _shocks(streams, line="total"):
    return [rd.Shock(lines=[line], rate=stream.rate, claims=stream.law) for stream in streams]


def _within_one(rng, streams):
    """A premium, and two capitals with their true values. Ruin is as rare as 1e-9."""
    pairs = [(stream.rate, stream.survival) for stream in streams]
    premium = int(np.ceil(_claim_rate(streams) * (1 + _between(rng, 0.03, 1))))
    capital = rough_capital(pairs, premium, _between(rng, 1e-9, 1e-3), MOST_CAPITAL)
    capitals = [round(capital * rng.uniform(0.3, 0.8)), capital]
    return premium, capitals, *ruin_within_one(pairs, premium, capitals)


def _one_line(rng, streams, as_mixture=False):
    premium, capitals, *truth = _within_one(rng, streams)
    keys = {"arrivals": rd.CommonShock(shocks=_shocks(streams))}
    if as_mixture:
        rates = np.array([stream.rate for stream in streams])
        claims = rd.Mixture(weights=rates / rates.sum(), laws=[stream.law for stream in streams])
        keys = {"arrivals": rd.Poisson(rate=rates.sum()), "claims": claims}
    return Case(rd.Model(premium=premium, **keys), {"capital": capitals, "horizon": 1}, *truth)


def rare_shocks(rng):
    return _one_line(rng, _small_and_large(rng, rng.integers(1, 4)))


def mixed_scales(rng):
    return _one_line(rng, _small_and_large(rng, rng.integers(1, 4)), as_mixture=True)


def outliers_in_data(rng):
    return _one_line(rng, _data(rng))


def heavy_tails(rng):
    return _one_line(rng, _heavy(rng))


def no_horizon(rng):
    streams = _heavy(rng) if rng.random() < 0.5 else _small_and_large(rng, rng.integers(1, 3))
    pairs, claims = [(stream.rate, stream.survival) for stream in streams], _claim_rate(streams)
    premium = claims * (1 + _between(rng, 0.1, 1))
    tried = np.unique(np.geomspace(4, MOST_CAPITAL, 60).round())
    with np.errstate(invalid="ignore", divide="ignore"):
        rough = ultimate_ruin(pairs, premium, claims, tried, step=1)[0]
    capital = tried[np.cumprod(rough > _between(rng, 1e-9, 1e-4)).sum() - 1]
    capitals = [round(capital * rng.uniform(0.3, 0.8)), capital]
    model = rd.Model(arrivals=rd.CommonShock(shocks=_shocks(streams)), premium=premium)
    return Case(model, {"capital": capitals}, *ultimate_ruin(pairs, premium, claims, capitals))


def rare_states(rng):
    """The reference is `rd.exact`, which solves a Riccati equation and draws no paths."""
    start, end = _between(rng, 1e-7, 1e-2), _between(rng, 0.1, 10)
    arrivals = rd.MarkovModulated(
        states=["calm", "storm"],
        initial="calm",
        generator=[[-start, start], [end, -end]],
        rate=rd.ByState([5, 5 * _between(rng, 1, 6)]),
    )
    claims = rd.ByState([rd.Exponential(mean=1), rd.Exponential(mean=_between(rng, 1, 10))])
    model = rd.Model(arrivals=arrivals, claims=claims, loading=_between(rng, 0.2, 1))
    capital = round(_between(rng, 20, 150))
    keys = {"capital": [capital // 2, capital], "horizon": rng.choice([3, 20, np.inf])}
    exact = rd.exact(model, **keys)
    return Case(model, keys, exact.probability.values.ravel(), exact.error.values.ravel())


def two_lines(rng):
    """The lines are independent, so `or` and `and` follow from the ruin of each."""
    first, second = _small_and_large(rng, 1), _heavy(rng)
    premiums, capitals, (a, b), (a_error, b_error) = zip(
        _within_one(rng, first), _within_one(rng, second), strict=True
    )
    arrivals = rd.CommonShock(shocks=_shocks(first, "a") + _shocks(second, "b"))
    model = rd.Model(lines=["a", "b"], arrivals=arrivals, premium=premiums)
    keys = {"capital": np.transpose(capitals), "horizon": 1, "kinds": ["or", "and"]}
    errors = np.append(a_error + b_error, a * b_error + b * a_error)
    return Case(model, keys, np.append(a + b - a * b, a * b), errors)


FAMILIES = [
    rare_shocks,
    mixed_scales,
    outliers_in_data,
    heavy_tails,
    no_horizon,
    rare_states,
    two_lines,
]


def case(number):
    """The families take turns."""
    family = FAMILIES[number % len(FAMILIES)]
    return family.__name__, family(np.random.default_rng(number))
