"""The long run of the total net loss of some lines: its drift, and how far it can ever rise."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.model.arrivals.base import CommonShock
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.model.model import Model
from ruindist.model.states import ByState, ByTransition, lundberg_prefactor, shares_of

_NO_LOADING = 1e-12  # what rounding leaves of a loading of 0


@dataclass(frozen=True)
class ClaimSurplus:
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
        regimes, arrivals = self.model.regimes(), self.model.arrivals
        occur = (
            arrivals.frequencies() if isinstance(arrivals, CommonShock) else [True] * len(regimes)
        )
        marginals = (
            regime.marginals() if ever else {} for regime, ever in zip(regimes, occur, strict=True)
        )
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
        """Whether it surely has a spread that grows for ever."""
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
        steady = arrivals.state_count <= 1 and not isinstance(arrivals, CommonShock)
        paying = not (arrivals.has_random_waits() and self.premiums.any())
        return steady and paying and all(part.is_constant() for part in self.payments[0])

    @property
    def is_ruin_certain(self) -> bool:
        return self.loading < 0 or (self.loading == 0 and self.is_random)

    def spread(self, theta: float) -> float:
        """C such that, from any claim, a further rise of x has a chance of at most C exp(-theta x)."""
        model, drains = self.model, theta * self.premiums
        if isinstance(claims := model.claims, ClaimSequence):
            return self._spread_of_sequence(claims, theta)
        gains = np.array([regime.mgf(self.lines, theta) for regime in model.regimes()])
        if isinstance(claims, ByState | ByTransition):
            gains = gains.reshape(model.arrivals.state_count, -1)
        with np.errstate(all="ignore"):
            return model.arrivals.spread(drains, gains)

    def _spread_of_sequence(self, claims: ClaimSequence, theta: float) -> float:
        """Layers only lower the claims, so the bound without them holds."""
        arrivals, drains = self.model.arrivals, theta * self.premiums
        with np.errstate(all="ignore"):
            moves = claims.successions(theta * np.ravel(claims.share)[0])
            if math.isfinite(kept := arrivals.wait_transform(drains.max())):
                return lundberg_prefactor(moves * kept)
            if not np.isfinite(moves).all():
                return math.inf
            # The sequence is independent of the arrivals. If moves @ h < gain * h, then h(phase) times
            # the arrivals' supermartingale for claims whose transform is `gain` is one too, so the
            # two prefactors multiply. A gain just above the spectral radius allows the largest theta,
            # but may need a very uneven h.
            radius = np.abs(np.linalg.eigvals(moves)).max()
            for gain in radius * (1 + np.array([1e-9, 1e-6, 1e-3, 1e-1])):
                if math.isfinite(of_claims := lundberg_prefactor(moves / gain)):
                    return of_claims * arrivals.spread(drains, np.array([gain]))
            return math.inf

    def safe_distance(self, chance: float) -> float:
        """How far it can rise with at most this chance; infinite if no Lundberg bound is found."""
        sizes = [part.expectation() for parts in self.payments for part in parts]
        size = max((x for x in sizes if math.isfinite(x)), default=0) or 1
        trials = (2.0**-power / size for power in range(-8, 40, 2))
        low = next((theta for theta in trials if self.spread(theta) < math.inf), 0)
        if not low:
            return math.inf
        high = 4 * low
        for _ in range(9):
            middle = (low + high) / 2
            low, high = (middle, high) if self.spread(middle) < math.inf else (low, middle)
        return min(
            math.log(self.spread(low * part) / chance) / (low * part) for part in (1, 0.9, 0.6)
        )


def claim_surplus(model: Model, name: str) -> ClaimSurplus:
    """Of a line, or the `sum`."""
    return ClaimSurplus(model, tuple(model.lines) if name == "sum" else (name,))


def are_ruined_at_once(losses: Sequence[ClaimSurplus]) -> bool:
    """Of lines whose ruin is certain. Those with no drift are all far below 0 at once, again and
    again, unless they offset each other."""
    level = [loss for loss in losses if loss.loading == 0]
    return len(level) <= 1 or all(loss.has_random_income and loss.is_light for loss in level)
