"""Every public name shows its real parameters, documents them, and has an example that runs."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import ruindist as rd
from ruindist.extending import Law

PUBLIC = {name: getattr(rd, name) for name in rd.__all__}


def is_error(thing):
    return isinstance(thing, type) and issubclass(thing, Exception)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert tried > 1
    assert not failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if not is_error(PUBLIC[name])])
def test_every_parameter_is_documented(name):
    text, parameters = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name]).parameters
    _, listed = re.split(r"^(?:Parameters|Attributes)\n-+\n", text, maxsplit=1, flags=re.M)
    words = set(re.findall(r"\w+", listed.split("Examples\n")[0]))
    if name == "Empirical":  # it refers to the options of `read_claims`
        words |= set(inspect.signature(rd.read_claims).parameters)
    assert parameters
    assert {key for key in parameters if not key.startswith("_")} <= words
    assert isinstance(PUBLIC[name], type) or "Returns\n" in text
    if isinstance(PUBLIC[name], type) and issubclass(PUBLIC[name], Law):
        assert "`paid`" in text


def test_a_signature_has_the_keys_before_and_after_the_first_use():
    class Shifted(Law):
        shift: float
        scale: float = 2

    expected = "(*, shift, scale=2, deductible=0.0, limit=inf, share=1.0)"
    assert str(inspect.signature(Shifted)) == expected
    Shifted(shift=1)
    assert str(inspect.signature(Shifted)) == expected
