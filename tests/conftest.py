import contextlib
import functools
import os

# The tests already use every core, and BLAS threads that compete for them are many times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from processes import Processes
from support import start, study_text, write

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
