"""A scheme of arrivals that is given by its Markov renewal form alone."""

import functools

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula, StudyError
from ruindist.kernels.program import Program
from ruindist.model.arrivals.base import Arrivals, Events, markov_form_of
from ruindist.model.arrivals.markov_renewal import MarkovRenewal, Transition
from ruindist.model.arrivals.semi_markov import SemiMarkov
from ruindist.model.claim_number import depends_on_n
from ruindist.model.dependence.base import Lines
from ruindist.model.laws.base import Law
from ruindist.model.laws.mixtures import Mixture
from ruindist.model.laws.phase_type import PhaseType
from ruindist.model.states import ByTransition
from ruindist.numerics.markov_chains import reachable


class FiniteStateArrivals(Arrivals):
    """A subclass gives `markov_form`, and is drawn as the semi-Markov process of its claim events.

    If every transition has a claim, claims and premiums may depend on the state. Otherwise they may
    not, and every wait must be of phase type.
    """

    @property
    def state_count(self) -> int:
        form = markov_form_of(self)
        return form.initial.size if form and form.has_claim.all() else 0

    def check(self, lines: Lines) -> None:
        _semi_markov(self)

    def frequencies(self) -> Doubles:
        by_transition = _semi_markov(self).frequencies()
        return by_transition if self.state_count else by_transition.sum()[None]

    def time_shares(self) -> Doubles:
        return _semi_markov(self).time_shares()

    def expected_events(self, horizon: float) -> float:
        return _semi_markov(self).expected_events(horizon)

    def has_random_waits(self) -> bool:
        return _semi_markov(self).has_random_waits()

    def draw(self, program: Program) -> Events:
        events = _semi_markov(self).draw(program)
        return events if self.state_count else Events(events.waits)


@functools.lru_cache(maxsize=256)
def _semi_markov(arrivals: FiniteStateArrivals) -> SemiMarkov:
    if not (form := arrivals.markov_form()):
        raise StudyError(f"{arrivals.title} must give their markov_form")
    if np.unique(form.origins).size < form.initial.size:
        raise StudyError("every state needs a transition")
    for move in form.transitions:
        if move.shock or not isinstance(move.wait, Law):
            raise StudyError("a transition takes no shock, and a law such as rd.Scipy for its wait")
        if depends_on_n(move.wait) and not depends_on_n(arrivals):
            raise StudyError("a wait that depends on n must be a key of the scheme")
    form = form if form.has_claim.all() else _at_claims(form)
    count, by_pair = form.initial.size, dict[tuple[int, int], list[Transition]]()
    for move in form.transitions:
        by_pair.setdefault(move[:2], []).append(move)
    waits = [[form.transitions[0].wait] * count for _ in range(count)]
    for (origin, target), own in by_pair.items():
        weights, laws = np.array([x.probability for x in own]), [x.wait for x in own]
        waits[origin][target] = (
            Mixture(weights=weights / weights.sum(), laws=laws) if laws[1:] else laws[0]
        )
    return SemiMarkov(
        states=list(map(str, range(count))),
        initial=form.initial.tolist(),
        transition=form.matrix().tolist(),
        wait=ByTransition(waits),
    )


def _at_claims(form: MarkovRenewal) -> MarkovRenewal:
    """The same arrivals, with one transition from each claim to the next.

    Given the state at the next claim, the phases are still a Markov chain: Doob's h-transform, where
    h is the probability, from each phase, of that state.
    """
    try:
        phases = form.phases()
    except NoFormula as refusal:
        raise StudyError(f"some transitions have no claim, and {refusal}") from None
    if len(form.essential.transitions) < len(form.transitions):
        raise StudyError("every state must be reached, and must lead to a claim")
    exits, transitions = np.zeros(phases.enter.T.shape), []
    for rates, number in phases.events:
        exits[:, form.targets[number]] += rates
    for target, h in enumerate(np.linalg.solve(-phases.moves, exits).T):
        kept = reachable(phases.moves)[:, exits[:, target] > 0].any(axis=1)
        rates = phases.moves[np.ix_(kept, kept)] * h[kept] / h[kept, None]
        for origin, start in enumerate(phases.enter[:, kept] * h[kept]):
            if chance := start.sum():
                wait = PhaseType(initial=start / chance, rates=rates)
                transitions.append(Transition(origin, target, chance, wait))
    return MarkovRenewal(form.initial, transitions)
