"""The example of docs/extending.md, from outside the package."""

import numpy as np
from scipy import integrate, stats
from support import ROOT, assert_near, assert_refused, command
from xarray.testing import assert_identical

import ruindist as rd

STUDY, PLUGIN = (ROOT / "docs" / "examples" / f"own_model.{end}" for end in ("toml", "py"))


def test_a_users_own_law_and_arrivals_run_here_and_on_a_cluster(tmp_path, processes):
    assert_refused(command("run", STUDY), "sticky")
    _, address = processes.scheduler()
    processes.worker(address)
    for name, where in (("here", []), ("there", ["--scheduler", address])):
        done = command("run", STUDY, "--plugin", PLUGIN, "-o", tmp_path / name, *where)
        assert done.returncode == 0, done.stderr
    assert_identical(rd.open_result(tmp_path / "here"), rd.open_result(tmp_path / "there"))

    rng, premium = np.random.default_rng(1), 2.4 * integrate.quad(stats.fisk(3).sf, 0, 20)[0]
    wait, time, paid, ruined = np.ones(100_000), 0, 0, False
    for _ in range(60):
        wait = 0.8 * wait + 0.2 * rng.exponential(size=wait.size)
        time, paid = time + wait / 2, paid + np.minimum(stats.fisk(3).rvs(wait.size, rng), 20)
        ruined = ruined | ((time <= 10) & (paid - premium * time > 5))
    assert_near(
        rd.open_result(tmp_path / "here").probability.sel(memory=0.8),
        ruined.mean(),
        100_000,
        100_000,
    )
