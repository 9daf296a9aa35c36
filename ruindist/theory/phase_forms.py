"""Claims as the time that a Markov chain runs for, where they can be put that way."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.model.laws.base import Law
from ruindist.model.laws.mixtures import Mixture
from ruindist.model.laws.parametric import Constant, Gamma
from ruindist.model.laws.phase_type import block_diagonal
from ruindist.model.laws.scipy_laws import Scipy
from ruindist.numerics.matrix_exponential import expm_action


class IndependentSum(Law):
    """What several independent `laws` pay in all. Formulas take it apart; it is never drawn."""

    laws: tuple[Law, ...]

    def expectation(self) -> float:
        return sum(law.paid.expectation() for law in self.laws)

    def is_light(self) -> bool:
        return all(law.paid.is_light() for law in self.laws)


@dataclass(frozen=True)
class PhaseForm:
    """An amount that is 0 with the chance `nothing`, and otherwise starts by `initial`."""

    nothing: float
    initial: Doubles
    rates: Doubles  # the sub-generator

    @property
    def exits(self) -> Doubles:
        exits = -np.array([math.fsum(row) for row in self.rates])
        return np.where(exits > -1e-14 * self.rates.diagonal(), exits, 0)


def _mixed(weights: list[float], forms: list[PhaseForm]) -> PhaseForm:
    pairs = list(zip(weights, forms, strict=True))
    return PhaseForm(
        sum(weight * form.nothing for weight, form in pairs),
        np.concatenate([weight * form.initial for weight, form in pairs]),
        block_diagonal(*(form.rates for form in forms)),
    )


def _followed(first: PhaseForm, second: PhaseForm) -> PhaseForm:
    rates, count = block_diagonal(first.rates, second.rates), len(first.rates)
    rates[:count, count:] = np.outer(first.exits, second.initial)
    initial = np.append(first.initial, first.nothing * second.initial)
    return PhaseForm(first.nothing * second.nothing, initial, rates)


def _name_of(law: Law) -> str:
    if isinstance(law, Gamma):
        return f"a gamma law of shape {law.shape:g}"
    return f"the law {law.name if isinstance(law, Scipy) else law.type or type(law).__name__}"


def _gross_form(law: Law) -> PhaseForm:
    if isinstance(law, Mixture):
        parts = [(w, part) for w, part in zip(law.weights, law.laws, strict=True) if w]
        return _mixed([w for w, _ in parts], [phase_form(part) for _, part in parts])
    if isinstance(law, IndependentSum):
        return functools.reduce(_followed, map(phase_form, law.laws))
    if (form := law.phase_type()) is None:
        raise NoFormula(f"{_name_of(law)} is not of phase type")
    return PhaseForm(0.0, *form)


@functools.lru_cache(maxsize=256)
def phase_form(law: Law) -> PhaseForm:
    """Of what is paid. What is left of a claim beyond a deductible is of phase type too."""
    if not (law.share and law.limit) or (isinstance(law, Constant) and not law.paid.expectation()):
        return PhaseForm(1.0, np.zeros(0), np.zeros((0, 0)))
    form = _gross_form(law)
    if not form.initial.size:
        return form
    if law.limit < math.inf:
        raise NoFormula("a claim with a limit is not of phase type")
    nothing, initial = form.nothing, form.initial
    if law.deductible:
        initial = expm_action(initial, form.rates, np.array([law.deductible]))[0]
        nothing = max(1 - float(initial.sum()), 0)
    return PhaseForm(nothing, initial, form.rates / law.share)
