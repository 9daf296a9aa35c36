"""A continuous scipy.stats distribution, checked against the integral of its own density.

Many of scipy's laws compute `sf` as 1 - cdf, overflow far in a tail, or return a wrong quantile or
mean without a warning. Their densities are far more dependable. So each value that scipy gives is
kept where the integrated density confirms it, and is replaced where that contradicts it.
"""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.core.failures import numerical_cause
from ruindist.errors import NumericalError
from ruindist.model.laws.density_tables import OCTAVES, DensityTable, integrate_density

_NEWER_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}
_PROBABILITY_TOLERANCE = 1e-11  # relative, as are the next two
_QUANTILE_TOLERANCE = 1e-8
_MEAN_TOLERANCE = 1e-7

# Seconds of CPU for one value. A table takes some ten thousand values of the density, and a study
# takes up to millions of probabilities and quantiles, which the table gives in a microsecond each.
_TOO_SLOW = 3e-3
_SLOWER_THAN_TABLE = 1e-4
_MOST_SECONDS = 15  # for one table
_BODY = np.linspace(0.01, 0.99, 256)
_WAY_OUT = 'try less extreme parameters, or give a large sample of it as an "empirical" law'


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def evaluate(frozen: Any, name: str, *x: Doubles) -> Doubles:
    """Call a method of an old or a new style of scipy distribution by its old name."""
    with quietly():
        return np.asarray(
            (getattr(frozen, name, None) or getattr(frozen, _NEWER_NAMES[name]))(*x), float
        )


def has_own(frozen: Any, name: str) -> bool:
    """Whether the family defines this method, rather than inherits scipy's slow, generic one."""
    from scipy.stats import rv_continuous, rv_discrete

    own = getattr(type(getattr(frozen, "dist", frozen)), f"_{name}", False)
    return all(own is not getattr(base, f"_{name}", None) for base in (rv_continuous, rv_discrete))


class CheckedContinuous:
    """The checks are made on first use. A law whose density cannot be integrated, or which has none,
    is taken as scipy gives it, provided that its quantiles agree with its distribution function."""

    def __init__(self, frozen: Any) -> None:
        self._frozen, self.has_quantiles = frozen, has_own(frozen, "ppf")
        self._low, self._high = map(float, frozen.support())

    def probability(self, name: str, x: Doubles) -> Doubles:
        """`cdf` or `sf`."""
        if (table := self.table) is None:
            found = np.nan_to_num(evaluate(self._frozen, name, x), nan=float(name == "cdf"))
            return np.where(x > self._relapse, float(name == "cdf"), np.clip(found, 0, 1))
        start, stop = self._confirmed[name]
        found, is_confirmed = np.full(np.shape(x), np.nan), (x >= start) & (x <= stop)
        if is_confirmed.any():
            found[is_confirmed] = self._attempt(name, x[is_confirmed])
        if (is_open := ~np.isfinite(found)).any():
            with np.errstate(all="ignore"):
                found[is_open] = getattr(table, name)(x[is_open])
        return np.clip(np.nan_to_num(found), 0, 1)

    def quantiles(self, name: str, p: Doubles) -> Doubles:
        """`ppf` or `isf`, with NaN for each one that has to be found by inverting `probability`."""
        if not self._uses_formulas:
            return np.full(np.shape(p), np.nan)
        found = self._attempt(name, p)
        if (table := self.table) is None:
            return np.where(np.isfinite(found), found, np.nan)
        is_upper, margin = name == "isf", _QUANTILE_TOLERANCE * np.abs(found) + OCTAVES[0]
        with np.errstate(all="ignore"):
            inner, outer = (found - margin, found + margin)[:: 1 if is_upper else -1]
            tail, slack = table.sf if is_upper else table.cdf, 10 * table.error(found, is_upper)
            is_right = (tail(outer) - slack <= p) & (p <= tail(inner) + slack)
        return np.where(is_right & (found >= self._low) & (found <= self._high), found, np.nan)

    def claimed_mean(self) -> float:
        """scipy's own figure. It is NaN where the table serves and scipy fails, or would be slow."""
        if self.table is None:
            return float(evaluate(self._frozen, "mean"))
        return math.nan if self.has_slow_quantiles else float(self._attempt("mean"))

    @property
    def has_slow_quantiles(self) -> bool:
        return self.has_quantiles and not self._uses_formulas

    def has_wrong_quantiles(self) -> bool:
        """Whether the table contradicts scipy in the body of the law, rather than far in a tail."""
        if not (self.table and self._uses_formulas):
            return False
        tails = np.geomspace(1e-4, 0.5, 20)
        return any(np.isnan(self.quantiles(name, tails)).any() for name in ("ppf", "isf"))

    def mean(self, claimed: float, loc: float, scale: float) -> float | None:
        """The mean of loc + scale * X, given scipy's figure for it; None if the density cannot tell."""
        if (table := self.table) is None:
            return None
        mean, error = loc + scale * table.mean, scale * table.mean_error
        if math.isinf(mean) or (claimed == math.inf and self._has_faint_heavy_tail()):
            return math.inf
        if abs(claimed - mean) <= _MEAN_TOLERANCE * mean + 10 * error:
            return claimed
        return mean if error < 1e-6 * mean else None

    @functools.cached_property
    def table(self) -> DensityTable | None:
        try:
            if table := self._integrate():
                return table
        except Exception:
            # With quick quantiles, the law can be drawn without its density.
            if not self.has_quantiles or self._is_slow("ppf", _BODY, _SLOWER_THAN_TABLE):
                raise
        if not (self.has_quantiles or has_own(self._frozen, "cdf")):
            raise NumericalError(
                f"this law's density does not integrate to 1 accurately; {_WAY_OUT}"
            )
        self._require_consistency()
        return None

    def _integrate(self) -> DensityTable | None:
        if not (
            hasattr(self._frozen, "pdf")
            and any(has_own(self._frozen, x) for x in ("pdf", "logpdf"))
        ):
            return None
        self._deadline = time.thread_time() + _MOST_SECONDS
        start = max(self._low, min(0, self._high - 1))  # where most standard forms have their body
        self._refuse_if_slow("pdf", start + min(self._high - start, 4) * _BODY)
        for find_centre in (self._mode, self._median):
            if self._low <= (centre := find_centre()) <= self._high and (
                table := integrate_density(self._density, self._low, self._high, centre)
            ):
                return table
        return None

    def _attempt(self, name: str, *x: Doubles) -> Doubles:
        """All NaN if scipy raises an error, as some laws do for a single extreme argument."""
        try:
            return np.array(evaluate(self._frozen, name, *x))
        except Exception as error:
            if isinstance(error, MemoryError) or not numerical_cause(error):
                raise
            return np.full(np.shape(*x) if x else (), np.nan)

    def _density(self, x: Doubles) -> Doubles:
        if x.size > 4096:  # so that the deadline is looked at often
            return np.concatenate([*map(self._density, np.array_split(x, -(-x.size // 4096)))])
        self._refuse_if_slow("pdf", x)
        found = self._attempt("pdf", x)
        if has_own(self._frozen, "logpdf") and hasattr(self._frozen, "logpdf"):
            # A factor may have overflowed where the density itself is an ordinary number.
            is_lost = ~((found > 0) & np.isfinite(found))
            found[is_lost] = np.exp(self._attempt("logpdf", x[is_lost]))
        return np.where(np.isfinite(found) & (found > 0), found, 0)

    def _refuse_if_slow(self, name: str, x: Doubles) -> None:
        is_late = time.thread_time() > self._deadline
        if is_late or (x.size > 16 and self._is_slow(name, x, _TOO_SLOW)):
            raise NumericalError(
                "scipy evaluates this law too slowly to tabulate it; "
                'give a large sample of it as an "empirical" law'
            )

    def _is_slow(self, name: str, x: Doubles, limit: float) -> bool:
        """Whether a method takes over `limit` seconds a value, on growing samples of the points.

        It has to do so twice running, since one call may be held up by an import.
        """
        was_slow = False
        for count in (1, 1, 16, 16, 256, 256) if limit < _TOO_SLOW else (2, 2, 16, 16):
            sample = x[(np.arange(1, count + 1) * x.size) // (count + 1)]
            start = time.thread_time()
            self._attempt(name, sample)
            excess = time.thread_time() - start - limit * count
            if excess < 0 and count >= 16:
                return False
            if was_slow and excess > 0.02:
                return True
            was_slow = excess > 0.02
        return False

    @functools.cached_property
    def _uses_formulas(self) -> bool:
        """Whether scipy's probabilities and quantiles are worth asking for, beside the table's.

        A law with no quantile function often integrates afresh for each probability, and some with
        one search for each quantile in turn.
        """
        return self.has_quantiles and not (
            self.table and self._is_slow("ppf", _BODY, _SLOWER_THAN_TABLE)
        )

    def _has_faint_heavy_tail(self) -> bool:
        """Whether the density ends no faster than 1 / x^2, though it may be too small to represent."""
        nearer, further = self._attempt("logpdf", np.array([1e50, 1e100]))
        return bool(further - nearer >= -2.000001 * math.log(1e50))

    def _mode(self) -> float:
        """Of the logarithm of the distance from the lower end, which a pole there does not attract."""
        if math.isinf(self._low) or not hasattr(self._frozen, "logpdf"):
            return math.nan
        span = min(self._high - self._low, 1e30)
        distances = np.append(OCTAVES[(OCTAVES > 1e-30) & (span > OCTAVES)], span)
        self._refuse_if_slow("logpdf", self._low + distances)
        for _ in range(12):
            weights = self._attempt("logpdf", self._low + distances) + np.log(distances)
            if not (is_finite := np.isfinite(weights)).any():
                return math.nan
            best = int(np.where(is_finite, weights, -np.inf).argmax())
            mode = self._low + distances[best]
            nearer, further = distances.take([best - 1, best + 1], mode="clip")
            distances = np.linspace(nearer, further, 17)
        return float(mode)

    def _median(self) -> float:
        return float(self._attempt("ppf", np.array([0.5]))[0])

    @functools.cached_property
    def _confirmed(self) -> dict[str, tuple[float, float]]:
        """For `cdf` and `sf`, the interval around the median on which scipy's values are right."""
        table, nowhere = self.table, (math.inf, -math.inf)
        assert table is not None
        if not self._uses_formulas:
            return {"cdf": nowhere, "sf": nowhere}
        points = table.edges[:-1] + 0.37 * np.diff(table.edges)
        median, found = min(int(np.searchsorted(table.below, 0.5)), points.size - 1), {}
        for name in ("cdf", "sf"):
            ours = getattr(table, name)(points)
            slack = _PROBABILITY_TOLERANCE * ours + 10 * table.error(points, name == "sf")
            wrong = np.flatnonzero(~(np.abs(self._attempt(name, points) - ours) <= slack))
            before, after = wrong[wrong <= median], wrong[wrong >= median]
            found[name] = (
                table.edges[before[-1] + 1] if before.size else table.edges[0],
                table.edges[after[0]] if after.size else table.edges[-1],
            )
        return found

    @functools.cached_property
    def _relapse(self) -> float:
        """Where scipy's sf is least, if an overflow makes it rise again further out; else infinite."""
        points = max(self._low, 0) + OCTAVES[600:]
        chances = np.nan_to_num(evaluate(self._frozen, "sf", points))
        rises = np.flatnonzero(chances > 2 * np.minimum.accumulate(chances) + 1e-12)
        if not rises.size:
            return math.inf
        if chances[least := chances[: rises[0]].argmin()] > 1e-12:
            raise NumericalError(f"scipy's survival function of this law rises; {_WAY_OUT}")
        return float(points[least])

    def _require_consistency(self) -> None:
        levels = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
        x = np.minimum(evaluate(self._frozen, "ppf", levels), OCTAVES[-1])
        margin = 1e-7 * np.abs(x) + 1e-11 * (not self.has_quantiles) + OCTAVES[0]
        lower, upper = (evaluate(self._frozen, "cdf", x + side * margin) for side in (-1, 1))
        is_reached = (levels - 1e-7 <= upper) | (x == OCTAVES[-1])  # a quantile may overflow
        if not (is_reached & (lower <= levels + 1e-7)).all():
            raise NumericalError(
                f"scipy's quantiles of this law contradict its distribution function; {_WAY_OUT}"
            )
