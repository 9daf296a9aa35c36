"""Rounds, precision, and the independence of the result from timing."""

import numpy as np
import pytest
from support import classical
from xarray.testing import assert_equal, assert_identical

import ruindist as rd
from ruindist.results.cube import build_cube
from ruindist.simulation.block import BlockResult, simulate_block
from ruindist.simulation.schedule import Schedule
from ruindist.simulation.tallies.registry import empty_totals
from ruindist.simulation.tallies.sums import PartialTally

GRID = {
    "parameters": {"premium": [1.1, 1.3, 2], "rate": [0.9, 1]},
    "capital": [1, 4],
    "horizon": 10,
}


def half_width(cube, prefix=""):
    return (cube[f"{prefix}upper"] - cube[f"{prefix}lower"]) / 2


def test_each_cell_stops_soon_after_its_interval_is_narrow_enough():
    cube = rd.simulate(classical, **GRID, precision=0.002, max_paths=10**6)
    widest = half_width(cube).max("capital")
    assert cube.converged.all()
    assert ((widest <= 0.002) & (widest > 0.002 / 1.13)).all()
    assert np.unique(cube.paths).size > 1
    cell = cube.sel(premium=2, rate=1, drop=True)
    assert_equal(
        cell.ruined,
        rd.simulate(classical(2), capital=[1, 4], horizon=10, paths=int(cell.paths.max())).ruined,
    )


def test_with_a_baseline_the_precision_is_that_of_the_differences():
    cube = rd.simulate(
        classical, **GRID, baseline={"premium": 1.1}, relative_precision=0.02, max_paths=10**7
    )
    share = (half_width(cube, "difference_") / abs(cube.difference)).sel(premium=[1.3, 2])
    assert cube.converged.all()
    assert 0.02 / 1.13 < share.max() <= 0.02
    np.testing.assert_allclose(
        cube.difference, cube.probability - cube.probability.sel(premium=1.1), atol=1e-15
    )


def test_a_cell_with_no_ruin_seen_has_not_converged():
    cube = rd.simulate(classical(), capital=[1, 500], horizon=10, precision=0.01, max_paths=54_321)
    assert cube.converged.values.ravel().tolist() == [True, False]
    assert cube.paths.max() == 54_321


@pytest.mark.parametrize("baseline", [None, {"premium": 1.1}])
def test_blocks_of_any_size_in_any_order_give_the_same_result(baseline):
    grid = GRID | {"parameters": {"premium": [1.1, *np.arange(1.2, 2, 0.03)], "rate": [0.9, 1]}}
    study = rd.Study(classical, **grid, baseline=baseline, precision=0.007, max_paths=10**5)
    rng, schedule, flying = np.random.default_rng(1), Schedule(empty_totals(study, 64)), []
    while not schedule.is_finished:
        while len(flying) < 9 and (block := schedule.next_block(4, rng.uniform(0.0003, 0.003))):
            flying.append(block)
        block = flying.pop(rng.integers(len(flying)))
        schedule.record(block, simulate_block(block.job, block.paths))
    assert_identical(build_cube(schedule.totals, True).to_xarray(), rd.simulate(study))


def test_a_stuck_block_does_not_pile_up_later_ones():
    study = rd.Study(classical(), capital=1, horizon=10, paths=10**12)
    schedule = Schedule(empty_totals(study, 64))
    one = BlockResult(PartialTally({"ruined": np.ones((1,) * 5, np.int32)}), 1.0)
    stuck = schedule.next_block(1, 1)
    for _ in range(1000):
        schedule.record(schedule.next_block(1, 1), one)
    assert (len(stuck.track.early), schedule.totals.paths[0]) == (1, 0)
    schedule.record(stuck, one)
    assert schedule.totals.sums["ruined"].item() == 1001
