"""Laws of scipy.stats whose own functions fail somewhere, against closed forms and quadrature."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats
from support import ROOT, assert_near, classical
from tiles import inverted

import ruindist as rd

TAILS = 10.0 ** -np.arange(1, 100, 3.0)


def loaded(claims, loading=0.2):
    return rd.Model(arrivals=rd.Poisson(rate=1), claims=claims, loading=loading)


def test_a_slice_of_the_sweep_is_right_under_every_method():
    chosen = ["fisk:heavy", "mielke:ordinary", "invgauss:narrow", "ncf:heavy", "levy:shifted"]
    words = [sys.executable, ROOT / "experiments" / "scipy_laws", *chosen]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(f": {len(chosen)} right\n") == 4


@pytest.mark.parametrize(
    ("law", "sf"),
    [
        (rd.Scipy(name="fisk", c=1.1, scale=1000), lambda x: 1 / (1 + (x / 1000) ** 1.1)),
        (rd.Scipy(name="mielke", k=2, s=3), lambda x: -np.expm1(-2 / 3 * np.log1p(x**-3))),
        (rd.Scipy(name="rice", b=0), lambda x: np.exp(-(x**2) / 2)),
    ],
    ids=["fisk", "mielke", "rice"],
)
def test_a_tail_that_scipy_computes_as_one_minus_the_cdf_keeps_its_digits(law, sf):
    x = law.isf(TAILS)
    np.testing.assert_allclose(sf(x), TAILS, rtol=1e-6)
    np.testing.assert_allclose(law.sf(x), sf(x), rtol=1e-9)


def test_values_that_the_density_confirms_are_scipys_to_the_last_bit():
    frozen, p = stats.burr12(2, 3, loc=1, scale=7), np.linspace(0.001, 0.5, 500)
    law = rd.Scipy(distribution=frozen)
    assert (law.ppf(p) == frozen.ppf(p)).all()
    assert (law.isf(p) == frozen.isf(p)).all()
    assert (law.sf(2 + p) == frozen.sf(2 + p)).all()
    assert law.expectation() == frozen.mean()


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        (rd.Scipy(name="truncpareto", b=180, c=530), 180 / 179),  # scipy gives NaN
        (rd.Scipy(name="rice", b=80), 80 + 1 / 160 + 1 / (8 * 80**3)),  # so it does here
        (rd.Scipy(name="invweibull", c=0.4), math.inf),  # scipy gives 2.36
        (rd.Scipy(name="alpha", a=300), math.inf),  # a tail of 1 / x, too faint for a double
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_a_mean_that_is_hard_for_scipy(law, mean):
    assert law.expectation() == pytest.approx(mean, rel=1e-9)


class _DensityOnly(stats.rv_continuous):
    def _pdf(self, x):
        return 0.5 / np.sqrt(1 - x)


class _NotADensity(stats.rv_continuous):
    def _pdf(self, x):
        return 1.1 * np.exp(-x)


def test_a_density_with_a_pole_is_enough():
    p = np.float32([1e-9, 1e-4, 0.1, 0.5]).astype(float)
    law = rd.Scipy(distribution=_DensityOnly(a=0, b=1)())
    np.testing.assert_allclose(inverted(law, -p), p * (2 - p), rtol=1e-7)
    np.testing.assert_allclose(inverted(law, p), 1 - p**2, rtol=1e-7)


def test_a_density_that_does_not_integrate_to_one_is_refused():
    with pytest.raises(rd.StudyError, match=r"model.claims: .* integrate to 1.*empirical"):
        rd.simulate(classical(claims=_NotADensity(a=0)()), capital=1, horizon=1)


@pytest.mark.parametrize("claims", [stats.logser(0.6), stats.hypergeom(30, 12, 6)])
def test_a_discrete_law_whose_sf_is_wrong_between_its_values(claims):
    found = rd.simulate(loaded(claims, 0.3), capital=0, paths=200_000, seed=1)
    assert_near(found.probability.item(), 1 / 1.3, 200_000)


def test_only_a_law_that_scipy_gets_wrong_is_marked_as_corrected():
    assert "corrected" not in rd.Scipy(name="fisk", c=1.1).describe()
    assert "corrected" not in rd.Scipy(name="poisson", mu=3).describe()
    for law in (rd.Scipy(name="logser", p=0.6), rd.Scipy(name="rice", b=80)):
        keys = law.describe()
        assert keys["corrected"]
        assert classical(claims=keys).claims == law


# The references are Pollaczek and Khinchine's formula by FFT.
def test_a_normal_law_truncated_at_zero():
    claims = rd.Truncated(law=stats.norm(1000, 100), min=0)
    found = rd.exact(loaded(claims), capital=2000)
    assert found.probability.item() == pytest.approx(0.4402483127, abs=1e-5)
    found = rd.simulate(loaded(claims), capital=2000, paths=20_000, seed=1)
    assert_near(found.probability.item(), 0.4402483127, 20_000)


def test_a_narrow_inverse_gaussian_law():
    found = rd.exact(loaded(stats.invgauss(0.002, scale=1000)), capital=4)
    assert found.probability.item() == pytest.approx(0.4377958445, abs=1e-5)


@pytest.mark.parametrize(
    ("signed", "reference"),
    [
        (stats.norm(-1, 2), stats.truncnorm(0.5, np.inf, -1, 2)),
        (stats.laplace(), stats.expon()),
        (stats.cauchy(), stats.halfcauchy()),
        (rd.Mixture(weights=[0.5, 0.5], laws=[stats.norm(1), stats.norm(-1)]), stats.foldnorm(1)),
    ],
    ids=["normal", "laplace", "cauchy", "mixture"],
)
def test_truncation_removes_negative_values(signed, reference):
    law, p = rd.Truncated(law=signed, min=0), np.float32([1e-4, 0.1, 0.5]).astype(float)
    np.testing.assert_allclose(reference.cdf(inverted(law, -p)), p, rtol=1e-6)
    np.testing.assert_allclose(reference.sf(inverted(law, p)), p, rtol=1e-6)
    assert law.expectation() == pytest.approx(reference.mean(), rel=1e-9)


def test_a_survival_function_that_overflows_and_rises_again():
    claims = rd.Truncated(law=stats.jf_skew_t(8, 4), min=0)
    found = rd.simulate(loaded(claims, 0.25), capital=0, paths=20_000, seed=1)
    assert_near(found.probability.item(), 0.8, 20_000)


def test_truncation_at_zero_keeps_an_atom_there():
    law = rd.Truncated(law=stats.skellam(1, 1), min=0)
    at_zero = special.ive(0, 2)
    assert law.cdf(np.zeros(1)).item() == pytest.approx(at_zero / (0.5 + at_zero / 2))


def test_negative_values_are_refused_without_truncation():
    claims = rd.Mixture(weights=[0.5, 0.5], laws=[stats.expon(), stats.norm(100)])
    with pytest.raises(rd.StudyError, match=r"claims.laws\[1\]: .*negative.*truncated"):
        classical(claims=claims)
