import contextlib
import json
import os
import pty
import subprocess
import sys
import termios
import warnings

import pytest
import xarray as xr
from support import COMMAND, DATA, assert_refused, classical, command, study_text, write

import ruindist as rd
from ruindist.cli.example import bundled_studies
from ruindist.study.study import cell_table


def test_run_stores_what_python_returns_and_prints_what_show_prints(tmp_path):
    study, out = write(tmp_path / "s.toml", study_text()), tmp_path / "new" / "out.zarr"
    done = command("run", study, "-o", out, "--paths", "2e3", "--seed", 5)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == command("show", out).stdout
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stored = xr.open_zarr(out).load()
    grid = {"parameters": {"c": [1.05, 1.1, 1.2]}, "baseline": {"c": 1.1}}
    xr.testing.assert_equal(
        stored,
        rd.simulate(
            lambda c: classical(c), **grid, capital=[2, 10], horizon=[100], paths=2000, seed=5
        ),
    )
    xr.testing.assert_identical(stored, rd.open_result(out))
    assert stored.probability.dims == ("ruin", "c", "horizon", "capital")
    assert all(variable.attrs["long_name"] for variable in stored.variables.values())
    assert (stored.ruined.dtype.kind, stored.attrs["seed"]) == ("i", 5)
    (row,) = [
        x
        for x in command(
            "show", out, "--where", "c=1.2", "--where", "capital=2"
        ).stdout.splitlines()
        if "total" in x
    ]
    assert f"{stored.probability.sel(c=1.2, capital=2).item():.3f}" in row


@pytest.mark.parametrize("name", ["markov-waits", "theorem-1", "common-shock"])
def test_the_attributes_hold_every_cells_model(name):
    study = rd.load_study(DATA / "acceptance" / f"{name}.toml")
    described = json.loads(rd.simulate(study, paths=1).attrs["study"])
    for index, cell in enumerate(study.grid.cells):
        assert rd.Model(**cell_table(described, index)["model"]) == cell.model


@pytest.mark.parametrize(
    "capital", [[[1, 2, 3]], {"Motor/TPL": [1], "Größe 1": [2], "\x1b[2J": [3]}]
)
def test_any_name_survives_the_store_and_the_terminal(tmp_path, capital):
    lines = ["Motor/TPL", "Größe 1", "\x1b[2J"]
    model = rd.Model(
        lines=lines, arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), premium=1
    )
    cube = rd.simulate(model, capital=capital, horizon=1, paths=10, store=tmp_path)
    xr.testing.assert_identical(cube, rd.open_result(tmp_path))
    assert xr.open_zarr(tmp_path).ruin.values.tolist()[4:] == lines
    assert "capital_Motor%2FTPL" in xr.open_zarr(tmp_path).coords
    assert "\x1b" not in command("show", tmp_path, "--all").stdout


@pytest.mark.parametrize("name", bundled_studies())
def test_each_example_is_listed_and_runs(tmp_path, name):
    assert name in command("example").stdout
    assert command("example", name, "-o", tmp_path / "s.toml").returncode == 0
    assert_refused(command("example", name, "-o", tmp_path / "s.toml"), "exists")
    cube = rd.simulate(rd.load_study(tmp_path / "s.toml"))
    assert 0 < cube.probability.max() < 1


def test_check_gives_the_size_the_loadings_and_the_work(tmp_path):
    text = command("check", write(tmp_path / "s.toml", study_text()), "--paths", 1000).stdout
    assert "3 cells" in text
    assert "3e+05 claim events" in text
    loadings = text.split("\n\n")[1].splitlines()[1:]
    assert [line.split()[-1] for line in loadings] == ["0.05", "0.1", "0.2"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_a_study_file_loads_however_it_was_saved(tmp_path, encoding, ending):
    text = study_text().replace("[model]", '# €\n[model]\nlines = ["Größe"]')
    (tmp_path / "s.toml").write_bytes(text.replace("\n", ending).encode(encoding))
    assert (
        rd.load_study(tmp_path / "s.toml").describe()
        == rd.load_study(write(tmp_path / "t.toml", text)).describe()
    )


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    words = [COMMAND, "run", write(tmp_path / "s.toml", study_text())]
    subprocess.run(words, stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    os.close(theirs)
    with contextlib.closing(os.fdopen(ours, "rb", 0)) as terminal:
        assert b"%|" in terminal.read(4096)


def test_a_plain_script_needs_no_guard_and_opens_no_port(tmp_path):
    script = """
import sys
sys.addaudithook(lambda event, _: event == "socket.bind" and print("bound"))
import ruindist as rd
model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Constant(value=2), premium=0)
print(rd.simulate(model, capital=1, events=1, paths=50).ruined.item())
"""
    assert (
        subprocess.check_output([sys.executable, write(tmp_path / "s.py", script)], text=True)
        == "50\n"
    )


def test_help_imports_nothing_heavy():
    probe = "import sys, ruindist.cli; print({'numpy', 'pydantic', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"
