"""Ruin of several lines (`or`, `and`, `sim`) under common shocks, as first passage of a walk.

`walk` replaces the surpluses by a random walk L(t) on the integer lattice, with one coordinate, the
*level*, for each line. Level j is negative exactly when surplus j is. It starts from a Poisson law
of mean m_j, proportional to the capital, and steps up by 1 at the rate a_j, proportional to the
premium. Shock k comes at the rate r_k and lowers the levels by independent amounts D_k = (D_k1,
D_k2, ...). The uniformisation rate is q = sum r_k + sum a_j.

With T the time of ruin, d the discount and g the payoff (1 for a probability), we want E V(L(0)),
where V(l) = E[exp(-d T) g(L(T)); T within the horizon | L(0) = l]. A state is *open* if ruin has
not yet come there. With no horizon, V = g on the other states, and on the open ones

    (q + d) V(l) = sum_k r_k E V(l - D_k) + sum_j a_j V(l + e_j).                          (1)

The modules use these symbols throughout:

- `joint_ruin` is the entry point, and `payoffs` finds g.
- `finite` solves finite horizons on a box of the lattice, with `chernoff`, `truncation` and
  `recursions`.
- `ultimate` solves (1) on the whole lattice, with `tilts`, `basis`, `projection` and `sylvester`.

The model is that of Gong, Badescu and Cheung (2012). The walk and its solution are our own.
"""
