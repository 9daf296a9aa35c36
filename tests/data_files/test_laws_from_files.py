"""Empirical laws read files as `fit` does, and study files load as Windows saves them."""

import pytest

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


def test_the_same_values_have_the_same_digest(tmp_path, caplog):
    file = tmp_path / "long.csv"
    file.write_text("Id;Date;Line;Cost\n1;03/04/2020;b;1.200\n1;03/04/2020;a;3\n2;05/04/2020;a;?\n")
    law = rd.Empirical(file=file, event="Id", decimal=",", bad_rows="skip")
    assert law.values.digest == rd.Empirical(values=[[3, 1200]]).values.digest
    assert "line 4" in caplog.text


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
