"""Tables written in a random mix of forms read back the same."""

import csv
import io
from contextlib import suppress
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbt_bayes import InputError
from sbt_bayes.io.tables import read_table

COLUMNS = ["vessel", "set date", "age", "catch"]
WIDE = str.maketrans("0123456789", "０１２３４５６７８９")
NAMES = {
    "cp932": ["第八まぐろ丸", "Maru, No. 5", 'The "Tern"'],
    "cp1252": ["São Tomé", "Maru; No. 5", "=1+1"],
}
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%Y-%m-%d 06:30"]


def records(names):
    hundredths = st.integers(-(10**9), 10**9).map(lambda number: number / 100)
    days = st.dates(date(1952, 1, 1), date(2049, 12, 31))
    record = st.tuples(st.sampled_from(names), days, st.integers(0, 30), st.none() | hundredths)
    return st.lists(record, min_size=1, max_size=8)


@st.composite
def framed(draw, rows):
    """The rows under a header, among titles, notes and empty rows and columns."""
    style = draw(st.sampled_from([str, str.upper, str.title, lambda s: f" {s.replace(' ', '_')} "]))
    order = draw(st.permutations([0, 1, 2, 3, *[4] * draw(st.integers(0, 2))]))
    table = [[[*row, ""][place] for place in order] for row in [[*map(style, COLUMNS)], *rows]]
    if draw(st.booleans()):
        table.insert(draw(st.integers(1, len(table))), [""] * len(order))
    above = draw(
        st.sampled_from([[], [["Catch by set"]], [["Table 1"], [], ["In tonnes", "Draft"]]])
    )
    below = draw(st.sampled_from([[], [[]], [[], ["Source: logbooks"]], [["Provisional figures"]]]))
    return above + table + below


@st.composite
def text_files(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    page = pick(*NAMES)
    values, day_format = draw(records(NAMES[page])), pick(*DATES)
    marks = pick(("", "."), (",", "."), ("", ","), (".", ","), (" ", ","))
    digits = pick({}, WIDE) if page == "cp932" else {}
    rows = []
    for name, day, age, catch in values:
        number = pick("", "NA", "-", "n/a")
        if catch is not None:
            number = f"{catch:,.2f}".translate(dict(zip(map(ord, ",."), marks, strict=True)))
        cells = day.strftime(day_format), f"{age}{pick('', '+')}", number
        rows.append([name, *(cell.translate(digits) for cell in cells)])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(",", ";", "\t"),
        lineterminator=pick("\n", "\r\n"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(draw(framed(rows)))
    return values, text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", page))


def assert_holds(path, values):
    table = read_table(path, COLUMNS)
    names, days, ages, catches = map(list, zip(*values, strict=True))
    assert list(table.text("vessel")) == names
    assert table.dates("set date").tolist() == days
    assert list(table.integers("age")) == ages
    np.testing.assert_array_equal(table.numbers("catch", blank=np.nan), np.array(catches, float))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@settings(max_examples=150)
@given(text_files())
def test_text_files(folder, file):
    (folder / "table.csv").write_bytes(file[1])
    assert_holds(folder / "table.csv", file[0])


@given(records(NAMES["cp932"]), st.sampled_from([".xlsx", ".xls", ".ods"]), st.data())
def test_workbooks(folder, save_workbook, values, extension, data):
    path = save_workbook(folder / f"book{extension}", data=data.draw(framed(values)))
    assert_holds(path, values)


@settings(max_examples=100)
@given(text_files(), st.integers(0, 10**6), st.binary(max_size=4), st.booleans())
def test_a_damaged_file_is_refused_or_gives_a_value_for_each_row(folder, file, at, noise, cut):
    content, at = file[1], at % len(file[1])
    (folder / "damaged.csv").write_bytes(content[:at] + noise + (b"" if cut else content[at:]))
    with suppress(InputError):
        table = read_table(folder / "damaged.csv", COLUMNS)
        assert len(table.numbers("catch", blank=0)) == len(table.dates("set date")) == len(table)
