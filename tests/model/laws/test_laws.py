"""Each sampler against scipy's distribution functions, as far out as the streams reach."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats
from support import assert_near, classical
from tiles import batch, cashflows, inverted, record

import ruindist as rd
from ruindist.kernels.random import inverse
from ruindist.model.draws import draw


class Mixed:
    def __init__(self, *parts):
        self.parts = parts

    def __getattr__(self, name):
        return lambda *x: sum(weight * getattr(law, name)(*x) for weight, law in self.parts)


def mixture(weights, *laws):
    return rd.Mixture(weights=weights, laws=laws)


CONTINUOUS = [
    (rd.Exponential(rate=4), stats.expon(scale=0.25)),
    (rd.Gamma(shape=2, rate=3), stats.gamma(2, scale=1 / 3)),
    (rd.Gamma(shape=0.15, scale=1e9), stats.gamma(0.15, scale=1e9)),
    (rd.Gamma(shape=500, scale=1), stats.gamma(500)),
    (rd.Weibull(shape=0.3, scale=2), stats.weibull_min(0.3, scale=2)),
    (rd.Weibull(shape=7, scale=2), stats.weibull_min(7, scale=2)),
    (rd.Lognormal(meanlog=10, sdlog=2.5), stats.lognorm(2.5, scale=np.exp(10))),
    (rd.Pareto(shape=2.5, scale=3), stats.lomax(2.5, scale=3)),
    (rd.Pareto1(shape=1.5, min=4), stats.pareto(1.5, scale=4)),
    (rd.Truncated(law=rd.Pareto(shape=2.5, scale=3), min=7), stats.lomax(2.5, loc=7, scale=10)),
    (rd.Uniform(min=0, max=3), stats.uniform(0, 3)),
    (rd.Uniform(min=2, max=3), stats.uniform(2, 1)),
    (rd.Scipy(name="invgamma", a=3, scale=2), stats.invgamma(3, scale=2)),
    (
        rd.PhaseType(initial=np.eye(30)[0], rates=2 * (np.eye(30, k=1) - np.eye(30))),
        stats.gamma(30, scale=0.5),
    ),
    (
        rd.PhaseType(initial=[0.9, 0.1], rates=[[-1000, 0], [0, -0.01]]),
        Mixed((0.9, stats.expon(scale=0.001)), (0.1, stats.expon(scale=100))),
    ),
    (rd.Pareto(shape=0.2, scale=3), stats.lomax(0.2, scale=3)),
    (
        rd.MixedErlang(weights=[0.3, 0, 0.5, 0.2], rate=2),
        Mixed(*((w, stats.gamma(k, scale=0.5)) for w, k in [(0.3, 1), (0.5, 3), (0.2, 4)])),
    ),
    (
        mixture([0.7, 0.3], rd.Gamma(shape=50, scale=0.02), rd.Lognormal(meanlog=5, sdlog=0.1)),
        Mixed((0.7, stats.gamma(50, scale=0.02)), (0.3, stats.lognorm(0.1, scale=np.exp(5)))),
    ),
    (
        mixture([1 - 1e-9, 1e-9], rd.Exponential(mean=1), rd.Pareto(shape=1.5, scale=1e6)),
        Mixed((1 - 1e-9, stats.expon()), (1e-9, stats.lomax(1.5, scale=1e6))),
    ),
]
each_law = pytest.mark.parametrize(
    ("law", "reference"), CONTINUOUS, ids=[x.type for x, _ in CONTINUOUS]
)


def some_tails(size):
    rng = np.random.default_rng(0)
    p = np.sort(
        np.concatenate([2 ** -rng.uniform(1, 65, size), rng.random(size) / 2, [0.5, 2.0**-65]])
    )
    return np.float32(p).astype(float)


@each_law
def test_quantiles_are_right_in_both_tails(law, reference):
    p, error = some_tails(4000), 4e-7 if isinstance(law, rd.Exponential) else 1e-7
    low, high = inverted(law, -p), inverted(law, p)
    assert (reference.cdf(low * (1 - error)) <= p * (1 + 1e-12)).all()
    assert (reference.cdf(low * (1 + error)) >= p * (1 - 1e-12)).all()
    assert (reference.sf(high * (1 - error)) >= p * (1 - 1e-12)).all()
    assert (reference.sf(high * (1 + error)) <= p * (1 + 1e-12)).all()


@each_law
def test_quantiles_never_fall(law, reference):
    edges = np.float32(2.0 ** np.arange(-64, -1)[:, None] * (1 + np.arange(32) / 32)).ravel()
    neighbours = (edges.view(np.int32)[:, None] + np.arange(-3, 4, dtype=np.int32)).view(np.float32)
    p = np.unique(np.concatenate([neighbours.ravel(), some_tails(20_000)]))
    assert (np.diff(inverted(law, np.concatenate([-p, p[::-1]]))) >= 0).all()


def test_the_logarithm_never_falls_and_is_accurate_for_every_mantissa():
    for octave in (-2, -3, -4, -9, -30, -65):
        p = np.float32(2.0**octave * (1 + np.arange(-32, 2**23) / 2**23))
        for tails, exact in (
            (-p, -np.log1p(-p.astype(float))),
            (p[::-1].copy(), -np.log(p[::-1].astype(float))),
        ):
            out = np.empty(p.size)
            inverse.exponentials(batch(size=p.size), tails, out)
            assert (np.diff(out) >= 0).all()
            assert np.abs(out * inverse.EXPONENTIAL_SCALE / exact - 1).max() < 4e-7


@each_law
def test_draws_follow_the_law(law, reference):
    (sample,) = record(lambda program: [draw(program, "claim", law)], 10_000, 32)
    counts = np.histogram(reference.cdf(sample), 100, (0, 1))[0]
    assert abs(stats.chisquare(counts).statistic - 99) < 4.5 * np.sqrt(2 * 99)


@each_law
def test_means(law, reference):
    assert law.expectation() == pytest.approx(reference.mean(), rel=1e-12)


def test_atoms_are_drawn_exactly():
    law = mixture(
        [0.2, 0.3, 0.1, 0.4],
        rd.Constant(value=0),
        rd.Constant(value=0.3),
        rd.Constant(value=7.1),
        rd.Exponential(mean=1),
    )
    (sample,) = record(lambda program: [draw(program, "claim", law)], 10_000, 32)
    shares = [
        np.mean(sample == 0),
        np.mean(sample == 0.3),
        np.mean(sample == 7.1),
        np.mean(sample > 1),
    ]
    for share, chance in zip(shares, [0.2, 0.3, 0.1, 0.1 + 0.4 / np.e], strict=True):
        assert abs(share - chance) < 4.5 * np.sqrt(chance * (1 - chance) / sample.size)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (
            rd.Pareto(shape=0.8, scale=2, deductible=1, limit=30, share=0.4),
            stats.lomax(0.8, scale=2),
        ),
        (rd.Lognormal(meanlog=0, sdlog=1, deductible=2), stats.lognorm(1)),
        (rd.Exponential(mean=2, deductible=40), stats.expon(scale=2)),
        (rd.Exponential(mean=2, limit=0.3), stats.expon(scale=2)),
    ],
)
def test_a_layer_pays_its_part(law, reference):
    p = some_tails(500)
    paid = law.share * np.clip(reference.isf(p) - law.deductible, 0, law.limit)
    np.testing.assert_allclose(inverted(law, p), paid, rtol=4e-7, atol=4e-7 * law.deductible)
    area, _ = integrate.quad(reference.sf, law.deductible, law.deductible + law.limit, epsabs=0)
    assert law.paid.expectation() == pytest.approx(law.share * area, rel=1e-8)


@pytest.mark.parametrize(
    "same",
    [
        rd.Gamma(shape=1, scale=2),
        rd.Weibull(shape=1, scale=2),
        rd.MixedErlang(weights=[1, 0], rate=0.5),
        mixture([0, 1], rd.Constant(value=1), rd.Exponential(rate=0.5)),
    ],
)
def test_one_law_under_other_names_gives_the_same_bits(same):
    p = some_tails(100)
    np.testing.assert_array_equal(inverted(same, p), inverted(rd.Exponential(mean=2), p))


def test_a_phase_type_law_with_a_cycle_is_its_matrix_exponential():
    initial, rates = np.array([0.2, 0.8, 0]), np.array([[-3, 2, 0.5], [1, -1.5, 0.5], [0, 4, -5]])
    p = 2.0 ** -np.arange(1, 60)
    found = inverted(rd.PhaseType(initial=initial, rates=rates), p)
    np.testing.assert_allclose(
        [(initial @ linalg.expm(rates * x)).sum() for x in found], p, rtol=1e-5
    )


@pytest.mark.parametrize(
    "frozen",
    [
        stats.poisson(3),
        stats.poisson(1e6),
        stats.geninvgauss(1, 1),
        stats.binom(10, 0.3, loc=1),
        stats.rv_discrete(values=([0, 2, 7], [0.5, 0.3, 0.2])),
        stats.fisk(3, scale=2),
        stats.triang(0.3),
        stats.genexpon(1, 2, 3),
        stats.ncx2(3, 2),
        stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3])),
        stats.Uniform(a=1, b=2),
    ],
    ids=lambda x: getattr(getattr(x, "dist", x), "name", "new"),
)
def test_a_scipy_distribution_is_a_law(frozen):
    claims = cashflows(classical(claims=frozen), 10_000, 32)[2].ravel()
    points = np.quantile(claims, [0.01, 0.2, 0.5, 0.9, 0.999], method="lower")
    assert_near((claims[:, None] <= points).mean(axis=0), frozen.cdf(points), claims.size)


def test_an_empirical_law_draws_each_value_as_often_as_it_occurs():
    claims = cashflows(
        classical(claims=rd.Empirical(values=[0.3, 7, 0, 0.3, 2], limit=5)), 10_000, 32
    )[2]
    values, counts = np.unique(claims, return_counts=True)
    assert values.tolist() == [0, 0.3, 2, 5]
    assert_near(counts / claims.size, [0.2, 0.4, 0.2, 0.2], claims.size)
