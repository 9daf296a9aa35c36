"""The likelihood ratio of one path against each component of a mixture of tilts.

`rounded` has each line's loss and the time, with every amount at its bin's mean, and then the number
of events. A component's share times its likelihood ratio is

    exp(offset + tilt . rounded + potential of the node).

The offset takes in the factors for large or rare steps. It is minus infinity once the component could
not have drawn the path. `passed` has a bit for each line that has passed the component's level, and so
numbers its stage.
"""

from typing import NamedTuple

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.kernels.compiler.kernel import helper
from ruindist.kernels.compiler.vector import WIDTH, load, store
from ruindist.kernels.random.elementary import exp_and_expm1


class Components(NamedTuple):
    size: int
    lines: int
    nodes: int
    is_staged: bool
    first_stages: Longs
    tilts: Doubles  # [stage, entry of `rounded`]
    potentials: Doubles  # [stage, node]
    levels: Doubles  # [component, line]
    band_logs: Doubles  # [band of sizes, component]


@helper
def count_step(components: Components, band: int, passed: Longs, offsets: Doubles) -> None:
    """Apply each component's factor for a large or rare step, unless its stages are over."""
    last = (1 << components.lines) - 1 if components.is_staged else -1
    for k in range(components.size):
        if passed[k] != last:
            offsets[k] += components.band_logs[band * components.size + k]


@helper
def _exponent(components: Components, stage: int, node: int, rounded: Doubles) -> float:
    size, total = components.lines + 2, components.potentials[stage * components.nodes + node]
    for k in range(size):
        total += components.tilts[stage * size + k] * rounded[k]
    return total


@helper
def weight_of(
    components: Components,
    node: int,
    rounded: Doubles,
    passed: Longs,
    offsets: Doubles,
    ratios: Doubles,
) -> float:
    """Return the path's weight against the whole mixture. `ratios` is room to work in."""
    for k in range(components.size):
        stage = components.first_stages[k] + passed[k]
        ratios[k] = offsets[k] + _exponent(components, stage, node, rounded)
    for at in range(0, components.size, WIDTH):
        store(ratios, at, exp_and_expm1(load(ratios, at))[0])
    total = 0.0
    for k in range(components.size):
        total += ratios[k]
    return 1 / total


@helper
def pass_levels(
    components: Components,
    node: int,
    now: Doubles,
    rounded: Doubles,
    passed: Longs,
    offsets: Doubles,
    gates: Doubles,
) -> None:
    """End each component whose level the losses `now` have passed, or move it to its next stage with
    its likelihood ratio unchanged. `gates` gets each line's lowest level that is still ahead."""
    lines = components.lines
    for line in range(lines):
        gates[line] = np.inf
    for k in range(components.size):
        before, first = passed[k], components.first_stages[k]
        for line in range(lines):
            level = components.levels[k * lines + line]
            if now[line] <= level:
                gates[line] = min(gates[line], level)
            elif components.is_staged:
                passed[k] |= 1 << line
            else:
                offsets[k] = -np.inf
        if passed[k] != before:
            offsets[k] += _exponent(components, first + before, node, rounded)
            offsets[k] -= _exponent(components, first + passed[k], node, rounded)
