"""Each form that users save, one at a time."""

from datetime import date

import numpy as np
import pytest

from sbt_bayes.api.config import load_settings
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import find_table, read_table

CLEAN = "year,catch\n2001,1234.5\n2002,0.25\n"
FORMS = {
    "clean": CLEAN,
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": " year   catch\n 2001  1234.5\n 2002    0.25\n",
    "decimal commas": "year;catch\n2001;1234,5\n2002;0,25\n",
    "quoted decimal commas": 'year,catch\n2001,"1234,5"\n2002,"0,25"\n',
    "thousands commas": 'year,catch\n2001,"1,234.5"\n2002,0.25\n',
    "thousands points": "year;catch\n2001;1.234,5\n2002;0,25\n",
    "thousands spaces": "year;catch\n2001;1\u00a0234,5\n2002;0,25\n",
    "thousands apostrophes": "year;catch\n2001;1'234.5\n2002;.25\n",
    "exponents": "year,catch\n2001.0,1.2345E+03\n2002.0,2.5e-1\n",
    "full width": "ＹＥＡＲ,ｃａｔｃｈ\n２００１,１２３４．５\n２００２,０．２５\n",
    "titles": f"Catch by year, 2001\nIn tonnes\n\n{CLEAN}",
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows and columns": ",,,\n,year,,catch\n,2001,,1234.5\n,,,\n\n,2002,,0.25\n,,,\n",
    "trailing notes": f"{CLEAN}\nSource: the national report, 2003\nProvisional\n",
    "a total": f"{CLEAN}Total,1234.75\n",
    "comments": "# Catch\nyear,catch\n2001,1234.5\n# revised\n2002,0.25\n",
    "case and spacing": ' YEAR ,"Cat\nch "\n 2001 , 1234.5\n2002,0.25 \n',
    "R's write.csv": '"","year","catch"\n"1",2001,1234.5\n"2",2002,0.25\n',
    "R's write.table": '"year" "catch"\n"1" 2001 1234.5\n"2" 2002 0.25\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(read, form):
    table = read(FORMS[form], "year", "catch")
    assert list(table.integers("year")) == [2001, 2002]
    assert list(table.numbers("catch")) == [1234.5, 0.25]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(
            (code, "第八まぐろ丸")
            for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp932")
        ),
        ("utf-16-le", "Señora"),
        ("cp1252", "São Tomé"),
    ],
)
def test_encodings(read, encoding, name):
    table = read(f"vessel,hooks\n{name},3000\n".encode(encoding), "vessel")
    assert (list(table.text("vessel")), list(table.numbers("hooks"))) == ([name], [3000])


@pytest.mark.parametrize(
    "text",
    [
        "2019-06-23", "2019/6/23", "2019.06.23", "20190623", "23/06/2019", "6/23/2019", "23.6.2019",
        "23-Jun-19", "23JUN2019", "June 23rd, 2019", "Sun, 23 June 2019", "2019年6月23日",
        "令和元年6月23日", "R1.6.23", "２０１９／６／２３", "2019-06-23T23:30:00+09:00",
        "6/23/2019 11:30 PM",
    ],
)  # fmt: skip
def test_dates(read, text):
    assert read(f"date;n\n{text};1\n", "date").dates("date").tolist() == [date(2019, 6, 23)]


@pytest.mark.parametrize("text", ["", "NA", "n/a", "#N/A", "NaN", "NULL", "-", ".", "－", "欠測"])
def test_missing_values(read, text):
    table = read(f"year,catch\n2001,5\n2002,{text}\n", "year")
    assert list(table.numbers("catch", blank=-1)) == [5, -1]


@pytest.mark.parametrize("extension", [".xlsx", ".xls", ".ods"])
def test_workbooks(tmp_path, save_workbook, extension):
    rows = [["Sets"], [], [None, "DATE", "Catch\nt"], [None, date(2019, 2, 3), 1.234]]
    rows += [[None, date(2019, 2, 4), "2,5"], [], [None, "Note: provisional"]]
    path = save_workbook(tmp_path / f"book{extension}", about=[["Read me"]], data=rows)
    # The content tells the format, whatever the extension.
    table = read_table(path.rename(tmp_path / "book.csv"), ["date", "catch t"])
    assert table.dates("date").tolist() == [date(2019, 2, 3), date(2019, 2, 4)]
    assert (list(table.numbers("catch t")), list(table.rows)) == ([1.234, 2.5], [4, 5])


@pytest.mark.parametrize(
    "text",
    [
        ",2001,2002\n0,1.5,2\n1+,3,NA\n",
        '"","X2001","X2002"\n"0",1.5,2\n"1",3,NA\n',
        '"","age","2001","2002"\n"1",0,1.5,2\n"2",1,3,NA\n',
        "2001\t2002\n0\t1.5\t2\n1\t3\tNA\n",
        "資源評価,2024\n年齢,2002年,2001年\n1歳以上,,3\n0歳,2,1.5\n",
    ],
)
def test_age_by_year_tables(at_age, tmp_path, text):
    (path := tmp_path / "caa.csv").write_bytes(text.encode("cp932"))
    table = at_age(path).values
    assert (list(table.index), list(table.columns)) == ([0, 1], [2001, 2002])
    np.testing.assert_array_equal(table, [[1.5, 2], [3, np.nan]])


def test_ages_keep_their_rows_in_the_file(at_age, tmp_path):
    (path := tmp_path / "caa.csv").write_bytes(b"Catch at age\n,2001,2002\n1,3,4\n\n0,1,2\n")
    assert at_age(path).rows == {1: 3, 0: 5}


def test_files_are_found_in_any_case_and_folder(tmp_path):
    (folder := tmp_path / "資源 評価").mkdir()
    (folder / "Catch.CSV").write_bytes(CLEAN.encode())
    assert len(read_table(find_table(folder, "landings", "catch"), ["year"])) == 2
    assert find_table(folder, "cpue") is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp932"])
def test_settings_saved_by_notepad(tmp_path, encoding):
    (path := tmp_path / "s.toml").write_bytes('[read]\r\nsheet = "漁獲"\r\n'.encode(encoding))
    assert load_settings(path, "read", ReadOptions).sheet == "漁獲"
