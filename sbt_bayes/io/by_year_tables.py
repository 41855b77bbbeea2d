"""The optional tables of a data folder that drive processes: weights at age, and covariates."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.io.checks import (
    account_for,
    blank_or_zero,
    leave_out,
    refuse,
    refuse_other_columns,
    refuse_repeats,
    years_of,
)
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.sheets.cells import header_key
from sbt_bayes.io.tables import read_table

_HEAVIEST_KG = 1000


def read_weights(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``kg[weighed, year, age]``, which is NaN in a year with no row."""
    table = read_table(path, ["Year", "Fleet"], options)
    file = account_for(table, "A row for each fleet and year, and a column for each age", "kg")
    columns = table.numbered_columns()
    refuse_other_columns(table, ["Year", "Fleet", *columns.values()], "Head it by its age")
    ages = sorted(columns)
    if not ages or ages != list(range(ages[0], ages[-1] + 1)) or ages[-1] > MAX_AGES:
        raise InputError(f"{path}: needs a column for every age, from the youngest to the oldest.")
    empty = blank_or_zero(table.matrix(list(columns.values())))
    table = leave_out(table, empty, "blanks or zeros stand for no weights", file)
    refuse(table, table.missing("Fleet"), "Fleet is blank. Give a fleet, 'stock' or 'fecundity'.")
    years, names = years_of(table, repeats=True), [name.lower() for name in table.text("Fleet")]
    refuse_repeats(table, Fleet=np.array(names), Year=years)
    remedy = "Give kilograms, not grams."
    kg = [
        table.numbers(columns[age], minimum=0, maximum=_HEAVIEST_KG, remedy=remedy) for age in ages
    ]
    file.years, file.ages = (int(years.min()), int(years.max())), (ages[0], ages[-1])
    file.assumptions.append(
        "A row holds until the next for its fleet. The first serves earlier years."
    )
    weights = weights_dataset(names, years, np.column_stack(kg), ages, path.name)
    Account([file]).keep_in(weights.attrs)
    return weights


def weights_dataset(
    names: list[str], years: np.ndarray, kg: np.ndarray, ages: list[int], file: str
) -> xr.Dataset:
    """Rows of weights at age, as :func:`read_weights` gives them."""
    rows = pd.MultiIndex.from_arrays([names, years], names=["weighed", "year"])
    cube = pd.DataFrame(kg, rows, pd.Index(ages, name="age")).stack().to_xarray()
    labels = np.array(cube["weighed"].values.tolist(), dtype=str)
    return xr.Dataset(
        {"kg": cube.assign_coords(weighed=labels).sortby("year")}, attrs={"file": file}
    )


def read_covariates(path: Path, options: ReadOptions | None = None) -> xr.Dataset:
    """``value[year, covariate]``, which is NaN where a cell is blank."""
    table = read_table(path, ["Year"], options)
    file = account_for(table, "A row for each year, and a column for each covariate", "any")
    others = {n: x for n, x in enumerate(table.columns) if header_key(x) not in ("", "year")}
    names = [name for place, name in others.items() if table.holds_numbers(place)]
    if unused := [name for name in others.values() if name not in names]:
        file.notes.append(f"Columns that were not used: {', '.join(unused)}.")
    if not names:
        raise InputError(f"{path}: has no column but Year. Add one for each covariate.")
    years = years_of(table)
    values = np.column_stack([table.numbers(name, blank=np.nan) for name in names])
    file.years = int(years.min()), int(years.max())
    coords = {"year": years, "covariate": names}
    covariates = xr.Dataset({"value": (tuple(coords), values)}, coords, {"file": path.name})
    Account([file]).keep_in(covariates.attrs)
    return covariates.sortby("year")
