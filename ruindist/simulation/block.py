"""One task: a few cells on the same block of paths."""

import math
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ruindist.errors import within
from ruindist.kernels.program import Program
from ruindist.kernels.tiles import STEP_MULTIPLE, STEPS, Longs
from ruindist.kernels.vector import WIDTH
from ruindist.simulation import exact_sums
from ruindist.simulation.cell_program import CellProgram, Overrun
from ruindist.simulation.gerber_shiu import moment_sums
from ruindist.simulation.layout import Layout
from ruindist.simulation.tallies import Found
from ruindist.simulation.work import CellPlan
from ruindist.study.thresholds import Thresholds

MOST_PATHS = 2**31 - 1  # counts travel as 32-bit integers
ROTATION = 4  # jobs that take turns, and so programs that a thread keeps

_LANES = 256
_OUTCOME_BYTES = 2**24
_LARGEST_KEPT = 2**25


@dataclass(frozen=True)
class Job:
    """Cells to count, as positions in `plans`, each with its baseline if there is one."""

    seed: int
    thresholds: Thresholds
    plans: Sequence[CellPlan]
    cells: Sequence[int]
    baselines: Sequence[int]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class BlockResult:
    found: Found
    seconds: float


class _Simulator:
    def __init__(self, job: Job, stretch: int = 1) -> None:
        self._job, self._layout, self.stretch = job, Layout(job.thresholds), stretch
        self.program = Program(job.seed, self._lanes())
        self._chunk, self._first = self._chunk_size(), np.zeros(1, np.int64)
        self._cells = []
        for position, plan in enumerate(job.plans):
            self.program.cell = 1 << position
            with within(cell=plan.name):
                self._cells.append(
                    CellProgram(self.program, self._layout, plan, stretch, self._chunk, self._first)
                )
        self._pairs = [[(cell, cell)] for cell in job.cells]
        for own, cell, baseline in zip(self._pairs, job.cells, job.baselines, strict=False):
            own += [(baseline, baseline), (cell, baseline)]
        kinds = [cell.outcomes for cell in self._cells]
        self._counters = {
            (a, b): [x.counter(self.program, y) for x, y in zip(kinds[a], kinds[b], strict=True)]
            for own in self._pairs
            for a, b in own
        }
        # With no horizon, paths stop at the ends of tiles, so these must be the same in every job.
        events = math.inf if job.thresholds.is_ultimate else max(plan.events for plan in job.plans)
        self._schedule = _steps_by_round(events, max(job.thresholds.counts))

    def _lanes(self) -> int:
        lanes = _OUTCOME_BYTES // (4 * self._layout.words_per_path * len(self._job.plans))
        return min(max(lanes // WIDTH, 1) * WIDTH, _LANES)

    def _chunk_size(self) -> int:
        """Paths whose ruins are recorded before their penalties are worked out."""
        capitals, kinds = (
            self._job.thresholds.capitals,
            sum(len({p.ruin for p in x.penalties.values()}) for x in self._job.plans),
        )
        size = kinds * capitals.size * 16 * (1 + len(capitals.lines))
        return min(max(_OUTCOME_BYTES // size, 1), 2**15) if size else MOST_PATHS

    def run(self, paths: range, on_pause: Callable[[], None]) -> Found:
        for counters in self._counters.values():
            for counter in counters:
                counter[:] = 0
        sums = self._penalty_sums(0)
        for start in paths[:: self._chunk]:
            self._first[0], chunk = start, range(start, min(start + self._chunk, paths.stop))
            self.program.run(chunk, self._schedule, on_pause)
            for cell in self._cells:
                cell.check_overrun()
            sums = exact_sums.added(sums, self._penalty_sums(len(chunk)))
            on_pause()
        return Found(self._counts(), sums)

    def _penalty_sums(self, paths: int) -> Longs:
        job, charges = self._job, [cell.take_charges(paths) for cell in self._cells]
        if not charges[0]:
            return np.zeros((len(job.cells), 0, exact_sums.SIZE), np.int64)
        baselines: list[Any] = [charges[k] for k in job.baselines] or [
            [None] * len(charges[0])
        ] * len(job.cells)
        return np.array(
            [
                [
                    moment_sums(*pair, self._layout)
                    for pair in zip(charges[cell], others, strict=True)
                ]
                for cell, others in zip(job.cells, baselines, strict=True)
            ]
        )

    def _counts(self) -> NDArray[np.int32]:
        thresholds, kinds = self._job.thresholds, self._cells[0].outcomes
        both = {
            pair: np.array(
                [kind.by_point(x) for kind, x in zip(kinds, counters, strict=True)], np.int32
            )
            for pair, counters in self._counters.items()
        }
        counts = np.array([[both[pair] for pair in own] for own in self._pairs])
        counts = counts.reshape(*counts.shape[:2], *thresholds.shape)
        if self._job.baselines:
            here, baseline, overlap = np.moveaxis(counts, 1, 0)
            counts = np.stack([here, here - overlap, baseline - overlap], axis=1)
        return counts.take(thresholds.orders[0], 3).take(thresholds.orders[1], 4)


def _steps_by_round(events: float, most: float) -> list[int]:
    """Full tiles while nearly every path needs them, then short ones. No number depends on it."""
    if math.inf > events >= most:
        full, rest = divmod(math.ceil(most / STEP_MULTIPLE) * STEP_MULTIPLE, STEPS)
        return [STEPS] * full + [rest or STEPS] if full < 100 else [STEPS]
    if events > 1000:
        return [STEPS]
    short = STEP_MULTIPLE * (1 if events < 2 else 2 if events < 60 else 4)
    return [STEPS] * int((events - math.sqrt(events)) // STEPS) + [short]


class _Kept(threading.local):
    def __init__(self) -> None:
        self.simulators: OrderedDict[str, _Simulator] = OrderedDict()


_kept = _Kept()


def simulate_block(
    job: Job, paths: range, on_pause: Callable[[], None] = lambda: None
) -> BlockResult:
    simulator = _kept.simulators.pop(job.token, None) or _Simulator(job)
    while True:
        simulator.program.load()
        start = time.perf_counter()
        try:
            found = simulator.run(paths, on_pause)
            break
        except Overrun:
            simulator = _Simulator(job, 2 * simulator.stretch)
    if simulator.program.size < _LARGEST_KEPT:
        _kept.simulators[job.token] = simulator
        while len(_kept.simulators) > ROTATION:
            _kept.simulators.popitem(last=False)
    return BlockResult(found, time.perf_counter() - start)
