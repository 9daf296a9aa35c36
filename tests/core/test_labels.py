"""Everything that takes a label reads it in the same way."""

import numpy as np
import pytest
from support import classical

import ruindist as rd
from ruindist.core.labels import matches, select
from ruindist.reporting.plots import estimates
from ruindist.reporting.text.result import format_cube
from ruindist.results.cube import Cube
from ruindist.results.selection import coordinates_of, narrowed

GRID = {"parameters": {"premium": [1.1, 4 / 3, 2]}, "capital": 1, "horizon": 5, "paths": 1000}


@pytest.fixture(scope="module")
def cube():
    return rd.simulate(classical, **GRID)


def by_contrast(cube, where):
    return cube.premium[(rd.difference(cube, {}, where).difference == 0).squeeze()].item()


def by_table(cube, where):
    names = ("probability", "lower", "upper", "paths")
    values, axes = {x: cube[x].values for x in names}, {x: cube[x].dims for x in names}
    text = format_cube(Cube(coordinates_of(cube), values, axes, cube.attrs), where)
    (row,) = text.split("\n\n")[0].splitlines()[1:]
    return pytest.approx(float(row.split()[1]))


CHOOSERS = {
    "baseline": lambda _, x: rd.Study(classical, **GRID, baseline=x).grid.baseline["premium"],
    "cell": lambda _, x: rd.Study(classical, **GRID).grid.cell_at(x).labels["premium"],
    "contrast": by_contrast,
    "table": by_table,
    "plot": lambda cube, x: estimates.narrowed(cube, x).premium.item(),
    "decision": lambda cube, x: narrowed(cube, x).premium.item(),
}


@pytest.mark.parametrize("chooser", CHOOSERS.values(), ids=CHOOSERS)
def test_all_accept_and_refuse_the_same_labels(cube, chooser):
    for wanted in (4 / 3, 1.33333333, "1.33333333", "4/3", np.float32(4 / 3), cube.premium[1]):
        assert chooser(cube, {"premium": wanted}) == 4 / 3
    for wanted in (1.3333, "high"):
        with pytest.raises(rd.StudyError, match="unknown value of premium"):
            chooser(cube, {"premium": wanted})


@pytest.mark.parametrize(
    ("labels", "wanted", "places"),
    [
        ([1, 1 + 1e-8, 1 + 2e-8], 1 + 1e-8, [1]),
        ([1, 1 + 5e-8], 1 + 4e-8, [1]),
        ([0.1 + 0.2, 1, 0.3], 0.3, [2, 0]),
        ([10, np.inf], "inf", [1]),
        ([0, 1], 1e-300, []),
        (["1", "a"], "1", [0]),
        (["1", "a"], 1, []),
        ([1, 2], None, []),
        ([1, 2], [1], []),
    ],
)
def test_the_nearest_label_is_meant(labels, wanted, places):
    assert matches(labels, wanted) == places


def test_coordinates_of_one_axis_narrow_each_other():
    coordinates = {"a": ("point", np.array([0, 0, 1])), "b": ("point", np.array([0, 2, 3]))}
    assert select(coordinates, {"a": 0, "b": 2}) == {"point": [1]}
    assert select(coordinates, {"b": [3, 0]}, several=True) == {"point": [0, 2]}
    with pytest.raises(rd.StudyError, match="unknown value of b"):
        select(coordinates, {"a": 1, "b": 2})
