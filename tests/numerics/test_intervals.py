import numpy as np
import pytest
from references import exponential_ruin
from scipy import optimize, stats
from support import classical

import ruindist as rd
from ruindist.numerics.confidence_intervals import tango, wilson


@pytest.mark.parametrize(("count", "paths"), [(0, 10), (1, 10**9), (37, 100), (100, 100)])
def test_wilson_is_scipys(count, paths):
    expected = stats.binomtest(count, paths).proportion_ci(0.99, "wilson")
    np.testing.assert_allclose(wilson(np.array(count), np.array(paths), 0.99), expected, rtol=1e-10)


def score(d, here, there, n):
    """Tango's statistic, as he writes it."""
    b = -here - there + (2 * n - here + there) * d
    q = (np.sqrt(max(b * b + 8 * n * there * d * (1 - d), 0)) - b) / (4 * n)
    return (here - there - n * d) / np.sqrt(n * (2 * q + d * (1 - d)))


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999999])
@pytest.mark.parametrize("n", [3, 20, 1000, 10**8])
def test_tango_limits_solve_his_score_equation(n, confidence):
    z, counts = (
        stats.norm.isf((1 - confidence) / 2),
        {0, 1, 2, 7, 14, 30, n // 3, n // 2, n - 1 - n // 100},
    )
    for here, there in [(a, b) for a in counts for b in counts if a + b <= n and max(a, b) < n]:
        lower, upper = tango(np.array([here]), np.array([there]), np.array([n]), confidence)
        middle, reach = (here - there) / n, 30 * (np.sqrt(here + there) + 1) / n
        low, high = (
            optimize.brentq(
                lambda d, target, *counts: score(d, *counts) - target,
                middle + sign * 1e-6 / n,
                np.clip(middle + sign * reach, -1 + 1e-5, 1 - 1e-5),
                (-sign * z, here, there, n),
                xtol=1e-30,
            )
            for sign in (-1, 1)
        )
        np.testing.assert_allclose(
            [lower[0], upper[0]], [low, high], rtol=0, atol=1e-5 * (high - low)
        )


def test_intervals_keep_their_width_when_no_path_is_ruined():
    grid = {"parameters": {"premium": [2, 3]}, "baseline": {"premium": 2}}
    cube = (
        rd.simulate(classical, capital=500, horizon=1, paths=1000, **grid).sel(premium=3).squeeze()
    )
    reach = 1.96**2 / (1000 + 1.96**2)
    found = [
        cube[name].item() for name in ("lower", "upper", "difference_lower", "difference_upper")
    ]
    np.testing.assert_allclose(found, [0, reach, -reach, reach], rtol=1e-4)


@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_intervals_cover_the_truth_as_often_as_they_say(confidence):
    seeds, capitals = 600, [0, 4, 9]
    cells = {"base": (1.2, 1), "ordered": (1.3, 1), "unordered": (2.0, 1.9)}
    truth = np.array(
        [[exponential_ruin(u, 10, *cell) for u in capitals] for cell in cells.values()]
    )
    cases = {name: classical(*cell) for name, cell in cells.items()}
    study = rd.Study(
        cases,
        capital=capitals,
        horizon=10,
        baseline={"case": "base"},
        paths=3000,
        confidence=confidence,
    )
    covered, ratios, differences = [], [], []
    for seed in range(seeds):
        cube = {k: v.values[0, :, 0] for k, v in rd.simulate(study, seed=seed, workers=1).items()}
        gap = truth - truth[0]
        inside = (cube["difference_lower"] <= gap) & (gap <= cube["difference_upper"])
        covered.append([*((cube["lower"] <= truth) & (truth <= cube["upper"])), *inside[1:]])
        ratios.append(cube["variance_ratio"][1:])
        differences.append(cube["difference"][1:])
    assert np.abs(np.mean(covered, axis=0) - confidence).max() < 4 * np.sqrt(
        confidence * (1 - confidence) / seeds
    )
    variances = truth * (1 - truth) / 3000
    seen = (variances[1:] + variances[0]) / np.var(differences, axis=0)
    np.testing.assert_allclose(np.median(ratios, axis=0), seen, rtol=4.5 * np.sqrt(2 / seeds))
