"""Treaty prices, and the formulas that apply once treaties are removed from a model."""

import math

import numpy as np
import pytest
from books import LINES, PROGRAMME, book
from scipy import integrate, stats
from support import UNIT, assert_near

import ruindist as rd

PARETO = rd.Pareto(shape=2.5, scale=3)


def one_line(*treaties, claims=UNIT, rate=2, premium=6, **keys):
    keys = {"arrivals": rd.Poisson(rate=rate)} | keys
    return rd.Model(claims=claims, premium=premium, reinsurance=treaties, **keys)


def compound_exponential_excess(rate, level):
    """E max(S - level, 0) for exponential claims of mean 1."""
    counts = np.arange(1, 200)
    excess = counts * stats.gamma.sf(level, counts + 1) - level * stats.gamma.sf(level, counts)
    return stats.poisson.pmf(counts, rate) @ excess


def test_a_layer_is_priced_by_its_survival_function():
    cover = rd.ExcessOfLoss(attachment=2, limit=5, placed=0.4, loading=0.3, period=2, inuring=2)
    found = rd.expectations(one_line(rd.QuotaShare(ceded=0.5), cover, claims=PARETO, premium=9))
    mean = 0.4 * 2 * 2 * integrate.quad(lambda x: (3 / (3 + 2 * x)) ** 2.5, 2, 7)[0]
    np.testing.assert_allclose(found.treaty_recoveries, [2, mean], rtol=1e-9)
    np.testing.assert_allclose(found.treaty_premium, [4.5, 1.3 * mean], rtol=1e-9)
    np.testing.assert_allclose(found.profit.values.ravel(), [5, 2.5 - 0.3 * mean / 2], rtol=1e-9)


@pytest.mark.parametrize(
    ("rate", "attachment", "limit"), [(2, 3, 4), (30, 45, math.inf), (0.1, 0, 1)]
)
def test_a_stop_loss_is_priced_within_its_stated_error(rate, attachment, limit):
    found = rd.expectations(
        one_line(rd.StopLoss(attachment=attachment, limit=limit, loading=0), rate=rate)
    )
    beyond = compound_exponential_excess(rate, attachment + limit) if limit < math.inf else 0
    truth = compound_exponential_excess(rate, attachment) - beyond
    assert abs(found.treaty_premium.item() - truth) <= found.treaty_error.item() < 1e-4 * truth


def test_reinstatements_are_priced_as_sundt_has_them():
    """Every claim exhausts the layer, so the recoveries count the claims."""
    cover = rd.ExcessOfLoss(
        attachment=1, limit=2, reinstatements=2, reinstatement_rate=0.5, loading=0.2
    )
    found = rd.expectations(one_line(cover, claims=rd.Constant(value=9)))
    at_least = stats.poisson.sf([0, 1, 2], 2)
    premium = 1.2 * 2 * at_least.sum() / (1 + 0.5 * at_least[:2].sum())
    assert found.treaty_premium.item() == pytest.approx(premium, rel=2e-5)
    cost = found.treaty_premium + found.treaty_reinstatement_premium
    assert cost.item() == pytest.approx(1.2 * found.treaty_recoveries.item())


def test_a_simulated_price_states_its_error_and_ignores_the_seed():
    arrivals = rd.Renewal(wait=rd.Exponential(rate=2))  # No formula knows that it is Poisson.
    model = one_line(rd.StopLoss(attachment=3, loading=0), arrivals=arrivals)
    found = rd.expectations(model)
    assert found.treaty_method.item() == "simulation"
    gap = found.treaty_premium.item() - compound_exponential_excess(2, 3)
    assert abs(gap) < 4 * found.treaty_error.item() < 0.01 * found.treaty_premium.item()
    with pytest.warns(UserWarning, match="rests on simulated recoveries"):
        rd.simulate(model, capital=1, horizon=1, paths=100, seed=5)
    slopes = [rd.sample_paths(model, horizon=9, seed=x).isel(path=0, event=1) for x in (1, 2)]
    for first in slopes:
        assert (first.surplus_before / first.time).item() == pytest.approx(
            6 - found.treaty_premium.item()
        )


@pytest.mark.parametrize("index", range(len(PROGRAMME)))
def test_each_way_of_pricing_agrees_with_the_paths(index):
    treaty = PROGRAMME[index] | {"inuring": 1, "period": 1}
    model, measures = book(reinsurance=[treaty]), {}
    for line in LINES:
        measures |= {
            f"{of} {line}": {"of": of, "statistic": "mean", "line": line}
            for of in ("net_claims", "loss")
        }
    cube = rd.simulate(model, capital=0, horizon=1, measures=measures, paths=200_000)
    found = rd.expectations(model).sel(basis="net")
    expected = np.column_stack([found.claims, -found.profit]).ravel()
    assert (
        abs(cube.measure_value.values.ravel() - expected) < 4.5 * cube.measure_stderr.values.ravel()
    ).all()


def test_an_unlimited_cover_of_heavy_tails_is_priced_with_its_known_mean():
    first = rd.ExcessOfLoss(attachment=0, limit=1, aggregate_limit=1e-9, premium=0)
    cover = rd.ExcessOfLoss(attachment=5, loading=0, inuring=2)
    found = rd.expectations(one_line(first, cover, claims=rd.Pareto1(shape=1.3, min=1))).isel(
        treaty=1
    )
    assert found.treaty_method.item() == "simulation"
    assert abs(found.treaty_premium - 2 * 5**-0.3 / 0.3) < 4.5 * found.treaty_error < 0.02


def test_gross_and_net_results_share_their_basis_under_other_arrivals():
    arrivals = {"type": "markov_modulated", "states": ["calm", "storm"], "initial": "storm"}
    arrivals |= {"generator": [[-0.1, 0.1], [0.4, -0.4]], "rate": {"by_state": [1, 10]}}
    found = rd.expectations(one_line(rd.QuotaShare(ceded=0.5), arrivals=arrivals, expenses=0.1))
    claims = 2.8 + 7.2 * -math.expm1(-0.5) / 0.5
    np.testing.assert_allclose(found.claims.values.ravel(), [claims, claims / 2], rtol=0.005)
    np.testing.assert_allclose((found.profit + found.claims).values.ravel(), [5.4, 2.4])
    assert "not those of the long run" in found.attrs["note"]


REDUCIBLE = {
    "quota share": [rd.QuotaShare(ceded=0.4, commission=0.1)],
    "unlimited": [rd.ExcessOfLoss(attachment=1.5, loading=0.4)],
    "a finite layer": [rd.ExcessOfLoss(attachment=1, limit=2, loading=0.4)],
    "tower": [
        rd.ExcessOfLoss(attachment=0.5, limit=1, placed=0.5, premium=0.3),
        rd.ExcessOfLoss(attachment=2, limit=1, premium=0.1, per="event"),
        rd.QuotaShare(ceded=0.1, inuring=2),
    ],
}


@pytest.mark.parametrize("treaties", REDUCIBLE.values(), ids=REDUCIBLE)
@pytest.mark.parametrize(
    "claims", [UNIT, rd.Empirical(values=[0.1, 0.7, 0.9, 0.3, 3.3], limit=3.1)]
)
def test_formulas_and_other_methods_apply_to_the_net_claims(treaties, claims):
    model = one_line(*treaties, claims=claims, premium=3)
    exact = rd.exact(model, capital=[0, 2]).probability.values.ravel()
    cube = rd.simulate(model, capital=[0, 2], horizon=[300, math.inf], paths=20_000)
    assert_near(cube.probability[0], np.array([exact, exact]), 20_000)
    weighted = rd.simulate(model, capital=2, method="importance", paths=5000)
    assert abs(weighted.probability.item() - exact[1]) < 4.5 * weighted.stderr.item()


def test_a_joint_law_keeps_its_formulas_under_a_quota_share():
    shocks = [rd.Shock(lines=["a"], rate=1), rd.Shock(lines=LINES, rate=1)]
    gross = {"arrivals": "few events", "claims": rd.MarshallOlkin(shocks=shocks)}
    model = book(**gross, premium=[0.6, 1], reinsurance=[rd.QuotaShare(ceded=0.5, lines=["b"])])
    question = {"capital": 0.5, "horizon": 5, "kinds": ["sum", "b"]}
    exact = rd.exact(model, **question).probability
    assert_near(rd.simulate(model, **question).probability, exact, 100_000)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (book(), "this reinsurance"),
        (one_line(rd.ExcessOfLoss(attachment=1, premium=7)), "this reinsurance"),
        (
            book(reinsurance=[rd.ExcessOfLoss(attachment=3, per="event", premium=1)]),
            "this reinsurance",
        ),
        (one_line(observed_every=1), "observed_every"),
        (one_line(random={"c": {"law": UNIT}}, premium="5 + c"), "random parameters"),
    ],
)
def test_formulas_and_importance_sampling_refuse_the_rest(model, words):
    horizons = [math.inf] if model.observed_every else [1, math.inf]
    cube = rd.exact(model, capital=1, horizon=horizons, all_bounds=True)
    assert cube.probability.isnull().all()
    assert (cube.bound_upper - cube.bound_lower == 1).all()
    assert all(words in reason for reason in cube.reason.values.flat)
    with pytest.raises(rd.StudyError, match=words):
        rd.simulate(model, capital=1, method="importance")  # A tilt needs a horizon.
