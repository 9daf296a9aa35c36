"""The counts against the definitions of ruin, applied by brute force to the very same paths."""

import itertools

import numpy as np
import pytest
from references import ruined_paths
from support import UNIT, classical, two_lines
from tiles import cashflows

import ruindist as rd

PATHS = 700
RNG = np.random.default_rng(5)


def three_lines(common):
    shocks = [
        rd.Shock(lines=list(hit), rate=rate)
        for hit, rate in [("a", 0.2), ("bc", 0.3), ("abc", common)]
    ]
    return rd.Model(
        lines=list("abc"),
        arrivals=rd.CommonShock(shocks=shocks),
        claims=UNIT,
        premium=[0.7, 0.8, 0.9],
    )


def one_line(common):
    return classical(rate=0.7 + common)


CAPITALS = [
    (one_line, [3, 0, 40, 0.5]),
    (one_line, np.geomspace(1e-3, 30, 60)),
    (one_line, np.linspace(0, 20, 41)),
    (one_line, {"total": [1, 5]}),
    (two_lines, [0, 4, 1.5]),
    (two_lines, [[2, 5]]),
    (two_lines, {"a": np.arange(0, 12, 1.1), "b": [7, 0, 0.3, 2, 3, 15]}),
    (two_lines, RNG.uniform(0, 9, (530, 2))),
    (three_lines, [0, 2]),
    (three_lines, {"a": [0, 1, 3], "b": [2, 0.5], "c": [0, 1, 2, 4]}),
]
SPANS = [
    {"horizon": [70]},
    {"events": [1, 37, 5]},
    {"horizon": [50, 0, 3, np.inf], "events": [66, 10]},
    {"horizon": [2, 9, 60]},
]


@pytest.mark.parametrize("spans", SPANS, ids=lambda spans: "+".join(spans))
@pytest.mark.parametrize(
    ("model", "capital"), CAPITALS, ids=[f"{m.__name__}-{k}" for k, (m, _) in enumerate(CAPITALS)]
)
def test_every_count_is_that_of_the_definition(model, capital, spans):
    grid = {"parameters": {"common": [0.6, 0.3]}, "baseline": {"common": 0.3}}
    cube = rd.simulate(model, capital=capital, **spans, **grid, paths=PATHS, seed=4)
    lines = model(0.3).lines
    if isinstance(capital, dict):
        points = list(itertools.product(*capital.values()))
    else:
        points = [np.broadcast_to(point, len(lines)) for point in capital]
    outcomes = []
    for common in (0.6, 0.3):
        waits, incomes, claims = cashflows(model(common), PATHS, 190, seed=4)
        times, losses = waits.cumsum(axis=1), (claims - incomes).cumsum(axis=1)
        assert times[:, -1].min() > 70
        ends = itertools.product(spans.get("horizon", [np.inf]), spans.get("events", [np.inf]))
        within = [(times <= horizon) & (np.arange(190) < events) for horizon, events in ends]
        found = [
            ruined_paths(losses, w, point)
            for w in within
            for point in points[:: 1 + len(points) // 70]
        ]
        labels = [lines.index(kind) if kind in lines else kind for kind in cube.ruin.values]
        outcomes.append(np.array([[each[label] for each in found] for label in labels]))
    here, baseline = outcomes

    def counted(name):
        values = cube[name].sel(common=0.6).values.reshape(len(here), len(within), -1)
        return values[:, :, :: 1 + len(points) // 70].reshape(len(here), -1)

    assert here.any()
    np.testing.assert_array_equal(counted("ruined"), here.sum(axis=-1))
    np.testing.assert_array_equal(counted("only_here"), (here & ~baseline).sum(axis=-1))
    np.testing.assert_array_equal(counted("only_baseline"), (baseline & ~here).sum(axis=-1))


def clockwork(wait, claim, premium):
    arrivals = rd.SemiMarkov(
        states=["s"], initial="s", transition=[[1]], wait=rd.Constant(value=wait)
    )
    return rd.Model(arrivals=arrivals, claims=claim, premium=premium)


def test_a_surplus_of_exactly_zero_is_not_ruin_and_an_event_on_the_horizon_counts():
    model = clockwork(0.1, rd.Constant(value=0.1), 0)
    cube = rd.simulate(model, capital=[0.3, 0.2999, 69.95], horizon=[0.3, 0.4, 70], paths=3)
    np.testing.assert_array_equal(cube.probability[0], [[0, 1, 0], [1, 1, 0], [1, 1, 1]])
    balanced = clockwork(0.3, rd.Constant(value=0.33), 1.1)
    assert rd.simulate(balanced, capital=0, events=10_000, paths=3).ruined.item() == 0


def test_a_claim_at_its_limit_uses_up_that_capital_and_no_more():
    model = classical(premium=0, claims=rd.Exponential(mean=1, limit=0.3))
    assert rd.simulate(model, capital=0.3, events=1, paths=1000).ruined.item() == 0


def test_with_no_events_nothing_is_ruined():
    cube = rd.simulate(
        lambda rate: classical(rate=rate, premium=0),
        parameters={"rate": [0, 1]},
        capital=0,
        events=5,
        paths=100,
    )
    assert cube.ruined.values.ravel().tolist() == [0, 100]
