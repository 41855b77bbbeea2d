"""A stock in FRA's layout: tables of age by year, and optionally sr.csv and current.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.io.cells import header_key
from sbt_bayes.io.checks import refuse, refuse_repeats, years_of
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.results import file_hash
from sbt_bayes.io.tables import EXTENSIONS, Table, find_table, read_age_by_year, read_table

_REQUIRED = {
    "naa": "numbers",
    "faa": "fishing mortality",
    "M": "natural mortality",
    "waa": "weight",
    "maa": "maturity",
}
_STEMS = {name: [name] for name in (*_REQUIRED, "caa", "sr", "current")}
_STEMS["waa_catch"] = ["waa_catch", "waa.catch"]
# Results that are often kept beside the inputs: frasyr's, and our own.
_NOT_INPUTS = {
    *("sr_fits", "per_recruit", "msy", "projection_deterministic", "projection_stochastic"),
    *("fits", "series", "residuals", "autocorrelation", "bootstrap", "jackknife", "profile"),
    *("refpoints", "at_age", "kobe", "yield_curve", "forecast", "beta", "history", "mse"),
    *("hindcast", "truth"),
}
_SERIES = {
    "year": ("year", "年", "年度"),
    "ssb": ("ssb", "sb", "親魚量"),
    "recruits": ("recruits", "R", "recruitment", "加入量", "加入尾数"),
    "weight": ("weight", "weights", "w", "重み"),
    "regime": ("regime", "レジーム"),
}
_CURRENT = ("age", "Fcurrent", "waa", "maa", "M", "waa_catch", "first_year", "last_year")
_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "備考")


@dataclass(frozen=True)
class StockFiles:
    """A stock folder's contents. ``tables`` is by age and year, NaN beyond the oldest age."""

    tables: xr.Dataset
    series: pd.DataFrame
    series_source: str
    current: pd.DataFrame | None
    paths: list[Path]
    warnings: list[str]


def is_simulated(path: Path) -> bool:
    """Whether a file or folder is marked as simulated."""
    return ((path if path.is_dir() else path.parent) / "SIMULATED.txt").exists()


def read_series(path: Path, options: ReadOptions | None = None) -> pd.DataFrame:
    """``year, ssb, recruits`` and any ``weight`` and ``regime``, in order of year."""
    table = read_table(path, [_SERIES[name] for name in ("year", "ssb", "recruits")], options)
    _check_columns(table, _SERIES)
    columns: dict[str, Any] = {"year": years_of(table, *_SERIES["year"])}
    for name in ("ssb", "recruits"):
        columns[name] = table.numbers(*_SERIES[name])
        problem = f"{name} must be above 0, for the fit takes logs. Correct it, or remove the row."
        refuse(table, columns[name] <= 0, problem)
    if table.has(*_SERIES["weight"]):
        columns["weight"] = table.numbers(*_SERIES["weight"], minimum=0)
    if table.has(*_SERIES["regime"]):
        columns["regime"] = table.text(*_SERIES["regime"])
    return pd.DataFrame(columns).sort_values("year", ignore_index=True)


def read_stock(folder: Path, options: ReadOptions | None = None) -> StockFiles:
    """Read and check a stock folder. Calls on unchanged files share a result: do not alter it."""
    paths = {name: path for name, stems in _STEMS.items() if (path := find_table(folder, *stems))}
    _check_names(folder, paths)
    for name, meaning in _REQUIRED.items():
        if name not in paths:
            raise InputError(f"{folder}: has no {name}.csv. Add the table of {meaning} at age.")
    if odd := [path for path in paths.values() if not path.is_file()]:
        raise InputError(f"{odd[0]}: is not a file. Put the table in its place.")
    try:
        hashes = tuple(file_hash(path) for path in paths.values())
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be read ({error.strerror}). Check the file."
        ) from None
    return _read_files(folder, tuple(paths.items()), hashes, options)


# Parsing takes about as long as a forecast, and a script runs many forecasts of one stock.
@lru_cache(4)
def _read_files(
    folder: Path,
    named: tuple[tuple[str, Path], ...],
    hashes: tuple[str, ...],
    options: ReadOptions | None,
) -> StockFiles:
    paths = dict(named)
    frames = {
        name: read_age_by_year(path, options)
        for name, path in paths.items()
        if name not in ("sr", "current")
    }
    numbers = frames["naa"]
    _check_numbers(paths["naa"], numbers)
    present = numbers.notna().to_numpy()
    for name, frame in frames.items():
        _check_table(paths[name], name, frame, numbers, paths["naa"].name)
    tables = xr.Dataset(
        {name: (("age", "year"), np.where(present, f, np.nan)) for name, f in frames.items()},
        {"age": numbers.index.to_numpy(), "year": numbers.columns.to_numpy(dtype=int)},
        {"source": str(folder)},
    )
    series, warnings = _derived_series(tables), []
    if "sr" in paths:
        derived, series = series, read_series(paths["sr"], options)
        warnings = _compare_series(paths["sr"], series, derived)
    current = None
    if "current" in paths:
        current = _read_current(paths["current"], numbers.index[present[:, -1]], options)
    source = str(paths.get("sr", paths["naa"]))
    return StockFiles(tables, series, source, current, list(paths.values()), warnings)


def _check_names(folder: Path, paths: Mapping[str, Path]) -> None:
    """A misspelt optional table would change the answer without a word, so refuse strangers."""
    known = [name.casefold() for name in _STEMS]
    for path in sorted(folder.iterdir()):
        stem, suffix = path.stem.casefold(), path.suffix.lower()
        if path in paths.values() or path.is_dir() or path.name.startswith((".", "~$")):
            continue
        if suffix in EXTENSIONS and suffix != ".txt":
            stranger = stem not in _NOT_INPUTS
        else:
            unused = [name for name in known if name not in map(str.casefold, paths)]
            stranger = bool(get_close_matches(stem.partition(".csv")[0], unused, cutoff=0.8))
        if stranger:
            remedy = suggestion(path.name, [f"{name}.csv" for name in _STEMS])
            raise InputError(
                f"{path}: is not one of a stock's tables. {remedy} Rename it, or move it away."
            )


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


def _refuse_cell(path: Path, frame: pd.DataFrame, wrong: Any, problem: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        age, value = frame.index[row], frame.iloc[row, column]
        shown = "the empty cell" if np.isnan(value) else f"{value:g}"
        raise InputError(
            f"{path}, row {frame.attrs['rows'][age]} (age {age}): {shown} in "
            f"{frame.columns[column]} {problem}"
            + (f" ({wrong.sum()} cells in all.)" if wrong.sum() > 1 else "")
        )


def _check_numbers(path: Path, numbers: pd.DataFrame) -> None:
    for labels, what in ((numbers.index, "row of age"), (numbers.columns, "column for")):
        if len(missing := np.setdiff1d(np.arange(labels[0], labels[-1]), labels)):
            raise InputError(f"{path}: has no {what} {missing[0]}. Add it.")
    values = numbers.to_numpy()
    blank = np.isnan(values)
    needed = np.logical_or.accumulate(~blank[::-1])[::-1]
    needed[0] = True
    problem = "is missing. Only the oldest ages may be blank; fill it in."
    _refuse_cell(path, numbers, blank & needed, problem)
    problem = "is not above 0, as recruits must be. Correct it."
    _refuse_cell(path, numbers, values[:1] <= 0, problem)


def _check_table(
    path: Path, name: str, frame: pd.DataFrame, numbers: pd.DataFrame, model: str
) -> None:
    axes = (frame.index, numbers.index, "row of age"), (frame.columns, numbers.columns, "year")
    for own, expected, what in axes:
        if len(odd := own.symmetric_difference(expected)):
            fault = f"is not in {model}" if odd[0] in own else f"is missing, but {model} has it"
            raise InputError(
                f"{path}: the {what} {odd[0]} {fault}. Give every table the same ages and years."
            )
    values, present = frame.to_numpy(), numbers.notna().to_numpy()
    faults = {
        f"is missing, but {model} has fish there. Fill it in.": np.isnan(values) & present,
        "is negative. Correct it.": values < 0,
    }
    if name == "maa":
        faults["is above 1. Give maturity as a proportion."] = values > 1
    if name == "M":
        faults["is not above 0. Correct it."] = (values == 0) & present
    if name == "caa":
        faults[f"is a catch, but {model} is blank there. Correct one."] = (values > 0) & ~present
    for problem, wrong in faults.items():
        _refuse_cell(path, frame, wrong, problem)


def _derived_series(tables: xr.Dataset) -> pd.DataFrame:
    """Recruits in year t, with the SSB of year t less the age of recruitment."""
    years, lag, numbers = tables["year"].values, int(tables["age"][0]), tables["naa"].values
    ssb = np.nansum(numbers * tables["waa"].values * tables["maa"].values, axis=0)
    if not ssb.all():
        raise InputError(
            f"{tables.attrs['source']}: SSB is 0 in {years[ssb.argmin()]}. Check that year's "
            "numbers, weights and maturity."
        )
    parents = ssb[: max(len(years) - lag, 0)]
    return pd.DataFrame({"year": years[lag:], "ssb": parents, "recruits": numbers[0, lag:]})


def _compare_series(path: Path, series: pd.DataFrame, derived: pd.DataFrame) -> list[str]:
    """A curve in other units than the tables, or from an older assessment, misleads a forecast."""
    years, own, theirs = np.intersect1d(series.year, derived.year, return_indices=True)
    if not len(years):
        return [f"{path.name} shares no year with the tables, so its units were not checked."]
    warnings = []
    for name in ("ssb", "recruits"):
        ratio = series[name].to_numpy()[own] / derived[name].to_numpy()[theirs]
        if not 0.2 < np.median(ratio) < 5:
            raise InputError(
                f"{path}: its {name} is {np.median(ratio):.3g} times that of the tables. Use the "
                "tables' units, or remove the file to have it derived from them."
            )
        if (apart := np.abs(ratio - 1) > 0.01).any():
            warnings.append(
                f"In {path.name}, {name} differs from the tables by over 1% in {apart.sum()} of "
                f"the years, first in {years[apart][0]}. The curve is fitted to {path.name}."
            )
    return warnings


def _read_current(path: Path, ages: pd.Index, options: ReadOptions | None) -> pd.DataFrame:
    table = read_table(path, ["age"], options)
    keys = {header_key(name) for name in (*_CURRENT, *_REMARKS)}
    for column in table.columns:
        if column and header_key(column) not in keys:
            raise InputError(
                f"{path}: the column {column!r} is not known. {suggestion(column, _CURRENT)}"
            )
    own = table.integers("age")
    refuse_repeats(table, age=own)
    span = f"The tables' last year has ages {ages[0]} to {ages[-1]}."
    refuse(table, ~np.isin(own, ages), f"this age is not in the stock. {span} Remove the row.")
    if len(own) < len(ages):
        raise InputError(f"{path}: has no row of age {ages.difference(own)[0]}. {span} Add it.")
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
    return pd.DataFrame(columns, index=own).sort_index()
