"""A Brownian motion on the steps of a path, and its extremes between their ends.

Given that it rises by g over a step in which its variance is v, it is a Brownian bridge. Whatever its
constant drift, the highest that it then gets above its start is

    (g + sqrt(g^2 + 2 v E)) / 2,

where E is a unit exponential; see Asmussen and Glynn (2007). So no time step is needed.
"""

import numpy as np

from ruindist.core.arrays import Doubles, Floats, Ints, Longs
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.compiler.vector import (
    WIDTH,
    doubles,
    gather,
    lane_bits,
    load,
    longs,
    magnitude,
    maximum,
    square_root,
    store,
    where,
)
from ruindist.kernels.random.inverse import EXPONENTIAL_SCALE, exponential
from ruindist.kernels.random.streams import OUT_OF_TURN, philox, tail
from ruindist.kernels.tiles import Batch


@Kernel
def tails_at_steps(
    batch: Batch,
    key: int,
    path: Longs,
    is_whole: Longs,
    events: Ints,
    has_claim: Doubles,
    waits: Doubles,
    tails: Floats,
    dates: Longs,
    out: Floats,
) -> None:
    """Write a uniform for each step: its event's, or for a step that ends at a date, one from Philox."""
    count = load(dates, batch.lane)
    for at in range(0, batch.size, WIDTH):
        own = load(tails, at) if is_whole[0] else gather(tails, load(events, at))
        is_date = (load(has_claim, at) <= 0) & (load(waits, at) > 0)
        if lane_bits(is_date):
            word = philox(key, load(path, batch.lane), count, OUT_OF_TURN)[0]
            own, count = where(is_date, tail(word, word), own), count - longs(is_date)
        store(out, at, own)
    store(dates, batch.lane, count)


@Kernel
def add_diffusion(
    batch: Batch,
    income: Doubles,
    income_scale: float,
    normals: Doubles,
    shift: float,
    variances: Doubles,
    variance_scale: float,
    out: Doubles,
) -> None:
    """Write each step's income plus a normal amount. The `normals` have the mean `shift`."""
    for at in range(0, batch.size, WIDTH):
        noise = square_root(load(variances, at) * variance_scale) * (load(normals, at) - shift)
        store(out, at, load(income, at) * income_scale + noise)


@Kernel
def bridge_maxima(
    batch: Batch,
    changes: Doubles,
    scale: float,
    waits: Doubles,
    variance: float,
    tails: Floats,
    out: Doubles,
) -> None:
    """Write the highest that a motion gets above its start, given its change over each step."""
    for at in range(0, batch.size, WIDTH):
        change = load(changes, at) * scale
        spread = (
            load(waits, at) * (variance * EXPONENTIAL_SCALE) * doubles(exponential(load(tails, at)))
        )
        # In this form nothing cancels when the change is large.
        divisor = square_root(change * change + 2 * spread) + magnitude(change) + 1e-300
        store(out, at, maximum(change, 0) + spread / divisor)


@Kernel
def highest_losses(
    batch: Batch, losses: Doubles, rises: Doubles, latest: Doubles, out: Doubles
) -> None:
    """Write the highest claim surplus within each step, and after the tile each lane's maximum.

    `rises` has the highest that it gets above its start before the step's claim.
    """
    before, peak = load(latest, batch.lane), doubles(-np.inf)
    for at in range(0, batch.size, WIDTH):
        highest, before = maximum(before + load(rises, at), load(losses, at)), load(losses, at)
        peak = maximum(peak, highest)
        store(out, at, highest)
    store(out, batch.size, peak)
    store(latest, batch.lane, before)


@Kernel
def at_starts(batch: Batch, values: Doubles, latest: Doubles, out: Doubles) -> None:
    """Write the value at the start of each step, given those at the ends."""
    before = load(latest, batch.lane)
    for at in range(0, batch.size, WIDTH):
        store(out, at, before)
        before = load(values, at)
    store(latest, batch.lane, before)
