"""Evaluate a function of long arrays a part at a time, which bounds the memory of its temporaries."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

CHUNK = 2**15


def in_chunks(function: Callable[..., NDArray[Any]], *arrays: NDArray[Any]) -> NDArray[Any]:
    """`function(*arrays)`, where each row of the result depends only on that row of the arrays."""
    first = function(*(array[:CHUNK] for array in arrays))
    if (count := len(arrays[0])) <= CHUNK:
        return first
    found = np.empty((count, *first.shape[1:]), first.dtype)
    found[:CHUNK] = first
    for start in range(CHUNK, count, CHUNK):
        found[start : start + CHUNK] = function(*(array[start : start + CHUNK] for array in arrays))
    return found
