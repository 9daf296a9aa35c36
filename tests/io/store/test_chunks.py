"""Stores with many chunks: lazy reading, damage, checkpoints that other programs can open, and disks."""

import os
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from support import DATA, classical
from xarray.testing import assert_equal, assert_identical

import ruindist as rd
from ruindist import runner
from ruindist.execution.choice import pool_source
from ruindist.io.store import encoding, folder, lock
from ruindist.io.store.folder import LocalFolder
from ruindist.io.store.store import StoreWriter
from ruindist.results.cube import build_cube
from ruindist.results.resume import stored_totals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # zarr's, on consolidated metadata


def sweep(premiums=(1.1, 1.2, 1.3), **keys):
    parameters = {"premium": list(premiums), "rate": [0.8, 0.9, 1]}
    keys = {"capital": [1, 3], "horizon": 5, "paths": 200, "replicates": 0} | keys
    return rd.Study(
        lambda premium, rate: classical(premium, rate),
        parameters=parameters,
        baseline={"rate": 1},
        **keys,
    )


@pytest.fixture(autouse=True)
def two_cells_in_a_chunk(monkeypatch):
    monkeypatch.setattr(encoding, "_CHUNK_BYTES", 32)


def files(store):
    return {x.relative_to(store): x.read_bytes() for x in store.rglob("*") if x.is_file()}


def test_one_cell_is_read_without_the_rest(tmp_path, monkeypatch):
    whole, read, seen = rd.simulate(sweep(), store=tmp_path), LocalFolder.read, []
    lazy = rd.open_result(tmp_path, chunks={})
    assert (lazy.chunks["premium"], lazy.chunks["rate"]) == ((1, 1, 1), (2, 1))
    for reader in (lazy.compute(), rd.open_result(tmp_path), xr.open_zarr(tmp_path)):
        assert_identical(reader, whole)
    assert rd.open_result(tmp_path, chunks={"premium": 3}).chunks["premium"] == (3,)
    monkeypatch.setattr(
        LocalFolder, "read", lambda self, key: (seen.append(key), read(self, key))[1]
    )
    cell = {"premium": 1.2, "rate": 1}
    assert_identical(lazy.probability.sel(cell).compute(), whole.probability.sel(cell))
    assert set(seen) == {"probability/c/0/1/1/0/0", "zarr.json"}


def test_a_lazy_reader_reports_damage_and_a_later_run(tmp_path):
    rd.simulate(sweep(), store=tmp_path)
    lazy = rd.open_result(tmp_path, chunks={})
    (tmp_path / "upper/c/0/2/0/0/0").unlink()
    assert lazy.upper[:, :2].notnull().all()
    with pytest.raises(rd.StoreError, match="upper/c/0/2/0/0/0 is missing"):
        lazy.upper.compute()
    rd.simulate(sweep(paths=300), store=tmp_path, overwrite=True)
    with pytest.raises(rd.StoreError, match="has changed since it was opened"):
        lazy.probability.compute()


def test_a_grid_that_grows_or_shrinks_leaves_no_stale_chunk(tmp_path):
    for number, premiums in enumerate([(1.1, 1.2), (1, 1.1, 1.2, 1.3), (1.5,)]):
        rd.simulate(sweep(premiums), store=tmp_path / "out", overwrite=number == 2)
        rd.simulate(sweep(premiums), store=tmp_path / str(number))
        assert files(tmp_path / "out") == files(tmp_path / str(number))


def test_blank_chunks_may_be_dropped_by_a_program_that_rewrites_the_arrays(tmp_path):
    whole = rd.simulate(sweep(), store=tmp_path)
    whole.assign(mine=1).to_zarr(tmp_path, mode="a")
    assert not (tmp_path / "variance_ratio/c/0/0/1/0/0").exists()  # It is NaN at a baseline.
    assert_equal(rd.open_result(tmp_path), whole)


def test_every_array_of_an_unfinished_store_opens_whole_after_any_file_operation(
    tmp_path, monkeypatch
):
    cubes = []
    for paths in (100, 200, 300):
        study = sweep((1.1,), paths=paths)
        cubes.append(
            build_cube(stored_totals(runner.run_study(study, pool_source()), study), False)
        )
    with StoreWriter(tmp_path) as writer:
        writer.save(cubes[0])
    assert_equal(xr.open_zarr(tmp_path, consolidated=False), cubes[0].to_xarray())
    write, seen = LocalFolder.write, set()

    def write_one_by_one(self, written):
        for key, content in written.items():
            write(self, {key: content})
            if key.split("/")[0] in ("zarr.json", "ruined"):
                own = zarr.open_array(tmp_path / "ruined", mode="r")[...]
                seen.add([np.array_equal(own, x.variables["ruined"]) for x in cubes].index(True))
            if (
                key == "zarr.json"
                and len(seen) == 1
                and rd.open_result(tmp_path).paths.max() == 200
            ):
                seen.add("crashed")
                raise KeyboardInterrupt

    monkeypatch.setattr(LocalFolder, "write", write_one_by_one)
    with pytest.raises(KeyboardInterrupt), StoreWriter(tmp_path) as writer:
        writer.save(cubes[1])
    with StoreWriter(tmp_path) as writer:
        writer.save(cubes[2])
    assert seen == {0, 1, 2, "crashed"}


def test_a_store_of_format_2_opens_whole_and_can_be_extended(tmp_path):
    out = shutil.copytree(DATA / "format-2.zarr", tmp_path / "out")
    assert_equal(rd.open_result(out), xr.open_zarr(out))
    assert_equal(rd.open_result(out).ruined, rd.simulate(sweep((1.1,))).ruined)
    assert_identical(rd.simulate(sweep(paths=300), store=out), rd.simulate(sweep(paths=300)))


def test_a_store_of_format_1_opens_lazily():
    store = DATA / "format-1-crude.zarr"
    assert_identical(rd.open_result(store, chunks={}).compute(), rd.open_result(store))


def test_names_that_differ_only_in_case(tmp_path, monkeypatch):
    study = rd.Study(
        lambda c, C: classical(c + C),
        parameters={"c": [1, 2], "C": [3, 4]},
        capital=1,
        horizon=1,
        paths=10,
    )
    rd.simulate(study, store=tmp_path / "a")
    shutil.copytree(
        tmp_path / "a/C", tmp_path / "a/c", dirs_exist_ok=True
    )  # as a Mac would merge them
    shutil.rmtree(tmp_path / "a/C")
    with pytest.raises(rd.StoreError, match="have one folder"):
        rd.open_result(tmp_path / "a")
    (tmp_path / "b" / lock.LOCKS).mkdir(parents=True)
    (tmp_path / "b" / lock.LOCKS.upper()).symlink_to(lock.LOCKS)
    monkeypatch.setattr(runner, "_work_through", None)
    with pytest.raises(rd.StoreError, match="ignores case, where the arrays c and C"):
        rd.simulate(study, store=tmp_path / "b")


def test_a_file_that_windows_holds_open_is_replaced_later(tmp_path, monkeypatch):
    replace, refusals = os.replace, [PermissionError()] * 3

    def held_open(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", held_open)
    monkeypatch.setattr(folder, "_IS_WINDOWS", True)
    LocalFolder(str(tmp_path)).write({"a": b"new"})
    assert (refusals, (tmp_path / "a").read_bytes()) == ([], b"new")


def test_the_folders_of_chunks_are_synced_before_the_root_is_replaced(tmp_path, monkeypatch):
    synced, replace, at_commit = set(), os.replace, []

    def noting(draft, path):
        if path == tmp_path / "zarr.json":
            at_commit.append(synced.copy())
        replace(draft, path)

    monkeypatch.setattr(folder, "_sync", synced.add)
    monkeypatch.setattr(os, "replace", noting)
    rd.simulate(sweep(), store=tmp_path)
    assert {x for x in tmp_path.rglob("*") if x.is_dir()} <= at_commit[-1]
