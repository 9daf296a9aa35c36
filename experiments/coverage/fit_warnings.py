"""How often each warning of `fit` appears, on generated claims with and without its fault.

Usage: python experiments/coverage/fit_warnings.py [REPEATS]
"""

import collections
import sys

import numpy as np

from ruindist.fitting.checks import warnings_of
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.events import chosen_events
from ruindist.fitting.likelihood import fit_law
from ruindist.io.claims.claims import Claims

YEARS, RATE = 10, 50


def gamma(random, times):
    return random.gamma(2, size=times.size)


def lognormal(random, times):
    return random.lognormal(size=times.size)


def rounded(random, times):
    return np.array([float(f"{x:.2g}") for x in lognormal(random, times)])


def truncated(random, times):
    drawn = random.lognormal(size=10 * times.size)
    return drawn[drawn > 1][: times.size]


def level(random):
    return np.full(YEARS, RATE)


CASES = {  # yearly rates, sizes, and the law to fit or None to resample
    "sound: gamma, resampled": (level, gamma, None),
    "sound: exponential, resampled": (level, lambda r, t: r.exponential(size=t.size), None),
    "sound: gamma, fitted": (level, gamma, "gamma"),
    "sound: lognormal, fitted": (level, lognormal, "lognormal"),
    "counts grow 10% a year": (lambda r: RATE * 1.1 ** (np.arange(YEARS) - 5), gamma, None),
    "rates vary by 30%": (lambda r: r.gamma(11, RATE / 11, YEARS), gamma, None),
    "sizes grow 6% a year": (level, lambda r, t: gamma(r, t) * 1.06**t, None),
    "the lower half is unreported": (level, truncated, None),
    "Pareto of shape 2, resampled": (level, lambda r, t: r.pareto(2, t.size), None),
    "Pareto of shape 2, fitted as gamma": (level, lambda r, t: r.pareto(2, t.size), "gamma"),
    "sound: lognormal to two figures, fitted": (level, rounded, "lognormal"),
    "2% are at a limit": (level, lambda r, t: np.minimum(lognormal(r, t), 7.8), "lognormal"),
}


def warned_of(random, rates, sizes, law):
    years = np.repeat(np.arange(YEARS), random.poisson(rates(random)))
    times = np.sort(years + random.random(years.size))
    dates, amounts = np.datetime64("2010-01-01") + (365.2 * times).astype(int), sizes(random, times)
    events = chosen_events(Claims(("a",), dates, amounts[:, None], ()), 0, None, None, None)
    estimates = Estimates(events, 0.2, (fit_law(law, amounts),) if law else ())
    return [warning.split(":")[0] for warning in warnings_of(estimates)]


if __name__ == "__main__":
    repeats, random = int(sys.argv[1]) if sys.argv[1:] else 500, np.random.default_rng(1)
    for name, case in CASES.items():
        seen = collections.Counter(x for _ in range(repeats) for x in warned_of(random, *case))
        print(f"{name}:", ", ".join(f"{x} {n / repeats:.1%}" for x, n in seen.most_common()))
