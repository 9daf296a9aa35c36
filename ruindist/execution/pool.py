"""The interface between a run and its workers."""

import contextlib
import functools
import queue
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from ruindist.simulation.block import BlockResult
from ruindist.simulation.schedule import Block


class Pool(Protocol):
    @property
    def workers(self) -> int:
        """The number of blocks that can run at once at present, which is at least 1."""

    @property
    def block_seconds(self) -> float:
        """The duration of a block at which the cost of scheduling it is negligible."""

    @property
    def overhead(self) -> float:
        """The seconds that the driver spends on each block."""

    @property
    def room(self) -> int:
        """The number of further blocks that may be submitted at present."""

    def submit(self, block: Block) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Block, BlockResult]]:
        """Return the finished blocks, waiting up to `timeout` seconds for the first."""

    def close(self) -> None:
        """Abandon whatever is unfinished."""


PoolSource = Callable[[], contextlib.AbstractContextManager[Pool]]


@contextlib.contextmanager
def kept_open(open_pool: PoolSource) -> Iterator[PoolSource]:
    """Give a source that opens its pool once, on first use, since a cluster is slow to start."""
    with contextlib.ExitStack() as stack:
        pool = functools.cache(lambda: stack.enter_context(open_pool()))
        yield lambda: contextlib.nullcontext(pool())


def drain(finished: "queue.SimpleQueue[Any]", timeout: float) -> list[Any]:
    """Take all items from a queue, waiting up to `timeout` seconds for the first."""
    items = []
    with contextlib.suppress(queue.Empty):
        items.append(finished.get(timeout=timeout))
        while True:
            items.append(finished.get_nowait())
    return items
