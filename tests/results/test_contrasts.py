import numpy as np
import pytest
import xarray as xr
from support import classical, two_lines

import ruindist as rd

GRID = {"parameters": {"premium": [1.5, 1.1, 1.12]}, "capital": [2, 8], "horizon": [10, 40]}


@pytest.fixture(scope="module", params=["crude", "importance"])
def cube(request):
    return rd.simulate(
        classical, baseline={"premium": 1.1}, paths=60_000, method=request.param, **GRID
    )


@pytest.fixture(scope="module")
def exact():
    return rd.exact(classical, **GRID)


def test_replicates_give_the_error_that_paired_paths_do(cube):
    later = rd.difference(cube, {}, {"premium": 1.1})
    xr.testing.assert_allclose(later.difference, cube.difference)
    ratios = (later.stderr / cube.difference_stderr).drop_sel(premium=1.1)
    assert (abs(ratios - 1) < 4.5 / np.sqrt(2 * 57)).all()  # from 58 replicates
    assert (later.sel(premium=1.1)[["lower", "upper"]].to_array() == 0).all()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("difference", ({"premium": 1.12, "capital": 2}, {"premium": 1.5, "horizon": 40})),
        ("ratio", ({"premium": 1.1}, {"premium": 1.12})),
        ("slope", ("premium",)),
        ("slope", ("capital",)),
    ],
)
def test_contrasts_find_the_exact_value(cube, exact, name, arguments):
    found, truth = (getattr(rd, name)(x, *arguments) for x in (cube, exact))
    assert (abs(found[name] - truth[name]) <= 4.5 * found.stderr).all()
    reach = (found.upper - found.lower) / 2 / found.stderr
    assert ((reach > 1.96) & (reach < 2.3)).all()
    assert (truth.upper - truth.lower).max() < 1e-6


def test_a_slope_lies_between_neighbours(exact):
    slopes, p = rd.slope(exact, "premium").slope, exact.probability
    assert slopes.premium.values == pytest.approx([1.11, 1.31])
    np.testing.assert_allclose(
        slopes.isel(premium=0), (p.sel(premium=1.12) - p.sel(premium=1.1)) / 0.02
    )


def test_a_replicate_holds_its_own_paths():
    keys = {"capital": [[1, 2], [3, 0]], "horizon": [4, 2], "events": [9, 2]}
    many = rd.simulate(two_lines(), paths=3000, **keys)
    assert (many.replicate_ruined.sum("replicate") == many.ruined).all()
    first = rd.simulate(two_lines(), paths=5 * 64, replicates=0, **keys)
    assert (many.replicate_ruined[..., :5].sum("replicate") == first.ruined).all()
    with pytest.raises(rd.StudyError, match=r"run\.replicates"):
        rd.difference(first, {"ruin": "or"}, {"ruin": "a"})
    gap = rd.difference(many, {"ruin": "or", "capital_a": 3}, {"ruin": "a", "capital_a": 3})
    assert gap.difference.dims == ("horizon", "events")


def test_fewer_replicates_on_resuming_are_those_of_a_fresh_run(tmp_path):
    rd.simulate(classical, paths=3000, store=tmp_path / "out", **GRID)
    pair = (
        rd.simulate(classical, paths=9000, replicates=16, store=x, **GRID)
        for x in (tmp_path / "out", None)
    )
    xr.testing.assert_identical(*pair)


def test_cells_of_unequal_paths_are_as_coupled_as_they_share_paths():
    cube = rd.simulate(
        classical, parameters={"premium": [1, 1.6]}, capital=6, horizon=30, precision=0.003
    )
    (p, q), (m, n) = cube.probability.values.ravel(), cube.paths.values.ravel()
    assert m > 2 * n
    variance = p * (1 - p) / m + q * (1 - q) / n - 2 * q * (1 - p) / m  # ruin at 1.6 is ruin at 1
    found = rd.difference(cube, {"premium": 1}, {"premium": 1.6})
    assert found.stderr.item() == pytest.approx(np.sqrt(variance), rel=0.5)


def test_no_ruin_still_gives_intervals_with_width():
    cube = rd.simulate(classical(2), capital=[0, 90, 99], horizon=5, paths=1000)
    gap = rd.difference(cube, {"capital": 90}, {"capital": 99})
    assert gap.lower.item() < -0.003 < 0.003 < gap.upper.item()
    share = rd.ratio(cube, {"capital": 90}, {"capital": 0})
    assert share.lower.item() == share.ratio.item() == 0 < share.upper.item() < 0.02
    assert rd.ratio(cube, {"capital": 0}, {"capital": 90}).upper.item() == np.inf


def test_simultaneous_intervals_share_out_the_risk(cube):
    xr.testing.assert_allclose(rd.intervals(cube), cube[["probability", "lower", "upper"]])
    together = rd.intervals(cube, simultaneous=True)
    reach = (together.upper - together.lower) / 2 / cube.stderr
    assert (abs(reach - 2.865) < 0.03).all()  # the normal quantile of 0.025 / 12
    each = rd.slope(cube, "premium", confidence=1 - 0.05 / 8)
    xr.testing.assert_allclose(rd.slope(cube, "premium", simultaneous=True), each)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda x: rd.difference(x, {"premum": 1.1}, {}), "a: unknown axis 'premum'; did you mean"),
        (lambda x: rd.ratio(x, {}, {"premium": 7}), "b: unknown value of premium"),
        (lambda x: rd.difference(x, 1.1, 1.5), "must be coordinates"),
        (lambda x: rd.slope(x, "ruin"), "unknown axis of numbers"),
        (lambda x: rd.intervals(x, confidence=95), "confidence: must be at most 1"),
        (lambda x: rd.intervals(x.probability), "must be a result"),
    ],
)
def test_mistakes_are_named(exact, ask, message):
    with pytest.raises(rd.StudyError, match=message):
        ask(exact)
