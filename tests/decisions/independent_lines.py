"""Independent lines with exponential claims, whose ultimate `or` ruin and best split are known."""

import numpy as np
from scipy.optimize import brentq

import ruindist as rd

LOADING = 1.0


def model(means):
    lines = [f"line{k}" for k in range(len(means))]
    return rd.Model(
        lines=lines,
        arrivals=rd.CommonShock(shocks=[rd.Shock(lines=[line], rate=1) for line in lines]),
        claims=[rd.Exponential(mean=mean) for mean in means],
        loading=LOADING,
    )


def _rates(means):
    return LOADING / (1 + LOADING) / np.asarray(means)


def ruin(means, capitals):
    own = np.exp(-_rates(means) * capitals) / (1 + LOADING)
    return -np.expm1(np.log1p(-own).sum(axis=-1))


def best_shares(means, total):
    """Where further capital is worth the same to every line that gets any."""
    rates = _rates(means)

    def capitals(log_worth):
        return np.maximum(np.log((1 + rates / np.exp(log_worth)) / (1 + LOADING)) / rates, 0)

    return capitals(brentq(lambda x: capitals(x).sum() - total, -200, 20, xtol=1e-13)) / total
