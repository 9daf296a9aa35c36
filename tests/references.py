"""Answers that share no code with the package."""

import numpy as np
from scipy import integrate


def exponential_ruin(capital, horizon, premium, rate=1.0):
    """Finite-horizon ruin for unit exponential claims (Asmussen and Albrecher, Proposition V.1.3)."""
    load, time = rate / premium, horizon * premium
    root = np.sqrt(load)

    def integrand(angle):
        size = load * np.exp(
            2 * root * time * np.cos(angle)
            - (1 + load) * time
            + capital * (root * np.cos(angle) - 1)
        )
        phase = capital * root * np.sin(angle)
        return (
            size
            * (np.cos(phase) - np.cos(phase + 2 * angle))
            / (1 + load - 2 * root * np.cos(angle))
        )

    ultimate = load * np.exp(-(1 - load) * capital) if load < 1 else 1
    return ultimate - integrate.quad(integrand, 0, np.pi, limit=400, epsabs=1e-14)[0] / np.pi


def ruined_paths(losses, within, capitals):
    """By definition, from `losses[path, event, line]`: each kind's ruin as [path], by label or line."""
    below = (losses > np.asarray(capitals)) & within[:, :, None]
    ever = below.any(axis=1)
    return {
        "or": ever.any(axis=1),
        "and": ever.all(axis=1),
        "sim": below.all(axis=2).any(axis=1),
        "sum": ((losses.sum(axis=2) > np.sum(capitals)) & within).any(axis=1),
        **dict(enumerate(ever.T)),
    }


def bivariate_waits(rng, paths, events, rate1, rate2, rate12):
    """From the three fatal shocks: given T1, either its own shock or the common one came then."""

    def exponential(rate):
        return rng.exponential(size=paths) / rate if rate else np.full(paths, np.inf)

    waits = [exponential(rate1 + rate12)]
    for _ in range(events - 1):
        was_common = rng.random(paths) < rate12 / (rate1 + rate12)
        common = waits[-1] + np.where(was_common, 0, exponential(rate12))
        waits.append(np.minimum(exponential(rate2), common))
    return np.column_stack(waits)


def markov_states(rng, paths, events, initial, transition):
    """As [path, event + 1]: the first state, then the one that each event enters."""
    states = [rng.choice(len(initial), paths, p=initial)]
    for _ in range(events):
        states.append(
            (rng.random(paths)[:, None] > np.cumsum(transition, axis=1)[states[-1]]).sum(axis=1)
        )
    return np.column_stack(states)


def pollaczek_khinchine(tail, step, load, mean, capitals):
    """Ultimate ruin from the claims' survival function at the middles of equal steps, by solving
    the defective renewal equation with the trapezoid rule."""
    density = tail * step / mean
    beyond = 1 - np.append(0, np.cumsum(density))
    ruin = np.full(len(tail) + 1, float(load))
    for k in range(1, len(ruin)):
        earlier = (
            density[1:k] @ (ruin[k - 1 : 0 : -1] + ruin[k - 2 :: -1][: k - 1])
            + density[0] * ruin[k - 1]
        )
        ruin[k] = load * (beyond[k] + earlier / 2) / (1 - load * density[0] / 2)
    return ruin[np.round(np.array(capitals) / step).astype(int)]
