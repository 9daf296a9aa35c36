"""Parameter uncertainty, by the Bayesian bootstrap of Rubin (1981).

Each draw gives every event an independent exponential weight of mean 1, and fits the trend, the laws
and the rates again with those weights (Newton and Raftery 1994). A rate from n events then has a gamma
law of shape n. Unlike resampling with replacement, this never leaves a line or a tail with no claims.

Yearly factors add to the error of a rate, as the years observed may have been good or bad ones. So a
draw also simulates those years afresh, scales the rates by the factors' means, and estimates the
factors' variances again.

The family of each law, the threshold and the body of a splice, the mix of policy terms, and the copula
keep their fitted values.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.fitting.estimates import Estimates, multiples_of, rates_of
from ruindist.fitting.events import Events, Hit
from ruindist.fitting.factors import as_power
from ruindist.fitting.likelihood import rounded
from ruindist.fitting.losses import Losses
from ruindist.fitting.payments import Payments
from ruindist.fitting.streams import resampled_rows, stream_rates

_MOST_FAILURES = 0.1  # as a share of the draws; with more, those left would not be a fair sample


@dataclass(frozen=True, eq=False)
class Draw:
    """One set of parameters. `powers` has the p and a of `factors.as_power`, by factor."""

    rates: dict[Hit, float]
    payments: tuple[Payments, ...]
    forces: tuple[float, ...]
    powers: dict[int, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The draws, and the number that could not be fitted and were drawn again."""

    draws: tuple[Draw, ...]
    seed: int
    failures: int


def point_estimate(estimates: Estimates) -> Draw:
    factors = estimates.factors
    used = np.flatnonzero(factors.variances).tolist() if factors else []
    forces = tuple(trend.force for trend in estimates.trends)
    return Draw(
        stream_rates(estimates), estimates.payments, forces, dict.fromkeys(used, (1.0, 1.0))
    )


def bootstrap_of(estimates: Estimates, count: int, seed: int) -> Bootstrap:
    events, random = estimates.events, np.random.default_rng(seed)
    losses = [(events.nominal.losses(k), events.losses(k)) for k in range(len(events.lines))]
    draws: list[Draw] = []
    failures = 0
    while len(draws) < count:
        weights = random.exponential(size=len(events.nominal.amounts))
        if draw := _refitted(estimates, losses, weights):
            draws.append(_with_factors(estimates, draw, random))
        elif (failures := failures + 1) > _MOST_FAILURES * count:
            raise StudyError(
                f"{failures} of the first {failures + len(draws)} draws could not be fitted, as the "
                "claims say too little about this model; choose a simpler law, or give the inflation",
                "bootstrap",
            )
    return Bootstrap(tuple(draws), seed, failures)


def _of_line(events: Events, weights: Doubles, line: int) -> Doubles:
    return weights[events.amounts[:, line] > 0]


def _refitted(
    estimates: Estimates, losses: list[tuple[Losses, Losses]], weights: Doubles
) -> Draw | None:
    """Fit the model with these weights on the events. `losses` are nominal and then indexed."""
    events, forces = estimates.events, []
    changes = np.zeros(len(losses))
    for line, trend in enumerate(estimates.trends):
        force = trend.refitted(losses[line][0].weighted(_of_line(events.nominal, weights, line)))
        if force is None:
            return None
        forces.append(rounded(force))
        changes[line] = force - trend.force
    if events.indexation:
        weights = weights[events.indexation.is_kept.any(axis=1)]
    if not estimates.laws:
        return Draw(_resampled_rates(estimates, weights, changes), (), tuple(forces), {})
    moved = [
        own.inflated(changes[line]).weighted(_of_line(events, weights, line))
        for line, (_, own) in enumerate(losses)
    ]
    payments = []
    for fitted, own in zip(estimates.payments, moved, strict=True):
        if (loss := fitted.loss.refitted(own)) is None:
            return None
        payments.append(dataclasses.replace(fitted, loss=loss))
    with np.errstate(all="ignore"):
        multiples = multiples_of(events, [x.loss for x in payments], moved)
    if not np.isfinite(multiples).all():
        return None
    return Draw(rates_of(events, multiples * weights[:, None]), tuple(payments), tuple(forces), {})


def _resampled_rates(estimates: Estimates, weights: Doubles, changes: Doubles) -> dict[Hit, float]:
    """Return the rates that give each stream the expected claims of the weighted events.

    A study cannot draw the values of an empirical law, so its rate carries the error of its mean too.
    """
    events = estimates.events
    totals = events.amounts.sum(axis=1)
    moved = weights * (events.amounts * np.exp(np.outer(events.ages, changes))).sum(axis=1)
    return {
        hit: float(moved[rows].sum() / totals[rows].mean()) / events.period.years
        for hit, rows in resampled_rows(estimates).items()
    }


def _with_factors(estimates: Estimates, draw: Draw, random: np.random.Generator) -> Draw:
    rates, powers = draw.rates, {}
    if factors := estimates.factors:
        means, variances = factors.resampled(random)
        rates = {hit: x * math.prod(means[factors.acting_on(hit)]) for hit, x in rates.items()}
        used = np.flatnonzero(factors.variances).tolist()
        powers = {k: as_power(factors.variances[k], variances[k]) for k in used}
    rates = {hit: rounded(x) for hit, x in rates.items() if x}
    return dataclasses.replace(draw, rates=rates, powers=powers)
