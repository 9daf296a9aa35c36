"""A list of kernel calls that simulates several cells on the same paths.

Each cell asks for every call that it needs. A call with the same kernel and arguments as an earlier
one is made only once, so cells share whatever they have in common: always the random numbers, and
often much more. `driver` runs the list. `tiles` defines the words *tile* and *row*.
"""

import functools
import math
import operator
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ruindist.core.arrays import Floats, Ints, Longs
from ruindist.kernels.compiler.kernel import Call, Kernel
from ruindist.kernels.compiler.vector import WIDTH
from ruindist.kernels.driver import drive, number_paths
from ruindist.kernels.random import streams
from ruindist.kernels.tiles import BATCH, TILE

_PAUSE_SECONDS = 0.02


@dataclass(frozen=True)
class New:
    """A request for an array of zeros that belongs to one call. By default it is a tile."""

    dtype: DTypeLike = np.float64
    size: int = TILE + WIDTH


@dataclass(frozen=True)
class NewRow:
    """A request for a row that belongs to one call, and is set to `initial` as each path starts.

    With None it is not set, which saves time where a call `at_start` fills it.
    """

    initial: float | None = 0.0
    dtype: DTypeLike = np.float64
    owner: Hashable = None  # calls that differ in nothing else still get a row each


@dataclass
class _Step:
    call: Call
    outputs: list[NDArray[Any]]
    cells: int = 0


@dataclass
class _Nest:
    """Calls that one kernel makes, as often as it needs to for a tile, on tiles of its own size."""

    batch: NDArray[Any] = field(default_factory=lambda: np.zeros(1, BATCH))
    address: Longs = field(default_factory=lambda: np.zeros(1, np.int64))  # of their list
    calls: dict[Hashable, _Step] = field(default_factory=dict)


class Program:
    def __init__(self, seed: int, lanes: int, order: Longs | None = None) -> None:
        """A run is of some consecutive *places*. `order` has the number of the path in each; by
        default, that is the place itself."""
        self.seed, self.lanes, self.order = seed, lanes, order
        # Of the cell being added: its bit (a program has at most 62), and how far its paths may go.
        self.cell, self.horizon, self.events = 1, math.inf, math.inf
        self.versions = 1  # for how many claim numbers, from n = 1, to tabulate what depends on n
        self.has_many_laws = False  # whether it is one of many cells, each with tables of its own
        self.random: Any = None  # its random parameters, as `model.random.tiles` gives them
        self.tilt: Any = None  # a change in the law of its uniforms, from `simulation.tilting`
        self._budget = 1
        self.size = 0  # in bytes, once loaded
        self._driver_arguments: list[Any] = []
        self._batch = np.zeros(1, BATCH)
        self._arrays: list[NDArray[Any]] = []
        self._rows: list[tuple[NDArray[Any], int]] = []
        self._unset_rows: list[NDArray[Any]] = []
        self._shared: dict[Hashable, Any] = {}
        self._starts: dict[Hashable, _Step] = {}
        self._steps: dict[Hashable, _Step] = {}
        self._ends: dict[Hashable, _Step] = {}
        self._nesting: dict[Hashable, _Step] = {}
        self._last_steps: dict[Hashable, _Step] = {}
        self._nests: dict[int, _Nest] = {}  # by the id of each tile that is written within one
        self._preparations: list[Callable[[Longs], None]] = []
        self._room = 2**62
        self.first = np.zeros(1, np.int64)  # the place from which `before_run` was last called
        self.place: Longs = self.allocate(NewRow(None, np.int64))  # Results are filed under this,
        self.path: Longs = self.place  # and random numbers depend on this.
        self.wanted: Longs = self.allocate(NewRow(0, np.int64))
        if order is not None:
            (self.path,) = self.at_start(number_paths, self.place, order, NewRow(0, np.int64))

    def allocate(self, request: New | NewRow) -> NDArray[Any]:
        """Return a new aligned array, which lives as long as the program."""
        size = self.lanes if isinstance(request, NewRow) else request.size
        length = size * np.dtype(request.dtype).itemsize
        # Aligning all tiles alike keeps a load from waiting on an unrelated store (4K aliasing).
        alignment = 2048 if size == New.size else 64
        raw = np.zeros(length + alignment, np.uint8)
        start = -raw.ctypes.data % alignment
        array = raw[start : start + length].view(request.dtype)
        if isinstance(request, NewRow) and request.initial is None:
            self._unset_rows.append(array)
        elif isinstance(request, NewRow):
            self._rows.append((array, np.array(request.initial, array.dtype).view(np.int64).item()))
        self._arrays.append(array)
        return array

    def shared(self, name: Hashable, make: Callable[[], Any]) -> Any:
        """Return what `make` returned the first time that this name was asked for."""
        if name not in self._shared:
            self._shared[name] = make()
        return self._shared[name]

    def constant(self, values: ArrayLike, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """Return a flat array for kernels to read. Equal values give the very same array."""
        flat = np.asarray(values, dtype).ravel()

        def copy() -> NDArray[Any]:
            array = self.allocate(New(dtype, flat.size))
            array[:] = flat
            return array

        return self.shared((flat.dtype, flat.tobytes()), copy)

    def addresses(self, arrays: Sequence[NDArray[Any] | None]) -> Longs:
        """Return the addresses of these arrays (0 for None), for a kernel that takes any number."""
        self._arrays += [array for array in arrays if array is not None]
        listed = self.constant([0 if x is None else x.ctypes.data for x in arrays], np.int64)
        if nest := self._nest_of(arrays):
            self._nests[id(listed)] = nest
        return listed

    def at_start(self, kernel: Kernel, *arguments: Any) -> list[NDArray[Any]]:
        """Call a kernel as each batch starts; return the arrays made for `New` and `NewRow`."""
        return self._add(self._starts, kernel, arguments)

    def each_tile(self, kernel: Kernel, *arguments: Any) -> list[NDArray[Any]]:
        """Like `at_start`, but call the kernel for every tile of events.

        A call that takes a tile of a `nesting` kernel, or one that is derived from such a tile, is
        made by that kernel.
        """
        if not (nest := self._nest_of(arguments)):
            return self._add(self._steps, kernel, arguments)
        return self._within(nest, self._add(nest.calls, kernel, arguments, nest.batch))

    def nesting(self, kernel: Kernel, *arguments: Any) -> list[NDArray[Any]]:
        """Like `each_tile`, for a kernel that writes tiles of another size and makes the calls that
        use them. It first takes their `Batch`, and the address of their list."""
        nest = self.shared(_name(kernel, arguments), _Nest)
        return self._within(
            nest, self._add(self._nesting, kernel, (nest.batch, nest.address, *arguments))
        )

    def after_each_tile(self, kernel: Kernel, *arguments: Any) -> list[NDArray[Any]]:
        """Like `each_tile`, for a kernel that needs the rows as all other calls leave them."""
        return self._add(self._last_steps, kernel, arguments)

    def before_run(self, prepare: Callable[[Longs], None], room: int) -> None:
        """Have a function called with the numbers of the next paths, at most `room` at a time."""
        self._preparations.append(prepare)
        self._room = min(self._room, room)

    def _nest_of(self, arguments: Sequence[Any]) -> _Nest | None:
        arrays = (id(x) for x in arguments if isinstance(x, np.ndarray))
        return next(filter(None, map(self._nests.get, arrays)), None)

    def _within(self, nest: _Nest, outputs: list[NDArray[Any]]) -> list[NDArray[Any]]:
        self._nests |= {id(x): nest for x in outputs if x.size == New.size}
        return outputs

    def at_end(self, kernel: Kernel, *arguments: Any) -> list[NDArray[Any]]:
        """Like `at_start`, but call the kernel once all paths of a batch have finished."""
        return self._add(self._ends, kernel, arguments)

    def tile(self, kernel: Kernel, *arguments: Any, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """Call a kernel for every tile, and return the tile that is added as its last argument."""
        return self.each_tile(kernel, *arguments, New(dtype))[-1]

    def _add(
        self,
        calls: dict[Hashable, _Step],
        kernel: Kernel,
        arguments: Sequence[Any],
        batch: NDArray[Any] | None = None,
    ) -> list[NDArray[Any]]:
        name, batch = _name(kernel, arguments), self._batch if batch is None else batch
        if name not in calls:
            filled = [self.allocate(x) if isinstance(x, New | NewRow) else x for x in arguments]
            outputs = [x for x, asked in zip(filled, arguments, strict=True) if x is not asked]
            self._arrays += [x for x in arguments if isinstance(x, np.ndarray)]
            calls[name] = _Step(kernel.bind([batch, *filled]), outputs)
        calls[name].cells |= self.cell
        return calls[name].outputs

    def key(self, purpose: str) -> int:
        return streams.stream_key(self.seed, purpose)

    def _generator(self, purpose: str, user: Kernel) -> list[Longs]:
        state = [NewRow(None, np.int64, user)] * 3
        return self.at_start(streams.seed_paths, self.key(purpose), self.path, *state)

    def tails(self, purpose: str) -> Floats:
        """Return a tile of uniforms, as the tails that `inverse` takes, from this purpose's stream."""
        return self.tilt.tails(purpose) if self.tilt else self.plain_tails(purpose)

    def plain_tails(self, purpose: str) -> Floats:
        state = self._generator(purpose, streams.draw_tails)
        return self.tile(streams.draw_tails, self.key(purpose), self.path, *state, dtype=np.float32)

    def words(self, purpose: str) -> Ints:
        """Return a tile of uniforms, as the 32-bit words that `choices` takes."""
        state = self._generator(purpose, streams.draw_words)
        return self.tile(streams.draw_words, *state, dtype=np.int32)

    def load(self) -> None:
        """Compile or load the kernels. No call can be added after this."""
        if self._driver_arguments:
            return
        steps = self._steps | self._nesting | self._last_steps
        every_cell = functools.reduce(operator.or_, (x.cells for x in steps.values()), 0)
        for nest in {id(nest): nest for nest in self._nests.values()}.values():
            self._arrays.append(_listed(nest.calls))
            nest.address[0] = self._arrays[-1].ctypes.data
        values = [every_cell if row is self.wanted else x for row, x in self._rows]
        initial = np.array([len(values), *values])
        rows = np.array(
            [x.ctypes.data for x in (*(row for row, _ in self._rows), *self._unset_rows)]
        )
        lists = [_listed(calls) for calls in (self._starts, steps, self._ends)]
        moves = self.allocate(New(np.int64, 2 * self.lanes))
        self._driver_arguments = [*lists, len(rows), rows, initial, self.place, self.wanted, moves]
        self.size = sum({id(array): array.nbytes for array in self._arrays}.values())
        self._drive(range(0), [], lambda: None)

    def run(
        self, paths: range, schedule: Sequence[int], on_pause: Callable[[], None] = lambda: None
    ) -> None:
        """Simulate these paths. `schedule` has each round's number of events; the last repeats.

        `on_pause` is called many times a second, and may raise.
        """
        self.load()
        for start in range(paths.start, paths.stop, self._room):
            part = range(start, min(start + self._room, paths.stop))
            self.first[0] = start
            for prepare in self._preparations:
                places = np.arange(part.start, part.stop)
                prepare(places if self.order is None else self.order[places])
            self._drive(part, schedule, on_pause)

    def _drive(self, paths: range, schedule: Sequence[int], on_pause: Callable[[], None]) -> None:
        def bind() -> Call:
            steps = self.constant([len(schedule), *schedule], np.int64)
            return drive.bind([self._batch, *self._driver_arguments, steps, self._budget])

        batch = self._batch[0]
        batch["lanes"], batch["live"] = self.lanes, 0
        batch["first"], batch["end"] = paths.start, paths.stop
        while True:
            start = time.perf_counter()
            self.shared((drive, self._budget, *schedule), bind).run()
            if batch["first"] >= paths.stop:
                return
            if time.perf_counter() - start < _PAUSE_SECONDS:
                self._budget *= 2
            on_pause()


def _name(kernel: Kernel, arguments: Sequence[Any]) -> Hashable:
    return (kernel, *((id(x),) if isinstance(x, np.ndarray) else x for x in arguments))


def _listed(calls: dict[Hashable, _Step]) -> Longs:
    """Return the calls in the form that `driver` reads."""
    words = [(c.call.address, c.call.words.ctypes.data, c.cells) for c in calls.values()]
    return np.array([len(words), *(word for call in words for word in call)], np.int64)
