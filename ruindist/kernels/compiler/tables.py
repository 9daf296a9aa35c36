"""Look up an entry of a table for each lane, in the quickest way for the table's size and the CPU.

A gather loads the lanes one by one. A table that fits a register is instead permuted where the CPU
has an instruction for that, and elsewhere each entry of a small table is tried in all lanes. All
three ways give the same entries.
"""

from typing import Any

from ruindist.kernels.compiler.kernel import has_feature, helper
from ruindist.kernels.compiler.vector import (
    I64,
    Vector,
    as_wide_as,
    equal,
    gather,
    permute,
    read,
    register_lanes,
    spread,
    traced,
    where,
)

# Up to this many entries, trying each in all lanes is quicker than a gather.
FEW = 6


@traced
def _most_permuted(table: Any) -> Any:
    return spread(register_lanes(table.element) if has_feature("avx512f") else 0, I64, 0)


@traced
def _everywhere(table: Any, index: Any) -> Vector:
    return spread(read(table, index, 0), table.element)


@helper
def entries(table: Any, start: int, count: int, places: Vector) -> Vector:
    """Return table[start + place] for each lane's place, which is below `count`."""
    if 0 < count <= _most_permuted(table):
        return permute(table, start, count, places)
    if count > FEW:
        return gather(table, places + start)
    entry, wide = _everywhere(table, start), as_wide_as(table, places)
    for index in range(1, count):
        entry = where(equal(wide, index), _everywhere(table, start + index), entry)
    return entry
