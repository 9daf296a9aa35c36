"""One task: a few cells on the same block of paths."""

import math
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ruindist.kernels.program import Program
from ruindist.kernels.tiles import STEP_MULTIPLE, STEPS
from ruindist.kernels.vector import WIDTH
from ruindist.model.model import Model
from ruindist.simulation.outcomes import CellOutcomes, Layout
from ruindist.simulation.work import events_per_path
from ruindist.study.thresholds import Thresholds

MOST_PATHS = 2**31 - 1  # counts travel as 32-bit integers
ROTATION = 4  # jobs that take turns, and so programs that a thread keeps

_LANES = 256
_OUTCOME_BYTES = 2**24
_LARGEST_KEPT = 2**25


@dataclass(frozen=True)
class Job:
    """Cells to count, as positions in `models`, each with its baseline if there is one."""

    seed: int
    thresholds: Thresholds
    models: Sequence[Model]
    cells: Sequence[int]
    baselines: Sequence[int]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class BlockResult:
    counts: NDArray[np.int32]  # [cell, tally, *thresholds.shape]; see `Tallies`
    seconds: float


class _Simulator:
    def __init__(self, job: Job) -> None:
        self._job, self._layout = job, Layout(job.thresholds)
        self.program = Program(job.seed, self._lanes())
        outcomes = []
        for position, model in enumerate(job.models):
            self.program.cell = 1 << position
            outcomes.append(CellOutcomes(self.program, self._layout, model).by_kind)
        pairs = [[(cell, cell)] for cell in job.cells]
        for own, cell, baseline in zip(pairs, job.cells, job.baselines, strict=False):
            own += [(baseline, baseline), (cell, baseline)]
        self._counters = {
            (a, b): [
                x.counter(self.program, y) for x, y in zip(outcomes[a], outcomes[b], strict=True)
            ]
            for own in pairs
            for a, b in own
        }
        self._pairs, self._kinds = pairs, outcomes[0]
        events = [events_per_path(model, job.thresholds) for model in job.models]
        self._schedule = _steps_by_round(max(events), max(job.thresholds.counts))

    def _lanes(self) -> int:
        lanes = _OUTCOME_BYTES // (4 * self._layout.words_per_path * len(self._job.models))
        return min(max(lanes // WIDTH, 1) * WIDTH, _LANES)

    def run(self, paths: range, on_pause: Callable[[], None]) -> NDArray[np.int32]:
        for counters in self._counters.values():
            for counter in counters:
                counter[:] = 0
        self.program.run(paths, self._schedule, on_pause)
        thresholds = self._job.thresholds
        both = {
            pair: np.array(
                [kind.by_point(x) for kind, x in zip(self._kinds, counters, strict=True)], np.int32
            )
            for pair, counters in self._counters.items()
        }
        counts = np.array([[both[pair] for pair in own] for own in self._pairs])
        counts = counts.reshape(*counts.shape[:2], *thresholds.shape)
        if self._job.baselines:
            here, baseline, overlap = np.moveaxis(counts, 1, 0)
            counts = np.stack([here, here - overlap, baseline - overlap], axis=1)
        for axis, labels in ((3, thresholds.times), (4, thresholds.counts)):
            counts = counts.take(np.argsort(np.argsort(labels)), axis)
        return counts


def _steps_by_round(events: float, most: float) -> list[int]:
    """Full tiles while nearly every path needs them, then short ones. No number depends on it."""
    if events >= most:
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
    simulator.program.load()
    start = time.perf_counter()
    counts = simulator.run(paths, on_pause)
    if simulator.program.size < _LARGEST_KEPT:
        _kept.simulators[job.token] = simulator
        while len(_kept.simulators) > ROTATION:
            _kept.simulators.popitem(last=False)
    return BlockResult(counts, time.perf_counter() - start)
