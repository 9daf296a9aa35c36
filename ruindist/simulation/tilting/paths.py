"""Run some cells on tilted uniforms, and give the weight and the horizon of each ruin."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ruindist.core.arrays import Doubles, Ints, Longs
from ruindist.errors import within
from ruindist.kernels.compiler.vector import WIDTH
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.tallies import likelihoods
from ruindist.model.random.tiles import Sampler
from ruindist.simulation.cell_program import CellProgram, Needs
from ruindist.simulation.job import Job
from ruindist.simulation.layout import BUFFER_BYTES, Layout
from ruindist.simulation.simulator import LANES, schedule_of
from ruindist.simulation.tallies.ruin_records import RuinRecords
from ruindist.simulation.tilting.streams import TiltedStreams
from ruindist.study.estimator import SHOCKS, Tilt

_MOST_ROOM, _MOST_ROOM_WITH_COUNTS = 2**14, 2**10


class Ruins(NamedTuple):
    """Of one cell and kind, as [path, point]."""

    weights: Doubles
    slots: Longs  # the first pair of horizons that has the ruin, or -1
    counts: Ints  # if they are kept: the uniforms above each edge, as [path, point, channel, edge]


class TiltedPaths:
    """After `run`, `ruins[cell][kind]` holds those of up to `room` paths."""

    def __init__(self, job: Job, tilt: Tilt, keeps_counts: bool = False) -> None:
        layout, points, kinds = (
            Layout(job.thresholds),
            job.thresholds.capitals.size,
            job.thresholds.kinds,
        )
        width = WIDTH * math.ceil(max((len(x.edges) for x in tilt.channels), default=0) / WIDTH)
        size, self._shares = len(tilt.channels) * width, np.cumsum(tilt.shares[:-1])
        path_bytes = len(job.plans) * len(kinds) * points * (32 + 4 * size * keeps_counts)
        most = _MOST_ROOM_WITH_COUNTS if keeps_counts else _MOST_ROOM
        self.room = room = min(max(BUFFER_BYTES // path_bytes, LANES), most)
        self._order, self._first = np.zeros(room, np.int64), np.zeros(1, np.int64)
        self._program = program = Program(job.seed, LANES, self._order)
        self._uniforms = Sampler(job.seed, "component of the tilt", None, 1, room)

        program.cell = (1 << len(job.plans)) - 1
        program.tilt = self.streams = TiltedStreams(program, tilt)
        edges = np.full((len(tilt.channels), width), likelihoods.HIGHEST)
        for row, channel in zip(edges, tilt.channels, strict=True):
            inner = np.array(channel.edges[1:])
            codes = np.floor(inner) if channel.purpose == SHOCKS else likelihoods.codes_below(inner)
            row[: len(channel.edges)] = [likelihoods.UNCOUNTED, *codes]
        bins = (
            len(edges),
            program.addresses(self.streams.words),
            width,
            program.constant(likelihoods.repeated(edges), np.int32),
        )
        (counts,) = program.each_tile(
            likelihoods.count_above, program.place, *bins, New(np.int32, LANES * size)
        )
        in_use = np.flatnonzero(edges < likelihoods.HIGHEST)
        used = [len(tilt.shares), in_use.size, *in_use]
        spans = [layout.times.size, layout.counts.size, *layout.times, *layout.counts]
        shared = (
            program.place,
            program.path,
            self._first,
            *bins,
            counts,
            program.constant(used, np.int64),
        )
        tables = program.constant(_logarithms(tilt)), program.constant(spans), points

        self._cells, self._records, self.ruins = [], [], list[list[Ruins]]()
        for position, plan in enumerate(job.plans):
            program.cell = 1 << position
            with within(cell=plan.name):
                cell = CellProgram(program, layout, plan, 1)
            start = program.constant([0], np.int64)
            records = [RuinRecords(cell, kind, start, room, is_bare=True) for kind in kinds]
            self.ruins.append([])
            for own in records:
                *_, kept, weights, slots = program.after_each_tile(
                    likelihoods.weigh_ruins,
                    *(*shared, *tables, own.values, own.closed, size * keeps_counts, NewRow()),
                    New(size=WIDTH),
                    New(np.int32, size * (room * points if keeps_counts else 1)),
                    *(New(size=room * points), New(np.int64, room * points)),
                )
                kept = kept.reshape(room, points, *edges.shape) if keeps_counts else kept
                self.ruins[-1].append(
                    Ruins(weights.reshape(room, -1), slots.reshape(room, -1), kept)
                )
            cell.stop_when_met([Needs([own.closed for own in records])])
            self._cells.append(cell)
            self._records += records
        self._schedule = schedule_of(job)
        program.load()

    def run(self, paths: range, on_pause: Callable[[], None] = lambda: None) -> None:
        """The paths of each component are run together, so that the kernels read one table."""
        numbers = np.arange(paths.start, paths.stop)
        uniforms = self._uniforms(numbers).ravel() + 0.5
        components = (uniforms > self._shares[:, None]).sum(axis=0, dtype=np.uint8)
        self._order[: len(paths)] = numbers[np.argsort(components, kind="stable")]
        self._first[0] = paths.start
        for own in self._records:
            own.values[: len(paths) * (len(own.values) // self.room)] = 0
        for ruins in (own for by_kind in self.ruins for own in by_kind):
            ruins.slots[: len(paths)] = -1
        ends = np.bincount(components).cumsum().tolist()
        for component, places in enumerate(map(range, [0, *ends], ends)):
            self.streams.use(component)
            self._program.run(places, self._schedule, on_pause)
        for cell in self._cells:
            cell.check_overrun()


def _logarithms(tilt: Tilt) -> Doubles:
    """As `likelihoods.weigh_ruins` takes them. Rounding hides the last digits, in which libraries differ."""
    steps = (np.diff(np.log(x.ratios).round(11), prepend=0).T for x in tilt.channels)
    rows = np.vstack([np.log(tilt.shares).round(11), *steps])
    return np.pad(rows, [(0, 0), (0, WIDTH - len(tilt.shares))])
