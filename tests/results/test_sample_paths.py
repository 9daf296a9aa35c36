import numpy as np
import pytest
from support import DATA, classical, command

import ruindist as rd


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("theorem-1", {"case": "weak"}),
        ("common-shock", {"common": 0.5}),
        ("growing-premium", {}),
        ("seasonal", {}),
        ("freund", {}),
    ],
)
def test_replayed_paths_are_those_that_the_run_counted(name, cell):
    study = rd.load_study(DATA / "acceptance" / f"{name}.toml")
    paths = rd.sample_paths(study, range(300), cell=cell)
    cube = (
        rd.simulate(study, paths=300)
        .sel(cell)
        .isel(capital=0, horizon=-1, events=-1, missing_dims="ignore")
    )
    ruined = (paths.surplus < 0).any("event").sum("path")
    np.testing.assert_array_equal(ruined, cube.ruined.sel(ruin=list(study.lines)))
    alone = rd.sample_paths(study, 217, cell=cell)
    assert alone.equals(paths.sel(path=[217], event=alone.event))


def test_a_path_has_its_times_states_and_surpluses():
    study = rd.load_study(DATA / "acceptance" / "theorem-1.toml")
    path = rd.sample_paths(study, 5, cell={"case": "weak"}, capital=7, horizon=900).squeeze()
    assert (path.time[0], path.surplus[0], path.state[1]) == (0, 7, "stress")
    assert 890 < path.time.max() <= 900
    earned = np.where(path.state[1:] == "stress", 1, 1.2) * np.diff(path.time)
    np.testing.assert_allclose(
        path.surplus_before[1:].values - path.surplus[:-1].values, earned, atol=1e-9
    )
    np.testing.assert_allclose(path.surplus_before - path.claim, path.surplus, atol=1e-9)
    printed = command(
        "path", DATA / "acceptance" / "theorem-1.toml", 5, "--where", "case=weak"
    ).stdout
    assert f"{path.time[3].item():.6g}" in printed.splitlines()[4]


def test_a_path_needs_an_end():
    with pytest.raises(rd.StudyError, match="finite horizon"):
        rd.sample_paths(classical())
