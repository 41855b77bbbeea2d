"""Checks that the readers of CCSBT's layouts share."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.arrays import Bools, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.limits import MAX_YEARS
from sbt_bayes.io.cells import header_key
from sbt_bayes.io.tables import Table

FISHERY_NAMES = ("LL1", "LL2", "LL3", "LL4", "Indonesia", "Australia")
_NUMBER = re.compile(r"[.,]?\d[\d., ]*([eE][-+]?\d+)?")
_TOTALS = ("total", "sum", "合計", "計")


def refuse(table: Table, wrong: Bools, problem_and_remedy: str) -> None:
    """Raise an error at the first wrong row, if there is one."""
    if wrong.any():
        others = f" ({wrong.sum()} rows in all.)" if wrong.sum() > 1 else ""
        raise table.error(int(np.argmax(wrong)), problem_and_remedy + others)


def refuse_repeats(table: Table, **keys: Ints) -> None:
    """Refuse a row whose keys an earlier row has."""
    repeated = pd.DataFrame(keys).duplicated().to_numpy()
    if repeated.any():
        named = ", ".join(f"{name} {key[np.argmax(repeated)]}" for name, key in keys.items())
        refuse(table, repeated, f"{named} is given twice. Keep one row.")


def refuse_other_columns(table: Table, known: Iterable[str], remedy: str) -> None:
    """Refuse a column of numbers that would be left out. Row names and totals may stay."""
    allowed = {header_key(name) for name in (*known, *_TOTALS)}
    for place, name in enumerate(table.columns):
        if header_key(name) in allowed or (not place and header_key(name) in ("", "x")):
            continue
        if any(map(_NUMBER.fullmatch, table.text(name))):
            raise InputError(
                f"{table.path}: the column headed '{name}' would be left out. {remedy}, or "
                "remove it."
            )


def years_of(table: Table, *names: str, repeats: bool = False, consecutive: bool = False) -> Ints:
    """A column of calendar years."""
    years = table.integers(*(names or ("Year",)), minimum=1000, maximum=9999)
    if np.ptp(years) >= MAX_YEARS:
        raise InputError(
            f"{table.path}: the years run from {years.min()} to {years.max()}; at most "
            f"{MAX_YEARS} are allowed. Check for a mistyped year."
        )
    if not repeats:
        refuse_repeats(table, year=years)
    missing = np.setdiff1d(np.arange(years.min(), years.max()), years)
    if consecutive and len(missing):
        raise InputError(f"{table.path}: year {missing[0]} is missing. Add a row for every year.")
    return years


def rows_of(table: Table, **columns: Any) -> xr.Dataset:
    """Columns along ``row``, the file's row number, so that later checks can name the place."""
    values = {
        name: column if isinstance(column, tuple) else ("row", column)
        for name, column in columns.items()
    }
    return xr.Dataset(values, {"row": np.asarray(table.rows)}, {"file": table.path.name})
