"""The longline CPUE index (Annex D)."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, NonNegativeFloat, NonNegativeInt, model_validator

from sbt_bayes.conditioning.model.fleet_settings import FleetSettings
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import (
    Distribution,
    LogNormal,
)
from sbt_bayes.conditioning.observations.common.indices import (
    POSITIVE,
    in_order,
    log_q_prior,
    per_cent,
    recent_sd,
)
from sbt_bayes.conditioning.observations.common.rows import in_years, refuse, set_aside
from sbt_bayes.conditioning.observations.fleet_indices import true_q_change
from sbt_bayes.conditioning.observations.kind import DataKind, Panel, Truth
from sbt_bayes.conditioning.observations.users_index import users_index
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.processes.catchability import (
    CatchabilityData,
    declare_catchability,
    future_catchability,
    log_q_change,
)
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.core.vectors import Lanes, add_to, load, total
from sbt_bayes.inference.kernels import Kernel, maths
from sbt_bayes.stock import ccsbt

DEFAULT_CREEP = 0.005
_LAST_REFERENCE_YEAR = 2008
_OF_OTHER_INDICES = {"season", "timing", "unit", "index_unit", "extra_sd", "extra_sd_rule"}

TABLE = TableSpec(
    "cpue",
    ("cpue",),
    (
        Column("year", "Year", "year"),
        Column("value", ("mp_index", "index", "CPUE")),
        Column("cv", "cv", minimum=0, blank=True, optional=True),
        Column("adjust", "Adjust", minimum=1e-6, optional=True),
    ),
    keys=("year",),
    rules=(POSITIVE,),
    doubts=(
        per_cent("cv", "cv"),
        Rule(
            lambda d: abs(np.log(d.get("adjust", d.value**0))) > np.log(5),
            "Adjust is far from 1. Give a multiplier of q, such as 1.05, and not per cent.",
        ),
    ),
    sample=("value", "cv", "adjust"),
    series=True,
    units="an index of any scale; cv as a share",
)


class CpueSettings(ModelSettings):
    cpue_file: str | None = None
    """A table of year and CPUE, or an ``index.csv``, to use in place of the folder's."""
    creep: float | None = Field(None, gt=-0.01, lt=1)
    """Yearly rise in q, as a share of the first year's. By default the CPUE file's ``Adjust``,
    or 0.005 without it."""
    add_cpue_cv: bool = False
    """Add the CPUE file's ``cv`` to ``sigma_cpue`` in quadrature, as the SD of a lognormal."""
    cpue_sd_by_year: bool = False
    """Add the CPUE file's ``cv``, if it has one, to ``sigma_cpue`` in quadrature as it stands."""
    cpue_cv: dict[int, NonNegativeFloat] = {}
    """CVs of some years, joined by straight lines, to add as they stand in place of the file's."""
    cpue_years_dropped: NonNegativeInt = 0
    """Leave out the index in this many of the model's last years."""
    q_change_year: int | None = None
    """From this year the index has a second catchability, ``log_q_late``."""
    cpue_reference_ages: tuple[NonNegativeInt, NonNegativeInt] = (5, 17)
    """The CPUE fleet's selectivity is divided by its mean from the first to the last of these."""

    @model_validator(mode="after")
    def _check_cpue(self) -> Self:
        first, last = self.cpue_reference_ages
        if not first <= min(last, self.plus_group):
            raise ValueError("cpue_reference_ages must rise, from an age of the model.")
        return self


class CpueRows(NamedTuple):
    observed: Tensor
    years: Tensor
    curves: Tensor
    ages: Tensor
    reference: Tensor
    log_creep: Tensor
    variance: Tensor
    late: Tensor | None
    """1 in the years of the second catchability."""
    catchability: CatchabilityData


class Cpue(DataKind[CpueRows]):
    """``q creep (sum(s N*) / mean s)^omega``, with lognormal error."""

    name, panel, settings, order = "cpue", Panel("CPUE"), CpueSettings, 10
    is_for_any_stock = False

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [TABLE]

    def is_read(self, settings: ModelSettings) -> bool:
        return settings.is_tuna

    def assemble(self, inputs: xr.DataTree, settings: ModelSettings) -> None:
        inputs["cpue"] = in_order(inputs["cpue"].to_dataset())

    def doubts(self, inputs: xr.DataTree, settings: ModelSettings) -> list[str]:
        assert isinstance(settings, CpueSettings)
        if max(settings.cpue_cv.values(), default=0) > 1:
            return ["condition.cpue_cv has a CV over 1. If it is in per cent, divide it by 100."]
        return []

    def idle_settings(self, problem: Problem, inputs: xr.DataTree) -> dict[str, str]:
        if idle := super().idle_settings(problem, inputs):
            names = [f"parameters.{name}" for name in ("omega", "sigma_cpue", "log_q")]
            return idle | dict.fromkeys(names, "no CPUE is fitted")
        if "cv" not in inputs["cpue"]:
            idle["cpue_sd_by_year"] = f"{inputs['cpue'].attrs['file']} has no cv"
        if problem.settings_as(CpueSettings).cpue_cv:
            idle |= dict.fromkeys(("add_cpue_cv", "cpue_sd_by_year"), "cpue_cv gives the CVs")
        if not problem.settings.cpue_fleet:
            idle["cpue_reference_ages"] = "the model has no CPUE fleet"
        return idle

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        settings, data = problem.settings_as(CpueSettings), inputs["cpue"].to_dataset()
        data = in_years(problem, data, data.year)
        dropped = data.year > problem.years[-1] - settings.cpue_years_dropped
        data = set_aside(problem, data, dropped, "cpue_years_dropped leaves them out")
        if not data.sizes["row"]:
            return
        years, parameters, late = data.year.values, settings.parameters, None
        if len(settings.cpue_cv) > 1 and years[-1] > (last_set := max(settings.cpue_cv)):
            problem.warnings.append(
                f"condition.cpue_cv ends in {last_set}, so the CPUE of later years keeps that "
                f"year's CV, {settings.cpue_cv[last_set]:g}. To change that, add {years[-1]} to it."
            )
        creep = (
            data.adjust if settings.creep is None and "adjust" in data else _creep(settings, years)
        )
        prior, names = parameters.log_q or log_q_prior(data, parameters.omega.centre), ["log_q"]
        if years[-1] < (settings.q_change_year or 0) <= inputs["cpue"]["year"].max():
            # A retrospective peel can end before the change.
            problem.notices.append(
                f"CPUE has one catchability, as it ends before {settings.q_change_year}."
            )
        elif settings.q_change_year is not None:
            late = 1.0 * (years >= settings.q_change_year)
            names.append("log_q_late")
            if late.all() or not late.any():
                raise InputError(
                    f"condition.q_change_year is {settings.q_change_year}, and "
                    f"{data.attrs['file']} is fitted from {years[0]} to {years[-1]}. Give a year "
                    "of it, after the first."
                )
        for name in names:
            problem.add_parameter(name, prior)
        problem.add_parameter("omega", parameters.omega)
        problem.add_parameter("sigma_cpue", parameters.sigma_cpue)
        place, variance = years - problem.years[0], _variance(settings, data)
        curves, ages = _curves(problem)[place], cpue_ages(settings)
        given = settings.fleets.get(ccsbt.CPUE, FleetSettings())
        for name in given.model_dump(include=_OF_OTHER_INDICES, exclude_none=True):
            raise InputError(
                f"condition.fleets.{ccsbt.CPUE}.{name}: {data.attrs['file']} is of numbers at "
                "mid-year, with the SD sigma_cpue. Remove it, or add a fleet with its own series."
            )
        changes = declare_catchability(problem, ccsbt.CPUE, given.catchability, years)
        rows = CpueRows(data.value, place, curves, *ages, np.log(creep), variance, late, changes)
        fitted = DataSet("cpue", self, rows, ("cpue_year",), years, catchabilities=tuple(names))
        problem.add_data(fitted, cpue_year=years)

    def distribution(self, data: DataSet[CpueRows], stock: Stock) -> Distribution:
        rows, population = stock.rows(data), stock.population
        state = population.trajectory.middle, population.selectivity
        seen = CPUE(population.ages, *state, rows.years, rows.curves, rows.ages, rows.reference)[0]
        log_q, omega, sd = map(stock.parameter, ("log_q", "omega", "sigma_cpue"))
        if rows.late is not None:
            log_q = log_q + rows.late * (stock.parameter("log_q_late") - log_q)
        if (change := log_q_change(rows.catchability, stock.parameters)) is not None:
            log_q = log_q + change[rows.years]
        xp = maths(seen)
        log_median = log_q + rows.log_creep + omega * xp.log(seen)
        return LogNormal(rows.observed, log_median, xp.sqrt(sd**2 + rows.variance))

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        settings, population = truth.settings(CpueSettings), truth.stock.population
        omega = truth.parameter("omega", settings.parameters.omega)
        sd = truth.parameter("sigma_cpue", settings.parameters.sigma_cpue)
        years, (counted, reference) = truth.fished(ccsbt.CPUE), cpue_ages(settings)
        selectivity = population.selectivity[_curves(truth.stock.problem)[truth.at(years)]]
        seen = (selectivity * population.trajectory.middle[truth.at(years)]) @ counted
        creep, sds = _creep(settings, years), np.hypot(sd, _set_cv(settings, years))
        index = creep * (seen / (selectivity @ reference)) ** omega * truth.random.lognormal(0, sds)
        index *= true_q_change(truth, ccsbt.CPUE, years)
        index /= index[years <= _LAST_REFERENCE_YEAR].mean()
        return {
            "cpue": pd.DataFrame({"Year": years, "CPUE": index.round(5), "Adjust": creep.round(5)})
        }


class FutureCpue(NamedTuple):
    """How the index goes on from the last year of a fit, and how it was fitted."""

    log_q: futures.Continuation
    omega: float
    sigma_cpue: float
    creep: float
    creep_step: float
    counted: Floats
    reference: Floats
    """By age, what multiplies selectivity in the index, and in the sum that scales it."""
    residual: Floats
    """Of the logarithm, by model year. It is NaN where none was fitted."""
    selectivity: Floats | None = None
    """An extension's own, in place of the fleet's."""


def future_cpue(stock: Stock) -> FutureCpue:
    """For one draw. Where no index was fitted, q makes it 1 in the last year."""
    problem, settings = stock.problem, stock.problem.settings_as(CpueSettings)
    counted, reference = cpue_ages(settings)
    residual, parameters = np.full(len(problem.years), np.nan), stock.parameters
    if not settings.is_tuna:
        return FutureCpue(futures.Continuation(), 1.0, 0.0, 1.0, 0.0, counted, reference, residual)
    if "cpue" not in problem.observed:
        omega, sd = settings.parameters.omega.centre, settings.parameters.sigma_cpue.centre
        selectivity = stock.population.selectivity[_curves(problem)[-1]]
        seen = (counted * selectivity) @ stock.population.trajectory.middle[-1]
        log_q = futures.Continuation(-omega * np.log(seen / (reference @ selectivity)))
        return FutureCpue(log_q, omega, sd, 1.0, 0.0, counted, reference, residual)
    data, built_in = problem.observed["cpue"], stock.distribution("cpue")
    assert isinstance(built_in, LogNormal)
    log_median = parameters.get(f"{futures.INDEX_MEDIAN}cpue", built_in.log_median)
    sd = recent_sd(parameters.get(f"{futures.INDEX_SD}cpue", built_in.sd), settings)
    residual[data.rows.years] = np.log(data.observed) - log_median
    if users := users_index(stock, "cpue"):
        weights = users.weights / users.weights.sum()
        log_q = futures.Continuation(users.log_q.level + users.power * np.log(users.weights.sum()))
        ones = np.ones(len(weights))
        return FutureCpue(log_q, users.power, sd, 1.0, 0.0, ones, ones, residual, weights)
    years, creep = data.year, np.exp(data.rows.log_creep)
    step = (creep[-1] - creep[-2]) / (years[-1] - years[-2]) if len(years) > 1 else 0.0
    change = future_catchability(data.rows.catchability, parameters)
    level = parameters[data.catchabilities[-1]] + (log_median - built_in.log_median)[-1]
    log_q, last_creep = change.raised_by(level), creep[-1] + step * (problem.years[-1] - years[-1])
    omega = stock.parameter("omega")
    return FutureCpue(log_q, omega, sd, last_creep, step, counted, reference, residual)


def _curves(problem: Problem) -> Ints:
    return problem.blocks.curve[:, problem.fleets.index(ccsbt.CPUE)]


def cpue_ages(settings: CpueSettings) -> tuple[Floats, Floats]:
    """The ages that CPUE counts, and the weights of the sum that scales its selectivity."""
    ages, (first, last) = np.arange(settings.plus_group + 1), settings.cpue_reference_ages
    if not settings.cpue_fleet:
        return np.ones(len(ages)), np.ones(len(ages))
    reference = (ages >= first) & (ages <= last)
    return (ages >= 4).astype(float), reference / reference.sum()


def _creep(settings: CpueSettings, years: Ints) -> Floats:
    return 1 + (DEFAULT_CREEP if settings.creep is None else settings.creep) * (years - years[0])


def _set_cv(settings: CpueSettings, years: Ints) -> Floats:
    at, cv = np.transpose(sorted(settings.cpue_cv.items()) or [(0, 0.0)])
    return np.asarray(np.interp(years, at, cv))


def _variance(settings: CpueSettings, data: xr.Dataset) -> Floats:
    cv = data.get("cv", data.value * np.nan)
    from_file = settings.add_cpue_cv or (settings.cpue_sd_by_year and cv.notnull().any())
    if settings.cpue_cv or not from_file:
        return _set_cv(settings, data.year.values) ** 2
    setting = "add_cpue_cv" if settings.add_cpue_cv else "cpue_sd_by_year"
    refuse(data, cv.isnull(), f"has no cv. Give one, or switch {setting} off.")
    return np.asarray(np.log1p(cv**2) if settings.add_cpue_cv else cv**2)


@kernel
def cpue_abundance(
    ages: Lanes,
    middle: Floats,
    selectivity: Floats,
    years: Ints,
    curves: Ints,
    counted: Floats,
    reference: Floats,
) -> tuple[Floats, Floats]:
    """The numbers that CPUE follows, ``sum(s N*)`` with s scaled (Annex D), and that scale."""
    abundance, scale = np.empty(len(years)), np.empty(len(years))
    for row, year in enumerate(years):
        curve = load(ages, selectivity, curves[row])
        scale[row] = total(load(ages, reference) * curve)
        abundance[row] = total(load(ages, counted) * curve * load(ages, middle, year)) / scale[row]
    return abundance, scale


@kernel
def _cpue_adjoint(
    ages: Lanes,
    middle: Floats,
    selectivity: Floats,
    years: Ints,
    curves: Ints,
    counted: Floats,
    reference: Floats,
    abundance: Floats,
    scale: Floats,
    d_abundance: Floats,
    d_middle: Floats,
    d_selectivity: Floats,
) -> tuple[Floats, Floats]:
    for row, year in enumerate(years):
        d_total = d_abundance[row] / scale[row]
        d_selected = d_total * load(ages, counted)
        d_curve = d_selected * load(ages, middle, year) - d_total * abundance[row] * load(
            ages, reference
        )
        add_to(d_selected * load(ages, selectivity, curves[row]), d_middle, year)
        add_to(d_curve, d_selectivity, curves[row])
    return d_middle, d_selectivity


CPUE = Kernel(cpue_abundance, _cpue_adjoint, 2, (1, 1), saved=1, summed=(0, 1))
KIND = Cpue()
