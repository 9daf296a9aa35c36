"""Against real `dask scheduler` and `dask worker` processes."""

import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import pytest
from books import book
from processes import LOCAL, free_port
from support import ROOT, assert_refused, classical, command, stored_paths, wait_for, write
from xarray.testing import assert_equal, assert_identical

import ruindist as rd


def assert_advances(store):
    done = stored_paths(store)
    wait_for(lambda: stored_paths(store) > done)


def test_workers_die_and_join_then_the_scheduler_dies_and_the_run_resumes(
    tmp_path, study, processes, endless_run, uninterrupted
):
    out, (scheduler, address) = tmp_path / "out", processes.scheduler()
    workers = [processes.worker(address), processes.worker(address)]
    running = endless_run(out, "--scheduler", address, "--wait", 3)
    assert_advances(out)
    newcomer = processes.worker(address)
    for worker in workers:
        worker.kill()
    assert_advances(out)
    assert_advances(out)
    scheduler.kill()
    _, said = running.communicate(timeout=120)
    assert (running.returncode, "Traceback" in said, "scheduler" in said) == (2, False, True), said
    newcomer.kill()

    paths, (_, address) = stored_paths(out) + 100_001, processes.scheduler()
    processes.worker(address, "--nthreads", 2)
    done = command("run", study, "-o", out, "--paths", paths, "--scheduler", address)
    assert "resuming" in done.stderr
    assert_identical(rd.open_result(out), uninterrupted(paths))


def test_a_client_gives_the_bits_of_threads_and_is_left_clean(processes):
    _, address = processes.scheduler()
    processes.worker(address), processes.worker(address)
    keys = {
        "parameters": {"premium": [1.1, 1.3]},
        "capital": range(20_000),
        "horizon": 30,
        "precision": 0.003,
    }
    keys |= {
        "capital": [k / 10**4 for k in keys["capital"]]
    }  # a job too large to send with each block
    with distributed.Client(address, set_as_default=False) as client:
        assert_identical(
            rd.simulate(classical, **keys, client=client), rd.simulate(classical, **keys)
        )
        heavy = classical(1.5, claims=rd.Pareto(shape=3, scale=2))
        rare = {"capital": [5, 200], "horizon": [2, "inf"], "method": "importance", "paths": 20_000}
        assert_identical(rd.simulate(heavy, **rare, client=client), rd.simulate(heavy, **rare))
        wait_for(
            lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) == 0
        )


def test_a_client_gives_the_same_bits_for_a_book_with_dynamics(processes):
    _, address = processes.scheduler()
    processes.worker(address)
    random = {
        "year": {"law": rd.Gamma(shape=9, rate=9), "redraw": 1},
        "fit": {"rows": [0.5, 2], "columns": ["shape"]},
    }
    arrivals, claims = (
        {"type": "poisson", "rate": "3 * year"},
        {"type": "gamma", "shape": "shape", "rate": 1},
    )
    model = book(arrivals, claims=claims, random=random, interest="year / 20", dividend_barrier=4)
    measures = {x: {"of": x, "statistic": "TVaR", "level": 0.9} for x in ("loss", "dividends")}
    keys = {
        "capital": [1, 3],
        "horizon": 3,
        "observed_every": 0.5,
        "measures": measures,
        "paths": 40_000,
    }
    with distributed.Client(address, set_as_default=False) as client:
        assert_identical(rd.simulate(model, **keys, client=client), rd.simulate(model, **keys))


def test_a_vast_study_keeps_few_tasks_in_flight_and_stops_on_ctrl_c(
    tmp_path, study, processes, endless_run
):
    write(
        study,
        study.read_text().replace(
            "[1.05, 1.1, 1.2]", str([k / 10**4 for k in range(10**4, 2 * 10**4)])
        ),
    )
    _, address = processes.scheduler()
    processes.worker(address)
    running, tasks = endless_run(tmp_path / "out", "--scheduler", address, "--paths", 10**8), []
    with distributed.Client(address, set_as_default=False) as client:

        def has_saved():
            tasks.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
            return (tmp_path / "out" / "zarr.json").exists()

        wait_for(has_saved)
    assert 1 <= max(tasks) <= 6
    running.send_signal(signal.SIGINT)
    assert running.wait(60) == 130
    cube = rd.open_result(tmp_path / "out")
    assert 0 < (cube.paths > 0).mean() < 0.1
    assert (cube.upper.isnull() == (cube.paths == 0)).all()


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("STREAM_VERSION = ", "STREAM_VERSION = 70 + ", "stream version 7"),
        ('PACKAGE_VERSION = "', 'PACKAGE_VERSION = "9.', "version 9."),
        ("import hashlib", "import hashlib  # edited", "code"),
    ],
)
def test_a_late_worker_with_other_code_is_refused_by_name(
    tmp_path, processes, endless_run, uninterrupted, old, new, named
):
    copy = shutil.copytree(Path(rd.__file__).parent, tmp_path / "other" / "ruindist")
    write(copy / "versions.py", (copy / "versions.py").read_text().replace(old, new, 1))
    _, address = processes.scheduler()
    processes.worker(address)
    running = endless_run(tmp_path / "out", "--scheduler", address)
    assert_advances(tmp_path / "out")
    processes.worker(address, "--name", "stale-one", PYTHONPATH=str(copy.parent))
    _, said = running.communicate(timeout=120)
    assert (running.returncode, "stale-one" in said, named in said) == (2, True, True), said
    assert_equal(rd.open_result(tmp_path / "out"), uninterrupted(stored_paths(tmp_path / "out")))


def test_an_unreachable_scheduler_and_an_empty_cluster_give_a_message(tmp_path, study, processes):
    nobody = f"tcp://127.0.0.1:{free_port()}"
    assert_refused(
        command("run", study, "-o", tmp_path / "out", "--scheduler", nobody),
        "cannot connect",
        nobody,
    )
    done = command(
        "run", study, "-o", tmp_path / "out", "--scheduler", processes.scheduler()[1], "--wait", 1
    )
    assert_refused(done, "no workers for 1 s")
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_only_a_client_with_the_certificate_joins_a_tls_cluster(
    tmp_path, study, processes, uninterrupted
):
    for name in ("tls", "forged"):
        subprocess.run(
            [ROOT / "cluster" / "make-certificate.sh", tmp_path / name],
            check=True,
            capture_output=True,
        )
    certificate, key = tmp_path / "tls" / "tls.crt", tmp_path / "tls" / "tls.key"
    files = ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    _, address = processes.scheduler("--protocol", "tls", *files)
    processes.worker(address, *files)
    recipe = (
        (ROOT / "cluster" / "scheduler.toml")
        .read_text()
        .replace("tls://scheduler.example.org:8786", address)
    )
    cube = rd.simulate(
        rd.load_study(study), paths=5000, cluster=write(tmp_path / "good.toml", recipe)
    )
    assert_identical(cube, uninterrupted(5000))

    forged = recipe.replace('cert = "tls/', 'cert = "forged/').replace(
        'key = "tls/', 'key = "forged/'
    )
    assert_refused(
        command("run", study, "--cluster", write(tmp_path / "bad.toml", forged)), "cannot connect"
    )
    assert_refused(command("run", study, "--scheduler", address), "certificates")
    assert_refused(
        command("run", study, "--scheduler", address.replace("tls", "tcp")), "cannot connect"
    )


def set_paused(client, address, is_paused):
    """Move a worker's limit on memory, so that dask itself pauses or resumes it."""

    def move(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9 if is_paused else 0.99

    client.run(move, workers=[address])
    wait_for(lambda: (address in client.sync(client.scheduler.ncores_running)) != is_paused)


def test_paused_workers_are_reported_and_their_blocks_move(study, uninterrupted):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    sizes = {"n_workers": 2, "threads_per_worker": 1, "processes": False}
    with distributed.Client(**local, **sizes, set_as_default=False) as client:
        first, second = client.nthreads()
        for address in (first, second):
            set_paused(client, address, True)
        with pytest.raises(rd.ClusterError, match="paused for lack of memory"):
            rd.simulate(rd.load_study(study), client=client, wait=0.2)

        # The first worker is given blocks while its thread is taken, and then pauses.
        set_paused(client, first, False)
        gate = distributed.Event(client=client)
        taken = client.submit(gate.wait)
        with ThreadPoolExecutor() as thread:
            cube = thread.submit(
                rd.simulate, rd.load_study(study), paths=5000, client=client, wait=30
            )
            wait_for(lambda: len(client.processing()[first]) > 1)
            set_paused(client, first, True)
            gate.set()
            taken.result()
            set_paused(client, second, False)
            assert_identical(cube.result(60), uninterrupted(5000))


@pytest.mark.skipif(
    not os.environ.get("RUINDIST_TEST_OTHER_PYTHON"),
    reason="needs the path of another minor version of Python, with the same distributed",
)
def test_a_worker_on_another_python_is_refused_by_name(study, processes):
    _, address = processes.scheduler()
    python = os.environ["RUINDIST_TEST_OTHER_PYTHON"]
    worker = processes.start(
        python,
        "-m",
        "dask",
        "worker",
        address,
        *LOCAL,
        "--no-nanny",
        "--name",
        "odd-one",
        PYTHONPATH="",
    )
    wait_for(lambda: "Registered to" in worker.log.read_text())
    done = command("run", study, "--scheduler", address, "--wait", 5)
    assert_refused(done, "odd-one", "has Python 3.", "Install the same Python")
    assert worker.poll() is None
    with distributed.Client(address), pytest.warns(UserWarning, match="has Python 3."):
        assert rd.simulate(rd.load_study(study), paths=5000).paths.min() == 5000
