"""Solve one block of the projected equations, x = P x + source, by preconditioned GMRES.

P is a sum of Kronecker products, one for each move. If no shock hit two lines, P - I would be the
Kronecker sum of the lines' own generators less `decay` times the identity. That is a Sylvester
equation, which the method of Bartels and Stewart (1972) solves directly from the generators' Schur
forms. It serves as the right preconditioner for GMRES, of Saad and Schultz (1986). A second run on
the residual refines the solution. Whatever error is left enters the bound of `projection`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.formulas.lattice.tensors import Term, along, applied

_ROUNDS, _ITERATIONS = 2, 80


class KroneckerSum:
    """Solves (A_1 + A_2 + ... - decay) x = y, where the generator A_j acts on axis j of x."""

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

    def solve(self, right: Doubles) -> Doubles:
        rotated = along(self._into, right.transpose(self._order))
        solution = along(self._back, self._substitute(rotated, 0)).real
        return solution.transpose(np.argsort(self._order))

    def _substitute(self, right: np.ndarray, shift: complex) -> np.ndarray:
        """Solve in the Schur bases, by back substitution on one axis until two are left."""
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
            found[row] = self._substitute(right[row] - known, shift + first[row, row])
        return found


def _preconditioner(
    generators: Sequence[Doubles], decay: float, is_open: np.ndarray
) -> Callable[[Doubles], Doubles]:
    """Return a function that solves the Kronecker sum's equation on the open states, or nearly.

    If a corner of the block is not open, the rest is a union of half-spaces. Each of those is a
    product set, and they are solved in turn (one sweep of the multiplicative Schwarz method).
    """
    if is_open.all():
        return KroneckerSum(generators, decay).solve
    halves: list[tuple[tuple[Any, ...], KroneckerSum]] = []
    for axis, generator in enumerate(generators):
        kept = np.flatnonzero(np.moveaxis(is_open, axis, 0).reshape(len(generator), -1).all(axis=1))
        own = [*generators[:axis], generator[np.ix_(kept, kept)], *generators[axis + 1 :]]
        halves.append(((*[slice(None)] * axis, kept), KroneckerSum(own, decay)))
    terms = [(1.0, [*[None] * axis, x]) for axis, x in enumerate(generators)]

    def sweep(right: Doubles) -> Doubles:
        found = np.zeros(right.shape)
        for half, solver in halves:
            found[half] += solver.solve((right - applied(terms, found) + decay * found)[half])
        return found

    return sweep


def solve_block(
    terms: Sequence[Term],
    generators: Sequence[Doubles],
    decay: float,
    is_open: np.ndarray,
    source: Doubles,
) -> Doubles:
    """Return the x with x = P x + source on the open states and 0 elsewhere; `terms` is P."""
    from scipy.sparse.linalg import LinearOperator, gmres

    precondition, shape = _preconditioner(generators, decay, is_open), source.shape

    def change(table: Doubles) -> Doubles:
        return (applied(terms, table) - table) * is_open

    def preconditioned(vector: Doubles) -> Doubles:
        return change(precondition(vector.reshape(shape))).ravel()

    system = LinearOperator((source.size,) * 2, preconditioned, dtype=float)
    found = np.zeros(shape)
    for _ in range(_ROUNDS):
        right = -(source * is_open + change(found))
        if size := np.abs(right).max():
            floor = 1e-16 * np.linalg.norm(found / size)
            scaled = right.ravel() / size
            step, _ = gmres(system, scaled, rtol=1e-9, atol=floor, restart=_ITERATIONS, maxiter=1)
            found += size * precondition(step.reshape(shape))
    return found
