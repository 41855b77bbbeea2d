"""The population that follows from a table of CCSBT's parameters, with nothing fitted."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.model.problem import Problem, stock_problem
from sbt_bayes.conditioning.model.settings import ModelSettings, overlaid
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.results.status import status_dataset, status_of_draws
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.settings import validate
from sbt_bayes.stock.ccsbt import FISHERIES, FLEETS

_SCALARS = ("steepness", "psi", "sigma_R", "m0", "m4", "m10", "m30")
_KNOWN = (*_SCALARS, "R0", "B0", "cpue_scale", "recruitment_deviation", "log_selectivity")


def replayed_stock(
    inputs: xr.DataTree, table: pd.DataFrame, base: ModelSettings, source: str
) -> Stock:
    """``table`` has ``parameter``, ``fleet``, ``year``, ``age`` and ``value``, by the file's row.

    It starts unfished from ``R0``, and runs to the year before the last year class.
    """
    _check_rows(table, source)
    scalars = table[table.year.isna()].set_index("parameter").value
    deviation = table[table.parameter == "recruitment_deviation"].set_index("year").value
    curves = table[table.parameter == "log_selectivity"]
    needed = ["R0", *(name for name in _SCALARS if name not in ("m0", "m4") or "m0" in scalars)]
    lacking = [name for name in needed if name not in scalars]
    lacking += [f"log_selectivity of {f}" for f in FISHERIES if f not in set(curves.fleet)]
    if lacking or deviation.empty:
        raise InputError(
            f"{source}: has no {', '.join(lacking or ['recruitment_deviation'])}. Add it."
        )
    last = min(int(deviation.index.max()) - 1, int(inputs["catch"]["year"].max()))
    changes: dict[str, Any] = {
        "last_year": base.last_year or last,
        "mortality_curve": "power" if "m0" in scalars else "length",
        "cpue_fleet": "CPUE" in set(curves.fleet),
        "parameters": {name: float(scalars[name]) for name in needed[1:]},
        "selectivity": {str(fleet): _blocks(rows) for fleet, rows in curves.groupby("fleet")},
    }
    merged = overlaid(base.model_dump(), changes)
    problem = stock_problem(inputs, validate(type(base), merged, source, "condition"), False)
    # The first year has exactly R0 recruits, unless the table says otherwise.
    deviation = deviation.reindex(problem.years).fillna(
        {problem.years[0]: scalars["sigma_R"] ** 2 / 2}
    )
    if deviation.isna().any():
        year = deviation.index[deviation.isna()][0]
        raise InputError(f"{source}: has no recruitment_deviation for {year}. Add it.")
    values = {"B0": 1.0, "log_selectivity": _log_selectivity(problem, curves, source)}
    values["B0"] = scalars["R0"] / Stock(problem, values).population.unfished[0]
    return Stock(
        problem, Stock(problem, values).population.with_deviation(deviation.to_numpy()).parameters
    )


def replay_dataset(stock: Stock) -> xr.Dataset:
    """The status by year, with ``numbers``, ``harvest_rate_at_age`` and ``rho``."""
    draw = {name: np.asarray(value)[None] for name, value in stock.parameters.items()}
    status = status_dataset(stock.problem, status_of_draws((stock.problem, draw)), 1)
    status = status.squeeze(["chain", "draw"], drop=True).assign(rho=float(stock.population.rho))
    at_age = {"numbers": stock.numbers, "harvest_rate_at_age": stock.fishery_harvest_rate}
    arrays = {
        name: xr.DataArray(values.values, values.coords, list(values.coords))
        for name, values in at_age.items()
    }
    return status.assign(
        {name: values.reindex(year=status.year) for name, values in arrays.items()}
    )


def _check_rows(table: pd.DataFrame, source: str) -> None:
    for row, name in table.parameter[~table.parameter.isin(_KNOWN)].items():
        raise InputError(
            f"{source}, row {row}: '{name}' is not a parameter. {suggestion(name, _KNOWN)}"
        )
    curve, by_year = table.parameter == "log_selectivity", table.parameter.isin(_KNOWN[-2:])
    faults = {
        "is given twice. Keep one row.": table.duplicated(["parameter", "fleet", "year", "age"]),
        "needs a year if it is a deviation or a selectivity, and none otherwise.": by_year
        == table.year.isna(),
        f"needs an age, and a fleet among {', '.join(FLEETS)}.": curve
        & (table.age.isna() | ~table.fleet.isin(FLEETS)),
    }
    for problem, wrong in faults.items():
        for row, name in table.parameter[wrong].items():
            raise InputError(f"{source}, row {row}: {name} {problem}")


def _blocks(rows: pd.DataFrame) -> dict[str, Any]:
    ages, years = rows.age.astype(int), sorted(set(rows.year.astype(int)))
    return {"first_age": ages.min(), "last_age": ages.max(), "change_years": years, "then_every": 0}


def _log_selectivity(problem: Problem, curves: pd.DataFrame, source: str) -> np.ndarray:
    given = {
        f"{row.fleet} {row.year:.0f} age {row.age:.0f}": row.value for row in curves.itertuples()
    }
    for label in problem.blocks.labels:
        if label not in given:
            raise InputError(
                f"{source}: has no log_selectivity for {label}. Give every age of every block."
            )
    return np.array([given[label] for label in problem.blocks.labels])
