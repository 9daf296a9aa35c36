"""Find the shares that minimise ruin, asking for many splits at a time and only a few times.

A survey of all splits gives a start. Each round then fits a quadratic to a cloud of splits, moves to
its least point, and reshapes the cloud by its curvature. The cloud stops shrinking where noise would
take over, so that the answer is that of a smoothed curve rather than the luckiest split.
This is a sequential response surface method, after Box and Wilson (1951).
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles

# For shares as [split, line]: the probabilities, and their standard or numerical errors.
Objective = Callable[[Doubles], tuple[Doubles, Doubles]]

_MOST_ROUNDS = 60
_REACH = 2.0  # of one step along each axis of the cloud, in its standard deviations
_LEAST_RISE = 1e-8
_HOPELESS = 0.5  # a relative error at which there is nothing to fit
_RIVALS = 40
_BACK_STEPS = 10  # splits tried on the way from the best so far to where the last fit led


@dataclass(frozen=True)
class Optimum:
    shares: Doubles
    covariance: Doubles  # of the last cloud: about the inverse of the curvature, up to a factor
    rivals: Doubles  # the corners and the survey's best, which may lie in other valleys
    probability: float  # near the shares, and flattered by the search; as is its error
    error: float
    is_settled: bool


def minimise(objective: Objective, lines: int) -> Optimum:
    random = np.random.default_rng(0)  # only for the design, which is the same in every search
    splits = _survey(lines, random)
    values, errors = objective(splits)
    rivals = np.vstack([np.eye(lines), splits[np.argsort(values, kind="stable")[:_RIVALS]]])
    best = _least(splits, values)
    centre, rise = splits[best], 1.0  # the rise is that of the score over the cloud
    axes = np.linalg.svd(np.eye(lines) - 1 / lines)[0][:, :-1] * 0.2 / lines
    for _ in range(_MOST_ROUNDS):
        if _noise(values[best], errors[best]) > _HOPELESS:
            centre = splits[best]
            break
        axes = _inside(centre, axes)
        way = np.linspace(splits[best], centre, _BACK_STEPS, endpoint=False)
        splits = np.vstack([way, centre, _cloud(centre, axes, random)])
        values, errors = objective(splits)
        best, scores = _least(splits, values), _scores(values)
        noise, here = _noise(values[best], errors[best]), scores[_BACK_STEPS]
        if here > scores[:_BACK_STEPS].min() + max(2 * noise, rise / 2):  # the step went too far
            centre, axes = splits[best], axes * 0.7
            continue
        slope, curvature = _fit(splits[_BACK_STEPS:] - centre, scores[_BACK_STEPS:], axes)
        step = _step(centre, axes, slope, curvature)
        gain = -(slope @ step + step @ curvature @ step / 2)
        # This balances the noise in the least point against the bias of a wide fit.
        floor = max(min(noise, 1) ** 0.8, _LEAST_RISE)
        is_settled = rise <= 1.5 * floor and gain <= floor / 4
        rise = float(np.clip(gain, max(floor, rise / 100), 1))
        centre = on_simplex(centre + axes @ step)
        axes, is_shaped = _reshaped(axes, curvature, rise)
        if is_settled and is_shaped:
            break
    else:
        return Optimum(splits[best], axes @ axes.T, rivals, values[best], errors[best], False)
    return Optimum(centre, axes @ axes.T, rivals, values[best], errors[best], True)


def on_simplex(shares: Doubles) -> Doubles:
    shares = np.where(shares > 1e-10, shares, 0)
    return shares / shares.sum(axis=-1, keepdims=True)


def _survey(lines: int, random: np.random.Generator) -> Doubles:
    """Equal parts for every set of lines, and splits scattered inside and near the faces."""
    if lines == 2:
        return np.linspace([0, 1], [1, 0], 101)
    sets = np.array(list(itertools.product((0.0, 1.0), repeat=lines))[1:])
    sets = sets[np.isin(sets.sum(axis=1), (1, 2, 3, lines - 1, lines))]
    scattered = [random.dirichlet([evenness] * lines, 15 * lines) for evenness in (0.3, 1, 5)]
    return on_simplex(np.vstack([sets, *scattered]))


def _inside(centre: Doubles, axes: Doubles) -> Doubles:
    """Narrowed where a share is small, since ruin can rise like a cliff as that share nears 0."""
    for line in np.argsort(-centre)[: np.count_nonzero(centre)]:
        own, width = axes[line], np.linalg.norm(axes[line])
        if (kept := max(centre[line] / 1.9 / width, 0.05)) < 1:
            axes = axes - (1 - kept) * np.outer(axes @ own, own) / width**2
    return axes


def _cloud(centre: Doubles, axes: Doubles, random: np.random.Generator) -> Doubles:
    size = axes.shape[1]
    half = random.uniform(-1, 1, (16 + 2 * size * size, size)) * np.sqrt(3)
    return on_simplex(centre + np.vstack([half, -half]) @ axes.T)


def _least(splits: Doubles, values: Doubles) -> int:
    """Of several that tie, as where no path is ruined, the one most in their middle."""
    tied = np.flatnonzero(values == values.min())
    return int(tied[np.linalg.norm(splits[tied] - splits[tied].mean(axis=0), axis=1).argmin()])


def _scores(values: Doubles) -> Doubles:
    """log(-log(1 - p)), which is nearer a quadratic than p is, for rare and for likely ruin."""
    inside = values[(values > 0) & (values < 1)]
    low, high = inside.min(initial=0.5) / 2, min((1 + inside.max(initial=0.5)) / 2, 1 - 1e-16)
    return np.log(-np.log1p(-np.clip(values, low, high)))


def _noise(value: float, error: float) -> float:
    """The error of a score."""
    return error / ((value - 1) * np.log1p(-value)) if 0 < value < 1 and error >= 0 else np.inf


def _fit(moves: Doubles, scores: Doubles, axes: Doubles) -> tuple[Doubles, Doubles]:
    """The slope and curvature along the cloud's axes."""
    places, size = moves @ np.linalg.pinv(axes).T, axes.shape[1]
    rows, columns = np.triu_indices(size)
    terms = np.column_stack([np.ones(len(places)), places, places[:, rows] * places[:, columns]])
    # Splits that were pushed back onto a face may lie far out.
    weights = 1 / np.maximum((places**2).mean(axis=1) / 3, 1) ** 1.5
    fitted = np.linalg.lstsq(terms * weights[:, None], (scores - scores[0]) * weights)[0]
    curvature = np.zeros((size, size))
    curvature[rows, columns] = fitted[1 + size :]
    return fitted[1 : 1 + size], curvature + curvature.T


def _step(centre: Doubles, axes: Doubles, slope: Doubles, curvature: Doubles) -> Doubles:
    """To the quadratic's least point within reach at which no share is negative."""
    from scipy.optimize import minimize

    scale = max(np.abs(slope).max(), np.abs(curvature).max(), 1e-300)
    slope, curvature, widths = slope / scale, curvature / scale, np.linalg.norm(axes, axis=1)
    return minimize(
        lambda step: (slope @ step + step @ curvature @ step / 2, slope + curvature @ step),
        np.zeros(slope.size),
        jac=True,
        method="SLSQP",
        bounds=[(-_REACH, _REACH)] * slope.size,
        constraints={
            "type": "ineq",
            "fun": lambda step: (centre + axes @ step) / widths,
            "jac": lambda step: axes / widths[:, None],
        },
        options={"ftol": 1e-12},
    ).x


def _reshaped(axes: Doubles, curvature: Doubles, rise: float) -> tuple[Doubles, bool]:
    """Axes along which the score rises alike, and whether the old ones were narrow enough."""
    bends, turn = np.linalg.eigh(curvature)
    factors = np.sqrt(2 * rise / bends.size / np.maximum(np.abs(bends), 1e-300))
    directions, lengths, _ = np.linalg.svd(
        axes @ turn * np.clip(factors, 0.1, 2), full_matrices=False
    )
    directions -= directions.mean(axis=0)  # or rounding would in time change the total
    return directions * np.clip(lengths, 1e-9, 0.3 / len(axes)), bool(factors.min() > 0.5)
