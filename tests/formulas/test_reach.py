"""What is out of a formula's reach, or never happens, leaves the rest of a study its answers."""

import numpy as np
import pytest
from scipy import stats
from support import UNIT, classical, two_lines

import ruindist as rd
from ruindist.reporting.text.exact_table import _digits, _upwards


def test_a_shock_that_never_comes_needs_no_known_total():
    model = two_lines(common=0, claims=rd.Copula(family="clayton", theta=2, marginals=UNIT))
    found = rd.exact(model, capital=1, kinds=["sum"])
    assert found.probability.item() == pytest.approx(np.exp(-2 / 11) / 1.1, rel=1e-12)
    assert found.adjustment_coefficient.item() == pytest.approx(1 / 11)


def test_a_far_count_or_capital_leaves_the_near_ones():
    found = rd.exact(classical(2), capital=[1, 1e9], events=[1, 1_000_000]).squeeze()
    assert found.probability.values[0, 0] == pytest.approx(np.exp(-1) / 3, rel=1e-12)
    assert (found.probability.isnull() == (found.reason != "")).all()
    assert "100,000 events" in found.reason.values[1, 0]
    assert found.bound_lower.values[0, 0] < np.exp(-1) / 3


def test_early_ruin_bounds_only_the_later_counts():
    found = rd.exact(classical(2), capital=1, events=[1, 1_000_000]).squeeze()
    assert found.bound_lower.values == pytest.approx([np.exp(-1) / 3, np.exp(-0.5) / 2], rel=1e-9)


def test_a_line_without_claims_is_safe_whatever_its_premium():
    found = rd.exact(
        classical("2 - 1 / n", claims=rd.Constant(value=0)), capital=0, horizon=[3, np.inf]
    )
    assert not np.any([found.probability, found.error])


def test_a_steep_discount_keeps_its_digits_on_the_lattice():
    """With no premium and only common shocks, ruin comes at claim 1 + a Poisson number."""
    penalty = rd.Penalty(ruin="and", discount=9)
    found = rd.exact(
        two_lines(common=1, premium=0),
        capital=[[30, 0]],
        events=80,
        kinds=["a"],
        penalties={"p": penalty},
    )
    truth = stats.poisson.pmf(np.arange(80), 30) @ 0.1 ** np.arange(1, 81)
    assert abs(found.gerber_shiu.item() - truth) <= found.gerber_shiu_error.item() < 1e-6 * truth


def test_print_neither_shrinks_an_error_nor_shows_noise():
    assert [_upwards(x) for x in (4.4e-7, 1e-9, 0.0)] == ["5e-07", "1e-09", "0"]
    assert _digits(-3e-17, 2e-11) == "0"


@pytest.mark.parametrize("capital", [300, 700, 900, 1000, 1100])
def test_a_transform_that_underflows_is_not_taken_for_no_ruin(capital):
    """A negative surplus at the horizon is ruin, and ruin needs claims beyond the capital."""
    found = rd.exact(classical(1), capital=capital, horizon=100)
    counts = np.arange(1, 2_000)
    least, most = (
        stats.poisson.pmf(counts, 100) @ stats.gamma.sf(x, counts) for x in (capital + 100, capital)
    )
    assert 0 < least <= found.bound_upper.item()
    assert found.bound_lower.item() <= most
    assert not found.probability.item() < least
