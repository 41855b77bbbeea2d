"""Longline logbooks, as sets or as CCSBT's public totals, and the tables that adjust CPUE."""

from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.settings import Settings
from sbt_bayes.io.cells import header_key
from sbt_bayes.io.checks import refuse, years_of
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import MissingColumnError, Table, read_table

# Where a file has several of a column's spellings, the first is used.
SPELLINGS = {
    "date": ("date", "set date", "fishing date", "日付", "操業日", "年月日"),
    "year": ("year", "yr", "年"),
    "month": ("month", "mon", "月"),
    "day": ("day", "日"),
    "latitude": ("latitude", "lat", "緯度"),
    "longitude": ("longitude", "lon", "long", "経度"),
    "hooks": ("hooks", "number of hooks", "n hooks", "鈎数", "鈎針数", "釣鈎数"),
    "sbt": (
        "sbt4+", "sbt 4 plus", "sbt4", "sbt", "number of sbt retained", "n sbt", "ミナミマグロ",
        "みなみまぐろ",
    ),
    "bigeye": ("bigeye", "bet", "n bet", "メバチ", "めばち"),
    "yellowfin": ("yellowfin", "yft", "n yft", "キハダ", "きはだ"),
    "vessel": ("vessel", "vessel id", "vessel name", "call sign", "船名"),
    "set": ("set", "set id", "set number", "set no"),
    "fleet": ("fleet", "country code", "country", "flag"),
    "target": ("target", "target species"),
    "area": ("area", "ccsbt statistical area", "statistical area", "stat area", "海区"),
    "source": ("source", "data source"),
}  # fmt: skip
_NEEDED = ("latitude", "longitude", "hooks", "sbt")
_CALENDAR = ("year", "month", "day")
_NAMES = ("vessel", "set", "fleet", "target", "area", "source")
_REMEDY = "Or give its header under [cpue.columns]."


class LogbookColumns(Settings):
    """The header of each column, where it is not a usual one. "" leaves a column unread."""

    date: str | None = None
    """The date of the set. Without it, year and month are needed."""
    year: str | None = None
    """The calendar year."""
    month: str | None = None
    """The month, 1 to 12."""
    day: str | None = None
    """The day of the month."""
    latitude: str | None = None
    """Degrees north, so that south is negative."""
    longitude: str | None = None
    """Degrees east, from -180 to 180 or from 0 to 360."""
    hooks: str | None = None
    """The number of hooks."""
    sbt: str | None = None
    """The number of SBT aged 4 and over."""
    bigeye: str | None = None
    """The number of bigeye."""
    yellowfin: str | None = None
    """The number of yellowfin."""
    vessel: str | None = None
    """The vessel's name or code."""
    set: str | None = None
    """The set's number, which tells a vessel's sets of one day apart."""
    fleet: str | None = None
    """The fleet or country."""
    target: str | None = None
    """The target species, which tells a cell's totals apart."""
    area: str | None = None
    """CCSBT's statistical area."""
    source: str | None = None
    """Whether the record is from a logbook or from RTMP."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if unread := [name for name in _NEEDED if getattr(self, name) == ""]:
            raise ValueError(f"'{unread[0]}' is needed, so it cannot be unread. Give its header.")
        given = [header_key(header) for _, header in self if header]
        if len(set(given)) < len(given):
            raise ValueError("two columns have the same header. Give each its own.")
        return self

    def spellings(self) -> dict[str, tuple[str, ...]]:
        """The headers to look for. One that was given to a column is no other's."""
        taken = {header_key(header) for _, header in self if header}
        return {
            name: (header,)
            if header
            else tuple(usual for usual in SPELLINGS[name] if header_key(usual) not in taken)
            for name, header in self
            if header != ""
        }


def read_logbooks(
    path: Path, columns: LogbookColumns | None = None, options: ReadOptions | None = None
) -> pd.DataFrame:
    """The records under the ``cpue`` package's names, indexed by their row in the file.

    Blank numbers are NaN. ``attrs["unread"]`` lists the headers that were not used.
    """
    columns = columns or LogbookColumns()
    spellings = columns.spellings()
    wanted = [name for name, header in columns if header or name in _NEEDED]
    # A refusal names the first spelling, so the plain name leads.
    expect = [sorted(spellings[name], key=name.__ne__) or name for name in wanted]
    try:
        table = read_table(path, expect, options)
    except MissingColumnError as error:
        raise InputError(f"{error} {_REMEDY}") from None
    headers = {
        name: next(header for header in known if table.has(header))
        for name, known in spellings.items()
        if table.has(*known)
    }
    if "date" in headers and not (columns.year and columns.month and not columns.date):
        headers = {name: header for name, header in headers.items() if name not in _CALENDAR}
    elif "year" in headers and "month" in headers:
        headers.pop("date", None)
    else:
        absent = "year" if "year" not in headers else "month"
        raise InputError(
            f"{path}: has no column 'date', and no column '{absent}'. Add a date, or a year and "
            f"a month. {_REMEDY}"
        )
    values = {name: _column(table, name, header) for name, header in headers.items()}
    records = pd.DataFrame(values).set_axis(pd.Index(table.rows, name="row"))
    used = {header_key(header) for header in headers.values()}
    unread = [name for name in table.columns if name and header_key(name) not in used]
    records.attrs["unread"] = [" ".join(name.split()) for name in unread]
    return records


def read_historical_series(path: Path, options: ReadOptions | None = None) -> pd.DataFrame:
    """``year``, ``index`` and, where given, ``cv``. An ``index.csv`` gives its unadjusted index."""
    names = ("index", "cpue")
    table = read_table(path, ["year", names], options)
    series = {"year": years_of(table), "index": table.numbers(*names, blank=np.nan)}
    refuse(table, series["index"] <= 0, "the index is not above zero. Correct it.")
    if table.has("cv"):
        series["cv"] = table.numbers("cv", blank=np.nan, minimum=0)
    return pd.DataFrame(series)


def read_overcatch(path: Path, options: ReadOptions | None = None) -> pd.DataFrame:
    """``year``, ``cpue_multiplier`` and ``catch_multiplier``, as in the specification's Table 2."""
    table = read_table(path, ["year", "cpue_multiplier", "catch_multiplier"], options)
    catch = table.numbers("catch_multiplier")
    refuse(table, catch <= 0, "catch_multiplier is not above zero. Use 1 for no overcatch.")
    cpue = table.numbers("cpue_multiplier", minimum=0, maximum=1)
    return pd.DataFrame(
        {"year": years_of(table), "cpue_multiplier": cpue, "catch_multiplier": catch}
    )


def _column(table: Table, name: str, header: str) -> np.ndarray | pd.Categorical:
    if name == "date":
        return table.dates(header)
    if name not in _NAMES:
        return table.numbers(header, blank=np.nan)
    labels = table.labels(header)
    return pd.Categorical.from_codes(
        np.where(table.missing(header), -1, labels.codes), labels.categories
    )
