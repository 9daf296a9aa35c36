"""Exact and simulated cubes of seeded random models agree, and the bounds enclose both."""

import numpy as np
import pytest
from random_models import MAKERS, joint_claims, numbered, sequence_in_environment
from support import assert_near

import ruindist as rd

PATHS = 40_000


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    "spans", [{"horizon": [3, np.inf]}, {"horizon": [2, np.inf], "events": [4, 1]}]
)
def test_they_agree(make, spans):
    model = make(np.random.default_rng(MAKERS.index(make)))
    if make in (numbered, sequence_in_environment) and "events" not in spans:
        spans = {"horizon": [3]}  # their ultimate ruin cannot be simulated
    kind = model.lines[0]
    penalties = {"p": rd.Penalty(ruin=kind, discount=0.3, value="min(-U1, 2) - (N == 2)")}
    keys = {"capital": [0, 3], "penalties": penalties, **spans}
    exact, simulated = rd.exact(model, **keys), rd.simulate(model, paths=PATHS, seed=1, **keys)

    assert exact.probability.dims == simulated.probability.dims
    has_formula = exact.probability.notnull().values
    assert has_formula[3 if make is joint_claims else 0 :].all()
    assert_near(
        simulated.probability.values[has_formula], exact.probability.values[has_formula], PATHS
    )
    assert_near(
        simulated.probability,
        simulated.probability.clip(exact.bound_lower, exact.bound_upper),
        PATHS,
    )
    gaps = abs(simulated.gerber_shiu - exact.gerber_shiu)
    assert (gaps <= 4.5 * simulated.gerber_shiu_stderr).all()
