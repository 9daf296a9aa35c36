"""The task that runs one block on a cluster's worker."""

import functools
import pickle
import sys
from concurrent.futures import CancelledError
from typing import Any

import distributed

from ruindist import versions
from ruindist.simulation.block import BlockResult, simulate_block
from ruindist.simulation.job import Job

# The guard travels as source. A function would travel either by name, which needs ruindist on the
# scheduler and the worker, or as bytecode, which crashes any other minor version of Python.
_GUARD = """
import sys
import distributed

def refusal():
    if (theirs := "Python {}.{}".format(*sys.version_info)) != python:
        return f"has {theirs}, but this is {python}. Install the same Python there"
    spelt = "ruindist version {} (stream version {}, code {})".format
    try:
        from ruindist import versions
        theirs = spelt(versions.PACKAGE_VERSION, versions.STREAM_VERSION, versions.source_digest())
    except (ImportError, AttributeError):
        theirs = "no ruindist, or one of an unknown version"
    if theirs != spelt(*package):
        return f"has {theirs}, but this is {spelt(*package)}. Install the same ruindist there"

if reason := refusal():
    worker = distributed.get_worker()
    outcome = f"worker {worker.name} at {worker.address} {reason}, or remove that worker"
else:
    from ruindist.execution.task import run_block
    outcome = run_block(job, start, stop)
"""


def guarded_task(job: bytes | distributed.Future, paths: range) -> tuple[Any, ...]:
    """Return a function and its arguments, which check a worker's versions and then run a block.

    Every block is checked, which covers workers that join late. The function returns a
    `BlockResult`, or a string that says why the worker is refused.
    """
    names = {
        "guard": _GUARD,
        "python": "Python {}.{}".format(*sys.version_info),
        "package": [versions.PACKAGE_VERSION, versions.STREAM_VERSION, versions.source_digest()],
        "job": job,
        "start": paths.start,
        "stop": paths.stop,
    }
    return eval, "(lambda scope: exec(guard, scope) or scope['outcome'])(dict(globals()))", names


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
