"""Functions on the lattice as arrays with an axis for each line, and operators that act by axis.

Given the shock, the lines move independently. So every operator is a sum of terms, each a rate
times a Kronecker product of one matrix for each line, and can be applied without being assembled.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.numerics.chunks import in_chunks

_CHUNK = 2**20  # numbers held at once while reading

Term = tuple[float, Sequence[Any]]  # a rate, and for each axis a matrix, or None for the identity


def outer(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, vectors)


def along(matrices: Sequence[Any], tensor: np.ndarray) -> np.ndarray:
    """Apply each matrix to its own axis of the tensor. None stands for the identity."""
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
    """Apply the operator that is the sum of these terms."""
    return sum((rate * along(matrices, tensor) for rate, matrices in terms), np.zeros(tensor.shape))


def on_one_axis(matrix: Any, axis: int, axes: int) -> list[Any]:
    """Return the factors of a Kronecker product that acts on only one of the axes."""
    return [matrix if other == axis else None for other in range(axes)]


@dataclass(frozen=True)
class Starts:
    """The mean starting levels of the capital points, with each line's repeated values merged."""

    distinct: tuple[Doubles, ...]  # by line
    places: tuple[np.ndarray, ...]  # by line, each point's place among them

    @classmethod
    def of(cls, means: Doubles) -> "Starts":
        """`means` is [point, line]."""
        return cls(*zip(*(np.unique(x, return_inverse=True) for x in means.T), strict=True))

    def read(self, weights: Sequence[Doubles], tensor: Doubles) -> Doubles:
        """Return E f(L(0)) at each point, given each line's weights as [distinct mean, state].

        Points that nearly fill a grid are read from that grid, and scattered ones one by one.
        """
        if math.prod(map(len, weights)) <= 4 * self.places[0].size:
            return along(weights, tensor)[self.places]

        def at(*places: np.ndarray) -> Doubles:
            rest = along([weights[0][places[0]]], tensor)
            for own, place in zip(weights[1:], places[1:], strict=True):
                rest = np.einsum("pk...,pk->p...", rest, own[place])
            return rest

        rows = max(_CHUNK // max(tensor[0].size, len(tensor)), 1)
        return in_chunks(at, *self.places, rows=rows)
