"""Sorted thresholds, packed so that a kernel counts those below a number in constant time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruindist.core.arrays import Doubles
from ruindist.kernels.compiler.kernel import helper
from ruindist.kernels.compiler.vector import as_longs
from ruindist.kernels.tiles import END_OF_TIME

Index = tuple[Any, ...]  # a packed index with its header read into registers

_SCALE, _LAST_BIN, _SIZE, _STRIDE, _GUIDE, _VALUES = range(6)
FEW_RANKS = 12  # up to which comparing all lanes with each rank beats going path by path


def pack_thresholds(thresholds: ArrayLike) -> Doubles:
    """Pack increasing, non-negative thresholds into one array with a guide table.

    The guide table gives, for each of some bins of equal width, the position at which a search
    starts.
    """
    values = np.asarray(thresholds, float)
    highest = max(values[values < END_OF_TIME].max(initial=0), 1e-290)
    # A small guide stays in the cache, so it grows only until no bin holds two thresholds.
    for last_bin in (values.size + 2, 2 * values.size, 4 * values.size):
        scale = (last_bin - 1) / highest
        with np.errstate(over="ignore"):
            bins = np.minimum(values * scale, last_bin).astype(np.int64)
        if (fullest := int(np.bincount(bins).max())) == 1:
            break
    guide = np.searchsorted(bins, np.arange(last_bin + 1)).astype(np.int64)
    reach = 1 << fullest.bit_length()
    counts = np.array([values.size, reach // 2, _VALUES + values.size + reach], np.int64)
    padding = np.full(reach, np.inf)
    header = np.concatenate([[scale, last_bin], counts.view(float)])
    return np.concatenate([header, values, padding, guide.view(float)])


@helper
def open_index(packed: Doubles) -> Index:
    whole = as_longs(packed)
    return packed, whole[_SIZE], packed[_SCALE], packed[_LAST_BIN], whole[_STRIDE], whole[_GUIDE]


@helper
def threshold_count(index: Index) -> int:
    return index[1]


@helper
def threshold(index: Index, position: int) -> float:
    """Return the threshold at a position, or infinity just past the last."""
    return index[0][_VALUES + position]


@helper
def is_direct(index: Index) -> bool:
    """Return whether no bin holds two thresholds, so that `direct_rank` is right."""
    return index[4] == 1


@helper
def direct_rank(index: Index, value: float) -> int:
    """Do as `rank`, with no search within the bin."""
    packed, size, scale, last_bin, _, guide = index
    return rank((packed, size, scale, last_bin, np.int64(1), guide), value)


@helper
def rank(index: Index, value: float) -> int:
    """Count the thresholds that lie strictly below a non-negative value."""
    packed, _, scale, last_bin, stride, guide = index
    scaled = value * scale
    place = as_longs(packed)[guide + int(scaled if scaled < last_bin else last_bin)]
    while stride > 1:
        place += stride * (packed[_VALUES - 1 + place + stride] < value)
        stride >>= 1
    return place + (packed[_VALUES + place] < value)
