"""`rd.simulate(..., chunks=...)`: the bits of an eager run, from only the cells that are asked for."""

import dask
import distributed
import numpy as np
import pytest
import xarray as xr
from support import UNIT, classical, two_lines
from xarray.testing import assert_equal, assert_identical

import ruindist as rd
from ruindist.lazy import graph, tasks

GRID = {"parameters": {"premium": [1.1, 1.2, 1.3], "rate": [0.9, 1]}, "baseline": {"premium": 1.2}}
SWEEP = rd.Study(classical, **GRID, capital=[1, 4], horizon=[5, 10], paths=3001)
VAR = {"of": "loss", "statistic": "VaR", "level": 0.9}


def book(rate):
    return rd.Model(arrivals=rd.Poisson(rate=rate), claims=UNIT, loading=0.05, observed_every=1)


def random_shape(premium, shape):
    return classical(premium, claims=rd.Gamma(shape=shape, scale=1))


STUDIES = {
    "a baseline": SWEEP,
    "no grid": rd.Study(two_lines(), capital={"a": [1, 2], "b": [1, 3]}, events=[5, 9], paths=2000),
    "cases": rd.Study(
        {"x": two_lines(), "y": two_lines(0.5)}, capital=[[1, 2]], horizon=4, paths=2000
    ),
    "no horizon": rd.Study(
        classical,
        **GRID,
        capital=np.linspace(0, 2, 25),
        paths=1000,
        capital_law=rd.Uniform(min=0, max=2),
    ),
    "penalties and measures": SWEEP.replace(
        penalties={"deficit": {"value": "-U"}}, measures={"v": VAR}
    ),
    "importance": rd.Study(
        classical,
        parameters={"premium": [1.5, 2]},
        baseline={"premium": 2},
        capital=20,
        horizon=20,
        paths=4000,
        method="importance",
    ),
    "tilted": SWEEP.replace(capital=14, horizon=20, method="auto", paths=40_000),
    "tables in one cell": rd.Study(
        book,
        parameters={"rate": [2, 5000]},
        capital=3,
        horizon=2,
        measures={"v": VAR},
        method="auto",
        paths=2000,
    ),
    "pooled draws": rd.Study(
        random_shape,
        parameters={"premium": [1, 2]},
        random={"shape": {"law": rd.Empirical(values=[0.5, 1])}},
        capital=1,
        horizon=3,
        paths=2000,
    ),
}


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(graph, "_BLOCK_SECONDS", 1e-9)
    monkeypatch.setattr(graph, "_MOST_BLOCKS_IN_CHUNK", 11)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", STUDIES)
def test_the_bits_are_those_of_an_eager_run(name, short_blocks):
    lazy, eager = rd.simulate(STUDIES[name], chunks=1), rd.simulate(STUDIES[name])
    assert all(dask.is_dask_collection(x) for x in lazy.data_vars.values())
    assert {k: x.dtype for k, x in lazy.items()} == {k: x.dtype for k, x in eager.items()}
    for cube in (lazy, eager):  # These depend on the estimates.
        cube.attrs.pop("advice", None), cube.attrs.pop("warnings", None)
    assert_identical(lazy.compute(), eager)


@pytest.mark.parametrize(
    ("chunks", "lengths"),
    [
        ({}, (3,)),
        ({"premium": 2}, (2, 1)),
        ({"premium": (1, 2), "capital": -1}, (1, 2)),
        ("auto", (3,)),
    ],
)
def test_chunks_are_given_as_in_xarray(chunks, lengths):
    lazy = rd.simulate(SWEEP, chunks=chunks)
    assert (lazy.chunks["premium"], lazy.chunks["rate"]) == (lengths, (2,))
    assert_identical(lazy.compute(scheduler="sync"), rd.simulate(SWEEP))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_only_the_cells_asked_for_are_run_and_each_once(monkeypatch, tmp_path):
    run, simulate_block = [], tasks.simulate_block

    def noting(job, paths):
        run.append(([plan.name for plan in job.plans], len(paths)))
        return simulate_block(job, paths)

    monkeypatch.setattr(tasks, "simulate_block", noting)
    lazy = rd.simulate(SWEEP, chunks=1)
    assert not run
    lazy.sel(premium=1.3, rate=1).compute()
    assert run == [(["premium = 1.3, rate = 1", "premium = 1.2, rate = 1"], 3001)]
    run.clear()
    lazy.to_zarr(tmp_path / "a")
    assert len(run) == 6
    kept = lazy.persist()
    kept.compute(), kept.probability.mean().compute()
    assert len(run) == 12
    assert_identical(xr.open_zarr(tmp_path / "a"), eager := rd.simulate(SWEEP))
    assert_equal(rd.open_result(tmp_path / "a"), eager)
    assert_identical(
        rd.simulate(SWEEP, paths=4000, store=tmp_path / "a"), rd.simulate(SWEEP, paths=4000)
    )


def test_other_functions_take_a_lazy_result():
    lazy, eager = rd.simulate(SWEEP, chunks=1), rd.simulate(SWEEP)
    for use in (lambda x: rd.capital(x, 0.3), lambda x: rd.slope(x, "premium")):
        assert_equal(use(lazy), use(eager))
    assert rd.to_table(lazy).equals(rd.to_table(eager))


def test_worker_processes_give_the_same_bits_and_another_copy_is_refused(short_blocks, monkeypatch):
    study, local = (
        STUDIES["penalties and measures"],
        {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    )
    eager = rd.simulate(study)
    with distributed.Client(
        n_workers=1, threads_per_worker=2, set_as_default=False, **local
    ) as client:
        lazy = rd.simulate(study, chunks={"premium": 2})
        assert_equal(lazy.compute(scheduler=client), eager)
        with monkeypatch.context() as patch:
            patch.setattr(graph.versions, "source_digest", lambda: "other")
            lazy = rd.simulate(SWEEP, chunks={})
        with pytest.raises(rd.ClusterError, match="another copy of ruindist"):
            lazy.compute(scheduler=client)


def test_the_graph_does_not_grow_with_the_paths():
    study = SWEEP.replace(parameters={"premium": np.linspace(1.1, 2, 200)}, baseline=None)
    sizes = [len(rd.simulate(study, paths=10**k, chunks=1).__dask_graph__()) for k in (9, 11)]
    assert sizes[0] == sizes[1] < 30_000


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"precision": 0.01}, "takes no precision"),
        ({"workers": 2}, "takes no `workers`"),
        ({"store": "a.zarr"}, "to_zarr"),
        ({"chunks": {"capital": 1}}, "only the axes of the grid"),
        ({"chunks": {"premum": 1}}, "did you mean 'premium'"),
        *(
            ({"chunks": {"premium": x}}, "whole number")
            for x in (0, 1.5, "many", True, (1, 1), [0, 3])
        ),
    ],
)
def test_what_cannot_be_lazy_is_refused(keys, message):
    with pytest.raises(rd.StudyError, match=message):
        rd.simulate(SWEEP, **{"chunks": 1} | keys)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_what_xarray_has_saved_is_extended_only_if_it_is_whole(tmp_path):
    study = STUDIES["cases"].replace(penalties={"deficit": {"value": "-U1", "ruin": "a"}})
    lazy = rd.simulate(study, chunks=1).persist()
    changed = {
        "whole": lazy,
        "cut off": lazy,
        "sorted": lazy.sortby("case", ascending=False),
        "turned": lazy.transpose(),
    }
    for name, cube in changed.items():
        cube.to_zarr(tmp_path / name)
    assert_equal(rd.open_result(tmp_path / "whole"), rd.simulate(study))
    assert_equal(
        rd.simulate(study, paths=3000, store=tmp_path / "whole"), rd.simulate(study, paths=3000)
    )
    (tmp_path / "cut off/paths/c/0/1/0/0").unlink()
    for name, message in {
        "cut off": "is missing",
        "sorted": "its axis case",
        "turned": "transposed",
    }.items():
        with pytest.raises(rd.StoreError, match=message):
            rd.simulate(study, paths=3000, store=tmp_path / name)
