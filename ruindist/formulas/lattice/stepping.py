"""Ruin within a finite horizon, on a box of the lattice. A probability needs no subtraction."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.box import Side
from ruindist.formulas.lattice.payoffs import Payoff
from ruindist.formulas.lattice.reach import Horizon
from ruindist.formulas.lattice.tensors import Starts, Term, applied, on_one_axis
from ruindist.formulas.lattice.walk import Walk
from ruindist.numerics.matrix_exponential import poisson_weights

_SPARSE = 40  # moves from a state, up to which one sparse matrix beats a dense one for each axis


@dataclass(frozen=True)
class Box:
    """For horizons that all limit the time, or all the count, or all both."""

    walk: Walk
    payoff: Payoff
    sides: tuple[Side, ...]
    horizons: Sequence[Horizon]
    steps: int  # events; or, where time is limited, moves of the uniformised walk
    smallest: float  # the chance of a claim's order that is worth keeping

    @property
    def _is_timed(self) -> bool:
        return math.isfinite(self.horizons[0].time)

    @property
    def _counts(self) -> int:
        """Where both are limited, the events still allowed are a further axis."""
        last = max(horizon.count for horizon in self.horizons)
        return int(last) + 1 if self._is_timed and math.isfinite(last) else 1

    @property
    def times(self) -> int:
        """Each needs a sum of its own."""
        return len(self.horizons) if self._is_timed else 1

    @property
    def states(self) -> int:
        return self._counts * math.prod(side.size for side in self.sides)

    @functools.cached_property
    def _moves(self) -> float:
        """From one state, roughly."""
        widths = [
            np.array([np.count_nonzero(x > self.smallest) for x in line.orders])[list(line.laws)]
            for line in self.walk.lines
        ]
        return float(np.prod(widths, axis=0, dtype=float).sum()) + len(self.sides)

    @property
    def cost(self) -> float:
        """Roughly in nanoseconds."""
        dense = sum(side.line.is_hit.sum() * (4 + side.size / 12) for side in self.sides)
        dense += len(self.walk.rates) * self._counts / 12
        each = 1.5 * self._moves if self._moves <= _SPARSE else dense
        each += 4 + self.times / (2 * self._counts) if self._is_timed else 20
        return (self.steps + 30) * (self.states * each + 3e4)

    def values(self, starts: Starts) -> Doubles:
        """As [horizon, point]."""
        weights = [side.weights(x) for side, x in zip(self.sides, starts.distinct, strict=True)]
        tables = self._by_time() if self._is_timed else self._by_count()
        found = np.zeros((len(self.horizons), starts.places[0].size))
        for index, table in tables:
            found[index] = starts.read(weights, table)
        return found

    def _ends(self) -> tuple[Doubles, np.ndarray]:
        """The payoff, and where it is still to come."""
        functions = (x.functions(self.payoff.sees_above(j)) for j, x in enumerate(self.sides))
        paid = self.payoff.on(*zip(*functions, strict=True))
        return paid, self.payoff.is_open([side.is_ruined for side in self.sides])

    def _claims(self, scale: float) -> list[Term]:
        by_line = []
        for side in self.sides:
            kept = (np.where(x > self.smallest, x, 0) for x in side.line.orders)
            matrices = [side.down(x) if x.size > 1 else None for x in kept]
            by_line.append([matrices[law] for law in side.line.laws])
        return list(zip(self.walk.rates / scale, zip(*by_line, strict=True), strict=True))

    def _climbs(self, scale: float) -> list[Term]:
        return [
            (side.line.climb / scale, on_one_axis(side.up(), axis, len(self.sides)))
            for axis, side in enumerate(self.sides)
        ]

    def _operator(
        self, terms: Sequence[Term], shape: tuple[int, ...]
    ) -> Callable[[Doubles], Doubles]:
        if self._moves > _SPARSE:
            return functools.partial(applied, terms)
        matrix = _assembled(terms, shape)
        return lambda table: (matrix @ table.ravel()).reshape(shape)

    def _by_count(self) -> Iterator[tuple[int, Doubles]]:
        """The climbs before an event are one triangular solve."""
        from scipy.sparse.linalg import splu

        (paid, is_open), scale = self._ends(), self.walk.pace + self.payoff.discount
        claim = self._operator(self._claims(scale), paid.shape)
        staying = [(1.0, [None] * paid.ndim), *((-x, ups) for x, ups in self._climbs(scale))]
        waiting = splu(
            _assembled(staying, paid.shape).tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=1,
        )
        table, wanted = paid, _places([horizon.count for horizon in self.horizons])
        for count in range(1, self.steps + 1):
            table = np.where(is_open, waiting.solve(claim(table).ravel()).reshape(paid.shape), paid)
            yield from ((index, table) for index in wanted.get(count, ()))

    def _by_time(self) -> Iterator[tuple[int, Doubles]]:
        """Uniformisation. The discount is a move that ends the walk."""
        (paid, is_open), scale = self._ends(), self.walk.pace + self.payoff.discount
        spend = np.eye(self._counts, k=-1) if self._counts > 1 else None
        terms = [(rate, [spend, *downs]) for rate, downs in self._claims(scale)]
        terms += [(rate, [None, *ups]) for rate, ups in self._climbs(scale)]
        table = np.broadcast_to(paid, (self._counts, *paid.shape))
        move = self._operator(terms, table.shape)
        sums: dict[int, Doubles] = {}
        means = np.array([horizon.time * scale for horizon in self.horizons])
        chances = poisson_weights(means, self.steps + 1)
        is_early = np.arange(self.steps + 1) < means[:, None]
        matters = chances > np.where(is_early, 1e-20, self.smallest)
        rows = [int(min(horizon.count, self._counts - 1)) for horizon in self.horizons]
        ends = _places((self.steps - matters[:, ::-1].argmax(axis=1)).tolist())
        for step in range(1, self.steps + 1):
            table = np.where(is_open, move(table), paid)
            for index in np.flatnonzero(matters[:, step]).tolist():
                sums[index] = sums.get(index, 0) + chances[index, step] * table[rows[index]]
            yield from ((index, sums.pop(index)) for index in ends.get(step, ()))


def _places(keys: Sequence[float]) -> dict[float, list[int]]:
    places: dict[float, list[int]] = {}
    for index, key in enumerate(keys):
        places.setdefault(key, []).append(index)
    return places


def _assembled(terms: Sequence[Term], shape: tuple[int, ...]) -> Any:
    from scipy import sparse

    def product(matrices: Sequence[Any]) -> Any:
        factors = (
            sparse.eye_array(size, format="csr") if matrix is None else sparse.csr_array(matrix)
            for matrix, size in zip(matrices, shape, strict=True)
        )
        return functools.reduce(functools.partial(sparse.kron, format="csr"), factors)

    return sum(rate * product(matrices) for rate, matrices in terms)
