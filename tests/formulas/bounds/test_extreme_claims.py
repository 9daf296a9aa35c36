"""The laws of the least and the largest claim, against the claims that simulation draws."""

import numpy as np
import pytest
from bounded_models import random_model
from support import UNIT, assert_near

import ruindist as rd
from ruindist.formulas.bounds.extreme_claims import Extreme
from ruindist.formulas.bounds.joint_tails import ExtremeClaim

PATHS = 100_000
LEVELS = np.array([0.05, 0.3, 0.7, 1.5])


def tails(claims, weights):
    """Of the least and the largest, worked out and then simulated as ruin by the first claim."""
    model = random_model(claims, "poisson", len(weights))
    model = model.model_copy(update={"premium": 0.0, "loading": None})
    found = [Extreme(x, weights)(model).claims.paid.sf(LEVELS) for x in (True, False)]
    capital = LEVELS[:, None] / weights
    run = rd.simulate(model, capital=capital, events=[1], kinds=["sim", "or"], paths=PATHS)
    return np.array(found), run.probability.squeeze().transpose("ruin", ...).values


@pytest.mark.parametrize(
    ("claims", "weights"),
    [
        ("independent", (1, 0.5, 0.8)),
        ("independent, not phase type", (1, 0.5, 0.8)),
        ("marshall-olkin", (1, 1, 1)),
        ("marshall-olkin, one deductible", (1, 1, 1)),
        ("freund", (1, 1, 1)),
        ("comonotone", (0.7, 1, 1)),
        ("clayton", (1, 0.5, 0.8)),
        ("negative clayton", (1, 0.7)),
        ("gumbel", (1, 0.5, 0.8)),
        ("fgm", (1, 0.7)),
        ("rows", (1, 0.5, 0.8)),
        ("mixture", (1, 1)),
    ],
)
def test_exact_laws(claims, weights):
    found, shares = tails(claims, weights)
    assert_near(shares, found, PATHS)


@pytest.mark.parametrize(
    "claims", ["marshall-olkin, shares", "marshall-olkin, limits", "kulkarni", "gaussian", "t"]
)
def test_stand_ins_err_on_the_safe_side(claims):
    (least, largest), shares = tails(claims, (1, 0.8, 0.9))
    assert least[0] > 0.5 > largest[-1]
    assert_near(shares, [np.maximum(least, shares[0]), np.minimum(largest, shares[1])], PATHS)


@pytest.mark.parametrize(
    ("laws", "family", "least", "largest"),
    [
        ((UNIT, UNIT), "independent", 0.5, 1.5),
        ((UNIT, UNIT), "unknown", 1 - np.log(2), 1 + np.log(2)),
        ((rd.Uniform(min=0, max=3), rd.Uniform(min=0.7, max=1.7)), "comonotone", 1.0775, 1.6225),
        ((rd.Pareto(shape=1.01, scale=1),) * 2, "independent", 1 / 1.02, 200 - 1 / 1.02),
    ],
)
def test_means(laws, family, least, largest):
    means = [
        ExtremeClaim(laws=laws, is_least=x, family=family).expectation() for x in (True, False)
    ]
    assert means == pytest.approx([least, largest], rel=1e-11)
