"""Importance sampling on the vectorised kernels, by a change in the law of the uniforms.

Every amount and wait is made from the uniforms of a few streams, one of each for an event. A *channel* is
one stream at the events of one shock. Each path picks a component k of a mixture, with the chance s_k, and
then draws the channels' uniforms from densities q_k that are constant on bins. A ruin at event n weighs

    w = 1 / sum over k of s_k * product over channels and events up to n of q_k(uniform).

The mean of w is the probability of ruin for any model, since nothing after the uniforms is changed: copulas,
treaties and dynamics run as they always do, and all cells and kinds of ruin share one set of paths. The first
component is the plain one, so no weight is above 1 / s_0 (Hesterberg 1995).

`scope` says which studies it serves, `streams` changes the uniforms, `paths` runs and weighs them,
`pilot` tries mixtures, and `fitting` fits one.
"""
