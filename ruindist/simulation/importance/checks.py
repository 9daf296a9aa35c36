"""What is known of each probability before any path of the run is drawn, to check its estimate by.

There are three things: the bound on the weights, from `mixture`; a lower limit on the probability, which
is the higher of `theory.large_claims` and the estimate of an independent pilot run less 5 standard errors;
and the probability that a path needs an amount beyond the end of a law's table.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.kernels.random.streams import stream_key
from ruindist.simulation.importance.estimates import CONTRADICTION, Checks
from ruindist.simulation.importance.tilted_paths import Sampler
from ruindist.theory.claim_surplus import ClaimSurplus
from ruindist.theory.large_claims import LARGE_CLAIM_BOUND, ruin_by_one_claim

_PILOT_PATHS = range(100, 2000)
_PILOT_STEPS = 2e6
_PILOT_RECORDS = 1e6
_BOUNDS = 16  # capitals, and horizons, at which the bound from one large claim is worked out


def checks_for(sampler: Sampler, alone: Sequence[ClaimSurplus], ruinous: Doubles) -> Checks:
    """`alone` has the totals' losses if the ruin of any one of them counts. `ruinous` has, as
    [threshold, total], a claim that is sure to ruin."""
    least = np.maximum(_pilot_limit(sampler), _large_claim_bound(sampler, alone))
    error = np.zeros(len(ruinous))
    for node in sampler.graph().nodes:
        error += node.bins.lower_tail if node.bins else 0
        if node.bins and node.bins.has_tail:
            largest = node.increments[-1, :-2]
            error += np.exp(node.log_chances[-1]) * ((largest > 0) & (largest < ruinous)).any(
                axis=1
            )
    error *= sampler.mixture.steps
    return Checks(
        sampler.mixture.weight_bounds.reshape(least.shape), least, error.reshape(least.shape)
    )


def _pilot_limit(sampler: Sampler) -> Doubles:
    """A far lower confidence limit, from a short run on random numbers of its own. It gives every
    tilt the same share, so it would show a way to ruin that the bounds had rated too low."""
    components = sampler.mixture.components
    even = [replace(component, share=1 / len(components)) for component in components]
    pilot = replace(sampler, mixture=replace(sampler.mixture, components=even))
    points = len(sampler.capitals)
    paths = int(min(_PILOT_STEPS / pilot.mixture.steps, _PILOT_RECORDS / points, _PILOT_PATHS.stop))
    if paths < _PILOT_PATHS.start:
        return np.zeros(sampler.shape)
    weights, slots = pilot.paths(stream_key(0, "pilot"))(range(paths))
    places, weights = (slots * points + np.arange(points))[slots >= 0], weights[slots >= 0]
    mean, square = (
        np.bincount(places, terms / paths, np.prod(sampler.shape))
        .reshape(sampler.shape)
        .cumsum(axis=0)
        .cumsum(axis=1)
        for terms in (weights, weights**2)
    )
    reach = CONTRADICTION * np.sqrt(np.maximum(square - mean**2, 0) / paths)
    # Weights that were all alike say nothing of the paths, as yet unseen, that are not ruined.
    return (mean - reach) / (1 + CONTRADICTION**2 / paths)


def _large_claim_bound(sampler: Sampler, losses: Sequence[ClaimSurplus]) -> Doubles:
    found = np.zeros(sampler.shape)
    if np.isfinite(sampler.counts[0]):
        return found
    for loss, capitals in zip(losses, sampler.capitals.T, strict=False):
        if not LARGE_CLAIM_BOUND.covers(loss.model):
            continue
        for row in range(0, sampler.times.size, -(-sampler.times.size // _BOUNDS)):
            horizon = sampler.times[row]
            if np.isinf(horizon):  # ruin within any horizon is a part of ultimate ruin
                horizon = 1e4 * capitals.max() / loss.premiums.item()
            own = ruin_by_one_claim(loss, capitals, horizon, _BOUNDS)
            found[row:] = np.maximum(found[row:], own)
    return found
