import json

import independent_lines
import numpy as np
import pytest
from click.testing import CliRunner
from support import DATA, assert_near, classical, two_lines

import ruindist as rd
from ruindist.cli import commands
from ruindist.decisions.allocation import allocate_study
from ruindist.execution.choice import pool_source

GONG = DATA / "exact" / "gong.toml"
SHARES, CHANCES = np.array([0.4275, 0.4078, 0.3647, 0.3408]), [0.5717, 0.5660, 0.5529, 0.5453]
SURE = 0.9999  # about four standard errors


def assert_within_range(found, shares):
    assert (found.share_lower.values <= shares).all()
    assert (found.share_upper.values >= shares).all()


def test_gong_et_al_exactly():
    found = rd.allocate(rd.load_study(GONG), total=12, events=100).squeeze().sel(line="a")
    assert (found.method == "exact").all()
    assert found.share.values == pytest.approx(SHARES, abs=1e-4)
    assert found.probability.values == pytest.approx(CHANCES, abs=1e-4)
    assert (found.share_upper - found.share_lower < 1e-3).all()
    assert all(found[name].long_name for name in found.variables)


def test_gong_et_al_by_simulation():
    keys = {"method": "crude", "paths": 50_000, "confidence": SURE}
    found = rd.allocate(rd.load_study(GONG), total=12, events=100, **keys).squeeze().sel(line="a")
    assert_within_range(found, SHARES)
    assert_near(found.probability, CHANCES, 50_000)
    assert (found.share_upper - found.share_lower < 0.35).all()


@pytest.mark.parametrize(
    ("means", "total", "keys", "widest"),
    [
        ([0.1, 4, 30], 15, {}, 1e-3),  # the last line gets nothing
        ([1, 2, 4], 200, {"method": "importance", "paths": 2000}, 0.1),
        (np.arange(1, 11), 400, {"paths": 15_000}, 0.2),
    ],
)
def test_independent_lines(means, total, keys, widest):
    found = rd.allocate(
        independent_lines.model(means), total=total, confidence=SURE, **keys
    ).squeeze()
    assert_within_range(found, independent_lines.best_shares(means, total))
    assert (found.share_upper - found.share_lower < widest).all()
    assert found.capital.sum() == pytest.approx(total)
    truth = independent_lines.ruin(means, found.capital.values)
    assert found.lower <= truth <= found.upper


def test_three_lines_within_a_horizon_are_simulated_unless_formulas_are_asked_for():
    found = rd.allocate(independent_lines.model([1, 2, 4]), total=7, horizon=2, paths=1000)
    assert found.method.item() == "crude"


@pytest.mark.parametrize("method", ["exact", "crude"])
def test_both_corners_of_a_symmetric_model_are_optima(method):
    keys = {"kind": "and", "events": 20, "paths": 20_000, "confidence": SURE}
    found = rd.allocate(two_lines(premium=1.5), total=6, method=method, **keys).squeeze()
    assert sorted(found.share.values) == [0, 1]
    assert_within_range(found, np.array([[0], [1]]))


def test_the_figures_are_from_paths_that_the_search_did_not_see(monkeypatch):
    from ruindist.decisions import allocation

    seeds, opened, run = [], [], allocation.run_study
    monkeypatch.setattr(
        allocation,
        "run_study",
        lambda study, *a, **k: seeds.append(study.settings.seed) or run(study, *a, **k),
    )
    study = rd.Study(two_lines(), capital=0, horizon=5, paths=5000, seed=3)
    found = allocate_study(study, 8, "or", "crude", lambda: opened.append(1) or pool_source()())
    assert (seeds.index(3), len(opened)) == (len(seeds) - 1, 1)
    fresh, searched = (
        rd.simulate(study, capital=found.capital.values, seed=x) for x in (3, seeds[0])
    )
    assert fresh.probability.sel(ruin="or").item() == found.probability.item()
    assert not searched.ruined.equals(fresh.ruined)


def test_a_cluster_gives_the_same_answer(processes):
    from distributed import Client

    _, address = processes.scheduler()
    processes.worker(address)
    keys = {"total": 8, "horizon": 5, "method": "crude", "paths": 2000}
    with Client(address, set_as_default=False) as client:
        found = rd.allocate(two_lines(), client=client, **keys)
    assert found.identical(rd.allocate(two_lines(), workers=1, **keys))


def test_a_precision_is_met():
    study = rd.Study(two_lines(), capital=0, horizon=5, paths=1000, precision=0.005)
    found = rd.allocate(study, total=8, method="crude")
    assert 0.003 < (found.upper - found.lower).item() / 2 <= 0.005


def test_too_few_ruins_say_nothing():
    model = independent_lines.model([1, 2, 4])
    with pytest.warns(UserWarning, match="too few paths were ruined"):
        found = rd.allocate(model, total=300, horizon=5, method="crude", paths=1000)
    assert not found.trusted.any()
    assert_within_range(found, np.array([[0], [1]]))


def test_a_parameter_may_be_called_share():
    def model(share):
        return two_lines(claims=rd.Exponential(mean=1, share=share))

    found = rd.allocate(model, total=4, events=3, parameters={"share": [0.5, 1]})
    assert found.share.dims == ("share_parameter", "events", "line")
    assert found.share.values == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "keys", "phrase"),
    [
        (classical(), {}, "2 to 10 lines"),
        (independent_lines.model(np.ones(11)), {}, "2 to 10 lines"),
        (two_lines(), {"kind": "sum"}, "does not depend on the split"),
        (two_lines(), {"kind": "a"}, "gets everything"),
        (two_lines(), {"total": 0}, "total"),
        (two_lines(), {"method": "exakt"}, "did you mean 'exact'"),
        (two_lines(claims=rd.Uniform(min=0, max=1)), {"method": "exact"}, "no formula"),
    ],
)
def test_mistakes(model, keys, phrase):
    with pytest.raises(rd.StudyError, match=phrase):
        rd.allocate(model, **{"total": 5} | keys)


def test_the_command():
    def run(*words):
        where = ["--where", "events=100", "--where", "common=0"]
        return CliRunner().invoke(
            commands, ["allocate", str(GONG), "--total", "12", *where, *words]
        )

    first, _ = json.loads(run("--json", "--kind", "and").stdout)["rows"]
    assert (first["line"], first["capital"]) == ("a", 12)  # as Gong et al. find
    assert "0.4275" in run().stdout
    assert run("--kind", "sum").exit_code == 2
