"""One task of plain Monte Carlo: the tallies of a few cells on the same block of paths."""

import itertools
import math
from collections.abc import Callable, Mapping

from ruindist.core.arrays import Longs
from ruindist.errors import within
from ruindist.kernels.compiler.vector import WIDTH
from ruindist.kernels.program import Program
from ruindist.kernels.tiles import STEP_MULTIPLE, STEPS
from ruindist.simulation.cell_program import CellProgram
from ruindist.simulation.job import Job
from ruindist.simulation.layout import BUFFER_BYTES, Layout
from ruindist.simulation.replicates import cut_at_replicates
from ruindist.simulation.tallies.registry import TALLIES
from ruindist.simulation.tallies.sums import PartialTally

LANES = 256


class Simulator:
    def __init__(self, job: Job, table_factor: int = 1, order: Longs | None = None) -> None:
        """`order` is as for a `Program`."""
        layout, self.table_factor = Layout(job.thresholds), table_factor
        lanes = BUFFER_BYTES // (4 * layout.words_per_path * len(job.plans))
        self.program = Program(job.seed, min(max(lanes // WIDTH, 1) * WIDTH, LANES), order)
        self._replicates = job.replicates
        self._tallies = [TALLIES[name](job) for name in job.tallies]
        self._cells = []
        for position, plan in enumerate(job.plans):
            self.program.cell = 1 << position
            with within(cell=plan.name):
                cell = CellProgram(self.program, layout, plan, table_factor)
                cell.stop_when_met([tally.attach(cell) for tally in self._tallies])
            self._cells.append(cell)
        self._schedule = schedule_of(job)
        self.program.load()
        self.size = self.program.size

    def run(
        self,
        paths: range,
        on_pause: Callable[[], None],
        replicates: Mapping[int, range] | None = None,
    ) -> PartialTally:
        """With an `order`, `paths` are places in it, and `replicates` are as `Tally.start` takes them."""

        def pause() -> None:
            for cell in self._cells:
                cell.check_overrun()
            on_pause()

        replicates = replicates or {x.start: x for x in cut_at_replicates(paths, self._replicates)}
        due = [{x.stop: x for x in tally.start(paths, replicates)} for tally in self._tallies]
        for start, stop in itertools.pairwise(sorted({paths.start, paths.stop}.union(*due))):
            self.program.run(range(start, stop), self._schedule, pause)
            pause()
            for tally, parts in zip(self._tallies, due, strict=True):
                if stop in parts:
                    tally.read(parts[stop])
        blocks = [tally.collect() for tally in self._tallies]
        sums = {name: values for block in blocks for name, values in block.sums.items()}
        return PartialTally(sums, tuple(part for block in blocks for part in block.parts))


def schedule_of(job: Job) -> list[int]:
    """The number of events in each round of tiles."""
    # With no horizon, paths stop at the ends of tiles, so these must be the same in every job.
    events = math.inf if job.thresholds.is_ultimate else max(plan.events for plan in job.plans)
    most = math.inf if job.plans[0].measures else max(job.thresholds.counts)
    # Treaties make so many tiles that only short ones stay in the first-level cache.
    is_crowded = events < math.inf and any(plan.model.reinsurance for plan in job.plans)
    return _steps_by_round(events, most, STEPS // 2 if is_crowded else STEPS)


def _steps_by_round(events: float, most: float, longest: int) -> list[int]:
    """Full tiles while nearly every path needs them, then short ones. No number depends on it."""
    if math.inf > events >= most:
        full, rest = divmod(math.ceil(most / STEP_MULTIPLE) * STEP_MULTIPLE, longest)
        return [longest] * full + [rest or longest] if full < 100 else [longest]
    if events > 1000:
        return [longest]
    # Where most paths fit in one tile, it is made just long enough for those.
    if (enough := events + math.sqrt(events) / 2) <= longest:
        return [STEP_MULTIPLE * max(math.ceil(enough / STEP_MULTIPLE), 1), STEP_MULTIPLE]
    short = min(STEP_MULTIPLE * (2 if events < 60 else 4), longest // 2)
    return [longest] * int((events - math.sqrt(events)) // longest) + [short]
