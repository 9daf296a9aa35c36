"""The tally of the manual's "Adding a tally", registered as it says."""

import runpy

import numpy as np
import pytest
from examples_of_a_page import blocks
from support import ROOT, classical
from xarray.testing import assert_identical

import ruindist as rd
from ruindist.results.cube import build_cube
from ruindist.results.variables import AXES, declared_variables
from ruindist.simulation.block import simulate_block
from ruindist.simulation.schedule import Schedule
from ruindist.simulation.tallies.registry import TALLIES, empty_totals

# With no capital most paths are ruined early, so they go on only if the new tally needs them.
STUDY = {"parameters": {"rate": [1, 9], "premium": [1.1, 1.3]}, "capital": 0, "horizon": [2, 10]}


@pytest.fixture(scope="module")
def event_counts(tmp_path_factory):
    (code,) = (x for _, x in blocks(ROOT / "docs" / "architecture.md") if "(Tally)" in x)
    (file := tmp_path_factory.mktemp("tally") / "event_counts.py").write_text(code)
    return runpy.run_path(str(file))["EventCounts"]


@pytest.fixture
def registered(event_counts, monkeypatch):
    monkeypatch.setitem(TALLIES, "events", event_counts)


def test_it_counts_the_events_of_the_replayed_paths_and_changes_nothing_else(request):
    before = rd.simulate(classical, **STUDY, paths=300)
    request.getfixturevalue("registered")
    cube = rd.simulate(classical, **STUDY, paths=300)
    assert cube.mean_events.dims == ("rate", "premium")
    assert cube.mean_events.long_name == "mean number of claim events"
    for rate in (1, 9):
        times = rd.sample_paths(classical(rate=rate), range(300), horizon=10).time
        assert (cube.event_count.sel(rate=rate) == (times > 0).sum()).all()
    # The count is Poisson, so its variance is its mean.
    assert (abs(cube.mean_events - 10 * cube.rate) < 4 * np.sqrt(10 * cube.rate / 300)).all()
    assert_identical(cube[list(before)], before)


def test_it_adds_across_blocks_in_any_order(registered):
    study = rd.Study(classical, **STUDY, paths=3000, baseline={"premium": 1.1})
    schedule = Schedule(empty_totals(study, 64))
    issued = list(iter(lambda: schedule.next_block(1, 1e-4), None))
    assert len(issued) > 5
    for block in reversed(issued):
        schedule.record(block, simulate_block(block.job, block.paths))
    cube = build_cube(schedule.totals, True).to_xarray()
    assert (cube.event_count > 0).all()
    assert_identical(cube, rd.simulate(study))


@pytest.mark.parametrize("keys", [STUDY, {"capital": 0, "horizon": 2}], ids=["grid", "one cell"])
def test_it_is_stored_and_resumed(registered, tmp_path, keys):
    rd.simulate(classical, **keys, paths=500, store=tmp_path / "a.zarr")
    rd.simulate(classical, **keys, paths=900, store=tmp_path / "a.zarr")
    stored = rd.open_result(tmp_path / "a.zarr")
    assert "event_count" in stored
    assert_identical(stored, rd.simulate(classical, **keys, paths=900))


def test_a_result_stored_without_it_extends_without_it(request, tmp_path):
    rd.simulate(classical, **STUDY, paths=500, store=tmp_path / "a.zarr")
    expected = rd.simulate(classical, **STUDY, paths=900)
    request.getfixturevalue("registered")
    assert_identical(
        rd.simulate(classical, **STUDY, paths=900, store=tmp_path / "a.zarr"), expected
    )


def test_a_parameter_named_like_an_axis_or_variable_is_refused_or_keeps_its_name(registered):
    kept = []
    for name in (*AXES, *declared_variables()):
        try:
            study = rd.Study(
                lambda **_: classical(), parameters={name: [1, 2]}, capital=1, horizon=1
            )
        except rd.StudyError as error:
            assert "axis or variable of that name" in str(error)  # noqa: PT017
        else:
            kept.append(name)
            cube = rd.simulate(study, paths=16)
            assert cube[name].values.tolist() == [1, 2]
            assert cube[name].long_name == name
    assert {"mean_events", "event_count"} <= set(kept)
