"""Warnings that the amounts do not agree with the policy terms that were given, or left out."""

from collections.abc import Iterator

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.fitting.descriptions import amount, the_line
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.events import Events
from ruindist.fitting.likelihood import rounded

_NEIGHBOURS = 10  # on each side of an amount, by whose ties its own are judged
_MOST_NAMED = 4
_MOST_DISTORTION = 0.03, 0.1  # of the mean payment and of its mean square
_MOST_TIED = 0.1  # the share of a copula's claims that may be censored without a warning


def warnings_of(estimates: Estimates) -> Iterator[str]:
    events = estimates.events.nominal
    if estimates.laws:
        yield from _pile_ups(events)
        yield from _distortions(estimates)
    yield from _gross_amounts(events)
    if estimates.copulas:
        yield from _censored_ranks(estimates.events)


def _distortions(estimates: Estimates) -> Iterator[str]:
    for name, payments in zip(estimates.events.lines, estimates.payments, strict=True):
        mean, square = payments.mix.distortion
        if abs(mean - 1) > _MOST_DISTORTION[0] or abs(square - 1) > _MOST_DISTORTION[1]:
            yield (
                f"Grouped terms: {name!r} has too many pairs of deductible and limit for one study. Grouping"
                f" them changes its mean payment by {mean - 1:+.0%} and its mean square by {square - 1:+.0%}."
                " Fit parts of the book with alike terms as separate lines."
            )


def _piles(claims: Doubles) -> list[tuple[float, int]]:
    """Return the largest amount and the large, round ones, if far more claims have them than others."""
    values, counts = np.unique(claims, return_counts=True)
    found = []
    for k in np.flatnonzero((counts >= 3) & (values >= np.median(claims)))[::-1].tolist():
        near = np.r_[counts[max(k - _NEIGHBOURS, 0) : k], counts[k + 1 : k + 1 + _NEIGHBOURS]]
        if k == values.size - 1:
            is_pile = near.size and counts[k] >= 2.5 * near.mean()
        else:  # A limit stops a good share of the claims that reach it, unlike a rounded estimate.
            is_many = counts[k] >= max(5, 0.1 * counts[k:].sum(), 5 * near.mean())
            is_pile = is_many and rounded(values[k], 3) == values[k]
        found += [(float(values[k]), int(counts[k]))] if is_pile else []
    return found


def _pile_ups(events: Events) -> Iterator[str]:
    found = []
    for line, name in enumerate(events.lines):
        claims = events.claims_of(line)[~events.losses(line).is_censored]
        if claims.size and (piles := _piles(claims)[:_MOST_NAMED]):
            where = ", ".join(f"{count:,} at {amount(value)}" for value, count in piles)
            found.append(f"{the_line(events.lines, name)} has {where}")
    if found and events.limits is None:
        yield (
            f"Claims pile up: {'; '.join(found)}. If those are policy limits, the law treats capped "
            "payments as whole losses and misjudges the tail; give --limits."
        )
    elif found:
        yield (
            f"Claims pile up: {'; '.join(found)}, below their limits. Check that --limits gives the "
            "largest payment, after any deductible."
        )


def _gross_amounts(events: Events) -> Iterator[str]:
    """Payments below the deductible are about as common as those up to twice it, if they are net."""
    found = []
    for line, name in enumerate(events.lines):
        claims, (deductibles, _) = events.claims_of(line), events.terms_of(line)
        is_telling = deductibles > 2 * events.threshold
        ratios = claims[is_telling] / deductibles[is_telling]
        if np.count_nonzero(ratios < 2) >= 10 and ratios.min() >= 1:
            found.append(the_line(events.lines, name))
    if found:
        yield (
            f"Amounts seem to include the deductible: no amount of {', '.join(found)} is below its "
            "deductible, though many are just above. --deductibles takes the amounts to be net of "
            "it, so subtract it first."
        )


def _censored_ranks(events: Events) -> Iterator[str]:
    shares = [events.losses(line).is_censored.mean() for line in range(len(events.lines))]
    found = [
        f"{x:.0%} of {the_line(events.lines, name)}"
        for name, x in zip(events.lines, shares, strict=True)
        if x > _MOST_TIED
    ]
    if found:
        yield (
            f"Censored ranks: {', '.join(found)} is censored. The copula is fitted to the ranks "
            "of the payments, which are tied at a limit, so its parameters are rough."
        )
