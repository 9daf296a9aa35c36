"""Convolutions and renewal equations by FFT, with bounds on their rounding.

An FFT's error is a share of the largest entry. So entry k is first multiplied by exp(tilt * k), which
commutes with convolution and makes the far tail as large as the head.
"""

import math

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles

_DAMPING = 7.2  # over a quarter of the circle: balances what wraps round against what is magnified


def norm(values: Doubles) -> float:
    return math.sqrt(values @ values)


class Tilted:
    """For sequences of one length. They go in and come out untilted; a `noise` is a tilted error."""

    def __init__(self, tilt: float, count: int) -> None:
        self.count, self.weights = count, np.exp(tilt * np.arange(count))
        octave = 2 ** math.floor(math.log2(count))
        self._padded = next(x * octave // 8 for x in (9, 10, 12, 16) if x * octave >= 8 * count)
        # The worst case for one FFT, as a share of the 2-norm, grows with its number of passes.
        self._rounding = 4 * EPSILON * math.log2(2 * count)

    def _product(self, first: Doubles, second: Doubles) -> Doubles:
        size = 2 * self._padded
        return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size))[: self.count]

    def convolved(self, first: Doubles, second: Doubles) -> tuple[Doubles, Doubles]:
        """And each entry's error."""
        first, second = first * self.weights, second * self.weights
        noise = 3 * self._rounding * norm(first) * norm(second)
        return self._product(first, second) / self.weights, noise / self.weights

    def carried(self, exact: Doubles, values: Doubles, noise: float) -> tuple[Doubles, float]:
        """Their convolution. The noise, of `values` and of the result, is in the 2-norm."""
        exact, values = exact * self.weights, values * self.weights
        total = float(np.abs(exact).sum())
        own = 2 * self._rounding * (total * norm(values) + norm(exact) * np.abs(values).sum())
        return self._product(exact, values) / self.weights, total * noise + float(own)

    def renewal(self, kernel: Doubles, forcing: Doubles) -> Doubles:
        """Nearly the solution of y = forcing + kernel * y, if the tilted kernel sums to at most 1."""
        weights = self.weights * np.exp(-_DAMPING / self.count * np.arange(self.count))
        size = 4 * self._padded
        spectrum = np.fft.rfft(forcing * weights, size) / (1 - np.fft.rfft(kernel * weights, size))
        return np.fft.irfft(spectrum)[: self.count] / weights

    def checked_renewal(
        self, kernel: Doubles, forcing: Doubles, noise: float = 0.0
    ) -> tuple[Doubles, Doubles]:
        """With its error, from its residual. `noise` is that of the kernel and of the forcing."""
        steps = np.abs(kernel) * self.weights
        if not (unspent := 1 - steps.sum()) > -1e-3 / self.count:
            return np.zeros(self.count), np.full(self.count, np.inf)
        solution = self.renewal(kernel, forcing)
        image, rounding = self.convolved(kernel, solution)
        residual = np.abs(forcing + image - solution) + rounding + 4 * EPSILON * np.abs(solution)
        worst = (residual * self.weights).max() + noise * (1 + norm(solution * self.weights))
        # By Wald's identity, a walk by the tilted kernel leaves the grid in this many steps.
        visits = 2.1 * self.count / (steps @ np.arange(self.count) + max(unspent, 0) * self.count)
        return solution, worst * visits / self.weights
