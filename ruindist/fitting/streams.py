"""The Poisson streams of a study, each with its set of lines and its rate."""

import numpy as np

from ruindist.fitting.estimates import Estimates
from ruindist.fitting.events import Events, Hit
from ruindist.fitting.likelihood import rounded

MOST_INLINE = 20_000  # amounts in a saved study file
_MOST_JOINT_SETS = 12  # more are slow, since every set's claims are drawn for every event


def is_by_set(events: Events) -> bool:
    """Return whether each set of lines resamples its own rows. Drawing from all is the same model."""
    joint = sum(len(hit) > 1 for hit in events.sets)
    is_short = (events.amounts > 0).sum() <= MOST_INLINE
    return len(events.sets) > 1 and joint <= _MOST_JOINT_SETS and bool(is_short)


def resampled_rows(estimates: Estimates) -> dict[Hit, np.ndarray]:
    """Return the events that each stream resamples."""
    events = estimates.events
    if is_by_set(events):
        return events.sets
    if estimates.factors or estimates.has_draws:  # The lines' rates then vary apart.
        return events.groups
    return {tuple(range(len(events.lines))): np.arange(len(events.amounts))}


def stream_rates(estimates: Estimates) -> dict[Hit, float]:
    if estimates.laws:
        return estimates.rates
    years = estimates.events.period.years
    return {hit: rounded(rows.size / years) for hit, rows in resampled_rows(estimates).items()}
