"""From the recorded moments of ruin to sums of penalties, and from those to estimates."""

from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.core.expressions import evaluate, names_in
from ruindist.errors import StudyError
from ruindist.numerics.confidence_intervals import normal_quantile, weighted_score
from ruindist.simulation import exact_sums
from ruindist.simulation.layout import TIE, Layout
from ruindist.study.penalties import Penalty, surplus_names

# Of a cell's penalty x and, where there is a baseline, its penalty y on the same path.
MOMENTS = ("x", "|x|", "x x", "y", "|y|", "y y", "x y")


@dataclass(frozen=True)
class PenaltyValues:
    """One penalty for the ruins in a block, in the order of their places in the records."""

    places: Longs  # path * points + point
    rows: Longs
    columns: Longs
    values: Doubles


def charge(
    name: str, penalty: Penalty, records: Doubles, layout: Layout, tie_scale: float
) -> PenaltyValues:
    """`records` is [path * points + point, field], as `kernels.tallies.records` leaves it."""
    places, capitals = np.flatnonzero(records[:, 0]), layout.thresholds.capitals.points
    found, lines, text = records[places], capitals.shape[1], str(penalty.value)
    seen = {"N": found[:, 0], "T": found[:, 1]}
    for symbol in names_in(text) - seen.keys():
        line = surplus_names(lines)[symbol]
        capital, loss = capitals[places % len(capitals), line], found[:, 2 + line]
        surplus = capital - loss + (found[:, 2 + lines + line] if symbol[0] == "V" else 0)
        seen[symbol] = np.where(
            np.abs(surplus) <= TIE * (capital + tie_scale), 0, surplus
        )  # a tie is 0
    values = np.broadcast_to(evaluate(text, seen, strict=False), places.shape)
    for wrong in np.flatnonzero(~(np.abs(values) < 1e150))[:1]:
        at = ", ".join(f"{symbol} = {seen[symbol][wrong]:.6g}" for symbol in sorted(seen))
        raise StudyError(
            f"it is {values[wrong]:g} for a ruin with {at}", "penalties", name, "value"
        )
    rows, columns = (
        np.searchsorted(layout.times, seen["T"]),
        np.searchsorted(layout.counts, seen["N"]),
    )
    return PenaltyValues(places, rows, columns, values * np.exp(-penalty.discount * seen["T"]))


def moment_sums(own: PenaltyValues, baseline: PenaltyValues | None, layout: Layout) -> Longs:
    """As [row, column, point, one of MOMENTS, exact sum], each ruin under its first slot alone."""
    terms = [
        (x, moment)
        for x in filter(None, (own, baseline))
        for moment in (x.values, np.abs(x.values), x.values**2)
    ]
    if baseline:
        both, here, there = np.intersect1d(own.places, baseline.places, True, return_indices=True)
        later = (
            np.maximum(own.rows[here], baseline.rows[there]),
            np.maximum(own.columns[here], baseline.columns[there]),
        )
        products = own.values[here] * baseline.values[there]
        terms.append((PenaltyValues(both, *later, products), products))
    shape = layout.thresholds.shape[1:]
    groups = (
        np.ravel_multi_index((x.rows, x.columns, x.places % shape[2]), shape) for x, _ in terms
    )
    sums = [
        exact_sums.sums_by(g, values, int(np.prod(shape)))
        for g, (_, values) in zip(groups, terms, strict=True)
    ]
    return np.stack(sums, axis=1).reshape(*shape, len(terms), exact_sums.SIZE)


def _slack(missed: Doubles, typical: Doubles) -> Doubles:
    return missed[..., 0] * typical + missed[..., 1] * np.maximum(typical, 1)


def estimates(
    sums: Longs,
    paths: Longs,
    orders: tuple[Longs, Longs],
    is_baseline: np.ndarray,
    missed: tuple[Doubles, Doubles],
    confidence: float,
) -> dict[str, Doubles]:
    """`sums` is [cell, penalty, *what `moment_sums` gives]; `orders` ranks the horizons and counts.

    `missed` is what `Ultimate.missed` gives, along a last axis, for each cell and for its baseline.
    Intervals allow for such ruins at the typical penalty that was seen.
    """
    totals = (
        exact_sums.as_floats(sums)
        .cumsum(axis=2)
        .cumsum(axis=3)
        .take(orders[0], 2)
        .take(orders[1], 3)
    )
    mean, size, square, *other = np.moveaxis(totals, -1, 0) / paths
    variance = np.maximum(square - mean**2, 0)
    lower, upper = weighted_score(mean, size, square, paths, confidence)
    slack = _slack(missed[0], square / size)
    lower, upper = lower - slack * (size > mean), upper + slack * (size > -mean)
    found = {"": mean, "_stderr": np.sqrt(variance / paths), "_lower": lower, "_upper": upper}
    if other:
        base, base_size, base_square, product = other
        gap, z = mean - base, normal_quantile(confidence)
        coupled = np.maximum(square + base_square - 2 * product - gap**2, 0)
        # As Tango's does, it allows for a few discordant paths of a typical size that were not seen.
        typical = (square + base_square) / (size + base_size)
        reach = z * np.sqrt(paths * coupled + (z * typical) ** 2) / paths
        reach += _slack(np.maximum(*missed), typical)
        reach[is_baseline] = 0
        found |= {"_difference": gap, "_difference_stderr": np.sqrt(coupled / paths)}
        found |= {"_difference_lower": gap - reach, "_difference_upper": gap + reach}
    return {f"gerber_shiu{suffix}": values for suffix, values in found.items()}
