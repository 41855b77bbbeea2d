"""A data folder in CCSBT's layout, read into labelled arrays."""

from collections.abc import Callable, Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.core.tables import TableSpec
from sbt_bayes.io.checks import FISHERY_NAMES, refuse_other_columns, refuse_repeats, years_of
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.specified import read_specified
from sbt_bayes.io.tables import find_table, read_table

_OTHER_STEMS = ("catch", "mean_length", "sd_length", "truth")
_TABLE_SUFFIXES = {".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet"}


def read_stock_data(
    folder: Path,
    specs: Sequence[TableSpec],
    options: ReadOptions | None = None,
    given: Mapping[str, Path] = {},
    skip: Collection[str] = (),
) -> xr.DataTree:
    """Read a data folder: its catch and growth, and the tables of ``specs``.

    ``given`` names files to read in place of the folder's, and groups in ``skip`` are not read.
    ``catch`` and ``growth`` are always there, and each other group if its file is. Observations
    lie along ``row``, the file's row number. A group's ``file`` attribute names its source. The
    tree's ``simulated`` is 1 if the folder holds ``SIMULATED.txt``, and its ``notices`` has a line
    for each table in the folder that is not an input.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the folder that holds catch.csv.")
    groups, faults = {}, []

    def read(name: str, reader: Callable[..., xr.Dataset], path: Path) -> None:
        try:
            groups[name] = reader(path, options=options)
        except InputError as fault:
            faults.append(str(fault))

    read("catch", lambda folder, options: read_catch(_required(folder, "catch"), options), folder)
    read("growth", read_growth, folder)
    tables: dict[str, tuple[Sequence[str], Callable[..., xr.Dataset]]] = {
        "unaccounted": (["catch_UA"], read_catch),
        "unaccounted_bycatch": (["catch_UAMbycatch"], read_catch),
        "overcatch_LL1": (["scenarios_LL1"], read_overcatch),
        "overcatch_surface": (["scenarios_surface"], read_overcatch),
        **{spec.group: (spec.stems, partial(read_specified, spec=spec)) for spec in specs},
    }
    patterns = {name: tables.pop(name) for name in list(tables) if "*" in name}
    for name, (stems, reader) in tables.items():
        if name not in skip and (path := given.get(name) or find_table(folder, *stems)):
            read(name, reader, path)
    known, notices = [*_OTHER_STEMS, *(stem for stems, _ in tables.values() for stem in stems)], []
    for path in sorted(folder.iterdir()):
        stem = path.stem.lower()
        if path.suffix.lower() not in _TABLE_SUFFIXES or stem.startswith((".", "~$")):
            continue
        if stem in map(str.lower, known):
            continue
        for name, ((pattern,), reader) in patterns.items():
            if fnmatchcase(stem, pattern):
                before, after = pattern.split("*")
                read(name.replace("*", stem.removeprefix(before).removesuffix(after)), reader, path)
                break
        else:
            if not any(map(path.samefile, filter(Path.exists, given.values()))):
                notices.append(f"{path.name} is not an input's name. {suggestion(stem, known)}")
    if faults:
        raise InputError("\n".join(faults))
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "simulated": int((folder / "SIMULATED.txt").exists()),
        "notices": "\n".join(notices),
    }
    return tree


def read_catch(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``tonnes[year, fishery]``, with no year missing."""
    table = read_table(path, ["Year", *FISHERY_NAMES], options)
    years = years_of(table, consecutive=True)
    refuse_other_columns(table, ["Year", *FISHERY_NAMES], "Add its catch to one of the fisheries")
    tonnes = np.column_stack([table.numbers(name, minimum=0) for name in FISHERY_NAMES])
    return xr.Dataset(
        {"tonnes": (("year", "fishery"), tonnes)},
        {"year": years, "fishery": list(FISHERY_NAMES)},
        {"file": path.name},
    ).sortby("year")


def read_overcatch(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """Multipliers ``case0``, ``case1``... and shares moved ``P_t_20``, ``P_t_40``, by year."""
    table = read_table(path, ["Year"], options)
    columns = {f"case{number}": None for number in range(10)} | {"P_t_20": 1, "P_t_40": 1}
    values = {
        name: ("year", table.numbers(name, minimum=0, maximum=most))
        for name, most in columns.items()
        if table.has(name)
    }
    years = years_of(table, consecutive=True)
    return xr.Dataset(values, {"year": years}, {"file": path.name}).sortby("year")


def read_growth(folder: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``mean_length[year, season, age]`` in cm, and ``sd_length[age]`` if the folder has it."""
    path = _required(folder, "mean_length")
    table = read_table(path, ["Year", "Season"], options)
    year, season = years_of(table, repeats=True), table.integers("Season", minimum=1, maximum=2)
    refuse_repeats(table, year=year, season=season)
    columns = table.numbered_columns()
    ages = _ages_from_zero(path, sorted(columns), "column")
    years = np.arange(year.min(), year.max() + 1)
    lengths = np.full((len(years), 2, len(ages)), np.nan)
    lengths[year - years[0], season - 1] = np.column_stack(
        [table.numbers(columns[age], minimum=1, maximum=500) for age in ages]
    )
    for missing_year, missing_season in np.argwhere(np.isnan(lengths[:, :, 0]))[:1]:
        raise InputError(
            f"{path}: year {years[missing_year]} has no row for season {missing_season + 1}. "
            "Add it: growth is needed in both seasons of every year."
        )
    growth = xr.Dataset(
        {"mean_length": (("year", "season", "age"), lengths)},
        {"year": years, "season": [1, 2], "age": ages},
        {"file": path.name},
    )
    if path_sd := find_table(folder, "sd_length"):
        table = read_table(path_sd, ["Age", "SD"], options)
        age = table.integers("Age", minimum=0, maximum=MAX_AGES)
        refuse_repeats(table, age=age)
        if len(_ages_from_zero(path_sd, sorted(age), "row")) < len(ages):
            raise InputError(f"{path_sd}: age {age.max() + 1} has no row. Add ages to {ages[-1]}.")
        sd = table.numbers("SD", minimum=0.01)
        growth["sd_length"] = "age", sd[np.argsort(age)][: len(ages)]
    return growth


def read_truth(folder: Path) -> xr.Dataset | None:
    """The true ``depletion`` and ``recruitment`` by year, if the data are simulated and have it."""
    path = find_table(folder, "truth")
    if path is None or not (folder / "SIMULATED.txt").exists():
        return None
    names = ("depletion", "recruitment")
    table = read_table(path, ["Year", *names])
    values = {name: ("year", table.numbers(name, minimum=0)) for name in names}
    return xr.Dataset(values, {"year": years_of(table)}, {"file": path.name})


def _required(folder: Path, stem: str) -> Path:
    path = find_table(folder, stem)
    if path is None:
        raise InputError(f"{folder}: {stem}.csv is missing. Add it; the model cannot do without.")
    return path


def _ages_from_zero(path: Path, ages: list[int], part: str) -> list[int]:
    missing = next((age for age in range(max(len(ages), 1)) if age not in ages), None)
    if missing is not None:
        raise InputError(f"{path}: age {missing} has no {part}. Give every age from 0.")
    if len(ages) > MAX_AGES:
        raise InputError(f"{path}: has {len(ages)} ages. Give at most {MAX_AGES}.")
    return ages
