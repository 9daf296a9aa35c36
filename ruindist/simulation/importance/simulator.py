"""One task of importance sampling: the weights of a few cells on the same block of paths."""

from collections.abc import Callable

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import within
from ruindist.kernels.random.streams import stream_key
from ruindist.kernels.tallies.weights import MOMENTS, add_weights
from ruindist.simulation import exact_sums
from ruindist.simulation.importance.plan import Part
from ruindist.simulation.importance.tilted_paths import Weigh
from ruindist.simulation.job import Job
from ruindist.simulation.replicates import stretches
from ruindist.simulation.tallies import PartialTally

_STEPS_AT_ONCE = 2e6  # between chances to stop
_RECORDS_AT_ONCE = 100_000


class ImportanceSimulator:
    size = 0  # its tables are held to a limit of their own

    def __init__(self, job: Job) -> None:
        self._job, self._points = job, job.thresholds.capitals.size
        self._ways: list[list[Weigh]] = []
        for plan in job.plans:
            with within("run", "method", cell=plan.name):
                self._ways.append([self._way(part) for part in plan.parts])
        steps = max(part.steps for plan in job.plans for part in plan.parts)
        self._chunk = max(
            int(min(_STEPS_AT_ONCE / (steps + 1), _RECORDS_AT_ONCE / self._points)), 1
        )

    def _way(self, part: Part) -> Weigh:
        if part.sampler:
            return part.sampler.paths(stream_key(self._job.seed, "importance"))

        def known(paths: range) -> tuple[Doubles, Longs]:
            shape = len(paths), self._points
            return np.ones(shape), np.full(shape, 0 if part.known else -1)

        return known

    def load(self) -> None:
        """Compile or load the kernels."""
        for number in range(len(self._ways[0])):
            self._tally(number, range(0), lambda: None)

    def run(self, paths: range, on_pause: Callable[[], None]) -> PartialTally:
        job, total = self._job, None
        for stretch in stretches(paths, job.replicates):
            by_part = [self._tally(k, stretch, on_pause) for k in range(len(self._ways[0]))]
            counts, sums = (self._joined(list(each)) for each in zip(*by_part, strict=True))
            here, baseline, both = np.moveaxis(counts, -1, 0)
            counts = np.stack([here, here - both, baseline - both] if job.baselines else [here], 1)
            own = [(stretch.start, sums[..., 0, :].copy())] * bool(job.replicates)
            found = PartialTally(counts, sums, tuple(own))
            total = found if total is None else total + found
        assert total is not None
        return total

    def _joined(self, by_part: list[Longs]) -> Longs:
        """As [cell, *thresholds.shape, ...], from parts that go by kind and then by rising horizon."""
        thresholds, whole = self._job.thresholds, np.concatenate(by_part, axis=1)
        whole = whole.reshape(len(whole), len(thresholds.kinds), -1, *whole.shape[2:])
        return thresholds.as_listed(whole, 2)

    def _tally(
        self, number: int, paths: range, on_pause: Callable[[], None]
    ) -> tuple[Longs, Longs]:
        """One part's counts and sums, as [cell, horizon, count, point, ...]."""
        job, horizons = self._job, self._job.plans[0].parts[number].horizons
        shape = len(job.cells), horizons.stop - horizons.start, *job.thresholds.shape[2:]
        counts = np.zeros((*shape, 3), np.int64)
        sums = np.zeros((*shape, len(MOMENTS) if job.baselines else 3, exact_sums.SIZE), np.int64)
        for start in paths[:: self._chunk] or [0]:
            chunk, weighed = range(start, min(start + self._chunk, paths.stop)), []
            for ways in self._ways:
                weighed.append(ways[number](chunk))
                on_pause()
            for row, (cell, other) in enumerate(
                zip(job.cells, job.baselines or job.cells, strict=True)
            ):
                pair = (*weighed[cell], bool(job.baselines), *weighed[other])
                add_weights(len(chunk), self._points, shape[2], *pair, sums[row], counts[row])
        for axis in (1, 2):  # a ruin within one horizon is one within the later ones
            by_slot = np.moveaxis(sums, axis, 0)
            for slot in range(1, len(by_slot)):
                by_slot[slot] = exact_sums.added(by_slot[slot - 1], by_slot[slot])
        return counts.cumsum(axis=1).cumsum(axis=2), sums
