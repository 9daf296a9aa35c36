"""Sorted thresholds, packed so that a kernel counts those below a number in constant time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruindist.core.arrays import Doubles
from ruindist.kernels.compiler.kernel import helper
from ruindist.kernels.compiler.vector import as_longs
from ruindist.kernels.tiles import END_OF_TIME

Ladder = tuple[Any, ...]  # a packed ladder with its header read into registers

_SCALE, _LAST_BIN, _SIZE, _STRIDE, _GUIDE, _RUNGS = range(6)


def pack_thresholds(thresholds: ArrayLike) -> Doubles:
    """Rising, non-negative thresholds, with a guide: where to start for each of some equal bins."""
    rungs = np.asarray(thresholds, float)
    last_bin = 4 * rungs.size
    scale = (last_bin - 1) / max(rungs[rungs < END_OF_TIME].max(initial=0), 1e-290)
    with np.errstate(over="ignore"):
        bins = np.minimum(rungs * scale, last_bin).astype(np.int64)
    guide = np.searchsorted(bins, np.arange(last_bin + 1)).astype(np.int64)
    reach = 1 << int(np.bincount(bins).max()).bit_length()
    counts = np.array([rungs.size, reach // 2, _RUNGS + rungs.size + reach], np.int64)
    padding = np.full(reach, np.inf)
    return np.concatenate(
        [[scale, last_bin], counts.view(float), rungs, padding, guide.view(float)]
    )


@helper
def open_ladder(packed: Doubles) -> Ladder:
    whole = as_longs(packed)
    return packed, whole[_SIZE], packed[_SCALE], packed[_LAST_BIN], whole[_STRIDE], whole[_GUIDE]


@helper
def rung_count(ladder: Ladder) -> int:
    return ladder[1]


@helper
def rung(ladder: Ladder, index: int) -> float:
    """The threshold of that index; infinite just past the last."""
    return ladder[0][_RUNGS + index]


@helper
def rank(ladder: Ladder, value: float) -> int:
    """How many thresholds lie strictly below a non-negative value."""
    packed, _, scale, last_bin, stride, guide = ladder
    scaled = value * scale
    place = as_longs(packed)[guide + int(scaled if scaled < last_bin else last_bin)]
    while stride > 1:
        place += stride * (packed[_RUNGS - 1 + place + stride] < value)
        stride >>= 1
    return place + (packed[_RUNGS + place] < value)
