"""Every output takes the locations that a store takes, and no command needs a home folder."""

import os
import subprocess
import uuid
from pathlib import Path

import fsspec
import pandas as pd
import pytest
from click.testing import CliRunner
from support import COMMAND, ROOT

import ruindist as rd
from ruindist.cli import commands
from ruindist.core.output_files import drafting
from ruindist.fitting.streams import MOST_INLINE

CLAIMS = ROOT / "ruindist" / "examples" / "claims.csv"


def run(*words):
    return CliRunner().invoke(commands, list(map(str, words)))


def read(url):
    with fsspec.open(os.path.expanduser(url), use_listings_cache=False) as file:
        return file.read()


@pytest.fixture
def place(request, tmp_path, monkeypatch):
    """A folder to write to. Nothing may appear in the working folder."""
    (working := tmp_path / "working").mkdir()
    monkeypatch.chdir(working)
    if request.param == "s3":
        yield request.getfixturevalue("bucket") + "/folder"
    elif request.param == "home":
        monkeypatch.setenv("HOME", str(tmp_path))
        yield "~/folder"
    else:
        yield {"file": f"file://{tmp_path}/folder", "memory": f"memory://{uuid.uuid4()}"}[
            request.param
        ]
    assert not list(working.iterdir())


@pytest.mark.parametrize("place", ["s3"], indirect=True)
def test_every_command_writes_to_a_url(place, study, tmp_path):
    result = tmp_path / "out.zarr"
    assert run("run", study, "--paths", 100, "-o", result).exit_code == 0
    outputs = {  # the command, how its file starts, and whether it may replace its own
        "a.toml": (["example", "classical", "-o"], b"# ", False),
        "b.toml": (["fit", CLAIMS, "-o"], b"# Fitted", False),
        "c.csv": (["export", result, "-o"], b'"ruin"', False),
        "d.svg": (["plot", result, "-o"], b"<?xml", True),
        "e.html": (["report", result, "-o"], b"<!", True),
        "f.png": (["fit", CLAIMS, "--lines", "motor", "--plot"], b"\x89PNG", True),
    }
    for name, (words, start, is_signed) in outputs.items():
        with fsspec.open(url := f"{place}/{name}", "wb") as file:
            file.write(b"mine")
        refused = run(*words, url)
        assert (refused.exit_code, "--overwrite" in refused.stderr, read(url)) == (2, True, b"mine")
        assert run(*words, url, "--overwrite").exit_code == 0
        assert read(url).startswith(start)
        assert run(*words, url).exit_code == (0 if is_signed else 2)
    assert "cannot write" in run("example", "wear", "-o", "s3://no-such-bucket/a.toml").stderr


@pytest.mark.parametrize("place", ["file", "home", "memory"], indirect=True)
def test_a_file_is_written_whole_or_not_at_all(place):
    def write(name, text, fails=False):
        with drafting(f"{place}/{name}", overwrite=True) as draft:
            draft.write_text(text)
            if fails:
                raise KeyboardInterrupt

    write("in/a.txt", "old")
    for name in ("in/a.txt", "in/b.txt"):
        with pytest.raises(KeyboardInterrupt):
            write(name, "new", fails=True)
    files, root = fsspec.core.url_to_fs(os.path.expanduser(place))
    assert [files.cat_file(x) for x in files.find(root)] == [b"old"]
    for name in ("in", "new/"):
        with pytest.raises(rd.RuindistError, match="it is a folder"):
            write(name, "new")


@pytest.mark.parametrize("place", ["home", "memory"], indirect=True)
def test_python_writes_to_the_same_places(place, uninterrupted):
    rd.plot_ruin(uninterrupted(100)).savefig(f"{place}/ruin.pdf")
    assert read(f"{place}/ruin.pdf").startswith(b"%PDF")
    rd.fit(pd.DataFrame({"amount": range(1, MOST_INLINE + 2)}), years=100).save(
        f"{place}/long.toml"
    )
    assert b'"long.claims.csv"' in read(f"{place}/long.toml")
    assert read(f"{place}/long.claims.csv").count(b"\n") == MOST_INLINE + 2
    with pytest.raises(rd.RuindistError, match="lost a slash"):
        rd.export(uninterrupted(100), Path("memory://folder/out.csv"))


@pytest.mark.filterwarnings("ignore:Heavy tail")
@pytest.mark.parametrize("place", ["file", "home"], indirect=True)
def test_inputs_on_this_machine_are_read_and_others_refused(place, tmp_path):
    claims = f"{place}/claims.csv"
    assert run("example", "claims", "-o", claims).exit_code == 0
    assert run("fit", claims, "-o", f"{place}/study.toml").exit_code == 0
    assert run("check", f"{place}/study.toml").exit_code == 0
    with pytest.raises(rd.RuindistError, match="the claims themselves"):
        rd.fit(rd.read_claims(claims)).save(tmp_path / "folder" / "claims.csv", overwrite=True)
    for command, url in [("fit", "memory://a/claims.csv"), ("run", "memory://a/study.toml")]:
        assert f"cannot read {url}: only a stored result" in run(command, url).stderr
    with pytest.raises(rd.StudyError, match=r"memory://a/claims\.csv: only a stored result"):
        rd.Empirical(file="memory://a/claims.csv")


def test_a_user_with_no_home_folder_can_run_and_plot(tmp_path, study):
    nobody = ["unshare", "--map-user=54321", "--map-group=54321", "sh", "-ec"]
    try:
        subprocess.run([*nobody, "true"], check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("cannot become a user with no entry in the password file")
    homes = ("HOME", "XDG_", "RUINDIST_CACHE", "MPLCONFIGDIR")
    environment = {key: x for key, x in os.environ.items() if not key.startswith(homes)}
    script = """"$0" run study.toml --paths 100 -o out.zarr; "$0" plot out.zarr -o ruin.png
        "$0" example classical -o '~/study.toml'"""
    done = subprocess.run(
        [*nobody, script, COMMAND], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stderr.splitlines()[-1].startswith("error: ~/study.toml is in the home folder")
    assert {x.name for x in tmp_path.iterdir()} == {"study.toml", "out.zarr", "ruin.png"}
