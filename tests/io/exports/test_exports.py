import importlib.util

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from support import UNIT, assert_refused, classical, command

import ruindist as rd

LINES = ["=1+1", "Motor/TPL", "<script>", '$x$ "é"']
CASES = ["@cmd", "-2"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "out.zarr"
    models = {
        case: rd.Model(lines=LINES, arrivals=rd.Poisson(rate=1), claims=UNIT, premium=premium)
        for case, premium in zip(CASES, (2, 3), strict=True)
    }
    keys = {
        "capital": [[1, 2, 3, 4], [0, 0, 0, 0]],
        "horizon": [1, np.inf],
        "baseline": {"case": "-2"},
    }
    rd.simulate(models, penalties={"+p": rd.Penalty(ruin="or")}, paths=2000, store=path, **keys)
    return path


def test_a_table_has_a_row_for_each_estimate(store):
    cube = rd.open_result(store)
    table = rd.to_table(cube)
    assert list(table.columns[:6]) == [
        "ruin",
        "case",
        "horizon",
        "point",
        "capital_=1+1",
        "capital_Motor/TPL",
    ]
    assert table.probability.tolist() == cube.probability.values.ravel().tolist()
    assert rd.to_table(cube, "gerber_shiu_lower").penalty.tolist() == ["+p"] * 8
    one = rd.difference(cube.isel(ruin=0, horizon=0, point=0), {"case": "@cmd"}, {"case": "-2"})
    assert rd.to_table(one).difference.tolist() == pytest.approx([table.difference[0]])


def test_csv_keeps_every_digit_and_starts_no_formula(store, tmp_path):
    done = command("export", store, "-o", tmp_path / "out.csv")
    assert "gerber_shiu" in done.stderr
    read, table = (
        pd.read_csv(tmp_path / "out.csv"),
        rd.to_table(rd.open_result(store)),
    )
    assert read.ruin.unique().tolist() == ["or", "and", "sim", "sum", "'=1+1", *LINES[1:]]
    assert read.case.unique().tolist() == ["'@cmd", "'-2"]
    pd.testing.assert_frame_equal(read.iloc[:, 2:], table.iloc[:, 2:], rtol=1e-12, atol=0)
    assert_refused(command("export", store, "-o", tmp_path / "out.csv"), "exists", "--overwrite")


def test_xlsx_has_text_and_numbers_but_no_formula(store, tmp_path):
    rd.export(cube := rd.open_result(store), tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["probability", "gerber_shiu", "about"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    header, *rows = book["probability"].values
    assert {row[0] for row in rows} > set(LINES)
    assert [row[header.index("probability")] for row in rows] == pytest.approx(
        cube.probability.values.ravel()
    )


def test_parquet_and_netcdf_come_back_whole(store, tmp_path):
    for cube in (
        rd.open_result(store),
        rd.exact(classical(claims=rd.Pareto(shape=3, scale=2)), capital=1, horizon=[1, np.inf]),
    ):
        rd.export(cube, tmp_path / "out.parquet", overwrite=True)
        pd.testing.assert_frame_equal(
            pd.read_parquet(tmp_path / "out.parquet"), rd.to_table(cube), check_dtype=False
        )
        rd.export(cube, tmp_path / "out.nc", overwrite=True)
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), cube)


def test_mistakes_leave_no_file(store, tmp_path, monkeypatch):
    cube = rd.open_result(store)
    with pytest.raises(rd.RuindistError, match=r"did you mean '\.xlsx'"):
        rd.export(cube, tmp_path / "out.xls")
    with pytest.raises(rd.RuindistError, match="unknown table"):
        rd.export(cube, tmp_path / "out.csv", table="capital")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    for name, extra in (("out.parquet", "parquet"), ("out.nc", "netcdf")):
        with pytest.raises(rd.RuindistError, match=rf'pip install "\.\[{extra}\]"'):
            rd.export(cube, tmp_path / name)
    assert not list(tmp_path.iterdir())
