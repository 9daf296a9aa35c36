"""The features that a model uses, and the refusal of those that a method does not handle.

Only plain simulation within a finite horizon serves every model. Each formula, bound, order theorem,
stopping rule and estimator has a `Scope`, which lists the features that it is known to be right for.
Any other feature is refused by name, so a new one reaches no method until that method lists it.

A feature is one of the constants below, or a key of `Model` beyond those of `BASIC_KEYS`.
"""

from collections.abc import Mapping
from typing import Protocol

from ruindist.errors import NoFormula

# With these keys alone, the model is Cramér and Lundberg's, for one line or several.
BASIC_KEYS = ("lines", "arrivals", "claims", "premium", "loading")

NON_POISSON = "arrivals that are not Poisson"
NON_MARKOV = "arrivals with no Markov renewal form"
STATE_DEPENDENCE = "claims or premiums that depend on the state"
CLAIM_SEQUENCE = "a sequence of dependent claims"
CLAIM_NUMBER = "a model that depends on n"


class HasFeatures(Protocol):
    def features(self) -> Mapping[str, str]:
        """Each feature in use, with the words that name it in a refusal."""


class Scope:
    """The `name` of a method, as a message would give it, and the features that it `handles`."""

    def __init__(self, name: str, *handles: str) -> None:
        self.name, self.handles = name, frozenset(handles)

    def refusal(self, *models: HasFeatures) -> str:
        """Why the method does not apply to these models; empty if it handles all their features."""
        used = (pair for model in models for pair in model.features().items())
        unhandled = dict.fromkeys(words for feature, words in used if feature not in self.handles)
        return f"{self.name} does not handle {' or '.join(unhandled)}" if unhandled else ""

    def covers(self, model: HasFeatures) -> bool:
        return not self.refusal(model)

    def require(self, model: HasFeatures, error: type[Exception] = NoFormula) -> None:
        if refusal := self.refusal(model):
            raise error(refusal)
