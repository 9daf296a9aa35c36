"""The claim surplus of one line as a Markov additive process, and its exponential tilt.

Let S be the claims less the premium of one transition of the arrivals, and

    A(theta)[i, j] = E[exp(theta S); the transition leads from state i to state j].

A state includes the phase in which the next claim of a sequence starts. The adjustment coefficient is
the theta > 0 at which the spectral radius of A is 1 (Asmussen and Albrecher 2010, chapter VII).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ruindist.core import limits
from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.model.arrivals.base import markov_form_of
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.laws.base import cuts
from ruindist.model.model import Model
from ruindist.numerics.markov_chains import reachable, solved_if_transient
from ruindist.theory.reductions import ONLY_LINE

# A(theta), whose diagonal is not read, and the sum of each of its rows less 1. The latter is kept
# apart, since a small loading leaves it far below the rounding error of the entries.
Tilted = tuple[Doubles, Doubles]


@dataclass(frozen=True)
class MarkovAdditive:
    initial: Doubles
    links: np.ndarray  # where A is positive
    tilted: Callable[[float], Tilted]


_INDEPENDENT = MarkovAdditive(np.ones(1), np.ones((1, 1)), lambda _: (np.ones((1, 1)), np.zeros(1)))


def _of_sequence(sequence: ClaimSequence) -> MarkovAdditive:
    """The claims alone. A state is the phase in which the next one starts."""
    (layer,) = sequence.layers({ONLY_LINE: 0})
    if cuts(layer):
        raise NoFormula("none is known for a sequence of claims with a deductible or limit")
    initial, rates, exits = sequence.blocks()
    used = reachable(np.abs(rates) + exits)[initial > 0].any(axis=0)
    initial, rates, exits = initial[used], rates[np.ix_(used, used)], exits[np.ix_(used, used)]
    links, columns = reachable(rates) @ exits > 0, np.column_stack([np.ones(len(rates)), exits])

    def tilted(theta: float) -> Tilted:
        theta *= layer["share"]
        found = solved_if_transient(-rates - theta * np.eye(len(rates)), columns)
        if found is None:
            return links * 1.0, np.full(len(rates), np.inf)
        return found[:, 1:] * links, theta * found[:, 0]

    return MarkovAdditive(initial, links, tilted)


def markov_additive(model: Model) -> MarkovAdditive:
    """For a model that a `Reduction` has made."""
    if not (whole := markov_form_of(model.arrivals)):
        raise NoFormula(f"none is known for {model.arrivals.title}")
    form, premiums = whole.essential, model.premium_rates()[:, 0]
    phases = _of_sequence(model.sequence) if model.sequence else _INDEPENDENT
    if phases.initial.size * form.initial.size > limits.FLUID_PHASES:
        raise NoFormula(f"none is known: there are over {limits.FLUID_PHASES:,} phases")
    has_claim, regimes = form.has_claim > 0, model.regimes()
    used, places = np.unique(model.regime_numbers(form)[has_claim], return_inverse=True)
    laws = [] if model.sequence else [regimes[k].marginals()[ONLY_LINE] for k in used]
    is_last = ~np.isin(np.arange(form.initial.size), form.origins)

    def joined(factors: Doubles | float, next_phase: np.ndarray) -> Doubles:
        with_claim, without = (
            form.matrix(np.where(x, factors, 0)) for x in (has_claim, ~has_claim)
        )
        return np.kron(with_claim, next_phase) + np.kron(without, np.eye(len(next_phase)))

    def tilted(theta: float) -> Tilted:
        exponents = form.log_wait_transforms(theta * premiums)
        if laws:
            exponents[has_claim] += np.take([law.paid.cumulant(theta) for law in laws], places)
        (next_phase, of_phase), factors = phases.tilted(theta), np.exp(exponents)
        excess = form.matrix(np.expm1(exponents)).sum(axis=1) - is_last
        claiming = form.matrix(np.where(has_claim, factors, 0)).sum(axis=1)
        return joined(factors, next_phase), (excess[:, None] + np.outer(claiming, of_phase)).ravel()

    initial = np.outer(form.initial, phases.initial).ravel()
    return MarkovAdditive(initial, joined(1, phases.links) > 0, tilted)


def first_return(tilted: Tilted, members: np.ndarray) -> tuple[float, Doubles]:
    """For a communicating class, with S now the claim surplus until its first state is next entered.

    Returns a positive multiple of E exp(theta S) - 1 from that state, which has the sign of the
    spectral radius less 1; and E exp(theta S) from each member, which at the root is the Perron
    vector. A path that leaves the class counts as 0.
    """
    moves, excess = tilted
    inner = moves[np.ix_(members, members)] * (1 - np.eye(members.size))
    excess = excess[members] - np.delete(moves[members], members, axis=1).sum(axis=1)
    others = (np.diag(inner.sum(axis=1) - excess) - inner)[1:, 1:]
    if (found := solved_if_transient(others, excess[1:])) is None:
        return math.inf, np.full(members.size, np.inf)
    return float(excess[0] + inner[0, 1:] @ found[:, 0]), np.append(1, 1 + found[:, 0])
