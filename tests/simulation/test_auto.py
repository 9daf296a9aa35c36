"""`method = "auto"`: its choice, and the tilted estimator against formulas and plain paths."""

import numpy as np
import pytest
import xarray as xr
from books import LINES, book
from support import UNIT, classical, two_lines

import ruindist as rd
from ruindist.simulation import choice

pytestmark = pytest.mark.filterwarnings("ignore:Note that")

PARETO = rd.Pareto(shape=2.5, scale=1.5)
RARE_SHOCK = rd.CommonShock(
    shocks=[
        rd.Shock(lines=["total"], rate=8, claims=UNIT),
        rd.Shock(lines=["total"], rate=0.004, claims=rd.Exponential(mean=25)),
    ]
)
ERLANG_WAITS = rd.Renewal(wait=rd.Gamma(shape=2, rate=2))
WITH_A_FORMULA = {
    "light tails": (classical(1.2), {"capital": [10, 14], "horizon": [30, 20]}),
    "heavy tails": (classical(6, 5, PARETO), {"capital": [30, 50], "horizon": 4}),
    "a rare shock": (rd.Model(arrivals=RARE_SHOCK, premium=11), {"capital": 40, "horizon": 5}),
    "renewal, by events": (
        rd.Model(arrivals=ERLANG_WAITS, claims=UNIT, premium=1.2),
        {"capital": 11, "events": [12, 30], "horizon": [15, 25]},
    ),
    "every kind": (two_lines(0.7, 1.3), {"capital": [[9, 8], [7, 8]], "horizon": 8}),
    "diffusion": (
        rd.Model(arrivals=rd.Poisson(rate=2), claims=UNIT, premium=3, diffusion=1.5),
        {"capital": 14, "horizon": [4, 6]},
    ),
    "dates": (classical(6, 5, PARETO), {"capital": 40, "horizon": 3, "observed_every": 0.5}),
}
GUMBEL = rd.Copula(family="gumbel", theta=2, marginals=[UNIT, PARETO])
FACTOR = rd.Random(law=rd.Gamma(mean=1, cv=0.2), redraw=1)
WITH_NONE = {
    "treaties": (book(), {"capital": 12, "kinds": ["or", "sum"]}),
    "a copula": (
        book("many events", 40, [], claims=GUMBEL),
        {"capital": 35, "kinds": ["sum", "or"]},
    ),
    "dynamics": (
        book(reinsurance=[], premium=5, interest=0.05, inflation=0.03, dividend_barrier=[14, 40]),
        {"capital": 13, "kinds": ["a", "sum"]},
    ),
    "thinning": (book("bivariate", 3, []), {"capital": 17, "kinds": LINES}),
    "events on the dates": (
        book("events on the dates", 5, [], observed_every=0.5),
        {"capital": 11, "kinds": ["sum"]},
    ),
    "a random rate": (
        lambda k: rd.Model(arrivals=rd.Poisson(rate=5 * k), claims=UNIT, premium=6),
        {"capital": 16, "random": {"k": FACTOR}},
    ),
}


@pytest.fixture
def always_tilted(monkeypatch):
    """Wherever a tilt is found, however little it gains."""
    monkeypatch.setattr(choice, "_MARGIN", 1e-6)
    monkeypatch.setattr(choice, "_MOST_PLANS", 0)


@pytest.mark.parametrize("name", WITH_A_FORMULA)
def test_tilted_paths_find_the_exact_value(name, always_tilted):
    model, keys = WITH_A_FORMULA[name]
    cube, exact = rd.simulate(model, method="auto", paths=100_000, **keys), rd.exact(model, **keys)
    assert cube.attrs["estimator"] == "tilted"
    assert (abs(cube.probability - exact.probability) < 4.5 * cube.stderr + exact.error).all()
    assert (cube.stderr < np.sqrt(exact.probability / 100_000) / 1.5).all()
    assert cube.trusted.all()


@pytest.mark.parametrize("name", WITH_NONE)
def test_tilted_paths_agree_with_plain_ones(name, always_tilted):
    model, keys = WITH_NONE[name]
    cube = rd.simulate(model, horizon=3, method="auto", paths=100_000, **keys)
    plain = rd.simulate(model, horizon=3, paths=1_000_000, **keys)
    assert cube.attrs["estimator"] == "tilted"
    assert (
        abs(cube.probability - plain.probability) < 4.5 * np.hypot(cube.stderr, plain.stderr)
    ).all()


def shocks(rate=0.004, premium=11):
    own = [
        RARE_SHOCK.shocks[0],
        rd.Shock(lines=["total"], rate=rate, claims=rd.Exponential(mean=25)),
    ]
    return rd.Model(arrivals=rd.CommonShock(shocks=own), premium=premium)


def test_differences_are_coupled():
    keys = {"parameters": {"premium": [11, 11.2]}, "baseline": {"premium": 11}}
    keys |= {"capital": 22, "horizon": 5}
    cube, exact = rd.simulate(shocks, method="auto", **keys), rd.exact(shocks, **keys)
    assert cube.attrs["estimator"] == "tilted"
    assert (abs(cube.difference - exact.difference) <= 4.5 * cube.difference_stderr).all()
    assert cube.variance_ratio.max() > 3


def test_the_bits_depend_neither_on_workers_nor_on_extending(tmp_path, always_tilted):
    model, keys = WITH_A_FORMULA["every kind"]
    keys = keys | {"method": "auto", "store": tmp_path / "a.zarr"}
    rd.simulate(model, paths=30_001, workers=1, **keys)
    extended = rd.simulate(model, paths=50_000, workers=1, **keys)
    fresh = rd.simulate(model, paths=50_000, workers=2, **keys | {"store": None})
    assert fresh.attrs["estimator"] == "tilted"
    xr.testing.assert_identical(extended, fresh)
    assert "warnings" not in rd.open_result(tmp_path / "a.zarr").attrs


def test_an_added_cell_is_right_under_a_tilt_that_was_fitted_to_other_shocks(tmp_path):
    keys = {"capital": 40, "horizon": 5}
    run = keys | {"method": "auto", "store": tmp_path / "a.zarr"}
    first = rd.simulate(shocks, parameters={"rate": [0.004]}, **run)
    cube = rd.simulate(shocks, parameters={"rate": [0.004, 0.05]}, **run)
    exact = rd.exact(shocks, parameters={"rate": [0.004, 0.05]}, **keys)
    assert cube.attrs["tilt"] == first.attrs["tilt"]
    assert (abs(cube.probability - exact.probability) < 4.5 * cube.stderr).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"capital": [0, 2], "horizon": [0, 5]},
        {"capital": 0, "horizon": 0},
        {"capital": 3},
        {"capital": 14, "horizon": 20, "penalties": {"deficit": {"value": "-U"}}},
        {"capital": 14, "horizon": 20, "measures": {"m": {"of": "claims", "statistic": "mean"}}},
    ],
)
def test_where_nothing_is_better_the_paths_are_plain(keys):
    cube = rd.simulate(classical(1.2), method="auto", paths=20_000, **keys)
    assert cube.attrs["estimator"] == "crude"
    xr.testing.assert_equal(cube, rd.simulate(classical(1.2), paths=20_000, **keys))


@pytest.mark.parametrize("horizon", [40, np.inf])
def test_very_rare_ruin_gets_importance_sampling(horizon):
    keys = {"capital": 60, "horizon": horizon}
    cube = rd.simulate(classical(1.5), method="auto", paths=200_000, **keys)
    assert cube.attrs["estimator"] == "importance"
    assert abs(cube.probability - rd.exact(classical(1.5), **keys).probability) < 4.5 * cube.stderr


def test_capital_can_be_sought_with_it():
    study = rd.Study(classical(1.2), capital=[5, 14, 22], horizon=30, confidence=0.9999)
    found, exact = (rd.capital(study, target=0.005, method=x) for x in ("auto", "exact"))
    assert found.lower <= exact.capital <= found.upper


def test_contrasts_allow_for_a_cause_of_ruin_that_was_never_drawn(always_tilted):
    keys = {"parameters": {"rate": [0, 1e-6]}, "capital": 22, "horizon": 5}
    cube = rd.simulate(shocks, method="auto", paths=50_000, confidence=0.999, **keys)
    low, high = rd.exact(shocks, **keys).probability.values.ravel()
    gap, ratio = (x(cube, {"rate": 1e-6}, {"rate": 0}) for x in (rd.difference, rd.ratio))
    assert gap.stderr >= 0.999 * 3 / 50_000  # which is the greatest weight over the paths
    assert gap.lower < high - low < gap.upper
    assert ratio.lower < high / low < ratio.upper


def test_a_stored_estimator_that_refuses_an_added_case_is_named(tmp_path):
    keys = {
        "capital": 60,
        "horizon": 40,
        "method": "auto",
        "paths": 20_000,
        "store": tmp_path / "a",
    }
    cases = {"gross": classical(1.5)}
    rd.simulate(cases, **keys)
    cover = [rd.StopLoss(attachment=100, premium=0.01)]
    cases["net"] = rd.Model.read(dict(cases["gross"]) | {"reinsurance": cover})
    with pytest.raises(rd.StoreError, match=r"chose the estimator 'importance'.*--overwrite"):
        rd.simulate(cases, **keys)


@pytest.mark.filterwarnings("ignore:The weights")
@pytest.mark.parametrize("name", ["treaties", "a copula", "dynamics"])
def test_importance_sampling_tilts_what_the_rare_event_sampler_refuses(name, tmp_path):
    model, keys = WITH_NONE[name]
    keys = keys | {"horizon": 3, "method": "importance"}
    rd.simulate(model, paths=20_000, store=tmp_path / "a", **keys)
    cube = rd.simulate(model, paths=50_000, store=tmp_path / "a", **keys)
    xr.testing.assert_identical(cube, rd.simulate(model, paths=50_000, **keys))
    plain = rd.simulate(model, paths=300_000, seed=1, **keys | {"method": "crude"})
    assert cube.attrs["estimator"] == "tilted"
    errors = np.hypot(cube.stderr, plain.stderr)
    assert (abs(cube.probability - plain.probability) < 4.5 * errors).all()


def test_a_stored_tilt_refuses_a_case_that_it_cannot_serve(tmp_path, always_tilted):
    keys = {"capital": 14, "horizon": 20, "method": "auto", "store": tmp_path / "a"}
    cases = {"level": classical(1.2)}
    assert rd.simulate(cases, paths=20_000, **keys).attrs["estimator"] == "tilted"
    cases["rising"] = rd.Model.read(dict(cases["level"]) | {"premium": "1 + n / 100"})
    with pytest.raises(rd.StoreError, match=r"chose the estimator 'tilted'.*--overwrite"):
        rd.simulate(cases, paths=20_000, **keys)


def test_a_tilt_serves_a_shock_that_is_too_rare_for_a_plain_pilot_run(always_tilted):
    """The shock causes about a third of the ruins, and is on one path in 2,000."""
    keys = {"capital": 25, "horizon": 5}
    cube = rd.simulate(shocks(1e-4), method="auto", paths=300_000, **keys)
    exact = rd.exact(shocks(1e-4), **keys).probability
    assert abs(cube.probability - exact) < 4.5 * cube.stderr
    assert cube.stderr < np.sqrt(exact / 300_000) / 3


@pytest.mark.filterwarnings("ignore:The weights")
def test_a_tilt_bounds_ruin_that_is_too_rare_for_it():
    model = rd.Model(arrivals=rd.Poisson(rate=2), claims=UNIT, premium=2.6, observed_every=1)
    keys = {"capital": np.arange(10, 46), "horizon": 5}
    cube, exact = rd.simulate(model, method="importance", **keys), rd.exact(model, **keys)
    assert (exact.probability <= cube.upper)[..., 20:26].all()
    assert (cube.upper[..., 20:] < 4.2 * 3 / 100_000).all()
    assert rd.capital(cube, 1e-3).upper < 20


@pytest.mark.filterwarnings("ignore:The weights")
def test_importance_sampling_takes_many_kinds_of_ruin_with_dynamics():
    lines, keys = ["a", "b", "c"], {"capital": 4, "horizon": 2, "paths": 30_000}
    arrivals = rd.Poisson(rate=dict.fromkeys(lines, 2))
    model = rd.Model(lines=lines, arrivals=arrivals, claims=UNIT, premium=2.4, interest=0.03)
    cube, plain = (rd.simulate(model, method=x, **keys) for x in ("importance", "crude"))
    errors = np.hypot(cube.stderr, plain.stderr)
    assert (abs(cube.probability - plain.probability) < 4.5 * errors).all()
