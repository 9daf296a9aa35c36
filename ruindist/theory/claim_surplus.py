"""The claim surplus process of some lines in the long run: its drift, and whether ruin is certain."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.model.features import Scope
from ruindist.model.model import Model
from ruindist.model.states import shares_of

_NO_LOADING = 1e-12  # what rounding leaves of a loading of 0
_CERTAIN_RUIN = Scope("certain ruin", "non_poisson", "non_markov", "by_state", "sequence")


@dataclass(frozen=True)
class ClaimSurplus:
    """The claims less the premium, up to each time, of these `lines` together."""

    model: Model
    lines: tuple[str, ...]

    @property
    def _columns(self) -> list[int]:
        return [self.model.positions[line] for line in self.lines]

    @functools.cached_property
    def premiums(self) -> Doubles:
        """In all, or by state."""
        return self.model.premium_rates()[:, self._columns].sum(axis=1)

    @functools.cached_property
    def payments(self) -> list[list]:
        """For each shock or entry of `claims`, the laws of the lines that it hits."""
        marginals = (x.marginals() if x.occurs else {} for x in self.model.regimes())
        return [[laws[line].paid for line in self.lines if line in laws] for laws in marginals]

    @property
    def has_no_claims(self) -> bool:
        try:
            silent = (
                self.model.arrivals.state_count == 0
                and not self.model.claim_rates()[self._columns].any()
            )
        except StudyError:
            silent = False
        return silent or not any(part.expectation() for parts in self.payments for part in parts)

    @functools.cached_property
    def long_run(self) -> tuple[float, float, float] | None:
        """Premium, claims and events per unit time; None where there are no such figures."""
        arrivals = self.model.arrivals
        if arrivals.is_outdated("frequencies"):
            return None
        try:
            claims = float(self.model.claim_rates()[self._columns].sum())
            shares = arrivals.time_shares() if self.premiums.size > 1 else np.ones(1)
            return float(shares @ self.premiums), claims, float(arrivals.frequencies().sum())
        except StudyError:
            return None

    @property
    def loading(self) -> float:
        """Exactly 0 where it is so but for rounding; NaN where there is none."""
        if not self.long_run or not self.long_run[1]:
            return math.nan
        loading = self.long_run[0] / self.long_run[1] - 1
        return 0.0 if abs(loading) < _NO_LOADING else loading

    @property
    def is_light(self) -> bool:
        return all(part.is_light() for parts in self.payments for part in parts)

    @property
    def has_random_income(self) -> bool:
        return self.model.arrivals.has_random_waits() and bool(self.premiums.all())

    @property
    def is_random(self) -> bool:
        """Whether its variance is known to grow without bound."""
        frequencies = self.model.arrivals.frequencies()
        shares = shares_of(self.model.claims, frequencies) if frequencies.ndim == 2 else frequencies
        regimes = zip(shares, self.model.regimes(), self.payments, strict=True)
        return self.has_random_income or any(
            share and not part.is_constant() and (len(parts) == 1 or regime.own_law(self.lines[0]))
            for share, regime, parts in regimes
            for part in parts
        )

    @property
    def is_deterministic(self) -> bool:
        """Whether every event is the same."""
        arrivals = self.model.arrivals
        steady = arrivals.state_count <= 1 and len(self.payments) == 1
        paying = not (arrivals.has_random_waits() and self.premiums.any())
        return steady and paying and all(part.is_constant() for part in self.payments[0])

    @property
    def is_ruin_certain(self) -> bool:
        """With no horizon. The claim surplus then rises without bound, by the law of large numbers
        or, with no loading, by its fluctuations."""
        if not _CERTAIN_RUIN.covers(self.model):
            return False
        return self.loading < 0 or (self.loading == 0 and self.is_random)


def claim_surplus(model: Model, name: str) -> ClaimSurplus:
    """Of a line, or the `sum`."""
    return ClaimSurplus(model, tuple(model.lines) if name == "sum" else (name,))


def are_ruined_at_once(losses: Sequence[ClaimSurplus]) -> bool:
    """Of lines whose ruin is certain. Those with no drift are all far below 0 at once, again and
    again, unless they offset each other."""
    level = [loss for loss in losses if loss.loading == 0]
    return len(level) <= 1 or all(loss.has_random_income and loss.is_light for loss in level)
