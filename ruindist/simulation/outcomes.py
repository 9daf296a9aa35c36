"""For one cell: the kernel calls that find each path's ruin, for every kind and threshold."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ruindist.kernels import passages, scan, tally
from ruindist.kernels.ladders import pack_ladder
from ruindist.kernels.native import Kernel
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.tiles import Doubles, Ints
from ruindist.kernels.vector import WIDTH
from ruindist.model.model import Model
from ruindist.simulation.counters import Outcome, Pairs, Points, Ranks, Rungs, Stairs
from ruindist.study.thresholds import Thresholds

# Sums of decimals miss exact ties by rounding: 0.1 + 0.1 + 0.1 > 0.3. Within this relative margin
# a loss equals the capital (no ruin), and an event falls on the horizon (it counts).
TIE = 1e-10

_GROUP_BITS = 32 * WIDTH
_MOST_PLANE_COUNTERS = 100_000


def _tidied(sums: Doubles) -> Doubles:
    """Rounded to 44 bits, far within TIE, so that 0.1 + 0.2 and 0.3 + 0 are one threshold."""
    mantissa, exponent = np.frexp(sums)
    return np.ldexp(np.round(mantissa * 2.0**44), exponent - 44)


class Layout:
    """The thresholds as the kernels want them; the same for all cells."""

    def __init__(self, thresholds: Thresholds) -> None:
        self.thresholds = thresholds
        self.times, self.counts = np.sort(thresholds.times) * (1 + TIE), np.sort(thresholds.counts)
        self.spans = pack_ladder(self.times), pack_ladder(self.counts)
        self.slots = self.times.size * self.counts.size
        capitals = thresholds.capitals
        self.is_common = bool(capitals.common)
        self.words = math.ceil(capitals.size / _GROUP_BITS) * WIDTH
        if self.is_common:
            self.by_line = [Rungs.of(capitals.points[:, 0])] * len(capitals.lines)
            self.totals = Rungs.of(_tidied(capitals.points[:, 0] * len(capitals.lines)))
        else:
            self.by_line = [Rungs.of(column) for column in capitals.points.T]
            self.totals = Rungs.of(_tidied(capitals.points.sum(axis=1)))

    @property
    def is_planar(self) -> bool:
        """Whether the joint kinds can take the quicker ways that two lines allow."""
        sizes = [rungs.values.size for rungs in self.by_line]
        return len(sizes) == 2 and math.prod(sizes) <= max(
            _MOST_PLANE_COUNTERS, self.by_line[0].of_point.size
        )

    @property
    def words_per_path(self) -> int:
        """Roughly what one cell's outcomes take."""
        vectors = (
            0
            if self.is_common
            else self.by_line[0].values.size
            if self.is_planar
            else 3 * self.words
        )
        return (len(self.by_line) + 4 + vectors) * (self.slots + 1)

    @functools.cached_property
    def point_tables(self) -> list[Ints]:
        """For each line, row r has a bit for each point whose capital is among the r lowest."""
        tables = []
        for rungs in self.by_line:
            table, point = (
                np.zeros((rungs.values.size + 1, self.words), np.uint32),
                np.arange(rungs.of_point.size),
            )
            np.bitwise_or.at(
                table, (rungs.of_point + 1, point >> 5), (1 << (point & 31)).astype(np.uint32)
            )
            tables.append(np.bitwise_or.accumulate(table).view(np.int32))
        return tables


class CellOutcomes:
    def __init__(self, program: Program, layout: Layout, model: Model) -> None:
        self._program, self._layout, self._lines = program, layout, tuple(model.lines)
        self._grain = model.grain()
        self._barriers: dict[int, Doubles] = {}
        self._ranks_of_line: dict[int, Outcome] = {}
        flows = model.draw(program)
        clock, self._times = program.each_tile(
            scan.event_times, flows.waits.tile, flows.waits.scale, NewRow(), New()
        )
        self._when = (program.path, self._times, *layout.spans)
        self._losses = [
            program.tile(
                scan.net_losses, claim.tile, claim.scale, income.tile, income.scale, NewRow()
            )
            for claim, income in zip(flows.claims, flows.incomes, strict=True)
        ]
        self.by_kind = [self._outcome(kind) for kind in layout.thresholds.kinds]
        ends = (layout.times[-1], 0 if model.arrivals.never else layout.counts[-1])
        barriers = (len(self._barriers), program.addresses(list(self._barriers.values())))
        program.each_tile(scan.retire, program.cell, clock, *ends, *barriers, program.wanted)

    def _capitals(self, rungs: Rungs) -> tuple[Doubles, float]:
        """The packed capitals, and the lowest."""

        def pack() -> tuple[Doubles, float]:
            values = rungs.values + TIE * (rungs.values + self._grain)
            return self._program.constant(pack_ladder(values)), values[0]

        return self._program.shared(("capitals", id(rungs), self._grain), pack)

    def _outcome(self, kind: str) -> Outcome:
        layout = self._layout
        if kind in self._lines:
            return self._line_ranks(self._lines.index(kind))
        if kind == "sum":
            return self._ranks(scan.total_loss, layout.totals)
        if kind != "sim":
            return self._some_and_every[kind == "and"]
        if layout.is_common:
            return self._ranks(scan.least_loss, layout.by_line[0])
        return self._stairs() if layout.is_planar else self._joint_points()

    def _line_ranks(self, line: int) -> Outcome:
        if line not in self._ranks_of_line:
            self._ranks_of_line[line] = self._ranks(self._losses[line], self._layout.by_line[line])
        return self._ranks_of_line[line]

    def _by_slot(self, words: int = 1) -> New:
        return New(np.int32, (self._layout.slots + 1) * self._program.lanes * words)

    def _settle(self, barrier: Doubles, values: Ints, are_bits: bool = False) -> None:
        program, layout = self._program, self._layout
        self._barriers[id(barrier)] = barrier
        size = values.size // (layout.slots + 1)
        program.at_start(tally.clear, size * layout.slots, values)
        if layout.slots > 1:
            program.at_end(
                tally.carry_forward, layout.times.size, layout.counts.size, size, are_bits, values
            )

    def _ranks(self, source: Doubles | Kernel, rungs: Rungs) -> Outcome:
        """For a line's losses, or for what a kernel makes of all lines'."""
        program, (capitals, lowest) = self._program, self._capitals(rungs)
        inputs = (source, *map(id, self._losses)) if isinstance(source, Kernel) else (id(source),)
        name = ("barrier", id(self._times), id(capitals), *inputs)
        barrier = program.shared(name, lambda: program.allocate(NewRow(lowest)))
        if isinstance(source, Kernel):
            source = program.tile(
                source, len(self._losses), program.addresses(self._losses), barrier
            )
        (passed,) = program.each_tile(
            passages.note_passages, *self._when, source, capitals, barrier, self._by_slot()
        )
        self._settle(barrier, passed)
        return Ranks(passed, self._layout.slots, rungs)

    @functools.cached_property
    def _some_and_every(self) -> Sequence[Outcome]:
        program, layout, lines = self._program, self._layout, len(self._lines)
        by_line = [self._line_ranks(line).values for line in range(lines)]
        if layout.is_planar and not layout.is_common:
            rows, columns = layout.by_line
            return [
                Pairs(by_line[0], layout.slots, by_line[1], rows, columns, x) for x in (True, False)
            ]
        ranks, size = program.addresses(by_line), layout.slots * program.lanes
        if layout.is_common:
            both = program.at_end(tally.extreme_ranks, lines, ranks, size, *[self._by_slot()] * 2)
            return [Ranks(values, layout.slots, layout.by_line[0]) for values in both]
        tables, points = program.addresses(layout.point_tables), self._by_slot(layout.words)
        both = program.at_end(
            tally.ranks_to_points, lines, ranks, tables, size, layout.words, points, points
        )
        return [
            Points(values, layout.slots, layout.words, layout.thresholds.capitals.size)
            for values in both
        ]

    def _joint_points(self) -> Outcome:
        program, layout, lines = self._program, self._layout, len(self._lines)
        capitals = program.addresses([self._capitals(rungs)[0] for rungs in layout.by_line])
        corners = program.addresses([program.allocate(NewRow(-np.inf)) for _ in range(lines)])
        best, _, ruined = program.each_tile(
            passages.note_points,
            *(*self._when, lines, program.addresses(self._losses), capitals),
            *(program.addresses(layout.point_tables), corners, layout.words),
            *(NewRow(), New(np.int64, lines), self._by_slot(layout.words)),
        )
        self._settle(best, ruined, are_bits=True)
        return Points(ruined, layout.slots, layout.words, layout.thresholds.capitals.size)

    def _stairs(self) -> Outcome:
        program, layout = self._program, self._layout
        rows, columns = layout.by_line
        barrier, stairs = program.each_tile(
            passages.note_stairs,
            *(*self._when, *self._losses, self._capitals(rows)[0], self._capitals(columns)[0]),
            *(NewRow(), self._by_slot(rows.values.size)),
        )
        self._settle(barrier, stairs)
        program.at_end(tally.fill_stairs, layout.slots, rows.values.size, stairs)
        return Stairs(stairs, layout.slots, rows, columns)
