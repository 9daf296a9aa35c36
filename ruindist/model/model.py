"""A business: its lines, when claims arrive, how large they are, and the premium that meets them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from ruindist import limits
from ruindist.errors import StudyError, within
from ruindist.kernels.program import Program
from ruindist.kernels.tiles import Doubles
from ruindist.model import markov_waits, semi_markov  # noqa: F401  (a study file may name them)
from ruindist.model.arrivals import Arrivals, CommonShock
from ruindist.model.claims import Regime, draw_claims
from ruindist.model.draws import Amounts, constant, scaled, widened
from ruindist.model.joint import Claims, Lines, check_claims, read_claims
from ruindist.model.spec import (
    Names,
    Spec,
    non_negative,
    number,
    one_or_list_of,
    optional,
    read_by,
    require_length,
    require_one_of,
    typed,
)
from ruindist.model.states import (
    ByState,
    ByTransition,
    check_states,
    entries,
    flattened,
    shares_of,
    varying,
    weighted_sum,
)

JOINT_KINDS = ("or", "and", "sim", "sum")
PerLine = float | Sequence[float]


@dataclass(frozen=True)
class Cashflows:
    """A tile of events: the wait before each, and each line's premium meanwhile and its claim."""

    waits: Amounts
    incomes: list[Amounts]
    claims: list[Amounts]


def _read_arrivals(value: Any, parameters: Any) -> Arrivals:
    return typed(Arrivals, "a scheme of arrivals", value, parameters)


class Model(Spec):
    """Lines of business with their `arrivals` and `claims`, and a `premium` rate or a `loading`.

    `claims` is one law (drawn for each line independently), a list of one a line, or a joint law.
    A loading sets the premium to (1 + loading) times a line's long-run claims per unit time.
    """

    lines: Names = ("total",)
    arrivals: Annotated[Arrivals, read_by(_read_arrivals)]
    claims: Annotated[
        Claims | ByState[Claims] | ByTransition[Claims] | None,
        read_by(optional(varying(read_claims))),
    ] = None
    premium: Annotated[
        PerLine | ByState[PerLine] | None,
        read_by(optional(varying(one_or_list_of(non_negative), by_transition=False))),
    ] = None
    loading: Annotated[PerLine | None, read_by(optional(one_or_list_of(number(-1))))] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_lines()
        require_one_of(self, "premium", "loading")
        with within("arrivals"):
            self.arrivals.check(self.positions)
        for key in ("claims", "premium", "loading"):
            with within(key):
                self._check_entries(key, getattr(self, key))
        shocks = self.arrivals.shocks if isinstance(self.arrivals, CommonShock) else [None]
        if self.claims is None and not all(shock and shock.claims for shock in shocks):
            raise StudyError("this key is required", "claims")
        if self.loading is not None:
            self.premium_rates()
        return self

    def _check_lines(self) -> None:
        if len(self.lines) > limits.LINES:
            raise StudyError(f"there may be at most {limits.LINES:,}", "lines")
        for index, line in enumerate(self.lines):
            if line in JOINT_KINDS:
                raise StudyError(
                    f"{line!r} is a kind of ruin, so it cannot name a line", "lines", index
                )

    def _check_entries(self, key: str, value: Any) -> None:
        check_states(value, self.arrivals.state_count)
        for place, item in entries(value):
            with within(*place):
                if key == "claims" and item is not None:
                    check_claims(item, self.positions)
                elif isinstance(item, tuple):
                    require_length(item, len(self.lines), "lines")

    @property
    def positions(self) -> Lines:
        return {line: position for position, line in enumerate(self.lines)}

    def regimes(self) -> list[Regime]:
        """The claims of each shock, or of each entry of `claims`."""
        lines = self.positions
        if not isinstance(self.arrivals, CommonShock):
            return [Regime(claims, lines, frozenset(lines)) for claims in flattened(self.claims)]
        (shared,) = flattened(self.claims)
        return [
            Regime(
                shock.claims, {line: lines[line] for line in shock.lines}, frozenset(shock.lines)
            )
            if shock.claims
            else Regime(shared, lines, frozenset(shock.lines))
            for shock in self.arrivals.shocks
        ]

    def claim_rates(self) -> Doubles:
        """Each line's expected claims per unit time in the long run; a StudyError if there is none."""
        return _claim_rates(self.model_copy(update={"premium": None, "loading": None}))

    def premium_rates(self) -> Doubles:
        """As [state, line]; there is one row unless the premium is by state."""
        count = len(self.lines)
        if self.loading is None:
            return np.array([np.broadcast_to(rates, count) for rates in flattened(self.premium)])
        try:
            claims = self.claim_rates()
            for line in np.flatnonzero(claims > limits.MAGNITUDE).tolist():
                raise StudyError(f"the claims of {self.lines[line]!r} have no finite mean")
        except StudyError as error:
            raise StudyError(f"{error.cause}; give a premium instead", "loading") from None
        return (1 + np.array([self.loading]).reshape(1, -1)) * claims

    def loadings(self) -> Doubles:
        """Each line's long-run premium over its long-run claims, less 1."""
        rates = self.premium_rates()
        shares = self.arrivals.time_shares() if len(rates) > 1 else np.ones(1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return shares @ rates / self.claim_rates() - 1

    def grain(self) -> float:
        """The size of the smallest claim that occurs exactly, or 0: the scale of ties."""
        sizes = [
            min(atom, law.paid.rough_mean_below(atom))
            for law in {regime.own_law(line) for regime in self.regimes() for line in regime.hit}
            if law
            for atom in [x for x in law.paid.atoms() if x][:1]
        ]
        return min(filter(None, sizes), default=0.0)

    def draw(self, program: Program) -> Cashflows:
        events = self.arrivals.draw(program)
        if self.arrivals.never:
            nothing = [constant(program, 0)] * len(self.lines)
            return Cashflows(events.waits, nothing, nothing)
        waits, states = widened(program, events.waits), events.outcomes_for(program, self.premium)
        incomes = [scaled(program, waits, states, rates) for rates in self.premium_rates().T]
        outcomes = events.shock or events.outcomes_for(program, self.claims)
        claims = draw_claims(program, self.positions, outcomes, self.regimes())
        return Cashflows(waits, incomes, claims)


@functools.lru_cache(maxsize=256)
def _claim_rates(model: Model) -> Doubles:
    frequencies = model.arrivals.frequencies()
    if frequencies.ndim == 2:
        frequencies = shares_of(model.claims, frequencies)
    means = zip(*(regime.expectations(model.lines) for regime in model.regimes()), strict=True)
    return np.array([weighted_sum(frequencies, by_regime) for by_regime in means])
