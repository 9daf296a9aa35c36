"""Fit a tilt to the ruined paths of pilot runs, so that its estimates vary little.

In each component, the logarithm of a channel's density is piecewise linear in the logarithm of the tail, with
a ridge penalty on the slopes. The components start from groups of alike paths. Each round is then a step of
the EM algorithm (the cross-entropy method of Rubinstein and Kroese 2004), in which a path counts by the
root of the weight that the mixture now gives it. Counting by the weight itself would minimise the variance,
but would let a few paths decide the fit. A poor fit costs only speed, since any tilt is unbiased.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.kernels.compiler.vector import WIDTH
from ruindist.study.estimator import SHOCKS, Channel, Tilt

PLAIN_SHARE = 1 / 3
_OCTAVES = 2.0 ** -np.arange(1, 25)
EDGES = (*(-_OCTAVES).tolist(), 0.0, *_OCTAVES[:0:-1].tolist())  # of the finest bins
_KNOTS = {-1: (1, 3, 7, 11, 15, 20), 1: (1, 3, 6, 9, 11, 13, 15, 18, 24)}  # in octaves, by side
_RIDGE = 2.0
_COMPONENTS, _LEAST_SHARE = 4, 0.02
_ROUNDS = 24
# The least Kullback-Leibler divergence, for a whole path, that is worth the time of a bin or a channel.
_GAIN_OF_BIN, _GAIN_OF_CHANNEL = 0.01, 0.06


def fit_tilt(channels: Sequence[Channel], counts: Doubles, weights: Doubles) -> Tilt:
    """`counts` has each ruined path's uniforms by bin, as [path, channel, bin]. The `weights` make the
    paths a sample of the model's."""
    family = _Family(channels, counts)
    weights = weights / weights.sum()
    parts = _groups(family, weights)
    slopes, shares = np.zeros((len(parts), *family.shape)), parts @ weights
    for _ in range(6):
        slopes = family.improved(slopes, parts * weights)
    emphasis = weights
    for _ in range(_ROUNDS):
        terms = (
            np.exp(np.minimum(family.log_ratios(slopes), 300)) * shares[:, None] * (1 - PLAIN_SHARE)
        )
        mixture = PLAIN_SHARE + terms.sum(axis=0)
        # Damping keeps the paths that are worst served from swinging the fit.
        emphasis = np.sqrt(emphasis * weights / np.sqrt(mixture))
        parts = terms / mixture * (emphasis := emphasis / emphasis.sum())
        slopes, shares = family.improved(slopes, parts), parts.sum(axis=1) / parts.sum() + 1e-9
    is_kept = shares >= _LEAST_SHARE
    events = ((parts @ family.totals) / (parts.sum(axis=1)[:, None] + 1e-300) * shares[:, None])[
        is_kept
    ]
    seen = family.chances(slopes[is_kept]) * (events[..., None] + 1e-9)
    fitted = [_coarsened(x, seen[:, k, : len(x.edges)]) for k, x in enumerate(channels)]
    shares = np.round(shares[is_kept] * 64)
    return Tilt(
        (PLAIN_SHARE, *(shares / shares.sum() * (1 - PLAIN_SHARE)).tolist()),
        tuple(filter(None, fitted)),
    )


def _basis(channel: Channel) -> Doubles:
    """As [bin, function]: ramps between the knots, or an indicator for each shock."""
    if channel.purpose == SHOCKS:
        return np.eye(len(EDGES), WIDTH) * 2
    middles = np.add(EDGES, [*EDGES[1:], 0.5]) / 2
    octaves, basis = -np.log2(np.abs(middles)), np.zeros((len(EDGES), WIDTH))
    ramps = [
        np.clip((octaves - start) / (end - start), 0, 1) * (middles * side > 0)
        for side, knots in _KNOTS.items()
        for start, end in itertools.pairwise(knots)
    ]
    basis[:, : len(ramps)] = np.transpose(ramps)
    return basis


class _Family:
    """The densities that may be fitted. `slopes` are their parameters, as [component, channel, function]."""

    def __init__(self, channels: Sequence[Channel], counts: Doubles) -> None:
        self._basis = np.array([_basis(x) for x in channels])
        self._plain = np.array(
            [np.pad(x.chances[0], (0, len(EDGES) - len(x.edges))) for x in channels]
        )
        self._counts, self.shape = counts.reshape(len(counts), -1), (len(channels), WIDTH)
        self.totals = counts.sum(axis=2)

    def chances(self, slopes: Doubles) -> Doubles:
        """As [component, channel, bin]."""
        chances = self._plain * np.exp((self._basis @ slopes[..., None])[..., 0])
        return chances / chances.sum(axis=-1, keepdims=True)

    def log_ratios_by_bin(self, slopes: Doubles) -> Doubles:
        return np.log((self.chances(slopes) + 1e-300) / (self._plain + 1e-300))

    def log_ratios(self, slopes: Doubles) -> Doubles:
        """As [component, path]."""
        return self.log_ratios_by_bin(slopes).reshape(len(slopes), -1) @ self._counts.T

    def by_channel(self, slopes: Doubles) -> Doubles:
        """The first component's logarithm of the likelihood ratio, as [path, channel]."""
        by_bin = self.log_ratios_by_bin(slopes)[0]
        return np.einsum("pcb,cb->pc", self._counts.reshape(-1, *by_bin.shape), by_bin)

    def improved(self, slopes: Doubles, parts: Doubles) -> Doubles:
        """One cautious step of Newton's method, for paths that count so much in each component."""
        # The penalty is to weigh against each component's effective number of paths.
        parts = parts * (parts.sum(axis=1) / ((parts**2).sum(axis=1) + 1e-300))[:, None]
        seen, chances = (
            (parts @ self._counts).reshape(len(parts), *self._plain.shape),
            self.chances(slopes),
        )
        expected = seen.sum(axis=-1, keepdims=True) * chances
        centred = self._basis - chances[..., None, :] @ self._basis
        across = centred.swapaxes(-1, -2)
        gradient = across @ (seen - expected)[..., None] - _RIDGE * slopes[..., None]
        curvature = across @ (centred * np.maximum(seen, expected)[..., None]) + _RIDGE * np.eye(
            WIDTH
        )
        return slopes + np.linalg.solve(curvature, gradient)[..., 0]


def _groups(family: _Family, weights: Doubles) -> Doubles:
    """Paths by the channel that does most for their ruin, and then by their length, as [group, path]."""
    slopes = np.zeros((1, *family.shape))
    for _ in range(6):
        slopes = family.improved(slopes, weights[None])
    leading = family.by_channel(slopes).round(6).argmax(axis=1)
    shares = np.bincount(leading, weights)
    groups = [
        leading == k
        for k in np.argsort(-shares, kind="stable")[: 2 * _COMPONENTS]
        if shares[k] > 0.1
    ]
    groups, lengths = groups or [leading >= 0], family.totals.max(axis=1)
    while len(groups) < _COMPONENTS:
        largest = groups.pop(int(np.argmax([weights @ x for x in groups])))
        order = np.flatnonzero(largest)[np.argsort(lengths[largest], kind="stable")]
        is_short = np.zeros(weights.size, bool)
        is_short[order[weights[order].cumsum() < weights[order].sum() / 2]] = True
        groups += [is_short, largest & ~is_short]
    return np.array(groups, float)


def _divergences(seen: Doubles, expected: Doubles) -> Doubles:
    """By bin, over all components."""
    return (seen * np.log(seen / expected)).sum(axis=0)


def _coarsened(channel: Channel, seen: Doubles) -> Channel | None:
    """The channel with fewer bins, from each one's uniforms on a mean path; None if its tilt is slight."""
    edges, plain = np.array(channel.edges), np.array(channel.chances[0])
    totals = seen.sum(axis=1, keepdims=True)
    if channel.purpose != SHOCKS and _divergences(seen, totals * plain).sum() < _GAIN_OF_CHANNEL:
        return None
    while channel.purpose != SHOCKS and edges.size > 2:
        own, pairs = _divergences(seen, totals * plain), totals * (plain[:-1] + plain[1:])
        losses = own[:-1] + own[1:] - _divergences(seen[:, :-1] + seen[:, 1:], pairs)
        losses[edges[1:] == 0] = np.inf
        if losses.min() > _GAIN_OF_BIN and edges.size <= WIDTH:
            break
        kept = np.delete(np.arange(edges.size), losses.round(8).argmin() + 1)
        edges, plain, seen = (
            edges[kept],
            np.add.reduceat(plain, kept),
            np.add.reduceat(seen, kept, axis=1),
        )
    # Rounding keeps the last digits of the fit, which depend on the CPU, out of the result.
    ratios = np.exp(np.log(np.maximum(seen / (totals * plain), 0.01)).round(3)).round(8)
    chances = ratios * plain / (ratios * plain).sum(axis=1, keepdims=True)
    rows = tuple(map(tuple, np.vstack([plain, chances]).tolist()))
    return replace(channel, edges=tuple(edges.tolist()), chances=rows)
