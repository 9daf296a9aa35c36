"""Compressed files, Parquet, the layouts of workbooks, stray bytes and the limits on size."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from ledgers import DAYS, SECOND, SIZES, THIRD, assert_read, table

import ruindist as rd
from ruindist.core import limits

CSV = table(Amount=SIZES).to_csv(index=False).encode()


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, own in files.items():
            archive.writestr(name, own)
    return content.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(whole := io.BytesIO()), mode="w:gz") as archive:
        (entry := tarfile.TarInfo("export/claims.csv")).size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return whole.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "claims").write_bytes(content)
        return tmp_path / "claims"

    return save


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, tarred, lambda x: zipped(a=x, README=b"Hello")],
)
def test_compressed_files(saved, pack):
    assert_read(saved(pack(CSV)))
    with pytest.raises(rd.StudyError, match="damaged"):
        rd.read_claims(saved(pack(CSV)[:-40]))


def test_one_of_an_archives_files_is_chosen(saved):
    path = saved(zipped(a=b"Cost\n1\n", b=CSV))
    with pytest.raises(rd.StudyError, match=r"several files.*--sheet"):
        rd.read_claims(path)
    assert_read(path, sheet="b")


def test_parquet(saved):
    content = table(Amount=SIZES, Tags=[["a", "b"]] * 40).to_parquet()
    assert (assert_read(saved(content)).dates == DAYS).all()
    with pytest.raises(rd.StudyError, match="damaged Parquet"):
        rd.read_claims(saved(content[:-40]))


@pytest.mark.parametrize("stray", [b"\x8a\x97\x93\x9d\x81", b"\0"])
def test_a_stray_byte_matters_only_where_it_is_read(saved, stray):
    content = table(Amount=SIZES, Note="?").to_csv(index=False).encode()
    assert_read(saved(content.replace(b"?", stray, 1)), lines=["Amount"])
    with pytest.raises(rd.StudyError, match="is not an amount"):
        rd.read_claims(saved(content.replace(b",?", stray + b",?", 1)))


def test_garbled_names_of_lines_are_refused(saved):
    text = table(Line=["Пожар", "Кража"] * 20, Amount=SIZES).to_csv(index=False)
    with pytest.raises(rd.StudyError, match="--encoding"):
        rd.read_claims(saved(text.encode("cp1251")))


@pytest.mark.parametrize("upper", [",Motor,,Fire,\nDate,", "Date,Motor,Motor,Fire,Fire\n,"])
def test_a_header_of_two_rows(saved, upper):
    rows = table(a=SIZES / 2 + THIRD / 1e3, b=SIZES, c=SECOND / 3, d=SECOND).to_csv(
        index=False, header=False
    )
    path = saved(f"{upper}Paid,Incurred,Paid,Incurred\n{rows}".encode())
    claims = assert_read(path, np.column_stack([SIZES, SECOND]), "versions of one amount")
    assert claims.lines == ("Motor Incurred", "Fire Incurred")


def test_merged_labels_count_for_each_of_their_rows(tmp_path):
    book, labels = openpyxl.Workbook(), ["Fire", "Fire", "Fire", *["Fire", "Motor"] * 18, "Motor"]
    for row, values in enumerate(
        [("Line", "Date", "Amount"), *zip(labels, DAYS, SIZES, strict=True)], 3
    ):
        for column, value in enumerate(values, 2):
            book.active.cell(row, column, value)
    book.active.merge_cells("B4:B6")
    book.save(tmp_path / "a.xlsx")
    assert_read(
        tmp_path / "a.xlsx", SIZES[:, None] * (np.array(labels)[:, None] == ["Fire", "Motor"])
    )


def workbook(path, sheets):
    with pd.ExcelWriter(path) as book:
        for name, frame in sheets:
            frame.to_excel(book, sheet_name=str(name), index=False)
    return path


def test_a_sheet_a_year(tmp_path):
    years = list(table(Amount=SIZES).groupby(DAYS.year))
    assert (assert_read(workbook(tmp_path / "a.xlsx", years)).dates == DAYS).all()
    undated = workbook(tmp_path / "b.xlsx", [(f"AY {year}", x[["Amount"]]) for year, x in years])
    claims = assert_read(undated, warning="only the year")
    assert (pd.DatetimeIndex(claims.dates).year == DAYS.year).all()
    years[1] = years[1][0], years[1][1].assign(Amount=-1.5)
    with pytest.raises(rd.StudyError, match="row 2 of '2020'"):
        rd.read_claims(workbook(tmp_path / "c.xlsx", years))


def test_sheets_of_the_same_period_are_joined_only_on_request(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", [("Fire", table(Cost=SIZES)), ("Motor", table(Cost=SECOND))]
    )
    with pytest.raises(rd.StudyError, match=r"--sheet '\*'"):
        rd.read_claims(path)
    assert_read(path, np.column_stack([SIZES, SECOND]), sheet="*", line="Sheet", event="Date")


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("FILE_BYTES", 2**20, gzip.compress(bytes(2**21)), "holds over 1 MB"),
        ("ARCHIVE_DEPTH", 1, gzip.compress(gzip.compress(CSV)), "packed more than 1 times"),
        ("TABLE_COLUMNS", 1, CSV, "2 columns; the limit is 1"),
        ("TABLE_CELLS", 50, CSV, "the limit is 50 cells"),
        ("TABLE_CELLS", 50, table(Amount=SIZES).to_parquet(), "the limit is 50 cells"),
        ("WORKBOOK_BYTES", 2**20, zipped(**{"xl/a": bytes(2**21)}), "holds over 1 MB"),
        ("LINES", 1, table(a=SIZES, b=SECOND).to_csv(index=False).encode(), "the limit is 1 lines"),
        ("CELL_CHARACTERS", 131_072, b"Cost,Note\n1," + b"a" * 140_000, "over 131,072 characters"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_limits(saved, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(rd.StudyError, match=message):
        rd.read_claims(saved(content))


@pytest.mark.parametrize("depth", [201, 5000])
def test_the_nesting_of_a_study_file_is_limited(saved, depth):
    with pytest.raises(rd.StudyError, match="the limit is 200 levels"):
        rd.load_study(saved(b"a = " + b"[" * depth + b"]" * depth))
