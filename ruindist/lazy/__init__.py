"""Simulate as a dask graph, so that only what is asked for is computed.

`graph` builds the graph, and `tasks` has what runs on the workers. For each chunk of the grid, blocks of
paths are simulated, their sums are added in a tree, and one task turns the total into estimates. The sums are
integers, so the result has the bits of an eager run however the paths are cut.
"""
