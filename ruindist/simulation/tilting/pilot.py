"""Find a tilt for a study by short runs on random numbers of their own.

A *tilt* is a change of measure for importance sampling; the package's docstring has its formula.
The first run is plain. Each then fits the next one's tilt to the ruins at the highest *level*, or fraction of
the largest capitals, that has been reached often enough. Every kind of ruin and horizon counts alike.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruindist.core.arrays import Doubles, Ints, Longs
from ruindist.simulation.job import Job
from ruindist.simulation.tilting.fitting import EDGES, fit_tilt
from ruindist.simulation.tilting.paths import TiltedPaths
from ruindist.study.estimator import EVERY_SHOCK, SHOCKS, Channel, Tilt
from ruindist.study.thresholds import Thresholds

_PATHS, _MOST_RUNS = 3000, 7
USUAL_PATHS = 4 * _PATHS  # in all runs
_FRACTIONS = np.array([0, 0.12, 0.25, 0.45, 0.7, 1])
_FEWEST_RUINS, _FEWEST_EFFECTIVE = 40, 20  # for a fit, and for a verdict
_FITS_AT_THE_TOP = 2
_MOST_RUINS = 2500  # that a fit takes
_MOST_CHANNELS, _MOST_SHOCKS = 24, 16
_RARE_SHOCK = 0.05  # expected occurrences on a path


class Trial(NamedTuple):
    """What a run showed of each estimate at the highest and the lowest capitals."""

    tilt: Tilt
    probabilities: Doubles
    squares: Doubles  # the mean square of the weights

    @property
    def is_conclusive(self) -> bool:
        """Whether every estimate had enough effective paths."""
        is_seen = _PATHS * self.probabilities**2 > _FEWEST_EFFECTIVE * self.squares
        return bool(self.tilt.channels) and bool(is_seen.all())


class _Run(NamedTuple):
    """A group is a cell with a kind of ruin."""

    weights: Doubles  # [group, pair of horizons, path, point]
    counts: dict[tuple[int, int], Ints]  # by group and level: [ruined path, channel, edge]


def channels_of(job: Job) -> tuple[Channel, ...]:
    """Every stream of the cells, plain and finely binned; none if they are too many."""
    streams = TiltedPaths(job, Tilt((1.0,), ())).streams
    chances, *others = streams.shock_chances or [()]
    found, shocks, widths = [], [EVERY_SHOCK], tuple(np.diff([*EDGES, 0.5]).tolist())
    if not others and 1 < len(chances) <= _MOST_SHOCKS and all(chances):
        found.append(Channel(SHOCKS, EVERY_SHOCK, tuple(np.arange(len(chances)) - 0.5), (chances,)))
        if len(chances) * len(streams.purposes) <= _MOST_CHANNELS:
            shocks = list(range(len(chances)))
    for purpose, is_by_shock in streams.purposes.items():
        found += [
            Channel(purpose, x, EDGES, (widths,))
            for x in (shocks if is_by_shock else [EVERY_SHOCK])
        ]
    return tuple(found) if len(found) <= _MOST_CHANNELS else ()


def pilot_thresholds(thresholds: Thresholds) -> Thresholds:
    """The fractions of each line's largest capital, then its least; and the outermost horizons."""
    points = thresholds.capitals.points
    rows = np.vstack([np.outer(_FRACTIONS, points.max(axis=0)), points.min(axis=0)])
    capitals = replace(
        thresholds.capitals, common=(), by_line=(), vectors=tuple(map(tuple, rows.tolist()))
    )
    if thresholds.capitals.common:
        capitals = replace(thresholds.capitals, common=tuple(rows[:, 0].tolist()))

    def ends(values: tuple) -> tuple:
        positive = [x for x in values if x]
        return tuple(sorted({min(positive), max(positive)})) if positive else values

    return replace(
        thresholds,
        capitals=capitals,
        horizon=ends(thresholds.horizon),
        events=ends(thresholds.events),
    )


def last_trial(job: Job, channels: tuple[Channel, ...]) -> Trial:
    """Try ever better tilts, from the plain one on, until the fit is good or cannot go on.

    The job's thresholds are `pilot_thresholds`.
    """
    tilt, tilts, runs = Tilt((1.0,), ()), [], list[_Run]()
    levels, fits_at_the_top = np.zeros(1, np.int64), 0

    def run(tried: Tilt) -> None:
        paths = range(len(runs) * _PATHS, (len(runs) + 1) * _PATHS)
        tilts.append(Tilt(tried.shares, tuple(_refined(x, tried) for x in channels)))
        runs.append(_run(job, tilts[-1], paths, levels.min()))

    if probe := _raising_rare_shocks(channels[0], max(plan.events for plan in job.plans)):
        run(probe)
    for number in range(_MOST_RUNS):
        run(tilt)
        reached = (np.count_nonzero(runs[-1].weights[..., :-1], axis=2) >= _FEWEST_RUINS).sum(
            axis=-1
        ) - 1
        if (
            fits_at_the_top == _FITS_AT_THE_TOP
            or number == _MOST_RUNS - 1
            or (reached < levels).all()
        ):
            break
        levels = np.maximum(levels, reached)
        fits_at_the_top += int(levels.min() == _FRACTIONS.size - 1)
        tilt = fit_tilt(channels, *_pooled(tilts, runs, levels))
    return Trial(tilt, *((runs[-1].weights[..., -2:] ** k).mean(axis=2).ravel() for k in (1, 2)))


def _raising_rare_shocks(channel: Channel, events: float) -> Tilt | None:
    """A tilt under which paths often have a shock that the first plain run would hardly meet.

    Without it, the fit could find one cause of ruin and overlook that such a shock is another.
    """
    plain = np.array(channel.chances[0])
    is_rare = plain * events < _RARE_SHOCK
    if channel.purpose != SHOCKS or not is_rare.any():
        return None
    raised = np.where(is_rare, np.maximum(plain, 1 / (events + 1) / is_rare.sum()), plain)
    chances = channel.chances[0], tuple((raised / raised.sum()).tolist())
    return Tilt((0.125, 0.875), (replace(channel, chances=chances),))


def _pooled(tilts: list[Tilt], runs: list[_Run], levels: Longs) -> tuple[Doubles, Doubles]:
    """The ruins of all runs at each estimate's level, with their counts by bin. They are weighted as draws
    from one mixture of the runs' tilts, and then so that relative errors count alike."""
    counts, weights = [], []
    logarithms = np.hstack([_log_ratios(tilt) for tilt in tilts])
    shares = np.concatenate([tilt.shares for tilt in tilts])
    for (group, slot), level in np.ndenumerate(levels):
        is_within = (
            x.weights[group, slot, x.weights[group, -1, :, level] > 0, level] > 0 for x in runs
        )
        above = np.concatenate(
            [x.counts[group, int(level)][own] for x, own in zip(runs, is_within, strict=True)]
        )
        if len(above):
            kept = above[:: math.ceil(len(above) * levels.size / _MOST_RUINS)]
            counts.append(by_bin := -np.diff(kept, append=0).astype(float))
            own = 1 / (np.exp(np.minimum(by_bin.reshape(len(kept), -1) @ logarithms, 300)) @ shares)
            weights.append(own / own.sum())
    return np.concatenate(counts), np.concatenate(weights)


def _log_ratios(tilt: Tilt) -> Doubles:
    """As [channel and bin, component]."""
    padded = (
        np.pad(np.log(x.ratios.T), [(0, len(EDGES) - len(x.edges)), (0, 0)]) for x in tilt.channels
    )
    return np.vstack(list(padded))


def _refined(channel: Channel, tilt: Tilt) -> Channel:
    """The tilt's densities on the channel's fine bins."""
    ratios = np.ones((len(tilt.shares), 1))
    for own in tilt.channels:
        if (own.purpose, own.shock) == (channel.purpose, channel.shock):
            ratios = own.ratios[:, np.searchsorted(own.edges, channel.edges, "right") - 1]
    return replace(channel, chances=tuple(map(tuple, (ratios * channel.chances[0]).tolist())))


def _run(job: Job, tilt: Tilt, paths: range, lowest: int) -> _Run:
    """Counts are kept from the `lowest` level on."""
    sampler, weights = TiltedPaths(job, tilt, keeps_counts=True), list[list[Doubles]]()
    ruins, counts = list(itertools.chain(*sampler.ruins)), defaultdict(list)
    rows, columns = len(job.thresholds.times), len(job.thresholds.counts)
    last_row, last_column = np.divmod(np.arange(rows * columns)[:, None, None], columns)
    for start in paths[:: sampler.room]:
        sampler.run(part := range(start, min(start + sampler.room, paths.stop)))
        weights.append([])
        for group, own in enumerate(ruins):
            row, column = np.divmod(slots := own.slots[: len(part)], columns)
            is_within = (slots >= 0) & (row <= last_row) & (column <= last_column)
            weights[-1].append(np.where(is_within, own.weights[: len(part)], 0))
            for level in range(lowest, _FRACTIONS.size):
                counts[group, level].append(own.counts[np.flatnonzero(slots[:, level] >= 0), level])
    return _Run(
        np.concatenate(weights, axis=2), {key: np.concatenate(x) for key, x in counts.items()}
    )
