"""Run blocks on dask's threads, which open no port. Kernels release the GIL, so all cores work."""

import queue
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor

from dask.system import CPU_COUNT

from ruindist.execution.pool import drain
from ruindist.simulation.block import BlockResult, simulate_block
from ruindist.simulation.schedule import Block


class ThreadPool:
    block_seconds = 0.25

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or CPU_COUNT
        self._executor = ThreadPoolExecutor(self.workers, "ruindist")
        self._blocks: dict[Future[BlockResult], Block] = {}
        self._finished: queue.SimpleQueue[Future[BlockResult]] = queue.SimpleQueue()
        self._is_closed = False

    @property
    def room(self) -> int:
        return 2 * self.workers - len(self._blocks)

    def _stop_if_closed(self) -> None:
        if self._is_closed:
            raise CancelledError

    def submit(self, block: Block) -> None:
        future = self._executor.submit(simulate_block, block.job, block.paths, self._stop_if_closed)
        self._blocks[future] = block
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[tuple[Block, BlockResult]]:
        finished = drain(self._finished, timeout)
        return [(self._blocks.pop(future), future.result()) for future in finished]

    def close(self) -> None:
        self._is_closed = True
        self._executor.shutdown(wait=False, cancel_futures=True)
