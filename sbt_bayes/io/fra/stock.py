"""A stock for FRA's methods: its tables at age, its recruitment series and its current values."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.account import Account, FileAccount, LeftOut
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.fra.at_age import AtAge, read_at_age, read_sheet
from sbt_bayes.io.fra.files import Part, find_parts, possible_inputs, tables_in
from sbt_bayes.io.fra.lowestoft import heading_of, read_lowestoft
from sbt_bayes.io.fra.plus_group import pooled
from sbt_bayes.io.fra.series import SeriesFile, read_current, read_series_file, spans
from sbt_bayes.io.fra.tables import aligned, years_to_use
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.stored.results import file_hash

_REQUIRED = {
    "naa": "numbers",
    "faa": "fishing mortality",
    "M": "natural mortality",
    "waa": "weight",
    "maa": "maturity",
}


@dataclass(frozen=True)
class Stated:
    """The settings that bear on reading a stock. None leaves the matter to the files."""

    last_year: int | None = None
    recruit_age: int | None = None
    F_before_spawning: float | None = None
    M_before_spawning: float | None = None
    pool_from_age: int | None = None


@dataclass(frozen=True)
class StockFiles:
    """A stock's contents. ``tables`` is by age and year, NaN beyond the oldest age.

    Each table's attribute ``file`` names it for messages. ``series`` has wild recruits only.
    """

    tables: xr.Dataset
    series: pd.DataFrame
    series_source: str
    current: pd.DataFrame | None
    paths: list[Path]
    warnings: list[str]


def holds_stock(path: Path, options: ReadOptions) -> bool:
    """Whether a path is a stock's folder or file, and not a recruitment series."""
    tables = set(_REQUIRED) if path.is_dir() else tables_in(path, options)
    if not tables & _REQUIRED.keys() or tables >= _REQUIRED.keys():
        return tables >= _REQUIRED.keys()
    # A series may share its workbook with a few tables. Without one, the stock is incomplete.
    try:
        read_series_file(Part(path), options)
    except InputError:
        return True
    return False


def read_series(
    path: Path,
    options: ReadOptions | None = None,
    recruit_age: int | None = None,
    account: Account | None = None,
) -> pd.DataFrame:
    """``year, ssb, recruits`` and any ``weight`` and ``regime``, in order of year."""
    account = account or Account()
    file = read_series_file(Part(path), options or ReadOptions())
    account.files.append(file.account)
    return _wild(file.paired(recruit_age, account), file)


def read_stock(
    path: Path,
    options: ReadOptions | None = None,
    stated: Stated | None = None,
    account: Account | None = None,
) -> StockFiles:
    """Read and check a stock's folder or file, and add what was read to the account.

    The error lists every fault. Calls on unchanged files share a result: do not alter it.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    try:
        hashes = tuple((file, file_hash(file)) for file in possible_inputs(path))
        beside = tuple(sorted((path if path.is_dir() else path.parent).iterdir()))
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be read ({error.strerror}). Check the file."
        ) from None
    files, found = _read_once(path, options or ReadOptions(), stated or Stated(), (hashes, beside))
    if account is not None:
        account.extend(found)
    found.raise_faults()
    assert files is not None
    return files


# Parsing takes about as long as a forecast, and a script runs many forecasts of one stock.
@lru_cache(4)
def _read_once(
    path: Path, options: ReadOptions, stated: Stated, contents: object
) -> tuple[StockFiles | None, Account]:
    account, files = Account(), None
    with account.collecting():
        files = _read(path, options, stated, account)
    return files, account


def _read(path: Path, options: ReadOptions, stated: Stated, account: Account) -> StockFiles | None:
    parts = find_parts(path, options, account)
    for name, meaning in _REQUIRED.items():
        if name not in parts and not any(f"both {name}." in fault for fault in account.faults):
            lacks = f"{name}.csv" if path.is_dir() else f"table titled '{meaning} at age'"
            account.faults.append(f"{path}: has no {lacks}. Add the table of {meaning} at age.")
    read: dict[str, AtAge] = {}
    given = None
    for name, part in parts.items():
        with account.collecting():
            if name == "sr":
                given = read_series_file(part, options)
                account.files.append(given.account)
            elif name != "current":
                read[name] = _read_table(part, options)
                account.files.append(read[name].account)
    if "naa" not in read:
        return None
    _combine_releases(read, account)
    if stated.pool_from_age is not None:
        read = pooled(read, stated.pool_from_age)
    years = years_to_use(read, stated.last_year, account)
    frames = aligned(read, years, stated.last_year is not None, account)
    numbers, current = read["naa"].values[list(years)], None
    ages = numbers.index[numbers.iloc[:, -1].notna()]
    if part_now := parts.get("current"):
        with account.collecting():
            current = read_current(part_now, ages, options)
            current.attrs["file"] = part_now.path.name
            layout = f"{', '.join(current)} by age"
            span = int(ages[0]), int(ages[-1])
            account.files.append(FileAccount(str(part_now.path), part_now.title, layout, ages=span))
    if stated.recruit_age not in (None, ages[0]):
        account.faults.append(
            f"{read['naa'].source}: starts at age {ages[0]}, but recruitment.recruit_age is "
            f"{stated.recruit_age}. Remove the setting, or number the ages from that age."
        )
    if account.faults:
        return None
    present, dims = numbers.notna().to_numpy(), ("age", "year")
    tables = xr.Dataset(
        {
            name: (dims, np.where(present, frame, np.nan), {"file": read[name].name})
            for name, frame in frames.items()
        },
        {"age": numbers.index.to_numpy(), "year": np.array(years)},
        {"source": str(path)},
    )
    _set_spawning_time(tables, stated, account)
    series, source = _derived_series(tables), read["naa"].source
    set_aside = read["naa"].values.columns.difference(list(years)).tolist()
    if given is None:
        account.assumptions.append(
            f"Recruits are of age {ages[0]}, the first in the tables, and pair with the SSB of "
            "the year of their birth."
        )
    else:
        source = given.account.path
        series = _given_series(given, series, tables, stated, set_aside, account)
    left_out = [*set_aside, *series.attrs.get("left_out", [])]
    if "released" in tables:
        account.assumptions.append(
            f"The curve and the reference points use wild recruits: those of {read['naa'].name} "
            f"less {read['released'].name}. Future releases are forecast.added_recruits."
        )
    series.attrs["left_out"] = left_out
    paths = list(dict.fromkeys(part.path for part in parts.values()))
    return StockFiles(tables, series, source, current, paths, account.warnings)


def _read_table(part: Part, options: ReadOptions) -> AtAge:
    sheet = part.sheet or read_sheet(part.path, options)
    if part.sheet is None and (heading := heading_of(sheet)):
        return read_lowestoft(part.path, sheet, heading, options)
    return read_at_age(part.path, sheet, options, part.title, part.start)


def _combine_releases(read: dict[str, AtAge], account: Account) -> None:
    """Hatchery recruits, from the fish released and the share of them that live to recruit."""
    released, rate = read.pop("release_all", None), read.pop("release_alive_rate", None)
    if "released" in read:
        for table in filter(None, (released, rate)):
            table.account.left_out.append(
                LeftOut("the table", 1, f"{read['released'].name} serves")
            )
    elif released and rate:
        values = released.values * rate.values
        if (rate.values > 1).any(axis=None):
            raise InputError(f"{rate.source}: has a rate above 1. Give it as a proportion.")
        if (values.isna() & (released.values > 0)).any(axis=None):
            raise InputError(
                f"{rate.source}: lacks a rate for some of the fish in {released.name}. Give both "
                "the same ages and years."
            )
        read["released"] = replace(released, values=values)
        released.account.assumptions.append(f"Hatchery recruits are these times {rate.name}.")
    elif alone := released or rate:
        raise InputError(
            f"{alone.source}: the hatchery recruits need both 'release all dat' and 'release "
            "alive rate dat'. Add the other, or give those recruits as 'release alive dat'."
        )


def _set_spawning_time(tables: xr.Dataset, stated: Stated, account: Account) -> None:
    """Give the tables ``pf`` and ``pm``, from the settings or else the files or else 0."""
    settings = {"pf": "F_before_spawning", "pm": "M_before_spawning"}
    absent = []
    for name, setting in settings.items():
        share = getattr(stated, setting)
        if share is not None and name in tables and (abs(tables[name] - share) > 1e-9).any():
            account.warnings.append(
                f"refpoints.{setting} = {share:g} replaces {tables[name].attrs['file']}, which "
                "differs. Remove the setting to use the file."
            )
        if share is None and name not in tables:
            absent.append(setting)
        if share is not None or name not in tables:
            tables[name] = tables["naa"].copy(data=tables["naa"].values * 0 + (share or 0))
            tables[name].attrs["file"] = f"refpoints.{setting}"
    if not any((tables[name] > 0).any() for name in settings):
        account.assumptions.append(
            "Fish spawn at the start of the year. If not, set refpoints.F_before_spawning and "
            "M_before_spawning."
        )
        return
    sources = " and ".join(tables[name].attrs["file"] for name in settings)
    account.assumptions.append(f"SSB is taken at spawning, after the shares in {sources}.")
    account.warnings += [
        f"Fish spawn later in the year, but the share of {setting[0]} before spawning is not "
        f"given and is taken as 0. Set refpoints.{setting}."
        for setting in absent
    ]


def _derived_series(tables: xr.Dataset) -> pd.DataFrame:
    """Wild recruits in year t, with the SSB of year t less the age of recruitment."""
    years, lag = tables["year"].values, int(tables["age"][0])
    at = {str(name): table.values for name, table in tables.data_vars.items()}
    alive = at["naa"] * np.exp(-at["pf"] * at["faa"] - at["pm"] * at["M"])
    ssb = np.nansum(alive * at["waa"] * at["maa"], axis=0)
    if not ssb.all():
        raise InputError(
            f"{tables.attrs['source']}: SSB is 0 in {years[ssb.argmin()]}. Check that year's "
            "numbers, weights and maturity."
        )
    parents, wild = ssb[: max(len(years) - lag, 0)], (at["naa"] - at.get("released", 0))[0]
    return pd.DataFrame({"year": years[lag:], "ssb": parents, "recruits": wild[lag:]})


def _wild(series: pd.DataFrame, file: SeriesFile) -> pd.DataFrame:
    if "released" in series:
        series["recruits"] -= series.pop("released")
        if (none := series.recruits <= 0).any():
            raise InputError(
                f"{file.account.path}: the released fish leave no wild recruits in "
                f"{spans(series.year[none])}. Give both in the same units."
            )
        file.account.assumptions.append("Its recruits include hatchery fish, which are taken out.")
    return series


def _distance(given: pd.Series, theirs: pd.Series) -> float:
    """The mean difference in logs between two series, over the years that they share."""
    return float(np.log((given[given > 0] / theirs).dropna()).abs().mean())


def _given_series(
    file: SeriesFile,
    derived: pd.DataFrame,
    tables: xr.Dataset,
    stated: Stated,
    set_aside: list[int],
    account: Account,
) -> pd.DataFrame:
    """The stock's own series. The tables show whether it is lagged, and whether it is wild."""
    given, theirs = file.values.set_index("year"), derived.set_index("year")
    lag, age, name = int(tables["age"][0]), stated.recruit_age, file.table.path.name
    as_lagged = _distance(given.ssb, theirs.ssb)
    as_summary = _distance(given.ssb, theirs.ssb.set_axis(theirs.index - lag))
    if not lag or as_lagged < as_summary / 2:
        age = 0
        file.account.assumptions.append("Each row has the SSB that produced its recruits.")
    elif age is None and as_summary < as_lagged / 2:
        raise InputError(
            f"{file.account.path}: its SSB is the tables' SSB of the same year, but recruits are "
            f"of age {lag}. Set recruit_age = {lag} under [recruitment], or lag the SSB."
        )
    series = file.paired(age, account)
    last = int(tables["year"][-1])
    late = (series.year > last) & (series.year.isin(set_aside) | (stated.last_year is not None))
    if late.any():
        left = series.year[late]
        why = "the tables end before them"
        file.account.left_out.append(LeftOut(f"years {spans(left)}", len(left), why))
        series.attrs["left_out"] = [*series.attrs["left_out"], *left]
        series = series[~late].copy()
    if "released" in tables and "released" not in series:
        released = tables["released"][0].to_series()
        whole = _distance(given.recruits, theirs.recruits + released)
        if whole < _distance(given.recruits, theirs.recruits):
            series["released"] = released.reindex(series.year, fill_value=0).to_numpy()
        else:
            file.account.assumptions.append(f"The recruits of {name} are wild fish only.")
    series = _wild(series, file)
    account.warnings += _compare_series(file.table.path, series, derived)
    return series


def _compare_series(path: Path, series: pd.DataFrame, derived: pd.DataFrame) -> list[str]:
    """A curve in other units than the tables, or from an older assessment, misleads a forecast."""
    years, shared, theirs = np.intersect1d(series.year, derived.year, return_indices=True)
    if not len(years):
        return [f"{path.name} shares no year with the tables, so its units were not checked."]
    warnings = []
    for name in ("ssb", "recruits"):
        ratio = series[name].to_numpy()[shared] / derived[name].to_numpy()[theirs]
        if not 0.2 < np.median(ratio) < 5:
            raise InputError(
                f"{path}: its {name} is {np.median(ratio):.3g} times that of the tables. Use the "
                "tables' units, or remove the file to have it derived from them."
            )
        if (apart := np.abs(ratio - 1) > 0.01).any():
            later = " If fish spawn later in the year, see refpoints.M_before_spawning."
            warnings.append(
                f"In {path.name}, {name} differs from the tables by over 1% in {apart.sum()} of "
                f"the years, first in {years[apart][0]}. The curve is fitted to {path.name}."
                + (later if name == "ssb" and apart.all() else "")
            )
    return warnings
