"""Censored, truncated and spliced losses come back, and the study pays what the policies would."""

import io
import tomllib

import numpy as np
import pandas as pd
import pytest
from generated_claims import dated, fitted, model_of, policies, warned_of, with_terms
from scipy import stats

import ruindist as rd
from ruindist.fitting.likelihood import fit_law
from ruindist.fitting.losses import Losses, ProductLimit

LOGNORMAL = stats.lognorm(1.5, scale=np.exp(8))
LAWS = {
    "exponential": (stats.expon(scale=9000), {"mean": 9000}),
    "gamma": (stats.gamma(0.8, scale=12_000), {"shape": 0.8, "scale": 12_000}),
    "lognormal": (LOGNORMAL, {"meanlog": 8, "sdlog": 1.5}),
    "pareto": (stats.lomax(2, scale=9000), {"shape": 2, "scale": 9000}),
    "pareto1": (stats.pareto(0.9, scale=800), {"shape": 0.9}),
}


def spliced(random, count, shape=0.4):
    body = LOGNORMAL.ppf(random.random(count) * LOGNORMAL.cdf(10_000))
    tail = 10_000 + stats.genpareto(shape, scale=8000).rvs(count, random_state=random)
    return np.where(random.random(count) < 0.2, tail, body)


@pytest.mark.parametrize("name", LAWS)
def test_each_law_under_deductibles_and_limits(name):
    random, (law, truth) = np.random.default_rng(1), LAWS[name]
    frame = policies(random, law.rvs(4000, random_state=random))
    paid, deductibles, limits = (frame[key].to_numpy(float) for key in ("a", "deductible", "limit"))
    values, is_censored, ones = paid + deductibles, paid == limits, np.ones(len(frame))
    found = fit_law(
        name, Losses(values, deductibles, deductibles + limits, is_censored, ones, 0 * ones)
    )
    for key, value in truth.items():
        assert abs(found.parameters[key] - value) < 4 * found.stderr[key] < 0.5 * value
    true = np.where(is_censored, law.logsf(values), law.logpdf(values)) - law.logsf(deductibles)
    assert -0.01 < found.log_likelihood - true.sum() < 10


@pytest.mark.parametrize(("shape", "has_terms"), [(0.4, False), (0.4, True), (-0.2, False)])
def test_a_splice_is_recovered(shape, has_terms):
    random = np.random.default_rng(1)
    losses, options = spliced(random, 4000, shape), {"law": "splice", "tail_from": 10_000}
    found = (
        with_terms(policies(random, losses), **options)
        if has_terms
        else fitted(dated(random, a=losses), **options)
    )
    law = found.laws["a"]
    for key, value in {"tail_weight": 0.2, "shape": shape, "scale": 8000}.items():
        assert abs(law.parameters[key] - value) < 4 * law.stderr[key] < abs(value)
    assert not warned_of(found)


def test_a_chosen_splice_keeps_the_body_and_finds_the_tail():
    random = np.random.default_rng(1)
    losses = np.r_[
        random.uniform(0, 10, 800), 10 + stats.genpareto(0.5, scale=9).rvs(200, random_state=random)
    ]
    found = fitted(dated(random, a=random.permutation(losses)), law="splice")
    law, claims = found.laws["a"], model_of(found.study).claims
    start = law.parameters["tail_from"]
    assert start > 9  # A lower one would put the edge of the uniform body in the tail.
    shape, _, scale = stats.genpareto.fit(losses[losses > start] - start, floc=0)
    assert [law.parameters["shape"], law.parameters["scale"]] == pytest.approx([shape, scale], 1e-3)
    points = np.linspace(0.5, start, 20)
    assert claims.sf(points) == pytest.approx((losses > points[:, None]).mean(axis=1), abs=1e-6)
    assert "(chosen)" in str(found)


def test_the_product_limit_estimate_is_scipys():
    random = np.random.default_rng(1)
    losses, caps = np.ceil(random.gamma(2, 5, 300)), random.choice([8.5, 15.5, np.inf], 300)
    values, is_censored, ones = np.minimum(losses, caps), losses > caps, np.ones(300)
    curve = ProductLimit.of(Losses(values, 0 * ones, caps, is_censored, ones, 0 * ones))
    reference = stats.ecdf(stats.CensoredData.right_censored(values, is_censored)).sf
    assert curve.survival(values) == pytest.approx(reference.evaluate(values))


@pytest.mark.parametrize(
    ("law", "threshold"), [("lognormal", 0), ("lognormal", 1500), ("splice", 1500)]
)
def test_the_study_has_the_payments_of_the_same_policies(law, threshold):
    random = np.random.default_rng(1)
    frame = policies(random, LOGNORMAL.rvs(3000, random_state=random))
    found = with_terms(frame, law=law, threshold=threshold)
    paid, model = frame.a[frame.a >= threshold].to_numpy(), model_of(found.study)
    assert model.arrivals.rate == paid.size / 10
    assert abs(model.claims.paid.expectation() - paid.mean()) < 3 * stats.sem(paid)
    points = np.array([2000, 19_999, 20_000, 50_000, 200_000])
    seen = (paid > points[:, None]).mean(axis=1)
    assert (abs(model.claims.paid.sf(points) - seen) <= 3 * np.sqrt(seen / paid.size)).all()
    assert found.summary()["policy_terms"]["a"]["censored"] == (frame.a == frame.limit).sum()


def test_many_different_terms_are_grouped_with_the_same_mean():
    random = np.random.default_rng(1)
    limits = np.round(10 ** random.uniform(3.5, 6.5, 1500))
    frame = policies(
        random, LOGNORMAL.rvs(1500, random_state=random), np.round(limits / 500), limits
    )
    found = with_terms(frame, law="lognormal")
    keys = found.laws["a"].parameters
    mu, sigma = keys["meanlog"], keys["sdlog"]

    def limited_mean(x):
        z = (np.log(x) - mu) / sigma
        return np.exp(mu + sigma**2 / 2) * stats.norm.cdf(z - sigma) + x * stats.norm.sf(z)

    layers = limited_mean(frame.deductible + frame.limit) - limited_mean(frame.deductible)
    mean = (layers / stats.norm.sf(np.log(frame.deductible), mu, sigma)).mean()
    laws = tomllib.loads(found.text)["model"]["claims"]["laws"]
    assert len(laws) <= 24
    assert max(law["limit"] for law in laws) == frame.limit.max()
    assert model_of(found.study).claims.expectation() == pytest.approx(mean, 0.005)


def test_a_splice_has_plots_of_the_mean_excess_and_of_stability():
    random = np.random.default_rng(1)
    losses = spliced(random, 200)
    figure = rd.plot_fit(fitted(pd.DataFrame({"a": losses}), years=2, law="splice", tail_from=8000))
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    *_, excess, stability = figure.axes
    starts, means = excess.lines[0].get_data()
    assert means == pytest.approx([losses[losses > x].mean() - x for x in starts])
    starts, shapes = stability.lines[0].get_data()
    reference = stats.genpareto.fit(losses[losses > starts[0]] - starts[0], 0.3, floc=0, scale=5000)
    assert shapes[0] == pytest.approx(reference[0], abs=0.002)


@pytest.mark.parametrize("limits", [[30_000], [20_000, 50_000, np.inf]])
def test_piles_at_limits_are_warned_of_until_the_limits_are_given(limits):
    random = np.random.default_rng(1)
    frame = policies(
        random, LOGNORMAL.rvs(1000, random_state=random), 0, random.choice(limits, 1000)
    )
    warnings = fitted(frame[["a", "date"]], law="lognormal").warnings
    (warning,) = [x for x in warnings if x.startswith("Claims pile up")]
    assert f"{(frame.a == limits[0]).sum()} at {limits[0]:,}" in warning
    assert "--limits" in warning


def test_amounts_of_another_convention_are_caught():
    random = np.random.default_rng(1)
    frame = policies(random, LOGNORMAL.rvs(600, random_state=random), 1000, 20_000)
    gross = frame.assign(a=frame.a + 1000)
    with pytest.raises(rd.StudyError, match=r"exceed their limits, .* with a limit of 20,000"):
        with_terms(gross, law="lognormal")
    assert "Amounts seem to include the deductible" in warned_of(
        with_terms(gross.assign(limit=21_000))
    )
    assert "Claims pile up" in warned_of(with_terms(frame.assign(limit=21_000), law="lognormal"))


def test_a_low_mean_is_warned_of_with_the_real_loading():
    random = np.random.default_rng(1)
    claims = np.append(random.lognormal(0, 0.5, 995), [60, 80, 100, 150, 200])
    frame = dated(random, a=random.permutation(claims))
    (warning,) = [x for x in fitted(frame, law="lognormal").warnings if x.startswith("Low mean")]
    ratio = np.exp(np.log(claims).mean() + np.log(claims).var() / 2) / claims.mean()
    assert f"has {ratio:.2f} times" in warning
    assert f"is {1.2 * ratio - 1:.1%} on the claims seen, so the premium does not cover" in warning
    assert "--law splice" in warning
