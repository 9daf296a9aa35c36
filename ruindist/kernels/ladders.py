"""Sorted thresholds, packed so that a kernel finds how many lie below a number in constant time."""

import numpy as np
from numpy.typing import ArrayLike

from ruindist.kernels.native import helper
from ruindist.kernels.tiles import Doubles

_SIZE, _SCALE, _LAST_BIN, _STRIDE, _GUIDE, _RUNGS = range(6)


def ladder(thresholds: ArrayLike) -> Doubles:
    """Pack rising, non-negative thresholds with a guide: where to start for each of equal bins."""
    rungs = np.asarray(thresholds, float)
    last_bin = 2 * rungs.size
    scale = (last_bin - 1) / max(rungs[np.isfinite(rungs)].max(initial=0), 1e-290)
    bins = np.minimum(rungs * scale, last_bin).astype(int)
    guide = np.searchsorted(bins, np.arange(last_bin + 1))
    reach = 1 << int(np.bincount(bins).max()).bit_length()
    header = [rungs.size, scale, last_bin, reach // 2, _RUNGS + rungs.size + reach]
    return np.concatenate([header, rungs, np.full(reach, np.inf), guide])


@helper
def rung_count(packed: Doubles) -> int:
    return int(packed[_SIZE])


@helper
def rung(packed: Doubles, index: int) -> float:
    """The threshold of that index; infinite just past the last."""
    return packed[_RUNGS + index]


@helper
def rank(packed: Doubles, value: float) -> int:
    """How many thresholds lie strictly below a non-negative value."""
    place = int(packed[int(packed[_GUIDE]) + int(min(value * packed[_SCALE], packed[_LAST_BIN]))])
    stride = int(packed[_STRIDE])
    while stride > 1:
        place += stride * (packed[_RUNGS - 1 + place + stride] < value)
        stride >>= 1
    return place + (packed[_RUNGS + place] < value)
