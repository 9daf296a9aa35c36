"""Cut a grid of cells into rectangular chunks."""

from collections.abc import Mapping


def chunk_lengths(grid: Mapping[str, int], cells: int) -> dict[str, int]:
    """Return the length along each axis of chunks with at most so many cells. Later axes are filled first."""
    lengths = {}
    for axis, size in reversed(list(grid.items())):
        count = -(-size // max(cells, 1))
        lengths[axis] = -(-size // count)  # as even as that number of chunks allows
        cells //= lengths[axis]
    return {axis: lengths[axis] for axis in grid}
