"""Files whose cells have types: Parquet, workbooks, and stored results."""

from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import PatternFill

from sbt_bayes import InputError
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.stored.formats import read_csv, write_csv
from sbt_bayes.io.tables import read_table


def test_parquet_keeps_its_values(tmp_path):
    frame = pd.DataFrame(
        {
            "Catch": [1.234, np.nan, 1e-7],
            "Year": [2001, 2002, 2003],
            "船名": pd.Categorical(["001", None, "第一丸"]),
            "Date": pd.to_datetime(["2001-02-03 23:30"] * 3).tz_localize("UTC"),
            "Empty": None,
        }
    )
    frame.to_parquet(file := tmp_path / "table.parquet", row_group_size=2)
    table = read_table(file, ["catch", "year"], ReadOptions(decimal=","))
    assert list(table.numbers("catch", blank=-1)) == [1.234, -1, 1e-7]
    assert list(table.integers("year")) == [2001, 2002, 2003]
    assert list(table.text("船名")) == ["001", "", "第一丸"]
    assert table.dates("date").tolist() == [date(2001, 2, 3)] * 3
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be opened as Parquet"):
        read_table(file, ["catch"])


def test_a_far_cell_with_only_a_colour_is_no_part_of_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([f"c{number}" for number in range(30)])
    book.active.append(list(range(30)))
    for address in ("A1048576", "XFD1048576"):
        book.active[address].fill = PatternFill("solid", fgColor="FFFF00")
    book.save(tmp_path / "book.xlsx")
    assert list(read_table(tmp_path / "book.xlsx", ["c0"]).numbers("c29")) == [29]


def test_stored_names_with_leading_zeros_stay_text(tmp_path):
    frame = pd.DataFrame({"vessel": ["12", "001", "01"], "share": [0.05, 0.0, 1e-05], "n": 10})
    write_csv(frame, tmp_path / "table.csv")
    assert read_csv(tmp_path / "table.csv").to_dict("list") == frame.to_dict("list")


def test_a_workbook_that_was_cut_short_is_refused(tmp_path, save_workbook):
    whole = save_workbook(file := tmp_path / "book.xls", data=[["a"], [1]]).read_bytes()
    for size in range(10, 4000, 300):
        file.write_bytes(whole[:size])
        with pytest.raises(InputError, match="cannot be opened as a workbook"):
            read_table(file, ["a"])


def test_excels_line_break_in_a_header(tmp_path, save_workbook):
    file = save_workbook(tmp_path / "book.xlsx", data=[["Number of_x000D_\nhooks"], [3]])
    assert list(read_table(file, ["number of hooks"]).numbers("number of hooks")) == [3]
