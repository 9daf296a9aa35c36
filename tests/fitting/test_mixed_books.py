"""Books with many policy terms, or with lines that differ in kind, keep those differences."""

import numpy as np
import pandas as pd
import pytest

import ruindist as rd

pytestmark = pytest.mark.filterwarnings("ignore::ruindist.FitWarning")


def test_every_limit_keeps_its_weight_when_the_terms_are_grouped():
    random, chances = np.random.default_rng(4), [0.1, 0.25, 0.35, 0.2, 0.09, 0.01]
    limits = random.choice([25e3, 5e4, 1e5, 25e4, 5e5, 5e6], 3000, p=chances)
    deductibles = random.choice([100, 250, 500, 1000, 1500, 2500, 5000], 3000)
    paid = np.minimum(random.lognormal(8, 1.8, 3000) - deductibles, limits)
    claims = pd.DataFrame({"Paid": paid, "Cap": limits, "Own": deductibles})[paid > 0]
    fit = rd.fit(claims, law="lognormal", years=10, limits="Cap", deductibles="Own")
    law = fit.study.grid.cells[0].model.claims
    found = pd.Series(law.weights).groupby([x.limit for x in law.laws]).sum()
    expected = claims.Cap.value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert not any(x.startswith("Grouped terms") for x in fit.warnings)


def test_a_line_with_poisson_counts_does_not_get_the_factor_of_the_others():
    random, rows = np.random.default_rng(6), []
    for year, weather in enumerate(random.gamma(3, 1 / 3, 20), 2001):
        for line, mean in {"storm": 100 * weather, "flood": 80 * weather, "liability": 100}.items():
            rows += [(year, line)] * random.poisson(mean)
    claims = pd.DataFrame(rows, columns=["Year", "Line"]).assign(
        Cost=random.exponential(size=len(rows))
    )
    factors = rd.fit(claims, overdispersion=True).summary()["overdispersion"]
    assert next(x["lines"] for x in factors if x["name"] == "year") == ["flood", "storm"]
    assert sum(x["variance"] for x in factors if "liability" in x["lines"]) < 0.02


def test_a_pareto_law_whose_least_value_is_drawn_can_be_run():
    random = np.random.default_rng(2)
    days = np.datetime64("2010-01-01") + random.integers(0, 3650, 300)
    claims = pd.DataFrame({"Date": days, "Cost": 1000 * (1 + random.pareto(3, 300))})
    study = rd.fit(claims, law="pareto1", inflation=True, bootstrap=20).study
    assert rd.simulate(study, paths=200, capital=0).probability.min() > 0
