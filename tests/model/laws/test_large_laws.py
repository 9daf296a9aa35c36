"""Laws with very many values, and models that need a table for each claim number."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import assert_near, classical
from tiles import inverted

import ruindist as rd
from ruindist.kernels.random.inverse import ROW_BITS
from ruindist.model.laws.quantile_tables import quantile_table, quantile_tables


def geometric_values(count):
    """An exponential law of mean 1, rounded to a grid so fine that ruin is the same to 1e-4."""
    edges = np.linspace(0, 30, count + 1)
    weights = -np.diff(np.exp(-edges))
    return (edges[1:] + edges[:-1]) / 2, weights / weights.sum()


def test_many_weighted_values_take_linear_memory_under_every_method():
    count, capital = 250_000, 10
    model = classical(1.25, claims=stats.rv_discrete(values=geometric_values(count)))
    truth = 0.8 * np.exp(-0.2 * capital)
    rd.exact(classical(), capital=1)  # so that imports are not counted
    tracemalloc.start()
    try:
        exact = rd.exact(model, capital=capital)
        plain = rd.simulate(model, capital=capital, paths=10_000, seed=1, workers=1)
        tilted = rd.simulate(model, capital=capital, paths=2000, seed=1, method="importance")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1000 * count
    assert exact.probability.item() == pytest.approx(truth, rel=1e-4)
    assert_near(plain.probability.item(), truth, 10_000)
    assert abs(tilted.probability.item() - truth) < 4.5 * tilted.stderr.item()


@pytest.mark.parametrize("kind", ["scipy", "constants"])
def test_each_uniform_picks_the_value_whose_interval_holds_it(kind):
    rng = np.random.default_rng(0)
    values, weights = np.sort(rng.lognormal(size=3000)), rng.random(3000) ** 8
    weights /= weights.sum()
    law = (
        rd.Scipy(distribution=stats.rv_discrete(values=(values, weights)))
        if kind == "scipy"
        else rd.Mixture(weights=weights, laws=[rd.Constant(value=x) for x in values])
    )
    # The single-precision numbers on either side of each boundary.
    for sign, ordered, sums in (
        (-1, values, weights.cumsum()),
        (1, values[::-1], weights[::-1].cumsum()),
    ):
        near = np.float32(sums[(sums > 1e-9) & (sums < 0.499)])
        p = np.concatenate([np.nextafter(near, 0), near, np.nextafter(near, 1)]).astype(float)
        assert (inverted(law, sign * p) == ordered[np.searchsorted(sums, p)]).all()


def spliced(least):
    laws = [rd.Lognormal(meanlog=0, sdlog=1), rd.Pareto1(shape=2.5, min=least)]
    return rd.Mixture(weights=[0.95, 0.05], laws=laws)


def with_gaps(value):
    laws = [rd.Uniform(min=0, max=1), rd.Constant(value=value), rd.Exponential(mean=4, limit=9)]
    return rd.Mixture(weights=[0.6, 0.3, 0.1], laws=laws)


@pytest.mark.parametrize(
    "law",
    [spliced(5), with_gaps(3), rd.Gamma(shape=2.5, scale=1), rd.Scipy(name="foldnorm", c=2)],
    ids=["kink", "gaps", "gamma", "scipy"],
)
def test_a_table_among_many_is_the_table_alone(law):
    alone, among_many = quantile_table(law), quantile_tables([law] * 1000)[0]
    assert alone is not among_many
    powers = (0.7 * 2**ROW_BITS) ** np.arange(4)
    np.testing.assert_allclose(among_many.rows @ powers, alone.rows @ powers, rtol=2e-10)
    np.testing.assert_array_equal(among_many.starts, alone.starts)
    np.testing.assert_allclose(among_many.pieces[:, 0], alone.pieces[:, 0], rtol=2e-10)


def test_a_mixture_that_depends_on_the_claim_number():
    paths, events = 20_000, 120
    model = classical(2.4, claims=spliced("5 * 1.01 ** n"))
    found = rd.simulate(model, capital=20, events=events, paths=paths, seed=1)
    rng, shape = np.random.default_rng(0), (paths, events)
    large = 5 * 1.01 ** np.arange(1, events + 1) * (1 + rng.pareto(2.5, shape))
    claims = np.where(rng.random(shape) < 0.05, large, rng.lognormal(size=shape))
    losses = (claims - 2.4 * rng.exponential(size=shape)).cumsum(axis=1)
    assert_near(found.probability.item(), (losses.max(axis=1) > 20).mean(), paths, paths)


def test_rounded_probabilities_are_rescaled_rather_than_given_to_the_largest_value():
    frozen = stats.rv_discrete(values=([1, 2, 3, 1e9], [0.33333, 0.33333, 0.33333, 0]))()
    law = rd.Scipy(distribution=frozen)
    assert law.expectation() == pytest.approx(2, rel=1e-4)
    assert law.sf(np.array([3.0])).item() == 0
