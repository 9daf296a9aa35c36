"""Run blocks on a dask cluster, a bounded number at a time.

Every call that waits on the network is made on a helper thread, so a dead scheduler can neither
hang the run nor delay Ctrl-C.
"""

import contextlib
import itertools
import queue
import threading
import time
import uuid
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle
import distributed

from ruindist.errors import ClusterError, RuindistError, StudyError
from ruindist.execution.pool import drain
from ruindist.execution.task import guarded_task
from ruindist.simulation.block import BlockResult
from ruindist.simulation.schedule import Block

DEFAULT_WAIT = 45.0
_SILENCE_SECONDS = 60.0
_LARGEST_INLINE_JOB = 100_000  # bytes; a larger one is sent once, and passed on between workers
_DRIVER_SECONDS = 0.02  # a generous bound on the driver's cost for one block
_ATTEMPTS = 3  # on top of the scheduler's own, for a block whose workers keep dying


class ClusterPool:
    def __init__(self, client: Any, wait: float, tell: Callable[[str], None]) -> None:
        if not isinstance(client, distributed.Client) or client.asynchronous:
            raise StudyError("must be a synchronous distributed.Client", "client")
        self._client, self._wait, self._tell = client, wait, tell
        self._address = getattr(client.scheduler, "address", "")
        self._require_running()
        self.work_left = 0.0
        self._threads: int | None = None
        self._answered = self._empty_since = time.monotonic()
        self._is_waiting = False
        self._task = guarded_task()
        run = uuid.uuid4().hex
        self._keys = (f"ruindist-{run}{n:x}" for n in itertools.count())
        self._jobs: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
        self._blocks: dict[distributed.Future, tuple[Block, int]] = {}
        self._finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        self._fetched: queue.SimpleQueue[tuple[distributed.Future, Any]] = queue.SimpleQueue()
        self._closed = threading.Event()
        for work in (self._watch, self._fetch):
            threading.Thread(target=work, daemon=True).start()

    @property
    def workers(self) -> int:
        return self._threads or 1

    @property
    def block_seconds(self) -> float:
        return max(1.0, self.workers * _DRIVER_SECONDS)

    @property
    def room(self) -> int:
        return 2 * self.workers + 1 - len(self._blocks)

    def _require_running(self) -> None:
        if self._client.status != "running":
            raise ClusterError(f"lost the connection to the scheduler {self._address}".strip())

    def submit(self, block: Block, attempt: int = 1) -> None:
        self.work_left = block.work_left
        try:
            arguments = (self._job(block), block.paths.start, block.paths.stop)
            future = self._client.submit(self._task, *arguments, key=next(self._keys))
        except Exception:
            self._require_running()
            raise
        self._blocks[future] = block, attempt
        future.add_done_callback(self._finished.put)

    def _job(self, block: Block) -> Any:
        if block.track not in self._jobs:
            job = cloudpickle.dumps(block.job)
            if len(job) > _LARGEST_INLINE_JOB:  # unlike scattered data, it outlives its workers
                job = self._client.submit(bytes, job, key=f"job-{next(self._keys)}")
            self._jobs[block.track] = job
        return self._jobs[block.track]

    def _watch(self) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(Exception, CancelledError):  # silence is noticed in `collect`
                self._threads = sum(self._client.nthreads().values())
                self._answered = time.monotonic()
            self._closed.wait(1.0)

    def _fetch(self) -> None:
        while not self._closed.is_set():
            futures = drain(self._finished, 0.2)
            try:
                results = self._client.gather(futures) if futures else []
            except (Exception, CancelledError):
                results = [_result_or_error(future) for future in futures]
            for pair in zip(futures, results, strict=True):
                self._fetched.put(pair)

    def collect(self, timeout: float) -> list[tuple[Block, BlockResult]]:
        done = []
        for future, result in drain(self._fetched, timeout):
            block, attempt = self._blocks.pop(future)
            future.release()
            if isinstance(result, BlockResult):
                done.append((block, result))
            else:
                self._retry_or_raise(block, attempt, result)
        if not done:
            self._require_alive()
        return done

    def _retry_or_raise(self, block: Block, attempt: int, fault: Any) -> None:
        if isinstance(fault, str):
            raise ClusterError(f"{fault}. Install the same ruindist there, or remove that worker")
        if isinstance(fault, RuindistError):
            raise fault
        self._require_running()
        if not isinstance(fault, distributed.KilledWorker | CancelledError) or attempt == _ATTEMPTS:
            raise ClusterError(f"a block of paths failed on the cluster: {fault!r}") from fault
        self._jobs.pop(block.track, None)
        self.submit(block, attempt + 1)

    def _require_alive(self) -> None:
        self._require_running()
        now, is_empty = time.monotonic(), self._threads == 0
        if now - self._answered > _SILENCE_SECONDS:
            raise ClusterError(
                f"the scheduler {self._address} has not answered for {_SILENCE_SECONDS:g} s"
            )
        if is_empty and not self._is_waiting:
            self._empty_since = now
            self._tell(f"the cluster has no workers; waiting up to {self._wait:g} s for one")
        self._is_waiting = is_empty
        if is_empty and now - self._empty_since > self._wait:
            raise ClusterError(
                f"the cluster at {self._address} has had no workers for {self._wait:g} s. "
                "Start some, or allow longer with --wait (wait=)"
            )

    def close(self) -> None:
        self._closed.set()
        for future in self._blocks:
            future.release()
        self._blocks.clear()
        self._jobs.clear()


def _result_or_error(future: distributed.Future) -> Any:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        return error
