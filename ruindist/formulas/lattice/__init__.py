"""`or`, `and` and `sim` under common shocks, as first passages of a walk on a lattice."""
