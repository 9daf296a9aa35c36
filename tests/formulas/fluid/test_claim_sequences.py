"""Moments, densities and Peralta and Simon's bounds."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from support import UNIT, classical

import ruindist as rd
from ruindist.core.expressions import evaluate
from ruindist.formulas.answers import Horizons
from ruindist.formulas.bounds.ranges import range_from
from ruindist.formulas.bounds.sequences import sequence_bounds

SEVERE = rd.Gamma(shape=5, rate=1)
CAPITALS = np.array([[0], [2.0], [10]])


def switching(stay="0.6 + 0.4 * n / (n + 1)", **layer):
    keys = {"first_regular": 0.7, "stay_regular": stay, "stay_severe": 0.8}
    return rd.SwitchingSequence(regular=UNIT, severe=SEVERE, **keys, **layer)


def staged(rate):
    keys = {"advance": 0.9, "restart": [[0.5, 0.5], [0, 1]], "last_restart": [1, 0]}
    return rd.StagedSequence(initial=[1, 0, 0], rate=rate, **keys)


def random_sequence(rng, phases):
    moves, exits = rng.exponential(size=(2, phases, phases)) ** 3
    moves *= (1 - np.eye(phases)) * (rng.random(moves.shape) < 0.7)
    rates = moves - np.diag((moves + exits).sum(axis=1))
    return rd.PhaseTypeSequence(initial=rng.dirichlet(np.ones(phases)), rates=rates, exits=exits)


def test_moments_follow_from_the_chain_of_kinds():
    """A claim has the mean and variance 1 or 5, by its kind."""
    stays = 0.6 + 0.4 * np.arange(1, 8) / np.arange(2, 9)
    severe = [0.3]
    for stay in stays:
        severe.append(0.8 * severe[-1] + (1 - stay) * (1 - severe[-1]))
    severe, found = np.array(severe), rd.claim_moments(switching(share=0.5))
    spread = 16 * severe * (1 - severe)
    np.testing.assert_allclose(2 * found["mean"], 1 + 4 * severe)
    np.testing.assert_allclose(4 * found["variance"], 1 + 4 * severe + spread)
    np.testing.assert_allclose(4 * found.covariance[1, 2:], spread[1] * np.cumprod(stays[1:] - 0.2))
    assert all(found[name].long_name for name in found.variables)


def test_densities():
    x, y = np.array([0, 0.5, 3, 200]), np.array([[1.0], [7]])
    (fx, gx), (fy, gy) = ([scipy.stats.gamma.pdf(z, k) for k in (1, 5)] for z in (x, y))
    joint = 0.7 * fx * (0.8 * fy + 0.2 * gy) + 0.3 * gx * (0.2 * fy + 0.8 * gy)
    pairs = np.stack(np.broadcast_arrays(x, y), axis=-1)
    np.testing.assert_allclose(rd.claim_density(switching(), pairs), joint, rtol=1e-11)
    second = rd.claim_density(switching(), x[:, None], first=2)
    np.testing.assert_allclose(second, 0.62 * fx + 0.38 * gx, rtol=1e-11)
    assert rd.claim_density(switching(), [[1, -1], [np.inf, 1]]).tolist() == [0, 0]
    laws = rd.IndependentSequence(laws=[SEVERE, UNIT], share=0.5)
    assert rd.claim_density(laws, [1.5, 1, 2]) == pytest.approx(8 * gx[2] * np.exp(-6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rd.claim_moments(UNIT), "must be a sequence"),
        (lambda: rd.claim_moments(switching(), 0), "claims.*at least 1"),
        (lambda: rd.claim_moments(switching(limit=3)), "limit"),
        (lambda: rd.claim_moments(switching("n / 4")), "n = 5"),
        (lambda: rd.claim_density(switching(), ["a"]), "array of numbers"),
        (lambda: rd.claim_density(switching(), [1, np.nan]), "a number for each claim"),
    ],
)
def test_errors(call, message):
    with pytest.raises(rd.StudyError, match=message):
        call()


def test_a_claim_lies_between_an_exponential_and_an_erlang_one():
    """Lemma 3.4 from every phase, which gives Lemma 3.5."""
    rng = np.random.default_rng(1)
    for phases in rng.integers(1, 7, 200):
        rates = random_sequence(rng, phases).blocks()[1]
        decay, exit_ = -np.linalg.eigvals(rates).real.max(), -rates.sum(axis=1).min()
        x = np.geomspace(0.01, 30, 12) / decay
        tails = scipy.linalg.expm(rates * x[:, None, None]).sum(axis=2).T
        assert (np.exp(-exit_ * x) * (1 - 1e-7) <= tails).all()
        assert (tails <= scipy.stats.gamma.sf(decay * x, phases) * (1 + 1e-7)).all()


@pytest.mark.parametrize("spans", [Horizons(), Horizons((5.0,)), Horizons(counts=(1, 20))])
def test_the_bounds_enclose_the_truth(spans):
    rng = np.random.default_rng(2)
    for phases in (1, 2, 4):
        arrivals = rd.Renewal(wait=rd.Gamma(shape=2, rate=2))
        model = rd.Model(arrivals=arrivals, claims=random_sequence(rng, phases), loading=5)
        (bound,) = sequence_bounds(model, CAPITALS, spans)
        keys = {"events": spans.counts} if spans.is_counted else {"horizon": spans.times}
        truth = rd.exact(model, capital=CAPITALS[:, 0], **keys)
        value, error = (
            truth[x].values.reshape(bound.lower.shape) for x in ("probability", "error")
        )
        assert ((bound.lower <= value + error) & (value - error <= bound.upper)).all()
        if phases == 1:
            np.testing.assert_allclose(bound.lower, bound.upper, atol=1e-6)


def at_no_capital(claims, premium, spans=Horizons()):  # noqa: B008
    (bound,) = sequence_bounds(classical(premium, claims=claims), CAPITALS[:1], spans)
    return bound.lower.item(), bound.upper.item()


def test_rates_that_depend_on_n():
    """With no capital, ultimate ruin is the mean claim over the premium."""
    assert at_no_capital(switching(), 8) == pytest.approx((1 / 8, 6 / 8))
    assert at_no_capital(switching(), 1) == (1, 1)
    assert at_no_capital(staged("1 + n / (n + 1)"), 4) == pytest.approx((1 / 8, 1 / 2))
    rate = "2 - (n > 1e6)"
    late = rd.PhaseTypeSequence(initial=[1], rates=[[f"-({rate})"]], exits=[[rate]])
    assert at_no_capital(late, 2) == pytest.approx((1 / 4, 1 / 2))
    assert at_no_capital(late, 2, Horizons(counts=(1,))) == pytest.approx((1 / 5, 1 / 5))


def test_a_rate_with_no_bound_gives_none():
    assert np.isnan(at_no_capital(staged("1 + log(1 + log(n))"), 9)).tolist() == [True, False]
    assert np.isnan(at_no_capital(staged("1 / log(n + 1)"), 9)).tolist() == [False, True]


@pytest.mark.parametrize(
    "text",
    [
        "(3 * n ** 2 - n) / (n ** 2 + 70)",
        "2 + sin(n) / sqrt(n)",
        "max(1, 5 - n / 1000) + exp(-n / 1e6)",
        "1 + n % 2 + 0.5 ** n",
        "abs(100 - n) / (n + 1) + (n < 1e9)",
    ],
)
def test_ranges_enclose_every_n(text):
    values = evaluate(text, {"n": np.round(np.geomspace(501, 1e14, 3000))}, strict=False)
    low, high = range_from(text, 501)
    assert 0 < low <= values.min() <= values.max() <= high < 10
