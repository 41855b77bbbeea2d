"""Lognormal surveys of some ages, such as the trolling index of age 1."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from sbt_bayes.conditioning.model.priors import Prior, uniform
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import (
    Distribution,
    LogNormal,
)
from sbt_bayes.conditioning.observations.common.indices import (
    POSITIVE,
    SURVEY,
    in_order,
    log_q_prior,
    per_cent,
    recent_sd,
)
from sbt_bayes.conditioning.observations.common.rows import in_years, refuse
from sbt_bayes.conditioning.observations.kind import DataKind, FutureIndex, Panel, Truth
from sbt_bayes.conditioning.processes.futures import Continuation
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.errors import InputError, MissingData
from sbt_bayes.core.settings import Settings
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.inference.kernels import maths
from sbt_bayes.stock.ccsbt import JUVENILE_LONGLINE

_SIMULATED_FROM, _SIMULATED_SD, _SIMULATED_Q = 1996, 0.1, 1e-6

TABLE = TableSpec(
    "survey_*",
    ("*_index",),
    (
        Column("year", "Year", "year"),
        Column("value", ("Median", "Index", "Value")),
        Column("sd", ("SD", "CV", "se_log", "stderr"), minimum=0, blank=True),
    ),
    keys=("year",),
    rules=(POSITIVE, Rule(lambda d: d.sd.isnull(), "SD is blank. Give it.")),
    doubts=(per_cent("sd", "SD"),),
    sample=("value", "sd"),
    series=True,
    units="an index of any scale; the SD of its logarithm",
)


class Survey(Settings):
    """An index of some ages, read from ``<name>_index.csv``."""

    ages: dict[NonNegativeInt, PositiveFloat] = Field({1: 1.0}, min_length=1)
    """Relative selectivity by age, such as ``{2 = 0.5, 3 = 1, 4 = 1}``."""
    season: Literal[1, 2] = 1
    """1 sees the start of the year, and 2 its middle."""
    unit: Literal["numbers", "biomass"] = "numbers"
    """What the index follows."""
    extra_sd: Prior = uniform(0, 1)
    """Process error, added in quadrature to the file's SD."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.extra_sd.prior not in ("fixed", "uniform", "lognormal"):
            raise ValueError("extra_sd takes a number, or a uniform or lognormal prior.")
        if self.extra_sd.value != 0:
            self.extra_sd.check_range("extra_sd", 0, 100)
        return self


class SurveySettings(ModelSettings):
    surveys: dict[str, Survey] = Field({})
    """Surveys to fit, by name. None is fitted unless named here."""
    surveys_to_next_year: bool = False
    """Also fit a season-1 survey of ages 1 and over in the year after the last catch."""

    @model_validator(mode="after")
    def _check_surveys(self) -> Self:
        for name, survey in self.surveys.items():
            if max(survey.ages) > self.plus_group:
                raise ValueError(f"surveys.{name}.ages must not be above plus_group.")
        return self


class SurveyRows(NamedTuple):
    observed: Tensor
    years: Tensor
    weights: Tensor
    variance: Tensor
    mid_year: bool


class Surveys(DataKind[SurveyRows]):
    """``q sum(v N)``, in numbers or weight. Each file is a data set of its stem."""

    name, panel, settings, order, by_default = "surveys", Panel("Survey"), SurveySettings, 80, None

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [TABLE]

    def is_present(self, inputs: xr.DataTree, settings: ModelSettings) -> bool:
        return True

    def panel_of(self, name: str) -> Panel | None:
        is_survey = name.startswith("survey_")
        return Panel(f"Survey: {name.removeprefix('survey_')}") if is_survey else None

    def assemble(self, inputs: xr.DataTree, settings: ModelSettings) -> None:
        for group in filter(self.panel_of, list(inputs.children)):
            inputs[group] = in_order(inputs[group].to_dataset())

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        for name in problem.settings_as(SurveySettings).surveys:
            if f"survey_{name}" not in inputs:
                raise MissingData(
                    f"condition.surveys.{name}: the data folder has no {name}_index.csv. Add it, "
                    "or correct the name (in lower case)."
                )
        of_fleets = {f"survey_{name.lower()}" for name in problem.settings.fleets}
        for name in problem.settings_as(SurveySettings).surveys:
            if f"survey_{name}" in of_fleets:
                raise InputError(f"condition.surveys.{name} is also a fleet. Keep one of them.")
        for group in sorted(set(filter(self.panel_of, inputs.children)) - of_fleets):
            self._add(problem, group, inputs[group].to_dataset())

    def distribution(self, data: DataSet[SurveyRows], stock: Stock) -> Distribution:
        rows = stock.rows(data)
        seen = _abundance(stock, rows.mid_year, rows.years, rows.weights)
        log_q, sd = stock.parameter(f"log_q_{data.name}"), stock.parameter(f"sigma_{data.name}")
        xp = maths(seen)
        return LogNormal(rows.observed, log_q + xp.log(seen), xp.sqrt(sd**2 + rows.variance))

    def future(self, data: DataSet[SurveyRows], stock: Stock) -> dict[str, FutureIndex]:
        rows, name = data.rows, data.name
        sd = np.sqrt(stock.parameter(f"sigma_{name}") ** 2 + rows.variance)
        log_q, sd = (
            Continuation(stock.parameter(f"log_q_{name}")),
            recent_sd(sd, stock.problem.settings),
        )
        stem = name.removeprefix("survey_")
        is_in_weight = stock.problem.settings_as(SurveySettings).surveys[stem].unit == "biomass"
        return {
            stem: FutureIndex(rows.weights[-1], rows.mid_year / 2, log_q, sd, 1.0, is_in_weight)
        }

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        years, tables = truth.stock.years[truth.stock.years >= _SIMULATED_FROM], {}
        for name, survey in truth.settings(SurveySettings).surveys.items():
            weights = _weights(truth.stock.problem, survey, truth.at(years))
            seen = _abundance(truth.stock, survey.season == 2, truth.at(years), weights)
            sd = np.hypot(_SIMULATED_SD, truth.parameter("extra_sd", survey.extra_sd))
            index = _SIMULATED_Q * seen * truth.random.lognormal(0, sd, len(years))
            tables[f"{name}_index"] = pd.DataFrame(
                {"Year": years, "Index": index, "SD": _SIMULATED_SD}
            )
        return tables

    def _add(self, problem: Problem, name: str, data: xr.Dataset) -> None:
        settings, stem = problem.settings_as(SurveySettings), name.removeprefix("survey_")
        survey = settings.surveys.get(stem)
        ahead = bool(survey and survey.season == 1 and min(survey.ages))
        data = in_years(problem, data, data.year, ahead=ahead and settings.surveys_to_next_year)
        if survey is None:
            problem.notices.append(
                f"{data.attrs['file']} is not fitted. To fit it, add [condition.surveys.{stem}]."
            )
        if survey is None or not data.sizes["row"]:
            return
        if survey.extra_sd.value == 0:
            refuse(data, data.sd == 0, "has an SD of 0. Give one, or let extra_sd be above 0.")
        years, dim, log_q = data.year.values, f"{name}_year", f"log_q_{name}"
        place = years - problem.years[0]
        weights = _weights(problem, survey, place)
        rows = SurveyRows(data.value, place, weights, data.sd**2, survey.season == 2)
        problem.add_parameter(log_q, log_q_prior(data))
        problem.add_parameter(f"sigma_{name}", survey.extra_sd)
        fitted = DataSet(name, self, rows, (dim,), years, catchabilities=(log_q,))
        problem.add_data(fitted, **{dim: years})


def _weights(problem: Problem, survey: Survey, years: Ints) -> Floats:
    weights = np.zeros((len(years), len(problem.ages)))
    weights[:, list(survey.ages)] = list(survey.ages.values())
    if survey.unit == "biomass":
        by_year, fleets = problem.stock_weight, problem.fleets
        if survey.season == 2 and JUVENILE_LONGLINE in fleets:
            # It is the season-2 fishery whose weights suit young fish.
            by_year = problem.description.fleet_weight[:, fleets.index(JUVENILE_LONGLINE)]
        weights *= by_year[np.minimum(years, len(problem.years) - 1)]
    return weights


def _abundance(stock: Stock, mid_year: bool, years: Tensor, weights: Tensor) -> Tensor:
    trajectory = stock.population.trajectory
    present = trajectory.middle if mid_year else trajectory.numbers
    return SURVEY(present, trajectory.next_numbers, years, weights)


KIND = Surveys()
