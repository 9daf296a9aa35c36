import contextlib
import functools
import os
import sys

# The tests already use every core, and BLAS threads that compete for them are many times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from processes import Processes, free_port, listening_on
from support import start, study_text, wait_for, write

import ruindist as rd


@pytest.fixture
def processes(tmp_path_factory):
    with contextlib.closing(Processes(tmp_path_factory.mktemp("processes"))) as started:
        yield started


@pytest.fixture
def study(tmp_path):
    return write(tmp_path / "study.toml", study_text())


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    """The result of `study`, with so many paths, from one thread."""
    file = write(tmp_path_factory.mktemp("reference") / "study.toml", study_text())
    return functools.cache(lambda paths: rd.simulate(rd.load_study(file), paths=paths, workers=1))


@pytest.fixture
def endless_run(study, processes):
    """Starts a run of `study` that goes on until it is stopped, however fast the machine is."""

    def begin(store, *options):
        processes.started.append(start("run", study, "-o", store, "--paths", 10**11, *options))
        return processes.started[-1]

    return begin


@pytest.fixture
def bucket(processes, monkeypatch):
    import s3fs

    port = free_port()
    server = processes.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port)
    wait_for(lambda: listening_on(server.pid))
    settings = {
        "ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "ACCESS_KEY_ID": "test",
        "SECRET_ACCESS_KEY": "test",
    }
    for name, value in (
        settings | {"EC2_METADATA_DISABLED": "true", "DEFAULT_REGION": "us-east-1"}
    ).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    s3fs.S3FileSystem.clear_instance_cache()
    s3fs.S3FileSystem().mkdir("results")
    return "s3://results"
