"""A law as a table of its quantile function, from which any part of its tails can be drawn.

The axis of the cumulative hazard H = -log P(X > x) is cut into *pieces*. The piece from H1 to H2 has the
probability exp(-H1) - exp(-H2). Within it, the quantile is a cubic in the conditional probability, fitted
at four points and checked at three more. A piece is halved until that is accurate to 1e-7, or to the law's
own resolution. The construction is our own.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NumericalError
from ruindist.model.laws.base import Law
from ruindist.model.laws.quantile_tables import BAD_QUANTILES, TOO_ROUGH
from ruindist.model.laws.survival import LARGEST
from ruindist.numerics.chunks import in_chunks

DEEPEST = 690.0  # the hazard at which the tail ends: a chance of 1e-300
_SHALLOWEST = -60  # a claim's first piece has a probability of 2 to this power
_TOLERANCE = 1e-7
_MOST_PIECES = 5_000_000

# A cubic goes through Gauss's four points, and is checked at the middle and the ends.
_GAUSS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_PLACES = np.append((_GAUSS + 1) / 2, [1e-6, 0.5, 1 - 1e-6])
_POWERS = np.vander(_PLACES, 4, increasing=True)


@dataclass(frozen=True, eq=False)
class Pieces:
    log_chances: Doubles
    means: Doubles  # [piece, 1]
    table: Doubles  # [piece, (its mean, the cubic's four coefficients)]
    has_tail: bool = False  # whether the law goes on beyond the last piece
    lower_tail: float = 0.0  # the probability of the first piece, if its amounts differ materially


@functools.lru_cache(maxsize=128)
def pieces_of(law: Law, deepest: float = DEEPEST, is_wait: bool = False) -> Pieces:
    """The pieces of the amount paid. Their edges are cumulative hazards, -log P(X > x).

    Short waits bring ruin, so the lower tail of a wait is followed as far as the upper one.
    """
    if listed := law.paid.masses():
        return _pieces_of_atoms(*listed)
    atoms, deepest = np.array(law.paid.atoms()), _reach(law, deepest)
    steps = _hazards(law, np.append(atoms, np.nextafter(atoms[atoms > 0], 0)))
    typical = _quantiles(law, np.minimum(_hazards(law, np.zeros(1)) + 0.7, deepest)).item()
    lowest, lower_tail = _lower_reach(law, typical) if is_wait else (_SHALLOWEST, 0.0)
    grid = np.append(2.0 ** np.arange(lowest, -1, 0.25), np.arange(0.5, deepest, 0.125))
    edges = np.unique(np.minimum(np.concatenate([[0, deepest], grid, steps]), deepest))
    starts, stops, found = edges[:-1], edges[1:], []
    while starts.size:
        if starts.size > _MOST_PIECES:
            raise NumericalError(TOO_ROUGH)
        fits = in_chunks(lambda a, b: np.column_stack(_fit(law, a, b, typical)), starts, stops)
        table, is_good = fits[:, :-1], fits[:, -1] > 0
        found.append(np.column_stack([starts, stops, table])[is_good])
        starts, stops = starts[~is_good], stops[~is_good]
        middles = (starts + stops) / 2
        starts, stops = np.append(starts, middles), np.append(middles, stops)
    rows = np.concatenate(found)
    rows = rows[np.argsort(rows[:, 0])]
    # A run of pieces within one atom is one piece.
    is_flat = np.abs(rows[:, 4:]).sum(axis=1) == 0
    rows = rows[np.append(True, ~(is_flat[1:] & is_flat[:-1] & (rows[1:, 2] == rows[:-1, 2])))]
    widths = np.diff(rows[:, 0], append=np.inf)
    log_chances = np.log(-np.expm1(-widths)) - rows[:, 0]
    has_tail = rows[-1, 2] > 1.01 * rows[np.searchsorted(rows[:, 0], deepest / 2) - 1, 2]
    return Pieces(log_chances, rows[:, 2:3].copy(), rows[:, 2:].copy(), bool(has_tail), lower_tail)


def _pieces_of_atoms(values: Doubles, chances: Doubles) -> Pieces:
    table = np.zeros((values.size, 5))
    table[:, :2] = values[:, None]
    return Pieces(np.log(chances), values[:, None], table)


def _reach(law: Law, deepest: float) -> float:
    """The hazard up to which a law of limited resolution still inverts its own survival function."""
    if not law.resolution() or law.paid.atoms():
        return deepest
    hazards = np.arange(30.0, deepest, 2)
    with np.errstate(all="ignore"):
        is_sound = np.abs(_hazards(law, law.paid.isf(np.exp(-hazards))) - hazards) < 0.01
    return deepest if is_sound.all() else float(hazards[max(int(np.argmin(is_sound)) - 1, 0)])


def _lower_reach(law: Law, typical: float) -> tuple[int, float]:
    """The base-2 logarithm of the first piece's probability, and that probability if the law goes on
    below it. The tail ends where the quantiles stop changing, or stop inverting the law's `cdf`."""
    powers = np.arange(_SHALLOWEST, -1000, -4)
    with np.errstate(all="ignore"):
        amounts = law.paid.ppf(np.exp2(powers, dtype=float))
        is_settled = np.abs(np.diff(amounts, append=np.inf)) <= 1e-13 * typical
        is_unsound = ~(np.abs(np.log2(law.paid.cdf(amounts)) - powers) < 0.01)
    last = int(np.argmax(np.append((is_settled | is_unsound)[:-1], True)))
    power = int(powers[max(last - int(is_unsound[last] and not is_settled[last]), 0)])
    return power, 0.0 if is_settled[last] else 2.0**power


def _hazards(law: Law, amounts: Doubles) -> Doubles:
    if not amounts.size:
        return amounts
    with np.errstate(all="ignore"):
        below = law.paid.cdf(amounts)
        return np.where(below < 0.5, -np.log1p(-below), -np.log(law.paid.sf(amounts)))


def _quantiles(law: Law, hazards: Doubles) -> Doubles:
    is_low, found = hazards < 0.7, np.empty(hazards.shape)
    with np.errstate(all="ignore"):
        if is_low.any():
            found[is_low] = law.paid.ppf(-np.expm1(-hazards[is_low]))
        if not is_low.all():
            found[~is_low] = law.paid.isf(np.exp(-hazards[~is_low]))
    if not (found >= 0).all():
        raise NumericalError(BAD_QUANTILES)
    return np.minimum(found, LARGEST**0.5)  # variances are taken of them


def _fit(law: Law, starts: Doubles, stops: Doubles, typical: float) -> tuple[Doubles, np.ndarray]:
    share = -np.expm1(starts - stops)
    values = _quantiles(law, starts[:, None] - np.log1p(-share[:, None] * _PLACES))
    rises = values - values[:, :1]  # so that an atom stays exact
    cubics = rises[:, :4] @ np.linalg.inv(_POWERS[:4]).T
    miss = np.abs(cubics @ _POWERS[4:].T - rises[:, 4:]).max(axis=1)
    chance, span = np.exp(-starts) * share, np.ptp(values, axis=1)
    is_good = miss <= _TOLERANCE * (values[:, 5] + 1e-4 * typical)
    # Neither a sliver at a jump nor the noise of a law that is only known so well is worth following.
    is_moot = (stops - starts < np.where(stops < 1e-17, 1e-3, 1e-11) * stops) | (starts == 0)
    is_moot |= chance * miss < 100 * law.resolution() * span
    # A cubic that is only a little out is still far better than a constant.
    is_flat = ~is_good & ~(miss <= span / 10)
    cubics[is_flat, 1:] = 0
    cubics[:, 0] = values[:, 0] + np.where(is_flat, rises[:, 5], cubics[:, 0])
    means = values[:, 0] + rises[:, :4] @ _WEIGHTS / 2
    return np.column_stack([means, cubics]), is_good | is_moot
