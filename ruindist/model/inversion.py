"""Quantiles of laws that have only a distribution function."""

from collections.abc import Callable

import numpy as np

from ruindist.kernels.tiles import Doubles
from ruindist.model.law import Law

SMALLEST, LARGEST = 1e-200, 1e200  # amounts are held within these, so that sums stay finite


class InvertedLaw(Law):
    """Finds `ppf` and `isf` from `cdf`, `sf` and `atoms`."""

    def ppf(self, p: Doubles) -> Doubles:
        return _least_reaching(lambda x: np.log(np.clip(self.cdf(x), 1e-300, 1)), np.log(p), self)

    def isf(self, p: Doubles) -> Doubles:
        return _least_reaching(lambda x: -np.log(np.clip(self.sf(x), 1e-300, 1)), -np.log(p), self)


def _least_reaching(rising: Callable[[Doubles], Doubles], levels: Doubles, law: Law) -> Doubles:
    """The least x at which a rising function reaches each level."""
    from scipy.optimize.elementwise import find_root

    atoms = np.array(law.atoms(), float)
    grid = np.concatenate(
        [[0], np.geomspace(SMALLEST, LARGEST, 1500), atoms, np.nextafter(atoms, 0)]
    )
    grid = np.unique(grid)
    with np.errstate(all="ignore"):
        place = np.searchsorted(np.maximum.accumulate(rising(grid)), levels)
        low, high = (
            grid[np.clip(place - 1, 0, grid.size - 1)],
            grid[np.minimum(place, grid.size - 1)],
        )
        open_ = (high > np.nextafter(low, np.inf)) & (
            low > 0
        )  # elsewhere it is at an atom or an end
        if open_.any():
            found = find_root(
                lambda x, level: rising(x) - level,
                (low[open_], high[open_]),
                args=(levels[open_],),
                tolerances={"xatol": 0, "xrtol": 1e-13, "fatol": 0},
            )
            high[open_] = np.where(found.success, found.x, high[open_])
    return high
