"""The variables of a result, and the sums over paths from which they are estimated.

Every sum is held as integers, so it is the same however the paths are cut into blocks.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ruindist.core.arrays import Longs
from ruindist.simulation.replicates import merged, replicate_length
from ruindist.study.study import Study

Arrays = dict[str, np.ndarray]  # by the name of their variable

BY_RUIN = ("ruin", "cell", "horizon", "events", "point")
BY_PENALTY = ("penalty", *BY_RUIN[1:])

add_counts = functools.partial(np.add, dtype=np.int64)  # a block's counts may have 32 bits


@dataclass(frozen=True)
class Variable:
    """A variable of the result. One that has `add` is a sum over paths, from which a run resumes.

    In `axes`, "cell" stands for the axes of the study's grid and "point" for those of its capitals.
    "horizon" and "events" are left out of a result whose study does not give them.
    """

    long_name: str
    axes: tuple[str, ...] = BY_RUIN
    add: Callable[[Longs, Longs], Longs] | None = None

    @property
    def array_axes(self) -> list[str]:
        """Their order until the result is assembled: the cell first, then the replicate if any."""
        return sorted(self.axes, key=lambda axis: (axis != "cell", axis != "replicate"))


def with_interval(name: str, long_name: str, axes: tuple[str, ...]) -> dict[str, Variable]:
    """An estimate, with its standard error and confidence limits."""
    return {
        name: Variable(long_name, axes),
        f"{name}_stderr": Variable(f"standard error of the {long_name}", axes),
        f"{name}_lower": Variable(f"lower confidence limit of the {long_name}", axes),
        f"{name}_upper": Variable(f"upper confidence limit of the {long_name}", axes),
    }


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

    def adder(self, name: str) -> Callable[[Longs, Longs], Longs]:
        if (add := self.variables[name].add) is None:
            raise TypeError(f"{name} is a sum, so its Variable must have `add`")
        return add

    def joined(self, first: PartialTally, second: PartialTally) -> PartialTally:
        sums = {name: self.adder(name)(x, second.sums[name]) for name, x in first.sums.items()}
        return PartialTally(sums, first.parts + second.parts)

    def add(self, cells: list[int], block: PartialTally, paths: int) -> None:
        """Add the block that takes these cells to so many paths."""
        for name, values in block.sums.items():
            self.sums[name][cells] = self.adder(name)(self.sums[name][cells], values)
        for name in {name for _, part in block.parts for name in part}:
            sums, add, done = self.sums[name], self.adder(name), int(self.paths[cells[0]])
            before, length = (replicate_length(x, self.replicates) for x in (done, paths))
            for cell in cells if done and length > before else ():
                sums[cell] = merged(sums[cell], length // before, self.replicates, add)
            for start, part in block.parts:
                if name in part:
                    sums[cells, start // length] = add(sums[cells, start // length], part[name])
        self.paths[cells] = paths
