"""A business: its lines, when claims arrive, how large they are, and the premium that meets them."""

import functools
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.core import limits
from ruindist.core.arrays import Doubles, Longs
from ruindist.core.readers import (
    Names,
    non_negative,
    number,
    one_or_list_of,
    optional,
    read_by,
    require_length,
)
from ruindist.core.spec import Spec, require_one_of, typed
from ruindist.errors import StudyError, within
from ruindist.model import catalogue  # noqa: F401
from ruindist.model.arrivals.base import Arrivals, CommonShock, PoissonStreams, markov_form_of
from ruindist.model.arrivals.markov_modulated import MarkovModulated
from ruindist.model.arrivals.markov_renewal import MarkovRenewal
from ruindist.model.claim_number import depends_on_n, first_fault, first_negative
from ruindist.model.dependence.base import Claims, Lines, check_claims, read_claims
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.features import BASIC_KEYS
from ruindist.model.regimes import Regime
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

KINDS_OF_SEVERAL = ("or", "and", "sim")  # of ruin; each follows the lines apart
JOINT_KINDS = (*KINDS_OF_SEVERAL, "sum")
PerLine = float | Sequence[float]


def _read_arrivals(value: Any, parameters: Any) -> Arrivals:
    return typed(Arrivals, "a scheme of arrivals", value, parameters)


class Model(Spec):
    """Lines of business, with the arrivals of their claims, the claims' sizes, and the premium.

    A line's surplus at time t is its capital, plus its premium so far, less its claims so far. The
    line is ruined when that is below 0.

    Parameters
    ----------
    lines : list of str
        Their names.
    arrivals : scheme of arrivals
        When claim events happen, such as `Poisson` or `CommonShock`.
    claims : law, list of laws, joint law, ByState or ByTransition
        One law is drawn for each line independently. This may be left out if every shock has claims
        of its own.
    premium : float, list of float or ByState
        The income per unit time, for all lines or for each. Give either this or a loading.
    loading : float or list of float
        Sets each line's premium to (1 + loading) times its expected claims per unit time, in the
        long run.

    Examples
    --------
    >>> import ruindist as rd
    >>> model = rd.Model(arrivals=rd.Poisson(rate=1), claims=rd.Exponential(mean=1), loading=0.25)
    >>> round(rd.exact(model, capital=5).probability.item(), 4)
    0.2943
    """

    keys_in_n: ClassVar[tuple[str, ...]] = ("premium",)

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
        if self.sequence and any(x and x.claims for x in shocks):
            raise StudyError("a sequence must be the only law, but a shock has its own", "claims")
        if isinstance(self.arrivals, MarkovModulated):
            if isinstance(self.claims, ByTransition):
                raise StudyError(
                    "here the state changes between claims, so use by_state",
                    "claims",
                    "by_transition",
                )
            if isinstance(self.premium, ByState) and depends_on_n(self.premium):
                raise StudyError(
                    "cannot depend on both n and a state that changes between claims", "premium"
                )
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
                    check_claims(item, self.positions, is_only_law=not place)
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
                shock.claims or shared,
                {line: lines[line] for line in shock.lines} if shock.claims else lines,
                frozenset(shock.lines),
                bool(shock.rate) or depends_on_n(shock.rate),
            )
            for shock in self.arrivals.shocks
        ]

    def regime_numbers(self, form: MarkovRenewal) -> Longs:
        """Which of `regimes` each transition of the arrivals has."""
        if isinstance(self.claims, ByTransition):
            return form.origins * form.initial.size + form.targets
        return form.origins if isinstance(self.claims, ByState) else form.shocks

    @property
    def sequence(self) -> ClaimSequence | None:
        """The claims, if each depends on the one before."""
        return self.claims if isinstance(self.claims, ClaimSequence) else None

    def features(self) -> dict[str, str]:
        """Those that it uses, each with the words that name it; see `model.features`."""
        arrivals, fields = self.arrivals, type(self).model_fields
        is_markov = markov_form_of(arrivals) is not None
        by_state = any(isinstance(x, ByState | ByTransition) for x in (self.claims, self.premium))
        table = [
            (
                "non_poisson",
                not (is_markov and isinstance(arrivals, PoissonStreams)),
                arrivals.title,
            ),
            ("non_markov", not is_markov, arrivals.title),
            ("by_state", by_state, "claims or premiums that depend on the state"),
            ("sequence", bool(self.sequence), "a sequence of dependent claims"),
            ("claim_number", depends_on_n(self), "a model that depends on n"),
        ]
        for key in (key for key in fields if key not in BASIC_KEYS):
            is_used = bool(value := getattr(self, key)) or value != fields[key].default
            table.append((key, is_used, f"the key {key!r}"))
        return {feature: words for feature, is_used, words in table if is_used}

    def claim_rates(self) -> Doubles:
        """Each line's expected claims per unit time in the long run; a StudyError if there is none."""
        if depends_on_n((self.arrivals, self.claims)):
            raise StudyError("claims or waits that depend on n have no long-run mean")
        return _claim_rates(self.model_copy(update={"premium": None, "loading": None}))

    def premium_rates(self) -> Doubles:
        """As [state, line]; there is one row unless the premium is by state."""
        count = len(self.lines)
        if self.loading is None:
            return np.array([np.broadcast_to(rates, count) for rates in flattened(self.premium)])
        try:
            claims = self.claim_rates()
            for line in np.flatnonzero(claims > limits.MAGNITUDE).tolist():
                raise StudyError(
                    f"the claims of {self.lines[line]!r} have no finite mean below 1e100"
                )
        except StudyError as error:
            raise StudyError(f"{error.cause}; give a premium instead", "loading") from None
        return (1 + np.array([self.loading]).reshape(1, -1)) * claims

    def premium_table(self) -> list[tuple[float, ...]]:
        """`premium` as [state][line]. Unlike `premium_rates`, its entries keep their dependence on n."""
        rows = flattened(self.premium)
        return [row if isinstance(row, tuple) else (row,) * len(self.lines) for row in rows]

    def loadings(self) -> Doubles:
        """Each line's long-run premium over its long-run claims, less 1."""
        if depends_on_n(self.premium):
            raise StudyError("the premium depends on n")
        rates = self.premium_rates()
        shares = self.arrivals.time_shares() if len(rates) > 1 else np.ones(1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return shares @ rates / self.claim_rates() - 1

    def tie_scale(self) -> float:
        """The size of the smallest claim that occurs exactly, or 0: the scale of ties."""
        if claims := self.sequence:  # it may have no one marginal law
            layer, size = claims.layers(self.positions)[0], -1 / claims.blocks()[1].min()
            return layer["share"] * min(layer["limit"], size) * (layer["limit"] < np.inf)
        sizes = [
            min(atom, law.paid.rough_mean_below(atom))
            for law in {law for regime in self.regimes() for law in regime.marginals().values()}
            for atom in [x for x in law.paid.atoms()[:2] if x][:1]
        ]
        return min(filter(None, sizes), default=0.0)

    def valid_numbers(self, count: int) -> tuple[int, StudyError | None]:
        """For how many claim numbers, up to `count`, the model makes sense, and why no further."""
        faults = [first_fault(getattr(self, key), count, key) for key in ("arrivals", "claims")]
        for place, rates in entries(self.premium):
            for line, rate in enumerate(rates if isinstance(rates, tuple) else [rates]):
                inner = (line,) if isinstance(rates, tuple) else ()
                faults.append(first_negative(rate, count, "premium", *place, *inner))
        return min(faults, key=lambda fault: fault[0])


@functools.lru_cache(maxsize=256)
def _claim_rates(model: Model) -> Doubles:
    frequencies = model.arrivals.frequencies()
    if frequencies.ndim == 2:
        frequencies = shares_of(model.claims, frequencies)
    means = zip(*(regime.expectations(model.lines) for regime in model.regimes()), strict=True)
    return np.array([weighted_sum(frequencies, by_regime) for by_regime in means])
