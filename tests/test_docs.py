import re
import shutil
import subprocess
import sys

import pytest
from examples_of_a_page import blocks
from support import ROOT

import ruindist as rd
from ruindist.cli import commands
from ruindist.core.spec import members
from ruindist.model.arrivals.base import Arrivals
from ruindist.model.laws.base import Distribution

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    page for page in PAGES if any(x == "python" or "ruindist " in code for x, code in blocks(page))
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_every_example_runs(page, tmp_path):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    words = [sys.executable, ROOT / "tests" / "examples_of_a_page.py", page]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_links_lead_somewhere():
    links = [
        (page.parent / file if file else page, anchor)
        for page in PAGES
        for file, anchor in re.findall(
            r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        )
    ]
    assert set(PAGES[1:]) <= {file for file, _ in links}
    assert [x for x in links if not x[0].exists() or (x[1] and x[1] not in anchors(x[0]))] == []


def test_the_references_list_every_public_name_and_command():
    api, listed = ((ROOT / "docs" / name).read_text() for name in ("api.md", "commands.md"))
    assert set(re.findall(r"`rd\.(\w+)", api)) == set(rd.__all__)
    assert set(re.findall(r"`ruindist (\w+)", listed)) == set(commands.commands)


def test_every_type_is_in_the_reference_and_public():
    reference = (ROOT / "docs" / "studies.md").read_text()
    for name, kind in (members(Arrivals) | members(Distribution)).items():
        if not kind.__module__.startswith("ruindist."):  # Other tests define types of their own.
            continue
        assert f"`{name}`" in reference
        assert getattr(rd, kind.__name__) is kind
