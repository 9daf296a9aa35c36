"""The study that a fit writes runs as it is, and says what the fit found."""

import io
import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from generated_claims import dated, fitted, model_of
from support import ROOT

import ruindist as rd
from ruindist.cli.example import example
from ruindist.cli.fit import fit as fit_command
from ruindist.fitting.diagnostics import plot_fit

AWKWARD = ['"q"\\', "$x_{$", "two\n[run]\npaths = 1", "火災\x7f\x1b", "=1+1", "or", "or_line"]


def invoke(*arguments):
    return CliRunner().invoke(fit_command, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def claims(tmp_path):
    CliRunner().invoke(example, ["claims", "-o", str(tmp_path / "claims.csv")])
    return tmp_path / "claims.csv"


@pytest.mark.parametrize("options", [[], ["--law", "lognormal", "--copula", "gaussian"]])
def test_the_example_goes_from_claims_to_a_capital(claims, options):
    done = invoke(claims, "-o", claims.with_name("s.toml"), "--json", *options)
    summary, frame = json.loads(done.stdout), pd.read_csv(claims)
    assert (summary["events"], summary["years"]) == (len(frame), 10)
    assert [summary["first_date"], summary["last_date"]] == frame.date.iloc[[0, -1]].tolist()
    assert summary["totals"] == frame.drop(columns="date").sum().to_dict()
    cube = rd.simulate(rd.load_study(claims.with_name("s.toml")), paths=20_000)
    assert cube.probability.isel(capital=-1).max() <= 0.001
    assert cube.probability.sel(ruin=[*summary["totals"], "sum"]).isel(capital=1).min() > 0.1
    assert rd.capital(cube).capital.notnull().all()
    capitals = cube.capital.values[1:]
    assert (capitals[1:] / capitals[:-1]).max() < (1.13 if options else 1.051)


@pytest.mark.parametrize(("count", "lines", "files"), [(300, 3, 1), (300, 7, 1), (12_000, 3, 2)])
def test_resampling_keeps_every_claim_wherever_the_study_goes(tmp_path, count, lines, files):
    random = np.random.default_rng(1)
    amounts = np.round(random.uniform(1, 9, (count, lines)), 3) * (
        random.random((count, lines)) < 0.7
    )
    found = fitted(dated(random, **{f"l{k}": x for k, x in enumerate(amounts.T)}))
    assert len(found.save(tmp_path / "here" / '~my "study".toml')) == files
    moved = (tmp_path / "here").rename(tmp_path / "there")
    model = model_of(rd.load_study(moved / '~my "study".toml'))
    assert model == model_of(found.study)
    assert model.claim_rates() == pytest.approx(amounts.sum(axis=0) / 10, 1e-6)


def test_a_side_file_is_not_open_to_another_reading(tmp_path):
    found = fitted(pd.DataFrame({"a": np.tile([1.234, 5.678], 10_001)}), years=1)
    study, _ = found.save(tmp_path / "s.toml")
    assert model_of(rd.load_study(study)).claims.expectation() == pytest.approx(3.456)


@pytest.mark.parametrize("law", ["empirical", "gamma"])
def test_names_stay_text(tmp_path, law):
    random = np.random.default_rng(1)
    amounts = np.eye(7)[random.integers(7, size=140)] * random.gamma(2, size=(140, 1))
    found = fitted(dated(random, **dict(zip(AWKWARD, amounts.T, strict=True))), law=law)
    tables = tomllib.loads(found.text)
    assert tables["model"]["lines"] == [*found.claims.lines[:5], "or_line_line", "or_line"]
    assert tables["run"] == {"paths": 100_000, "seed": 1}
    assert "is a kind of ruin" in found.text
    assert "\x1b" not in found.text + str(found)
    assert model_of(rd.load_study(found.save(tmp_path / "s.toml")[0])) == model_of(found.study)


def test_the_figure_has_a_row_a_line():
    random = np.random.default_rng(1)
    figure = plot_fit(fitted(dated(random, **{AWKWARD[1]: random.gamma(2, size=200)})))
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    counts, tail, _ = figure.axes
    assert sum(bar.get_height() for bar in counts.containers[0]) == 200
    assert tail.get_title() == r"\$x_{\$: tail"


def test_an_infinite_mean_gets_a_premium_and_runs():
    random = np.random.default_rng(1)
    found = fitted(dated(random, a=random.pareto(0.7, 300)), law="pareto")
    assert "loading" not in tomllib.loads(found.text)["model"]
    ruin = rd.simulate(found.study, paths=20_000).probability
    assert ruin.isel(capital=-1).max() <= 0.001 < 0.05 < ruin.isel(capital=1).max()


def test_a_stated_period_chooses_the_events(claims):
    summary = json.loads(invoke(claims, "--start", 2020, "--end", "2022-12", "--json").stdout)
    inside = pd.read_csv(claims).date.between("2020", "2023").sum()
    assert sum(row["rate"] for row in summary["rates"]) == pytest.approx(inside / 3)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"law": "lognorm"}, "did you mean 'lognormal'"),
        ({"copula": "t"}, "--law best"),
        ({"threshold": 1e9}, "no claim reaches"),
        ({"threshold": -1}, "threshold"),
        ({"years": 3}, "more than 3"),
        ({"years": 10, "start": 2010}, "either years"),
        ({"start": "1/2/2010"}, "such as 2015-01-31"),
        ({"start": 2040}, "no claim is in that period"),
    ],
)
def test_mistakes_are_named(options, phrase):
    random = np.random.default_rng(1)
    with pytest.raises(rd.StudyError, match=phrase):
        fitted(dated(random, a=random.gamma(2, size=60), b=random.gamma(2, size=60)), **options)


def test_claims_without_dates_need_the_years():
    frame = pd.DataFrame({"a": [1.5, 2.5, 7.0]})
    with pytest.raises(rd.StudyError, match="--years"):
        fitted(frame)
    assert model_of(fitted(frame, years=2).study).arrivals.rate == 1.5


def test_no_file_is_replaced_unasked_and_the_claims_never(claims):
    before, study = claims.read_bytes(), claims.with_name("s.toml")
    study.write_text("mine")
    with pytest.raises(rd.RuindistError, match="--overwrite"):
        invoke(claims, "-o", study)
    with pytest.raises(rd.RuindistError, match="the claims themselves"):
        invoke(claims, "-o", claims, "--overwrite")
    assert (claims.read_bytes(), study.read_text()) == (before, "mine")
    assert invoke(claims, "-o", study, "--overwrite").exit_code == 0
    assert rd.load_study(study).lines == ("motor", "property", "liability")


@pytest.mark.filterwarnings("ignore:Heavy tail")
def test_claims_that_were_read_fit_as_their_file_does():
    file = ROOT / "ruindist" / "examples" / "claims.csv"
    claims = rd.read_claims(file)
    read, direct = rd.fit(claims, loading=0.1), rd.fit(file, loading=0.1)
    assert (read.text, read.summary()) == (direct.text, direct.summary())
    with pytest.raises(rd.StudyError, match=r"sheet.*read_claims"):
        rd.fit(claims, sheet=1)
