"""Tallies by replicate, from which any two entries of a result can be compared afterwards.

A replicate is a run of consecutive paths. Its length is the least power of two that lets a cell's
paths fit, so it depends on their number alone, and more paths only ever merge neighbours.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ruindist.core.arrays import Longs

_SHORTEST = 16


def replicate_length(paths: int, replicates: int) -> int:
    return max(1 << (max(paths - 1, 0) // replicates).bit_length(), _SHORTEST)


def cut_at_replicates(paths: range, replicates: int) -> Iterator[range]:
    """A block, cut so that each part lies in one replicate however many paths follow."""
    length = replicate_length(paths.stop, replicates) if replicates else paths.stop
    for start in range(paths.start // length * length, paths.stop, length):
        yield range(max(start, paths.start), min(start + length, paths.stop))


def merged(
    tallies: Longs, factor: int, replicates: int, add: Callable[[Longs, Longs], Longs]
) -> Longs:
    """From [replicate, ...] to so many replicates that are `factor` times as long."""
    for _ in range(factor.bit_length() - 1):
        if len(tallies) > 1:
            tallies = add(tallies[0::2], tallies[1::2])
    padded = np.zeros((replicates, *tallies.shape[1:]), np.int64)
    padded[: len(tallies)] = tallies[:replicates]
    return padded
