"""Files that cannot be read without a guess, and the setting that decides each."""

from datetime import date

import pytest

from sbt_bayes import InputError
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import find_table, read_table


@pytest.mark.parametrize(
    ("text", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_an_ambiguous_mark(read, text, point, comma):
    content = f"year;catch\n2001;{text}\n"
    with pytest.raises(InputError, match=r"row 2: .*ambiguous.*Set decimal"):
        read(content, "catch").numbers("catch")
    assert read(content, "catch", decimal=".").numbers("catch") == [point]
    assert read(content, "catch", decimal=",").numbers("catch") == [comma]


def test_another_column_can_show_the_mark(read):
    assert read("catch;cv\n1.234;0,2\n", "catch").numbers("catch") == [1234]


def test_an_ambiguous_date(read):
    content = "date,n\n01/02/2024,1\n"
    with pytest.raises(InputError, match=r"row 2: .*ambiguous.*date_order"):
        read(content, "date").dates("date")
    assert read(content, "date", date_order="mdy").dates("date")[0] == date(2024, 1, 2)
    assert read(f"{content}13/02/2024,1\n", "date").dates("date")[0] == date(2024, 2, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [("2023-02-29", "not a possible date"), ("45000", "day number"), ("6/13/2024", "one order")],
)
def test_faulty_dates(read, text, message):
    with pytest.raises(InputError, match=f"row 4: .*{message}"):
        read(f"date,n\n13/6/2024,1\n14/6/2024,1\n{text},1\n", "date").dates("date")


def test_an_ambiguous_code_page(read):
    content = "vessel,n\nCréole,1\n".encode("cp1252")
    with pytest.raises(InputError, match=r"row 2: .*ambiguous.*Set encoding"):
        read(content, "vessel").text("vessel")
    assert read(content, "vessel").numbers("n") == [1]
    assert read(content, "vessel", encoding="cp1252").text("vessel") == ["Créole"]


def test_an_ambiguous_sheet(tmp_path, save_workbook):
    path = save_workbook(tmp_path / "b.xlsx", old=[["catch"], [1]], new=[["catch"], [2]])
    with pytest.raises(InputError, match=r"'old', 'new'.*'sheet'"):
        read_table(path, ["catch"])
    assert read_table(path, ["catch"], ReadOptions(sheet="new")).numbers("catch") == [2]


def test_two_files_of_one_name(tmp_path):
    for name in ("catch.csv", "catch.xlsx"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=r"both catch\.csv and catch\.xlsx"):
        find_table(tmp_path, "catch")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no table"),
        ("year,catch\n", "no rows below its header"),
        ("year,cath\n2001,1\n", "no column 'catch'.*Rename 'cath'"),
        ("year,catch,Catch\n2001,1,2\n", "same name"),
        ("year,catch\n2001,1\n2002,12 t\n", "row 3: '12 t'.*not a number"),
        ("year,catch\n2001,1\n2002,12²\n", "row 3: .*not a number"),
        ("year,catch\n2001,1\n2002,\n", "row 3: .*missing"),
        ("year,catch\n2001,1\n2002\n", "row 3: .*missing"),
        ("year,catch\n2001,1e999\n", "row 2: .*too large"),
        ("year;catch\n2001;1,5\n2002;2,5\n2003;2.5\n", "row 4: .*one decimal mark"),
        ("year,catch\n2001,1,5\n2002,2,5\n", "row 2: has more cells"),
        ("2000,7\nyear,catch\n2001,1\n", "row 1: .*above the header"),
        ('year,catch,note\n2001,1,"a\n2002,2,b\n2003,3,c"\n', "row 2: a quotation mark"),
        ("year,catch\n,tonnes\n2001,1\n", "row 2: .*holds units"),
        ("year,catch\n2001,1\0\n2002,2\n", "line 2: holds a NUL"),
        (
            "year,catch,n\n2001,1,まぐろ漁船\n".encode() + b"2002,1,\xe9a\n",
            "line 3: is not in UTF-8",
        ),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be opened as a workbook"),
    ],
)
def test_faults_name_the_file_and_place(read, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(content, "year", "catch").numbers("catch")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        # Whole numbers under a damaged header must not pass for the ages.
        (",n/a,2002,2003\n0,4,1,1\n1,5,2,2\n", "the header 'n/a' of column 2 is not a year"),
        (",201,2002,2003\n0,4,1,1\n1,5,2,2\n", "the header '201' of column 2 is not a year"),
        ("age,,2002,2003\n0,4,1,1\n1,5,2,2\n", "the empty header of column 2 is not a year"),
        (",2001,2002\n0,4,1\n1,5,2 t\n", "row 3: '2 t' in column '2002' is not a number"),
    ],
)
def test_faults_of_age_by_year_tables(at_age, tmp_path, content, message):
    (path := tmp_path / "caa.csv").write_bytes(content.encode())
    with pytest.raises(InputError, match=message):
        at_age(path)
