"""A cell far from the table is passed over or named, without laying out the space between."""

import struct
import zipfile

import openpyxl
import pytest

import ruindist as rd

ROWS = [["Date", "Amount"], ["2020-01-31", 10.5], ["2021-03-04", 7], ["2022-05-06", 2]]


def workbook(path, cells, sheets=("claims",), rows=ROWS):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for place, value in cells.items():  # on the last sheet
        sheet[place] = value
        sheet[place].number_format = "0.00"
    book.save(path)
    return path


@pytest.mark.parametrize("cells", [{"AZ1048576": "x"}, {"ZZ1048576": "x"}, {"XFD1048576": None}])
def test_a_stray_cell_or_an_inflated_range_changes_no_claim(tmp_path, cells):
    claims = rd.read_claims(workbook(tmp_path / "claims.xlsx", cells))
    assert claims.amounts.ravel().tolist() == [10.5, 7, 2]
    assert any("row 1048576" in x.replace(",", "") for x in claims.cautions) == any(cells.values())


def test_a_claim_far_below_the_rest_is_read_and_keeps_its_row_number(tmp_path):
    cells = {"A900000": "2023-01-01", "B900000": 4}
    assert rd.read_claims(workbook(tmp_path / "a.xlsx", cells)).amounts.sum() == 23.5
    with pytest.raises(rd.StudyError, match=r"row 900,?000"):
        rd.read_claims(workbook(tmp_path / "b.xlsx", cells | {"B900000": -4}))


def test_a_cell_too_far_to_the_right_is_named_and_its_sheet_is_not_passed_over(tmp_path):
    file = workbook(tmp_path / "claims.xlsx", {"XFD1048576": "x"}, ("old", "new"))
    with pytest.raises(rd.StudyError, match=r"sheet 'new'.*XFD1048576"):
        rd.read_claims(file)
    assert rd.read_claims(file, sheet="old").amounts.sum() == 19.5


def ods(path, rows_between, columns_between):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    def row(cells, repeats=1):
        return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'

    gap = f'<table:table-cell table:number-columns-repeated="{columns_between}"/>'
    table = "".join(row("".join(map(cell, own))) for own in ROWS)
    table += row(gap, rows_between) + row(gap + cell("x"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content><table:table table:name="claims">'
            f"{table}</table:table></office:document-content>",
        )
    return path


def test_ods_is_read_or_refused_with_the_cell(tmp_path):
    assert rd.read_claims(ods(tmp_path / "a.ods", 1_048_571, 2)).amounts.sum() == 19.5
    with pytest.raises(rd.StudyError, match=r"sheet 'claims'.*AZ1048576"):
        rd.read_claims(ods(tmp_path / "b.ods", 1_048_571, 51))


def test_xlsb_is_refused_with_the_cell(tmp_path):
    records = b"\x91\x01\x00"  # the start of the sheet's data, a type of two bytes
    for row, column in [(0, 0), (1_048_575, 51)]:
        records += struct.pack("<BBI13x", 0, 17, row) + struct.pack("<BBIId", 5, 16, column, 0, 1)
    with zipfile.ZipFile(tmp_path / "claims.xlsb", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.bin", records)
    with pytest.raises(rd.StudyError, match="AZ1048576"):
        rd.read_claims(tmp_path / "claims.xlsb")
