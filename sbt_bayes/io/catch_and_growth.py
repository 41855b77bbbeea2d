"""The tables of a data folder that drive the population: catch, overcatch and growth."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from sbt_bayes.core.account import Account, FileAccount
from sbt_bayes.core.arrays import Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.io.checks import (
    SHARE,
    account_for,
    blank_or_zero,
    leave_out,
    refuse_other_columns,
    refuse_repeats,
    years_of,
)
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.tables import find_table, read_table

_CENTIMETRES = "Give centimetres, not millimetres or metres."
_LARGEST_MULTIPLIER = 20


def read_catch(
    path: Path,
    options: ReadOptions | None = None,
    fisheries: Sequence[str] = (),
    may_lack: Sequence[str] = (),
) -> xr.Dataset:
    """``tonnes[year, fishery]``, with no year missing. A column that it ``may_lack`` is 0."""
    needed = [name for name in fisheries if name not in may_lack]
    table, faults = read_table(path, ["Year", *needed], options), Account()
    file = account_for(table, "A row for each year and a column for each fishery", "tonnes")
    with faults.collecting():
        remedy = "Add its catch to one of the fisheries, make it one under [condition.fleets]"
        refuse_other_columns(table, ["Year", *fisheries], remedy)
    if not (present := list(filter(table.has, fisheries))):
        faults.raise_faults()
        raise InputError(f"{path}: has no column for a fishery. Add one for each.")
    blank = np.all([table.missing(name) for name in present], axis=0)
    table = leave_out(table, blank, "the catch is blank", file)
    with faults.collecting():
        years = years_of(table, consecutive=True)
    tonnes = np.zeros((len(table), len(fisheries)))
    for name in present:
        with faults.collecting():
            tonnes[:, fisheries.index(name)] = table.numbers(name, minimum=0)
    faults.raise_faults()
    catch = {"tonnes": (("year", "fishery"), tonnes)}
    return _by_year(xr.Dataset(catch, {"year": years, "fishery": list(fisheries)}), file)


def read_overcatch(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """Multipliers ``case0``, ``case1``... and shares moved ``P_t_20``, ``P_t_40``, by year."""
    table, faults, values = read_table(path, ["Year"], options), Account(), {}
    multiplier = _LARGEST_MULTIPLIER, "Give a multiplier, such as 1.2 for 120 per cent."
    columns = {f"case{number}": multiplier for number in range(10)}
    columns |= {"P_t_20": (1, SHARE), "P_t_40": (1, SHARE)}
    names = list(filter(table.has, columns))
    file = account_for(table, f"A row for each year, of {', '.join(names)}", "multiples of catch")
    if names:
        empty = blank_or_zero(table.matrix(names))
        table = leave_out(table, empty, "blanks or zeros stand for no value", file)
    for name in names:
        with faults.collecting():
            most, remedy = columns[name]
            values[name] = "year", table.numbers(name, minimum=0, maximum=most, remedy=remedy)
    with faults.collecting():
        years = years_of(table, consecutive=True)
    faults.raise_faults()
    return _by_year(xr.Dataset(values, {"year": years}), file)


def read_growth(path: Path, options: ReadOptions | None = None, least_cm: float = 10) -> xr.Dataset:
    """``mean_length[year, season, age]`` in cm, and ``sd_length[age]`` if that lies beside it."""
    faults = Account()
    with faults.collecting():
        growth = read_mean_length(path, options, least_cm)
    if path_sd := find_table(path.parent, "sd_length"):
        with faults.collecting():
            spread = read_sd_length(path_sd, options)
    faults.raise_faults()
    if not path_sd:
        assumed = "There is no sd_length.csv, so the SD of length is 2 + mean / 30."
        Account(assumptions=[assumed]).keep_in(growth.attrs)
        return growth
    given, ages = spread.sizes["age"], growth.sizes["age"]
    if given < ages:
        raise InputError(f"{path_sd}: age {given} has no row. Add ages to {ages - 1}.")
    growth["sd_length"] = "age", spread.sd_length.values[:ages], {"file": path_sd.name}
    Account.kept_in(spread.attrs).keep_in(growth.attrs)
    return growth


def read_mean_length(
    path: Path, options: ReadOptions | None = None, least_cm: float = 10
) -> xr.Dataset:
    """``mean_length[year, season, age]`` in cm."""
    table = read_table(path, ["Year", "Season"], options)
    file = account_for(table, "A row for each year and season, and a column for each age", "cm")
    columns = table.numbered_columns()
    ages = _ages_from_zero(path, sorted(columns), "column")
    empty = blank_or_zero(table.matrix(list(columns.values())))
    table = leave_out(table, empty, "blanks or zeros stand for no lengths", file)
    year, season = years_of(table, repeats=True), table.integers("Season", minimum=1, maximum=2)
    refuse_repeats(table, year=year, season=season)
    years, cm = np.arange(year.min(), year.max() + 1), table.matrix(list(columns.values()))
    for age in np.flatnonzero(~((cm >= least_cm) & (cm <= 300)).all(axis=0)):
        table.numbers(
            columns[int(age)],
            minimum=least_cm if age else least_cm / 10,
            maximum=300,
            remedy=_CENTIMETRES,
        )
    lengths = np.full((len(years), 2, len(ages)), np.nan)
    lengths[year - years[0], season - 1] = cm
    for missing_year, missing_season in np.argwhere(np.isnan(lengths[:, :, 0]))[:1]:
        raise InputError(
            f"{path}: year {years[missing_year]} has no row for season {missing_season + 1}. "
            "Add it: growth is needed in both seasons of every year."
        )
    file.ages, coords = (0, ages[-1]), {"year": years, "season": [1, 2], "age": ages}
    return _by_year(xr.Dataset({"mean_length": (tuple(coords), lengths)}, coords), file)


def read_sd_length(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``sd_length[age]`` in cm."""
    table = read_table(path, ["Age", "SD"], options)
    file = account_for(table, "A row for each age", "cm")
    table = leave_out(table, table.missing("SD"), "the SD is blank", file)
    age = table.integers("Age", minimum=0, maximum=MAX_AGES)
    refuse_repeats(table, age=age)
    file.ages = 0, int(_ages_from_zero(path, sorted(age), "row")[-1])
    sd = table.numbers("SD", minimum=0.01)[np.argsort(age)]
    spread = xr.Dataset({"sd_length": ("age", sd)}, attrs={"file": path.name})
    Account([file]).keep_in(spread.attrs)
    return spread


def _by_year(data: xr.Dataset, file: FileAccount) -> xr.Dataset:
    years: Ints = data.year.values
    file.years, data.attrs["file"] = (int(years.min()), int(years.max())), file.path
    Account([file]).keep_in(data.attrs)
    return data.sortby("year")


def _ages_from_zero(path: Path, ages: list[int], part: str) -> list[int]:
    missing = next((age for age in range(max(len(ages), 1)) if age not in ages), None)
    if missing is not None:
        raise InputError(f"{path}: age {missing} has no {part}. Give every age from 0.")
    if len(ages) > MAX_AGES:
        raise InputError(f"{path}: has {len(ages)} ages. Give at most {MAX_AGES}.")
    return ages
