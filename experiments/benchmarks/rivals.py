"""One core against hand-written loops, `aggregate`, and the floor."""

import glob
import os
import shutil
import statistics
import subprocess
from pathlib import Path

import loops
import numpy as np
import platformdirs
from timing import best_times, report, require_agreement

import ruindist as rd
from ruindist.kernels.paths import scan
from ruindist.kernels.program import NewRow, Program
from ruindist.simulation.work import events_per_path

HERE = Path(__file__).parent
MAIN = {
    "classical": 400_000,
    "common_shock": 300_000,
    "markov_waits": 150_000,
    "semi_markov": 400_000,
}
OTHERS = {"short_paths": 8_000_000, "wide": 80_000}
CLASSICAL_RUIN = 0.356421363  # exact, for capital 10


def race(name, paths, loop):
    """How many times faster than the loop, and our nanoseconds an event."""
    study = rd.load_study(HERE / "studies" / f"{name}.toml").replace(paths=paths)
    capital, fewer = study.thresholds.capitals.common[0], paths // 5

    def theirs():
        peaks = np.zeros((fewer, 2))
        loop(np.random.default_rng(1), peaks)
        return np.mean(peaks[:, 0] > capital)

    (slow, fast), (expected, cube) = best_times(theirs, lambda: rd.simulate(study, workers=1))
    require_agreement(
        name, cube.probability.sel(capital=capital).values.flat[0], paths, expected, fewer
    )
    events = events_per_path(study.grid.cells[0].model, study.thresholds)
    return 5 * slow / fast, 1e9 * fast / paths / events


def scalar_loops():
    ratios = {}
    for name, paths in (MAIN | OTHERS).items():
        ratios[name], cost = race(name, paths, getattr(loops, name))
        report(f"`{name}` against scalar Numba", f"{ratios[name]:.2f}x ({cost:.1f} ns an event)")
    report(
        "geometric mean of the first four",
        f"{statistics.geometric_mean(map(ratios.get, MAIN)):.2f}x",
    )
    report(
        "`classical` against NumPy",
        f"{race('classical', 200_000, loops.classical_in_numpy)[0]:.1f}x",
    )


def floor():
    program, study = Program(1, 256), rd.load_study(HERE / "studies" / "classical.toml")
    tiles = [program.tails("wait"), program.tails("claim")]
    clock = program.allocate(NewRow())
    program.each_tile(
        scan.retire, 1, clock, 1.0, 500, 0, 1, program.addresses([clock]), program.wanted
    )
    (bare, whole), (_, cube) = best_times(
        lambda: program.run(range(400_000), [32] * 15 + [20]),
        lambda: rd.simulate(study, paths=400_000, workers=1),
    )
    require_agreement(
        "floor", np.mean(np.abs([tile[:512] for tile in tiles]) < 0.1), 1024, 0.2, 10**9
    )
    require_agreement("floor", cube.probability.values.flat[0], 400_000, CLASSICAL_RUIN, 10**15)
    report(
        "the floor: `classical`'s uniforms alone",
        f"{bare / 400_000 / 500 * 1e9:.2f} ns an event, {bare / whole:.0%} of its time",
    )


AGGREGATE = """
import time, aggregate
model = aggregate.build("agg line 1 claim sev expon poisson", bs=1 / 256, log2=16)
def run(paths):
    start = time.perf_counter()
    found = model._ruin_paths(0.1, 10, n_sims=paths, n_plot=1, n_steps=500, seed=1)
    return time.perf_counter() - start, found.p_sim
runs = [(run(1)[0], *run(30_000)) for _ in range(3)]
print(aggregate.__version__, min(x[1] for x in runs) - min(x[0] for x in runs), runs[0][2])
"""


def _python_with_aggregate():
    folder = Path(platformdirs.user_cache_dir("ruindist"), "aggregate")
    pyenv = glob.glob(os.path.expanduser("~/.pyenv/versions/3.12*/bin/python"))
    for python in filter(None, [*pyenv, shutil.which("python3.12")]):
        if subprocess.run([python, "-m", "venv", folder], capture_output=True).returncode == 0:
            install = [folder / "bin" / "python", "-m", "pip", "install", "aggregate==2.1.*"]
            subprocess.run(install, check=True, capture_output=True)
            return folder / "bin" / "python"
    return None


def aggregate():
    """Its simulation core, less its set-up, on 500 events a path."""
    if not (python := _python_with_aggregate()):
        report("against `aggregate`", "not run: it needs Python 3.12")
        return
    version, seconds, found = subprocess.check_output([python, "-c", AGGREGATE], text=True).split()[
        -3:
    ]
    model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), loading=0.1)
    (ours,), (cube,) = best_times(
        lambda: rd.simulate(model, capital=[10, 80], events=500, paths=300_000, workers=1)
    )
    require_agreement("aggregate", cube.probability.values.flat[0], 300_000, float(found), 30_000)
    report(f"`classical` against `aggregate` {version}", f"{10 * float(seconds) / ours:.0f}x")
