"""A stock's tables that are not by age and year: the recruitment series, and current values."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbt_bayes.core import limits
from sbt_bayes.core.account import Account, FileAccount, LeftOut
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.io.checks import refuse, refuse_repeats, years_of
from sbt_bayes.io.fra.at_age import YEAR_HEADERS, find_header, read_sheet
from sbt_bayes.io.fra.files import Part
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import Column, Sheet, count_numbers, header_key, header_number
from sbt_bayes.io.tables import MissingColumnError, Table, read_table

_PAIRED = ("recruits", "R", "recruitment", "加入量", "加入尾数")
# An assessment's summary has these, beside the SSB of the same year.
_UNPAIRED = (
    "Rec",
    *(
        form.format(name, age)
        for name in ("R", "Rec", "recruits", "recruitment")
        for form in ("{}(age{})", "{}age{}")
        for age in range(10)
    ),
)
_SERIES = {
    "year": YEAR_HEADERS,
    "ssb": ("ssb", "sb", "spawning biomass", "親魚量"),
    "recruits": (*_PAIRED, *_UNPAIRED),
    "weight": ("weight", "weights", "w", "重み"),
    "regime": ("regime", "レジーム"),
    "released": ("released", "放流尾数"),
}
_NEEDED = [_SERIES[name] for name in ("year", "ssb", "recruits")]
_OF_A_SUMMARY = re.compile(r"f|fbar.*|meanf|tsb|(total)?biomass|landings|catch(es)?|資源量|漁獲量")
_CATCH = re.compile(r"landings|catch(es)?|漁獲量")
# Estimates of recruitment are not equal in so many years running.
_ASSUMED = 3
_PLACEHOLDERS = (0, -1, -9, -99, -999, -9999)
_CURRENT = ("age", "Fcurrent", "waa", "maa", "M", "waa_catch", "first_year", "last_year")
_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "備考")


@dataclass(frozen=True)
class SeriesFile:
    """A series as its file has it, by year, before recruits are paired with their parents."""

    values: pd.DataFrame
    table: Table
    account: FileAccount

    def paired(self, recruit_age: int | None, account: Account) -> pd.DataFrame:
        """``year, ssb, recruits`` and any ``weight``, ``regime`` and ``released``."""
        values, table, name = self.values, self.table, self.table.path.name
        if recruit_age is None:
            self._say_no_lag_is_taken(account)
        elif recruit_age:
            self.account.assumptions.append(
                f"Recruits of year t are paired with the SSB of year t - {recruit_age}."
            )
            if self._starts_without_ssb():
                account.warnings.append(
                    f"{name} starts with recruits that have no SSB, as a lagged series does. If "
                    "each row already has the parents' SSB, remove recruitment.recruit_age."
                )
        if len(ahead := self._forecast_years()):
            account.warnings.append(
                f"In {name}, {spans(ahead)} may be forecasts: they have no catch, or one assumed "
                "recruitment. A curve must not be fitted to those. Remove the rows, or leave them "
                "out with recruitment.years."
            )
        parents = values.year - (recruit_age or 0)
        series = values.assign(ssb=values.set_index("year").ssb.reindex(parents).to_numpy())
        pairs = series[["ssb", "recruits"]]
        whole = ~(pairs.isna() | pairs.isin(_PLACEHOLDERS)).any(axis=1)
        if not whole.any():
            raise InputError(f"{table.path}: no year has both recruits and SSB. Fill them in.")
        inner = series.year.between(series.year[whole].min(), series.year[whole].max())
        inner &= parents.isin(values.year)
        for column, years in (("ssb", parents), ("recruits", values.year)):
            used, numbers = values.year.isin(years[inner]).to_numpy(), values[column].to_numpy()
            remedy = "Correct it, or remove the row."
            refuse(table, used & np.isnan(numbers), f"{column} is a missing value. {remedy}")
            problem = f"{column} must be above 0, for the fit takes logs. {remedy}"
            refuse(table, used & (numbers <= 0), problem)
        if "weight" in series:
            refuse(table, (inner & series.weight.isna()).to_numpy(), "has no weight. Fill it in.")
        if not inner.all():
            left = series[~inner]
            why = "they lack recruits, or the SSB of their parents"
            self.account.left_out.append(
                LeftOut(f"the rows for {spans(left.year)}", len(left), why)
            )
            if (marked := pairs[~inner].isin(_PLACEHOLDERS).any(axis=1)).any():
                account.warnings.append(
                    f"In {name}, the 0 or negative values for {spans(left.year[marked])} were "
                    "taken as placeholders, and those years left out. Correct any that is not."
                )
        series = series[inner].sort_values("year", ignore_index=True)
        series.attrs["left_out"] = values.year[~inner].tolist()
        self.account.years = int(series.year.min()), int(series.year.max())
        return series

    def _forecast_years(self) -> pd.Series:
        """The last years, if they have recruits but no catch, or all have the same recruits."""
        rows = self.values.assign(uncaught=False)
        for name in (x for x in self.table.columns if _CATCH.fullmatch(header_key(x))):
            rows["uncaught"] = self.table.missing(name)
        rows = rows[rows.recruits > 0].sort_values("year", ascending=False)
        uncaught = int(rows.uncaught.cummin().sum())
        repeated = int((rows.recruits == rows.recruits.head(1).max()).cummin().sum())
        count = max(
            uncaught % max(len(rows), 1), repeated if _ASSUMED <= repeated < len(rows) else 0
        )
        return rows.year.head(count)

    def _starts_without_ssb(self) -> bool:
        values = self.values
        return bool(values.year[values.recruits > 0].min() < values.year[values.ssb > 0].min())

    def _say_no_lag_is_taken(self, account: Account) -> None:
        table = self.table
        remedy = (
            "Set the age of recruitment as recruit_age under [recruitment], or 0 if each row "
            "already has the SSB that produced its recruits."
        )
        if not table.has(*_PAIRED):
            keys = {header_key(name) for name in _UNPAIRED}
            header = next(name for name in table.columns if header_key(name) in keys)
            raise InputError(
                f"{table.path}: '{header}' needs the age of recruitment, for in a summary the "
                f"parents of older recruits are in an earlier row. {remedy}"
            )
        self.account.assumptions.append(
            "Each row has the SSB that produced its recruits. If not, set recruitment.recruit_age."
        )
        others = [name for name in table.columns if _OF_A_SUMMARY.fullmatch(header_key(name))]
        if others and not self._starts_without_ssb():
            account.warnings.append(
                f"{table.path.name} has '{others[0]}', so it may be a summary whose SSB is of the "
                f"same year as its recruits. No lag was applied. {remedy}"
            )


def spans(years: Any) -> str:
    """Years as text, with each run of them as its first and last."""
    ordered = np.unique(np.asarray(years, dtype=int))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def read_series_file(part: Part, options: ReadOptions) -> SeriesFile:
    """A series with a row or a column for each year."""
    account = FileAccount(str(part.path), part.title, "a row for each year")
    try:
        table = _table(part, _NEEDED, options)
    except MissingColumnError:
        sheet = part.sheet or read_sheet(part.path, options)
        header, down = find_header(sheet, part.start) or (0, True)
        if down:
            raise
        account.layout = "a column for each year"
        with _rows_are_columns():
            table = Table(part.path, _turned(sheet, header), 0, options)
            return SeriesFile(_series_values(table), table, account)
    return SeriesFile(_series_values(table), table, account)


def _series_values(table: Table) -> pd.DataFrame:
    _check_columns(table, _SERIES)
    columns: dict[str, Any] = {"year": years_of(table, *_SERIES["year"])}
    for name in ("ssb", "recruits"):
        columns[name] = table.numbers(*_SERIES[name], blank=np.nan)
    for name, blank in (("weight", np.nan), ("released", 0)):
        if table.has(*_SERIES[name]):
            columns[name] = table.numbers(*_SERIES[name], blank=blank, minimum=0)
    if table.has(*_SERIES["regime"]):
        columns["regime"] = table.text(*_SERIES["regime"])
    return pd.DataFrame(columns)


def _table(part: Part, expect: Sequence[Sequence[str]], options: ReadOptions) -> Table:
    if part.sheet is None:
        return read_table(part.path, expect, options)
    for number in range(part.start, min(len(part.sheet), part.start + limits.MAX_TITLE_ROWS)):
        keys = set(map(header_key, part.sheet.row(number)))
        if all(keys & set(map(header_key, names)) for names in expect):
            return Table(part.path, part.sheet, number, options)
    wanted = ", ".join(f"'{names[0]}'" for names in expect)
    raise MissingColumnError(f"{part.path} ({part.title}): needs the columns {wanted}. Add them.")


def _turned(sheet: Sheet, header: int) -> Sheet:
    """The rows from a header of years on, as columns."""
    cells = [column.values.take(column.codes[header:]).to_pylist() for column in sheet.columns]
    labels = next(column for column in cells if any(column))
    labels[0] = "year"
    rows = [row for row in zip(*cells, strict=True) if sum(map(bool, row)) > 1]
    return replace(sheet, columns=[Column.of(pa.array(row)) for row in rows], delimiter=None)


@contextmanager
def _rows_are_columns() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        swap = {"row": "column", "column": "row"}
        text = re.sub(r"(?<= )(row|column)(?=s? )", lambda word: swap[word[0]], str(error))
        raise InputError(text) from None


def _check_columns(table: Table, known: Mapping[str, Sequence[str]]) -> None:
    keys = {header_key(name) for names in known.values() for name in names}
    for column in table.columns:
        # A name far from all known ones is the user's own column, such as a remark.
        close = get_close_matches(header_key(column), list(known), n=1, cutoff=0.7)
        if header_key(column) not in keys and close and not table.has(*known[close[0]]):
            raise InputError(
                f"{table.path}: the column {column!r} is not known. Rename it '{close[0]}' if "
                "that is meant, or remove it."
            )


def read_current(part: Part, ages: pd.Index, options: ReadOptions) -> pd.DataFrame:
    """The future's values, by age."""
    path = part.path
    if part.sheet is not None and (bare := _bare_F(part, part.sheet, ages)) is not None:
        table = Table(path, bare, 0, options)
    else:
        table = _table(part, [["age"]], options)
    keys = {header_key(name) for name in (*_CURRENT, *_REMARKS)}
    for column in table.columns:
        if column and header_key(column) not in keys:
            raise InputError(
                f"{path}: the column {column!r} is not known. {suggestion(column, _CURRENT)}"
            )
    given_ages = table.integers("age")
    refuse_repeats(table, age=given_ages)
    span = f"The tables' last year has ages {ages[0]} to {ages[-1]}."
    refuse(
        table, ~np.isin(given_ages, ages), f"this age is not in the stock. {span} Remove the row."
    )
    if len(given_ages) < len(ages):
        raise InputError(
            f"{path}: has no row of age {ages.difference(given_ages)[0]}. {span} Add it."
        )
    columns: dict[str, Any] = {
        name: table.numbers(name, minimum=0, maximum=1 if name == "maa" else None)
        for name in _CURRENT[1:-2]
        if table.has(name)
    }
    if "M" in columns:
        refuse(table, columns["M"] == 0, "M is not above 0. Correct it.")
    if table.has("first_year") != table.has("last_year"):
        raise InputError(f"{path}: has only one of first_year and last_year. Give both or neither.")
    if table.has("first_year"):
        first, last = columns["first_year"], columns["last_year"] = [
            table.integers(name) for name in _CURRENT[-2:]
        ]
        refuse(table, first > last, "first_year is after last_year. Correct them.")
    return pd.DataFrame(columns, index=given_ages).sort_index()


def _bare_F(part: Part, sheet: Sheet, ages: pd.Index) -> Sheet | None:
    """frasyr's 'Current F', a list with or without its ages, as a table of age and Fcurrent."""
    if header_key(part.title) == "current":
        return None
    cells = [column.values.take(column.codes[part.start :]).to_pylist() for column in sheet.columns]
    rows = [[cell for cell in row if cell] for row in zip(*cells, strict=True)]
    rows = [row for row in rows if count_numbers(row)]
    if len(rows) <= 2 < max(map(len, rows), default=0):
        numbers = ([c for c in row if count_numbers([c]) or header_number(c)] for row in rows)
        rows = [list(row) for row in zip(*numbers, strict=False)]
    if len(rows) < len(ages) or {len(row) for row in rows} not in ({1}, {2}):
        raise InputError(
            f"{part.path} ({part.title}): give one F for each of ages {ages[0]} to {ages[-1]}."
        )
    # Ages beyond today's plus group have no F.
    rows = rows[: len(ages)] + [row for row in rows[len(ages) :] if row[-1] != "0"]
    labels = [row[0] if len(row) == 2 else str(ages[0] + n) for n, row in enumerate(rows)]
    columns = ["age", *labels], ["Fcurrent", *(row[-1] for row in rows)]
    return replace(sheet, columns=[Column.of(pa.array(column)) for column in columns])
