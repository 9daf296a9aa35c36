"""A failure inside a library names the model's key; any other keeps its traceback."""

import functools

import numpy as np
import pytest
from click.testing import CliRunner
from support import UNIT, classical, study_text, write

import ruindist as rd
from ruindist.cli import commands
from ruindist.extending import InvertedLaw
from ruindist.model.laws import quantile_tables as tables
from ruindist.model.laws.parametric import Gamma, Weibull


def raising(function, *arguments):
    """A method that fails within a library, with no frame of this file in between."""
    return staticmethod(functools.partial(function, *arguments))


SINGULAR = raising(np.linalg.solve, np.zeros((2, 2)))  # it fails whatever else it is given
RUNS = {
    "plain": lambda model: rd.simulate(model, capital=1, horizon=1),
    "ultimate": lambda model: rd.simulate(model, capital=1),
    "importance": lambda model: rd.simulate(model, capital=1, method="importance"),
    "exact": lambda model: rd.exact(model, capital=1),
}


@pytest.mark.parametrize("method", RUNS)
def test_a_library_failure_names_the_law_and_keeps_its_cause(method, monkeypatch):
    monkeypatch.setattr(Weibull, "at_hazard", SINGULAR)
    shocks = [
        rd.Shock(lines=["total"], rate=1),
        rd.Shock(lines=["total"], rate=1, claims=rd.Weibull(shape=1.2345, scale=2, share=0.5)),
    ]
    model = rd.Model(arrivals=rd.CommonShock(shocks=shocks), claims=UNIT, premium=5)
    with pytest.raises(rd.StudyError, match="numpy failed") as caught:
        RUNS[method](model)
    assert caught.value.place == ("model", "arrivals", "shocks", 1, "claims")
    assert isinstance(caught.value.__cause__, ValueError)
    assert not isinstance(caught.value.__cause__, rd.StudyError)


def test_a_failure_while_a_model_is_read(monkeypatch):
    monkeypatch.setattr(Gamma, "expectation", raising(np.linalg.inv, np.zeros((2, 2))))
    with pytest.raises(rd.StudyError, match=r"^claims: numpy failed.*Singular") as caught:
        rd.Model(arrivals=rd.Poisson(rate=1), claims=Gamma(shape=1.2345, rate=1), loading=0.1)
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)


def test_the_command_gives_one_line_when_memory_runs_out(tmp_path, monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(tables, "_tabulate", fail)
    text = study_text().replace('"exponential", mean = 1', '"gamma", shape = 1.2346, rate = 2')
    words = ["run", str(write(tmp_path / "study.toml", text)), "-o", str(tmp_path / "out.zarr")]
    done = CliRunner().invoke(commands, words)
    assert done.exit_code == 2
    (line,) = done.stderr.splitlines()
    assert line.startswith("error: model.claims")
    assert "not enough memory" in line
    done = CliRunner().invoke(commands, words, env={"RUINDIST_TRACEBACK": "1"})
    assert isinstance(done.exception.__cause__, MemoryError)


class Faulty(InvertedLaw):
    def cdf(self, x):
        return np.linalg.inv(np.zeros((2, 2)))


def test_a_fault_in_a_users_law_keeps_its_traceback():
    with pytest.raises(np.linalg.LinAlgError):
        RUNS["plain"](classical(claims=Faulty()))


def test_a_fault_in_our_own_code_keeps_its_traceback(monkeypatch):
    monkeypatch.setattr(tables, "_POINTS", None)
    with pytest.raises(TypeError):
        RUNS["plain"](classical(claims=rd.Weibull(shape=1.2347, scale=1)))
