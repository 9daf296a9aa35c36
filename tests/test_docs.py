import re
import subprocess
import sys

import pytest
from support import ROOT

from ruindist.model.arrivals import Arrivals
from ruindist.model.law import Distribution
from ruindist.model.spec import members

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    page.name: code
    for page in PAGES
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.S)
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_python_example_runs(page, tmp_path):
    assert subprocess.check_output([sys.executable, "-c", EXAMPLES[page]], cwd=tmp_path)


def test_links_lead_somewhere():
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    ]
    assert len(links) > 10
    assert [link for link in links if not link.exists()] == []


def test_every_type_is_in_the_reference_and_public():
    import ruindist as rd

    reference = (ROOT / "docs" / "studies.md").read_text()
    for name, kind in (members(Arrivals) | members(Distribution)).items():
        assert f"`{name}`" in reference
        assert getattr(rd, kind.__name__) is kind
