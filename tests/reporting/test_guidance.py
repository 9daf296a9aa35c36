"""What the commands print of a long result, and of the usual mistakes."""

import html

import pytest
from click.testing import CliRunner

import ruindist as rd
from ruindist.cli import commands

STUDY = """
[model]
arrivals = { type = "poisson", rate = 1 }
claims = { type = "exponential", mean = 1 }
loading = 0.2
[ruin]
capital = %s
horizon = [1, 2, 3]
[run]
paths = 1000
"""


def invoke(*words):
    return CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY % [k / 10 for k in range(100, -1, -1)])
    return tmp_path / "s.toml"


@pytest.mark.parametrize("command", ["run", "exact"])
def test_a_long_table_has_fewer_capitals_and_every_horizon(study, command):
    output = study.with_name("r.zarr")
    printed = invoke(command, study, "-o", output).stdout
    rows, whole = (
        [row.split() for row in text.split("\n\n")[0].splitlines()[1:]]
        for text in (printed, invoke("show", output, "--all").stdout)
    )
    assert (len(rows), len(whole)) == (36, 303)
    assert all(row in whole for row in rows)
    assert {"0", "5", "10"} <= {row[2] for row in rows if row[1] == "3"}
    assert "Shown: 12 of 101 capitals" in printed
    assert invoke("show", output).stdout == printed


def test_a_wrong_coordinate_is_refused_before_the_work(study):
    refused = invoke("capital", study, "--where", "horizon=7", "--paths", "1e12")
    assert (refused.exit_code, "value of horizon" in refused.stderr) == (2, True)


def test_a_target_that_looks_like_a_confidence_is_pointed_out(study):
    assert "give 0.005." in invoke("capital", study, "--target", 0.995).stdout


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("run c.csv", "ruindist fit"),
        ("plot c.csv", "ruindist fit"),
        ("capital c.csv", "ruindist fit"),
        ("report s.toml", "ruindist run"),
        ("fit s.toml", "takes a file of claims"),
        ("allocate r.zarr --total 1", "takes a study file"),
        ("run s.toml -o out.csv", "ruindist export"),
        ("exact s.toml -o out.html", "ruindist report"),
        ("fit c.csv -o out.zarr", "STUDY.toml"),
    ],
)
def test_a_file_of_the_wrong_kind_is_named(study, monkeypatch, words, advice):
    monkeypatch.chdir(study.parent)
    study.with_name("c.csv").write_text("amount\n1\n")
    study.with_name("r.zarr").mkdir()
    refused = invoke(*words.split())
    assert (refused.exit_code, advice in refused.stderr) == (2, True)
    assert not list(study.parent.glob("out.*"))


def test_a_report_has_the_warnings_of_the_fit_and_explains_the_pool(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{k},{7 * k % 11 + 1}\n" for k in range(1, 11))
    (tmp_path / "c.csv").write_text(f"fire,theft\n{rows}")
    fitted = invoke("fit", "c.csv", "--lines", "fire,theft", "--years", 5, "-o", "s.toml")
    warning = fitted.stderr.splitlines()[0].removeprefix("warning: ")
    assert len(warning) > 100  # so the study file has it on several lines
    invoke("run", "s.toml", "-o", "r.zarr", "--paths", 2000)
    rd.report(rd.open_result("r.zarr").sel(ruin=["sum"], horizon=[1]), "r.html")
    page = html.unescape((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert f"From the fit: {warning}" in page
    assert "the pool holds" in page
    assert "the pool holds" in invoke("capital", "r.zarr").stdout
    assert "the pool holds" not in invoke("capital", "r.zarr", "--where", "ruin=or").stdout
