"""A continuous law's distribution function, integrated from its density, with an error estimate.

The support is cut into panels, which are halved until a Chebyshev polynomial matches the density on
each. The panels' masses are then summed from both ends. No step subtracts from 1, so the survival
function keeps its relative precision down to 1e-300. That the masses add up to 1 is an independent
check that no part of the law was missed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ruindist.core.arrays import Doubles, Longs

Density = Callable[[Doubles], Doubles]

OCTAVES = 2.0 ** np.arange(-660, 661)  # from about 1e-200 to 1e200
_TOLERANCE = 1e-13  # of a panel's mass, as a share of the mass of the nearer tail
_LOOSEST = 1e-7  # the largest error in probability with which a table is still of use
_LOWER_DEPTH = 1e-40  # no draw and no formula reaches further into the lower tail
_UPPER_DEPTH = 1e-303
_MOST_PANELS = 20_000
_MOST_ROUNDS = 80

# The nodes include a panel's ends, so that a jump cannot hide beside one.
_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TO_MASS_BEYOND = -chebyshev.chebint(_TO_SERIES, lbnd=1) / 2  # in a panel of width 1
_WEIGHTS = chebyshev.chebval(-1, _TO_MASS_BEYOND)  # Clenshaw and Curtis's


@dataclass(frozen=True, eq=False)
class DensityTable:
    edges: Doubles
    below: Doubles  # the mass below each edge
    above: Doubles
    series: Doubles  # [coefficient, panel], of the mass between a point and its panel's right edge
    errors_below: Doubles  # by panel, the estimated absolute error of `cdf`
    errors_above: Doubles
    tail_index: float  # of a Pareto tail beyond the last edge; infinite if there is none
    mean: float  # never too high by more than its error
    mean_error: float

    def cdf(self, x: Doubles) -> Doubles:
        panel, mass = self._mass_beyond(x)
        inside = self.below[panel + 1] - mass
        found = np.where(x >= self.edges[-1], 1 - self._tail(x), inside)
        return np.where(x <= self.edges[0], 0, np.clip(found, self.below[panel], 1))

    def sf(self, x: Doubles) -> Doubles:
        panel, mass = self._mass_beyond(x)
        inside = np.minimum(self.above[panel + 1] + mass, self.above[panel])
        found = np.where(x >= self.edges[-1], self._tail(x), inside)
        return np.where(x <= self.edges[0], 1, np.minimum(found, 1))

    def error(self, x: Doubles, is_upper: bool) -> Doubles:
        """Of `sf` or of `cdf`."""
        return (self.errors_above if is_upper else self.errors_below)[self._panel(x)]

    def _panel(self, x: Doubles) -> Longs:
        return np.clip(np.searchsorted(self.edges, x, "right") - 1, 0, self.edges.size - 2)

    def _mass_beyond(self, x: Doubles) -> tuple[Longs, Doubles]:
        """By Clenshaw's recurrence, which needs only one coefficient for each point at a time."""
        panel = self._panel(x)
        start, stop = self.edges[panel], self.edges[panel + 1]
        twice = 4 * (np.clip(x, start, stop) - start) / (stop - start) - 2
        last = before = np.zeros_like(twice)
        for coefficients in self.series[:0:-1]:
            last, before = coefficients[panel] + twice * last - before, last
        return panel, np.maximum(self.series[0][panel] + twice / 2 * last - before, 0)

    def _tail(self, x: Doubles) -> Doubles | float:
        if math.isinf(self.tail_index):
            return 0.0
        return self.above[-1] * np.maximum(x / self.edges[-1], 1) ** -self.tail_index


def integrate_density(
    density: Density, low: float, high: float, centre: float
) -> DensityTable | None:
    """The table of a density on [low, high], or None if it does not integrate to 1 accurately.

    `centre` is a point in the body of the law, which a narrow law could not be found without.
    """
    with np.errstate(all="ignore"):
        edges, heights = _first_edges(density, low, high, centre)
        if edges.size < 3:
            return None
        index, remainder = math.inf, 0.0
        if math.isinf(high) and (tail := _pareto_tail(density, edges[heights > 1e-280], centre)):
            end, index, remainder = tail
            edges = edges[edges <= end]
        panels = _refine(density, edges, remainder)
        return _assemble(*panels, low, high, index, remainder) if panels else None


def _first_edges(
    density: Density, low: float, high: float, centre: float
) -> tuple[Doubles, Doubles]:
    """Edges that crowd towards the centre and the ends, without those where there is no mass."""
    origin = low if math.isfinite(low) else centre
    closer = (centre - origin or 1) * 2.0 ** -np.arange(1, 48)
    marks: list[Any] = [[low, high, centre], centre - closer, centre + closer]
    marks += [origin - OCTAVES, origin + OCTAVES] if low == 0 else [origin + OCTAVES[600:]]
    marks += [high - OCTAVES[high - origin > OCTAVES][-60:], origin - OCTAVES[600:]]
    edges = np.unique(np.concatenate(marks))
    edges = edges[np.isfinite(edges) & (edges >= low) & (edges <= high)]
    heights = density(edges)
    if not (seen := np.flatnonzero(heights * np.gradient(edges) > 1e-5 * _LOWER_DEPTH)).size:
        return edges[:0], heights[:0]
    kept = slice(max(seen[0] - 1, 0), np.flatnonzero(heights)[-1] + 2)
    return edges[kept], heights[kept]


def _pareto_tail(
    density: Density, edges: Doubles, centre: float
) -> tuple[float, float, float] | None:
    """Where the density ends as a power of x: the last sound edge, the index, and the mass beyond.

    Such a density underflows long before its tail stops contributing to the mean.
    """
    if edges.size < 3 or (end := edges[-2]) < 2.0**20 * abs(centre):
        return None
    heights = density(end * 2.0 ** np.array([-16, -8, 0]))
    nearer, index = np.log2(heights[:-1] / heights[1:]) / 8 - 1
    if not (0 < index < math.inf and abs(nearer - index) < 1e-10 * index):
        return None
    return float(end), float(index), float(end * heights[-1] / index)


def _heights(density: Density, starts: Doubles, stops: Doubles) -> Doubles:
    points = starts[:, None] + (stops - starts)[:, None] * (_NODES + 1) / 2
    return density(np.minimum(points, stops[:, None]).ravel()).reshape(points.shape)


def _misfit(heights: Doubles) -> Doubles:
    """How far each panel's polynomial may be from the density, judged by its last coefficients."""
    return np.abs(heights @ _TO_SERIES[-3:].T).max(axis=1)


def _sums(masses: Doubles) -> tuple[Doubles, Doubles]:
    """Below and above each edge."""
    return np.append(0, masses.cumsum()), np.append(masses[::-1].cumsum()[::-1], 0)


def _refine(density: Density, edges: Doubles, remainder: float) -> tuple[Doubles, Doubles] | None:
    """The final edges and the density at each panel's nodes; None if it takes too many panels."""
    heights = _heights(density, edges[:-1], edges[1:])
    is_noisy = np.zeros(len(heights), bool)
    for _ in range(_MOST_ROUNDS):
        widths, misfit = np.diff(edges), _misfit(heights)
        below, above = _sums(widths * (heights @ _WEIGHTS))
        tail = np.minimum(below[:-1] + _LOWER_DEPTH, above[1:] + remainder)
        is_rough = misfit * widths > _TOLERANCE * tail + _UPPER_DEPTH * np.maximum(widths, 1)
        is_wide = widths > np.maximum(1e-14 * np.abs(edges[1:]), OCTAVES[0])
        if not (split := np.flatnonzero(is_rough & is_wide & ~is_noisy)).size:
            break
        if len(heights) + split.size > _MOST_PANELS:
            return None
        middles = edges[split] + widths[split] / 2
        halves = (
            _heights(density, edges[split], middles),
            _heights(density, middles, edges[split + 1]),
        )
        # Halving improves at least one side of a kink or a jump, but neither side of rounding noise.
        before = misfit[split] / heights[split].max(axis=1)
        after = np.minimum(*(_misfit(half) / (half.max(axis=1) + 1e-320) for half in halves))
        is_noisy[split] = (before < 1e-3) & (after > before / 8)
        heights[split] = halves[0]
        heights = np.insert(heights, split + 1, halves[1], axis=0)
        is_noisy = np.insert(is_noisy, split + 1, is_noisy[split])
        edges = np.insert(edges, split + 1, middles)
    return edges, heights


def _assemble(
    edges: Doubles, heights: Doubles, low: float, high: float, index: float, remainder: float
) -> DensityTable | None:
    widths = np.diff(edges)
    nodes = heights * widths[:, None]  # the density in units of each panel's width
    errors, masses = _misfit(nodes), nodes @ _WEIGHTS
    missing = 1 - masses.sum() - remainder
    first, last = np.flatnonzero(masses)[[0, -1]] if masses.any() else (0, -1)

    # A density that is infinite at an end has mass closer to it than floating point can resolve.
    is_at_end = np.zeros(widths.size, bool)
    ends = [(0, low), (-1, high)][: 1 if remainder else 2]
    open_ends = [(panel, end) for panel, end in ends if masses[panel] > 1e-14]
    panel, end = open_ends[0] if len(open_ends) == 1 else (0, math.nan)
    if abs(edges[panel] - end) < 1e-14 and abs(missing) < 1e4 * masses[panel]:
        is_at_end = np.abs(edges[1:] - end) <= 1e-9 * max(abs(end), 1e-100)
        nodes[panel] = max(masses[panel] + missing, 0)
        errors[panel] += abs(missing)
        masses = nodes @ _WEIGHTS
        missing = 1 - masses.sum() - remainder
    if not abs(missing) + errors[~is_at_end].sum() < _LOOSEST:
        return None

    # What is missing may be an error in the density's constant, or may lie beyond either end.
    nodes, masses, remainder = (x / (1 - missing) for x in (nodes, masses, remainder))
    reach = np.abs(edges[[first, last + 1]]) / widths[[first, last]] + 1
    unseen = np.minimum(1e3 * reach * masses[[first, last]], abs(missing) + 1e-15)
    unseen[1] *= math.isinf(index)
    below, above = _sums(masses)
    errors_below, errors_above = _sums(errors + 10 * abs(missing) * masses)
    points = edges[:-1, None] + widths[:, None] * (_NODES + 1) / 2
    mean = float(((points * nodes) @ _WEIGHTS).sum())
    if math.isfinite(index):
        mean += remainder * edges[-1] * index / (index - 1) if index > 1 + 1e-9 else math.inf
    return DensityTable(
        edges,
        below,
        above + remainder,
        _TO_MASS_BEYOND @ nodes.T,
        errors_below[1:] + unseen[0] + _LOWER_DEPTH,
        errors_above[:-1] + unseen[1] + _UPPER_DEPTH,
        index,
        mean,
        float((errors + abs(missing) * masses) @ np.abs(edges[1:]) + unseen[1] * abs(edges[-1])),
    )
