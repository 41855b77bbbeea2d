"""The abundance series of the user's fleets, each seen through its fleet's selectivity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.model.fleet_settings import FleetSettings
from sbt_bayes.conditioning.model.priors import uniform
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations import surveys
from sbt_bayes.conditioning.observations.common.distributions import Distribution, LogNormal
from sbt_bayes.conditioning.observations.common.indices import log_q_prior, recent_sd
from sbt_bayes.conditioning.observations.common.rows import in_years, refuse
from sbt_bayes.conditioning.observations.kind import DataKind, FutureIndex, Panel, Truth
from sbt_bayes.conditioning.processes.catchability import (
    CatchabilityData,
    declare_catchability,
    future_catchability,
    log_q_change,
)
from sbt_bayes.conditioning.processes.selectivity import future_selectivity
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.errors import MissingData
from sbt_bayes.core.tables import TableSpec
from sbt_bayes.inference.kernels import maths
from sbt_bayes.stock.ccsbt import CPUE

_PREFIX = "index_"
_EXTRA_SD = uniform(0, 1)
_SIMULATED_SD, _SIMULATED_EXTRA_SD = 0.15, 0.05
_SIMULATED_STEP, _SIMULATED_TREND = 0.3, 0.01


class FleetIndexRows(NamedTuple):
    observed: Tensor
    sd: Tensor
    years: Tensor
    curves: Tensor
    weights: Tensor
    """By row and age: tonnes a fish, or 1."""
    reference: Tensor | None
    """A free curve has no scale of its own, so it is divided by its sum with these weights."""
    time_of_year: tuple[float]
    sds_add: bool
    catchability: CatchabilityData


class FleetIndices(DataKind[FleetIndexRows]):
    """``q sum(s w N)`` at the fleet's time of year, from ``<fleet>_index.csv``."""

    name, panel, order, by_default = "fleet_indices", Panel("Index"), 98, None

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [surveys.TABLE]

    def is_present(self, inputs: xr.DataTree, settings: ModelSettings) -> bool:
        return True

    def panel_of(self, name: str) -> Panel | None:
        return Panel(f"Index: {name.removeprefix(_PREFIX)}") if name.startswith(_PREFIX) else None

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        for name, given in problem.settings.fleets.items():
            if (group := f"survey_{name.lower()}") in inputs:
                self._add(problem, name, given, inputs[group].to_dataset())
            elif name not in problem.fleets.fisheries and not _has_cpue_file(problem, name):
                raise MissingData(
                    f"condition.fleets.{name} is an index, and the data folder has no "
                    f"{name}_index.csv. Add it, with the columns Year, Index and SD."
                )

    def distribution(self, data: DataSet[FleetIndexRows], stock: Stock) -> Distribution:
        rows, fleet = stock.rows(data), data.rows.catchability.fleet
        seen = _abundance(rows, stock)
        xp, extra = maths(seen), stock.parameter(f"extra_sd_{fleet}")
        log_median = stock.parameter(f"log_q_{fleet}") + xp.log(seen)
        if (change := log_q_change(rows.catchability, stock.parameters)) is not None:
            log_median = log_median + change[rows.years]
        sd = rows.sd + extra if rows.sds_add else xp.sqrt(rows.sd**2 + extra**2)
        return LogNormal(rows.observed, log_median, sd)

    def future(self, data: DataSet[FleetIndexRows], stock: Stock) -> dict[str, FutureIndex]:
        problem, rows, fleet = stock.problem, data.rows, data.rows.catchability.fleet
        curves = stock.population.selectivity, problem.blocks.curve
        curve = future_selectivity(problem.settings, problem.fleets, *curves, stock.parameters)
        curve = curve[problem.fleets.index(fleet)]
        curve /= 1 if rows.reference is None else curve @ rows.reference
        weights = curve * _weights(problem, fleet, np.array([-1]))[0]
        log_q = future_catchability(rows.catchability, stock.parameters)
        log_q = log_q.raised_by(stock.parameter(f"log_q_{fleet}"))
        sd = recent_sd(self.distribution(data, stock).sd, problem.settings)  # type: ignore[attr-defined]
        return {
            fleet: FutureIndex(
                weights, rows.time_of_year[0], log_q, sd, 1.0, _is_in_weight(problem, fleet)
            )
        }

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        problem, tables = truth.stock.problem, {}
        for name, given in problem.settings.fleets.items():
            if name in problem.fleets.fisheries or _has_cpue_file(problem, name):
                continue
            years = truth.fished(name)
            rows = _rows(problem, name, given, years, CatchabilityData(name))
            seen = _abundance(rows, truth.stock) * true_q_change(truth, name, years)
            extra = (
                truth.parameter("extra_sd", given.extra_sd)
                if given.extra_sd
                else _SIMULATED_EXTRA_SD
            )
            sd = _SIMULATED_SD + extra if rows.sds_add else np.hypot(_SIMULATED_SD, extra)
            index = seen / seen.mean() * truth.random.lognormal(0, sd, len(years))
            table = {"Year": years, "Index": index.round(5), "SD": _SIMULATED_SD}
            tables[f"{name}_index"] = pd.DataFrame(table)
        return tables

    def _add(self, problem: Problem, fleet: str, given: FleetSettings, data: xr.Dataset) -> None:
        data = in_years(problem, data, data.year)
        if not data.sizes["row"]:
            return
        extra_sd, years = given.extra_sd or _EXTRA_SD, data.year.values
        if extra_sd.value == 0:
            refuse(data, data.sd == 0, "has an SD of 0. Give one, or let extra_sd be above 0.")
        problem.add_parameter(log_q := f"log_q_{fleet}", log_q_prior(data))
        problem.add_parameter(f"extra_sd_{fleet}", extra_sd, positive=True)
        changes = declare_catchability(problem, fleet, given.catchability, years)
        rows = _rows(problem, fleet, given, years, changes)._replace(
            observed=data.value, sd=data.sd
        )
        name, dim = _PREFIX + fleet, f"{_PREFIX}{fleet}_year"
        problem.add_data(
            DataSet(name, self, rows, (dim,), years, catchabilities=(log_q,)), **{dim: years}
        )


def true_q_change(truth: Truth, fleet: str, years: Ints) -> Floats:
    """In a simulation, what the steps, trend and walk of a fleet's settings multiply its q by."""
    settings = truth.stock.problem.settings
    given = settings.fleets[fleet].catchability if fleet in settings.fleets else None
    declared = truth.stock.problem.copy()
    data = declare_catchability(declared, fleet, given, years)
    values: dict[str, Tensor] = dict(declared.fixed)
    for name, prior in declared.priors.items():
        if name.startswith((f"q_{fleet}_", f"sigma_q_{fleet}")):
            usual = _SIMULATED_TREND if name.endswith("trend") else _SIMULATED_STEP
            values[name] = truth.parameter(name, prior) or usual
    if data.steps_taken is not None:
        values[f"q_{fleet}_step"] = truth.random.standard_normal(data.steps_taken[-1])
    change = log_q_change(data, values)
    return np.ones(len(years)) if change is None else np.exp(change[truth.at(years)])


def _has_cpue_file(problem: Problem, fleet: str) -> bool:
    return problem.settings.is_tuna and fleet == CPUE


def _weights(problem: Problem, fleet: str, years: Ints) -> Floats:
    weights = problem.description.fleet_weight[years, problem.fleets.index(fleet)]
    return weights if _is_in_weight(problem, fleet) else np.ones(weights.shape)


def _is_in_weight(problem: Problem, fleet: str) -> bool:
    return (problem.settings.fleets[fleet].index_unit or problem.fleets[fleet].unit) == "weight"


def _rows(
    problem: Problem, name: str, given: FleetSettings, years: Ints, changes: CatchabilityData
) -> FleetIndexRows:
    fleet, place = problem.fleets[name], years - problem.years[0]
    curves, reference = problem.blocks.curve[place, problem.fleets.index(name)], None
    if not problem.settings.form_of(fleet.selectivity_of):
        free = problem.settings.selectivity[fleet.selectivity_of]
        estimated = (problem.ages >= free.first_age) & (problem.ages <= free.last_age)
        reference = estimated / estimated.sum()
    # Under Baranov's equation a fishery has no season, so its series is of mid-year.
    time = 0.5 if fleet.is_fishery and problem.stock.is_baranov else fleet.time_of_year
    weights, sds_add = _weights(problem, name, place), given.extra_sd_rule == "sum"
    return FleetIndexRows(None, None, place, curves, weights, reference, (time,), sds_add, changes)


def _abundance(rows: FleetIndexRows, stock: Stock) -> Tensor:
    curves = stock.population.selectivity[rows.curves]
    fish = stock.population.present(rows.time_of_year[0])[rows.years]
    seen = (curves * fish * rows.weights).sum(axis=1)
    return seen if rows.reference is None else seen / (curves * rows.reference).sum(axis=1)


KIND = FleetIndices()
