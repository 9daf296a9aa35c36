"""The tasks of a lazy simulation."""

import dataclasses
import functools
import math
import warnings
from dataclasses import dataclass

import numpy as np

from ruindist import versions
from ruindist.errors import ClusterError
from ruindist.results.advice import doubts
from ruindist.results.cube import estimates_of, laid_out
from ruindist.simulation.block import simulate_block
from ruindist.simulation.groups import POOL
from ruindist.simulation.job import MOST_PATHS
from ruindist.simulation.jobs import cells_by_job, job_for
from ruindist.simulation.tallies.registry import empty_totals
from ruindist.simulation.tallies.sums import Arrays, Totals
from ruindist.simulation.tallies.variables import Variable
from ruindist.simulation.work import Plan, with_plan
from ruindist.study.study import Study

_GROUPED_PATHS = 64 * POOL  # in one call; with pooled draws, every path of a call is held in memory


@dataclass(frozen=True, eq=False)
class Chunk:
    """A rectangle of the grid. Its study has those cells first, and then any further baselines."""

    name: str
    grid: dict[str, int]
    study: Study
    plan: Plan
    replicates: int
    code: str  # the digest of the code that made it

    @property
    def size(self) -> int:
        """The number of cells in the rectangle, without the further baselines."""
        return math.prod(self.grid.values())

    def empty_totals(self) -> Totals:
        if self.code != versions.source_digest():
            raise ClusterError(
                f"a worker has another copy of ruindist (code {versions.source_digest()}) than the one that "
                f"made this Dataset (code {self.code}). Install the same one there"
            )
        return empty_totals(with_plan(self.study, self.plan), self.replicates)


def simulate(paths: range, chunk: Chunk) -> Arrays:
    """Return the sums over some paths, with the replicates that the whole run will have."""
    totals, study = chunk.empty_totals(), chunk.study
    # A difference of measures is worked out from the baseline's own sums.
    count = len(study.grid.cells) if study.measures else chunk.size
    for cells in cells_by_job(study, list(range(count))):
        # The token lets a worker use one block's program for the next.
        job = dataclasses.replace(job_for(totals, cells), token=f"{chunk.name} {cells[0]}")
        size = _GROUPED_PATHS if job.is_grouped else MOST_PATHS
        for start in paths[::size]:
            found = simulate_block(job, range(start, min(start + size, paths.stop))).found
            totals.add(cells, found, study.settings.least_paths)
    return totals.sums


def add(variables: dict[str, Variable], parts: list[Arrays]) -> Arrays:
    return {
        name: functools.reduce(variables[name].add, (part[name] for part in parts)) if x.size else x
        for name, x in parts[0].items()
    }


def estimate(chunk: Chunk, sums: Arrays) -> Arrays:
    """Return the chunk's part of every variable."""
    totals, count = chunk.empty_totals(), chunk.size
    totals.paths[:] = chunk.study.settings.least_paths
    found = estimates_of(dataclasses.replace(totals, sums=sums))
    found = {name: values[:count] for name, values in found.items()}
    for doubt in doubts(found):  # A lazy result's attributes cannot hold it.
        warnings.warn(doubt, stacklevel=1)
    return laid_out(chunk.study, found, chunk.grid)[0]


def take(name: str, shape: tuple[int, ...], estimates: Arrays) -> np.ndarray:
    """Return one variable's chunk. If no cell in it has a table of small claims, their error is 0."""
    return estimates[name] if name in estimates or "table_error" not in name else np.zeros(shape)
