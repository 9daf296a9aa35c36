"""Yearly factors, inflation, the bootstrap and the premium, alone and together."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from generated_claims import dated, fitted, model_of, policies, warned_of, with_terms
from scipy import stats

import ruindist as rd
from ruindist.cli.fit import fit as fit_command
from ruindist.fitting.factors import as_power

LOGNORMAL = stats.lognorm(1.5, scale=np.exp(8))


def by_year(random, **rates):
    """Claims of separate lines, with these rates in the years from 1900."""
    frames = []
    for line, own in rates.items():
        years = np.repeat(np.arange(len(own)) - 70, random.poisson(own)).astype("datetime64[Y]")
        days = years + random.integers(365, size=years.size).astype("m8[D]")
        frames.append(pd.DataFrame({"date": days, line: random.gamma(2, size=years.size)}))
    return pd.concat(frames, ignore_index=True).fillna(0)


def test_the_study_has_the_variance_of_the_counts_and_their_covariance():
    random = np.random.default_rng(1)
    common, own = random.gamma(10, 0.1, 100), random.gamma(5, 0.2, 100)
    frame = by_year(random, a=30 * common * own, b=40 * common)
    counts = (frame[["a", "b"]] > 0).groupby(frame.date.dt.year).sum()
    frame[["a", "b"]] = (frame[["a", "b"]] > 0) * 1.0  # so that the claims of a year are its count
    found = fitted(frame, overdispersion=True)
    assert "Overdispersion" not in warned_of(found)
    variances = {x["name"]: x["variance"] for x in found.summary()["overdispersion"]}
    # The standard errors of these two, from 100 years, are about 0.025 and 0.045.
    assert abs(variances["year"] - 0.1) < 3 * 0.025
    assert abs(variances["year_1"] - 0.2) < 3 * 0.045
    measures = {x or "all": {"of": "claims", "statistic": "sd", "line": x} for x in ("a", None)}
    cube = rd.simulate(found.study, horizon=1, capital=0, measures=measures, paths=20_000)
    reference = [counts.a.std(), counts.sum(axis=1).std()]
    # The estimate of a variance that would be negative is 0, which leaves a small gap.
    assert cube.measure_value.values.ravel() == pytest.approx(reference, rel=0.04)


def test_steady_counts_get_no_factor():
    random = np.random.default_rng(1)
    frame = dated(random, a=random.gamma(2, size=200))
    found = fitted(frame, overdispersion=True)
    assert found.summary()["overdispersion"] == []
    assert model_of(found.study) == model_of(fitted(frame).study)


def test_a_power_of_the_factor_has_the_variance_wanted():
    power, scale = as_power(0.1, 0.25)
    law = stats.gengamma(10, 1 / power, scale=scale * 0.1**power)
    assert [law.mean(), law.var()] == pytest.approx([1, 0.25], 1e-3)


def inflating(random, count):
    """Losses at even steps over ten years, which have the law `LOGNORMAL` at the end."""
    return LOGNORMAL.rvs(count, random_state=random) * np.exp(0.08 * np.linspace(-10, 0, count))


@pytest.mark.parametrize("threshold", [0, 2000])
def test_inflation_is_estimated_and_the_study_starts_at_the_end(threshold):
    random = np.random.default_rng(1)
    found = fitted(
        dated(random, a=inflating(random, 4000)),
        law="lognormal",
        inflation=True,
        threshold=threshold,
    )
    trend, model = found.summary()["inflation"]["a"], model_of(found.study)
    assert abs(trend["force"] - 0.08) < 3 * trend["stderr"] < 0.08
    assert model.dynamics.premium_growth == (model.inflation,) == (trend["force"],)
    assert found.summary()["threshold"] == pytest.approx(threshold * np.exp(10 * trend["force"]))
    # The error of the trend moves the rate of large claims by about four times as much.
    rate = model.arrivals.rate * model.claims.sf(np.array([10_000.0])).item()
    error = np.hypot(4 * trend["stderr"], (4000 * LOGNORMAL.sf(10_000)) ** -0.5)
    assert abs(np.log(rate / (400 * LOGNORMAL.sf(10_000)))) < 3 * error


def test_a_given_rate_brings_resampled_claims_to_the_end_of_the_period():
    frame = pd.DataFrame({"date": ["2018-07-02", "2019-07-02", "2020-07-01"], "a": [100.0] * 3})
    model = model_of(fitted(frame, inflation="10%", start=2018, end=2020).study)
    assert model.inflation == pytest.approx(np.log(1.1))
    assert model.claims.atoms() == pytest.approx(100 * 1.1 ** np.array([0.5, 1.5, 2.5]), 1e-3)


@pytest.mark.parametrize("law", ["lognormal", "splice"])
def test_inflation_lifts_more_losses_over_fixed_deductibles(law):
    random = np.random.default_rng(1)
    frame = policies(random, inflating(random, 6000), 5000, 50_000)
    found = with_terms(frame, law=law, inflation=0.08)
    model, rate = model_of(found.study), 600 * LOGNORMAL.sf(5000)
    error = 1.5 * len(frame) ** -0.5  # that of the count, and as much again for the adjustment
    assert abs(model.arrivals.rate / rate - 1) < 3 * error < 1 - len(frame) / 10 / rate
    mean = LOGNORMAL.expect(lambda x: x - 5000, 5000, 55_000) + 50_000 * LOGNORMAL.sf(55_000)
    assert abs(model.claim_rates()[0] / (600 * mean) - 1) < 3 * error
    assert model.claims.paid.isf(np.array([1e-9])) == 50_000
    assert "Trend in the counts" not in warned_of(found)


def draws_of(found):
    table = tomllib.loads(found.text)["random"]["fit"]
    return pd.DataFrame(table["rows"], columns=table["columns"])


def test_the_draws_have_the_spread_of_theory():
    random = np.random.default_rng(1)
    found = fitted(
        dated(random, a=random.lognormal(0, 1, 400)), law="lognormal", inflation=True, bootstrap=200
    )
    slope = 1 / 400**0.5 / (10 / 12**0.5)
    errors = {
        "rate": 2,
        "sdlog": 800**-0.5,
        "meanlog": np.hypot(1 / 20, 5 * slope),
        "inflation": slope,
    }
    # A spread from 200 draws has an error of 5%, and the sample adds about as much.
    assert draws_of(found).std().to_dict() == pytest.approx(errors, rel=3 * 0.07)
    point, uncertain = (cell.model for cell in found.study.grid.cells)
    assert point.premium == uncertain.premium
    assert point.dynamics.premium_growth == uncertain.dynamics.premium_growth


def test_resampled_claims_and_yearly_factors_widen_the_rate():
    random = np.random.default_rng(1)
    frame = by_year(random, a=40 * random.gamma(10, 0.1, 20))
    yearly = frame.groupby(frame.date.dt.year).a.sum()
    found = fitted(frame, overdispersion=True, bootstrap=200)
    draws = draws_of(found)
    assert (draws.rate * frame.a.mean()).std() == pytest.approx(stats.sem(yearly), rel=3 * 0.07)
    assert draws.year_power.std() > 0.1
    assert "Bootstrap of resampled claims" in warned_of(found)
    assert found.text == fitted(frame, overdispersion=True, bootstrap=200).text
    assert not draws.equals(draws_of(fitted(frame, overdispersion=True, bootstrap=200, seed=2)))


def test_the_bootstrap_brings_the_capital_closer_to_one_in_200():
    random, shape = np.random.default_rng(1), (100_000, 55)
    times = random.exponential(1 / 20, shape).cumsum(axis=1)
    losses = np.where(
        times <= 1, random.exponential(size=shape).cumsum(axis=1) - 24 * times, 0
    ).max(axis=1)
    ruin = []
    for seed in range(24):
        frame = pd.DataFrame({"a": random.exponential(size=random.poisson(100))})
        found = fitted(frame, years=5, law="exponential", premium=24, bootstrap=40, seed=seed)
        cube = rd.simulate(found.study, horizon=1, paths=20_000, seed=seed, workers=1)
        ruin.append([(losses > x).mean() for x in rd.capital(cube).capital.values.ravel()])
    without, with_it = np.mean(ruin, axis=0)
    assert abs(without - 0.005) - abs(with_it - 0.005) > 2 * stats.sem(np.diff(ruin)).item()


@pytest.mark.parametrize(
    ("premium", "expected"), [(90, [30, 60]), ([50, 70], [50, 70]), ({"b": 70, "a": 50}, [50, 70])]
)
def test_an_actual_premium_replaces_the_loading(premium, expected):
    found = fitted(pd.DataFrame({"a": [10.0, 15.0], "b": [20.0, 30.0]}), years=1, premium=premium)
    assert model_of(found.study).premium == pytest.approx(expected)
    assert list(found.summary()["loadings"].values()) == pytest.approx(
        np.divide(expected, [25, 50]) - 1
    )
    assert found.summary()["loading"] is None
    assert "ASSUMED" not in found.text


def test_a_premium_below_the_claims_is_warned_of():
    found = fitted(pd.DataFrame({"a": [10.0, 15.0]}), years=1, premium=20)
    assert "Premium below the expected claims" in warned_of(found)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"premium": 9, "loading": 0.1}, "either the actual premium"),
        ({"premium": [1, 2, 3]}, "3 amounts are given"),
        ({"premium": {"a": 1}}, "'b' needs an amount"),
        ({"premium": -1}, "premium"),
        ({"tail_from": 3}, "add --law splice"),
        ({"law": "splice"}, "too few to choose"),
        ({"law": "splice", "tail_from": 99}, "a tail needs 10"),
        ({"law": "splice", "tail_from": 0.1, "threshold": 0.2}, "cannot start at 0.1"),
        ({"inflation": 5}, "such as 5%"),
        ({"inflation": 0.05, "deductibles": 1}, "never reported"),
        ({"inflation": True, "law": "pareto1", "threshold": 0.2}, "Pareto law above a fixed"),
        ({"overdispersion": True, "start": 2017}, "at least four years"),
        ({"bootstrap": 3}, "from 20 to 10,000"),
        ({"seed": 3}, "add --bootstrap"),
    ],
)
def test_mistakes_are_named(options, phrase):
    random = np.random.default_rng(1)
    with pytest.raises(rd.StudyError, match=phrase):
        fitted(dated(random, a=random.gamma(2, size=30), b=random.gamma(2, size=30)), **options)


def test_all_options_together_write_a_study_that_runs(tmp_path):
    random, names = np.random.default_rng(1), ['a"\n[x]', "b"]
    frame = by_year(random, a=20 * random.gamma(5, 0.2, 10))
    amounts = LOGNORMAL.rvs((len(frame), 2), random_state=random) * (
        random.random((len(frame), 2)) < 0.9
    )
    frame[names] = np.clip(amounts - 200, 0, 100_000)
    frame.drop(columns="a").to_csv(tmp_path / "c.csv", index=False)
    words = """--law splice --tail-from 6000,5000 --limits 100000 --deductibles 200 --threshold 50
        --copula gaussian --overdispersion --inflation 3% --bootstrap 20 --premium 400000 --json"""
    arguments = [str(tmp_path / "c.csv"), "-o", str(tmp_path / "s.toml"), *words.split()]
    done = CliRunner().invoke(fit_command, arguments, catch_exceptions=False)
    summary = json.loads(done.stdout)
    assert all(summary[key] for key in ("policy_terms", "inflation", "overdispersion", "bootstrap"))
    assert sum(summary["premium"].values()) == pytest.approx(400_000)
    assert "run: ruindist capital " in done.stderr
    cube = rd.simulate(rd.load_study(tmp_path / "s.toml"), paths=1000, horizon=1, workers=1)
    assert cube.case.values.tolist() == ["point_estimate", "bootstrap"]
    assert cube.probability.isel(capital=-1).max() == 0
    assert cube.probability.sel(ruin="sum").isel(capital=0).min() > 0.3


@pytest.mark.parametrize(
    ("words", "force"), [(["--inflation"], np.log(1.1)), (["--inflation", "-2%"], np.log(0.98))]
)
def test_the_command_takes_inflation_with_or_without_a_rate(tmp_path, words, force):
    years = np.arange(12)
    frame = pd.DataFrame({"date": [f"{2000 + x}-07-01" for x in years], "a": 100 * 1.1**years})
    frame.to_csv(file := tmp_path / "c.csv", index=False)
    done = CliRunner().invoke(fit_command, [*words, str(file), "--json"], catch_exceptions=False)
    assert json.loads(done.stdout)["inflation"]["a"]["force"] == pytest.approx(force, 1e-3)
