"""Tabulate a rising function of keys (see `kernels.inverse`) as cubics, to a checked accuracy."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.errors import NumericalError
from ruindist.kernels import inverse
from ruindist.kernels.inverse import LAST_KEY, LOWEST_BITS, ROW_BITS, ROWS
from ruindist.kernels.program import New, Program
from ruindist.kernels.tiles import TILE, Doubles, Ints, Longs
from ruindist.model.chunks import in_chunks
from ruindist.model.inversion import LARGEST, SMALLEST
from ruindist.model.law import Law, sorted_atoms

TOLERANCE = 5e-8  # relative; about the spacing of the single-precision tails
TABLE_SIZE = 4 * ROWS
_SPLIT = 8
_MOST_PIECES = 2_000_000

BAD_QUANTILES = (
    "this law has quantiles that are negative or not numbers; try less extreme parameters"
)
TOO_ROUGH = (
    "this law's quantiles are too rough to tabulate. If it mixes data with a continuous law, round "
    "the data to fewer distinct values; if it is your own, give it an accurate sf or a resolution()"
)

# A cubic goes through the even-numbered of these Chebyshev points, and is checked at the others.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 7))) / 2


@dataclass(frozen=True, eq=False)
class Table:
    rows: Doubles  # [ROWS, 4]; NaN where the row is made of pieces
    starts: Longs
    pieces: Doubles


def _float_of(keys: Longs) -> Doubles:
    return (keys + LOWEST_BITS).astype(np.int32).view(np.float32).astype(float)


Curve = Callable[[Doubles], Doubles]


def _by_key(lower: Curve, upper: Curve, atoms: Doubles) -> Callable[[Longs], Doubles]:
    """A function of keys, from one of U up to 1/2 and one of 1 - U beyond. Atoms stay exact."""

    def values(keys: Longs) -> Doubles:
        is_upper, found = keys > LAST_KEY // 2, np.empty(keys.shape)
        if not is_upper.all():
            found[~is_upper] = lower(_float_of(keys[~is_upper]))
        if is_upper.any():
            found[is_upper] = upper(_float_of(LAST_KEY - keys[is_upper]))
        if not (found >= 0).all():
            raise NumericalError(BAD_QUANTILES)
        if not atoms.size:
            return _rounded(found)
        is_atom = atoms.take(np.searchsorted(atoms, found), mode="clip") == found
        return np.where(is_atom, found, _rounded(found))

    return lambda keys: in_chunks(values, keys.ravel()).reshape(keys.shape)


def table_of_tails(lower: Curve, upper: Curve) -> Table:
    """Of a rising function of U, given as one of U up to 1/2 and one of 1 - U beyond."""
    return _tabulate(_by_key(lower, upper, np.zeros(0)), 0.0)


def table_of_numbers(function: Curve) -> Table:
    """Of a rising function of positive numbers."""
    return _tabulate(lambda keys: _rounded(function(_float_of(keys))), 0.0)


@functools.lru_cache(maxsize=256)
def quantile_table(law: Law) -> Table:
    quantiles = _by_key(law.ppf, law.isf, sorted_atoms(law))
    if law.is_discrete():
        return _tabulate_steps(quantiles)
    return _tabulate(quantiles, law.resolution())


@functools.lru_cache(maxsize=64)
def power_table(exponent: float) -> Table:
    """Of numbers in the units of `inverse.exponentials`."""
    return table_of_numbers(lambda x: (x * inverse.EXPONENTIAL_SCALE) ** exponent)


def _tabulate(function: Callable[[Longs], Doubles], resolution: float) -> Table:
    length = 1 << ROW_BITS
    starts = np.arange(ROWS, dtype=np.int64) * length
    rows, good = _fit(function, starts, length, resolution)
    rows[~good] = np.nan
    found_starts, found = [starts[:0]], [rows[:0]]
    while not good.all():  # a run of one key always fits
        length //= _SPLIT
        starts = (starts[~good, None] + length * np.arange(_SPLIT)).ravel()
        if starts.size > _MOST_PIECES:
            raise NumericalError(TOO_ROUGH)
        cubics, good = _fit(function, starts, length, resolution)
        found_starts.append(starts[good])
        found.append(cubics[good])
    order = np.argsort(np.concatenate(found_starts))
    return Table(rows, np.concatenate(found_starts)[order], np.concatenate(found)[order])


def _tabulate_steps(function: Callable[[Longs], Doubles]) -> Table:
    """Of a step function, with one piece for each step. Bisection finds the key of every jump."""
    length = 1 << ROW_BITS
    starts = np.arange(ROWS, dtype=np.int64) * length
    with np.errstate(all="ignore"):
        firsts = function(starts)
        has_jump = firsts[:-1] != firsts[1:]
        keys, left, right = starts[:-1][has_jump], firsts[:-1][has_jump], firsts[1:][has_jump]
        while length := length // 2:
            middle = function(keys + length)
            halves = np.flatnonzero(np.column_stack([left != middle, middle != right]))
            runs, is_second = halves // 2, halves % 2 == 1
            keys = keys[runs] + length * is_second
            left = np.where(is_second, middle[runs], left[runs])
            right = np.where(is_second, right[runs], middle[runs])
    rows, pieces = np.zeros((ROWS, 4)), np.zeros((keys.size + 1, 4))
    rows[:, 0], pieces[:, 0] = firsts, np.append(firsts[0], right)
    rows[:-1][has_jump] = np.nan
    return Table(rows, np.append(0, keys + 1), pieces)


def _fit(
    function: Callable[[Longs], Doubles], starts: Longs, length: int, resolution: float
) -> tuple[Doubles, np.ndarray]:
    """A cubic in (key - start) for each run of keys, and whether it is accurate and rising."""
    offsets = np.round(_POINTS * (length - 1)).astype(np.int64)
    with np.errstate(all="ignore"):
        values = function(np.minimum(starts[:, None] + offsets, LAST_KEY))
    cubics = np.zeros((starts.size, 4))
    cubics[:, 0] = values[:, 0]
    flat = values[:, 0] == values[:, -1]
    if flat.all():
        return cubics, flat
    # Newton's differences, in plain arithmetic that every CPU rounds alike.
    a, b, c = offsets[2::2].astype(float)
    first = np.diff(values[:, ::2]) / [a, b - a, c - b]
    second = np.diff(first) / [b, c - a]
    third = np.diff(second)[:, 0] / c
    linear, square = first[:, 0] - a * second[:, 0] + a * b * third, second[:, 0] - (a + b) * third
    linear -= 2.0**-48 * values[:, -1] / c  # so that rounding cannot lift its end above the next
    cubics[~flat] = np.column_stack([values[:, 0], linear, square, third])[~flat]
    x, (k0, k1, k2, k3) = offsets, cubics.T[:, :, None]
    accurate = np.abs(k0 + x * (k1 + x * (k2 + x * k3)) - values) <= TOLERANCE * values
    # The slope is a quadratic, and is positive if its three Bernstein coefficients are.
    slopes = np.hstack([k1, k1 + k2 * c, k1 + 2 * k2 * c + 3 * k3 * c * c])
    rise = values[:, -1] - values[:, 0]
    rising = (slopes >= 0).all(axis=1)
    level = np.abs(rise) <= TOLERANCE * values[:, 0] * np.where(rising, 1e-3, 1)
    cubics[level, 1:] = 0
    good = accurate.all(axis=1) & rising | level
    if resolution:  # a law that is only known so well is not worth following into its noise
        mass = length * 2.0**-23 * _float_of(np.maximum(np.minimum(starts, LAST_KEY - starts), 0))
        miss = np.abs(values[:, :1] + rise[:, None] * x / c - values).max(axis=1)
        straight = ~good & (miss * mass <= resolution * np.abs(rise)) | ~good & (mass <= resolution)
        cubics[straight, 1:] = np.maximum(rise[straight, None], 0) / c * [1, 0, 0]
        good |= straight
    return cubics, good


def _rounded(values: Doubles) -> Doubles:
    """To 36 bits, which hides the last-digit differences between maths libraries."""
    return ((np.clip(values, SMALLEST, LARGEST).view(np.int64) + (1 << 15)) & -(1 << 16)).view(
        float
    )


def look_up(
    program: Program,
    tables: Sequence[Table],
    keys: Ints,
    which: Ints | None = None,
    scales: Sequence[float] = (1.0,),
) -> Doubles:
    """Each key's value in the table whose position, times TABLE_SIZE, `which` holds for its event.

    `scales` has one factor for all tables, or one for each.
    """

    def stack() -> list[np.ndarray]:
        span, factors = ROWS << ROW_BITS, np.broadcast_to(scales, len(tables))
        starts = np.concatenate([t.starts + index * span for index, t in enumerate(tables)])
        return [
            program.constant([t.rows * factor for t, factor in zip(tables, factors, strict=True)]),
            program.constant(np.append(starts.size, starts), np.int64),
            program.constant(
                np.concatenate(
                    [t.pieces * factor for t, factor in zip(tables, factors, strict=True)]
                )
            ),
        ]

    which = program.constant(np.zeros(TILE), np.int32) if which is None else which
    places = program.shared("places", lambda: program.allocate(New(np.int32)))
    return program.tile(
        inverse.tabulated, keys, which, *program.shared((*tables, *scales), stack), places
    )
