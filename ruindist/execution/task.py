"""The task that runs one block on a cluster's worker."""

import functools
import pickle
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import distributed

from ruindist import versions
from ruindist.simulation.block import BlockResult, simulate_block
from ruindist.simulation.job import Job


def guarded_task() -> Callable[..., Any]:
    """Return a task that checks the worker's version of ruindist and then runs a block.

    Every block is checked, which covers workers that join late. The task is a nested function, so
    it is pickled by value and runs even on a worker with no ruindist. It returns a `BlockResult`,
    or a string that says why the worker is refused.
    """
    ours = (versions.PACKAGE_VERSION, versions.STREAM_VERSION, versions.source_digest())

    def ruindist_block(job: bytes, start: int, stop: int) -> Any:
        import importlib

        try:
            module = importlib.import_module("ruindist.versions")
            theirs = (module.PACKAGE_VERSION, module.STREAM_VERSION, module.source_digest())
        except (ImportError, AttributeError):
            theirs = None
        if theirs == ours:
            return importlib.import_module("ruindist.execution.task").run_block(job, start, stop)
        worker = importlib.import_module("distributed").get_worker()
        spelt = "ruindist version {} (stream version {}, code {})".format
        has = spelt(*theirs) if theirs else "no ruindist, or one of an unknown version"
        return f"worker {worker.name} at {worker.address} has {has}, but this is {spelt(*ours)}"

    return ruindist_block


@functools.lru_cache(maxsize=8)
def _unpickled(job: bytes) -> Job:
    return pickle.loads(job)


def run_block(job: bytes, start: int, stop: int) -> BlockResult:
    worker = distributed.get_worker()
    key = worker.get_current_task()

    def stop_if_cancelled() -> None:
        if getattr(worker.state.tasks.get(key), "state", None) == "cancelled":
            raise CancelledError

    return simulate_block(_unpickled(job), range(start, stop), stop_if_cancelled)
