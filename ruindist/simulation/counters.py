"""The forms that a batch's outcomes take (see `kernels.tallies.tally`), and how each is counted.

A path that passes a capital has passed all lower ones. So kernels keep a histogram of how many capitals
each path passed, and the paths ruined at each capital are its sums from the top.
"""

from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles, Ints, Longs
from ruindist.kernels.compiler.vector import WIDTH
from ruindist.kernels.program import New, Program
from ruindist.kernels.tallies import tally


@dataclass(frozen=True)
class ThresholdIndex:
    """Distinct capitals in rising order, and which of them each point has."""

    values: Doubles
    of_point: Longs

    @classmethod
    def of(cls, capitals: Doubles) -> "ThresholdIndex":
        return cls(*np.unique(capitals, return_inverse=True))


@dataclass(frozen=True)
class Outcome:
    """Each path's ruin of one kind, by slot."""

    values: Ints
    slots: int

    def counter(self, program: Program, other: "Outcome") -> np.ndarray:
        """An array that counts the paths ruined both here and in the other."""
        raise NotImplementedError

    def by_point(self, readings: np.ndarray) -> Longs:
        """What some readings of a counter say, as [reading, slot, point]."""
        raise NotImplementedError

    def when_certain(self) -> tuple[int, int, int]:
        """A slot's rows, words a path, and value, where every point is ruined."""
        raise NotImplementedError


def _at_least(by_rank: Longs, axis: int = 1) -> Longs:
    sums = np.empty_like(by_rank)
    np.cumsum(np.flip(by_rank, axis), axis, by_rank.dtype, np.flip(sums, axis))
    return sums


@dataclass(frozen=True)
class Ranks(Outcome):
    index: ThresholdIndex

    def when_certain(self) -> tuple[int, int, int]:
        return 1, 1, self.index.values.size

    def counter(self, program: Program, other: Outcome) -> np.ndarray:
        sizes = self.slots, self.index.values.size
        counts = New(np.int32, (self.index.values.size + 1) * self.slots)
        return program.at_end(tally.count_ranks, self.values, other.values, *sizes, counts)[0]

    def by_point(self, readings: np.ndarray) -> Longs:
        counts = _at_least(readings.reshape(len(readings), self.slots, -1), 2)
        for slot in range(1, self.slots):  # `cumsum` is slow along a short axis
            counts[:, slot] += counts[:, slot - 1]
        return counts.take(self.index.of_point + 1, 2)


@dataclass(frozen=True)
class Staircase(Outcome):
    rows: ThresholdIndex
    columns: ThresholdIndex

    def when_certain(self) -> tuple[int, int, int]:
        return self.rows.values.size, 1, self.columns.values.size

    def counter(self, program: Program, other: Outcome) -> np.ndarray:
        rows = self.rows.values.size
        counts = New(np.int64, (self.columns.values.size + 1) * self.slots * rows)
        return program.at_end(
            tally.count_staircase, self.values, other.values, self.slots, rows, counts
        )[0]

    def by_point(self, readings: np.ndarray) -> Longs:
        counts = _at_least(readings.reshape(len(readings), -1, self.slots, self.rows.values.size))
        return counts.swapaxes(1, 2)[..., self.columns.of_point + 1, self.rows.of_point]


@dataclass(frozen=True)
class Pairs(Outcome):
    other_values: Ints
    rows: ThresholdIndex
    columns: ThresholdIndex
    either: bool

    def counter(self, program: Program, other: Outcome) -> np.ndarray:
        assert isinstance(other, Pairs)
        ranks = program.addresses(
            [self.values, self.other_values, other.values, other.other_values]
        )
        columns = self.columns.values.size + 1
        counts = New(np.int64, (self.rows.values.size + 1) * columns * self.slots)
        # Without a second outcome, `or` and `and` have the same counts, and so share one call.
        either = self.either and other is not self
        return program.at_end(tally.count_pairs, ranks, either, self.slots, columns, counts)[0]

    def by_point(self, readings: np.ndarray) -> Longs:
        by_ranks = readings.reshape(len(readings), self.rows.values.size + 1, -1, self.slots)
        both = np.moveaxis(_at_least(_at_least(by_ranks), 2), 3, 1)
        row, column = self.rows.of_point + 1, self.columns.of_point + 1
        if self.either:
            return both[..., row, 0] + both[..., 0, column] - both[..., row, column]
        return both[..., row, column]


@dataclass(frozen=True)
class Points(Outcome):
    words: int
    points: int

    def when_certain(self) -> tuple[int, int, int]:
        return 1, self.words, -1

    def counter(self, program: Program, other: Outcome) -> np.ndarray:
        planes = New(np.int32, self.slots * self.words * tally.PLANES)
        return program.at_end(
            tally.count_points, self.values, other.values, self.slots, self.words, planes
        )[0]

    def by_point(self, readings: np.ndarray) -> Longs:
        planes = readings.reshape(len(readings) * self.slots, -1, tally.PLANES, WIDTH)
        total = np.zeros((len(planes), 32 * self.words), np.int64)
        for plane in np.flatnonzero(planes.any(axis=(0, 1, 3))):
            packed = np.ascontiguousarray(planes[:, :, plane], "<i4").reshape(len(planes), -1)
            total += (
                np.unpackbits(packed.view(np.uint8), axis=1, bitorder="little").astype(np.int64)
                << plane
            )
        return total[:, : self.points].reshape(len(readings), self.slots, -1)
