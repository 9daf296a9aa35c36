"""One task of plain Monte Carlo: the ruins of a few cells on the same block of paths."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ruindist.core.arrays import Longs
from ruindist.errors import within
from ruindist.kernels.compiler.vector import WIDTH
from ruindist.kernels.program import Program
from ruindist.kernels.tiles import STEP_MULTIPLE, STEPS
from ruindist.simulation import exact_sums
from ruindist.simulation.cell_program import CellProgram
from ruindist.simulation.gerber_shiu import moment_sums
from ruindist.simulation.job import MOST_PATHS, Job
from ruindist.simulation.layout import Layout
from ruindist.simulation.replicates import stretches
from ruindist.simulation.tallies import PartialTally

_LANES = 256
_OUTCOME_BYTES = 2**24


class Simulator:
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
        capitals = self._job.thresholds.capitals
        kinds = sum(len({p.ruin for p in x.penalties.values()}) for x in self._job.plans)
        size = kinds * capitals.size * 16 * (1 + len(capitals.lines))
        return min(max(_OUTCOME_BYTES // size, 1), 2**15) if size else MOST_PATHS

    def load(self) -> None:
        self.program.load()

    @property
    def size(self) -> int:
        return self.program.size

    def run(self, paths: range, on_pause: Callable[[], None]) -> PartialTally:
        for counters in self._counters.values():
            for counter in counters:
                counter[:] = 0
        sums, parts = self._penalty_sums(0), list(stretches(paths, self._job.replicates))
        readings: list[list[np.ndarray]] = []
        so_far = []
        self._first[0] = paths.start
        for part in parts:
            start = part.start
            while start < part.stop:
                full = int(self._first[0]) + self._chunk
                piece = range(start, min(part.stop, full))
                self.program.run(piece, self._schedule, on_pause)
                start = piece.stop
                for cell in self._cells:
                    cell.check_overrun()
                if start in (full, paths.stop):
                    recorded, self._first[0] = start - int(self._first[0]), start
                    sums = exact_sums.added(sums, self._penalty_sums(recorded))
                on_pause()
            # Readings are turned into counts many at a time, which is far quicker.
            readings.append(
                [x.astype(np.int32) for k in self._job.cells for x in self._counters[k, k]]
            )
            if (
                part is parts[-1]
                or len(readings) * sum(x.nbytes for x in readings[0]) > _OUTCOME_BYTES
            ):
                so_far.append(self._by_point([np.array(x) for x in zip(*readings, strict=True)]))
                readings = []
        by_part = np.diff(np.concatenate(so_far), axis=0, prepend=np.int32(0))[..., None]
        replicated = zip((part.start for part in parts), by_part, strict=True)
        return PartialTally(
            self._counts(so_far[-1][-1]), sums, tuple(replicated) * bool(self._job.replicates)
        )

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

    def _by_point(self, readings: list[np.ndarray]) -> NDArray[np.int32]:
        """From those of each cell's counters in turn, as [reading, cell, *thresholds.shape]."""
        thresholds, kinds = self._job.thresholds, itertools.cycle(self._cells[0].outcomes)
        by_point = [kind.by_point(x) for kind, x in zip(kinds, readings, strict=False)]
        counts = np.stack(by_point, axis=1, dtype=np.int32, casting="unsafe")
        counts = counts.reshape(len(counts), -1, *thresholds.shape)
        return thresholds.as_listed(counts, 3)

    def _counts(self, here: NDArray[np.int32]) -> NDArray[np.int32]:
        if not self._job.baselines:
            return here[:, None]
        baseline, overlap = (
            self._by_point([x[None] for own in self._pairs for x in self._counters[own[k]]])[0]
            for k in (1, 2)
        )
        return np.stack([here, here - overlap, baseline - overlap], axis=1)


def _steps_by_round(events: float, most: float) -> list[int]:
    """Full tiles while nearly every path needs them, then short ones. No number depends on it."""
    if math.inf > events >= most:
        full, rest = divmod(math.ceil(most / STEP_MULTIPLE) * STEP_MULTIPLE, STEPS)
        return [STEPS] * full + [rest or STEPS] if full < 100 else [STEPS]
    if events > 1000:
        return [STEPS]
    short = STEP_MULTIPLE * (1 if events < 2 else 2 if events < 60 else 4)
    return [STEPS] * int((events - math.sqrt(events)) // STEPS) + [short]
