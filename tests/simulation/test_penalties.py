import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from references import exponential_ruin, ruined_paths
from scipy import integrate, stats
from support import UNIT, assert_near, classical, two_lines
from tiles import cashflows

import ruindist as rd
from ruindist.simulation import exact_sums


def discounted_ruin(capital, premium, discount):
    """For unit rate and unit exponential claims, whose deficit is unit exponential too."""
    root = np.roots([premium, 1 + discount - premium, -discount]).max()
    return (1 - root) * np.exp(-root * np.asarray(capital))


@pytest.mark.parametrize("premium", [0.8, 1, 1.2])
def test_the_transform_of_the_ruin_time_and_deficit(premium):
    values = {"time": 1, "deep": "-U >= 1.5", "deficit": "-U"}
    cube = rd.simulate(
        classical(premium),
        capital=[0, 4],
        penalties={k: rd.Penalty(discount=0.1, value=v) for k, v in values.items()},
    )
    exact = np.outer([1, np.exp(-1.5), 1], discounted_ruin([0, 4], premium, 0.1))
    assert (abs(cube.gerber_shiu[:, 0] - exact) < 4.5 * cube.gerber_shiu_stderr[:, 0]).all()


def test_with_a_negative_loading_the_mean_ruin_time_needs_no_discount():
    cube = rd.simulate(classical(0.5), capital=3, penalties={"time": {"value": "T"}}).squeeze()
    assert abs(cube.gerber_shiu - (3 + 1) / 0.5) < 4.5 * cube.gerber_shiu_stderr
    with pytest.raises(rd.StudyError, match=r"penalties\.time.*discount"):
        rd.simulate(classical(1), capital=3, penalties={"time": {"value": "T"}})


@pytest.mark.parametrize("kind", ["or", "and", "sim", "sum", "b"])
def test_every_sum_is_that_of_the_definition(kind):
    points, horizons, counts, paths = [[1, 3], [4, 0.5], [0, 0]], [30, 4], [10, 60], 500
    penalty = {
        "ruin": kind,
        "discount": "common / 10",
        "value": "U1 * V2 - sqrt(N) * (T > 1) + V1 - U2",
    }
    grid = {"parameters": {"common": [0.7, 0.2]}, "baseline": {"common": 0.2}}
    cube = rd.simulate(
        two_lines,
        capital=points,
        horizon=horizons,
        events=counts,
        penalties={"p": penalty},
        **grid,
        paths=paths,
        seed=1,
    )
    values = np.zeros((2, 2, 2, 3, paths))
    for cell, common in enumerate((0.7, 0.2)):
        waits, incomes, claims = cashflows(two_lines(common), paths, 60)
        times, losses, rows = (
            waits.cumsum(axis=1),
            (claims - incomes).cumsum(axis=1),
            np.arange(paths),
        )
        for place, point in enumerate(points):
            by_event = [
                ruined_paths(losses, np.tile(np.arange(60) <= k, (paths, 1)), point)[
                    1 if kind == "b" else kind
                ]
                for k in range(60)
            ]
            k = np.argmax(by_event, axis=0)
            time, after = times[rows, k], point - losses[rows, k]
            before = after + claims[rows, k]
            cost = (
                after[:, 0] * before[:, 1]
                - np.sqrt(k + 1) * (time > 1)
                + before[:, 0]
                - after[:, 1]
            )
            inside = by_event[-1] & (time <= np.c_[horizons][:, None]) & (k < np.c_[counts])
            values[cell, :, :, place] = inside * cost * np.exp(-common / 10 * time)
    for name, terms in (("gerber_shiu", values), ("gerber_shiu_difference", values - values[1])):
        np.testing.assert_allclose(cube[name][0], terms.mean(axis=-1), atol=1e-11)
        np.testing.assert_allclose(
            cube[f"{name}_stderr"][0], terms.std(axis=-1) / np.sqrt(paths), atol=1e-8
        )


def test_a_penalty_of_one_is_the_probability_with_wilsons_interval():
    cube = rd.simulate(
        classical(), capital=[2, 15, 500], horizon=10, penalties={"one": rd.Penalty()}, paths=3000
    )
    for ours, plain in (
        ("gerber_shiu", "probability"),
        ("gerber_shiu_lower", "lower"),
        ("gerber_shiu_upper", "upper"),
    ):
        np.testing.assert_allclose(cube[ours][0, 0, :2], cube[plain][0, 0, :2])
    assert cube.gerber_shiu_upper.sel(capital=500).isnull().all()


def test_penalty_intervals_cover_the_truth():
    seeds, truth = 400, np.array([discounted_ruin([1, 8], premium, 0.2) for premium in (1.3, 1.5)])
    keys = {
        "parameters": {"premium": [1.3, 1.5]},
        "baseline": {"premium": 1.3},
        "capital": [1, 8],
        "horizon": 90,
    }
    study, covered = (
        rd.Study(
            classical, **keys, penalties={"deficit": {"discount": 0.2, "value": "-U"}}, paths=4000
        ),
        [],
    )
    for seed in range(seeds):
        cube = rd.simulate(study, seed=seed, workers=1)
        for name, exact, rows in (
            ("gerber_shiu", truth, slice(2)),
            ("gerber_shiu_difference", truth - truth[0], 1),
        ):
            inside = (cube[f"{name}_lower"].values[0, :, 0] <= exact) & (
                exact <= cube[f"{name}_upper"].values[0, :, 0]
            )
            covered += inside[rows].ravel().tolist()
    assert np.reshape(covered, (seeds, -1)).mean(axis=0).min() > 0.95 - 3.5 * np.sqrt(
        0.95 * 0.05 / seeds
    )


def test_penalties_are_the_same_bits_however_the_run_is_cut(tmp_path):
    keys = {
        "parameters": {"premium": [1.2, 1.5]},
        "baseline": {"premium": 1.2},
        "capital": [0, 5],
        "horizon": [3, np.inf],
    }
    study = rd.Study(
        classical, **keys, penalties={"wild": {"value": "exp(30 * U) * sin(T)", "discount": 0.01}}
    )
    for paths in (1, 333, 50_000):
        rd.simulate(study, paths=paths, store=tmp_path)
    xr.testing.assert_identical(
        rd.open_result(tmp_path), rd.simulate(study, paths=50_000, workers=1)
    )
    xr.testing.assert_equal(rd.open_result(tmp_path), xr.open_zarr(tmp_path))


@pytest.mark.parametrize("capital", [120, 190])
def test_an_interval_allows_for_ruin_after_the_discount_has_faded(capital):
    cube = rd.simulate(
        classical(0.5),
        capital=capital,
        penalties={"p": {"discount": 0.1}},
        paths=20_000,
        confidence=0.9999,
    )
    assert (
        cube.gerber_shiu_lower.item()
        < discounted_ruin(capital, 0.5, 0.1)
        < cube.gerber_shiu_upper.item()
    )


def test_an_interval_allows_for_ruin_after_the_lundberg_stop():
    cube = rd.simulate(classical(1.5), capital=5, penalties={"p": {"value": "T"}}, truncation=0.05)
    exact = np.exp(-5 / 3) / 1.5 * (5 / 1.5 + 1) / 0.5  # the chance of ruin times its mean time
    assert cube.gerber_shiu.item() < exact < cube.gerber_shiu_upper.item()


def test_an_infinite_mean_is_refused_and_an_infinite_variance_warned_of():
    def run(shape, value):
        model = classical(5, claims=rd.Pareto(shape=shape, scale=1))
        return rd.simulate(
            model, capital=5, horizon=1, penalties={"p": {"value": value}}, paths=100
        )

    with pytest.raises(rd.StudyError, match="infinite"):
        run(0.9, "-U")
    with pytest.warns(UserWarning, match="infinite variance"):
        assert "too narrow" in run(1.5, "-U").attrs["warnings"]
    assert "warnings" not in run(2.5, "-U").attrs | run(0.9, "min(-U, 50)").attrs


def test_a_penalty_with_no_value_at_some_ruin_is_an_error():
    with pytest.raises(rd.StudyError, match=r"penalties\.bad\.value.*nan.*U = -"):
        rd.simulate(classical(), capital=1, horizon=5, penalties={"bad": {"value": "log(U)"}})


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=30), st.randoms(use_true_random=False)
)
def test_an_exact_sum_is_accurate_and_ignores_order_and_grouping(terms, random):
    def total(values):
        return exact_sums.sums_by(np.zeros(len(values), int), np.array(values), 1)

    whole, cut = total(terms), random.randrange(len(terms))
    random.shuffle(terms)
    np.testing.assert_array_equal(exact_sums.added(total(terms[:cut]), total(terms[cut:])), whole)
    assert abs(exact_sums.as_floats(whole)[0] - math.fsum(terms)) <= 1e-15 * math.fsum(
        map(abs, terms)
    )


def test_a_random_capital_averages_the_capital_axis():
    grid = {
        "parameters": {"premium": [1.2, 1.5]},
        "baseline": {"premium": 1.2},
        "horizon": 10,
        "paths": 200_000,
    }
    cube = rd.simulate(
        classical, capital=np.arange(0, 30, 0.02), capital_law=stats.gamma(3), **grid
    ).squeeze()
    exact = [
        integrate.quad(lambda u, c=c: exponential_ruin(u, 10, c) * stats.gamma.pdf(u, 3), 0, 30)[0]
        for c in (1.2, 1.5)
    ]
    assert (abs(cube.averaged_probability - exact) < 4.5 * cube.averaged_probability_stderr).all()
    assert (
        cube.averaged_difference_lower[1] < exact[1] - exact[0] < cube.averaged_difference_upper[1]
    )
    coarse = rd.simulate(
        classical, capital=[0, 4, 30], capital_law=stats.gamma(3), **grid
    ).squeeze()
    assert (
        (coarse.averaged_probability_lower < exact) & (exact < coarse.averaged_probability_upper)
    ).all()
    fixed = rd.simulate(
        classical(), capital=[9, 2, 5], capital_law=rd.Constant(value=5), horizon=10
    ).squeeze()
    np.testing.assert_allclose(fixed.averaged_probability_upper, fixed.upper.sel(capital=5))
    assert_near(fixed.averaged_probability, exponential_ruin(5, 10, 1.1), 100_000)
    with pytest.raises(rd.StudyError, match=r"ruin\.capital_law: 36\.8% of it"):
        rd.simulate(classical(), capital=[0, 1], capital_law=UNIT, horizon=1)
