"""What a user would write by hand for each study: scalar Numba on NumPy's generator, and NumPy.

Each fills `peaks[path]` with the largest net loss of any line, and, where there are several, also
tracks what the other kinds of ruin need.
"""

import numpy as np
from numba import njit


@njit(inline="always")
def note(losses, tops):
    """Raise each line's peak; then those of the least loss and the total, which follow them."""
    least, total = np.inf, 0.0
    for line, loss in enumerate(losses):
        tops[line] = max(tops[line], loss)
        least, total = min(least, loss), total + loss
    tops[-2], tops[-1] = max(tops[-2], least), max(tops[-1], total)


@njit(inline="always")
def _poisson_line(rng, peaks, horizon):
    for path in range(len(peaks)):
        loss = top = 0.0
        time = wait = rng.standard_exponential()
        while time <= horizon:
            loss += rng.standard_exponential() - 1.1 * wait
            top = max(top, loss)
            wait = rng.standard_exponential()
            time += wait
        peaks[path, 0] = top


@njit
def classical(rng, peaks):
    _poisson_line(rng, peaks, 500.0)


@njit
def short_paths(rng, peaks):
    _poisson_line(rng, peaks, 5.0)


@njit
def common_shock(rng, peaks):
    for path in range(len(peaks)):
        paid_a = paid_b = top_a = top_b = top_least = top_total = 0.0
        time = rng.standard_exponential() * (2 / 3)
        while time <= 200:
            shock = rng.random()
            paid_a += rng.standard_exponential() if shock < 2 / 3 else 0.0
            paid_b += rng.standard_exponential() if shock >= 1 / 3 else 0.0
            a, b = paid_a - 1.1 * time, paid_b - 1.1 * time
            top_a, top_b = max(top_a, a), max(top_b, b)
            top_least, top_total = max(top_least, min(a, b)), max(top_total, a + b)
            time += rng.standard_exponential() * (2 / 3)
        peaks[path, 0], peaks[path, 1] = max(top_a, top_b), top_least + top_total


@njit(inline="always")
def _thinned_wait(rng, last):
    wait = 0.0
    while True:
        wait += rng.standard_exponential() * (1 / 1.1)
        if wait >= last:
            return last if rng.random() < 0.3 / 1.1 else wait
        if rng.random() < 0.8 / 1.1:
            return wait


@njit
def markov_waits(rng, peaks):
    losses, tops = np.empty(3), np.empty(5)
    for path in range(len(peaks)):
        losses[:], tops[:] = 0, 0
        raw = rng.standard_exponential() / 1.1
        time = wait = raw ** (1 / 1.1)
        while time <= 200:
            everyone = 2 * rng.standard_exponential()
            pairs = (
                rng.standard_exponential(),
                rng.standard_exponential(),
                rng.standard_exponential(),
            )
            for line in range(3):
                losses[line] += (
                    min(rng.standard_exponential(), pairs[line], pairs[line - 1], everyone)
                    - 0.33 * wait
                )
            note(losses, tops)
            raw = _thinned_wait(rng, raw)
            wait = raw ** (1 / 1.1)
            time += wait
        peaks[path, 0], peaks[path, 1] = tops[:3].max(), tops[3:].sum()


@njit
def semi_markov(rng, peaks):
    power, scale, premium = (1 / 0.9, 1 / 1.4), (0.7, 1.1), (1.3, 1.5)
    meanlog, sdlog, to_stress = (0.2, -0.2), (0.8, 0.6), (0.6, 0.2)
    for path in range(len(peaks)):
        state, time, loss, top = 1, 0.0, 0.0, 0.0
        while True:
            wait = scale[state] * rng.standard_exponential() ** power[state]
            time += wait
            if time > 200:
                break
            loss += (
                np.exp(meanlog[state] + sdlog[state] * rng.standard_normal())
                - premium[state] * wait
            )
            top, state = max(top, loss), int(rng.random() >= to_stress[state])
        peaks[path, 0] = top


@njit
def wide(rng, peaks):
    losses, tops = np.empty(20), np.empty(22)
    for path in range(len(peaks)):
        losses[:], tops[:] = 0, 0
        time = wait = rng.standard_exponential()
        while time <= 200:
            for line in range(20):
                losses[line] += rng.standard_exponential() - 1.1 * wait
            note(losses, tops)
            wait = rng.standard_exponential()
            time += wait
        peaks[path, 0], peaks[path, 1] = tops[:20].max(), tops[20:].sum()


def classical_in_numpy(rng, peaks):
    for part in np.array_split(peaks, len(peaks) // 100):  # small enough to stay in cache
        times = rng.standard_exponential((len(part), 620)).cumsum(axis=1)  # 5.4 deviations spare
        losses = rng.standard_exponential(times.shape).cumsum(axis=1) - 1.1 * times
        part[:, 0] = losses.max(axis=1, where=times <= 500, initial=0)
