"""Sums of floats that do not depend on the order or grouping of their terms.

Each term is cut into digits of 20 bits at fixed binary places, and each place is added up as an
integer, as in Demmel and Nguyen (2013). A sum keeps the four places that lead in its largest term,
so it drops less than 2 ** -60 of that for each term. It is stored as [leading place, four totals].
"""

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.kernels.tallies.weights import BITS, LOWEST, PLACES, SIZE

ZERO = np.zeros(SIZE, np.int64)


def sums_by(groups: Longs, terms: Doubles, count: int) -> Longs:
    """The sum for each of `count` groups; of at most 2 ** 30 terms."""
    sums = np.zeros((count, SIZE), np.int64)
    places = np.where(terms != 0, (np.frexp(terms)[1] - 1) // BITS + LOWEST, 0).astype(np.int64)
    np.maximum.at(sums[:, 0], groups, places)
    rest = np.ldexp(terms, BITS * (LOWEST - sums[groups, 0]))
    for place in range(1, SIZE):
        digits = np.trunc(rest)
        sums[:, place] = np.bincount(groups, digits, count)
        rest = (rest - digits) * 2.0**BITS
    return sums


def added(first: Longs, second: Longs) -> Longs:
    first, second = np.broadcast_arrays(first, second)
    top = np.maximum(first[..., :1], second[..., :1])

    def aligned(sums: Longs) -> Longs:
        source = np.arange(PLACES) - (top - sums[..., :1])
        return np.take_along_axis(sums[..., 1:], np.maximum(source, 0), axis=-1) * (source >= 0)

    return np.concatenate([top, aligned(first) + aligned(second)], axis=-1)


def _in_leading_place(sums: Longs) -> Doubles:
    total = np.zeros(sums.shape[:-1])
    for place in range(PLACES, 0, -1):
        total = total * 2.0**-BITS + sums[..., place]
    return total


def as_floats(sums: Longs) -> Doubles:
    return np.ldexp(_in_leading_place(sums), BITS * (sums[..., 0] - LOWEST))


def as_logarithms(sums: Longs) -> Doubles:
    """Of sums that may be too small for a float."""
    return np.log(_in_leading_place(sums)) + np.log(2) * BITS * (sums[..., 0] - LOWEST)
