"""Which columns are dates, lines or neither, and which tables hold no single claims."""

import numpy as np
import pandas as pd
import pytest
from ledgers import DAYS, LAGS, NUMBERS, SECOND, SIZES, SUMS_INSURED, THIRD, assert_read, table

import ruindist as rd

RANDOM = np.random.default_rng(8)
RESERVES = SECOND * (np.arange(40) % 3 == 0)
RECENT = SECOND * (np.arange(40) >= 30)
BOTH = np.column_stack([SIZES, SECOND])


@pytest.mark.parametrize(
    "other",
    [
        {"Year Built": RANDOM.integers(1890, 2015, 40)},
        {
            "Szuletes": pd.to_datetime("1950-01-01")
            + pd.to_timedelta(RANDOM.integers(0, 15_000, 40), "D")
        },
        {"Kezdet": DAYS - pd.to_timedelta(RANDOM.integers(0, 365, 40), "D")},
        {"Kivonat": "2018-12-31"},
        {"Bejelentes": DAYS + LAGS},
    ],
)
def test_the_date_of_the_claim_is_told_from_others_by_its_values(other):
    claims = rd.read_claims(pd.DataFrame(other | {"Mikor": DAYS, "Amount": SIZES}))
    assert (claims.dates == DAYS).all()
    assert np.array_equal(claims.amounts[:, 0], SIZES)


def test_a_year_of_construction_never_dates_a_claim():
    frame = pd.DataFrame({"Year Built": RANDOM.integers(1950, 2015, 40), "Amount": SIZES})
    assert rd.read_claims(frame).dates is None


def test_dates_far_from_the_rest():
    days = DAYS.strftime("%Y-%m-%d").tolist()
    assert_read(table(Date=["1900-01-01", *days[1:]], Amount=SIZES), SIZES[1:], "'1900-01-01'")
    assert_read(
        table(Date=["2002-01-05", *days[1:]], Amount=SIZES), warning="'2002-01-05' (row 0) is far"
    )


@pytest.mark.parametrize(
    ("cells", "first", "last"),
    [
        (["2005/06", "2006/07", "2006/07", "2011/12"], "2005-01-01", "2011-01-01"),
        (["1999-00", "2000-01"], "1999-01-01", "2000-01-01"),
        (["FY19/20", "FY20/21"], "2019-01-01", "2020-01-01"),
        (["2019/2020", "2020/2021"], "2019-01-01", "2020-01-01"),
        (["2005/06", "2005/07", "2006/07"], "2005-06-01", "2006-07-01"),
        (["Jan-19", "Dez-21"], "2019-01-01", "2021-12-01"),
        (["03/19", "11/21"], "2019-03-01", "2021-11-01"),
        (["Q2 19", "Q4 21"], "2019-04-01", "2021-10-01"),
        (["98", "99", "00"], "1998-01-01", "2000-01-01"),
        (["15.03.47", "15.03.52"], "1947-03-15", "1952-03-15"),
        (
            ["Mon Jan 14 23:30:00 CET 2019", "2020-03-01 23:30 Europe/Paris"],
            "2019-01-14",
            "2020-03-01",
        ),
        (["01/14/2019 11:30:00 PM EST", "03/01/2020 1:30 AM GMT+10"], "2019-01-14", "2020-03-01"),
        (["1547508600", "1583105400000"], "2019-01-14", "2020-03-01"),
    ],
)
def test_dates_of_every_precision(cells, first, last):
    claims = rd.read_claims(
        pd.DataFrame({"When": cells, "Amount": 5.5}), date="When", repeats="separate"
    )
    assert (claims.summary()["first_date"], claims.summary()["last_date"]) == (first, last)


def test_a_time_zone_does_not_move_the_day():
    late = (DAYS + pd.Timedelta(hours=23)).tz_localize("America/New_York")
    assert (assert_read(table(Date=late, Amount=SIZES)).dates == DAYS).all()


@pytest.mark.parametrize(
    ("other", "warning"),
    [
        ({"Sum Assured": SUMS_INSURED}, None),
        ({"Versicherungssumme": SUMS_INSURED}, None),
        ({"Osszeg": SUMS_INSURED}, "a sum insured"),
        ({"Onresz": RANDOM.choice([250, 500, 1000], 40)}, "a deductible"),
        ({"Ido": RANDOM.integers(0, 24, 40) * 100 + RANDOM.integers(0, 60, 40)}, None),
        ({"Iranyito": RANDOM.integers(10_000, 99_999, 40)}, "a code"),
        ({"Emelet": RANDOM.integers(1, 9, 40)}, "a count"),
        ({"Time": RANDOM.random(40)}, "a time of day"),
        ({"Time of Loss": RANDOM.integers(0, 24, 40) * 100 + RANDOM.integers(0, 60, 40)}, None),
        ({"Levonas": RANDOM.choice([0, 150, 300, 500], 40)}, "a deductible"),
        ({"Regress": RANDOM.integers(0, 2, 40)}, None),
        ({"Peres": RANDOM.integers(0, 2, 40)}, None),
        ({"Sorszam": RANDOM.permutation(40) + 4000}, None),
        ({"Gross Premium": THIRD}, None),
    ],
)
def test_other_numbers_are_not_lines(other, warning):
    assert_read(table(Karok=SIZES, Egyeb=SECOND, **other), BOTH, warning)


def test_a_line_of_alike_or_small_whole_amounts_is_kept():
    cattle = np.random.default_rng(1).normal(30_000, 4000, 40).round()
    assert rd.read_claims(table(Cattle=cattle, Mill=SIZES)).amounts.sum() == (cattle + SIZES).sum()
    towing = np.arange(40) % 2 * (60 + np.arange(40))
    assert rd.read_claims(table(Towing=towing, Repairs=SIZES)).lines == ("Towing", "Repairs")


def test_a_line_is_not_dropped_for_its_name():
    frame = table(Motor=SIZES, Fire=SECOND, **{"Quota Share": THIRD})
    assert_read(frame, np.column_stack([BOTH, THIRD]), "'Quota Share' as a line")
    assert_read(
        frame.rename(columns={"Quota Share": "Premium Finance"}),
        BOTH,
        "'Premium Finance' for its name",
    )


@pytest.mark.parametrize(
    ("columns", "amounts", "warning"),
    [
        (
            {"Paid to Date": SIZES, "OSLR": RESERVES, "Total Incurred": SIZES + RESERVES},
            SIZES + RESERVES,
            None,
        ),
        (
            {"Wypłacono": SIZES, "Rezerwa": RESERVES, "Razem": SIZES + RESERVES},
            SIZES + RESERVES,
            None,
        ),
        (
            {"Kiadas": SIZES, "Fuggo": RECENT, "Total": SIZES + RECENT},
            SIZES + RECENT,
            "parts of one claim",
        ),
        (
            {"Zahlungen": SIZES, "Rückstellung": RESERVES},
            SIZES + RESERVES,
            "'Zahlungen + Rückstellung'",
        ),
        ({"Kiadas": SIZES, "Egesz": SIZES + RESERVES}, SIZES + RESERVES, "as a part of 'Egesz'"),
        ({"Kiadas": SIZES, "Fuggo": RECENT}, np.column_stack([SIZES, RECENT]), "like a reserve"),
        (
            {"Egesz": SIZES + SECOND, "Resz": SIZES},
            np.column_stack([SIZES + SECOND, SIZES]),
            "never above",
        ),
        (
            {"Building": SIZES, "Contents": RESERVES, "Total": SIZES + RESERVES},
            np.column_stack([SIZES, RESERVES]),
            None,
        ),
    ],
)
def test_parts_of_one_claim_are_not_lines(columns, amounts, warning):
    assert_read(table(**columns), amounts, warning)


def test_an_amount_may_be_a_sum_of_columns():
    frame = table(Paid=SIZES, Reserve=RESERVES, Salvage=SIZES / 4)
    assert_read(frame, 0.75 * SIZES + RESERVES, amount="Paid + Reserve - Salvage")


def test_a_yes_or_no_does_not_name_the_line():
    assert_read(table(Amount=SIZES, **{"Business Use": ["Ja", "Nein"] * 20}))


@pytest.mark.parametrize("name", ["Fire (EUR '000)", "Fire TEUR", "Fire k€", "Fire in Tsd."])
def test_thousands_are_converted(name):
    frame = table(**{"Motor (EUR)": SIZES, name: SECOND / 1000})
    assert_read(frame, BOTH, "in thousands")
    assert_read(frame, BOTH / [1, 1000], units="keep")


def test_currencies_and_changes_of_unit():
    frame = table(Amount=SIZES, Penznem=["PKR", "GEL"] * 20)
    with pytest.raises(rd.StudyError, match="'PKR', 'GEL'"):
        rd.read_claims(frame)
    assert_read(frame, SIZES[::2], where="Penznem=PKR")
    changed = SIZES / np.where(np.arange(40) < 25, 1, 1000)
    assert_read(table(Amount=changed), changed, f"From {DAYS[25].date()}")


def triangle(blank):
    cells = np.where(
        np.add.outer(range(6), range(6)) < 6, SIZES[:36].reshape(6, 6).cumsum(axis=1), blank
    )
    return pd.DataFrame(cells, pd.Index(range(2018, 2024), name="Ev"), list("ABCDEF"))


SUMMARIES = {
    "development triangle": [
        triangle(np.nan),
        triangle(0)[::-1],
        triangle(np.nan).stack().dropna().to_frame("Cost").rename_axis(["Year", "Lag"]),
    ],
    "one row for each year": [
        pd.DataFrame({"Year": range(2010, 2020), "Darab": range(10), "Amount": SIZES[:10]}),
        pd.DataFrame(
            {"Year": np.repeat(range(2010, 2020), 2), "Line": ["a", "b"] * 10, "Cost": SIZES[:20]}
        ),
    ],
    "counts several claims": [table(Amount=SIZES, **{"Anzahl Schäden": RANDOM.integers(1, 9, 40)})],
    "bands of sizes": [
        pd.DataFrame(
            {"Sav": ["0-999", "1,000-4,999", "5,000-9,999", "10,000+"], "Darab": [90, 31, 8, 2]}
        ),
        pd.DataFrame(
            {
                "Tol": [0, 1000, 5000, 9000],
                "Ig": [1000, 5000, 9000, 50_000],
                "Darab": [90, 31, 8, 2],
            }
        ),
    ],
    "`event_table`": [pd.DataFrame({"Id": NUMBERS, "Annual Rate": 1 / SIZES, "Loss": SIZES})],
    "--where": [
        pd.DataFrame(
            {
                "Period": [1, 1, 4, 4],
                "EventId": [7, 7, 9, 9],
                "Sample": [-1, 1] * 2,
                "Loss": SIZES[:4],
            }
        )
    ],
}


@pytest.mark.parametrize(
    ("message", "frame"), [(k, x) for k, own in SUMMARIES.items() for x in own]
)
def test_a_table_of_no_single_claims_is_named(message, frame):
    with pytest.raises(rd.StudyError, match=message):
        rd.read_claims(frame)


def test_a_triangle_under_numbers_is_named(tmp_path):
    triangle(np.nan).set_axis(range(12, 84, 12), axis=1).to_csv(tmp_path / "a.csv")
    with pytest.raises(rd.StudyError, match="development triangle"):
        rd.read_claims(tmp_path / "a.csv")


def test_yearly_totals_can_still_be_resampled(tmp_path):
    (frame := SUMMARIES["one row for each year"][0][["Year", "Amount"]]).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert rd.Empirical(file=str(tmp_path / "a.csv")).expectation() == pytest.approx(
        SIZES[:10].mean()
    )
    assert_read(frame, SIZES[:10], "seem to be totals", amount="Amount")


@pytest.mark.parametrize("seed", range(60))
def test_a_clean_file_gets_no_warning(seed):
    random = np.random.default_rng(seed)
    size, width = random.choice([12, 40, 300, 2500]), random.choice([1, 2, 4])
    days = pd.to_datetime("2015-01-01") + pd.to_timedelta(
        np.sort(random.integers(0, 2500, size)), "D"
    )
    amounts = (random.lognormal(8, random.uniform(0.7, 2), (size, width)) + 100).round(
        random.choice([-2, 0, 2])
    )
    amounts *= (np.arange(width) == random.integers(0, width, (size, 1))) | (
        random.random((size, width)) < 0.3
    )
    columns = {"Claim Ref": [f"C-{k:05}" for k in range(size)], "Loss Date": days}
    columns |= {
        "Policy": [f"P{x:06}" for x in random.integers(0, size, size)],
        "Premium": random.gamma(3, 200, size),
    }
    names = ["Amount"] if width == 1 else ["Alpha", "Beta", "Gamma", "Delta"][:width]
    frame = pd.DataFrame(columns | dict(zip(names, amounts.T, strict=True)))
    assert_read(frame.drop(columns=["Claim Ref"] * (seed % 2)), amounts)
