"""Generate ruindist/examples/claims.csv: ten years of invented claims on three lines.

Usage: python experiments/example_claims.py > ruindist/examples/claims.csv
"""

import numpy as np

LINES = ("motor", "property", "liability")
MEANLOG, SDLOG = np.log([9_000, 14_000, 20_000]), np.array([0.7, 1.0, 0.9])
CORRELATION = 0.5  # of the logarithms of one event's claims
RATES = {(0,): 18, (1,): 9, (2,): 4, (0, 1): 5, (0, 2): 3, (0, 1, 2): 1}  # a year, by lines hit
FIRST, YEARS, DAYS = np.datetime64("2015-01-01"), 10, 3653


def events(random):
    for hit, rate in RATES.items():
        for _ in range(random.poisson(rate * YEARS)):
            normals = CORRELATION**0.5 * random.normal() + (1 - CORRELATION) ** 0.5 * random.normal(
                size=3
            )
            amounts = np.exp(MEANLOG + SDLOG * normals)
            cells = [f"{amounts[k]:.0f}" if k in hit else "0" for k in range(len(LINES))]
            yield ",".join([str(FIRST + random.integers(DAYS)), *cells])


if __name__ == "__main__":
    print(",".join(["date", *LINES]), *sorted(events(np.random.default_rng(1))), sep="\n")
