"""Lundberg's inequality below the root, where only upper bounds on the transforms are known.

Let S be the claim surplus from one claim event to the next, and

    A(theta)[i, j] >= E[exp(theta S); the state moves from i to j].

If a positive h has A h < h, then h(state) exp(theta * claim surplus) is a supermartingale. From any
claim event, a further rise of x then has a probability of at most C exp(-theta x), with the *prefactor*
C = max h / min h. See Asmussen and Albrecher (2010), chapter VII. Unlike the adjustment coefficient,
this serves any dependence between the lines, and arrivals with a continuum of states.
"""

import math

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import NoFormula
from ruindist.model.arrivals.base import markov_form_of
from ruindist.numerics.markov_chains import solved_if_transient, superharmonic_ratio
from ruindist.numerics.roots import narrow_bracket
from ruindist.theory.claim_surplus import ClaimSurplus


@np.errstate(all="ignore")
def lundberg_prefactor(loss: ClaimSurplus, theta: float) -> float:
    """C; infinite if no h is found."""
    model = loss.model
    if not (claims := model.sequence):
        mgfs = [regime.mgf(loss.lines, theta) for regime in model.regimes()]
        return _prefactor(loss, theta, np.array(mgfs))
    # A deductible or limit only lowers the claims, so the bound without it holds.
    moves = claims.successions(theta * np.ravel(claims.share)[0])
    if not np.isfinite(moves).all():
        return math.inf
    waits = _tilted_moves(loss, theta, np.ones(len(loss.payments)))
    if waits is not None and waits.size == 1:
        return superharmonic_ratio(moves * waits)
    if math.isfinite(transform := model.arrivals.wait_transform(theta * loss.premiums.min())):
        return superharmonic_ratio(moves * transform)
    # The sequence is independent of the arrivals. If moves @ h < m * h, then h(phase) times the
    # arrivals' supermartingale for claims of the MGF m is one too, so the two prefactors multiply.
    # An m just above the spectral radius allows the largest theta, but may need a very uneven h.
    radius = np.abs(np.linalg.eigvals(moves)).max()
    for mgf in radius * (1 + np.array([1e-9, 1e-6, 1e-3, 1e-1])):
        if math.isfinite(of_claims := superharmonic_ratio(moves / mgf)):
            return of_claims * _prefactor(loss, theta, np.full(len(loss.payments), mgf))
    return math.inf


def _prefactor(loss: ClaimSurplus, theta: float, mgfs: Doubles) -> float:
    """`mgfs` has the moment generating function of the claims of each regime."""
    if (moves := _tilted_moves(loss, theta, mgfs)) is not None:
        return superharmonic_ratio(moves) if moves.size else 1.0
    arrivals = loss.model.arrivals
    by_state = mgfs.reshape(arrivals.state_count, -1) if mgfs.size > 1 else mgfs
    return arrivals.lundberg_prefactor(theta * loss.premiums, by_state)


def _tilted_moves(loss: ClaimSurplus, theta: float, mgfs: Doubles) -> Doubles | None:
    """A(theta), among the states that occur; None if the arrivals have no Markov renewal form."""
    if not (whole := markov_form_of(loss.model.arrivals)):
        return None
    form = whole.essential
    try:
        waits = np.exp(form.log_wait_transforms(theta * loss.premiums))
    except NoFormula:  # 1 bounds the transform of any wait
        waits = np.ones(len(form.transitions))
    claims = np.where(form.has_claim, waits * mgfs[loss.model.regime_numbers(form)], 0)
    is_used = np.isin(np.arange(form.initial.size), form.origins)
    is_used[form.targets[form.has_claim > 0]] = True
    used = np.ix_(is_used, is_used)
    silent = form.matrix(waits * (1 - form.has_claim))[used]
    found = solved_if_transient(np.eye(len(silent)) - silent, form.matrix(claims)[used])
    return np.full(silent.shape, np.inf) if found is None else found.clip(min=0)


def largest_exponent(loss: ClaimSurplus, bisections: int) -> float:
    """Nearly the largest theta, up to 1024 over the mean claim, that has a finite prefactor; or 0."""

    def excess(theta: float) -> float:  # only its sign is known, so the search bisects
        return 0.0 if lundberg_prefactor(loss, theta) < math.inf else math.inf

    sizes = [part.expectation() for parts in loss.payments for part in parts]
    size = max(filter(math.isfinite, sizes), default=0) or 1
    trials = (2.0**-power / size for power in range(-8, 40, 2))
    low = next((theta for theta in trials if not excess(theta)), 0.0)
    return narrow_bracket(excess, low, 4 * low, bisections)[0]


def safe_distance(loss: ClaimSurplus, chance: float) -> float:
    """A rise that the claim surplus makes with at most this probability; infinite if none is found."""
    # A change in this search would stop paths elsewhere, and so calls for a new STREAM_VERSION.
    if not (largest := largest_exponent(loss, 9)):
        return math.inf
    thetas = (largest * part for part in (1, 0.9, 0.6))
    return min(math.log(lundberg_prefactor(loss, theta) / chance) / theta for theta in thetas)
