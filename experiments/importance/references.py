"""Ruin of a compound Poisson process by Fourier methods, in NumPy and SciPy alone.

A *stream* is a rate and the survival function of its claims. Claims are moved to a lattice in a way
that keeps their mean, which is exact for whole amounts and otherwise has an error of the order of the
squared step. Three steps give two Richardson extrapolations, whose gap is the stated error.
"""

import numpy as np
from scipy import fft, integrate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_DAMPING = 16.0  # over the whole transform, against wrapping around


def _cell_means(streams, step, cells):
    """The rate of claims above x, averaged over each cell of the lattice."""
    points = (np.arange(cells)[:, None] + (_NODES + 1) / 2) * step
    means = sum(rate * survival(points) for rate, survival in streams) @ _WEIGHTS / 2
    # A density may be infinite at 0.
    near = np.geomspace(1e-12 * step, step, 2001)
    means[0] = integrate.simpson(sum(r * sf(near) for r, sf in streams), x=near) / step
    return means


def _exponent(streams, step, top):
    """log E z ** (claims in a unit of time), at damped roots of unity z. Claims above `top` are left
    out, so the law is defective."""
    above, size = _cell_means(streams, step, top + 1), fft.next_fast_len(4 * top + 4, real=True)
    log_z = -(_DAMPING + 2j * np.pi * np.arange(size // 2 + 1)) / size
    damped = np.append(0, -np.diff(above)) * np.exp(-_DAMPING * np.arange(top + 1) / size)
    return fft.rfft(damped, size) - above[0], log_z, size


def _seal(streams, premium, capitals, step):
    """Seal's formula on a lattice, with Takács's ballot theorem for survival from no capital:

    ruin(u) = P(S(1) > u + c) + sum over k of P(S(t_k) = u + c t_k) survival(0, 1 - t_k),

    where t_k are the times at which the premium reaches a point of the lattice.
    """
    count, levels = round(premium / step), np.round(capitals / step).astype(int)
    exponent, log_z, size = _exponent(streams, step, levels.max() + count)
    law = fft.irfft(np.exp(exponent), size) * np.exp(_DAMPING * np.arange(size) / size)
    ruin = 1 - np.cumsum(law)[levels + count]
    if not count:
        return ruin
    # Each row reads one figure off the transform of S(t_k) - k: a probability, or E max(k - S, 0).
    weights = np.where((np.arange(log_z.size) == 0) | (2 * np.arange(log_z.size) == size), 1, 2)
    z = np.exp(log_z)
    rows = np.vstack([np.exp(-np.outer(levels, log_z)), z / (1 - z) ** 2]) * weights / size
    growth = exponent / count - log_z
    order = np.argsort(-growth.real)
    rows, growth = rows[:, order], growth[order]
    transform, factor, found = np.ones(growth.size, complex), np.exp(growth), []
    for k in range(1, count + 1):
        kept = np.searchsorted(-growth.real, 60 / k)
        transform = transform[:kept] * factor[:kept]
        found.append((rows[:, :kept] @ transform).real)
    found = np.array(found)
    survival = np.append(1, found[:-1, -1] / np.arange(1, count))
    return ruin + survival[::-1] @ found[:, :-1]


def _pollaczek_khinchine(streams, premium, mean_claims, capitals, step):
    """The tail of a geometric sum of ladder heights, each rounded to the middle of its cell."""
    levels = np.round(capitals / step).astype(int)
    top = 2 * levels.max() + 1
    size, heights = fft.next_fast_len(4 * top, real=True), np.zeros(top + 1)
    heights[1::2] = _cell_means(streams, step, levels.max() + 1) * step / premium
    damping = np.exp(-_DAMPING * np.arange(top + 1) / size)
    law = fft.irfft((1 - mean_claims / premium) / (1 - fft.rfft(heights * damping, size)), size)
    law = law[: top + 1] / damping
    return 1 - np.cumsum(law)[2 * levels] + law[2 * levels] / 2


def _extrapolated(solve, step):
    coarse, middle, fine = (np.log(solve(step / k)) for k in (1, 2, 4))
    first, second = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    return np.exp(second), np.exp(second) * np.abs(second - first) + 1e-13


def ruin_within_one(streams, premium, capitals, step=0.5):
    """The probabilities of ruin by time 1 at whole capitals and a whole premium, and their errors."""
    return _extrapolated(lambda h: _seal(streams, premium, np.asarray(capitals), h), step)


def ultimate_ruin(streams, premium, mean_claims, capitals, step=0.125):
    capitals = np.asarray(capitals)
    return _extrapolated(
        lambda h: _pollaczek_khinchine(streams, premium, mean_claims, capitals, h), step
    )


def rough_capital(streams, premium, chance, most):
    """A capital at which ruin by time 1 has about this chance, or `most` if that is less."""
    exponent, _, size = _exponent(streams, 1, most + premium)
    found = 2
    for time in 2.0 ** -np.arange(10):
        law = fft.irfft(np.exp(time * exponent), size) * np.exp(_DAMPING * np.arange(size) / size)
        beyond = 1 - np.cumsum(law[: most + premium])
        found = max(found, np.count_nonzero(beyond > chance) - premium * time)
    return int(min(found, most))
