"""One table of values at age: years across or years down, in a file or in a part of one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from sbt_bayes.core import limits
from sbt_bayes.core.account import FileAccount, LeftOut
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import Sheet, check_limit, count_numbers, header_key, header_number
from sbt_bayes.io.sheets.delimited import read_delimited
from sbt_bayes.io.sheets.workbooks import is_workbook, read_workbook
from sbt_bayes.io.tables import Table

YEAR_HEADERS = ("year", "years", "yr", "年", "年度", "漁期年")
CALENDAR_YEARS = range(1800, 2500)
_AGE_HEADERS = ("age", "ages", "ageclass", "年齢", "年令", "歳")
_PLUS_GROUP = ("+gp", "+", "plus", "plusgroup", "+group")
_SUMMARY = re.compile(r"totals?|sum|mean|average|fbar.*|合計|計|平均")
_RELEASED = ("released", "releases", "hatchery", "放流", "放流尾数")


@dataclass(frozen=True)
class AtAge:
    """Values by age and year, NaN where blank. ``rows`` has the file's row of each age or year."""

    values: pd.DataFrame
    rows: dict[int, int]
    account: FileAccount

    @property
    def source(self) -> str:
        """The file, and the table's title if the file holds several."""
        title = self.account.table
        return f"{self.account.path} ({title})" if title else self.account.path

    @property
    def name(self) -> str:
        """The source without its folder."""
        title, name = self.account.table, Path(self.account.path).name
        return f"{name} ({title})" if title else name

    def place(self, age: int, year: int) -> str:
        """Where a value stands in its file."""
        row = self.rows.get(age, self.rows.get(year))
        return f"{self.source}, row {row} (age {age})" if row else f"{self.source} (age {age})"


def header_score(row: Sequence[str]) -> float:
    """1 for a row that can head a table at age, either way round, and 0.5 for a lone year."""
    years = [header_number(cell) in CALENDAR_YEARS for cell in row if cell]
    # A row of values may hold a few that look like years, so all its numbers must.
    named = [cell for cell in row if cell and not count_numbers([cell])]
    others = len(years) - sum(years) - sum(header_number(cell) is None for cell in named)
    if _has_ages(row) or (sum(years) > 1 and others <= 0):
        return 1
    # A title such as 'Assessment, 2024' must not beat a header of many years.
    return 0.5 if any(years) and all(years[1:]) else 0


def read_sheet(path: Path, options: ReadOptions) -> Sheet:
    """The cells of a text file, or of the workbook's sheet that holds a table at age."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file. Put the table in its place.")
    try:
        return (read_workbook if is_workbook(path) else read_delimited)(path, header_score, options)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check the path."
        ) from None


def find_header(sheet: Sheet, start: int = 0) -> tuple[int, bool] | None:
    """The header's row, and whether the years run down the rows below it."""
    end = min(len(sheet), start + limits.MAX_TITLE_ROWS + 2)
    rows = [(number, row) for number in range(start, end) if any(row := sheet.row(number))]
    lone = None
    for place, (number, row) in enumerate(rows):
        place_of_years = next((n for n, c in enumerate(row) if header_key(c) in YEAR_HEADERS), 0)
        below = (
            [*_filled(later)[:2], later[place_of_years]] for _, later in rows[place + 1 : place + 3]
        )
        dated = any(header_number(cell) in CALENDAR_YEARS for cells in below for cell in cells)
        if _has_ages(row):
            if dated:
                return number, True
        elif (score := header_score(row)) == 1:
            return number, False
        elif score and lone is None:
            lone = number, False
    return lone


def read_at_age(
    path: Path, sheet: Sheet, options: ReadOptions, title: str = "", start: int = 0
) -> AtAge:
    """The table in a sheet. A lone column of hatchery fish has no age, and is given age -1."""
    account = FileAccount(str(path), title)
    source = f"{path} ({title})" if title else str(path)
    if (found := find_header(sheet, start)) is None:
        raise InputError(
            f"{source}: no row of years was found, nor a row of ages above a column of years. Put "
            "the years across the top and the ages down the first column, or the other way round."
        )
    header, down = found
    table = Table(path, sheet, header, options)
    side, top = ("year", "age") if down else ("age", "year")
    first_headers = YEAR_HEADERS if down else _AGE_HEADERS
    # R's write.csv puts its row names before the column of ages or years.
    first = next(
        (n for n, name in enumerate(table.columns) if header_key(name) in first_headers), 0
    )
    if header_number(table.columns[first]) is not None:
        raise InputError(f"{source}: has no column of {side}s. Put them before the first {top}.")
    columns = _numbered(table, first, top, account, source)
    labels = _labels(table, table.columns[first], side)
    if (repeated := pd.Index(labels).duplicated()).any():
        index = int(repeated.argmax())
        raise table.error(index, f"{side} {labels[index]} appears twice. Keep one row for each.")
    values = pd.DataFrame(table.matrix(list(columns.values())), index=labels, columns=list(columns))
    values = (values.T if down else values).sort_index().sort_index(axis=1)
    check_limit(path, len(values), limits.MAX_AGES, "ages")
    check_limit(path, len(values.columns), limits.MAX_YEARS, "years")
    account.layout = "years down, ages across" if down else "ages down, years across"
    return AtAge(values, dict(zip(labels, table.rows.tolist(), strict=True)), account)


def _filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if cell]


@lru_cache(4096)
def _sums(cell: str) -> bool:
    return bool(_SUMMARY.fullmatch(header_key(cell)))


@lru_cache(4096)
def _age(cell: str) -> int | None:
    number = header_number(re.sub(r"(?i)^[afn]_?(?=\d)|(?<=\d)(\.|plus|p)$", "", cell))
    return number if number is not None and number <= limits.MAX_AGES else None


def _has_ages(row: Sequence[str]) -> bool:
    """Whether a row is ages side by side, with or without a heading for the years."""
    cells = [cell for cell in _filled(row) if not _sums(cell)]
    if cells and header_key(cells[-1]) in _PLUS_GROUP:
        cells.pop()
    if not cells or header_number(cells[0]) in CALENDAR_YEARS:
        return False
    keys = set(map(header_key, cells))
    if keys & set(YEAR_HEADERS):
        numbers = [header_number(cell) for cell in cells]
        aged = any(_age(cell) is not None for cell in cells) or bool(keys & set(_RELEASED))
        return aged and not any(number in CALENDAR_YEARS for number in numbers)
    ages = [_age(cell) for cell in cells[_age(cells[0]) is None :]]
    known = [age for age in ages if age is not None]
    return len(known) == len(ages) > 1 and max(known) - min(known) + 1 == len(set(known)) > 1


def _numbered(
    table: Table, first: int, what: str, account: FileAccount, source: str
) -> dict[int, str]:
    """The headers by their age or year."""
    found: dict[int, str] = {}
    for place, name in enumerate(table.columns):
        if place == first or (not place and header_key(name) in ("", "x")):
            continue
        number = header_number(name) if what == "year" else _age(name)
        if what == "age" and found and header_key(name) in _PLUS_GROUP:
            number = max(found) + 1
        elif what == "age" and header_key(name) in _RELEASED:
            number = -1
        if number is not None and (what == "age" or number in CALENDAR_YEARS):
            if number in found:
                raise InputError(f"{source}: has two columns for {what} {number}. Remove one.")
            found[number] = name
        elif _sums(name):
            account.left_out.append(LeftOut(f"the column '{name}'", 1, "it sums up the others"))
        elif table.holds_numbers(place):
            raise InputError(
                f"{source}: {f'the header {name!r}' if name else 'the empty header'} of column "
                f"{place + 1} is not {'a year' if what == 'year' else 'an age'}. Correct it, or "
                "remove the column."
            )
        elif name:
            account.left_out.append(LeftOut(f"the column '{name}'", 1, "it holds no numbers"))
    if not found:
        raise InputError(f"{source}: has no column for any {what}. Add them to the header.")
    return found


def _labels(table: Table, column: str, what: str) -> list[int]:
    """The age or year of each row."""
    texts = table.text(column)
    labels = [_age(text) if what == "age" else header_number(text) for text in texts]
    if what == "age" and len(texts) > 1 and header_key(texts[-1]) in _PLUS_GROUP:
        labels[-1] = None if labels[-2] is None else labels[-2] + 1
    known = [n for n in labels if n is not None and (what == "age" or n in CALENDAR_YEARS)]
    if len(known) == len(labels):
        return known
    low, high = (0, limits.MAX_AGES) if what == "age" else (CALENDAR_YEARS[0], CALENDAR_YEARS[-1])
    return [int(n) for n in np.asarray(table.integers(column, minimum=low, maximum=high))]
