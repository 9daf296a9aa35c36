"""Functions on the lattice: arrays with an axis for each line, and operators that act by axis."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles

_CHUNK = 2**20  # numbers held at once while reading

Term = tuple[float, Sequence[Any]]  # a rate, and for each axis a matrix, or None for the identity


def outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, vectors)


def along(matrices: Sequence[Any], tensor: np.ndarray) -> np.ndarray:
    """Each matrix applied to its own axis."""
    for axis, matrix in enumerate(matrices):
        if matrix is None:
            continue
        before, (size, *after) = tensor.shape[:axis], tensor.shape[axis:]
        if math.prod(after) == 1:
            flat = tensor.reshape(-1, size) @ matrix.T
        else:
            flat = matrix @ tensor.reshape(-1, size, math.prod(after))
        tensor = flat.reshape(*before, len(matrix), *after)
    return tensor


def applied(terms: Sequence[Term], tensor: Doubles) -> Doubles:
    return sum((rate * along(matrices, tensor) for rate, matrices in terms), np.zeros(tensor.shape))


def on_one_axis(matrix: Any, axis: int, axes: int) -> list[Any]:
    return [matrix if other == axis else None for other in range(axes)]


@dataclass(frozen=True)
class Starts:
    """The mean starting level of each line at each capital point."""

    distinct: tuple[Doubles, ...]  # by line
    places: tuple[np.ndarray, ...]  # by line, each point's place among them

    @classmethod
    def of(cls, means: Doubles) -> "Starts":
        """From [point, line]."""
        return cls(*zip(*(np.unique(x, return_inverse=True) for x in means.T), strict=True))

    def read(self, weights: Sequence[Doubles], tensor: Doubles) -> Doubles:
        """Its value at each point, given each line's weights as [distinct start, state]."""
        points = self.places[0].size
        if math.prod(map(len, weights)) <= 4 * points:
            return along(weights, tensor)[self.places]
        values, length = [], max(_CHUNK // max(tensor[0].size, len(tensor)), 1)
        for first in range(0, points, length):
            rows = [w[x[first : first + length]] for w, x in zip(weights, self.places, strict=True)]
            rest = along(rows[:1], tensor)
            for row in rows[1:]:
                rest = np.einsum("pk...,pk->p...", rest, row)
            values.append(rest)
        return np.concatenate(values)
