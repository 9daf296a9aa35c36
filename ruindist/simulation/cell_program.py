"""One cell's part of a program: its paths, what is noted of them, and when they stop."""

import math

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import StudyError, within
from ruindist.kernels.paths import scan, stopping
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.tallies import records
from ruindist.kernels.tiles import END_OF_TIME
from ruindist.model.claim_number import depends_on_n
from ruindist.model.draws import as_doubles
from ruindist.simulation.gerber_shiu import PenaltyValues, charge
from ruindist.simulation.layout import TIE, Layout
from ruindist.simulation.outcomes import CellOutcomes
from ruindist.simulation.paths import draw_paths
from ruindist.simulation.ultimate import Ultimate, watched
from ruindist.simulation.work import CellPlan, likely_events

_KINDS = {"and": records.AND, "sim": records.SIM, "sum": records.SUM}


class Overrun(Exception):
    """A path went beyond the claim numbers that were tabulated."""


class CellProgram:
    def __init__(
        self,
        program: Program,
        layout: Layout,
        plan: CellPlan,
        stretch: int,
        chunk: int,
        first: Longs,
    ) -> None:
        """`stretch` lengthens the tables by n. Ruins are recorded for `chunk` paths from `first[0]`."""
        self._program, self._layout, self._plan = program, layout, plan
        thresholds, model = layout.thresholds, plan.model
        program.horizon, program.events = max(thresholds.times), max(thresholds.counts)
        self._overrun, self._fault = np.zeros(1, np.int64), None
        if depends_on_n(model):
            wanted = min(
                # Twice the likely excess over the mean; each number may cost a table.
                stretch * (2 * likely_events(plan.events, thresholds) - math.floor(plan.events)),
                program.events,
                4 * limits.NUMBERED_EVENTS,
            )
            program.versions, self._fault = model.valid_numbers(int(wanted))
            self._is_longest = wanted == 4 * limits.NUMBERED_EVENTS
        with within("model"):
            self._course = course = draw_paths(program, model)
        if depends_on_n(model) and program.versions < program.events:
            limit = (layout.times[-1], program.versions, self._overrun)
            program.each_tile(
                stopping.flag_overrun, program.cell, program.wanted, course.times, *limit
            )
        self._passages = CellOutcomes(program, layout, plan, course)
        self.outcomes = self._passages.by_kind
        kinds = dict.fromkeys(str(penalty.ruin) for penalty in plan.penalties.values())
        self._recorders = {kind: self._record(kind, chunk, first) for kind in kinds}
        barriers = [
            *self._passages.barriers.values(),
            *(closed for closed, _ in self._recorders.values()),
        ]
        if plan.ultimate:
            self._retire_ultimate(plan.ultimate, barriers)
        else:
            ends = (layout.times[-1], layout.counts[-1], len(barriers), program.addresses(barriers))
            program.each_tile(scan.retire, program.cell, course.clock, *ends, program.wanted)

    def check_overrun(self) -> None:
        if not self._overrun[0]:
            return
        if not (self._fault or self._is_longest):
            raise Overrun
        with within("model", cell=self._plan.name):
            raise self._fault or StudyError(
                f"a path has over {4 * limits.NUMBERED_EVENTS:,} claim events within the "
                "horizon; limit them with ruin.events"
            )

    def _with_margin(self, capitals: Doubles) -> Doubles:
        return capitals + TIE * (capitals + self._course.tie_scale)

    def _record(self, kind: str, chunk: int, first: Longs) -> tuple[Doubles, Doubles]:
        """The row that tells when all points are ruined, and the records."""
        program, course, lines = self._program, self._course, self._plan.model.lines
        points, totals = self._layout.thresholds.capitals.points, self._layout.totals
        capitals = self._with_margin(np.column_stack([points, totals.values[totals.of_point]]))
        if kind in lines:
            capitals[:, [line != kind for line in (*lines, "")]] = np.inf
        peaks = [program.allocate(NewRow(lowest)) for lowest in capitals.min(axis=0)]
        claims = [as_doubles(program, amounts) for amounts in course.flows.claims]
        closed, _, found = program.each_tile(
            records.record_ruins,
            *(program.path, first, course.times, self._layout.times[-1], self._layout.counts[-1]),
            *(
                _KINDS.get(kind, records.OR),
                len(lines),
                *map(program.addresses, (course.losses, claims)),
            ),
            *(len(points), program.constant(capitals), program.addresses(peaks), NewRow()),
            *(New(size=len(lines) + 1), New(size=chunk * len(points) * (2 + 2 * len(lines)))),
        )
        return closed, found.reshape(chunk * len(points), -1)

    def take_charges(self, paths: int) -> list[PenaltyValues]:
        """Each penalty's charges for the paths just run; this clears the records."""
        size = paths * self._layout.thresholds.capitals.size
        with within(cell=self._plan.name):
            charges = [
                charge(
                    name,
                    penalty,
                    self._recorders[str(penalty.ruin)][1][:size],
                    self._layout,
                    self._course.tie_scale,
                )
                for name, penalty in self._plan.penalties.items()
            ]
        for _, found in self._recorders.values():
            found[:size, 0] = 0
        return charges

    def _row_of(self, value: float) -> Doubles:
        return self._program.constant(np.full(self._program.lanes, value))

    def _within_reach(self, name: str, distances: tuple[float, ...]) -> Doubles:
        """A row that is infinite once a line, `sum` or `sim` is ruined at every capital, or safe."""
        program, latest, barrier = self._program, self._course.latest, self._passages.barriers[name]
        if name == "sum":
            (total,) = program.each_tile(
                stopping.sum_rows, len(latest), program.addresses(latest), NewRow()
            )
            tests = [(total, barrier, distances[0])]
        elif name != "sim":
            tests = [(latest[self._plan.model.positions[name]], barrier, distances[0])]
        else:  # any one line that is safe makes it safe
            lowest = (self._row_of(rungs.values[0]) for rungs in self._layout.by_line)
            floors = [barrier] * len(latest) if self._layout.is_common else lowest
            tests = [(self._row_of(0), barrier, math.inf)]
            tests += [
                test for test in zip(latest, floors, distances, strict=False) if test[2] < math.inf
            ]
        losses, barriers, gaps = zip(*tests, strict=True)
        rows = (program.addresses(losses), program.addresses(barriers), program.constant(gaps))
        return program.each_tile(stopping.within_reach, len(tests), *rows, NewRow())[0]

    def _retire_ultimate(self, ultimate: Ultimate, barriers: list[Doubles]) -> None:
        program, lines, always = self._program, self._plan.model.lines, self._row_of(0)
        reach = {
            name: self._within_reach(name, ultimate.stops[name].distances)
            for name in self._passages.barriers
        }
        reasons = [(row, always, end) for end in self._layout.times[-2:-1] for row in barriers]
        for name in dict.fromkeys(
            x for kind in self._layout.thresholds.kinds for x in watched(kind, lines)
        ):
            if ultimate.stops[name].way == "bound":
                reasons.append((reach[name], always, END_OF_TIME))
        reasons += [(*rows, math.inf) for rows in self._passages.ladders]
        for penalty in self._plan.penalties.values():
            closed, deadline = self._recorders[str(penalty.ruin)][0], ultimate.deadline(penalty)
            reasons += [
                (reach[name], closed, deadline) for name in watched(str(penalty.ruin), lines)
            ]
        firsts, seconds, deadlines = zip(*reasons, (always, always, -1), strict=True)
        program.each_tile(
            stopping.retire_ultimate,
            *(program.cell, self._course.clock, len(deadlines)),
            *(program.addresses(firsts), program.addresses(seconds), program.constant(deadlines)),
            *(len(barriers), program.addresses(barriers), program.wanted),
        )
