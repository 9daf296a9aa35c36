import html
import json
import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from shown import model, simulate
from support import DATA, UNIT, classical, study_text, write

import ruindist as rd
from ruindist.cli.run import run
from ruindist.core.spec import Spec, members
from ruindist.io.store.reading import read_cube
from ruindist.reporting.html import laws, model_words, page, tables
from ruindist.reporting.html.reproducing import recipe
from ruindist.reporting.text.result import format_cube

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def written(cube, path, **keys):
    page.report(cube, path, **keys)
    return html.unescape(path.read_text(encoding="utf-8"))


def flat(items):
    return "\n".join(f"{item.text}\n{flat(item.parts)}" for item in items)


def in_words(study):
    description = json.loads(json.dumps(study.describe()))
    return "\n".join(flat(items) for _, items in model_words.models(description))


def run_again(cube, folder, monkeypatch):
    """By the report's own recipe."""
    monkeypatch.chdir(folder)
    own = recipe(cube, json.loads(cube.attrs["study"]), [])
    write(folder / "study.toml", own.study_file)
    program, first, *rest = shlex.split(own.commands[0])
    if program == "python":
        exec(rest[0], {})
    else:
        assert (first, CliRunner().invoke(run, rest).exit_code) == ("run", 0)
    return rd.open_result("result.zarr")


def test_a_report_has_the_terminals_figures_and_the_warnings(tmp_path):
    text = study_text(horizon=5).replace("[2, 10]", "[2, 10, 40]") + "# <b>mine</b>\n"
    cube = simulate(rd.load_study(write(tmp_path / "s.toml", text)), store=tmp_path / "r.zarr")
    doubted = cube.assign_attrs(status="partial", warnings="Beware.")
    shown = written(doubted, tmp_path / "it's.html", title="A & B")
    intervals = re.findall(r"\[\S+, \S+\]", format_cube(read_cube(tmp_path / "r.zarr")))
    assert len(intervals) == 15
    assert all(f"<td>{interval}</td>" in shown for interval in intervals)
    top = shown.split('id="model"')[0]
    assert all(phrase in top for phrase in ("Beware.", "partial", cube.attrs["advice"]))
    assert text in shown
    command = re.search(r"ruindist report (.*)</pre>", shown)[1]
    assert shlex.split(command) == ["result.zarr", "-o", "it's.html", "--title", "A & B"]


def test_the_capital_is_that_of_the_formula():
    cube = rd.exact(classical(premium=1.25), capital=np.arange(0, 400, 2.0))
    (capital, probability, _), _ = tables.sections(cube)
    assert float(capital.rows[0][0]) == pytest.approx(np.log(0.8 / 0.005) / 0.2, abs=0.005)
    assert (probability.rows[0][0], probability.rows[-1][0]) == ("0", "398")
    assert f"capital: {len(probability.rows)} of 200" in probability.notes[0]


def test_a_selection_is_reported_with_its_coordinates(tmp_path):
    penalties = {"cost": rd.Penalty(ruin="or", value="-min(U1, U2)")}
    cube = simulate(model(), capital=[[1, 2], [3, 4]], horizon=[1, 2], penalties=penalties)
    shown = written(cube.sel(ruin="or", point=1, horizon=2), tmp_path / "r.html")
    assert re.search("At .*horizon = 2, capital of a = 3, capital of b = 4", shown)
    assert "Expected discounted penalties" in shown


@pytest.mark.parametrize("keys", [{"seed": 7, "paths": 300}, {"confidence": 0.5, "paths": 300}])
def test_the_recipe_gives_the_same_result(keys, tmp_path, monkeypatch):
    cube = simulate(rd.load_study(write(tmp_path / "s.toml", study_text(horizon=5))), **keys)
    assert run_again(cube, tmp_path, monkeypatch).identical(cube)


def test_the_recipe_for_a_result_from_python_gives_its_numbers(tmp_path, monkeypatch):
    def build(limit):
        claims = [rd.Exponential(mean=2, limit=limit), rd.Empirical(values=[1, 3])]
        return model(lines=['"q"', "火\n災"], claims=claims)

    keys = {"parameters": {"limit": [1, 4]}, "baseline": {"limit": 4}, "capital_law": None}
    cube = simulate(build, capital=[[1, 2]], horizon=3, seed=5, **keys)
    again = run_again(cube, tmp_path, monkeypatch)
    for name in ("probability", "difference_upper"):
        assert np.array_equal(again[name], cube[name])


def numbers_in(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in numbers_in(item)]
    return [value] if isinstance(value, float) else []


@pytest.mark.parametrize("path", sorted(DATA.glob("acceptance/*.toml")), ids=lambda path: path.stem)
def test_every_number_of_a_model_is_in_its_words(path):
    study = rd.load_study(path)
    said = in_words(study)
    found = set(map(float, re.findall(r"-?\d+(?:\.\d+)?(?:e-?\d+)?", said)))
    for number in numbers_in(study.cell_tables):
        assert any(abs(x - number) <= 1e-11 * abs(number) for x in found), number
    assert "of the type" not in said


def test_every_built_in_type_has_words_and_a_users_own_is_plain():
    special = {"mixture", "empirical", "marshall_olkin", "copula", "independent_sequence"}
    special |= {"event_table", "splice", "quota_share", "excess_of_loss", "stop_loss"}
    special |= {"common_shock", "renewal", "semi_markov", "markov_modulated"}
    built_in = {k: x for k, x in members(Spec).items() if x.__module__.startswith("ruindist.model")}
    templates = {name: vars(x)["in_words"] for name, x in built_in.items() if name not in special}
    for name, template in templates.items():
        required = {key for key, x in built_in[name].model_fields.items() if x.is_required()}
        required |= {"rate"} if name == "poisson" else set()  # A model fills it in.
        assert set(re.findall(r"{(\w+)}", template)) <= required, name
    own = laws.law({"type": "{odd}", "tail": 2.5, "limit": 9.0}, ["a"])
    assert own.text == "of the type “{odd}” (tail 2.5), paid under a limit of 9"


def test_a_mixture_says_whether_the_lines_choose_together():
    def said(*parts):
        claims = rd.Mixture(weights=[0.25, 0.75], laws=parts)
        return in_words(rd.Study(model(claims=claims), capital=1, horizon=1))

    assert "a mixture, drawn for each line independently" in said(UNIT, rd.Constant(value=2))
    assert "a mixture\nwith probability 0.25" in said(UNIT, [UNIT, rd.Constant(value=2)])


def test_only_a_report_is_replaced_without_leave(tmp_path):
    cube, mine = simulate(classical(), capital=1, horizon=1), write(tmp_path / "r.html", "mine")
    with pytest.raises(rd.RuindistError, match="--overwrite"):
        page.report(cube, mine)
    assert mine.read_text() == "mine"
    page.report(cube, mine, overwrite=True)
    assert "<h1>Again</h1>" in written(cube, mine, title="Again")
