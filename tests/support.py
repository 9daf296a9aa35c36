"""What many tests need: small models, the command, and comparisons in standard errors."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import ruindist as rd

COMMAND = str(Path(sys.executable).with_name("ruindist"))
DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
UNIT = rd.Exponential(mean=1)


def classical(premium=1.1, rate=1, claims=UNIT):
    return rd.Model(arrivals=rd.Poisson(rate=rate), claims=claims, premium=premium)


def two_lines(common=0.5, premium=1.1, claims=UNIT):
    shocks = [(["a"], 1 - common), (["b"], 1 - common), (["a", "b"], common)]
    arrivals = rd.CommonShock(shocks=[rd.Shock(lines=hit, rate=rate) for hit, rate in shocks])
    return rd.Model(lines=["a", "b"], arrivals=arrivals, claims=claims, premium=premium)


def study_text(premiums="[1.05, 1.1, 1.2]", horizon=100, seed=1, run=""):
    return f"""
[parameters]
c = {premiums}

[model]
premium = "c"
arrivals = {{ type = "poisson", rate = 1 }}
claims = {{ type = "exponential", mean = 1 }}

[ruin]
capital = [2, 10]
horizon = [{horizon}]

[compare]
baseline = {{ c = 1.1 }}

[run]
seed = {seed}
{run}
"""


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def command(*arguments, **options):
    words = [COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=150, **options)


def start(*arguments, **options):
    words = [COMMAND, *map(str, arguments)]
    return subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def assert_refused(done, *phrases):
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    for phrase in phrases:
        assert phrase in done.stderr


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return result


def stored_paths(store):
    """The fewest paths that any cell of the last checkpoint has."""
    try:
        return int(rd.open_result(store).paths.min())
    except rd.StoreError:
        return 0


def assert_near(estimate, truth, paths, reference_paths=np.inf, errors=4.5):
    """Shares of paths, against a truth that is exact or itself simulated."""
    estimate, truth = np.asarray(estimate, float), np.asarray(truth, float)
    stderr = np.sqrt(truth * (1 - truth) * (1 / paths + 1 / reference_paths))
    slack = errors * stderr + 3 / min(paths, reference_paths)  # small counts are skewed
    assert (np.abs(estimate - truth) <= slack).all(), f"{estimate} is not {truth} +- {slack}"
