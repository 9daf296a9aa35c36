"""Numbers depend on the seed and the cell alone, and ordered models are ordered path by path."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ordered_models import FAMILIES, ordered_pair
from support import DATA, UNIT, classical, two_lines
from xarray.testing import assert_equal, assert_identical

import ruindist as rd


@pytest.mark.parametrize("name", ["common-shock", "hundred-claims", "markov-waits", "theorem-1"])
def test_any_number_of_threads_gives_the_same_bits(name):
    study = rd.load_study(DATA / "acceptance" / f"{name}.toml")
    one, *others = (rd.simulate(study, paths=40_001, workers=workers) for workers in (1, 2, 7))
    for other in others:
        assert_identical(one, other)
    assert not rd.simulate(study, paths=40_001, seed=2).ruined.equals(one.ruined)


def test_a_cell_is_unmoved_by_other_cells_capitals_and_horizons():
    thinned = rd.Model(
        lines=["a", "b"], arrivals=rd.BVE(rate1=1, rate2=0.2, rate12=2), claims=UNIT, premium=2
    )
    others = {
        f"other {k}": two_lines(k / 40, 1 + k / 50, rd.Gamma(shape=2, rate=2)) for k in range(30)
    }
    cases = {"shocks": two_lines(), **others, "thinned": thinned}
    wide = rd.simulate(
        cases, capital=[0, 3, 80], horizon=[4, 20, 150], baseline={"case": "other 1"}, paths=5000
    )
    for case in ("shocks", "thinned"):
        alone = rd.simulate(cases[case], capital=3, horizon=20, paths=5000)
        assert_equal(alone.ruined, wide.ruined.sel(case=case, capital=[3], horizon=[20], drop=True))
        grid = rd.simulate(cases[case], capital={"a": [1, 3], "b": [3, 9]}, horizon=20, paths=5000)
        np.testing.assert_array_equal(
            grid.ruined.sel(capital_a=3, capital_b=3), alone.ruined[..., 0]
        )


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 2**32),
    st.integers(1, 4),
    st.sampled_from(FAMILIES[:3]),
    st.sampled_from(FAMILIES),
)
def test_no_path_breaks_the_order_of_theorem_1(seed, count, waits, claims):
    cases = ordered_pair(np.random.default_rng(seed), count, waits, claims)
    cube = rd.simulate(
        cases,
        capital=np.arange(40) / 4,
        horizon=[1, 5, 30],
        baseline={"case": "safe"},
        paths=20_000,
        seed=seed,
    )
    assert cube.ruined.sum() > 0
    assert cube.only_baseline.sum() == 0


def test_unordered_models_do_differ_both_ways():
    cases = {"steady": classical(claims=rd.Constant(value=1)), "wild": classical()}
    cube = rd.simulate(cases, capital=2, horizon=10, baseline={"case": "steady"}, paths=5000).sel(
        case="wild"
    )
    assert min(cube.only_here.item(), cube.only_baseline.item()) > 100


def test_memory_does_not_grow_with_paths_or_horizon():
    def peak(paths, horizon):
        tracemalloc.start()  # it sees every array, and kernels allocate nothing
        try:
            rd.simulate(classical(), capital=1e6, horizon=horizon, paths=paths, workers=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1, 1)
    assert max(peak(20_000_000, 2), peak(16, 1e7)) < peak(1000, 2) + 200_000
