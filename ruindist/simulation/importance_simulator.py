"""One task of importance sampling: the weights of a few cells on the same block of paths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import within
from ruindist.kernels.random.streams import stream_key
from ruindist.kernels.tallies.weights import MOMENTS, add_weights
from ruindist.simulation import exact_sums
from ruindist.simulation.importance.plan import Part
from ruindist.simulation.importance.tilted_paths import Weigh
from ruindist.simulation.job import Job
from ruindist.simulation.replicates import cut_at_replicates
from ruindist.simulation.tallies.ruin import COUNTS
from ruindist.simulation.tallies.sums import PartialTally

_STEPS_AT_ONCE = 2e6  # between chances to stop
_RECORDS_AT_ONCE = 100_000


class ImportanceSimulator:
    size = 0  # its tables are held to a limit of their own

    def __init__(self, job: Job) -> None:
        self._job, self._points = job, job.thresholds.capitals.size
        self._samplers: list[list[Weigh]] = []
        for plan in job.plans:
            with within("run", "method", cell=plan.name):
                self._samplers.append([self._sampler(part) for part in plan.parts])
        steps = max(part.steps for plan in job.plans for part in plan.parts)
        self._chunk = max(
            int(min(_STEPS_AT_ONCE / (steps + 1), _RECORDS_AT_ONCE / self._points)), 1
        )
        for number in range(len(self._samplers[0])):  # This loads the kernels before timing starts.
            self._tally(number, range(0), lambda: None)

    def _sampler(self, part: Part) -> Weigh:
        if part.sampler:
            return part.sampler.paths(stream_key(self._job.seed, "importance"))

        def known(paths: range) -> tuple[Doubles, Longs]:
            shape = len(paths), self._points
            return np.ones(shape), np.full(shape, 0 if part.known else -1)

        return known

    def run(self, paths: range, on_pause: Callable[[], None]) -> PartialTally:
        job, parts, counts, sums = self._job, [], np.zeros(3, np.int64), exact_sums.ZERO
        for piece in cut_at_replicates(paths, job.replicates):
            by_part = [self._tally(k, piece, on_pause) for k in range(len(self._samplers[0]))]
            own_counts, own = (self._joined(list(each)) for each in zip(*by_part, strict=True))
            counts, sums = counts + own_counts, exact_sums.added(sums, own)
            if job.replicates:
                parts.append((piece.start, {"replicate_sums": own[..., 0, :].copy()}))
        here, baseline, both = np.moveaxis(counts, -1, 0)
        ruins: list[Any] = [here, here - both, baseline - both] if job.baselines else [here]
        return PartialTally(dict(zip(COUNTS, ruins, strict=False), weight_sums=sums), tuple(parts))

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
            chunk, weighted = range(start, min(start + self._chunk, paths.stop)), []
            for samplers in self._samplers:
                weighted.append(samplers[number](chunk))
                on_pause()
            for row, (cell, other) in enumerate(
                zip(job.cells, job.baselines or job.cells, strict=True)
            ):
                pair = (*weighted[cell], bool(job.baselines), *weighted[other])
                add_weights(len(chunk), self._points, shape[2], *pair, sums[row], counts[row])
        for axis in (1, 2):  # a ruin within one horizon is one within the later ones
            by_slot = np.moveaxis(sums, axis, 0)
            for slot in range(1, len(by_slot)):
                by_slot[slot] = exact_sums.added(by_slot[slot - 1], by_slot[slot])
        return counts.cumsum(axis=1).cumsum(axis=2), sums
