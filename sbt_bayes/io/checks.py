"""Checks that the readers of CCSBT's layouts share."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbt_bayes.core.account import FileAccount, LeftOut, spans
from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.limits import MAX_YEARS
from sbt_bayes.io.sheets.cells import header_key
from sbt_bayes.io.tables import Table

if TYPE_CHECKING:
    import xarray as xr

SHARE = "Give a share of 1, not per cent."
_NUMBER = re.compile(r"[.,]?\d[\d., ]*([eE][-+]?\d+)?")
_TOTALS = ("total", "sum", "合計", "計")


class NoSamples(InputError):
    """Every row of a table is a placeholder."""


def account_for(table: Table, layout: str, units: str) -> FileAccount:
    """The start of a table's account."""
    notes = [LeftOut(f"row {spans(table.notes)}", len(table.notes), "notes or totals")]
    return FileAccount(table.path.name, "", layout, units=units, left_out=notes * bool(table.notes))


def leave_out(table: Table, rows: Bools, why: str, file: FileAccount) -> Table:
    """The table without some rows, which its account then counts."""
    if rows.all():
        raise NoSamples(f"{table.path}: every row is left out: {why}. Add the data.")
    if rows.any():
        what = f"row {spans(table.rows[rows])}"
        if year := next(filter(table.has, ("Year", "RelYear")), None):
            years = [int(text) for text in table.text(year)[rows] if re.fullmatch(r"\d{4}", text)]
            what += f", of {spans(years)}" if years else ""
        file.left_out.append(LeftOut(what, int(rows.sum()), why))
    return table.take(~rows)


def blank_or_zero(values: Floats) -> Bools:
    """For each row of a matrix, whether it holds nothing but blanks and zeros."""
    return np.asarray(~np.nan_to_num(values).any(axis=1))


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


def rows_of(table: Table, **columns: Any) -> "xr.Dataset":
    """Columns along ``row``, the file's row number, so that later checks can name the place."""
    import xarray as xr

    values = {
        name: column if isinstance(column, tuple) else ("row", column)
        for name, column in columns.items()
    }
    return xr.Dataset(values, {"row": np.asarray(table.rows)}, {"file": table.path.name})
