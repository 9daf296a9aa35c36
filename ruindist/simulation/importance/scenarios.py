"""Scenarios: sets of paths that are told apart by how many large or rare steps they take.

Every step of a path through a `Graph` has a *size* on several *scales*. On the scale of a total, the
size is what the step adds to that total's loss. On the scale `RARITY`, it is minus the logarithm of
the probability of the edge taken, so that a rare shock or change of state is a large step.

A scenario bounds the number of steps above some levels, up to the moment of ruin. For example, "at
least one claim above 40, and none above 80" is a scenario of two conditions.
"""

from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles

RARITY = -1


@dataclass(frozen=True)
class Condition:
    """At least, or at most, `count` steps are above `level` on a `scale`."""

    scale: int
    level: float
    count: int
    is_minimum: bool

    @property
    def is_ban(self) -> bool:
        return not (self.is_minimum or self.count)

    def opposite(self) -> "Condition":
        count = self.count - 1 if self.is_minimum else self.count + 1
        return Condition(self.scale, self.level, count, not self.is_minimum)

    def implies(self, other: "Condition") -> bool:
        if (self.scale, self.is_minimum) != (other.scale, other.is_minimum):
            return False
        if self.is_minimum:
            return self.level >= other.level and self.count >= other.count
        return self.level <= other.level and self.count <= other.count


Scenario = tuple[Condition, ...]


def narrowed(scenario: Scenario, condition: Condition) -> Scenario:
    return (*(own for own in scenario if not condition.implies(own)), condition)


def is_decided(scenario: Scenario, condition: Condition) -> bool:
    """Whether the condition holds on all the scenario's paths, or on none."""
    return any(own.implies(condition) or own.implies(condition.opposite()) for own in scenario)


@dataclass(frozen=True)
class CountFactor:
    """A tilt multiplies the probability of each step above `level` by exp(`log_factor`)."""

    scale: int
    level: float
    log_factor: float  # minus infinity for a ban


def log_factors(factors: tuple[CountFactor, ...], scale: int, sizes: Doubles) -> Doubles:
    """The logarithm of what these factors together do to steps of these sizes."""
    total = np.zeros(sizes.shape)
    for factor in factors:
        if factor.scale == scale:
            total[sizes > factor.level] += factor.log_factor
    return total
