"""The stock's status in every draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.predictions import Predictions
from sbt_bayes.conditioning.problem import Problem, stock_weight
from sbt_bayes.conditioning.stored import settings_of
from sbt_bayes.core.arrays import Floats
from sbt_bayes.stock.equilibrium import maximum_sustainable_yield, yearly_fishing_mortality

_FIRST_AGE_IN_BIOMASS = 2
BY_YEAR = (
    "depletion",
    "spawning_output",
    "recruitment",
    "harvest_rate",
    "TRO_TROmsy",
    "F_Fmsy",
    "surplus_production",
)


def status_of_draws(task: tuple[Problem, Mapping[str, Any]]) -> dict[str, Floats]:
    """Each quantity along a first axis of draws, given the parameters along that axis."""
    problem, parameters = task
    weight, share = stock_weight(problem), _recent_share(problem)
    rows = [
        _status(
            problem,
            Predictions(problem.arrays | dict(zip(parameters, draw, strict=True))),
            weight,
            share,
        )
        for draw in zip(*parameters.values(), strict=True)
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def status_dataset(problem: Problem, status: Mapping[str, Floats], chains: int) -> xr.Dataset:
    """The output of :func:`status_of_draws`, by chain and draw."""
    variables = {}
    for name, values in status.items():
        dims = ("year",) if name in BY_YEAR else ("age",) if name == "M" else ()
        variables[name] = ("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:])
    coords = {"chain": np.arange(chains), "draw": np.arange(len(values) // chains)}
    return xr.Dataset(variables, coords | {dim: problem.coords[dim] for dim in ("year", "age")})


def status_table(fit: xr.DataTree, width: float = 0.95) -> pd.DataFrame:
    """Medians and equal-tailed intervals of the status and of the scalar parameters.

    ``draws`` counts the draws behind each row: those in which the quantity exists.
    """
    quantities = {**fit["status"].data_vars, **fit["posterior"].data_vars}
    tables = []
    for name, values in quantities.items():
        if name in BY_YEAR or (values.ndim == 2 and name != "variant"):
            draws = pd.DataFrame(values.values.reshape(values.shape[0] * values.shape[1], -1))
            table = draws.quantile([0.5, (1 - width) / 2, (1 + width) / 2]).T
            table.columns = ["median", "lower", "upper"]
            table.insert(0, "year", values["year"].values if name in BY_YEAR else None)
            table.insert(0, "quantity", name)
            tables.append(table.astype({"year": "Int64"}).assign(draws=draws.count()))
    return pd.concat(tables, ignore_index=True)


def status_findings(fit: xr.DataTree) -> list[str]:
    """The stock's status in the last year, in words."""
    table = status_table(fit).drop_duplicates("quantity", keep="last").set_index("quantity")
    year = table.year["depletion"]
    output = "TRO" if settings_of(fit).spawning == "tro" else "spawning biomass"

    def told(quantity: str, form: str = ".2f") -> str:
        median, lower, upper = table.loc[quantity, ["median", "lower", "upper"]]
        return f"{median:{form}} ({lower:{form}} to {upper:{form}})"

    return [
        f"In {year}, {output} was {told('depletion')} of its unfished level "
        "(median and 95% interval).",
        f"That is {told('TRO_TROmsy')} times its level at MSY, and F/Fmsy was {told('F_Fmsy')}.",
        f"MSY is {told('MSY', ',.0f')} t.",
    ]


def _recent_share(problem: Problem) -> Floats:
    catch = problem.arrays["catch"]
    recent = catch[catch.any(axis=1)][-problem.settings.recent_years :].sum(axis=0)
    return np.asarray(recent / recent.sum())


def _status(
    problem: Problem, predicted: Predictions, weight: Floats, share: Floats
) -> dict[str, Any]:
    values, stock = predicted.values, predicted.stock
    B0, catch = float(values["B0"]), values["catch"].sum(axis=1)
    msy, spawning_at_msy, F_at_msy = maximum_sustainable_yield(
        B0,
        predicted.initial[0],
        float(values["steepness"]),
        predicted.mortality,
        predicted.fecundity[-1],
        predicted.selectivity[values["fishery_curve"][-1]],
        values["weight"][-1],
        weight[-1],
        values["season"],
        share,
    )
    at_age = np.vstack([stock.numbers * weight, stock.next_numbers * weight[-1]])
    biomass = at_age[:, _FIRST_AGE_IN_BIOMASS:].sum(axis=1)
    return {
        "depletion": predicted.spawning / B0,
        "spawning_output": predicted.spawning,
        "recruitment": stock.numbers[:, 0],
        "harvest_rate": catch / biomass[:-1],
        "TRO_TROmsy": predicted.spawning / spawning_at_msy,
        "F_Fmsy": yearly_fishing_mortality(stock.numbers, weight, stock.harvest) / F_at_msy,
        "surplus_production": np.diff(biomass) + catch,
        "B0": B0,
        "R0": predicted.initial[0],
        "MSY": msy,
        "TROmsy": spawning_at_msy,
        "Fmsy": F_at_msy,
        "largest_harvest": stock.harvest.max(),
        "M": predicted.mortality,
    }
