"""Importance sampling serves every way to ruin, and says so when it cannot."""

import math
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DATA, ROOT, UNIT, assert_refused, classical, command, write

import ruindist as rd
from ruindist.kernels.random.streams import stream_key
from ruindist.simulation.importance import branching, plan
from ruindist.simulation.importance.bins import bins_of
from ruindist.simulation.importance.pieces import pieces_of
from ruindist.simulation.work import plan_of


def with_large_losses(premium, rate):
    large = rd.Shock(lines=["total"], rate=rate, claims=rd.Lognormal(meanlog=2, sdlog=0.8))
    arrivals = rd.CommonShock(shocks=[rd.Shock(lines=["total"], rate=1000), large])
    return rd.Model(arrivals=arrivals, claims=UNIT, premium=premium)


LARGE_LOSS = with_large_losses(1400, 0.001)
RARE_COMPONENT = rd.Mixture(weights=[1 - 1e-10, 1e-10], laws=[UNIT, rd.Constant(value=1000)])
# The values are from Seal's formula, by FFT.
STUDIES = {
    "a large loss": (LARGE_LOSS, 60, 3.200676e-07),
    "a large loss and a thin loading": (with_large_losses(1200, 0.01), 98, 1.380349e-06),
    "a catastrophe beside ordinary ruin": (classical(1300, 1000, RARE_COMPONENT), 60, 8.460168e-07),
}


def weighted(model, paths=20_000, **keys):
    return rd.simulate(model, method="importance", paths=paths, **keys)


def assert_precise(cube, truth, relative_error):
    assert cube.trusted.all()
    assert (abs(cube.probability.values.ravel() - truth) <= 4.5 * cube.stderr.values.ravel()).all()
    assert (cube.stderr <= relative_error * cube.probability).all()


@pytest.mark.parametrize("name", STUDIES)
def test_small_and_large_claims_are_both_served(name):
    model, capital, truth = STUDIES[name]
    assert_precise(weighted(model, capital=capital, horizon=1), truth, 0.02)


def test_ruin_that_takes_three_rare_claims():
    cube = weighted(classical(0, 1e-6, rd.Constant(value=10)), capital=25, horizon=1)
    assert_precise(cube, stats.poisson.sf(2, 1e-6), 0.02)


def test_and_over_many_capitals_when_one_line_is_ruined_long_before_the_other():
    arrivals = rd.CommonShock(shocks=[rd.Shock(lines=[line], rate=1) for line in "ab"])
    model = rd.Model(lines=["a", "b"], arrivals=arrivals, claims=UNIT, premium=[3, 1.2])
    capitals = np.arange(10.0, 21)
    cube = weighted(model, 10_000, capital=capitals, kinds=["and"])
    assert_precise(cube, np.exp(-capitals * (2 / 3 + 1 / 6)) / 3.6, 0.05)


def test_and_when_ruin_comes_long_after_the_lowest_capitals_are_passed():
    arrivals = rd.MarkovModulated(
        states=["x", "y"], initial=[0.7, 0.3], generator=[[0, 0], [0, 0]], rate=5
    )
    claims = rd.ByState([rd.Exponential(mean=1000), UNIT])
    model = rd.Model(lines=["a", "b"], arrivals=arrivals, claims=claims, premium=0)
    cube = weighted(model, 5000, capital=[0, 850, 1e7], horizon=[1, 200], kinds=["and"])
    counts = np.arange(1, 1500)
    pmf, passing = stats.poisson.pmf(counts, 1000), stats.gamma.sf(850, counts)
    assert_precise(cube.sel(capital=850, horizon=200), 0.7 + 0.3 * pmf @ passing**2, 0.03)


@pytest.mark.parametrize("premium", [300, 1000])
def test_ruin_that_needs_an_extremely_short_wait(premium):
    arrivals = rd.Renewal(wait=rd.Gamma(shape=20, rate=20))
    cube = weighted(rd.Model(arrivals=arrivals, claims=UNIT, premium=premium), capital=0)
    # Later claims add a negligible share to ruin at the first, E exp(-premium * wait).
    assert_precise(cube, (1 + premium / 20) ** -20, 0.05)


def test_ruin_within_a_horizon_that_a_wait_hardly_ever_meets():
    model = rd.Model(arrivals=rd.Renewal(wait=rd.Gamma(shape=20, rate=20)), claims=UNIT, premium=0)
    cube = weighted(model, 100_000, capital=1, horizon=0.03)
    assert_precise(cube, stats.gamma.cdf(0.03, 20, scale=0.05) / math.e, 0.01)


def test_ultimate_ruin_far_in_the_tail_of_the_ladder_heights():
    claims = rd.Pareto(shape=3.9610331461910264, scale=2.9610331461910264)
    cube = weighted(classical(77.73951949753632, 69.78112212510034, claims), 200_000, capital=3000)
    assert_precise(cube, 1.13052e-08, 0.004)  # Pollaczek and Khinchine's formula, by FFT


def test_a_kind_of_ruin_that_is_impossible_at_every_threshold():
    cube = weighted(classical(1, 1, rd.Uniform(min=0, max=1)), 1000, capital=10, events=5)
    assert cube.probability.item() == 0


def test_capitals_that_are_close_in_a_large_portfolio():
    capitals = np.arange(3100, 3500, 100)
    cube = weighted(classical(0, 3000, rd.Constant(value=1)), 8000, capital=capitals, horizon=1)
    assert_precise(cube, stats.poisson.sf(capitals, 3000), 0.1)


def test_no_weight_is_far_above_its_bound():
    study = rd.Study(LARGE_LOSS, capital=[30, 60, 200], horizon=[0.1, 1], method="importance")
    (part,) = plan_of(study).cells[0].parts
    weights, slots = part.sampler.paths(stream_key(1, "test"))(range(5000))
    largest = np.array([np.where((slots >= 0) & (slots <= k), weights, 0).max(0) for k in (0, 1)])
    ratios = largest / part.checks.weight_bound[:, 0]
    assert ratios.min() > 0.2
    assert ratios.max() < 2  # Tilts act on the means of bins, which the claims are spread around.


def test_a_way_to_ruin_that_no_tilt_serves_costs_the_trust(monkeypatch):
    """With no split into scenarios, the one tilt is for the catastrophe."""
    monkeypatch.setattr(branching, "_promising_splits", lambda *arguments: [])
    outlier = rd.Mixture(weights=[1 - 1e-10, 1e-10], laws=[UNIT, rd.Constant(value=1000)])
    with pytest.warns(UserWarning, match="never drawn"):
        cube = weighted(classical(2, 1, outlier), capital=40, horizon=100)
    assert cube.effective_paths.item() > 100
    assert not cube.trusted.item()
    assert cube.upper.item() > 0.5 * math.exp(-20)


def starve_large_claims(monkeypatch, least_share):
    """Plan as if ruin by a large claim were of no account, as a mistake in the bounds would."""
    choose = plan.choose_mixture

    def mistaken(*arguments):
        mixture = choose(*arguments)
        ordinary = max(mixture.components, key=lambda x: x.tilt.vectors[0, 0])
        components = [replace(ordinary, share=1.0)]
        components += [replace(x, share=least_share) for x in mixture.components if least_share]
        return replace(mixture, components=components)

    monkeypatch.setattr(plan, "choose_mixture", mistaken)


CATASTROPHE = rd.Mixture(weights=[1 - 1e-9, 1e-9], laws=[UNIT, rd.Constant(value=1000)])


@pytest.mark.parametrize(
    ("arrivals", "least_share"),
    [(rd.Poisson(rate=1), 0), (rd.Renewal(wait=UNIT), 1e-12)],
    ids=["the bound from one large claim", "the pilot run"],
)
def test_an_estimate_that_is_contradicted_is_not_trusted(monkeypatch, arrivals, least_share):
    model, keys = rd.Model(arrivals=arrivals, claims=CATASTROPHE, premium=2), {"horizon": 100}
    ordinary = weighted(classical(2), capital=30, **keys).probability.item()
    assert weighted(model, capital=30, **keys).trusted.item()
    starve_large_claims(monkeypatch, least_share)
    with pytest.warns(UserWarning, match="contradicts"):
        cube = weighted(model, capital=33, **keys)
    assert cube.probability.item() < min(ordinary, 1e-7)
    assert cube.stderr.item() < 0.02 * cube.probability.item()
    assert not cube.trusted.item()


def test_bins_keep_the_law_of_many_values():
    values = np.random.default_rng(0).lognormal(size=50_000)
    bins = bins_of(pieces_of(rd.Empirical(values=values)))
    assert len(bins.means) < 1000
    assert np.exp(bins.log_chances) @ bins.means[:, 0] == pytest.approx(values.mean(), rel=1e-9)
    cube = weighted(classical(0, 1, rd.Empirical(values=values)), capital=[1, 20], events=1)
    assert_precise(cube, [(values > 1).mean(), (values > 20).mean()], 0.02)


def test_rare_shocks_with_mixtures_ruin_two_lines_at_once():
    study = rd.load_study(DATA / "rare-joint-ruin.toml")
    cube = rd.simulate(study)
    assert cube.trusted.all()
    assert (cube.stderr < 0.02 * cube.probability).all()
    near = {"capital": [[12, 6]], "paths": 50_000}
    plain = rd.simulate(study, **near | {"paths": 4_000_000}, method="crude")
    gap = rd.simulate(study, **near).probability - plain.probability
    assert abs(gap) < 4.5 * plain.stderr < plain.probability


def test_a_slice_of_the_experiment_on_random_models():
    words = [sys.executable, ROOT / "experiments" / "importance", "21", "20000"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "| all | 21 |" in done.stdout


def test_a_result_of_the_old_sampler_opens_whole_with_a_warning(tmp_path):
    out = shutil.copytree(DATA / "format-1-large-loss.zarr", tmp_path / "out")
    with pytest.warns(UserWarning, match="earlier importance sampler"):
        stored = rd.open_result(out)
    xr.testing.assert_equal(stored, xr.open_zarr(out))
    for name in ("show", "capital"):
        assert "earlier importance sampler" in command(name, out).stdout
    study = write(tmp_path / "study.toml", stored.attrs["study_file"])
    assert_refused(command("run", study, "-o", out), "not extended", "--overwrite")
    again = rd.simulate(rd.load_study(study), store=out, overwrite=True)
    assert "warnings" not in rd.open_result(out).attrs
    assert_precise(again, STUDIES["a large loss"][2], 0.05)


def test_the_old_sampler_is_not_doubted_for_exponential_claims():
    assert "warnings" not in rd.open_result(DATA / "format-1-importance.zarr").attrs
