"""Importance sampling: draw paths on which ruin is common, and weight them by a likelihood ratio.

The modules build on each other in this order. docs/rare.md describes the method as a whole.

- `pieces`, `bins`: a law as a table that can be tilted exactly.
- `graph`, `ladders`: a model, or its ladder heights, as a Markov additive process.
- `scenarios`: sets of paths, told apart by how many large or rare steps they take.
- `chernoff`, `barrier`: the exponential tilt with the best Chernoff bound on ruin within one scenario.
- `branching`: a partition of all paths into scenarios whose bounds are tight.
- `mixture`: a mixture of those tilts for all capitals and horizons, and a bound on its weights.
- `tilted_paths`, `checks`, `plan`, `estimates`: run it, check it and report it.
"""
