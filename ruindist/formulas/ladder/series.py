"""Convolutions and discrete renewal equations by FFT, with bounds on their rounding errors.

The error of an FFT is proportional to the norm of the whole sequence (Higham 2002), and so would
swamp a small tail. Entry k is therefore first multiplied by exp(tilt k). That commutes with
convolution, and a suitable tilt makes the tail as large as the head.

The renewal equation y = f + g * y is solved as Y = F / (1 - G) in the transforms. A further,
negative, tilt damps the terms that wrap around, as in Grübel and Hermesmeier (1999). The error is
bounded afterwards. If the residual is r, the error is r convolved with the renewal measure of g, so
it is at most the largest tilted residual times the mass of that measure on the grid.
"""

import math

import numpy as np

from ruindist.core.arrays import EPSILON, Doubles

_DAMPING = 7.2  # in the exponent, over the sequence; it balances wrap-around against rounding


def norm(values: Doubles) -> float:
    return math.sqrt(values @ values)


class Tilted:
    """Operations on sequences of length `count`, which are passed and returned without the tilt.

    A `noise` is a bound on the Euclidean norm of the error of a tilted sequence.
    """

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
        """Return the convolution, and a bound on the error of each entry."""
        first, second = first * self.weights, second * self.weights
        noise = 3 * self._rounding * norm(first) * norm(second)
        return self._product(first, second) / self.weights, noise / self.weights

    def carried(self, exact: Doubles, values: Doubles, noise: float) -> tuple[Doubles, float]:
        """Convolve an exact sequence with one that has `noise`. Return the new noise too."""
        exact, values = exact * self.weights, values * self.weights
        total = float(np.abs(exact).sum())
        own = 2 * self._rounding * (total * norm(values) + norm(exact) * np.abs(values).sum())
        return self._product(exact, values) / self.weights, total * noise + float(own)

    def renewal(self, kernel: Doubles, forcing: Doubles) -> Doubles:
        """Solve y = forcing + kernel * y approximately. The tilted kernel must sum to at most 1."""
        weights = self.weights * np.exp(-_DAMPING / self.count * np.arange(self.count))
        size = 4 * self._padded
        spectrum = np.fft.rfft(forcing * weights, size) / (1 - np.fft.rfft(kernel * weights, size))
        return np.fft.irfft(spectrum)[: self.count] / weights

    def checked_renewal(
        self, kernel: Doubles, forcing: Doubles, noise: float = 0.0
    ) -> tuple[Doubles, Doubles]:
        """Solve y = forcing + kernel * y, and bound the error of each entry from the residual.

        `noise` is that of the kernel and of the forcing. The error is infinite if the tilted kernel
        sums to clearly more than 1.
        """
        steps = np.abs(kernel) * self.weights
        if not (defect := 1 - steps.sum()) > -1e-3 / self.count:
            return np.zeros(self.count), np.full(self.count, np.inf)
        solution = self.renewal(kernel, forcing)
        image, rounding = self.convolved(kernel, solution)
        residual = np.abs(forcing + image - solution) + rounding + 4 * EPSILON * np.abs(solution)
        worst = (residual * self.weights).max() + noise * (1 + norm(solution * self.weights))
        # By Wald's identity, this bounds the mean number of tilted steps that stay on the grid.
        visits = 2.1 * self.count / (steps @ np.arange(self.count) + max(defect, 0) * self.count)
        return solution, worst * visits / self.weights
