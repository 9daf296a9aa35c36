"""Start-up, memory and Ctrl-C, through the command."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from rivals import HERE
from timing import best_times, report, require_agreement, require_same

import ruindist as rd

COMMAND = Path(sys.executable).with_name("ruindist")
EXAMPLES = Path(rd.__file__).with_name("examples")
SHORT_PATHS_RUIN = 0.511892946  # exact, for capital 1


def _words(study, out, paths):
    return [COMMAND, "run", study, "-o", out, "--overwrite", "--paths", str(paths)]


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        for name in ("classical", "wear"):
            study, out = EXAMPLES / f"{name}.toml", f"{folder}/{name}"

            def run(study=study, out=out, name=name):
                cache = os.environ | {"RUINDIST_CACHE": f"{folder}/cache-{name}"}
                subprocess.run(
                    _words(study, out, 20_000), check=True, capture_output=True, env=cache
                )

            start = time.perf_counter()
            run()
            cold = time.perf_counter() - start
            (warm,), _ = best_times(run)
            require_same(
                name,
                rd.open_result(out).ruined,
                rd.simulate(rd.load_study(study), paths=20_000).ruined,
            )
            report(
                f"the example `{name}` with 20,000 paths",
                f"{warm:.2f} s; {cold:.1f} s the first time",
            )
    (seconds,), (text,) = best_times(lambda: subprocess.check_output([COMMAND, "--help"]))
    require_same("help", b"Usage" in text, True)
    report("`ruindist --help`", f"{seconds:.2f} s")


def memory():
    study = HERE / "studies" / "short_paths.toml"
    with tempfile.TemporaryDirectory() as out:
        running, peak = psutil.Popen(_words(study, out, 10**9), stdout=subprocess.DEVNULL), 0
        while running.poll() is None:
            peak = max(peak, running.memory_info().rss)
            time.sleep(0.1)
        found = rd.open_result(out).probability.values.flat[0]
    require_agreement("memory", found, 10**9, SHORT_PATHS_RUIN, 10**15)
    report("memory of driver and workers together, for 10^9 paths", f"{peak / 1e6:.0f} MB")


def ctrl_c():
    with tempfile.TemporaryDirectory() as out:
        words, delays = _words(EXAMPLES / "common-shock.toml", out, 10**10), []
        for pause in (4, 4.7, 5.4):
            running = subprocess.Popen(words, stderr=subprocess.DEVNULL)
            time.sleep(pause)
            running.send_signal(signal.SIGINT)
            start = time.perf_counter()
            require_same("ctrl-c", running.wait(), 130)
            delays.append(time.perf_counter() - start)
            require_same("ctrl-c", rd.open_result(out).paths.min() > 0, True)
    report("from Ctrl-C to exit, saved; worst of 3", f"{max(delays):.2f} s")
