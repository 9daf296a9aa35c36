"""Ruin within a finite horizon, by backward recursion on a box of the lattice.

In the package's notation, let C be the matrix of the claim moves and U that of the steps up:

    C V(l) = sum_k r_k E V(l - D_k) / (q + d),     U V(l) = sum_j a_j V(l + e_j) / (q + d).

The discount d acts as a further move, which ends the walk with nothing paid. Both recursions start
from the payoff g, which is 0 on open states, and keep the value g on all other states.

- Within n events: V_n = (I - U)^-1 C V_(n-1). The inverse sums over the steps up before the next
  event, and I - U is triangular.
- By the time t: W_n = (C + U) W_(n-1) is the value within n moves, and V = E W_N, where N is
  Poisson with mean (q + d) t. This is uniformisation, as in Jensen (1953). If events are limited
  too, the number still allowed is a further axis, which each claim lowers by 1.

For a probability every term is non-negative, so small values keep their relative accuracy.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.chernoff import Horizon
from ruindist.formulas.lattice.payoffs import Payoff
from ruindist.formulas.lattice.tensors import Starts, Term, applied, on_one_axis
from ruindist.formulas.lattice.truncation import TruncatedAxis
from ruindist.formulas.lattice.walk import Walk
from ruindist.numerics.matrix_exponential import poisson_weights

_SPARSE = 40  # moves from a state, up to which one sparse matrix beats a dense one for each axis


@dataclass(frozen=True)
class Box:
    """The walk on a product of truncated axes, for horizons that all limit the same things."""

    walk: Walk
    payoff: Payoff
    sides: tuple[TruncatedAxis, ...]
    horizons: Sequence[Horizon]
    steps: int  # events; or, where time is limited, moves of the uniformised walk
    smallest: float  # a claim's number of steps is dropped if its probability is below this

    @property
    def _is_timed(self) -> bool:
        return math.isfinite(self.horizons[0].time)

    @property
    def _counts(self) -> int:
        """The length of the axis of events still allowed; 1 unless time and events are limited."""
        last = max(horizon.count for horizon in self.horizons)
        return int(last) + 1 if self._is_timed and math.isfinite(last) else 1

    @property
    def times(self) -> int:
        """The number of Poisson sums that are accumulated side by side."""
        return len(self.horizons) if self._is_timed else 1

    @property
    def states(self) -> int:
        return self._counts * math.prod(side.size for side in self.sides)

    @functools.cached_property
    def _moves(self) -> float:
        """The number of entries in a row of C + U, roughly."""
        widths = [
            np.array([np.count_nonzero(x > self.smallest) for x in line.orders])[list(line.laws)]
            for line in self.walk.lines
        ]
        return float(np.prod(widths, axis=0, dtype=float).sum()) + len(self.sides)

    @property
    def cost(self) -> float:
        """The time that `values` takes, roughly, in nanoseconds."""
        dense = sum(side.line.is_hit.sum() * (4 + side.size / 12) for side in self.sides)
        dense += len(self.walk.rates) * self._counts / 12
        each = 1.5 * self._moves if self._moves <= _SPARSE else dense
        each += 4 + self.times / (2 * self._counts) if self._is_timed else 20
        return (self.steps + 30) * (self.states * each + 3e4)

    def values(self, starts: Starts) -> Doubles:
        """Return the values as [horizon, point]."""
        weights = [side.weights(x) for side, x in zip(self.sides, starts.distinct, strict=True)]
        tables = self._within_times() if self._is_timed else self._within_counts()
        found = np.zeros((len(self.horizons), starts.places[0].size))
        for index, table in tables:
            found[index] = starts.read(weights, table)
        return found

    def _claims(self, scale: float) -> list[Term]:
        by_line = []
        for side in self.sides:
            kept = (np.where(x > self.smallest, x, 0) for x in side.line.orders)
            matrices = [side.down(x) if x.size > 1 else None for x in kept]
            by_line.append([matrices[law] for law in side.line.laws])
        return list(zip(self.walk.rates / scale, zip(*by_line, strict=True), strict=True))

    def _steps_up(self, scale: float) -> list[Term]:
        return [
            (side.line.up_rate / scale, on_one_axis(side.up(), axis, len(self.sides)))
            for axis, side in enumerate(self.sides)
        ]

    def _operator(self, terms: list[Term], shape: tuple[int, ...]) -> Callable[[Doubles], Doubles]:
        if self._moves > _SPARSE:
            return functools.partial(applied, terms)
        matrix = _sparse_matrix(terms, shape)
        return lambda table: (matrix @ table.ravel()).reshape(shape)

    def _within_counts(self) -> Iterator[tuple[int, Doubles]]:
        """Yield the index of each horizon with its V, where only events are limited."""
        from scipy.sparse.linalg import splu

        paid, is_open = self.payoff.on(self.sides), self.payoff.is_open(self.sides)
        scale = self.walk.uniformisation_rate + self.payoff.discount
        claim = self._operator(self._claims(scale), paid.shape)
        staying = [(1.0, [None] * paid.ndim), *((-x, ups) for x, ups in self._steps_up(scale))]
        matrix = _sparse_matrix(staying, paid.shape).tocsc()
        waiting = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        table, wanted = paid, _indices_by_key([horizon.count for horizon in self.horizons])
        for count in range(1, self.steps + 1):
            table = np.where(is_open, waiting.solve(claim(table).ravel()).reshape(paid.shape), paid)
            yield from ((index, table) for index in wanted.get(count, ()))

    def _within_times(self) -> Iterator[tuple[int, Doubles]]:
        """Yield the index of each horizon with its V, where time is limited."""
        paid, is_open = self.payoff.on(self.sides), self.payoff.is_open(self.sides)
        scale = self.walk.uniformisation_rate + self.payoff.discount
        count_down = np.eye(self._counts, k=-1) if self._counts > 1 else None
        terms: list[Term] = [(rate, [count_down, *downs]) for rate, downs in self._claims(scale)]
        terms += [(rate, [None, *ups]) for rate, ups in self._steps_up(scale)]
        table = np.broadcast_to(paid, (self._counts, *paid.shape))
        move = self._operator(terms, table.shape)
        sums: dict[int, Doubles] = {}
        means = np.array([horizon.time * scale for horizon in self.horizons])
        weights = poisson_weights(means, self.steps + 1)
        is_early = np.arange(self.steps + 1) < means[:, None]
        matters = weights > np.where(is_early, 1e-20, self.smallest)
        rows = [int(min(horizon.count, self._counts - 1)) for horizon in self.horizons]
        ends = _indices_by_key((self.steps - matters[:, ::-1].argmax(axis=1)).tolist())
        for step in range(1, self.steps + 1):
            table = np.where(is_open, move(table), paid)
            for index in np.flatnonzero(matters[:, step]).tolist():
                sums[index] = sums.get(index, 0) + weights[index, step] * table[rows[index]]
            yield from ((index, sums.pop(index)) for index in ends.get(step, ()))


def _indices_by_key(keys: Sequence[float]) -> dict[float, list[int]]:
    """Return the indices at which each key occurs."""
    places: dict[float, list[int]] = {}
    for index, key in enumerate(keys):
        places.setdefault(key, []).append(index)
    return places


def _sparse_matrix(terms: Sequence[Term], shape: tuple[int, ...]) -> Any:
    """Return the operator as one sparse matrix, a sum of Kronecker products."""
    from scipy import sparse

    def product(matrices: Sequence[Any]) -> Any:
        factors = (
            sparse.eye_array(size, format="csr") if matrix is None else sparse.csr_array(matrix)
            for matrix, size in zip(matrices, shape, strict=True)
        )
        return functools.reduce(functools.partial(sparse.kron, format="csr"), factors)

    return sum(rate * product(matrices) for rate, matrices in terms)
