import html

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import classical, two_lines

import ruindist as rd
from ruindist.io.store.reading import read_cube
from ruindist.numerics.confidence_intervals import skewed_margins
from ruindist.reporting.html.page import report
from ruindist.reporting.text.result import format_cube

GRID = {"parameters": {"premium": [1.5, 2]}, "baseline": {"premium": 1.5}}
PARTS = ("", "_stderr", "_lower", "_upper")


def given(value, **keys):
    return {"value": value, "given_ruin": True, **keys}


def mean_time(capital, premium):
    """Given ultimate ruin, for unit rate and unit exponential claims."""
    return (1 + capital / premium) / (premium - 1)


def transform(capital, premium, discount):
    """E[exp(-discount T) | ultimate ruin], for the same model."""
    root = np.roots([premium, 1 + discount - premium, -discount]).max()
    return (1 - root) * premium * np.exp((1 - 1 / premium - root) * capital)


def test_the_deficit_the_time_and_its_transform_have_their_closed_forms():
    # The discount's own deadline would be 2.8, before half of the ruins.
    penalties = {"deficit": given("-U"), "time": given("T"), "late": given(1, discount=10)}
    cube = rd.simulate(classical, capital=2, penalties=penalties, paths=100_000, **GRID).squeeze()
    truth = np.array([[1, mean_time(2, c), transform(2, c, 10)] for c in (1.5, 2)]).T
    assert (abs(cube.gerber_shiu - truth) < 4.5 * cube.gerber_shiu_stderr).all()
    gap, stderr = cube.gerber_shiu_difference[:, 1], cube.gerber_shiu_difference_stderr[:, 1]
    assert (abs(gap - (truth[:, 1] - truth[:, 0])) < 4.5 * stderr).all()
    # The deficit's standard deviation is 1.
    ruins = cube.gerber_shiu_ruined[0]
    np.testing.assert_allclose(cube.gerber_shiu_stderr[0], ruins**-0.5, rtol=0.05)


def test_a_discount_alone_cuts_no_ruin_from_the_denominator():
    # Ruin is certain, so nothing but the penalty keeps a path going.
    keys = {"capital": 30, "paths": 500}
    cube = rd.simulate(classical(0.8), penalties={"p": given(1, discount=1)}, **keys)
    assert cube.gerber_shiu_ruined.item() == 500


def test_the_difference_has_the_delta_method_s_error():
    """The plain penalty's own sums give it, from the residuals about the two conditional means."""
    keys = {"capital": 1, "horizon": [8, 3], "paths": 20_000, "kinds": ["and"]}
    keys |= {"parameters": {"common": [0.2, 0.7]}, "baseline": {"common": 0.2}}
    cube = rd.simulate(two_lines, penalties={"p": given("T", ruin="and")}, **keys).squeeze()
    for horizon in (8, 3):
        own = cube.sel(horizon=horizon)
        (a, b), (p, q) = own.gerber_shiu.values.tolist(), own.probability.values.tolist()
        value = f"(common < 0.5) * (T - {a}) / {p} + (common > 0.5) * (T - {b}) / {q}"
        plain = rd.simulate(two_lines, penalties={"p": {"ruin": "and", "value": value}}, **keys)
        plain = plain.squeeze().sel(horizon=horizon)
        np.testing.assert_allclose(plain.gerber_shiu, 0, atol=1e-10)
        for name in ("gerber_shiu_stderr", "gerber_shiu_difference_stderr"):
            np.testing.assert_allclose(own[name], plain[name], rtol=1e-3)


def test_the_margins_hold_with_30_skewed_amounts():
    draws = np.random.default_rng(0).wald(1, 1, (4000, 30))  # Student's interval covers 91%
    below, above = skewed_margins(stats.sem(draws, 1), stats.skew(draws, 1), np.array(30), 0.95)
    errors = 1 - draws.mean(axis=1)
    assert 0.95 - 3 * 0.0035 < np.mean((-below <= errors) & (errors <= above)) < 0.99


def test_stopped_paths_widen_only_the_infinite_horizon():
    keys = {"capital": 2, "horizon": [5, np.inf], "penalties": {"p": given("T")}, "paths": 50_000}
    tight, loose = (rd.simulate(classical(1.2), truncation=x, **keys) for x in (1e-9, 0.1))
    assert loose.gerber_shiu_upper[0, 0] == tight.gerber_shiu_upper[0, 0]
    loose = loose.squeeze().sel(horizon=np.inf)
    truth = mean_time(2, 1.2)
    assert loose.gerber_shiu + 4.5 * loose.gerber_shiu_stderr < truth < loose.gerber_shiu_upper


def test_no_ruin_gives_no_value_and_one_gives_no_interval(tmp_path):
    keys = {"capital": [0, 1000], "horizon": 50, "penalties": {"p": given("-U")}, "paths": 1}
    cube = rd.simulate(classical(0), store=tmp_path / "a.zarr", **keys).squeeze()
    assert cube.gerber_shiu_ruined.values.tolist() == [1, 0]
    assert cube.gerber_shiu.isnull().values.tolist() == [False, True]
    assert all(cube[f"gerber_shiu{part}"].isnull().all() for part in PARTS[1:])
    text = format_cube(read_cube(str(tmp_path / "a.zarr")))
    assert all(words in text for words in ("no ruin", "unknown", "given ruin"))
    assert "not run" not in text


def test_it_extends_on_any_workers_and_leaves_plain_penalties_alone(tmp_path):
    plain = {"plain": {"value": "-U", "discount": 0.1}}
    study = rd.Study(classical, capital=[0, 3], penalties=plain | {"p": given("T")}, **GRID)
    whole = rd.simulate(study, paths=9000, workers=2)
    rd.simulate(study, paths=2500, workers=1, store=tmp_path / "a.zarr")
    extended = rd.simulate(study, paths=9000, workers=1, store=tmp_path / "a.zarr")
    xr.testing.assert_equal(extended, whole)
    alone = rd.simulate(study.replace(penalties=plain), paths=9000)
    assert alone.sizes["moment"] == 7
    assert "given_ruin" not in alone.attrs["study"] + " ".join(alone.data_vars)
    for name in (f"gerber_shiu{x}{part}" for x in ("", "_difference") for part in PARTS):
        xr.testing.assert_equal(alone[name], whole[name].sel(penalty=["plain"]))
    changed = study.replace(penalties=plain | {"p": {"value": "T"}})
    with pytest.raises(rd.StoreError, match="given_ruin"):
        rd.simulate(changed, paths=9000, store=tmp_path / "a.zarr")


@pytest.mark.parametrize(
    ("model", "penalty", "keys", "message"),
    [
        (classical(1), given("T", discount=0.1), {}, "With given_ruin, give a finite"),
        (classical(2, claims=rd.Pareto(shape=3, scale=1)), given(1, discount=1), {}, "stopped"),
        (classical(claims=rd.Pareto(shape=0.9, scale=1)), given("-U"), {"horizon": 1}, "infinite"),
        (classical(), {"given_ruin": "no"}, {}, "given_ruin.*true or false"),
    ],
)
def test_refusals(model, penalty, keys, message):
    with pytest.raises(rd.StudyError, match=message):
        rd.simulate(model, capital=1, penalties={"p": penalty}, **keys)


def test_exact_gives_the_ratio_or_the_reason():
    penalties = {"deficit": given("-U"), "late": given(1, discount=0.1), "time": given("T")}
    cube = rd.exact(
        classical(1.5), capital=4, horizon=[0, 5, np.inf], penalties=penalties
    ).squeeze()
    value, error = cube.gerber_shiu, cube.gerber_shiu_error
    assert (abs(value[0, 1:] - 1) <= error[0, 1:]).all()
    assert (error[0, 1:] < 1e-5).all()
    assert abs(value[1, 2] - transform(4, 1.5, 0.1)) <= error[1, 2] < 1e-8
    assert value[:, 0].isnull().all()
    assert value[2].isnull().all()
    assert "probability of ruin is 0" in cube.gerber_shiu_reason[0, 0].item()
    assert "in T has no formula" in cube.gerber_shiu_reason[2, 1].item()


@pytest.mark.parametrize("answer", [rd.simulate, rd.exact])
def test_reports_and_tables_say_which_penalty_is_given_ruin(answer, tmp_path):
    penalties = {"plain": {"value": "-U"}, "deficit": given("-U")}
    cube = answer(classical(2), capital=1, penalties=penalties)
    assert rd.to_table(cube, "gerber_shiu").gerber_shiu_given_ruin.tolist() == [False, True]
    report(cube, tmp_path / "a.html")
    text = html.unescape((tmp_path / "a.html").read_text("utf-8"))
    assert text.count("given that ruin") == text.count("and of 0 without ruin") == 1
    assert "given ruin where marked" in text
