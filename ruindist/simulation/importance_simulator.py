"""One task of importance sampling: the weights of a few cells on the same block of paths."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import within
from ruindist.kernels.compiler.vector import WIDTH
from ruindist.kernels.random.streams import stream_key
from ruindist.simulation.importance.plan import Part
from ruindist.simulation.job import Job
from ruindist.simulation.weight_simulator import Weighted, WeightSimulator

_STEPS_AT_ONCE = 1e7  # between chances to stop
_RECORDS_AT_ONCE = 100_000

# Gives the weights and slots of some paths, for one part after another.
_Weigh = Callable[[range], Iterator[tuple[Doubles, Longs]]]


class ImportanceSimulator(WeightSimulator):
    def __init__(self, job: Job) -> None:
        super().__init__(job, [x.horizons.stop - x.horizons.start for x in job.plans[0].parts])
        self._points, self._key = job.thresholds.capitals.size, stream_key(job.seed, "importance")
        self._samplers: list[list[_Weigh]] = []
        for plan in job.plans:
            with within("run", "method", cell=plan.name):
                self._samplers.append(list(self._samplers_of(plan.parts)))
        steps = max(part.steps for plan in job.plans for part in plan.parts)
        paths = max(_STEPS_AT_ONCE / (steps + 1), WIDTH)  # Fewer would take no less time.
        self._chunk = max(int(min(paths, _RECORDS_AT_ONCE / self._points)), 1)
        self._tally(range(0), lambda: None)  # This loads the kernels before timing starts.

    def _samplers_of(self, parts: Sequence[Part]) -> Iterator[_Weigh]:
        """One for each set of paths."""
        rest = iter(parts)
        for part in rest:
            yield self._shared(part, next(rest)) if part.shares_paths else self._alone(part)

    def _alone(self, part: Part) -> _Weigh:
        def known(paths: range) -> tuple[Doubles, Longs]:
            shape = len(paths), self._points
            return np.ones(shape), np.full(shape, 0 if part.known else -1)

        weigh = part.sampler.paths(self._key) if part.sampler else known
        return lambda paths: iter([weigh(paths)])

    def _shared(self, finite: Part, infinite: Part) -> _Weigh:
        assert finite.sampler
        assert infinite.sampler
        times, columns = finite.sampler.times, finite.sampler.counts.size
        weigh = replace(infinite.sampler, times=np.append(times, np.inf)).paths(self._key)

        def both(paths: range) -> Iterator[tuple[Doubles, Longs]]:
            weights, slots = weigh(paths)
            yield weights, np.where(slots < times.size * columns, slots, -1)
            yield weights, np.where(slots < 0, -1, slots % columns)

        return both

    @staticmethod
    def _parts(samplers: list[_Weigh], paths: range) -> Iterator[tuple[Doubles, Longs]]:
        for sampler in samplers:
            yield from sampler(paths)

    def weighted(
        self, paths: range, on_pause: Callable[[], None]
    ) -> Iterator[tuple[int, Weighted]]:
        for start in paths[:: self._chunk] or [0]:
            chunk = range(start, min(start + self._chunk, paths.stop))
            by_cell = [self._parts(samplers, chunk) for samplers in self._samplers]
            for part in range(len(self._horizons)):
                found = []
                for parts in by_cell:
                    found.append(next(parts))
                    on_pause()
                yield part, found
