"""Ruin of one line with phase-type waits and claims, as first passage of a fluid flow.

`flow` builds the flow, and `ruin` is the entry point. It uses `riccati` where all events are alike
and not counted, `claim_counts` otherwise, and `deficits` for a penalty.
"""
