"""Forty claims in five years, from which the tests build files with a known reading."""

import numpy as np
import pandas as pd

import ruindist as rd

_random = np.random.default_rng(17)
DAYS = pd.to_datetime("2019-01-05") + pd.to_timedelta(np.sort(_random.choice(1810, 40, False)), "D")
SIZES, SECOND, THIRD = _random.lognormal(7.5, 1.1, (3, 40)).round(2)
NUMBERS = [f"CL{1000 + k}" for k in range(40)]
SUMS_INSURED = 1000 * _random.integers(200, 900, 40)
LAGS = pd.to_timedelta(_random.exponential(20, 40).round(), "D")


def table(**columns):
    return pd.DataFrame({"Date": DAYS} | columns)


def assert_read(source, amounts=SIZES, warning=None, **options):
    """The claims are these, with just that warning or none. The options that it reports read the same."""
    claims = rd.read_claims(source, **options)
    np.testing.assert_allclose(claims.amounts, np.reshape(amounts, (len(amounts), -1)), 1e-9)
    if warning:
        assert any(warning in x for x in claims.cautions), claims.cautions
    else:
        assert not claims.cautions, claims.cautions
    assert np.array_equal(rd.read_claims(source, **claims.options).amounts, claims.amounts)
    return claims
