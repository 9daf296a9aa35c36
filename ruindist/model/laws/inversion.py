"""Quantiles of laws that have only a distribution function.

The quantile at p is the least x with cdf(x) >= p. A fixed grid brackets it, and scipy's bracketing solver
then finds it on the logarithm of the nearer tail, so that far tails keep their relative accuracy.
"""

import functools

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.model.laws.base import Law, sorted_atoms
from ruindist.model.laws.survival import LARGEST, SMALLEST
from ruindist.numerics.chunks import in_chunks

_GRID = np.append(0, np.geomspace(SMALLEST, LARGEST, 1500))


class InvertedLaw(Law):
    """Finds `ppf` and `isf` from `cdf`, `sf` and `atoms`."""

    def ppf(self, p: Doubles) -> Doubles:
        return _least_reaching(self, False, np.log(p))

    def isf(self, p: Doubles) -> Doubles:
        return _least_reaching(self, True, -np.log(p))

    def has_quick_quantiles(self) -> bool:
        return False


def level_at(law: Law, is_upper: bool, x: Doubles) -> Doubles:
    """-log sf or log cdf. Both rise with x, and keep the precision of their own tail."""
    logarithm = np.log(np.clip(law.sf(x) if is_upper else law.cdf(x), 1e-300, 1))
    return -logarithm if is_upper else logarithm


@functools.lru_cache(maxsize=4)
def coarse_levels(law: Law, is_upper: bool) -> tuple[Doubles, Doubles]:
    """Points that bracket every quantile and isolate every atom, and the level at each."""
    atoms = sorted_atoms(law)
    grid = np.unique(np.concatenate([_GRID, atoms, np.nextafter(atoms, 0)]))
    with np.errstate(all="ignore"):
        levels = in_chunks(functools.partial(level_at, law, is_upper), grid)
    return grid, np.maximum.accumulate(levels)


def _least_reaching(law: Law, is_upper: bool, levels: Doubles) -> Doubles:
    """The least x at which `level_at` reaches each level."""
    from scipy.optimize.elementwise import find_root

    grid, known = coarse_levels(law, is_upper)
    with np.errstate(all="ignore"):
        place = np.searchsorted(known, levels)
        low, high = grid.take(place - 1, mode="clip"), grid.take(place, mode="clip")
        # Elsewhere the quantile is at an atom or an end.
        open_ = (high > np.nextafter(low, np.inf)) & (low > 0)
        if open_.any():
            found = find_root(
                lambda x, level: level_at(law, is_upper, x) - level,
                (low[open_], high[open_]),
                args=(levels[open_],),
                tolerances={"xatol": 0, "xrtol": 1e-13, "fatol": 0},
            )
            high[open_] = np.where(found.success, found.x, high[open_])
    return high
