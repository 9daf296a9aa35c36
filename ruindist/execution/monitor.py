"""Keep track of a dask cluster's workers, and of the connection to its scheduler.

Every call that waits on the network is made on a helper thread, so a dead scheduler can neither
hang the run nor delay Ctrl-C.
"""

import asyncio
import contextlib
import os
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from typing import Any, NamedTuple

BLOCK_TASK = "simulate-paths"
_POLL_SECONDS = 1.0


class Census(NamedTuple):
    threads: int  # of the workers that take tasks
    paused: int  # workers that take none, being short of memory or about to retire
    stranded: frozenset[str]  # the keys of the tasks that paused workers hold


def on_loop(client: Any, work: Coroutine[Any, Any, Any]) -> Future[Any]:
    """Start a coroutine on a client's event loop, without waiting for it."""
    try:
        return asyncio.run_coroutine_threadsafe(work, client.loop.asyncio_loop)
    except Exception:
        work.close()
        raise


class Monitor:
    """Asks the scheduler for a census every second, and allows it `timeout` seconds to answer.

    If it does not, `client` is replaced by one from `reconnect`, where that is given. While
    `is_stalled` returns true, every worker must answer too.
    """

    def __init__(
        self,
        client: Any,
        timeout: float,
        reconnect: Callable[[], Any] | None,
        is_stalled: Callable[[], bool],
    ) -> None:
        self.client = client
        self.census: Census | None = None
        self.is_lost = False
        self._starved_polls = 0
        self._timeout, self._reconnect, self._is_stalled = timeout, reconnect, is_stalled
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def is_starved(self) -> bool:
        """Whether other tasks have held every thread for two polls. One poll may fall between two blocks."""
        return self._starved_polls >= 2 and self._is_stalled()

    async def _count(self) -> Census:
        scheduler = self.client.scheduler
        everyone, running = await scheduler.ncores(), await scheduler.ncores_running()
        paused = list(everyone.keys() - running.keys())
        held = {}
        if paused:
            with contextlib.suppress(KeyError):  # One of them has just left.
                held = await scheduler.processing(workers=paused)
        is_starved = False
        if self._is_stalled():
            await self.client.run(os.getpid, on_error="ignore")
            running_tasks = (await scheduler.call_stack(keys=None)).values()
            is_starved = not any(BLOCK_TASK in str(key) for own in running_tasks for key in own)
        self._starved_polls = self._starved_polls + 1 if is_starved else 0
        stranded = frozenset(key for keys in held.values() for key in keys)
        return Census(sum(running.values()), len(paused), stranded)

    def _answers(self) -> bool:
        if self.client.status == "running":
            with contextlib.suppress(Exception, CancelledError):
                counting = on_loop(self.client, self._count())
                try:
                    self.census = counting.result(self._timeout)
                finally:
                    counting.cancel()
                return True
        return False

    def _watch(self) -> None:
        while not self._closed.is_set():
            self.is_lost = not self._answers()
            if self.is_lost and self._reconnect and not self._closed.is_set():
                with contextlib.suppress(Exception):  # The pool decides when to give up.
                    self._replace(self._reconnect())
            self._closed.wait(_POLL_SECONDS)

    def _replace(self, client: Any) -> None:
        old, self.client = self.client, client
        self.census, self.is_lost = None, False
        threading.Thread(target=close_quietly, args=[old], daemon=True).start()

    def close(self) -> None:
        self._closed.set()


def close_quietly(resource: Any) -> None:
    with contextlib.suppress(Exception):
        resource.close()
