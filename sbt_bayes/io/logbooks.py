"""Longline logbooks, as sets or as CCSBT's public totals, and the tables that adjust CPUE."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from sbt_bayes.core.account import Account, spans
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.settings import Settings
from sbt_bayes.io import positions, series
from sbt_bayes.io.checks import SHARE, account_for, blank_or_zero, leave_out, refuse, years_of
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import count_numbers, header_key
from sbt_bayes.io.tables import MissingColumnError, Table, read_table

# Where a file has several of a column's spellings, the first is used.
SPELLINGS = {
    "date": ("date", "set date", "fishing date", "日付", "操業日", "年月日"),
    "year": ("year", "yr", "年"),
    "month": ("month", "mon", "月"),
    "day": ("day", "日"),
    "latitude": ("latitude", "lat", "緯度"),
    "longitude": ("longitude", "lon", "long", "経度"),
    "north_south": ("north south", "ns", "n/s", "lat hemisphere", "lat hem", "南北"),
    "east_west": ("east west", "ew", "e/w", "lon hemisphere", "lon hem", "東西"),
    "quadrant": ("quadrant", "quad id", "quad"),
    "square": ("square type code", "square type", "square size"),
    "grid": ("grid", "grid code", "fishing ground code"),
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
_PLACES = ("latitude", "longitude", "north_south", "east_west", "quadrant", "square")
_SIDES = {"latitude": "north_south", "longitude": "east_west"}
_EFFORT_UNITS = ("effort units", "effort unit", "eff1 type")
_HOOKS = r"(?i)(n[or]?\.? ?)?hooks?|"
_NAMES_OF_NOTHING = ("none", "nil", "なし", "無し")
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
    """Degrees north, so that south is negative, or with N or S."""
    longitude: str | None = None
    """Degrees east, from -180 to 180 or from 0 to 360, or with E or W."""
    north_south: str | None = None
    """N or S, where the latitude has no sign."""
    east_west: str | None = None
    """E or W, where the longitude has no sign."""
    quadrant: str | None = None
    """1 (NE), 2 (SE), 3 (SW) or 4 (NW), where positions have no sign, as ICCAT's."""
    square: str | None = None
    """The size of the record's square: 1x1 or 5x5."""
    grid: str | None = None
    """IOTC's code of the square, in place of latitude and longitude."""
    hooks: str | None = None
    """The number of hooks, in the unit of hooks_unit."""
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
    path: Path,
    columns: LogbookColumns | None = None,
    options: ReadOptions | None = None,
    formula_columns: Sequence[str] = (),
) -> pd.DataFrame:
    """The records under the ``cpue`` package's names, indexed by their row in the file.

    Blank numbers are NaN. Those of the ``formula_columns`` that the file has are read too.
    ``attrs["unread"]`` lists the headers that were not used, and ``attrs["headers"]`` gives the
    header that each column came from.
    """
    columns = columns or LogbookColumns()
    spellings = columns.spellings()
    table = _logbook_table(path, columns, options)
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
    if columns.grid or not {"latitude", "longitude"} <= set(headers):
        headers = {name: header for name, header in headers.items() if name not in _PLACES}
    else:
        headers.pop("grid", None)
    _refuse_other_totals(table, headers)
    values = {
        name: _column(table, name, headers)
        for name in headers
        if name not in ("grid", *_SIDES.values())
    }
    if "grid" in headers:
        values |= positions.grid_positions(table, headers["grid"])
    for name in formula_columns:
        if name not in values and table.has(name):
            for usual in (x for x in headers if header_key(headers[x]) == header_key(name)):
                raise InputError(
                    f"{path}: the column '{name}' is read as '{usual}'. Write that in the formula."
                )
            values[name], headers[name] = _formula_column(table, name), name
    records = pd.DataFrame(values).set_axis(pd.Index(table.rows, name="row"))
    written = {header_key(name): " ".join(name.split()) for name in table.columns if name}
    used = {name: written[header_key(header)] for name, header in headers.items()}
    records.attrs["headers"] = used
    records.attrs["unread"] = [name for name in written.values() if name not in used.values()]
    return records


def read_historical_series(path: Path, options: ReadOptions | None = None) -> pd.DataFrame:
    """``year``, ``index`` and, where given, ``cv``. An ``index.csv`` gives its unadjusted index.

    Its account is kept in its ``attrs``.
    """
    names, year = ("index", "cpue", series.OBSERVED), ("year", *series.YEAR)
    table = read_table(path, [year, names], options)
    file = account_for(table, "An index by year", "")
    header, errors = next(filter(table.has, names)), ["cv"]
    if series.is_synthesis(table):
        table, header = series.synthesis_rows(table, file), series.OBSERVED
        errors += series.LOG_SD
    given = [header, *filter(table.has, errors)][:2]
    empty = table.missing(header) | blank_or_zero(table.matrix(given))
    table = leave_out(table, empty, "blanks or zeros stand for no sample", file)
    years, index = years_of(table, *year), table.numbers(header)
    refuse(table, index <= 0, "the index is not above zero. Correct it.")
    file.years = int(years.min()), int(years.max())
    account = Account([file], warnings=series.series_warnings(path.name, header, years, index))
    frame = pd.DataFrame({"year": years, "index": index})
    for name in given[1:]:
        frame["cv"] = cv = table.numbers(name, blank=np.nan, minimum=0)
        if (cv > 1).any():
            account.warnings.append(
                f"{path.name}, row {spans(table.rows[cv > 1])}: the CV is over 1. {SHARE}"
            )
    account.keep_in(frame.attrs)
    return frame


def read_overcatch(path: Path, options: ReadOptions | None = None) -> pd.DataFrame:
    """``year``, ``cpue_multiplier`` and ``catch_multiplier``, as in the specification's Table 2."""
    table = read_table(path, ["year", "cpue_multiplier", "catch_multiplier"], options)
    catch = table.numbers("catch_multiplier")
    refuse(table, catch <= 0, "catch_multiplier is not above zero. Use 1 for no overcatch.")
    refuse(table, catch > 20, "catch_multiplier is over 20. Give 1.2 for 120 per cent.")
    cpue = table.numbers("cpue_multiplier", minimum=0, maximum=1, remedy=SHARE)
    return pd.DataFrame(
        {"year": years_of(table), "cpue_multiplier": cpue, "catch_multiplier": catch}
    )


def _logbook_table(path: Path, columns: LogbookColumns, options: ReadOptions | None) -> Table:
    spellings = columns.spellings()
    wanted = [name for name, header in columns if header or name in _NEEDED]
    # A refusal names the first spelling, so the plain name leads.
    expect = {name: sorted(spellings[name], key=name.__ne__) or [name] for name in wanted}
    for name in _SIDES:
        if not getattr(columns, name):
            expect[name] += spellings.get("grid", ())
    try:
        return read_table(path, list(expect.values()), options)
    except MissingColumnError as error:
        raise InputError(f"{error} {_REMEDY}") from None


def _refuse_other_totals(table: Table, headers: dict[str, str]) -> None:
    """ICCAT's and IOTC's tables mix in other kinds of effort, and totals of several months."""
    if table.has(*_EFFORT_UNITS):
        units = table.labels(*_EFFORT_UNITS)
        other = ~units.categories.str.fullmatch(_HOOKS)[units.codes]
        other &= ~table.missing(*_EFFORT_UNITS) & ~table.missing(headers["hooks"])
        remedy = "Remove such records. If all are in one multiple of hooks, remove the column of "
        problem = f"the effort is in {units[other.argmax()]!r}, not in hooks. {remedy}"
        refuse(table, other, f"{problem}units and set hooks_unit.")
    if "month" in headers and table.has("month end"):
        first, last = (
            table.numbers(name, blank=np.nan) for name in (headers["month"], "month end")
        )
        refuse(table, abs(last - first) > 0, "the record covers several months. Remove it.")


def _column(table: Table, name: str, headers: dict[str, str]) -> np.ndarray | pd.Categorical:
    header = headers[name]
    if name == "date":
        return table.dates(header)
    if name in _SIDES:
        return positions.degrees(table, header, name, headers.get(_SIDES[name]))
    if name == "quadrant":
        return positions.quadrants(table, header)
    if name == "square":
        return positions.square_sizes(table, header)
    return _names(table, header) if name in _NAMES else table.numbers(header, blank=np.nan)


def _formula_column(table: Table, header: str) -> np.ndarray | pd.Categorical:
    """Numbers if most cells are, so that one mistyped number does not make a factor of them."""
    names = _names(table, header)
    numeric = np.array([count_numbers([text]) for text in names.categories], dtype=int)
    given = names.codes[names.codes >= 0]
    if 2 * numeric[given].sum() > len(given):
        return table.numbers(header, blank=np.nan)
    # Among names, "None" is a level like any other: no light sticks, say.
    labels = table.labels(header)
    is_level = labels.categories.str.strip().str.lower().isin(_NAMES_OF_NOTHING)[labels.codes]
    codes = np.where(is_level, labels.codes, names.codes)
    return pd.Categorical.from_codes(codes, labels.categories)


def _names(table: Table, header: str) -> pd.Categorical:
    labels = table.labels(header)
    return pd.Categorical.from_codes(
        np.where(table.missing(header), -1, labels.codes), labels.categories
    )
