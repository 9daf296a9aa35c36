"""Gerber-Shiu functions of `or`, `and` and `sim`."""

import math

import numpy as np
import pytest
from support import UNIT, two_lines

import ruindist as rd
from ruindist.core.expressions import evaluate
from ruindist.errors import NoFormula
from ruindist.formulas.answers import Horizons
from ruindist.formulas.lattice.joint_ruin import lattice_penalty
from ruindist.formulas.lattice.payoffs import payoff_of
from ruindist.formulas.lattice.walk import walk_of

UNEVEN = two_lines(0.5, [2, 6], [rd.Gamma(shape=2, rate=2), rd.Exponential(mean=3)])
VALUES = ("max(-U1, 0) + max(-U2, 0)", "U1 - 2 * U2 + 1", "abs(U1) + U2")


@pytest.mark.parametrize(
    ("value", "truth"),
    [
        ("max(-U1, 0) + max(-U2, 0)", 4.089861604),
        ("(U1 < 0) * (U2 >= 0) * (U1 + U2)", 5.335314388),
        ("(U1 < 0) * (U2 < 0)", 0.007621646248),
    ],
)
def test_second_case_of_gong_et_al(value, truth):
    """In units of time that are twice theirs. The values were worked out independently."""
    model = two_lines(0.25, [1.6, 15], [UNIT, rd.Exponential(mean=10)])
    penalty = rd.Penalty(ruin="or", discount=0.025, value=value)
    found = lattice_penalty(model, penalty, np.array([[2.0, 10]]), Horizons())
    assert found.value.item() == pytest.approx(truth, rel=1e-9)
    assert found.error.item() < 1e-8 * truth


@pytest.mark.parametrize(
    ("limits", "discount"),
    [({}, 0), ({"horizon": [3]}, 0.2), ({"events": [4]}, 0.2), ({"horizon": 2, "events": 3}, 0)],
)
def test_every_kind_agrees_with_simulation(limits, discount):
    penalties = {
        f"{kind} {index}": rd.Penalty(ruin=kind, discount=discount, value=value)
        for kind, count in (("or", 2), ("and", 3), ("sim", 1))
        for index, value in enumerate(VALUES[:count])
    }
    keys = {"capital": [[0.5, 2]], "kinds": ["a"], "penalties": penalties} | limits
    exact, simulated = rd.exact(UNEVEN, **keys), rd.simulate(UNEVEN, paths=200_000, seed=1, **keys)
    gaps = abs(exact.gerber_shiu - simulated.gerber_shiu)
    assert (gaps <= 4.5 * simulated.gerber_shiu_stderr).all()


@pytest.mark.parametrize("kind", ["or", "and", "sim"])
def test_with_a_discount_the_two_methods_agree_though_a_line_has_no_loading(kind):
    model, points = two_lines(0.5, [2, 0.5]), np.array([[0.0, 0], [3, 1]])
    penalty = rd.Penalty(ruin=kind, discount=1, value="abs(U1) + 3 * min(U2, 0)")
    late, ever = (lattice_penalty(model, penalty, points, Horizons((x,))) for x in (35, math.inf))
    assert (np.abs(late.value - ever.value) <= late.error + ever.error).all()
    assert (late.error + ever.error).max() < 1e-8


def test_the_surplus_of_a_line_without_claims():
    """At capital 0, E[T; ruin] is 1 / (c (c - 1)) for unit claims at unit rate."""
    model = two_lines(0.5, [2, 3], [UNIT, rd.Constant(value=0)])
    found = lattice_penalty(
        model, rd.Penalty(ruin="or", value="U2"), np.array([[0, 7.0]]), Horizons()
    )
    assert found.value.item() == pytest.approx(7 / 2 + 3 / 2, rel=1e-9)


@pytest.mark.parametrize(
    "value",
    [
        "abs(U1) / 2 - min(U2, 0, 1)",
        "2 ** (U1 < 0) * exp(U2 >= 0) * -U2",
        "(U1 > 0) + (U2 <= 0) + (U1 == 0) + (U2 != 0)",
        "(U1 >= 0) * max(U1, U2)",
        "(U1 < 0) * (U1 - 1 < 0) * pi",
    ],
)
def test_recognised_forms_equal_the_expression(value):
    forms = payoff_of(walk_of(two_lines(), "ab"), "or", value, 0).forms
    assert len(forms) == 3
    for pattern, form in forms.items():
        surpluses = np.array([0.3, 1.7]) * (1 - 2 * np.array(pattern))
        truth = evaluate(value, dict(zip(("U1", "U2"), surpluses, strict=True)))
        assert form @ [*surpluses, 1] == pytest.approx(truth)


@pytest.mark.parametrize(
    ("value", "premium", "phrase"),
    [
        ("U1 * U2", 2, "linear"),
        ("U1 < -1", 2, "linear"),
        ("min(U1, U2)", 2, "U1 < 0 and U2 < 0"),
        ("abs(U1 + U2)", 2, "linear"),
        ("U2 > 0", [2, 0], "linear"),  # it may stay at exactly 0
        ("V1", 2, "V1"),
        ("T", 2, "in T"),
        ("1 / (U1 < 0)", 2, "finite"),
        ("U1", [2, 1], "loading"),
    ],
)
def test_refusals_give_the_reason(value, premium, phrase):
    penalty = rd.Penalty(ruin="or", value=value)
    with pytest.raises(NoFormula, match=phrase):
        lattice_penalty(two_lines(premium=premium), penalty, np.zeros((1, 2)), Horizons())
