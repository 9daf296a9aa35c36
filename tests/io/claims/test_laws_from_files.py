"""Empirical laws read files as `fit` does, and study files load as Windows saves them."""

import pytest
from support import command, study_text, write

import ruindist as rd

STUDY = """# Schäden
[model]
lines = ["Motor", "Fire"]
premium = [5, 5]
arrivals = { type = "poisson", rate = 1 }
claims = { type = "empirical", file = "data\\new.csv", columns = ["Motor", "Fire"] }
[ruin]
capital = [1]
horizon = [1]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "new.csv").write_text("Fire,Motor\n1,2\n")
    return tmp_path


def test_the_same_values_have_the_same_digest(tmp_path):
    file = tmp_path / "long.csv"
    file.write_text("Id;Date;Line;Cost\n1;03/04/2020;b;1.200\n1;03/04/2020;a;3\n2;05/04/2020;a;?\n")
    with pytest.warns(UserWarning, match="line 4"):
        law = rd.Empirical(file=file, event="Id", decimal=",", bad_rows="skip")
    assert law.values.digest == rd.Empirical(values=[[3, 1200]]).values.digest


def test_the_command_passes_on_a_files_cautions(tmp_path):
    write(
        tmp_path / "c.csv", "date,paid,incurred\n2020-01-01,1,2\n2020-02-01,2,5\n2020-03-01,4,4.5\n"
    )
    text = study_text().replace('"exponential", mean = 1', '"empirical", file = "c.csv"')
    said = command("check", write(tmp_path / "study.toml", text)).stderr
    assert said.startswith("warning: c.csv: ")
    assert "incurred" in said


def test_an_unknown_column_is_named(folder):
    with pytest.raises(rd.StudyError, match="did you mean 'Motor'"):
        rd.Empirical(file=folder / "data" / "new.csv", columns=["Fire", "Moter"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_loads(folder, encoding):
    (folder / "study.toml").write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    assert rd.load_study(folder / "study.toml").text.startswith("# Schäden\n[model]")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"poisson"', "\u201cpoisson\u201d", "line 5.*curly"),
        (', columns = ["Motor", "Fire"]', "", "order"),
        ("columns =", 'decimal = ";", columns =', r"model\.claims\.decimal"),
    ],
)
def test_mistakes_in_a_study_are_named(folder, old, new, message):
    (folder / "study.toml").write_text(STUDY.replace(old, new), "utf-8")
    with pytest.raises(rd.StudyError, match=message):
        rd.load_study(folder / "study.toml")
