"""A law's pieces gathered into bins, which are what an exponential tilt acts on.

A tilt theta multiplies the probability of each bin by exp(theta * the bin's mean), and leaves the law
within a bin as it is. The likelihood ratio is then exact whatever the width of the bins, which affects
only its variance. A law has one or two thousand bins, however many pieces it needs.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.kernels.paths.tilted_draws import BIN, GUIDE, PIECE, SCANNED
from ruindist.simulation.importance.pieces import Pieces

_BINS_PER_LOG_AMOUNT = 32
UNIT_TABLE = np.array([1.0, 0, 0, 0, 1, 0, 1])  # of an amount that is always 1


@dataclass(frozen=True, eq=False)
class Bins:
    log_chances: Doubles
    means: Doubles  # [bin, 1], or [row of data, total]
    table: Doubles  # as `kernels.paths.tilted_draws` reads it
    has_tail: bool = False  # whether the last bin stands for a tail that was not tabulated
    lower_tail: float = 0.0  # the probability of waits that are too short to be tabulated


def bins_of_rows(rows: Doubles, weights: Doubles | None = None) -> Bins:
    """Each distinct row of data is a bin, and a step adds that row's amounts to the lines as they are."""
    distinct, places = np.unique(rows, axis=0, return_inverse=True)
    totals = np.bincount(places.ravel(), weights)
    return Bins(np.log(totals / totals.sum()), distinct, UNIT_TABLE)


@functools.lru_cache(maxsize=128)
def bins_of(pieces: Pieces) -> Bins:
    logs, amounts = pieces.log_chances, pieces.means[:, 0]
    firsts = _first_pieces(logs, amounts)
    ends = np.append(firsts[1:], logs.size)
    log_chances = np.logaddexp.reduceat(logs, firsts)
    shares = np.exp(logs - np.repeat(log_chances, ends - firsts))
    means = np.add.reduceat(shares * amounts, firsts)
    means = np.clip(means, amounts[firsts], amounts[ends - 1])  # so that an atom stays exact
    starts = np.cumsum(shares) - shares
    starts -= np.repeat(starts[firsts], ends - firsts)
    cubics = np.where((ends - firsts == 1)[:, None], pieces.table[firsts, 1:], np.nan)
    distances = BIN * np.arange(firsts.size, 0, -1) + PIECE * firsts
    # It is filled in place, since a law may have millions of pieces.
    table = np.empty(BIN * firsts.size + PIECE * logs.size)
    table[: BIN * firsts.size] = np.column_stack([cubics, means, distances, ends - firsts]).ravel()
    rows = table[BIN * firsts.size :].reshape(-1, PIECE)
    rows[:, 0], rows[:, 1], rows[:, 2:] = starts, shares, pieces.table[:, 1:]
    return Bins(log_chances, means[:, None], table, pieces.has_tail, pieces.lower_tail)


def _first_pieces(log_chances: Doubles, amounts: Doubles) -> Longs:
    """The pieces of a bin are close in amount, and in the log odds of a larger amount."""
    above = np.logaddexp.accumulate(log_chances[::-1])[::-1]
    below = np.append(-1e4, np.logaddexp.accumulate(log_chances)[:-1])
    # A bin spans 1/8 of the log odds near the median, and 1/200 of their value far out.
    by_odds = np.floor(200 * np.arcsinh((below - above) / 25))
    by_amount = np.floor(_BINS_PER_LOG_AMOUNT * np.log(np.maximum(amounts, 1e-300)))
    is_first = np.append(True, (np.diff(by_odds) != 0) | (np.diff(by_amount) != 0))
    is_first[-1] = True
    return np.flatnonzero(is_first)


def guide_table(chances: Doubles) -> Doubles:
    """A table from which `kernels.paths.tilted_draws` draws a bin by inversion (Chen and Asau 1974)."""
    cuts = np.cumsum(chances)
    cuts = np.append(0, cuts[: np.searchsorted(cuts, cuts[-1]) + 1] / cuts[-1])
    guide = np.searchsorted(cuts[1:-1], np.arange(GUIDE + 1) / GUIDE, "right").astype(np.int64)
    return np.concatenate([guide.view(float), cuts, np.ones(SCANNED)])
