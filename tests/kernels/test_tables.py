"""Each way of looking up a table, against NumPy's indexing."""

import numpy as np
import pytest

from ruindist.core.arrays import Doubles, Ints
from ruindist.kernels.compiler.kernel import Kernel
from ruindist.kernels.compiler.tables import entries
from ruindist.kernels.compiler.vector import WIDTH, load, store


@Kernel
def look_up_doubles(table: Doubles, start: int, count: int, places: Ints, out: Doubles) -> None:
    store(out, 0, entries(table, start, count, load(places, 0)))


@Kernel
def look_up_ints(table: Ints, start: int, count: int, places: Ints, out: Ints) -> None:
    store(out, 0, entries(table, start, count, load(places, 0)))


@pytest.mark.parametrize(
    ("kernel", "dtype"), [(look_up_doubles, np.float64), (look_up_ints, np.int32)]
)
def test_tables_of_every_size_give_their_entries(kernel, dtype):
    rng, start, out = np.random.default_rng(1), 3, np.zeros(WIDTH, dtype)
    for count in range(1, 20):
        table = rng.uniform(-1e6, 1e6, start + count).astype(dtype)
        places = (count - 1 - rng.permutation(WIDTH) % count).astype(np.int32)
        kernel(table, start, count, places, out)
        np.testing.assert_array_equal(out, table[start + places])
