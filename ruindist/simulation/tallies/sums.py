"""The sums over paths from which a result is estimated.

Every sum is held as integers, so it is the same however the paths are cut into blocks.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ruindist.core.arrays import Longs
from ruindist.simulation.replicates import merged, replicate_length
from ruindist.simulation.tallies.variables import Variable
from ruindist.study.study import Study

Arrays = dict[str, np.ndarray]  # by the name of their variable


@dataclass(frozen=True)
class PartialTally:
    """What a block of paths adds to the sums of a job's cells."""

    sums: Arrays
    # For sums by replicate: the first path of each part of the block, and that part's own sums.
    parts: tuple[tuple[int, Arrays], ...] = ()


@dataclass(frozen=True)
class Totals:
    """The sums so far. Cell c has been through paths 0 to `paths[c]` - 1, as has its baseline."""

    study: Study
    tallies: tuple[str, ...]  # their names in the registry
    variables: dict[str, Variable]
    replicates: int
    cells: Longs  # their positions in the grid
    paths: Longs
    sums: Arrays

    def of(self, cells: list[int] | NDArray[np.intp]) -> "Totals":
        """A copy, for these cells."""
        sums = {name: values[cells] for name, values in self.sums.items()}
        return replace(self, cells=self.cells[cells], paths=self.paths[cells], sums=sums)

    @property
    def baselines(self) -> Longs:
        """The position of each cell's baseline; 0 where the study has none."""
        return np.array([self.study.grid.cells[cell].baseline or 0 for cell in self.cells])

    @property
    def is_baseline(self) -> NDArray[np.bool_]:
        return (self.baselines == self.cells) & (self.paths > 0) & bool(self.study.grid.baseline)

    def joined(self, first: PartialTally, second: PartialTally) -> PartialTally:
        sums = {
            name: self.variables[name].add(x, second.sums[name]) for name, x in first.sums.items()
        }
        return PartialTally(sums, first.parts + second.parts)

    def add(self, cells: list[int], block: PartialTally, paths: int) -> None:
        """Add the block that takes these cells to so many paths."""
        for name, values in block.sums.items():
            self.sums[name][cells] = self.variables[name].add(self.sums[name][cells], values)
        for name in {name for _, part in block.parts for name in part}:
            sums, add, done = self.sums[name], self.variables[name].add, int(self.paths[cells[0]])
            before, length = (replicate_length(x, self.replicates) for x in (done, paths))
            for cell in cells if done and length > before else ():
                sums[cell] = merged(sums[cell], length // before, self.replicates, add)
            for start, part in block.parts:
                if name in part:
                    sums[cells, start // length] = add(sums[cells, start // length], part[name])
        self.paths[cells] = paths
