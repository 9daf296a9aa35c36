"""Which cells to simulate next, and on which paths.

Timing decides only how the paths are cut into blocks. Counts add up exactly, and a precision is
tested only at fixed numbers of paths, so the result never depends on it.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ruindist.simulation.block import ROTATION, BlockResult
from ruindist.simulation.groups import POOL
from ruindist.simulation.job import MOST_PATHS, Job
from ruindist.simulation.jobs import cells_by_job, job_for
from ruindist.simulation.tallies.registry import TALLIES
from ruindist.simulation.tallies.sums import PartialTally, Totals

_SHORTEST_BLOCK = 0.02  # seconds
# Where paths are grouped, every block builds a program for every group, so blocks are long.
_GROUPED_BLOCK, _MOST_POOLS = 30.0, 64  # seconds, and pools of paths


def next_round(paths: int, least: int, most: int, divisor: int) -> int:
    """The first number of paths, from `paths` on, at which a precision is tested. Each round
    adds the share 1 / `divisor` of the paths so far."""
    size = least
    while size < min(paths, most):
        size += size // divisor + 1
    return min(size, most)


@dataclass(eq=False)
class _Track:
    """Cells that advance together to `goal` paths."""

    cells: list[int]
    job: Job
    issued: int
    goal: int
    seconds_per_path: float
    # Blocks that came back ahead of an earlier one, by first path, merged where they touch.
    early: dict[int, tuple[int, PartialTally]] = field(default_factory=dict)

    @property
    def seconds_left(self) -> float:
        return (self.goal - self.issued) * self.seconds_per_path


@dataclass(frozen=True)
class Block:
    track: _Track
    paths: range
    work_left: float  # core-seconds of the run, roughly

    @property
    def job(self) -> Job:
        return self.track.job


class Schedule:
    def __init__(self, totals: Totals) -> None:
        self.study, self.totals = totals.study, totals
        cells = self.study.grid.cells
        # A family (a baseline and its cells, or a lone cell) stops at one number of paths.
        self._head = [k if cell.baseline is None else cell.baseline for k, cell in enumerate(cells)]
        self._families: dict[int, list[int]] = {}
        for index, head in enumerate(self._head):
            self._families.setdefault(head, []).append(index)
        self.goals = totals.paths.copy()
        self._waiting: deque[_Track] = deque()
        self._waiting_seconds = 0.0
        self._turns: deque[_Track] = deque()
        self._jobs: dict[tuple[int, ...], Job] = {}
        self._plan(self._families)

    @property
    def is_finished(self) -> bool:
        return bool((self.totals.paths >= self.goals).all())

    @property
    def progress(self) -> tuple[float, float]:
        """The paths run and the paths wanted, over all cells."""
        return self.totals.paths.sum(dtype=float), self.goals.sum(dtype=float)

    def _goal(self, family: list[int]) -> int:
        settings, done = self.study.settings, self.totals.paths[family]
        most = int(done.max())
        # A tilted run's error falls faster than a plain one's, so that long rounds would overshoot more.
        rounds = settings.least_paths, settings.most_paths, 10 if self.study.estimator.tilt else 4
        goal = max(most, next_round(most, *rounds))
        if done.min() < goal or goal >= settings.most_paths:
            return goal
        with np.errstate(all="ignore"):
            ruin = TALLIES[self.totals.tallies[0]].estimates(self.totals.of(family))
        return goal if ruin["converged"].all() else next_round(goal + 1, *rounds)

    def _plan(self, heads: Iterable[int]) -> None:
        spans: dict[tuple[int, int], list[int]] = {}
        for head in heads:
            family = self._families[head]
            self.goals[family] = goal = self._goal(family)
            for cell in family:
                if (done := int(self.totals.paths[cell])) < goal:
                    spans.setdefault((done, goal), []).append(cell)
        for (done, goal), cells in spans.items():
            tracks = [self._track(group, done, goal) for group in cells_by_job(self.study, cells)]
            self._waiting += tracks
            self._waiting_seconds += sum(track.seconds_left for track in tracks)

    def _track(self, cells: list[int], done: int, goal: int) -> _Track:
        # Workers keep the programs of their latest jobs, so a later round need not build them again.
        if (key := tuple(cells)) not in self._jobs:
            self._jobs[key] = job_for(self.totals, cells)
        job = self._jobs[key]
        cost = sum(plan.seconds_per_path for plan in job.plans)
        return _Track(cells, job, done, goal, cost)

    def next_block(self, workers: int, seconds: float, overhead: float = 0.0) -> Block | None:
        """A block of about so many seconds, or shorter where that keeps all workers busy.

        `overhead` is the time that the driver spends on each block.
        """
        while self._waiting and len(self._turns) < ROTATION:
            self._turns.append(self._waiting.popleft())
            self._waiting_seconds -= self._turns[-1].seconds_left
        if not self._turns:
            return None
        left = sum(track.seconds_left for track in self._turns)
        if not self._waiting:
            # In blocks of b seconds, the rest takes at least overhead * left / b to hand out and b
            # to finish. That sum is least at the square root, so shorter blocks leave workers idle.
            shortest = max(_SHORTEST_BLOCK, seconds / 10, math.sqrt(overhead * left))
            seconds = min(seconds, max(left / (2 * workers), shortest))
        track = self._turns.popleft()
        size = min(math.ceil(seconds / track.seconds_per_path / 16) * 16, MOST_PATHS)
        if track.job.is_grouped:
            pools = min(
                _GROUPED_BLOCK / track.seconds_per_path, (track.goal - track.issued) / workers
            )
            size = min(math.ceil(pools / POOL), _MOST_POOLS) * POOL - track.issued % POOL
        paths = range(track.issued, min(track.issued + size, track.goal))
        track.issued = paths.stop
        if track.issued < track.goal:
            self._turns.append(track)
        return Block(track, paths, left + self._waiting_seconds)

    def record(self, block: Block, result: BlockResult) -> None:
        track, (start, stop) = block.track, (block.paths.start, block.paths.stop)
        track.seconds_per_path = max(result.seconds / (stop - start), track.seconds_per_path / 4)
        found = result.found
        if stop in track.early:
            stop, later = track.early.pop(stop)
            found = self.totals.joined(found, later)
        for first, (last, earlier) in track.early.items():
            if last == start:
                start, found = first, self.totals.joined(found, earlier)
        if start > self.totals.paths[track.cells[0]]:
            track.early[start] = stop, found
            return
        self.totals.add(track.cells, found, stop)
        if stop == track.goal:
            heads = dict.fromkeys(self._head[cell] for cell in track.cells)
            self._plan(h for h in heads if (self.totals.paths[self._families[h]] == stop).all())
