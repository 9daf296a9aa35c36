"""Evaluate a function of long arrays a part at a time, which bounds the memory of its temporaries."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def in_chunks(
    function: Callable[..., NDArray[Any]], *arrays: NDArray[Any], rows: int = 2**15
) -> NDArray[Any]:
    """Return `function(*arrays)`, computed `rows` rows at a time.

    Each row of the result must depend only on the same row of the arrays.
    """
    first = function(*(array[:rows] for array in arrays))
    if (count := len(arrays[0])) <= rows:
        return first
    result = np.empty((count, *first.shape[1:]), first.dtype)
    result[:rows] = first
    for start in range(rows, count, rows):
        result[start : start + rows] = function(*(array[start : start + rows] for array in arrays))
    return result
