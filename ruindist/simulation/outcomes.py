"""For one cell: the kernel calls that find when each path first passes each capital.

With L_j the claim surplus of line j, ruin at the capital u_j comes at the first event at which
L_j > u_j. `sum` compares the totals, and `sim` needs L_j > u_j for all lines at one event; `or` and `and`
follow from the lines' own passages. The running maximum settles every capital in one pass. Under
surplus dynamics, `Surplus.ruinous` takes the place of L_j.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ruindist.core.arrays import Doubles, Ints
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.paths import barriers as kernels
from ruindist.kernels.paths import scan, stopping
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.tallies import passages, tally
from ruindist.kernels.tallies.threshold_index import pack_thresholds
from ruindist.kernels.tiles import END_OF_TIME, TIE, TILE
from ruindist.simulation.counters import Outcome, Pairs, Points, Ranks, Staircase, ThresholdIndex
from ruindist.simulation.flows import factors
from ruindist.simulation.layout import Layout
from ruindist.simulation.paths import PathTiles
from ruindist.simulation.steps import event_numbers
from ruindist.simulation.ultimate import claim_surplus
from ruindist.simulation.work import CellPlan
from ruindist.theory.ladder_heights import draw_ladder_heights


class FirstPassages:
    """`barriers` has, for each line, `sum` or `sim` that is followed, a row with the next capital to
    pass, which turns infinite once a path can tell no more of it."""

    def __init__(
        self, program: Program, layout: Layout, cell: CellPlan, paths: PathTiles, tie_scale: float
    ) -> None:
        self._program, self._layout, self._cell = program, layout, cell
        self._lines, self._tie_scale = tuple(cell.model.lines), tie_scale
        self._surplus, self._steps = paths.surplus, paths.steps
        self._losses = [paths.surplus.ruinous([line]) for line in range(len(self._lines))]
        self._when = (program.place, paths.times, paths.steps.numbers, *layout.spans)
        # With no horizon, what a path finds depends on when it stops, so cells share no barrier.
        self._owner = program.cell if cell.ultimate else None
        self._followed: dict[str, Outcome] = {}
        self.barriers: dict[str, Doubles] = {}
        # For each sum of ladder heights, its barrier and the row that tells whether it has ended.
        self.ladders: list[tuple[Doubles, Doubles]] = []

    def outcome(self, kind: str) -> Outcome:
        return self._some_and_every[kind == "and"] if kind in ("or", "and") else self._follow(kind)

    def within_reach(self, name: str) -> Doubles:
        """A row that is infinite once a line, `sum` or `sim` is ruined at every capital, or is so far
        from the next that Lundberg's bound lets the path stop."""
        assert self._cell.ultimate
        self._follow(name)
        program, latest, barrier = self._program, self._surplus.last_losses, self.barriers[name]
        stop = self._cell.ultimate.stops[name]
        forces = stop.forces or [0.0] * len(stop.distances)
        distances = [
            (x, factors(program, self._steps, force).latest)
            for x, force in zip(stop.distances, forces, strict=True)
        ]
        if name == "sum":
            (total,) = program.after_each_tile(
                stopping.sum_rows, len(latest), program.addresses(latest), NewRow()
            )
            tests = [(total, barrier, distances[0])]
        elif name != "sim":
            tests = [(latest[self._lines.index(name)], barrier, distances[0])]
        else:  # any one line that is safe makes it safe
            lowest = (self._row_of(index.values[0]) for index in self._layout.by_line)
            floors = [barrier] * len(latest) if self._layout.is_common else lowest
            tests = [(self._row_of(0), barrier, (math.inf, self._row_of(1)))]
            tests += [x for x in zip(latest, floors, distances, strict=False) if x[2][0] < math.inf]
        losses, barriers, gaps = zip(*tests, strict=True)
        sizes, scales = (
            program.constant([x for x, _ in gaps]),
            program.addresses([x for _, x in gaps]),
        )
        rows = (program.addresses(losses), program.addresses(barriers), sizes, scales)
        (flags,) = program.after_each_tile(stopping.within_reach, len(tests), *rows, NewRow())
        if name == "sim" and not self._layout.is_common and any(forces):
            return self._near_a_capital(flags, distances)
        return flags

    def _near_a_capital(self, flags: Doubles, distances: list[tuple[float, Doubles]]) -> Doubles:
        """Discounted losses converge, and may all stay above their lowest capitals for ever.

        A point that is not yet ruined has a line below its capital, so the path may also stop once every
        line is safe from each capital above its loss.
        """
        program, losses = self._program, self._surplus.last_losses
        capitals = [x.values + TIE * (x.values + self._tie_scale) for x in self._layout.by_line]
        firsts = program.constant(np.cumsum([0, *map(len, capitals)]), np.int64)
        sizes, scales = zip(*distances, strict=True)
        return program.after_each_tile(
            stopping.near_a_capital,
            *(
                len(losses),
                program.addresses(losses),
                firsts,
                program.constant(np.concatenate(capitals)),
            ),
            *(program.constant(sizes), program.addresses(scales), flags, NewRow()),
        )[0]

    def _row_of(self, value: float) -> Doubles:
        return self._program.constant(np.full(self._program.lanes, value))

    def _capitals(self, index: ThresholdIndex) -> tuple[Doubles, float]:
        """The packed capitals, and the lowest."""

        def pack() -> tuple[Doubles, float]:
            values = index.values + TIE * (index.values + self._tie_scale)
            return self._program.constant(pack_thresholds(values)), values[0]

        return self._program.shared(("capitals", id(index), self._tie_scale), pack)

    def _follow(self, name: str) -> Outcome:
        if name not in self._followed:
            self._followed[name], self.barriers[name] = self._passages(name)
            if self._cell.ultimate:
                self._settle_last_slot(name, self._cell.ultimate.stops[name].rule)
        return self._followed[name]

    def _passages(self, name: str) -> tuple[Outcome, Doubles]:
        layout = self._layout
        if name in self._lines:
            line = self._lines.index(name)
            return self._ranks(self._losses[line], layout.by_line[line], self._when)
        if name == "sum":
            lines = range(len(self._lines))
            if self._surplus.is_capped(lines) and not layout.is_common:
                return self._capped_totals()
            is_plain = self._surplus.is_plain(lines)
            source = scan.total_loss if is_plain else self._surplus.ruinous(lines)
            return self._ranks(source, layout.totals, self._when)
        if layout.is_common:
            return self._ranks(scan.least_loss, layout.by_line[0], self._when)
        return self._staircase() if layout.is_planar else self._joint_points()

    def _settle_last_slot(self, name: str, rule: str) -> None:
        """Where ultimate ruin is found otherwise than by following the path."""
        program, outcome = self._program, self._followed[name]
        start = outcome.values.size // (outcome.slots + 1) * (outcome.slots - 1)
        if rule == "certain":
            program.at_end(stopping.fill_slot, start, *outcome.when_certain(), outcome.values)
        elif rule == "ladder":
            assert isinstance(outcome, Ranks)
            heights = draw_ladder_heights(program, claim_surplus(self._cell.net_model, name))
            ended, _, totals = program.each_tile(
                stopping.sum_ladder_heights, *heights, NewRow(), NewRow(), New()
            )
            some_time = program.constant(np.full(TILE, END_OF_TIME / 2))
            when = program.place, some_time, event_numbers(program), *self._layout.spans
            highest, barrier = self._ranks(totals, outcome.index, when)
            program.at_end(stopping.copy_slot, start, highest.values, outcome.values)
            self.ladders.append((barrier, ended))

    @property
    def _flags(self) -> np.ndarray:
        """Scratch space, which all calls share so that it stays in the cache. So is `_spare`."""
        request = New(np.int64, passages.FLAG_WORDS)
        return self._program.shared("flags", lambda: self._program.allocate(request))

    def _spare(self, number: int) -> Doubles:
        return self._program.shared(("spare tile", number), lambda: self._program.allocate(New()))

    def _by_slot(self, words: int = 1) -> New:
        return New(np.int32, (self._layout.slots + 1) * self._program.lanes * words)

    def _keep_by_slot(self, values: Ints, are_bits: bool = False) -> None:
        program, layout = self._program, self._layout
        size = values.size // (layout.slots + 1)
        program.at_start(tally.clear, size * layout.slots, values)
        if layout.slots > 1:
            program.at_end(
                tally.carry_forward, layout.times.size, layout.counts.size, size, are_bits, values
            )

    def _ranks(
        self, source: Doubles | Kernel, index: ThresholdIndex, when: tuple[np.ndarray, ...]
    ) -> tuple[Outcome, Doubles]:
        """For a line's losses, or for what a kernel makes of all lines'."""
        program, (capitals, lowest) = self._program, self._capitals(index)
        inputs = (source, *map(id, self._losses)) if isinstance(source, Kernel) else (id(source),)
        name = ("barrier", self._owner, id(when[1]), id(capitals), *inputs)
        barrier = program.shared(name, lambda: program.allocate(NewRow(lowest)))
        if isinstance(source, Kernel):
            source = program.tile(
                source, len(self._losses), program.addresses(self._losses), barrier
            )
        note, scratch = passages.note_passages, self._flags
        if self._layout.slots == 1:
            note, scratch = passages.note_peaks, self._spare(0)
        (passed,) = program.each_tile(
            note, *when, source, capitals, barrier, scratch, self._by_slot()
        )
        self._keep_by_slot(passed)
        return Ranks(passed, self._layout.slots, index), barrier

    @functools.cached_property
    def _some_and_every(self) -> Sequence[Outcome]:
        program, layout, lines = self._program, self._layout, len(self._lines)
        by_line = [self._follow(line).values for line in self._lines]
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

    def _joint_points(self) -> tuple[Outcome, Doubles]:
        program, layout, lines = self._program, self._layout, len(self._lines)
        capitals = program.addresses([self._capitals(index)[0] for index in layout.by_line])
        corners = program.addresses([program.allocate(NewRow(-np.inf)) for _ in range(lines)])
        best, _, ruined = program.each_tile(
            passages.note_points,
            *(*self._when, lines, program.addresses(self._losses), capitals),
            *(program.addresses(layout.point_tables), corners, layout.words, self._flags),
            *(NewRow(), New(np.int64, lines), self._by_slot(layout.words)),
        )
        self._keep_by_slot(ruined, are_bits=True)
        return Points(ruined, layout.slots, layout.words, layout.thresholds.capitals.size), best

    def _capped_totals(self) -> tuple[Outcome, Doubles]:
        """Under barriers, the ruin of the sum depends on how each vector shares its capital."""
        program, layout = self._program, self._layout
        points = layout.thresholds.capitals.points
        (ruined,) = program.each_tile(
            kernels.note_negative_totals,
            *(*self._when, self._steps.observations(program)),
            *self._surplus.capped(range(len(self._lines))),
            *(len(points), program.constant(points + TIE * (points + self._tie_scale))),
            *(layout.words, self._by_slot(layout.words)),
        )
        self._keep_by_slot(ruined, are_bits=True)
        return Points(ruined, layout.slots, layout.words, len(points)), program.allocate(NewRow())

    def _staircase(self) -> tuple[Outcome, Doubles]:
        program, layout = self._program, self._layout
        rows, columns = layout.by_line
        barrier, staircase = program.each_tile(
            passages.note_staircase,
            *(*self._when, *self._losses, self._capitals(rows)[0], self._capitals(columns)[0]),
            *(self._flags, self._spare(0), self._spare(1)),
            *(NewRow(owner=self._owner), self._by_slot(rows.values.size)),
        )
        self._keep_by_slot(staircase)
        program.at_end(tally.fill_staircase, layout.slots, rows.values.size, staircase)
        return Staircase(staircase, layout.slots, rows, columns), barrier
