import functools
import json
import shutil

import pytest
import xarray as xr
from support import DATA, assert_refused, classical, command, study_text, two_lines, write
from xarray.testing import assert_identical

import ruindist as rd
from ruindist.execution import threads


def files(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


@pytest.fixture
def simulated(monkeypatch):
    """Each (premium, path) range that is counted."""
    blocks, real = [], threads.simulate_block

    def watch(job, paths, on_pause):
        blocks.extend((job.plans[cell].model.premium, paths) for cell in job.cells)
        return real(job, paths, on_pause)

    monkeypatch.setattr(threads, "simulate_block", watch)
    return blocks


def test_extending_in_steps_gives_the_very_files_of_one_run(tmp_path, study, simulated):
    for paths in (1, 777, 778, 30_001):
        rd.simulate(rd.load_study(study), paths=paths, store=tmp_path / "steps")
    assert sum(len(paths) for _, paths in simulated) == 3 * 30_001
    rd.simulate(rd.load_study(study), paths=30_001, store=tmp_path / "once")
    assert files(tmp_path / "steps") == files(tmp_path / "once")


def test_a_finished_run_is_left_as_it_is_and_loses_no_paths(tmp_path, study, simulated):
    first = rd.simulate(rd.load_study(study), paths=2000, store=tmp_path / "out")
    before, _ = files(tmp_path / "out"), simulated.clear()
    assert_identical(first, rd.simulate(rd.load_study(study), paths=2000, store=tmp_path / "out"))
    assert files(tmp_path / "out") == before
    assert rd.simulate(rd.load_study(study), paths=10, store=tmp_path / "out").ruined.equals(
        first.ruined
    )
    assert not simulated


def test_added_grid_values_compute_only_the_new_cells(tmp_path, study, simulated):
    rd.simulate(rd.load_study(study), paths=5000, store=tmp_path / "out")
    wider = rd.load_study(write(tmp_path / "wider.toml", study_text("[1, 1.2, 1.15, 1.1, 1.05]")))
    simulated.clear()
    rd.simulate(wider, paths=5000, store=tmp_path / "out")
    assert {premium for premium, _ in simulated} == {1, 1.15}
    assert_identical(rd.open_result(tmp_path / "out"), rd.simulate(wider, paths=5000))


@pytest.mark.parametrize("baseline", [None, {"common": 0.5}])
def test_tightening_a_precision_and_adding_cells_equal_a_fresh_run(tmp_path, baseline):
    keys = {"capital": [1, 3], "horizon": 5, "baseline": baseline, "max_paths": 10**6}
    rd.simulate(
        two_lines, parameters={"common": [0.4, 0.5]}, precision=0.004, store=tmp_path, **keys
    )
    keys |= {"parameters": {"common": [0, 0.4, 0.5]}, "precision": 0.002}
    assert_identical(rd.simulate(two_lines, store=tmp_path, **keys), rd.simulate(two_lines, **keys))


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ("seed = 1", "seed = 2", "run.seed was 1, and is now 2"),
        ("mean = 1", "mean = 1.5", r"model.claims.mean \(at c = 1.05\) was 1.0, and is now 1.5"),
        ("mean = 1", "mean = 1, limit = 3", "model.claims.limit .* was not given"),
        ('"c"', '"max(c, 1.15)"', "model.premium .* was 1.05"),
        ("[2, 10]", "[2, 11]", r"ruin.capital\[1\] was 10"),
        ("horizon", "events", "ruin.events was not given"),
        ("horizon", "events = 3\nhorizon", "ruin.events was not given"),
        ("c = 1.1", "c = 1.2", "compare.baseline.c was 1.1"),
        ("1.05, ", "", "it has c = 1.05"),
    ],
)
def test_a_different_study_is_refused_by_name_unless_overwritten(
    tmp_path, study, old, new, difference
):
    out = tmp_path / "out"
    rd.simulate(rd.load_study(study), paths=100, store=out)
    before, other = (
        files(out),
        rd.load_study(write(tmp_path / "other.toml", study_text().replace(old, new))),
    )
    with pytest.raises(rd.StoreError, match=difference):
        rd.simulate(other, paths=100, store=out)
    assert files(out) == before
    rd.simulate(other, paths=100, store=out, overwrite=True)
    rd.simulate(other, paths=100, store=tmp_path / "fresh")
    assert files(out) == files(tmp_path / "fresh")
    rd.simulate(rd.load_study(study), paths=100, store=out, overwrite=True)
    assert files(out) == before


@pytest.mark.parametrize("overwrite", [[], ["--overwrite"]])
def test_what_is_not_a_result_is_never_replaced(tmp_path, study, overwrite):
    xr.Dataset({"x": ("n", [1])}).to_zarr(tmp_path / "foreign", consolidated=False)
    before = files(tmp_path)
    for place in (tmp_path, study, tmp_path / "foreign"):
        assert_refused(command("run", study, "-o", place, *overwrite), str(place))
    assert files(tmp_path) == before


@pytest.mark.parametrize("key", ["ruined/c/0/0/0/0", "upper/c/0/0/0/0", "ruin/c/0", "zarr.json"])
@pytest.mark.parametrize("harm", ["lost", "cut", "flipped"])
def test_damage_is_reported(tmp_path, study, key, harm):
    out = tmp_path / "out"
    whole = rd.simulate(rd.load_study(study), paths=100, store=out)
    content = (out / key).read_bytes()
    (out / key).write_bytes(
        content[:-5] if harm == "cut" else bytes([content[0] ^ 1]) + content[1:]
    )
    if harm == "lost":
        (out / key).unlink()
    for attempt in (
        lambda: rd.open_result(out),
        lambda: rd.simulate(rd.load_study(study), store=out),
    ):
        with pytest.raises(rd.StoreError, match=f"damaged.*{key}"):
            attempt()
    if (key, harm) == ("ruined/c/0/0/0/0", "lost"):
        assert (xr.open_zarr(out).ruined == -1).all()
    rd.simulate(rd.load_study(study), paths=100, store=out, overwrite=True)
    assert_identical(rd.open_result(out), whole)


@pytest.mark.parametrize(
    ("version", "phrase"), [("format_version", "Upgrade"), ("stream_version", "random streams")]
)
def test_a_store_of_another_version_is_refused(tmp_path, study, version, phrase):
    rd.simulate(rd.load_study(study), paths=100, store=tmp_path / "out")
    root = json.loads((tmp_path / "out" / "zarr.json").read_text())
    root["attributes"][version] = 99
    write(tmp_path / "out" / "zarr.json", json.dumps(root))
    assert_refused(command("run", study, "-o", tmp_path / "out"), "version 99", phrase)
    assert command("show", tmp_path / "out").returncode == (2 if version == "format_version" else 0)


@pytest.mark.parametrize("method", ["crude", "importance", "exact"])
def test_each_kind_of_store_of_format_1_opens_whole_and_is_taken_up(method, tmp_path):
    out = shutil.copytree(DATA / f"format-1-{method}.zarr", tmp_path / "out")
    stored = rd.open_result(out)
    xr.testing.assert_equal(stored, xr.open_zarr(out))
    study = rd.load_study(write(tmp_path / "study.toml", stored.attrs["study_file"]))
    # The importance sampler of stream version 1 has been replaced.
    solve = functools.partial(rd.simulate, method=method, paths=3000, overwrite=method != "crude")
    later, fresh = ((rd.exact if method == "exact" else solve)(study, store=x) for x in (out, None))
    xr.testing.assert_allclose(later.probability, fresh.probability, rtol=1e-5)
    xr.testing.assert_allclose(*(rd.slope(x, "c") for x in (later, fresh)), rtol=1e-3)


def test_a_store_of_format_1_opens_whole_and_can_be_extended(tmp_path):
    out = shutil.copytree(DATA / "format-1.zarr", tmp_path / "out")
    stored = rd.open_result(out)
    xr.testing.assert_equal(stored, xr.open_zarr(out))
    study = rd.load_study(write(tmp_path / "study.toml", stored.attrs["study_file"]))
    for paths in (2000, 3000):  # the last digits of a penalty may differ between CPUs
        pair = (
            rd.simulate(study, paths=paths, store=out),
            rd.simulate(study, paths=paths, replicates=0),
        )
        xr.testing.assert_allclose(*(cube.drop_vars("penalty_sums") for cube in pair), rtol=1e-9)


def test_an_infinite_parameter_is_stored(tmp_path):
    def model(limit):
        return classical(claims=rd.Exponential(mean=1, limit=limit))

    keys = {
        "parameters": {"limit": [1, float("inf")]},
        "baseline": {"limit": float("inf")},
        "capital": 1,
        "horizon": 5,
    }
    rd.simulate(model, **keys, paths=10, store=tmp_path)
    assert_identical(
        rd.simulate(model, **keys, paths=20, store=tmp_path), rd.simulate(model, **keys, paths=20)
    )
