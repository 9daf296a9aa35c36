"""Every mistake is refused with its place and its cause."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from support import UNIT, classical, two_lines, write

import ruindist as rd
from ruindist.cli import commands
from ruindist.core.expressions import evaluate

STUDY = """
[parameters]
common = [0, 0.5]

[model]
lines = ["a", "b"]
premium = 1.1
claims = { type = "exponential", mean = 1 }

[model.arrivals]
type = "common_shock"
shocks = [{ lines = ["a"], rate = "1 - common" }, { lines = ["a", "b"], rate = "common" }]

[cases.plain]

[cases.cycle.arrivals]
type = "semi_markov"
states = ["x", "y"]
initial = "x"
transition = [[0.5, 0.5], [0.2, 0.8]]
wait = { type = "constant", value = 1 }

[ruin]
capital = [1, 2]
horizon = [10]

[compare]
baseline = { common = 0 }

[run]
paths = 100
"""
RATE, LAW = '"1 - common"', '{ type = "exponential", mean = 1 }'
MISTAKES = [
    (
        "[0, 0.5]",
        "[0, 1.5]",
        "model.arrivals.shocks[0].rate (at case = plain, common = 1.5)",
        "at least 0, not -0.5",
    ),
    (RATE, "nan", "shocks[0].rate", "must be a number"),
    (RATE, "inf", "shocks[0].rate", "at most"),
    (RATE, "true", "shocks[0].rate", "must be a number"),
    (RATE, "1e18", "model.arrivals", "1.0e+19 claim events"),
    (RATE, '"1 - comon"', "shocks[0].rate", "did you mean 'common'"),
    (RATE, '"9 ** 9 ** 9 ** 9"', "shocks[0].rate", "no finite value"),
    (RATE, '"1 / common"', "common = 0", "division by zero"),
    (RATE, '"sqrt(-1)"', "shocks[0].rate", "no finite value"),
    (RATE, '"2 ^ 3"', "shocks[0].rate", "**"),
    (RATE, "\"__import__('os').getcwd()\"", "shocks[0].rate", "not arithmetic"),
    (RATE, '"common.real"', "shocks[0].rate", "not arithmetic"),
    (RATE, '"[x for x in (1, 2)]"', "shocks[0].rate", "not arithmetic"),
    (RATE, "\"'a' * 10 ** 9\"", "shocks[0].rate", "not arithmetic"),
    (RATE, '"1 << 99999999"', "shocks[0].rate", "not arithmetic"),
    (RATE, '"exp"', "shocks[0].rate", "unknown parameter"),
    (RATE, '"exp(1, 2)"', "shocks[0].rate", "number of arguments"),
    (RATE, f'"{"-" * 1500}1"', "shocks[0].rate", "too deeply"),
    (RATE, f'"{"9" * 400}"', "shocks[0].rate", "at most"),
    ('lines = ["a"]', 'lines = ["A"]', "shocks[0].lines[0]", "did you mean 'a'"),
    ("[0.2, 0.8]", "[0.2, 0.7]", "cases.cycle.arrivals.transition[1]", "sums to 0.9"),
    ("[0.2, 0.8]", "[1]", "transition[1]", "2 states"),
    ('initial = "x"', 'initial = "z"', "arrivals.initial", "unknown state"),
    ("value = 1", "value = 0", "arrivals", "endless"),
    ("premium =", "premum =", "model.premum", "did you mean 'premium'"),
    ("premium = 1.1", "premium = [1, 2, 3]", "model.premium", "2 lines"),
    ("premium = 1.1", "premium.by_state = [1, 2]", "model.premium.by_state", "no states"),
    ("premium = 1.1", "premium = 1\nloading = 0", "model", "not both"),
    ("premium = 1.1", "", "model", "premium or loading"),
    (
        f"premium = 1.1\nclaims = {LAW}",
        'loading = 0\nclaims = { type = "pareto", shape = 1, scale = 1 }',
        "model.loading",
        "no finite mean",
    ),
    (LAW, f"[{LAW}]", "model.claims", "2 lines"),
    (LAW, "3", "model.claims", "must be a law"),
    ('"exponential"', '"exponental"', "model.claims.type", "did you mean 'exponential'"),
    ("mean = 1", "maen = 1", "model.claims.maen", "did you mean 'mean'"),
    ("mean = 1", "mean = 1, rate = 1", "model.claims", "not both"),
    (LAW, '{ type = "weibull", shape = 1 }', "model.claims.scale", "required"),
    (
        LAW,
        '{ type = "marshall_olkin", shocks = [{ lines = ["a"], rate = 1 }] }',
        "claims.shocks",
        "'b'",
    ),
    (
        "premium = 1.1",
        'premium = [1, "1 - n / 5"]',
        "model.premium[1] (at case = plain, common = 0, n = 6)",
        "at least 0, not -0.2",
    ),
    (
        "mean = 1",
        'mean = "3 - n"',
        "model.claims.mean (at case = plain, common = 0, n = 3)",
        "above 0",
    ),
    ("premium = 1.1", 'loading = "1 / n"', "model.loading", "cannot depend on n"),
    ("premium = 1.1", 'premium = "t"', "model.premium", "unknown parameter 't'"),
    (
        LAW,
        f'{{ type = "copula", family = "gaussian", marginals = {LAW}, correlation = [[1, 0.5], [0.4, 1]] }}',
        "model.claims.correlation[0][1]",
        "must equal",
    ),
    (
        LAW,
        f'{{ type = "copula", family = "gumbel", marginals = {LAW}, theta = 0.5 }}',
        "model.claims.theta",
        "at least 1",
    ),
    (
        LAW,
        f'{{ type = "copula", family = "t", marginals = {LAW}, correlation = 0.5 }}',
        "model.claims.df",
        "needs it",
    ),
    (
        LAW,
        f'{{ type = "mixture", weights = [0.5, 0.6], laws = [{LAW}, {LAW}] }}',
        "model.claims.weights",
        "sums to 1.1",
    ),
    (
        LAW,
        '{ type = "phase_type", initial = [1, 0], rates = [[-1, 2], [0, -1]] }',
        "model.claims.rates[0]",
        "sums to 1",
    ),
    (
        LAW,
        '{ type = "phase_type", initial = [1, 0], rates = [[-1, 1], [1, -1]] }',
        "model.claims.rates[0]",
        "no exit",
    ),
    (LAW, '{ type = "scipy", name = "norm" }', "model.claims", "negative"),
    (LAW, '{ type = "scipy", name = "gama", a = 2 }', "model.claims.name", "did you mean 'gamma'"),
    (LAW, '{ type = "scipy", name = "gamma", a = -2 }', "model.claims", "does not allow"),
    (
        LAW,
        '{ type = "empirical", file = "none.csv", columns = ["x"] }',
        "model.claims.file",
        "cannot read",
    ),
    (
        LAW,
        '{ type = "empirical", values = [[1, 2], [3, -4]] }',
        "model.claims.values[1][1]",
        "at least 0",
    ),
    (
        "[run]",
        '[penalties.x]\nruin = "or"\nvalue = "U3"\n[run]',
        "penalties.x.value",
        "from 1 to 2",
    ),
    ("[run]", '[penalties.x]\nvalue = "T"\n[run]', "penalties.x.ruin", "required"),
    ('["a", "b"]\n', '["a", "a"]\n', "model.lines[1]", "twice"),
    ('["a", "b"]\n', '["a", "b", "sum"]\n', "model.lines[2]", "kind of ruin"),
    ("{ common = 0 }", "{ common = 0.2 }", "compare.baseline.common", "unknown value of common"),
    ("{ common = 0 }", '{ case = "plane" }', "compare.baseline.case", "did you mean 'plain'"),
    ("{ common = 0 }", "{ comon = 0 }", "compare.baseline.comon", "did you mean 'common'"),
    ("[0, 0.5]", "[0, 0.5]\nidle = [1, 2]", "parameters.idle", "no expression uses it"),
    ("[0, 0.5]", "[0, 0.5]\nhorizon = [1, 2]", "parameters.horizon", "axis or variable"),
    ("[0, 0.5]", "[0, 0.5]\na = [1, 2]", "parameters.a", "no expression uses it"),
    (
        "[cases.plain]",
        '[cases.plain]\narrivals = { type = "poisson", rate = 1 }',
        "parameters.common",
        "no expression uses it",
    ),
    ("horizon = [10]", "horizon = [10]\npaths = 5", "ruin.paths", "belongs in [run]"),
    (LAW, '{ type = "scipy", name = "zipf", a = 2.5 }', "model.claims", "2,000,000 values"),
    ("[0, 0.5]", "[]", "parameters.common", "empty"),
    (
        "[0, 0.5]",
        "[0]\n" + "\n".join(f"p{k} = {list(range(10))}" for k in range(9)),
        "parameters",
        "limit",
    ),
    ("[1, 2]", "[[1, 2], [3]]", "ruin.capital[1]", "2 lines"),
    ("[1, 2]", "{ a = [1] }", "ruin.capital.b", "every line"),
    ("[1, 2]", "[-1]", "ruin.capital[0]", "at least 0"),
    ("horizon = [10]", "events = [1.5]", "ruin.events[0]", "whole"),
    ("horizon = [10]", 'horizon = 1\nkinds = ["all"]', "ruin.kinds[0]", "unknown kind"),
    ("paths = 100", "paths = 0", "run.paths", "at least 1"),
    ("paths = 100", "confidence = 95", "run.confidence", "at most 1"),
    ("paths = 100", "seed = -1", "run.seed", "at least 0"),
    ("[run]", "[runs]", "runs", "did you mean 'run'"),
    ("[run]", "[run", "study.toml", "line 30"),
]


def invoke(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


def test_the_study_is_right_before_it_is_spoilt(tmp_path):
    assert invoke("run", write(tmp_path / "study.toml", STUDY)).exit_code == 0


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"), MISTAKES, ids=[row[1][:30] for row in MISTAKES]
)
def test_a_mistake_in_a_study_file(tmp_path, old, new, place, cause):
    assert old in STUDY
    study = write(tmp_path / "study.toml", STUDY.replace(old, new, 1))
    for done in (invoke("check", study), invoke("run", study, "-o", tmp_path / "out")):
        assert (done.exit_code, done.stdout) == (2, "")
        assert place in done.stderr
        assert cause in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: rd.Poisson(rate=-1), "^rate: must be at least 0"),
        (lambda: rd.Gamma(shape=1, scal=1), "did you mean 'scale'"),
        (lambda: rd.Model(arrivals=UNIT, claims=UNIT, premium=1), "^arrivals: must be a scheme"),
        (
            lambda: rd.Model(arrivals=rd.BVE(rate1=1, rate2=0, rate12=1), claims=UNIT, loading=0),
            "stationary",
        ),
        (
            lambda: rd.MarkovModulated(
                states=["x", "y"], initial="x", generator=[[-1, 1], [2, -1]], rate=1
            ),
            r"^generator\[1\]: must sum to 0",
        ),
        (
            lambda: rd.MarkovModulated(
                states=["x", "y"], initial="x", generator=[[1, -1], [1, -1]], rate=1
            ),
            r"^generator\[0\]\[1\]",
        ),
        (
            lambda: rd.Model(
                lines=list("abc"),
                arrivals=rd.Poisson(rate=1),
                premium=1,
                claims=rd.Copula(family="gaussian", correlation=-0.6, marginals=UNIT),
            ),
            "^claims.correlation: is not positive semi-definite",
        ),
        (
            lambda: rd.PhaseTypeSequence(initial=[1], rates=[[-1]], exits=[[2]]),
            r"^exits\[0\]: must sum to 1",
        ),
        (lambda: rd.Exponential(1), "by name: mean, rate"),
        (
            lambda: rd.simulate(classical, parameters={"rat": [1]}, capital=1, horizon=1),
            "^parameters.*'rat'",
        ),
        (lambda: rd.Study(classical(), capital=1, horizons=1), "did you mean 'horizon'"),
        (lambda: two_lines(premium=pd.Series({"b": 0, "a": 10})), "^premium: .*labels"),
        (lambda: rd.Empirical(values=pd.DataFrame({"b": [9, 9], "a": [0, 0]})), "labels"),
        (lambda: rd.Study(two_lines(), capital=pd.Series({"b": 0, "a": 10})), "labels"),
        (lambda: rd.Empirical(values=np.ma.array([1, 99], mask=[0, 1])), "masked"),
        (lambda: rd.simulate(classical(), horizon=1), "^ruin.capital: this key is required"),
        (lambda: rd.simulate(classical(), parameters={"x": [1]}, capital=1, horizon=1), "function"),
        (
            lambda: rd.simulate(classical, parameters={"rate": [1, -1]}, capital=1, horizon=1),
            "at rate = -1",
        ),
        (lambda: rd.simulate(classical(), capital=1, horizon=1e8, paths=10**13), "^run.paths"),
        (lambda: rd.simulate(classical(), capital=1, horizon=1, workers=0), "^workers"),
    ],
)
def test_a_mistake_in_python(attempt, message):
    with pytest.raises(rd.StudyError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2 ** 2 + 7 / 2", -0.5),
        ("min(lambda, 5, 4) * max(1, 2)", 6),
        ("(1 < lambda <= 3) + (lambda != 3) - (2 > 1)", 0),
        ("sqrt(abs(-4)) * exp(log(2)) + cos(pi) + sin(0)", 3),
        ("µ +\n 1_000", 1002),
    ],
)
def test_arithmetic(text, value):
    assert evaluate(text, {"lambda": 3, "µ": np.int64(2)}) == pytest.approx(value)


def test_tables_and_arrays_are_read_by_their_values():
    def points(capital):
        return rd.Study(two_lines(), capital=capital).thresholds.capitals.points.tolist()

    assert points(pd.DataFrame([[5, 10], [20, 30]])) == [[5, 10], [20, 30]]
    assert (
        points(xr.DataArray([3, 4])) == points(pd.Series([3, 4], index=[7, 1])) == [[3, 3], [4, 4]]
    )
    assert rd.Empirical(values=pd.Series({"x": 2, "y": 4})).expectation() == 3
