"""Many quantiles of one law at once, for when a model needs a table for each claim number.

A root finder spends some ten evaluations on each quantile. Where thousands are wanted together, it
is far cheaper to sample the distribution function once and interpolate its inverse. Each result is
then checked, so its accuracy does not rest on the interpolation.
"""

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.model.laws.base import Law
from ruindist.model.laws.inversion import coarse_levels, level_at

_TOLERANCE = 1e-13  # relative, as for `InvertedLaw`
_LEAST_SAMPLES = 1_000  # in all; fewer would cost as much, since the overhead of a call dominates
_LEAST_IN_BRACKET = 8
_LEVELS_PER_SAMPLE = 4


def batch_quantiles(law: Law, is_upper: bool, p: Doubles) -> Doubles:
    """`law.isf(p)` or `law.ppf(p)`, from `sf` or `cdf`."""
    with np.errstate(all="ignore"):
        levels = -np.log(p) if is_upper else np.log(p)
        grid, known = coarse_levels(law, is_upper)
        found, waiting = np.empty(p.size), np.arange(p.size)
        place = np.searchsorted(known, levels)
        while True:
            low, high = grid.take(place - 1, mode="clip"), grid.take(place, mode="clip")
            found[waiting] = high
            is_open = (high - low > _TOLERANCE * high) & (low > 0)  # else at an atom or an end
            if not is_open.any():
                return found
            waiting, levels = waiting[is_open], levels[is_open]
            grid, known = _subdivide(law, is_upper, grid, known, place[is_open])
            place = np.clip(np.searchsorted(known, levels), 1, grid.size - 1)
            roots = _polished(law, is_upper, grid, known, place, levels)
            found[waiting], is_left = roots, np.isnan(roots)
            waiting, levels, place = waiting[is_left], levels[is_left], place[is_left]


def _subdivide(
    law: Law, is_upper: bool, grid: Doubles, known: Doubles, places: Longs
) -> tuple[Doubles, Doubles]:
    """Samples across the brackets that end at these places, in proportion to the levels in each."""
    wanted = np.bincount(places)
    ends = np.flatnonzero(wanted)
    counts = (
        max(_LEAST_SAMPLES // ends.size, _LEAST_IN_BRACKET) + wanted[ends] // _LEVELS_PER_SAMPLE
    )
    owners, lasts = np.repeat(ends, counts), np.cumsum(counts) - 1
    shares = 1 - (np.repeat(lasts, counts) - np.arange(owners.size)) / np.repeat(counts - 1, counts)
    points = grid[owners - 1] + shares * (grid[owners] - grid[owners - 1])
    points[lasts] = grid[ends]
    points = points[np.append(True, points[1:] > points[:-1])]
    return points, np.maximum.accumulate(level_at(law, is_upper, points))


def _polished(
    law: Law, is_upper: bool, grid: Doubles, known: Doubles, place: Longs, levels: Doubles
) -> Doubles:
    """A cubic through the four nearest samples, then Newton's steps; NaN where they do not settle."""
    if grid.size < 4:
        return np.full(levels.size, np.nan)
    first = np.diff(grid) / np.diff(known)
    second = np.diff(first) / (known[2:] - known[:-2])
    third = np.diff(second) / (known[3:] - known[:-3])
    at = np.clip(place - 2, 0, grid.size - 4)
    a, b, c = (levels - known[at + offset] for offset in range(3))
    cubic = third[at]
    inner = second[at] + c * cubic
    outer = first[at] + b * inner
    slope = outer + a * (inner + b * cubic)
    low, high = grid[place - 1], grid[place]
    # Beside a kink, a gap or a jump the cubic's slope is far from the chord's, and is no guide.
    is_smooth = np.abs(slope / first[place - 1] - 1) < 0.1
    roots, moving = np.full(levels.size, np.nan), np.flatnonzero(is_smooth)
    x = (grid[at] + a * outer)[moving]
    for _ in range(2):
        is_inside = (x >= low[moving]) & (x <= high[moving])
        if not (moving := moving[is_inside]).size:
            break
        step = (levels[moving] - level_at(law, is_upper, x[is_inside])) * slope[moving]
        x = x[is_inside] + step
        # The slope's relative error is about the step over the samples' spacing.
        left = np.abs(step) * np.minimum(np.abs(step) / (high - low)[moving], 0.1)
        is_settled = left <= 0.02 * _TOLERANCE * x
        roots[moving[is_settled]] = x[is_settled]
        moving, x = moving[~is_settled], x[~is_settled]
    return roots
