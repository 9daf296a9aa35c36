"""Several rows a claim, duplicates, subtotals, labels written once, and filters."""

import numpy as np
import pandas as pd
import pytest
from ledgers import DAYS, NUMBERS, SECOND, SIZES, assert_read, table

import ruindist as rd

SHARES = np.random.default_rng(3).dirichlet([1, 1, 1], 40)


def payments(names=("Claim No", "Loss Date", "Paid On", "Amount"), shares=SHARES):
    rows = [
        (
            NUMBERS[k],
            DAYS[k],
            DAYS[k] + pd.Timedelta(days=9 + 31 * step),
            SIZES[k] * shares[k][step],
        )
        for k in range(40)
        for step in range(3)
    ]
    return pd.DataFrame(rows, columns=names)


def valuations(names=("Claim No", "Loss Date", "As At", "Incurred")):
    rows = [
        (NUMBERS[k], DAYS[k], f"{year}-12-31", SIZES[k] * (1 + (-1) ** k * 0.04 * (2023 - year)))
        for year in range(2023, 2018, -1)
        for k in range(40)
        if DAYS[k].year <= year
    ]
    return pd.DataFrame(rows, columns=names)


UNKNOWN = ("Azonosito", "Mikor", "Kelt", "Ertek")  # words that are in none of the reader's lists


@pytest.mark.parametrize("names", [("Claim No", "Loss Date", "Paid On", "Amount"), UNKNOWN])
@pytest.mark.parametrize("shares", [SHARES, np.full((40, 3), 1 / 3)])
def test_payments_are_added_up(names, shares):
    claims = assert_read(
        payments(names, shares), warning=f"{names[0]!r}, and the rows of each are added"
    )
    assert (claims.dates == DAYS).all()


def test_payments_are_joined_where_only_their_own_dates_are_given():
    assert_read(payments().drop(columns="Loss Date"), warning="'Claim No'")


def test_an_option_settles_what_the_rows_are():
    assert_read(payments(), event="Claim No")
    assert_read(payments(), (SIZES[:, None] * SHARES).ravel(), repeats="separate")
    assert_read(payments(), SIZES * SHARES[:, 2], valuation="Paid On")
    assert_read(valuations(), repeats="latest")
    with pytest.raises(rd.StudyError, match="cannot be told whether"):
        rd.read_claims(payments().assign(Extract="2024-01-01"), valuation="Extract")
    with pytest.raises(rd.StudyError, match="--event"):
        rd.read_claims(table(Amount=SIZES), repeats="latest")


def test_recoveries_are_subtracted():
    shares = np.tile([0.7, 0.55, -0.25], (40, 1))
    assert_read(payments(shares=shares), event="Claim No")
    shares[0] = 0.5, 0.25, -1
    assert_read(payments(shares=shares), [0, *SIZES[1:]], "less than 0", event="Claim No")
    with pytest.raises(rd.StudyError, match="Payments must be positive"):
        rd.read_claims(payments(shares=-SHARES))


@pytest.mark.parametrize("names", [("Claim No", "Loss Date", "As At", "Incurred"), UNKNOWN])
@pytest.mark.parametrize("event", [False, True])
def test_only_the_latest_valuation_counts(names, event):
    options = {"event": names[0]} if event else {}
    assert_read(valuations(names), warning=f"the latest by {names[2]!r}", **options)


def test_recoveries_that_are_written_as_positive_are_warned_of():
    frame = payments().assign(Kind=["Payment", "Payment", "Subrogation"] * 40)
    assert_read(frame, warning="several kinds in 'Kind'", event="Claim No", lines=["Amount"])


def test_running_totals_are_not_added_up():
    assert_read(payments(UNKNOWN, SHARES.cumsum(axis=1)), warning="read as valuations")


def test_a_repeated_policy_or_a_yearly_numbering_joins_nothing():
    policies = [f"P{7000 + k % 23}" for k in range(40)]
    assert_read(table(Policy=policies, Amount=SIZES))
    assert_read(table(Szerzodes=policies, Amount=SIZES))
    yearly = pd.Series(DAYS.year).groupby(DAYS.year).cumcount() + 1
    assert_read(table(**{"Claim No": yearly}, Amount=SIZES))


@pytest.mark.parametrize(
    "others",
    [
        {"Claim No": 1001 + np.arange(40) // 2, "Office": ["North", "South"] * 20},
        {"Claim No": 1001 + np.arange(40) % 9},
        {"Claim code": [f"W{10 + k % 7}" for k in range(40)]},
    ],
)
def test_numbers_that_recur_for_other_claims_join_nothing(others):
    assert len(rd.read_claims(table(Amount=SIZES, **others)).amounts) == 40


def test_a_row_with_no_claim_number_is_a_claim_of_its_own():
    frame = payments()
    frame.loc[119, "Claim No"] = ""
    amounts = [*SIZES[:-1], SIZES[-1] * (1 - SHARES[-1, -1]), SIZES[-1] * SHARES[-1, -1]]
    assert_read(frame, amounts, "are added up")


def test_one_claim_in_two_lines_is_warned_of():
    rows = (
        table(Ref=NUMBERS, Line="Motor", Amount=SIZES),
        table(Ref=NUMBERS, Line="Fire", Amount=SECOND),
    )
    assert "--event Ref" in rd.read_claims(pd.concat(rows)).cautions[0]
    assert_read(pd.concat(rows), np.column_stack([SECOND, SIZES]), event="Ref")


def test_duplicates():
    numbered = table(Ref=NUMBERS, Amount=SIZES)
    twice = pd.concat([numbered, numbered[5:12]])
    assert_read(twice, warning="duplicate of an earlier row, with the same 'Ref'")
    assert len(rd.read_claims(twice, repeats="separate").amounts) == 47
    unproved = rd.read_claims(twice.drop(columns="Ref"))
    assert len(unproved.amounts) == 47
    assert "--duplicates drop" in unproved.cautions[0]
    assert_read(twice.drop(columns="Ref"), duplicates="drop")


def with_subtotals(label, keys, is_above=False):
    """Each of `keys` makes a level of groups, from the outermost in."""

    def level(rows, keys):
        if not keys:
            return [rows]
        found = []
        for _, own in rows.groupby(keys[0](rows.Date.dt)):
            total = pd.DataFrame(
                [{"Date": own.Date.max(), "Ref": label, "Amount": own.Amount.sum()}]
            )
            inner = level(own, keys[1:])
            found += [total, *inner] if is_above else [*inner, total]
        return found

    return pd.concat(level(table(Ref=NUMBERS, Amount=SIZES), keys))


@pytest.mark.parametrize("is_above", [False, True])
@pytest.mark.parametrize(
    "keys", [[lambda x: x.year], [lambda x: x.year * 0, lambda x: x.year, lambda x: x.quarter]]
)
@pytest.mark.parametrize("label", ["Subtotal", "", "Kokku"])
def test_dated_subtotals(label, keys, is_above):
    warning = None if label == "Subtotal" else "the sum of other rows"
    assert_read(with_subtotals(label, keys, is_above), warning=warning)


def test_total_losses_and_round_amounts_are_no_subtotals():
    assert_read(
        table(Extent=["Total", "Partial", "Partial", "Partial"] * 10, Amount=SIZES),
        warning="one line",
    )
    cycle = [100, 200, 300] * 13 + [100]
    assert_read(table(Amount=cycle), cycle)


def test_a_labelled_total_that_does_not_add_up_is_warned_of():
    assert_read(table(Ref=[*NUMBERS[:-1], "Total 2023"], Amount=SIZES), warning="calls them totals")


def test_a_label_that_is_written_once_holds_for_the_rows_below():
    labels = ["Fire", *[""] * 19, "Motor", *[""] * 19]
    amounts = np.column_stack([SIZES * (np.arange(40) < 20), SIZES * (np.arange(40) >= 20)])
    assert_read(table(Line=labels, Amount=SIZES), amounts, "read as the one above")
    with pytest.raises(rd.StudyError, match="it is empty"):
        rd.read_claims(table(Line=["Fire", "Fire", "Motor", ""] * 10, Amount=SIZES))


STATUS = np.array(["Open", "Closed", "Void", "closed"] * 10)


@pytest.mark.parametrize(
    ("where", "is_kept"),
    [
        ("Status=Closed", np.isin(STATUS, ["Closed", "closed"])),
        ({"status": ["Open", "Void"]}, np.isin(STATUS, ["Open", "Void"])),
        (["Status != Void", "Amount>=1500"], (STATUS != "Void") & (SIZES >= 1500)),
        (["Date<=2021", "Date>2019-06"], (DAYS < "2022") & (DAYS >= "2019-07")),
    ],
)
def test_rows_are_chosen_by_conditions(where, is_kept):
    assert_read(table(Status=STATUS, Amount=SIZES), SIZES[is_kept], where=where, lines=["Amount"])


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("Status=Clsed", "no row has 'Clsed'"),
        ("Staus=Open", "did you mean 'Status'"),
        ("Open", "no condition"),
        ("Amount>much", "only with a number"),
        ("Amount<0", "no row meets"),
    ],
)
def test_a_mistaken_condition_is_refused(where, message):
    with pytest.raises(rd.StudyError, match=message):
        rd.read_claims(table(Status=STATUS, Amount=SIZES), where=where)


def test_policy_terms_follow_their_claims():
    frame = table(Amount=SIZES, Cap=np.where(SIZES > 2000, 1e6, np.nan))[::-1]
    claims = assert_read(frame, limits="Cap", deductibles=250)
    assert np.array_equal(claims.limits[:, 0], np.where(SIZES > 2000, 1e6, np.inf))
    assert (claims.deductibles == 250).all()
    with pytest.raises(rd.StudyError, match="different limits"):
        rd.read_claims(payments().assign(Cap=np.arange(120) + 1e6), limits="Cap")
