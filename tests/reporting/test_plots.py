import io

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from shown import model, oddly_named, points, simulate, words
from support import classical, study_text, write

import ruindist as rd
from ruindist.cli.plot import plot
from ruindist.reporting.plots import api

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_zero_count_is_drawn_as_its_upper_limit():
    cube = simulate(classical(), capital=[200, 0, 2], horizon=5)
    (ax,) = api.plot_ruin(cube).axes
    value = cube.probability.squeeze()
    assert ax.get_yscale() == "log"
    assert points(ax, "o").tolist() == [[0, value[1]], [2, value[2]]]
    assert points(ax, "v", hollow=True).tolist() == [[200, cube.upper.squeeze()[0]]]
    assert ax.get_ylim()[0] < cube.upper.min()
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*cube.lower.values.ravel()[1:], *cube.upper.values.ravel()[1:]}


def test_a_small_line_is_not_squeezed_by_a_large_one():
    unequal = model(claims=[rd.Exponential(mean=1), rd.Exponential(mean=100)])
    cube = simulate(unequal, capital=[0, 1, 2, 50, 100, 500], horizon=[1, 2])
    figure = api.plot_ruin(cube)
    ends = {ax.get_title(): ax.get_xlim()[1] for ax in figure.axes}
    assert 50 <= ends["ruin = a"] < 100 < 500 <= ends["ruin = b"]
    assert "different capitals" in figure.get_label()


def test_an_infinite_horizon_is_a_level():
    cube = rd.exact(classical(premium=1.25), capital=5, horizon=[1, 5, 20, np.inf])
    figure = api.plot_horizon(cube)
    (level,) = [line for line in figure.axes[0].lines if line.get_linestyle() == "--"]
    assert level.get_ydata()[0] == pytest.approx(0.8 * np.exp(-0.2 * 5))
    assert "horizon = ∞" in words(figure)


def test_untrusted_points_are_hollow_and_missing_ones_are_counted():
    cube = simulate(classical(), capital=[0, 1, 2], horizon=5).copy(deep=True)
    cube["trusted"] = cube.probability > cube.probability.sel(capital=1, drop=True)
    cube.paths.loc[{"capital": 2}] = 0
    figure = api.plot_ruin(cube.assign_attrs(status="partial"))
    assert points(figure.axes[0], "o")[:, 0].tolist() == [0]
    assert points(figure.axes[0], "o", hollow=True)[:, 0].tolist() == [1]
    for phrase in ("PARTIAL", "cannot be trusted", "1 of 3 points is without an estimate"):
        assert phrase in words(figure)


def test_bounds_stand_where_there_is_no_formula():
    claims = rd.Lognormal(meanlog=0, sdlog=0.5)
    cube = rd.exact(model(claims=claims), capital=[1, 3], kinds=["or"])
    assert cube.probability.isnull().all()
    (ax,) = api.plot_ruin(cube).axes
    bounds = [*cube.bound_lower.values.ravel(), *cube.bound_upper.values.ravel()]
    assert points(ax, "_")[:, 1].tolist() == bounds
    assert not points(ax, "o").size


@pytest.mark.parametrize("baseline", [None, {"loading": 0.2}])
def test_differences_are_those_of_the_result(baseline):
    grid = {"loading": [0.1, 0.2, 0.4]}
    cube = simulate(model, parameters=grid, baseline=baseline, capital=2, horizon=5, kinds=["or"])
    gaps = cube.probability - cube.probability.sel(baseline or {"loading": 0.1})
    drawn = points(api.plot_difference(cube).axes[0], "o")
    np.testing.assert_allclose(drawn, np.column_stack([grid["loading"], gaps.squeeze()]))


def test_the_contour_of_the_sum_is_where_the_capitals_add_up():
    capitals = {"a/b": np.arange(0, 30, 3), "$c$": np.arange(0, 30, 5)}
    cube = rd.exact(model(lines=capitals), capital=capitals, kinds=["sum"])
    figure = api.plot_contours(cube, target=0.1)
    total = figure.axes[0].collections[1].get_paths()[0].vertices.sum(axis=1)
    at = rd.exact(model(), capital=total.mean() / 2, kinds=["sum"]).probability.item()
    assert at == pytest.approx(0.1, rel=0.01)
    assert np.ptp(total) < 0.1
    assert "capital of a/b" in words(figure)


def test_an_allocation_curve_is_least_at_its_star():
    unequal = model(claims=[rd.Exponential(mean=1), rd.Exponential(mean=3)])
    best = rd.allocate(unequal, total=20, events=5)
    (ax,) = api.plot_allocation(best).axes
    curve, (star,) = ax.lines[0].get_xydata(), points(ax, "*")
    assert star.tolist() == [best.share.sel(line="a").item(), best.probability.item()]
    np.testing.assert_allclose(curve[curve[:, 1].argmin()], star, atol=1e-6)


def test_paths_from_a_result_are_those_that_it_counted():
    grid = {"loading": [0.1, 2.0]}
    cube = simulate(model, parameters=grid, capital=[[1, 3], [2, 1]], horizon=[1, 8], paths=40)
    figure = api.plot_paths(cube.sel(loading=2), paths=40, where={"point": 1})
    ruined = cube.ruined.sel(loading=2, point=1, horizon=8, ruin=["a", "b"])
    assert [len(points(ax, "x")) for ax in figure.axes] == ruined.values.tolist()
    assert ruined.all()


def test_what_is_left_out_is_said():
    grid = {"loading": np.linspace(0.1, 0.5, 9), "rate": [1, 2]}
    lines = [f"line {k}" for k in range(20)]
    cube = simulate(
        lambda **own: model(**own, lines=lines),
        parameters=grid,
        capital=[1, 2],
        horizon=[1, 2],
        paths=100,
    )
    figure = api.plot_ruin(cube)
    cuts = ("6 of 9 values of loading", "9 of 24 kinds", "1 of 2 values of rate", "horizon = 2")
    assert all(cut in words(figure) for cut in cuts)
    legend = figure.legends[0].get_window_extent()
    assert not any(legend.overlaps(ax.get_window_extent()) for ax in figure.axes)
    chosen = api.plot_ruin(cube, where={"ruin": "line 7", "loading": [0.1, 0.5], "rate": 2})
    assert "Shown" not in words(chosen)


def test_names_are_text_in_every_format():
    figure = api.plot_ruin(oddly_named())
    for name in ("ruin = $x$", "ruin = _a", "ruin = 火災", r"two\nlines"):
        assert name in words(figure)
    legend = api.plot_ruin(oddly_named().isel(case=0, capital=1), along="horizon")
    assert "$x$ _a 火災" in words(legend)
    ticks = api.plot_ruin(oddly_named().isel(case=0, capital=1))
    assert ticks._repr_png_().startswith(b"\x89PNG")
    ticks.savefig(io.BytesIO(), format="pdf", bbox_inches="tight")
    assert "$x$ _a 火災" in words(ticks)  # the code points were for those formats only


@pytest.mark.parametrize(
    ("capital", "meaning"),
    [
        (3, "kind of ruin"),
        ([[1, 2], [2, 4], [3, 6]], "total initial capital"),
        ([[1, 5], [3, 3], [5, 1]], "capital of the first line, out of 6"),
        ([[1, 5], [3, 1]], "capitals of the lines"),
        ({"a": [1], "b": [1, 2]}, "capital of b"),
    ],
)
def test_each_form_of_capital_fits_the_users_axes(capital, meaning):
    ax = (figure := Figure()).add_subplot()
    assert api.plot_ruin(simulate(model(), capital=capital, events=3), ax=ax) is figure
    assert ax.get_xlabel() == meaning
    assert "events = 3" in ax.get_title()


@pytest.mark.parametrize(
    ("draw", "keys", "phrase"),
    [
        (api.plot_ruin, {"where": {"capitol": 1}}, "did you mean 'capital'"),
        (api.plot_ruin, {"where": {"capital": 7}}, "unknown value of capital"),
        (api.plot_ruin, {"along": "time"}, "unknown axis"),
        (api.plot_contours, {}, "table of capitals"),
        (api.plot_difference, {}, "no cases or listed parameters"),
        (api.plot_allocation, {}, "rd.allocate"),
    ],
)
def test_mistakes_are_named(draw, keys, phrase):
    with pytest.raises(rd.StudyError, match=phrase):
        draw(simulate(classical(), capital=[1, 2], horizon=1), **keys)


def test_the_command_replaces_only_its_own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = write(tmp_path / "study.toml", study_text(horizon=5))
    simulate(rd.load_study(study), store="out.zarr")

    def run(*arguments):
        return CliRunner().invoke(plot, arguments)

    for name, start in {"a.png": b"\x89PNG", "a.svg": b"<?xml", "a.pdf": b"%PDF"}.items():
        for what in ("ruin", "difference"):
            assert run("out.zarr", what, "-o", name, "--where", "capital=2").exit_code == 0
        assert (tmp_path / name).read_bytes().startswith(start)
    mine = write(tmp_path / "study-paths.png", "mine")
    assert "--overwrite" in str(run("study.toml", "paths").exception)
    assert mine.read_text() == "mine"
    assert run("study.toml", "paths", "--overwrite").exit_code == 0
    assert mine.read_bytes().startswith(b"\x89PNG")
    assert "must end in" in str(run("study.toml", "paths", "-o", "study.toml").exception)
    assert "not from a study file" in run("study.toml").stderr
    assert "--total is for allocation" in run("out.zarr", "--total", "3").stderr
