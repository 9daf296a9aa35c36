"""Every work that the source or the manual cites by author and year is in the bibliography."""

import calendar
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BIBLIOGRAPHY = ROOT / "docs" / "references.md"
NAME = r"[A-Z][^\W\d_]+(?:-[A-Z][^\W\d_]+)?"
YEAR = r"(?:18|19|20)\d\d"
CITATION = re.compile(rf"\b({NAME})(?: et al\.)?(?:'s)?,? \(?({YEAR})[a-z]?(?![\w-]|[.,/]\d)")
ENTRY = re.compile(rf"- ({NAME}(?:(?:, {NAME})* and {NAME})?) \(({YEAR})\)\. \S")
NOT_AUTHORS = {*calendar.month_name, *calendar.month_abbr, "Excel", "In", "From", "Since"}


def citations(text):
    """The (surname, year) pairs, with the last surname of several. They may span lines."""
    joined = re.sub(r"\s*\n\s*(?:# )?", " ", text)
    return {pair for pair in CITATION.findall(joined) if pair[0] not in NOT_AUTHORS}


def entries():
    """The surnames and the year of each entry."""
    rows = [row for row in BIBLIOGRAPHY.read_text("utf-8").splitlines() if row.startswith("- ")]
    assert not [row for row in rows if not ENTRY.match(row)]
    return [(re.findall(NAME, match[1]), match[2]) for match in map(ENTRY.match, rows)]


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("as in Wilson (1927).", {("Wilson", "1927")}),
        ("Almaraz-Luengo's (2011) theorem", {("Almaraz-Luengo", "2011")}),
        ("(Salmon et al. 2011; Rényi, 1953)", {("Salmon", "2011"), ("Rényi", "1953")}),
        ("# (Land and Doig\n    # 1960)", {("Doig", "1960")}),
        ("Since 2015-01-31, or March 2020", set()),
    ],
)
def test_citations_are_recognised(text, found):
    assert citations(text) == found


def test_the_bibliography_is_in_order():
    keys = [([name.casefold() for name in names], year) for names, year in entries()]
    assert keys == sorted(keys)


def test_every_citation_is_in_the_bibliography():
    listed = {(name, year) for names, year in entries() for name in names}
    files = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("ruindist/**/*.py")]
    missing = [
        f"{file.relative_to(ROOT)}: {name} ({year})"
        for file in files
        if file != BIBLIOGRAPHY
        for name, year in sorted(citations(file.read_text("utf-8")) - listed)
    ]
    assert not missing
