"""One task of importance sampling: the weights of a few cells on the same block of paths."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import within
from ruindist.kernels.compiler.vector import WIDTH
from ruindist.kernels.random.streams import stream_key
from ruindist.simulation.importance.plan import Part
from ruindist.simulation.importance.tilted_paths import Sampler, Weigh
from ruindist.simulation.job import Job
from ruindist.simulation.weight_simulator import Weighted, WeightSimulator

_STEPS_AT_ONCE = 1e7  # between chances to stop
_RECORDS_AT_ONCE = 100_000


class _Source(NamedTuple):
    """Where a part's weights come from. Parts that have the same paths have the same `weigh`."""

    weigh: Weigh
    slots: Longs  # the part's slot for each slot of the paths; the last entry is for paths with no ruin


class ImportanceSimulator(WeightSimulator):
    def __init__(self, job: Job) -> None:
        super().__init__(job, [x.horizons.stop - x.horizons.start for x in job.plans[0].parts])
        self._points, self._weighs = job.thresholds.capitals.size, dict[Hashable, Weigh]()
        self._sources: list[list[_Source]] = []
        for plan in job.plans:
            with within("run", "method", cell=plan.name):
                self._sources.append(list(self._sources_of(plan.parts)))
        steps = max(part.steps for plan in job.plans for part in plan.parts)
        paths = max(_STEPS_AT_ONCE / (steps + 1), WIDTH)  # Fewer would take no less time.
        self._chunk = max(int(min(paths, _RECORDS_AT_ONCE / self._points)), 1)
        self._tally(range(0), lambda: None)  # This loads the kernels before timing starts.

    def _sources_of(self, parts: Sequence[Part]) -> Iterator[_Source]:
        rest = iter(parts)
        for part in rest:
            if not (sampler := part.sampler):
                yield _Source(self._certain, np.array([0 if part.known else -1]))
                continue
            slots, columns = (
                np.arange(sampler.times.size * sampler.counts.size),
                sampler.counts.size,
            )
            if not part.shares_paths:
                yield _Source(self._weigh(sampler), np.append(slots, -1))
                continue
            next(rest)  # The part with the infinite horizon takes the ruins at all times.
            weigh = self._weigh(replace(sampler, times=np.append(sampler.times, np.inf)))
            yield _Source(weigh, np.append(slots, [-1] * (columns + 1)))
            yield _Source(weigh, np.append(np.arange(slots.size + columns) % columns, -1))

    def _certain(self, paths: range) -> tuple[Doubles, Longs]:
        shape = len(paths), self._points
        return np.ones(shape), np.zeros(shape, np.int64)

    def _weigh(self, sampler: Sampler) -> Weigh:
        """Cells often have the same sampler for a line's own ruin."""
        if (identity := sampler.identity) not in self._weighs:
            self._weighs[identity] = sampler.paths(stream_key(self._job.seed, "importance"))
        return self._weighs[identity]

    def weighted(
        self, paths: range, on_pause: Callable[[], None]
    ) -> Iterator[tuple[int, Weighted]]:
        for start in paths[:: self._chunk] or [0]:
            chunk = range(start, min(start + self._chunk, paths.stop))
            drawn: dict[Weigh, tuple[Doubles, Longs]] = {}
            for part, sources in enumerate(zip(*self._sources, strict=True)):
                drawn = {weigh: drawn[weigh] for weigh, _ in sources if weigh in drawn}
                found = []
                for weigh, own_slots in sources:
                    weights, slots = drawn[weigh] = drawn.get(weigh) or weigh(chunk)
                    found.append((weights, own_slots[slots]))
                    on_pause()
                yield part, found
