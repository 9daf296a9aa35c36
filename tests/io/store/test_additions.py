"""What a user adds to a store survives every later run, or the run is refused before any work."""

import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from support import DATA, classical, study_text, two_lines, write
from xarray.testing import assert_equal, assert_identical

import ruindist as rd
from ruindist import runner
from ruindist.execution.choice import pool_source
from ruindist.io.store.folder import LocalFolder
from ruindist.io.store.store import StoreWriter
from ruindist.results.cube import build_cube
from ruindist.results.resume import stored_totals

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # zarr's, on consolidated metadata

# `error` is also the name of a variable of exact results.
MINE = xr.Dataset(
    {"cost": ("c", [3.0, 4.0, 5.0]), "error": ("year", np.arange(10))},
    {"year": np.arange(2000, 2010)},
)


def add_with_xarray(store, consolidated):
    encoding = {"error": {"chunks": [3], "compressors": [zarr.codecs.GzipCodec()]}}
    MINE.to_zarr(store, mode="a", consolidated=consolidated, encoding=encoding)


def add_with_zarr(store, consolidated):
    group = zarr.open_group(store)
    for name, own in MINE.variables.items():
        group.create_array(name, data=own.values, chunks=(2,), dimension_names=own.dims)
    if consolidated:
        zarr.consolidate_metadata(store)


def contents(folder):
    return {x: x.read_bytes() for x in folder.rglob("*") if x.is_file()}


@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize(
    ("add", "is_finished"),
    [(add_with_xarray, True), (add_with_xarray, False), (add_with_zarr, True)],
)
def test_added_arrays_survive_an_extension(
    tmp_path, study, uninterrupted, add, consolidated, is_finished
):
    out, study = tmp_path / "out", rd.load_study(study).replace(paths=100)
    if is_finished:
        rd.simulate(study, store=out)
    else:
        totals = stored_totals(runner.run_study(study, pool_source()), study)
        with StoreWriter(out) as writer:
            writer.save(build_cube(totals, is_complete=False))
    add(out, consolidated)
    assert_equal(rd.open_result(out), uninterrupted(100))
    rd.simulate(study, paths=200, store=out)
    assert_identical(rd.open_result(out), uninterrupted(200))
    for reading in (True, False):
        assert_equal(xr.open_zarr(out, consolidated=reading), uninterrupted(200).merge(MINE))


@pytest.mark.parametrize("again", ["extend", "exact", "overwrite"])
def test_groups_attributes_coordinates_and_files_survive(tmp_path, again):
    def run(**more):
        keys = {"capital": [[1, 2], [3, 4]], "horizon": 1, "kinds": ["a"], "store": tmp_path}
        return (rd.exact if again == "exact" else rd.simulate)(two_lines(), **keys | more)

    whole = run(**{} if again == "exact" else {"paths": 100})
    whole.assign(rating=("point", [7, 8])).to_zarr(tmp_path, mode="a")  # it rewrites every array
    for group in ("notes/2024", "other", "notes/2025"):
        MINE.to_zarr(tmp_path, group=group, mode="a", consolidated=False)
    root = zarr.open_group(tmp_path, use_consolidated=False)
    root.create_array("unnamed_axes", data=np.arange(4))
    root.attrs.update(author="me", unknown=float("nan"))
    root["probability"].attrs.update(units="1", coordinates="capital_a capital_b rating")
    files = [write(tmp_path / name, "mine") for name in ("notes.txt", "probability/notes.txt")]

    more = {"extend": {"paths": 200}, "overwrite": {"paths": 50, "seed": 2, "overwrite": True}}
    new = run(**more.get(again, {}))
    found = xr.open_zarr(tmp_path)
    assert_equal(found, new.assign_coords(rating=("point", [7, 8])))
    assert_equal(rd.open_result(tmp_path), new)
    assert (found.attrs["author"], found.probability.attrs["units"]) == ("me", "1")
    for group in ("notes/2024", "other", "notes/2025"):
        assert_equal(xr.open_zarr(tmp_path, group=group), MINE)
    assert zarr.open_array(tmp_path / "unnamed_axes")[:].tolist() == [0, 1, 2, 3]
    assert [file.read_text() for file in files] == ["mine", "mine"]


@pytest.mark.parametrize(
    ("text", "options", "named"),
    [
        (study_text("[1, 1.05, 1.1, 1.2]"), {}, r"cost \(its axis c"),
        (study_text("[1.2, 1.1, 1.05]"), {}, r"cost \(its axis c"),
        (study_text("[1.1]"), {"overwrite": True}, r"cost \(its axis c"),
        (study_text(), {"precision": 0.1}, r"converged \(the result needs its name"),
    ],
)
def test_arrays_that_would_not_fit_are_named_before_any_work(
    tmp_path, study, monkeypatch, text, options, named
):
    out = tmp_path / "out"
    rd.simulate(rd.load_study(study), paths=100, store=out)
    MINE.assign(converged=1).to_zarr(out, mode="a")
    before, later = contents(out), rd.load_study(write(tmp_path / "later.toml", text))
    with monkeypatch.context() as patch:
        patch.setattr(runner, "_work_through", None)
        with pytest.raises(rd.StoreError, match=named):
            rd.simulate(later, paths=200, store=out, **options)
    assert contents(out) == before
    for name in ("cost", "converged"):  # as the message advises
        shutil.move(out / name, tmp_path)
    new = rd.simulate(later, paths=200, store=out, **options)
    assert_equal(xr.open_zarr(out), new.merge(MINE[["error"]]))


def test_a_crash_between_file_operations_loses_nothing(tmp_path, study, uninterrupted, monkeypatch):
    out, seen = tmp_path / "out", []
    rd.simulate(rd.load_study(study), paths=100, store=out)
    add_with_xarray(out, consolidated=False)
    zarr.open_array(out / "ruined").attrs["units"] = "paths"
    results = [uninterrupted(x)[["ruined", "paths"]].merge(MINE) for x in (100, 200)]
    write_files, remove = LocalFolder.write, LocalFolder.remove

    def look():
        found = xr.open_zarr(out, chunks=None)[["ruined", "paths", *MINE]].load()
        seen.append([found.equals(x) for x in results].index(True))
        assert found.ruined.attrs["units"] == "paths"

    def remove_and_look(folder, key):
        remove(folder, key)
        if key.split("/")[0] in ("ruined", "paths"):
            look()

    def write_one_by_one(folder, files):
        for key, content in files.items():
            write_files(folder, {key: content})
            if key.split("/")[0] in ("zarr.json", "ruined", "paths"):
                look()

    monkeypatch.setattr(LocalFolder, "write", write_one_by_one)
    monkeypatch.setattr(LocalFolder, "remove", remove_and_look)
    rd.simulate(rd.load_study(study), paths=200, store=out)
    assert (seen == sorted(seen), seen[0], seen[-1]) == (True, 0, 1)


def test_nothing_of_an_overwritten_result_passes_for_the_users(tmp_path, study):
    out = shutil.copytree(DATA / "format-1-importance.zarr", tmp_path / "out")
    keys = {"capital": [[1, 2], [3, 4]], "horizon": 1, "store": out, "overwrite": True}
    for run in (
        lambda: rd.simulate(
            rd.load_study(study), method="importance", paths=50, store=out, overwrite=True
        ),
        lambda: rd.exact(two_lines(), **keys),
        lambda: rd.simulate(classical(2), paths=100, **keys | {"capital": 50, "horizon": np.inf}),
        lambda: rd.exact(two_lines(), **keys),
    ):
        new = run()
        assert_identical(xr.open_zarr(out), new)
        assert {x.name for x in out.iterdir()} == {*new.variables, "zarr.json"}
