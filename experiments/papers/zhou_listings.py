"""What the listings in Zhou's appendices B to E compute, as arrivals and claims of our own.

Every candidate of the thinning is an event here, and a rejected one brings no claim. The listings'
premium, t n / 100, is no rate, so time is measured in premium earned and the model's rate is 1.
Each departure from the model has a switch; with all of them off this is `rd.BVE` or `rd.BVW`.
"""

from typing import ClassVar

import ruindist as rd
from ruindist import extending as ext
from ruindist.extending import NEVER, WIDTH, Batch, Doubles

LINES = ["a", "b", "c"]
HORIZON = 100
FAULTS = {
    "inverted": "accepts the candidates that should be rejected",
    "swapped": "swaps the two hazards",
    "forgetful": "compares a candidate's gap with the last gap, not the wait with the last wait",
    "atomless": "never repeats a wait",
    "backdated": "charges t n / 100, not the integral of the rate",
}
FIRST_RUINED_TOGETHER = rd.Penalty(ruin="or", value="(U1 < 0) * (U2 < 0) * (U3 < 0)")


@ext.Kernel
def thin(
    batch: Batch,
    rate1: float,
    rate2: float,
    rate12: float,
    shape: float,
    bound: float,
    inverted: int,
    swapped: int,
    forgetful: int,
    atomless: int,
    backdated: int,
    gaps: Doubles,
    uniforms: Doubles,
    clock: Doubles,
    count: Doubles,
    waited: Doubles,
    last_wait: Doubles,
    last_gap: Doubles,
    accepted: Doubles,
    earned: Doubles,
) -> None:
    for at in range(batch.size):
        path = batch.lane + at % WIDTH
        if clock[path] > HORIZON:  # as in the listings, the candidate that crosses it still counts
            accepted[at], earned[at] = 0.0, NEVER
            continue
        wait, n = waited[path] + gaps[at], count[path]
        if not atomless and waited[path] < last_wait[path] <= wait:
            wait, is_claim = last_wait[path], uniforms[at] < rate12 / (rate1 + rate12)
        else:
            age, before = (gaps[at], last_gap[path]) if forgetful else (wait, last_wait[path])
            rate = rate2 + rate12 if (age > before) != bool(swapped) else rate2
            if not (n or forgetful):
                rate = rate1 + rate12
            hazard = rate if shape == 1 else rate * shape * age ** (shape - 1)
            is_claim = (uniforms[at] < hazard / bound) != bool(inverted)
        clock[path] += wait - waited[path]
        waited[path], last_gap[path], accepted[at], earned[at] = wait, gaps[at], 0.0, 0.0
        if is_claim:
            accepted[at], earned[at] = 1.0, (n * wait + backdated * clock[path]) / 100
            count[path], last_wait[path], waited[path] = n + 1, wait, 0.0


@ext.Kernel
def product(batch: Batch, first: Doubles, second: Doubles, out: Doubles) -> None:
    for at in range(batch.size):
        out[at] = first[at] * second[at]


class Candidates(ext.Arrivals):
    type: ClassVar[str] = "zhou_candidates"
    rate1: ext.Positive
    rate2: ext.Positive
    rate12: ext.NonNegative
    shape: ext.Positive
    faults: tuple[str, ...]

    @property
    def bound(self):
        if self.shape == 1:
            return self.rate1 + self.rate2 + self.rate12
        return self.shape * (self.rate2 + self.rate12) * HORIZON ** (self.shape - 1)

    def expected_events(self, horizon):
        return HORIZON * self.bound

    def thinned(self, program):
        """Two tiles: 1 where a candidate is a claim, and the premium that falls due with it."""
        laws = {ext.WAIT_STREAM: rd.Exponential(rate=self.bound), "test": rd.Uniform(min=0, max=1)}
        draws = [ext.as_doubles(program, ext.draw(program, *item)) for item in laws.items()]
        numbers = self.rate1, self.rate2, self.rate12, self.shape, self.bound
        switches = [fault in self.faults for fault in FAULTS]
        memory = [ext.NewRow()] * 5
        return program.each_tile(thin, *numbers, *switches, *draws, *memory, *[ext.New()] * 2)[-2:]

    def draw(self, program):
        return ext.Events(ext.Amounts(self.thinned(program)[1]))


class AcceptedClaims(ext.JointLaw):
    """`claims` at the accepted candidates, and 0 at the others."""

    type: ClassVar[str] = "zhou_accepted_claims"
    candidates: Candidates
    claims: rd.MarshallOlkin

    def line_laws(self, lines):
        return self.claims.line_laws(lines)  # too large, but a finite horizon makes no use of them

    def draw(self, program, lines):
        accepted = self.candidates.thinned(program)[0]
        return [
            ext.Amounts(program.tile(product, accepted, ext.as_doubles(program, amounts)))
            for amounts in self.claims.draw(program, lines)
        ]


def listed(waits, claims, faults=tuple(FAULTS)):
    """The model that the listings simulate, for (rate1, rate2, rate12, shape)."""
    keys = dict(zip(("rate1", "rate2", "rate12", "shape"), waits, strict=True))
    candidates = Candidates(**keys, faults=faults)
    claims = AcceptedClaims(candidates=candidates, claims=claims)
    return rd.Model(lines=LINES, arrivals=candidates, claims=claims, premium=1)


def defined(waits, claims):
    """The model of (2.1.2) and section 5.5.1, with the listings' rate N(t) / 100."""
    keys = dict(zip(("rate1", "rate2", "rate12"), waits, strict=False))
    arrivals = rd.BVE(**keys) if waits[3] == 1 else rd.BVW(**keys, shape=waits[3])
    return rd.Model(lines=LINES, arrivals=arrivals, claims=claims, premium="(n - 1) / 100")


def run_listed(models, **options):
    """The listings' `sim` is the cube's one penalty. No path earns as much as this horizon."""
    penalties = {"together": FIRST_RUINED_TOGETHER}
    return rd.simulate(models, horizon=1e4, penalties=penalties, **options).squeeze(
        ["horizon", "penalty"], drop=True
    )
