"""An active dask client is used if it can be, and is never in the way. Also the dashboard."""

import asyncio
import importlib
import re
import signal
import sys
import time
import urllib.request
import warnings

import distributed
import pytest
from processes import listening_on
from support import classical, stored_paths, wait_for, write
from xarray.testing import assert_identical

import ruindist as rd
from ruindist.execution import default_client
from ruindist.execution.choice import pool_source

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
ONE_THREAD = LOCAL | {"processes": False, "n_workers": 1, "threads_per_worker": 1}


def simulate(model=classical, **where):
    return rd.simulate(
        model, parameters={"premium": [1.1, 1.3]}, capital=5, horizon=20, paths=5000, **where
    )


def assert_falls_back(reason, model=classical):
    with pytest.warns(UserWarning, match=f"this machine's threads.*{reason}"):
        assert_identical(simulate(model), simulate(model, workers=1))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(default_client, "_PATIENCE", 0.5)


def test_the_active_client_is_used_unless_workers_is_given(monkeypatch):
    monkeypatch.setattr(default_client, "_PATIENCE", 60)
    with distributed.Client(**ONE_THREAD) as client, warnings.catch_warnings():
        warnings.filterwarnings("error", ".*threads")
        names = client.cluster.scheduler.task_prefixes
        on_threads = simulate(workers=1)
        assert not names
        assert_identical(simulate(), on_threads)
        assert set(names) == {"find-free-worker", "simulate-paths"}
        # The only thread is the caller's, so a task that waited for others would never end.
        assert_identical(client.submit(lambda: simulate()).result(60), on_threads)


def test_a_client_without_a_free_worker_leaves_the_study_to_threads(impatient):
    with distributed.Client(**ONE_THREAD) as client:
        gate = distributed.Event()
        taken = client.submit(gate.wait)
        assert_falls_back("no worker took a task")
        gate.set()
        taken.result()
    with distributed.Client(**ONE_THREAD | {"n_workers": 0}):
        assert_falls_back("no workers")


def test_an_asynchronous_client_leaves_the_study_to_threads():
    async def main():
        async with distributed.Client(**ONE_THREAD, asynchronous=True):
            assert_falls_back("asynchronous")

    asyncio.run(main())


LAW = """
from typing import ClassVar
import ruindist as rd

class Mine(rd.Exponential):
    type: ClassVar[str] = "only_on_the_driver"
"""


def test_workers_that_cannot_run_the_study_leave_it_to_threads(tmp_path, monkeypatch, processes):
    monkeypatch.setattr(default_client, "_PATIENCE", 60)
    scheduler, address = processes.scheduler()
    worker = processes.worker(address)
    write(tmp_path / "only_on_the_driver.py", LAW)
    monkeypatch.syspath_prepend(tmp_path)
    law = __import__("only_on_the_driver").Mine(mean=1)
    with distributed.Client(address, timeout=2) as client:
        assert_falls_back("only_on_the_driver", lambda premium: classical(premium, claims=law))
        client.run(exec, "import ruindist.versions as v; v.PACKAGE_VERSION = '9.9'")
        assert_falls_back("has ruindist version 9.9")
        client.run(exec, "import sys; sys.modules['ruindist'] = None")
        assert_falls_back("has no ruindist")
        monkeypatch.setattr(default_client, "_PATIENCE", 0.5)
        worker.send_signal(signal.SIGSTOP)
        assert_falls_back("")
        scheduler.kill()
        assert_falls_back("")


def test_the_dashboard_is_served_on_loopback(tmp_path, endless_run):
    running = endless_run(tmp_path / "out", "--dashboard", "--workers", 1)
    address = re.search(r"http://127\.0\.0\.1:\d+", running.stderr.readline())[0]
    wait_for(lambda: stored_paths(tmp_path / "out"))
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    assert b"bokeh" in fetch(f"{address}/status").read()
    assert listening_on(running.pid) == {"127.0.0.1"}
    running.send_signal(signal.SIGINT)
    assert running.wait(60) == 130


def test_a_dashboard_that_cannot_be_served_is_refused_at_once(monkeypatch):
    with pytest.raises(rd.StudyError, match="serves its own dashboard"):
        pool_source(dashboard=True, scheduler="tcp://127.0.0.1:8786")
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(rd.RuindistError, match=r"\.\[dashboard\]"):
        pool_source(dashboard=True)


def test_a_users_task_that_waits_for_the_caller_does_not_hold_the_study_up(impatient):
    with distributed.Client(**ONE_THREAD) as client:
        gate = distributed.Event()
        tasks = [client.submit(time.sleep, 0.2), client.submit(gate.wait, 60)]
        with warnings.catch_warnings(
            action="ignore"
        ):  # Whether it falls back depends on dask's order.
            assert_identical(simulate(), simulate(workers=1))
        gate.set()
        assert client.gather(tasks)[1]  # It would be False had the study waited for its time-out.


def test_a_class_from_a_users_module_is_not_left_to_the_workers_copy(tmp_path, monkeypatch):
    write(tmp_path / "own_law.py", "import ruindist as rd\nclass Own(rd.Exponential): pass")
    monkeypatch.syspath_prepend(tmp_path)
    law = importlib.import_module("own_law").Own(mean=1)
    with distributed.Client(**ONE_THREAD):
        assert_falls_back("module own_law", lambda premium: classical(premium, claims=law))
