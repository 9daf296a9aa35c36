"""What a run needs of its workers."""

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
        """Blocks that can run at once just now; at least 1."""

    @property
    def block_seconds(self) -> float:
        """How long a block should be for the cost of handing it out not to matter."""

    @property
    def room(self) -> int:
        """How many more blocks may be submitted just now."""

    def submit(self, block: Block) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Block, BlockResult]]:
        """The blocks that have finished, waiting so long for one."""

    def close(self) -> None:
        """Abandon whatever is unfinished."""


PoolSource = Callable[[], contextlib.AbstractContextManager[Pool]]


@contextlib.contextmanager
def kept_open(open_pool: PoolSource) -> Iterator[PoolSource]:
    """A source that opens its pool at most once, on first use, since a cluster is costly to start."""
    with contextlib.ExitStack() as stack:
        pool = functools.cache(lambda: stack.enter_context(open_pool()))
        yield lambda: contextlib.nullcontext(pool())


def drain(finished: "queue.SimpleQueue[Any]", timeout: float) -> list[Any]:
    items = []
    with contextlib.suppress(queue.Empty):
        items.append(finished.get(timeout=timeout))
        while True:
            items.append(finished.get_nowait())
    return items
