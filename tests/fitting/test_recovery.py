"""Known parameters come back, within standard errors."""

import numpy as np
import pytest
from generated_claims import dated, fitted
from scipy import stats

from ruindist.fitting.dependence import pairs_of, ranked_copulas
from ruindist.fitting.likelihood import fit_law, ranked_laws
from ruindist.fitting.period import observed_period

LAWS = {
    "exponential": (stats.expon(scale=300), {"mean": 300}),
    "gamma": (stats.gamma(2.5, scale=40), {"shape": 2.5, "scale": 40}),
    "weibull": (stats.weibull_min(0.7, scale=2e6), {"shape": 0.7, "scale": 2e6}),
    "lognormal": (stats.lognorm(1.2, scale=np.exp(8)), {"meanlog": 8, "sdlog": 1.2}),
    "pareto": (stats.lomax(2.2, scale=0.01), {"shape": 2.2, "scale": 0.01}),
    "pareto1": (stats.pareto(1.6, scale=50), {"shape": 1.6}),
    "loglogistic": (stats.fisk(2.5, scale=7), {"c": 2.5, "scale": 7}),
    "burr": (stats.burr12(2, 1.5, scale=90), {"c": 2, "d": 1.5, "scale": 90}),
}


@pytest.mark.parametrize("unreported", [0, 0.3])
@pytest.mark.parametrize("name", LAWS)
def test_each_law(name, unreported):
    law, truth = LAWS[name]
    threshold = unreported and float(law.ppf(unreported))
    claims = law.rvs(20_000, random_state=np.random.default_rng(1))  # enough to be binned
    claims = claims[claims >= threshold]
    found = fit_law(name, claims, threshold)
    for key, value in truth.items():
        assert abs(found.parameters[key] - value) < 4 * found.stderr[key] < 0.5 * value
    # Twice the gain over the true law is chi-squared, which ties the AIC to scipy's densities.
    gain = found.log_likelihood - (law.logpdf(claims) - law.logsf(threshold)).sum()
    assert -0.01 < gain < 12
    assert stats.kstest(claims, lambda x: found.law.cdf(x)).pvalue > 0.01  # as the study spells it


def test_standard_errors_are_those_of_theory():
    found = fit_law("lognormal", np.random.default_rng(1).lognormal(3, 2, 400))
    sdlog = found.parameters["sdlog"]
    assert found.stderr == pytest.approx({"meanlog": sdlog / 20, "sdlog": sdlog / 800**0.5}, 0.01)
    assert found.aic == pytest.approx(4 - 2 * found.log_likelihood)


@pytest.mark.parametrize("name", ["gamma", "lognormal", "pareto1"])
def test_the_true_law_ranks_first(name):
    claims = LAWS[name][0].rvs(3000, random_state=np.random.default_rng(1))
    assert ranked_laws(claims)[0].name == name


def test_the_rate_of_each_set_of_lines():
    random, truth = np.random.default_rng(1), {("a",): 120, ("b",): 60, ("a", "b"): 25}
    hits = [hit for hit, rate in truth.items() for _ in range(random.poisson(10 * rate))]
    amounts = np.array([[x in hit for x in "ab"] for hit in hits]) * random.gamma(
        2, size=(len(hits), 2)
    )
    a, b = random.permutation(amounts).T
    found = fitted(dated(random, a=a, b=b))
    shocks = found.study.grid.cells[0].model.arrivals.shocks
    assert {x.lines: x.rate for x in shocks} == {hit: hits.count(hit) / 10 for hit in truth}
    for row in found.summary()["rates"]:
        assert abs(row["rate"] - truth[tuple(row["lines"])]) < 4 * row["stderr"]


def test_the_rate_is_unbiased_over_a_period_that_is_not_whole_years():
    random, rates = np.random.default_rng(1), []
    for count in random.poisson(12, 2000).clip(4):  # count / span would be a fifth too high
        dates = np.datetime64("2020-07-20") + np.sort(random.integers(110, size=count))
        rates.append(count / observed_period(dates).years)
    assert abs(np.mean(rates) - 12 / (110 / 366)) < 4 * stats.sem(rates)


@pytest.mark.parametrize(
    ("first", "last", "unit", "years"),
    [
        ("2011-01-04", "2020-12-29", "D", 10),
        ("2011-04-01", "2013-04-01", "D", 2),
        ("2011-03", "2012-09", "M", 1.5),
        ("2011", "2016", "Y", 5),
    ],
)
def test_the_period_of_dense_or_coarse_dates(first, last, unit, years):
    dates = np.arange(first, last, dtype=f"datetime64[{unit}]").astype("datetime64[D]").repeat(9)
    assert observed_period(dates).years == pytest.approx(years, abs=0.002)


@pytest.mark.parametrize("name", ["lognormal", "gamma", "weibull", "pareto", "empirical"])
def test_a_study_with_a_threshold_has_the_large_claims_at_their_true_rate(name):
    random, law = np.random.default_rng(1), LAWS.get(name, LAWS["gamma"])[0]
    claims, threshold = law.rvs(random.poisson(3000), random_state=random), float(law.median())
    found = fitted(dated(random, a=claims[claims > threshold]), law=name, threshold=threshold)
    model, shares = found.study.grid.cells[0].model, np.array([0.5, 0.1])
    rates = model.arrivals.rate * model.claims.sf(law.isf(shares))
    assert (abs(rates - 300 * shares) < 4 * np.sqrt(30 * shares)).all()
    assert model.claims.cdf(np.array([0.999 * threshold])) == 0


def test_a_threshold_serves_lines_that_are_hit_together():
    random, law = np.random.default_rng(1), LAWS["lognormal"][0]
    a, b = law.rvs((2, 3000), random_state=random)
    found = fitted(
        dated(random, a=a, b=b), law="lognormal", threshold=float(law.median()), copula="gaussian"
    )
    expected = 300 * law.expect(lb=law.median())
    assert found.study.grid.cells[0].model.claim_rates() == pytest.approx([expected] * 2, rel=0.15)


def copula_sample(name, random, count, lines):
    shape = (count, lines)
    if name in ("gaussian", "t"):
        normals = 0.6**0.5 * random.normal(size=(count, 1)) + 0.4**0.5 * random.normal(size=shape)
        return stats.norm.cdf(
            normals / (random.chisquare(4, (count, 1)) / 4) ** (0.5 * (name == "t")) / 9
        )
    if name == "clayton":
        return (1 + random.exponential(size=shape) / random.gamma(1 / 2, size=(count, 1))) ** -0.5
    if name == "gumbel":  # Levy's law is the stable one of index 1/2
        return np.exp(
            -np.sqrt(random.exponential(size=shape) * 2 * random.normal(size=(count, 1)) ** 2)
        )
    u = random.random((4 * count, 2))
    return u[2 * random.random(4 * count) < 1 + 0.7 * (1 - 2 * u).prod(axis=1)][:count]


@pytest.mark.parametrize(
    ("name", "lines", "truth"),
    [
        ("gaussian", 2, {"correlation": 0.6}),
        ("t", 3, {"correlation": 0.6, "df": 4}),
        ("clayton", 3, {"theta": 2}),
        ("gumbel", 2, {"theta": 2}),
        ("fgm", 2, {"theta": 0.7}),
    ],
)
def test_each_copula(name, lines, truth):
    random, fits = np.random.default_rng(1), []
    for _ in range(12):
        amounts = copula_sample(name, random, 1000, lines) * (random.random((1000, lines)) < 0.85)
        fits.append(ranked_copulas(pairs_of(amounts), lines, name)[0].parameters)
    for key, value in truth.items():
        values = [x[key][0][2] if isinstance(x[key], list) else x[key] for x in fits]
        assert abs(np.mean(values) - value) < 4 * stats.sem(values) < 0.25 * value
    if name in ("t", "clayton", "gumbel"):  # the others have close neighbours
        assert ranked_copulas(pairs_of(amounts), lines)[0].name == name
