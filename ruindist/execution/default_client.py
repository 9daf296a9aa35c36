"""Use the dask client that is active, and threads if its workers cannot run the study."""

import io
import sys
import time
import types
import uuid
import warnings
from typing import Any

import cloudpickle
import distributed

from ruindist.errors import ClusterError
from ruindist.execution.cluster import ClusterPool
from ruindist.execution.pool import Pool
from ruindist.execution.threads import ThreadPool
from ruindist.simulation.block import BlockResult
from ruindist.simulation.schedule import Block

_PATIENCE = 4.0  # seconds
_SHARED_PACKAGES = {
    "__main__",
    "ruindist",
    "numpy",
    "scipy",
    "pandas",
    "pydantic",
    "pydantic_core",
    "cloudpickle",
    "annotated_types",
    "typing_extensions",
}


def active_client() -> Any:
    """Return the default client, or None if there is none or this is itself a dask task.

    A task that waited for other tasks could hold the very thread that they need.
    """
    try:
        distributed.get_worker()
    except ValueError:
        try:
            return distributed.Client.current()
        except ValueError:
            pass
    return None


class _OwnCodeOnly(cloudpickle.Pickler):
    """Refuses a class or function that workers would import from a user's module.

    Their copy of that module may differ from ours, and would silently give other numbers.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | types.FunctionType) and "<" not in value.__qualname__:
            module = sys.modules.get(name := value.__module__ or "__main__")
            if module and name.partition(".")[0] not in _SHARED_PACKAGES | sys.stdlib_module_names:
                raise ClusterError(
                    f"its workers may have another copy of the module {name}. If they have the same,"
                    " give client="
                )
        return super().reducer_override(value)


class FallbackPool:
    """Runs blocks on the active client, which the call did not ask for. At its first fault, threads
    take over."""

    def __init__(self, client: Any, wait: float | None) -> None:
        self._blocks: dict[int, Block] = {}
        self._checked: set[str] = set()
        self._warning: str | None = None
        self._probe: distributed.Future | None = None
        self._pool: Pool
        try:
            if client.asynchronous:
                raise ClusterError("it is asynchronous")
            # Workers that are all taken, perhaps by tasks that wait for this call, are of no use.
            self._probe = client.submit(int, key=f"find-free-worker-{uuid.uuid4().hex}")
            self._patience = wait or _PATIENCE
            self._deadline = time.monotonic() + self._patience
            self._pool = ClusterPool(client, wait or 0.0, lambda message: None, stall=_PATIENCE)
        except Exception as fault:
            self._use_threads(fault)

    @property
    def workers(self) -> int:
        return self._pool.workers

    @property
    def block_seconds(self) -> float:
        return self._pool.block_seconds

    @property
    def overhead(self) -> float:
        return self._pool.overhead

    @property
    def room(self) -> int:
        return self._pool.room

    def submit(self, block: Block) -> None:
        self._blocks[id(block)] = block
        try:
            if not isinstance(self._pool, ThreadPool) and block.job.token not in self._checked:
                _OwnCodeOnly(io.BytesIO()).dump(block.job)
                self._checked.add(block.job.token)
            self._pool.submit(block)
        except Exception as fault:
            self._fall_back(fault)

    def collect(self, timeout: float) -> list[tuple[Block, BlockResult]]:
        try:
            done = self._pool.collect(timeout)
            if self._probe is not None and (done or self._probe.done()):
                self._probe = None
            if self._probe is not None and time.monotonic() > self._deadline:
                raise ClusterError(f"no worker took a task within {self._patience:g} s")
        except Exception as fault:
            self._fall_back(fault)
            return []
        for block, _ in done:
            del self._blocks[id(block)]
        if done and self._warning:  # Only now is it known that the study was not at fault.
            warning, self._warning = self._warning, None
            warnings.warn(warning, stacklevel=5)
        return done

    def _fall_back(self, fault: Exception) -> None:
        if isinstance(self._pool, ThreadPool):
            raise fault
        self._pool.close()
        self._use_threads(fault)

    def _use_threads(self, fault: Exception) -> None:
        self._warning = (
            "running on this machine's threads, because the active dask client cannot run the "
            f"study: {fault}"
        )
        self._pool, self._probe = ThreadPool(), None
        for block in self._blocks.values():
            self._pool.submit(block)

    def close(self) -> None:
        self._probe = None
        self._pool.close()
