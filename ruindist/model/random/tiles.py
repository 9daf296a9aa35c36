"""Give the kernels each path's own values of the expressions in random parameters.

Before some paths are run, each parameter is drawn for every path and period, and NumPy evaluates the
expressions into tables that the kernels read (`kernels.random.periods`). Draw k of a path takes the
k-th uniform of a stream of its own, by inversion, so cells are coupled as they are for claims.
"""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles, Floats, Ints, Longs, Reals
from ruindist.core.expressions import evaluate
from ruindist.core.random_numbers import RandomNumber, Symbol
from ruindist.core.spec import NO_LAYER
from ruindist.errors import StudyError
from ruindist.kernels.paths import scan
from ruindist.kernels.program import New, NewRow, Program
from ruindist.kernels.random import choices, elementary, periods
from ruindist.kernels.tallies.records import copy_out
from ruindist.kernels.tiles import STEP_MULTIPLE, STEPS, TIE, TILE
from ruindist.model.draws import Amounts, Outcomes, as_doubles, invert, one_outcome
from ruindist.model.laws.base import Law, PowerForm
from ruindist.model.parts import is_random, random_names
from ruindist.model.random.sources import Draws, Random, Sources, within_limits

_TABLE_SIZE = 2**16  # values, so that a table stays in the cache unless the periods are many


def power_form_of(law: Law) -> PowerForm | None:
    """The law before its layer, with a `Symbol` for each random number; None if it has no such form."""
    if not is_random(gross := law.gross):
        return PowerForm(gross)
    symbols = {key: Symbol(x.text) for key, x in gross if isinstance(x, RandomNumber)}
    return gross.model_copy(update=symbols).power_form()


def period_ends(sources: Sources, horizon: float) -> Doubles:
    """The times before the horizon at which some parameter is redrawn."""
    lengths = {label: source.redraw for label, source in sources.items() if source.redraw}
    for label, length in lengths.items():
        if not horizon / length <= limits.RANDOM_PERIODS:
            cause = f"there may be at most {limits.RANDOM_PERIODS:,} draws within the horizon"
            raise StudyError(
                "needs a finite ruin.horizon" if math.isinf(horizon) else cause,
                *("random", label, "redraw"),
            )
    by_source = [x * np.arange(1, math.ceil(horizon / x * (1 - TIE))) for x in lengths.values()]
    ends = np.sort(np.concatenate([[], *by_source]))
    return ends[np.diff(ends, prepend=0) > TIE * ends]


class Sampler:
    """Draws a source's parameters, `count` times for each of any paths."""

    def __init__(self, seed: int, label: str, source: Random | None, count: int, room: int) -> None:
        """With no source, it draws the uniforms themselves, as tails. It takes up to `room` paths."""
        self._source, self._count = source, count
        self._program = program = Program(seed, 256, np.zeros(room, np.int64))
        tile: Reals = program.tails(f"random {label}")
        # A quantile table is far quicker than most laws' own quantile functions.
        self._is_inverted = bool(source and source.law and not source.is_signed)
        if source and self._is_inverted:
            tile = as_doubles(program, invert(program, tile, one_outcome(program), [source.law]))
        first, out = program.constant([0], np.int64), New(size=room * count)
        (self._drawn,) = program.each_tile(copy_out, program.place, first, count, tile, out)
        scan.stop_after(program, count)

    def __call__(self, paths: Longs) -> Doubles:
        """As [path, draw, parameter]."""
        assert self._program.order is not None
        self._program.order[: len(paths)] = paths
        steps = min(math.ceil(self._count / STEP_MULTIPLE) * STEP_MULTIPLE, STEPS)
        self._program.run(range(len(paths)), [steps])
        values = self._drawn[: len(paths) * self._count]
        if self._source:
            values = (within_limits if self._is_inverted else self._source.quantiles)(values)
        return values.reshape(len(paths), self._count, -1).copy()


class RandomTiles:
    """The random parameters of one cell of a program.

    `check` is given any draw at which an expression leaves the range that it has had so far, and
    raises if the model is not valid there.
    """

    def __init__(
        self, program: Program, sources: Sources, check: Callable[[dict[str, float]], Any]
    ) -> None:
        self._program, self._sources, self._check = program, sources, check
        self._ends = period_ends(sources, program.horizon)
        self._count = self._ends.size + 1
        self._room = max(_TABLE_SIZE // self._count // program.lanes, 1) * program.lanes
        ends = program.constant(np.append(self._ends * (1 + TIE), np.inf))
        self._layout = (program.place, program.first, self._count, ends)
        self._ranges: dict[str, tuple[float, float]] = {}
        self.times: Doubles | None = None  # of the events, once they are drawn
        self._draws = program.shared(("draws", sources, id(ends)), self._drawing)

    def _drawing(self) -> Draws:
        """Each parameter's draws as [path, period], which are renewed before any paths are run."""
        draws: Draws = {}
        middles = (np.append(0, self._ends) + np.append(self._ends, 0)) / 2
        middles[-1] = self._ends.max(initial=0) * (1 + 4 * TIE)

        def renew(label: str, numbers: Longs, sampler: Sampler, paths: Longs) -> None:
            draws.update(self._sources.named(label, sampler(paths)[:, numbers]))

        for label, source in self._sources.items():
            numbers = (middles // (source.redraw or math.inf)).astype(np.int64)
            sampler = Sampler(self._program.seed, label, source, numbers[-1] + 1, self._room)
            self._program.before_run(functools.partial(renew, label, numbers, sampler), self._room)
        return draws

    def _values(self, number: Any) -> Doubles:
        shape = next(iter(self._draws.values())).shape
        if not isinstance(number, RandomNumber | Symbol):
            return np.full(shape, number)
        values = np.broadcast_to(evaluate(number.text, self._draws, strict=False), shape)
        low, high = self._ranges.get(number.text, (math.inf, -math.inf))
        for index in (values.argmin(), values.argmax()):
            if not low <= (value := values.flat[index]) <= high:
                self._check({name: float(own.flat[index]) for name, own in self._draws.items()})
                low, high = min(low, value), max(high, value)
        self._ranges[number.text] = low, high
        return values

    def _table(
        self, name: Hashable, fill: Callable[[], np.ndarray], width: int = 1, dtype: Any = float
    ) -> np.ndarray:
        def make() -> np.ndarray:
            size = (self._room + self._program.lanes) * self._count * width  # Idle lanes read too.
            table = self._program.allocate(New(dtype, size))

            def renew(paths: Longs) -> None:
                table[: len(paths) * self._count * width] = fill().ravel()

            self._program.before_run(renew, self._room)
            return table

        return self._program.shared(("table", id(self._draws), name), make)

    def _entries(self, times: Doubles) -> Ints:
        arguments = (*self._layout, times, NewRow(0, np.int64))
        return self._program.tile(periods.table_entries, *arguments, dtype=np.int32)

    def redraws(self, part: Any) -> list[float]:
        """The times within the horizon at which a part of the model takes new values."""
        return period_ends(self._sources.giving(random_names(part)), self._program.horizon).tolist()

    def tile(self, number: Any, times: Doubles | None = None) -> Doubles:
        """A number, random or not, at these times; by default at those of the events."""
        if not isinstance(number, RandomNumber | Symbol):
            return self._program.constant(np.full(TILE, number))
        times = self.times if times is None else times
        assert times is not None
        table = self._table(number.text, lambda: self._values(number))
        return self._program.tile(periods.read_table, self._entries(times), table)

    def waits(
        self,
        units: Amounts,
        rates: Sequence[float],
        clock: Callable[[Doubles], Doubles] | None = None,
    ) -> Amounts:
        """Until the next event of any of some Poisson streams, given exponentials of mean 1.

        If a `clock` is given, the rates and the waits are measured by that function of time.
        """
        *layout, ends = self._layout
        if clock and self._ends.size:
            ends = self._program.constant(np.append(clock(self._ends), np.inf))
        table = self._table(("rate", rates), lambda: np.maximum(sum(map(self._values, rates)), 0))
        rows = NewRow(-1, np.int64), NewRow(-1), NewRow(1), NewRow()
        arguments = (*layout, ends, table, units.tile, units.scale, *rows)
        return Amounts(self._program.tile(periods.piecewise_waits, *arguments))

    def outcomes(self, purpose: str, waits: Amounts, rates: Sequence[float]) -> Outcomes:
        """The stream that each of those events belongs to."""
        program, count = self._program, len(rates)

        def cuts() -> Ints:
            weights = np.maximum(np.stack(list(map(self._values, rates)), axis=-1), 0)
            weights[..., -1] += 1e-300  # Where no event can happen, any outcome will do.
            return choices.cuts(weights)[0]

        entries = self._entries(scan.times_of(program, waits.tile, waits.scale)[1])
        table = self._table(("streams", rates), cuts, count, np.int32)
        arguments = program.words(purpose), entries, count, table.size, table
        return Outcomes(program.tile(periods.choose_by_entry, *arguments, dtype=np.int32), count)

    def paid(self, tails: Floats, law: Law) -> Amounts:
        """What is paid under a law that has random keys, by inversion."""
        program, form = self._program, power_form_of(law)
        assert form
        standard = invert(program, tails, one_outcome(program), [form.standard])
        values = as_doubles(program, standard)
        if isinstance(form.power, Symbol) or form.power != 1:
            logarithms = program.tile(elementary.logarithms, values, 1.0)
            exponents = program.tile(elementary.product, logarithms, self.tile(form.power))
            values = program.tile(elementary.antilogarithms, exponents)
        values = program.tile(elementary.product, values, self.tile(form.scale))
        deductible, limit, share = (getattr(law, key) for key in NO_LAYER)
        if isinstance(form.shift, Symbol) or form.shift or law.is_layered:
            values = program.tile(choices.add, values, self.tile(form.shift))
            values = program.tile(periods.layer_each, values, *map(self.tile, (deductible, limit)))
            values = program.tile(elementary.product, values, self.tile(share))
        return Amounts(values)
