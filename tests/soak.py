"""Kill a run's driver at random moments, and check its store after each.

    python tests/soak.py [KILLS]

Half the kills are aimed at a checkpoint that is being written.
"""

import collections
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
import zarr
from support import start, study_text, wait_for, write

import ruindist as rd


def soak(folder, kills, seed):
    rng, seen = np.random.default_rng(seed), collections.Counter()
    # With so many capitals, each array is stored in several chunks.
    capitals = np.linspace(2, 10, 3000).round(4).tolist()
    file = write(folder / "study.toml", study_text().replace("[2, 10]", str(capitals)))
    study, done = rd.load_study(file), 0
    for kill in range(kills):
        out = folder / f"out-{kill // 5}"
        done *= kill % 5 > 0
        running = start("run", file, "-o", out, "--paths", 10**11, "--workers", 1)
        if kill % 5:  # only a store's first kill may come before there is anything to lose
            wait_for((out / "zarr.json").exists)
        if kill % 2:
            seen["while writing"] += _wait_for_a_write(out, running)
            time.sleep(rng.uniform(0, 0.02))
        else:
            time.sleep(rng.uniform(0.2, 5))
        assert running.poll() is None, running.communicate()
        running.kill()
        running.communicate()
        seen["kills"] += 1
        if not (out / "zarr.json").exists():
            assert done == 0
            seen["before the first checkpoint"] += 1
            continue
        ours = rd.open_result(out)
        assert ours.paths.max() >= done
        assert len(rd.open_result(out, chunks={}).chunks["c"]) > 1
        done = int(ours.paths.max())
        xr.testing.assert_equal(ours, xr.open_zarr(out))
        for name in ours.variables:  # Each array is whole by its own metadata too.
            assert not np.isin(zarr.open_array(out / name, mode="r")[...], -1).any()
        xr.testing.assert_equal(ours, rd.simulate(study, paths=done))
        if kill % 5 == 4:
            resumed = rd.simulate(study, paths=done + 5000, store=out)
            xr.testing.assert_identical(resumed, rd.simulate(study, paths=done + 5000))
            seen["resumed to the end"] += 1
    return dict(seen)


def _wait_for_a_write(out, running):
    def stamps():
        places = (out / "ruin", out / "ruin" / "c")
        return [place.stat().st_mtime_ns for place in places if place.exists()]

    before = stamps()
    while stamps() == before and running.poll() is None:
        time.sleep(0.001)
    return 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(soak(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100, seed=0))
