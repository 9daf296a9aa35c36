"""Files as people save them give the claims of a clean one; unclear ones are refused."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ruindist as rd
from ruindist.io.claims.api import read_claims

DAYS = [datetime.date(2019, 12, 31), datetime.date(2020, 3, 4), datetime.date(2021, 8, 15)]
AMOUNTS = [[1234567.5, 0], [0.25, 1200], [30, 4.125]]
ROWS = [f"{day},{a},{b}" for day, (a, b) in zip(DAYS, AMOUNTS, strict=True)]
HEADER = "Date,Motor,Fire"
CLEAN = "\n".join([HEADER, *ROWS, ""])
SUMS = "1234597.75,1204.125"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "claims.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_claims(path, **options)

    return read


def assert_clean(claims):
    assert claims.lines == ("Motor", "Fire")
    assert claims.dates.tolist() == DAYS
    assert claims.amounts.tolist() == AMOUNTS


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        ("Schäden, März\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", ",,\n,,,,\n"),
        "\n".join("," + row for row in [HEADER, *ROWS[::-1]]),
        "Claims\nExported,2024-01-31\nBy,Accounts\n\n" + CLEAN + "\nSource: ledger, page 3\n",
        'Date,Losses,\n,"Motor\n",Fire\n' + "\n".join(ROWS),
        "\n".join([HEADER, ",EUR,EUR", *ROWS]),
        "\n".join([HEADER, "2019", ROWS[0], HEADER.upper(), *ROWS[1:]]),
        "\n".join([HEADER, ROWS[0], "Subtotal 2019,1234567.5,0", *ROWS[1:], f"Gesamt,{SUMS}"]),
        "\n".join([HEADER, ROWS[0], ",1234567.5,0", *ROWS[1:], f",{SUMS}"]),
        "\n".join([HEADER + ",Note", *(row + ',"total loss,\n""bad"""' for row in ROWS)]),
        "\n".join([HEADER, ",-,(EUR)", *ROWS]),
        CLEAN.replace(",0\n", ",\n"),
        CLEAN.replace(",0\n", ", $ - \n"),
    ],
)
def test_the_layout_and_encoding_do_not_matter(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    "cell",
    [
        *("1,234,567.50", "1.234.567,50", "1 234 567,5", "1\u202f234\u202f567,50 €", "1234567,5"),
        *("CHF 1'234'567.50", "₹12,34,567.50", "$1,234,567.5", "1.2345675E+06", "1,2345675e6"),
        *("kr. 1.234.567,50", "1234567.50 usd", "R$ 1.234.567,5", "\uff11234567.5", "+1234567.5"),
    ],
)
def test_amounts_in_any_convention(read, cell):
    assert read(f"Id;Cost\na;{cell}\nb;7\n").amounts.tolist() == [[1234567.5], [7]]


@pytest.mark.parametrize(
    "spell",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y", "%B %d, %Y"),
        *("%Y-%m-%dT23:59:00+01:00", "%m/%d/%y 1:05 PM", "%A, %d %B %Y", "%d%b%Y", "%y-%m-%d"),
        ("43830", "43894.75", "44423"),
        ("31 déc. 2019", "4. März 2020", "15 de agosto de 2021"),
    ],
)
def test_dates_in_any_convention(read, spell):
    cells = [day.strftime(spell) for day in DAYS] if isinstance(spell, str) else spell
    text = "Date;Cost\n" + "".join(f"{cell};1\n" for cell in cells)
    if spell == "%y-%m-%d":
        with pytest.raises(rd.StudyError, match="--date-order ymd"):
            read(text)
    assert read(text, date_order="ymd" if spell == "%y-%m-%d" else None).dates.tolist() == DAYS


def test_years_alone_and_dates_in_parts(read):
    years = read("Year,Cost\n2020,5\n2019,7\n")
    assert (years.summary()["first_date"], years.date_precision) == ("2019-01-01", "year")
    assert read("Year,Month,Day,Cost\n2020,3,4,5\n").dates.tolist() == [DAYS[1]]


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        ('a\n"1,234"\n', "thousands.*--decimal", {"decimal": "."}, 1234),
        ("a;b\n1,234;2\n", "thousands.*--decimal", {"decimal": ","}, 1.234),
        ("a;b\n1.234;2\n", "thousands", {"decimal": ","}, 1234),
        ("a,b\n1.200,2\n850,3\n", "thousands", {"decimal": ","}, 1200),
        ("Date,a\n03/04/2020,1\n04/03/2020,2\n", "--date-order", {"date_order": "dmy"}, 2),
        ("Date,a\n13/04/2020,1\n04/14/2020,2\n", "--date-order", None, None),
        ("Date,a\n2020-02-30,1\n2020-02-03,2\n", "line 2.*'2020-02-30'", {"bad_rows": "skip"}, 2),
        ("a,b\n1,\n0,2\n", "line 2, column 'b'.*empty", {"bad_rows": "zero"}, 1),
        ("Cost\n(5.00)\n3\n", r"line 2.*'\(5.00\)'", {"bad_rows": "skip"}, 3),
        ("Cost\n1\n5-\n3\n", "line 3.*'5-'", {"bad_rows": "skip"}, 1),
        ("Cost\n1\n12k\n3\n", "line 3.*'12k'", None, None),
        ("Cost\n1\n2\nNA\n", "line 4.*'NA'", None, None),
        ('Note,Cost\n"a\nb",1\nc,1e999\n', "line 4.*'1e999'", None, None),
        ("Cost\n$1\n€3\n", "several currencies", None, None),
        ("Cost,Ccy\n1,EUR\n3,USD\n", "several currencies", {"amount": "cost"}, 1),
        ("Paid,Reserve\n1,5\n", "part of a claim", {"amount": "paid"}, 1),
        ("Fire EUR,Motor USD\n1,5\n", "currencies", None, None),
        ("Date,Cost\n20201301,5\n", "'20201301' is not a date", None, None),
        ("a,b\n1,5,2\n", "3 fields", None, None),
        ("a,b,note\n1,1,500,\n2,800,\n", "4 fields", None, None),
        ('a,b,note\n1,5,"6 inch pipe\n2,7,b\n', "line 2.*quotation mark", None, None),
        ('a,b,note\n1,5,"\n2,7,b\n3,8,"\n', "line 2.*quotation mark", None, None),
        ("2020-01-31,5\n2020-02-01,6\n", "no header", None, None),
        ("a,b\n", "no rows", None, None),
        ("\n", "empty", None, None),
        ("a,A\n1,2\n", "same name", None, None),
        ("Пожар\n1\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, 1),
        (b"PK\x03\x04 cut short", "damaged", None, None),
        (
            "Fire,Flood\n" + "1000.5,2\n7000,3\n" * 3,
            "count or a code",
            {"lines": ["fire"]},
            1000.5,
        ),
        ("Peril,Product,Cost\na,x,1\nb,y,2\n", "--line", {"line": "peril"}, 1),
    ],
)
def test_what_is_unclear_is_refused_until_an_option_settles_it(read, text, message, options, first):
    with pytest.raises(rd.StudyError, match=message):
        read(text)
    if options:
        assert read(text, **options).amounts[0, 0] == first


def test_every_row_that_is_passed_over_is_noted(read):
    rows = ["Title", HEADER, ROWS[0], "", HEADER, *ROWS[1:], f"Total,{SUMS}", "Printed today"]
    notes = " ".join(read("\n".join(rows)).notes)
    for expected in ("line 1, above", "4: empty", "5: the header", "8: a total", "9: text"):
        assert expected in notes


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        ("x,a\ny,1\nTotal,1\n", [1]),
        ("x,a\ny,5\nz,7\n,12\n", [5, 7]),
        ("a\n1\n2\n3\n", [1, 2, 3]),
        ("a\n4\n2\n9\n1\n5\n21\n", [4, 2, 9, 1, 5]),
        ("x,a\ny,5\nz,7\nNorth total,12\nw,1\nSouth total,1\nGrand total,13\n", [5, 7, 1]),
        ("Extent,a\nTotal,5\nPartial,7\nTotal,9\nTotal,2\n", [5, 7, 9, 2]),
    ],
)
def test_totals_in_a_file_without_dates(read, text, amounts):
    assert read(text).amounts[:, 0].tolist() == amounts


def columns():
    random = np.random.default_rng(5)
    a, b, c = random.lognormal(5, 1, (3, 40)).round(2)
    days = np.datetime64("2010-01-20") + 50 * np.arange(40)
    return {
        **{"a": a, "b": b, "c": c, "a+b": a + b, "2a": 2 * a, "gaps": np.where(b > 99, a, np.nan)},
        **{"day": days, "later": days + 9, "n": random.integers(0, 9, 40), "i": np.arange(40)},
        **{"label": ["x", "y"] * 20, "mixed": ["x", "y", "x, y", "y"] * 10},
    }


def frame(**named):
    return pd.DataFrame({name: columns()[content] for name, content in named.items()})


@pytest.mark.parametrize(
    ("table", "lines"),
    [
        (frame(Fire="a", Motor="b", Both="a+b"), ("Fire", "Motor")),
        (frame(Fire="a", Motor="b", Total="a+b", Wind="c"), ("Fire", "Motor")),
        (frame(ClaimNo="n", Seq="i", Fire="a", Motor="b", Premium="c"), ("Fire", "Motor")),
        (frame(Paid="a", Reserve="b", Incurred="a+b"), ("Incurred",)),
        (frame(Loss="a", Loss2015="2a", Loss2020="gaps"), ("Loss2015",)),
        (frame(COSTUSD="a", COSTEUR="2a", Deaths="n"), ("COSTUSD",)),
        (
            frame(FirePaid="a", FireIncurred="2a", MotorIncurred="b"),
            ("FireIncurred", "MotorIncurred"),
        ),
        (frame(Claim="i", Fire="a", Motor="b"), ("Fire", "Motor")),
        (frame(ExcessLiability="a", LossOfProfits="b"), ("ExcessLiability", "LossOfProfits")),
        (frame(Cost="a", Wind="b"), ("Cost",)),
        (frame(Type="label", Cost="a"), ("x", "y")),
        (frame(LoB="label", Cost="a"), ("x", "y")),
        (frame(Type="mixed", Cost="a"), ("Cost",)),
        (frame(Region="label", Cost="a"), ("Cost",)),
        (frame(Type="mixed", Sparte="label", Schadenhöhe="a"), ("x", "y")),
        (frame(**{"<b>": "a", "火災": "b", "=1+1": "c"}), ("<b>", "火災", "=1+1")),
    ],
)
def test_lines_are_told_from_other_columns(table, lines):
    claims = read_claims(table)
    assert claims.lines == lines
    assert np.array_equal(read_claims(table, **claims.options).amounts, claims.amounts)


def test_columns_in_proportion_are_not_taken_for_lines():
    with pytest.raises(rd.StudyError, match="same ratio"):
        read_claims(frame(Kroner="a", Pesos="2a"))


@pytest.mark.parametrize("names", [("Reported", "Occurred"), ("Zwei", "Eins")])
def test_the_date_is_the_start_of_the_event(names):
    table = frame(**dict(zip(names, ("later", "day"), strict=True)), Cost="a")
    assert read_claims(table).summary()["first_date"] == "2010-01-20"


LONG = """Claim no,Date,Line,Amount
7,2020-03-05,Motor,1
7,2020-03-04,fire ,2
8,2020-03-05, MOTOR,4
9,2020-03-06,Motor,8
9,2020-03-06,Total,8
"""


@pytest.mark.parametrize(
    ("options", "amounts"),
    [
        ({}, [[2, 0], [0, 1], [0, 4], [0, 8]]),
        ({"event": "claim no"}, [[2, 1], [0, 4], [0, 8]]),
        ({"event": "date"}, [[2, 0], [0, 5], [0, 8]]),
        ({"lines": ["motor"]}, [[1], [4], [8]]),
        ({"lines": ["Motor", "Fire"], "event": "Claim no"}, [[1, 2], [4, 0], [8, 0]]),
    ],
)
def test_long_files(read, options, amounts):
    assert read(LONG, **options).amounts.tolist() == amounts


def test_a_stray_byte_or_another_spelling_makes_no_new_line(read):
    text = "Line,Cost,Note\nDégâts,1,a\nDÉGÂTS.,2,b\nDe\u0301gâts,3,"
    assert read(text.encode() + b"\x96\n").lines == ("Dégâts",)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "claims.xlsx"
    book.active["A1"] = "Cover"
    sheet = book.create_sheet("Claims")
    rows = [HEADER.split(","), *([x, *y] for x, y in zip(DAYS, AMOUNTS, strict=True))]
    for number, row in enumerate(rows, 3):
        for place, value in enumerate(row, 2):
            sheet.cell(number, place, value)
    sheet["C5"] = "0,25"  # typed as text, beside true numbers
    book.save(path)
    assert_clean(read_claims(path))
    book.copy_worksheet(sheet)["D6"] = -1.5
    book.save(path)
    assert_clean(read_claims(path, sheet="claims"))
    with pytest.raises(rd.StudyError, match="--sheet"):
        read_claims(path)
    with pytest.raises(rd.StudyError, match=r"row 6, column 'Fire': '-1\.5'"):
        read_claims(path, sheet=3)


def test_a_file_longer_than_the_sample_is_read_exactly(read):
    amounts = np.random.default_rng(1).lognormal(0, 8, 7000).tolist()
    amounts[::2] = [round(x, 5) for x in amounts[::2]]
    assert read("Cost\n" + "\n".join(map(repr, amounts))).amounts[:, 0].tolist() == amounts
