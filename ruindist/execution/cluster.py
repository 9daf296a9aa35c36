"""Run blocks on a dask cluster, a bounded number at a time, and again if they are lost."""

import asyncio
import itertools
import queue
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import cloudpickle
import distributed

from ruindist.errors import ClusterError, RuindistError, StudyError
from ruindist.execution.monitor import BLOCK_TASK, Monitor, on_loop
from ruindist.execution.pool import drain
from ruindist.execution.task import guarded_task
from ruindist.simulation.block import BlockResult
from ruindist.simulation.schedule import Block

DEFAULT_WAIT = 45.0
_ANSWER_SECONDS = 15.0
_LARGEST_INLINE_JOB = 100_000  # bytes; a larger one is sent once, and passed on between workers
_ATTEMPTS = 3  # on top of the scheduler's own, for a block whose workers keep dying


class _Sent(NamedTuple):
    block: Block
    attempt: int
    job_key: str | None  # of the task that holds its job, if there is one


class ClusterPool:
    """The workers of `client`, which may be absent or out of reach for `wait` seconds at a time.

    `reconnect` gives a new client when the scheduler is lost. `check` raises an error once it is
    known that no worker will come. With `stall`, a cluster that has returned no block for so many
    seconds counts as lost unless all its workers answer within as many again.
    """

    overhead = 0.01

    def __init__(
        self,
        client: Any,
        wait: float,
        tell: Callable[[str], None],
        *,
        reconnect: Callable[[], Any] | None = None,
        check: Callable[[], None] = lambda: None,
        stall: float | None = None,
        on_close: Callable[[], None] = lambda: None,
    ) -> None:
        if not isinstance(client, distributed.Client) or client.asynchronous:
            raise StudyError("must be a synchronous distributed.Client", "client")
        self._client, self._wait, self._tell, self._check = client, wait, tell, check
        self._address = getattr(client.scheduler, "address", "")
        self._can_reconnect = reconnect is not None
        self._stall, self._on_close = stall, on_close
        self._require_open()
        self.work_left = 0.0
        self._fault: str | None = None
        self._fault_since = self._last_result = time.monotonic()
        run = uuid.uuid4().hex
        self._suffixes = (f"{run}-{n}" for n in itertools.count())
        self._jobs: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
        self._unsent: deque[tuple[Block, int]] = deque()
        self._sent: dict[distributed.Future, _Sent] = {}
        self._fetched: queue.SimpleQueue[tuple[distributed.Future, Any]] = queue.SimpleQueue()
        self._monitor = Monitor(
            client,
            stall or _ANSWER_SECONDS,
            reconnect,
            lambda: stall is not None and time.monotonic() - self._last_result > stall,
        )

    @property
    def workers(self) -> int:
        census = self._monitor.census
        return max(census.threads, 1) if census else 1

    @property
    def block_seconds(self) -> float:
        return max(1.0, 2 * self.workers * self.overhead)  # which leaves the driver half idle

    @property
    def room(self) -> int:
        return 2 * self.workers + 1 - len(self._sent) - len(self._unsent)

    def submit(self, block: Block) -> None:
        self.work_left = block.work_left
        self._unsent.append((block, 1))
        self._send()

    def _send(self) -> None:
        while self._unsent and self._client.status == "running":
            block, attempt = self._unsent[0]
            try:
                job, key = self._job(block), f"{BLOCK_TASK}-{next(self._suffixes)}"
                future = self._client.submit(*guarded_task(job, block.paths), key=key)
                on_loop(self._client, self._fetch(future))
            except Exception:
                if self._client.status == "running":
                    raise
                return
            self._sent[future] = _Sent(block, attempt, getattr(job, "key", None))
            self._unsent.popleft()

    def _job(self, block: Block) -> Any:
        if block.track not in self._jobs:
            job = cloudpickle.dumps(block.job)
            if len(job) > _LARGEST_INLINE_JOB:  # unlike scattered data, it outlives its workers
                job = self._client.submit(bytes, job, key=f"share-model-{next(self._suffixes)}")
            self._jobs[block.track] = job
        return self._jobs[block.track]

    async def _fetch(self, future: distributed.Future) -> None:
        """Each result is fetched on its own, so a worker out of reach holds up no other's."""
        try:
            result = await future
        except (Exception, asyncio.CancelledError) as error:
            result = error
        self._fetched.put((future, result))

    def collect(self, timeout: float) -> list[tuple[Block, BlockResult]]:
        done = []
        for future, result in drain(self._fetched, timeout):
            if future not in self._sent:  # It was withdrawn, and its block sent again.
                continue
            if isinstance(result, BlockResult):
                done.append((self._sent.pop(future).block, result))
                future.release()
            else:
                self._retry_or_raise(future, result)
        self._withdraw_stranded()
        self._send()
        if done:
            self._last_result, self._fault = time.monotonic(), None
        else:
            self._require_alive()
        return done

    def _withdraw(self, future: distributed.Future, failures: int = 0) -> None:
        block, attempt, _ = self._sent.pop(future)
        future.release()
        self._jobs.pop(block.track, None)
        self._unsent.append((block, attempt + failures))

    def _withdraw_stranded(self) -> None:
        """Take back the blocks of a lost connection, and those that dask leaves on paused workers."""
        client, census = self._monitor.client, self._monitor.census
        if client is not self._client:
            self._client = client
            self._jobs.clear()
            for future in list(self._sent):
                self._withdraw(future)
            self._tell(f"connected to the scheduler {self._address} again")
        elif census and census.threads and census.stranded:
            for future, sent in list(self._sent.items()):
                if future.key in census.stranded or sent.job_key in census.stranded:
                    self._withdraw(future)

    def _retry_or_raise(self, future: distributed.Future, fault: Any) -> None:
        if isinstance(fault, str):
            raise ClusterError(fault)
        if isinstance(fault, RuindistError):
            raise fault
        losses = distributed.KilledWorker, CancelledError, asyncio.CancelledError, OSError
        if self._client.status != "running":
            self._withdraw(future)
        elif isinstance(fault, losses) and self._sent[future].attempt < _ATTEMPTS:
            self._withdraw(future, failures=1)
        else:
            raise ClusterError(f"a block of paths failed on the cluster: {fault!r}") from fault

    def _require_open(self) -> None:
        if self._client.status not in ("running", "connecting") and not self._can_reconnect:
            raise ClusterError(f"lost the connection to the scheduler {self._address}".strip())

    def _present_fault(self) -> str | None:
        census = self._monitor.census
        if self._monitor.is_lost:
            return "no answer from its scheduler" + (" or from a worker" if self._stall else "")
        if census is None or census.threads:
            return "no worker that is free to take a task" if self._monitor.is_starved else None
        return "only workers that are paused for lack of memory" if census.paused else "no workers"

    def _require_alive(self) -> None:
        self._require_open()
        self._check()
        now, fault = time.monotonic(), self._present_fault()
        if fault and fault != self._fault:
            if not self._fault:
                self._fault_since = now
            self._tell(f"the cluster has {fault}; waiting up to {self._wait:g} s")
        self._fault = fault
        if fault and now - self._fault_since >= self._wait:
            found = f"has had {fault} for {self._wait:g} s" if self._wait else f"has {fault}"
            raise ClusterError(
                f"the cluster at {self._address} {found}. "
                "Put that right, or allow longer with --wait (wait=)"
            )

    def close(self) -> None:
        self._monitor.close()
        for future in self._sent:
            future.release()
        self._sent.clear()
        self._unsent.clear()
        self._jobs.clear()
        self._on_close()
