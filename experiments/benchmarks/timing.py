"""Time rivals in turn, and check every answer."""

import math
import time

import numpy as np

ROUNDS = 5


def best_times(*contestants, rounds=ROUNDS):
    """Each one's least seconds and its last answer, after a run to warm up.

    They take turns, so that a slow spell of the machine falls on all alike.
    """
    seconds, answers = [math.inf] * len(contestants), [run() for run in contestants]
    for _ in range(rounds):
        for index, run in enumerate(contestants):
            start = time.perf_counter()
            answers[index] = run()
            seconds[index] = min(seconds[index], time.perf_counter() - start)
    return seconds, answers


def require_agreement(name, one, paths, other, other_paths):
    """Two independent estimates of one probability."""
    pooled = (one * paths + other * other_paths) / (paths + other_paths)
    if not 0 < pooled < 1 or abs(one - other) > 4.5 * math.sqrt(
        pooled * (1 - pooled) * (1 / paths + 1 / other_paths)
    ):
        raise SystemExit(f"{name}: the answers differ: {one} and {other}")


def require_same(name, one, other):
    """Two counts on the same paths."""
    if not (np.any(one) and np.array_equal(np.ravel(one), np.ravel(other))):
        raise SystemExit(f"{name}: the answers differ: {one} and {other}")


def report(what, figure):
    print(f"| {what} | {figure} |", flush=True)
