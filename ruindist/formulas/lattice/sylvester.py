"""Solve the walk's equations by GMRES, guided by those of independent lines, which separate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.tensors import Term, along, applied

_ROUNDS, _ITERATIONS = 2, 80


class Separable:
    """Solves (the sum of the generators, each on its axis, - decay) x = y, by Bartels and Stewart."""

    def __init__(self, generators: Sequence[Doubles], decay: float) -> None:
        from scipy.linalg import get_lapack_funcs, schur

        self._order = np.argsort([len(x) for x in generators], kind="stable")
        *firsts, last = (generators[axis] for axis in self._order)
        output = "complex" if sum(len(x) > 1 for x in generators) > 2 else "real"
        forms = [schur(x, output) for x in (*firsts, last.T - decay * np.eye(len(last)))]
        self._triangles, bases = zip(*forms, strict=True)
        self._into = [*(x.conj().T for x in bases[:-1]), bases[-1].T]
        self._back = [x.conj().T for x in self._into]
        (self._sylvester,) = get_lapack_funcs(("trsyl",), self._triangles)

    def solved(self, right: Doubles) -> Doubles:
        turned = along(self._into, right.transpose(self._order))
        return along(self._back, self._peeled(turned, 0)).real.transpose(np.argsort(self._order))

    def _peeled(self, right: np.ndarray, shift: complex) -> np.ndarray:
        first = self._triangles[-right.ndim]
        if right.ndim == 1:
            return np.linalg.solve(first.T, right)
        if right.ndim == 2:
            shifted = first + shift * np.eye(len(first))
            found, scale, _ = self._sylvester(shifted, self._triangles[-1], right)
            return found / scale
        found = np.zeros_like(right)
        for row in reversed(range(len(first))):
            known = np.tensordot(first[row, row + 1 :], found[row + 1 :], 1)
            found[row] = self._peeled(right[row] - known, shift + first[row, row])
        return found


def _guide(
    generators: Sequence[Doubles], decay: float, is_open: np.ndarray
) -> Callable[[Doubles], Doubles]:
    """Where a corner is closed, the rest is covered by half-spaces, which are solved in turn."""
    if is_open.all():
        return Separable(generators, decay).solved
    halves: list[tuple[tuple[Any, ...], Separable]] = []
    for axis, generator in enumerate(generators):
        kept = np.flatnonzero(np.moveaxis(is_open, axis, 0).reshape(len(generator), -1).all(axis=1))
        own = [*generators[:axis], generator[np.ix_(kept, kept)], *generators[axis + 1 :]]
        halves.append(((*[slice(None)] * axis, kept), Separable(own, decay)))
    terms = [(1.0, [*[None] * axis, x]) for axis, x in enumerate(generators)]

    def in_turn(right: Doubles) -> Doubles:
        found = np.zeros(right.shape)
        for half, solver in halves:
            found[half] += solver.solved((right - applied(terms, found) + decay * found)[half])
        return found

    return in_turn


def solved(
    terms: Sequence[Term],
    generators: Sequence[Doubles],
    decay: float,
    is_open: np.ndarray,
    source: Doubles,
) -> Doubles:
    """The x that is 0 where it is not open, and where it is, equals terms x + source."""
    from scipy.sparse.linalg import LinearOperator, gmres

    guide, shape = _guide(generators, decay, is_open), source.shape

    def change(table: Doubles) -> Doubles:
        return (applied(terms, table) - table) * is_open

    guided = LinearOperator(
        (source.size,) * 2, lambda x: change(guide(x.reshape(shape))).ravel(), dtype=float
    )
    found = np.zeros(shape)
    for _ in range(_ROUNDS):
        right = -(source * is_open + change(found))
        if size := np.abs(right).max():
            floor = 1e-16 * np.linalg.norm(found / size)
            step, _ = gmres(
                guided, right.ravel() / size, rtol=1e-9, atol=floor, restart=_ITERATIONS, maxiter=1
            )
            found += size * guide(step.reshape(shape))
    return found
