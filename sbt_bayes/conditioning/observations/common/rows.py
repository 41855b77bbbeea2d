"""Setting rows of observations aside, and refusing them."""

from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.core.account import LeftOut, spans
from sbt_bayes.core.errors import InputError


def refuse(data: xr.Dataset, wrong: Any, problem_and_remedy: str) -> None:
    """Raise an error that names the file and the first wrong row, if there is one."""
    for row in data.row.values[np.asarray(wrong)][:1]:
        raise InputError(f"{data.attrs['file']}, row {row}: {problem_and_remedy}")


def doubt(data: xr.Dataset, wrong: Any, problem_and_remedy: str) -> list[str]:
    """A warning that names the file and the wrong rows, if there are any."""
    rows = data.row.values[np.asarray(wrong)]
    return [f"{data.attrs['file']}, row {spans(rows)}: {problem_and_remedy}"] if len(rows) else []


def set_aside(problem: Problem, data: xr.Dataset, aside: Any, why: str) -> xr.Dataset:
    """The rows that remain. The others are counted in a notice."""
    aside = np.asarray(aside)
    if aside.any():
        count = len(np.unique(data.row.values[aside]))
        if "pairs" in data:
            why += f" ({data.pairs[aside].sum():.0f} of {data.pairs.sum():.0f} pairs)"
        file, rows = data.attrs["file"], f"row {spans(data.row.values[aside], 4)}"
        problem.notices.append(f"{file}: {count:,} row{'s' * (count > 1)} set aside: {why}.")
        problem.left_out[problem.notices[-1]] = file, LeftOut(rows, count, why)
    return data.isel(row=~aside)


def in_years(
    problem: Problem, data: xr.Dataset, year: Any, known: Any = None, ahead: int = 0
) -> xr.Dataset:
    """The rows about a year of the model that were known by its last year, or ``ahead`` of it."""
    first, last = problem.years[[0, -1]]
    refuse(data, year < first, f"it is before the model's first year, {first}. Check the year.")
    latest = np.asarray(year if known is None else known)
    late = latest > last + ahead
    problem.later_rows.setdefault(data.attrs["file"], set()).update(data.row.values[late].tolist())
    after = np.unique(latest[late])
    span = "-".join(map(str, np.unique(after[[0, -1]]))) if len(after) else ""
    return set_aside(problem, data, late, f"from {span}, after the last year, {last}")


def labels(form: str, *columns: Any) -> list[str]:
    """A label for each row, from a format and its columns."""
    return [form.format(*row) for row in zip(*map(np.asarray, columns), strict=True)]
