"""The moments and densities of a sequence of claims; see Peralta and Simon (2023), 2.5 to 2.7.

Claim n is the time that a Markov chain spends in a block of phases with rates A_n, which it leaves for
the next block at the rates D_n. If it starts with the law a, the first n claims have the joint density
a exp(A_1 x_1) D_1 ... exp(A_n x_n) D_n 1. Moments follow from the mean sojourns inv(-A_n).
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ruindist.core.arrays import Doubles
from ruindist.core.readers import brief, whole
from ruindist.errors import StudyError, within
from ruindist.model.claim_number import versions
from ruindist.model.dependence.sequences import ClaimSequence
from ruindist.numerics.matrix_exponential import expm_action

if TYPE_CHECKING:
    import xarray

_MOST_CLAIMS = 5_000  # the covariances take 8 bytes a pair
_MOST_NUMBER = 100_000
_Rates = tuple[Doubles, Doubles]  # within a claim, and out of it


def _blocks(sequence: Any, count: int) -> tuple[Doubles, list[_Rates]]:
    """The first phase's law, and each claim's rates per unit of what is paid."""
    if not isinstance(sequence, ClaimSequence):
        raise StudyError(
            f"must be a sequence of claims, such as a PhaseTypeSequence, not {brief(sequence)}",
            "sequence",
        )
    keys = [np.ravel(x) for x in (sequence.deductible, sequence.limit, sequence.share)]
    if any(key.size > 1 for key in keys):
        raise StudyError("a sequence is for one line, so each layer key is one number", "sequence")
    deductible, limit, share = (key.item() for key in keys)
    if deductible or limit < math.inf or not share:
        raise StudyError(
            "a deductible, a limit or a share of 0 leaves no phase-type claims; use its .gross",
            "sequence",
        )
    with within("sequence"):
        blocks = [each.blocks() for each in versions(sequence, count)]
    rates = [(inner / share, exits / share) for _, inner, exits in blocks]
    return blocks[0][0], rates * (count // len(rates))


def _stays(blocks: list[_Rates]) -> list[Doubles]:
    """For each claim, the mean amount spent in phase j from a start in phase i."""
    distinct = {id(rates): rates for rates, _ in blocks}
    inverses = {key: np.asarray(np.linalg.inv(-rates), float) for key, rates in distinct.items()}
    return [inverses[id(rates)] for rates, _ in blocks]


def claim_moments(sequence: ClaimSequence, claims: int = 8) -> "xarray.Dataset":
    """Give the moments of a sequence's first claims.

    Parameters
    ----------
    sequence : ClaimSequence
        A sequence of claims, such as a `PhaseTypeSequence`, with no deductible or limit.
    claims : int, default 8
        The number of claims.

    Returns
    -------
    xarray.Dataset
        `mean`, `variance`, `covariance` and `correlation`. The axes `claim` and `other_claim` count
        from 1.

    Examples
    --------
    >>> import ruindist as rd
    >>> laws = [rd.Exponential(mean=2), rd.Exponential(mean=1)]
    >>> sequence = rd.IndependentSequence(laws=laws)
    >>> rd.claim_moments(sequence, 2)["mean"].round(6).values.tolist()
    [2.0, 1.0]
    """
    import xarray

    with within("claims"):
        count = whole(1, _MOST_CLAIMS)(claims, {})
    start, blocks = _blocks(sequence, count)
    mean, covariance = np.zeros(count), np.zeros((count, count))
    # For each earlier claim, its covariance with the phase in which the present one starts.
    memory = np.zeros((count, start.size))
    for n, (stay, (_, exits)) in enumerate(zip(_stays(blocks), blocks, strict=True)):
        sizes, follows, spent = stay.sum(axis=1), stay @ exits, start @ stay
        mean[n] = spent.sum()
        covariance[n, :n] = covariance[:n, n] = memory[:n] @ (sizes - mean[n])
        covariance[n, n] = 2 * spent @ sizes - mean[n] ** 2
        memory[:n], start = memory[:n] @ follows, start @ follows
        memory[n] = spent @ follows - mean[n] * start
    variance, pairs = covariance.diagonal().copy(), ("claim", "other_claim")
    correlation = covariance / np.outer(np.sqrt(variance), np.sqrt(variance))
    np.fill_diagonal(correlation, 1)
    numbers = np.arange(1, count + 1)
    return xarray.Dataset(
        {
            "mean": ("claim", mean, {"long_name": "mean of the claim"}),
            "variance": ("claim", variance, {"long_name": "variance of the claim"}),
            "covariance": (pairs, covariance, {"long_name": "covariance of two claims"}),
            "correlation": (pairs, correlation, {"long_name": "correlation of two claims"}),
        },
        {
            "claim": ("claim", numbers, {"long_name": "number of the claim"}),
            "other_claim": ("other_claim", numbers, {"long_name": "number of the other claim"}),
        },
    )


def _amounts(amounts: ArrayLike) -> Doubles:
    try:
        array = np.atleast_1d(np.asarray(amounts, float))
    except (TypeError, ValueError):
        raise StudyError(f"must be an array of numbers, not {brief(amounts)}", "amounts") from None
    if not array.shape[-1] or np.isnan(array).any():
        raise StudyError("must have a number for each claim along its last axis", "amounts")
    return array


def claim_density(sequence: ClaimSequence, amounts: ArrayLike, first: int = 1) -> Doubles:
    """Give the joint density of consecutive claims of a sequence.

    Parameters
    ----------
    sequence : ClaimSequence
        A sequence of claims, such as a `PhaseTypeSequence`, with no deductible or limit.
    amounts : array_like
        The amounts of consecutive claims, along the last axis. So `x[:, None]` gives the density of
        one claim alone at each x.
    first : int, default 1
        The number of the first of these claims.

    Returns
    -------
    numpy.ndarray
        The densities, in the shape of `amounts` without its last axis.

    Examples
    --------
    >>> import ruindist as rd
    >>> laws = [rd.Exponential(mean=2), rd.Exponential(mean=1)]
    >>> sequence = rd.IndependentSequence(laws=laws)
    >>> round(float(rd.claim_density(sequence, [2, 1])), 4)  # exp(-2) / 2
    0.0677
    """
    with within("first"):
        skipped = whole(1, _MOST_NUMBER)(first, {}) - 1
    array = _amounts(amounts)
    start, blocks = _blocks(sequence, skipped + array.shape[-1])
    for stay, (_, exits) in zip(_stays(blocks[:skipped]), blocks, strict=False):
        start = start @ stay @ exits
    rows = array.reshape(-1, array.shape[-1])
    is_possible = ((rows >= 0) & (rows < math.inf)).all(axis=1)
    density, chunk = np.zeros(len(rows)), max(2_000_000 // start.size**2, 1)
    for places in np.split(np.flatnonzero(is_possible), range(chunk, is_possible.sum(), chunk)):
        laws = np.tile(start, (places.size, 1))
        for column, (rates, exits) in zip(rows[places].T, blocks[skipped:], strict=True):
            moved = expm_action(np.eye(start.size), rates, np.minimum(column, 1e200))
            laws = np.einsum("ai,iaj->aj", laws, moved) @ exits
        density[places] = laws.sum(axis=1)
    return density.reshape(array.shape[:-1])[()]
