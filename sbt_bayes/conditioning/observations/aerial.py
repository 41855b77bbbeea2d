"""The aerial survey of ages 2 to 4, with its covariance (CCSBT 2026)."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PositiveFloat, model_validator

from sbt_bayes.conditioning.model.priors import Prior, fixed
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import (
    Distribution,
    MultivariateLogNormal,
)
from sbt_bayes.conditioning.observations.common.indices import (
    POSITIVE,
    SURVEY,
    log_q_prior,
    per_cent,
)
from sbt_bayes.conditioning.observations.common.rows import in_years, refuse
from sbt_bayes.conditioning.observations.kind import DataKind, FutureIndex, Panel, Truth
from sbt_bayes.conditioning.processes.futures import Continuation
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.errors import InputError, MissingData
from sbt_bayes.core.settings import Settings
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.inference.kernels import maths
from sbt_bayes.stock.ccsbt import SURFACE

_AGES = [2, 3, 4]
_ROUNDING = 1e-4
_SIMULATED_YEARS = np.array([*range(1993, 2001), *range(2005, 2015), 2016, 2017])
_SIMULATED_SD, _SIMULATED_CORRELATION, _SIMULATED_Q = 0.2, 0.3, 0.005

_INDEX = Column("year", "Year", "year"), Column("value", ("Unscaled_Index", "Index"))
_CV = Column("cv", "CV", minimum=0, blank=True, optional=True)
_SERIES: dict[str, Any] = {
    "keys": ("year",),
    "rules": (POSITIVE,),
    "doubts": (per_cent("cv", "CV"),),
    "sample": ("value", "cv"),
    "series": True,
    "units": "an index of any scale",
}
_NOT_OF_LOGS = Rule(
    lambda d: d.matrix.max("column") >= 1,
    "a variance is 1 or more. Give the covariance of the index's logarithm: not of the index, not "
    "in per cent, and not the correlations.",
)
TABLES = (
    TableSpec("aerial", ("aerial_survey",), (*_INDEX, _CV), **_SERIES),
    TableSpec("aerial_covariance", ("aerial_cov",), doubts=(_NOT_OF_LOGS,), units="of logarithms"),
    TableSpec("aerial_digitised", ("aerial_digitised",), _INDEX, **_SERIES),
)


class Aerial(Settings):
    """The aerial survey."""

    tau: Prior = fixed(0.3)
    """SD of the process error, which is added to the survey's covariance."""
    selectivity: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (0.5, 1, 1)
    """Of ages 2, 3 and 4."""
    digitised: bool = False
    """Fit ``aerial_digitised.csv``, a series read off a plot, in place of the survey's own."""
    digitised_sd: PositiveFloat = 0.24
    """Sampling SD of the digitised series' logarithm. The default is inferred, not published."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.tau.value != 0:
            self.tau.check_range("aerial_tau", 0, np.inf)
        return self


class AerialSettings(ModelSettings):
    aerial: Aerial = Aerial()
    """The aerial survey."""


class AerialRows(NamedTuple):
    observed: Tensor
    years: Tensor
    weights: Tensor
    variances: Tensor
    axes: Tensor
    """The eigenvalues and eigenvectors of V, which ``V + tau^2 I`` shares."""


class AerialSurvey(DataKind[AerialRows]):
    """``q sum(s w N)`` at the start of the year, with Australia's weights."""

    name, panel, settings = "aerial", Panel("Aerial survey"), AerialSettings
    order, by_default = 90, False
    is_for_any_stock = False

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return TABLES

    def is_present(self, inputs: xr.DataTree, settings: ModelSettings) -> bool:
        assert isinstance(settings, AerialSettings)
        return settings.aerial.digitised or "aerial" in inputs or "aerial_covariance" in inputs

    def panel_of(self, name: str) -> Panel | None:
        return (
            Panel("Aerial survey, digitised")
            if name == "aerial_digitised"
            else super().panel_of(name)
        )

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        settings = problem.settings_as(AerialSettings).aerial
        name, stem = ["aerial_digitised"] * 2 if settings.digitised else ["aerial", "aerial_survey"]
        if name not in inputs:
            why = "condition.aerial.digitised is set" if settings.digitised else "it has aerial_cov"
            raise MissingData(f"The data folder has no {stem}.csv, though {why}. Add it.")
        data = inputs[name].to_dataset()
        if settings.digitised:
            covariance: Floats = settings.digitised_sd**2 * np.eye(data.sizes["row"])
            problem.warnings.append(
                "The aerial index is digitised from a plot, with no covariance and an assumed SD "
                f"of {settings.digitised_sd:g}. It is not CCSBT's own series."
            )
        else:
            covariance = _covariance(problem, data, inputs)
        kept = in_years(problem, data.assign(place=("row", range(len(covariance)))), data.year)
        if not kept.sizes["row"]:
            return
        kept = kept.sortby("year")
        variances, axes = np.linalg.eigh(covariance[np.ix_(kept.place, kept.place)])
        if settings.tau.value == 0 and variances[0] <= 0:
            raise InputError("condition.aerial.tau is 0, and the covariance is singular. Raise it.")
        years = kept.year.values
        place, weights = years - problem.years[0], _weights(problem, years)
        rows = AerialRows(kept.value, place, weights, np.maximum(variances, 0), axes)
        problem.add_parameter("log_q_aerial", log_q_prior(kept))
        problem.add_parameter("aerial_tau", settings.tau)
        fitted = DataSet(
            name, self, rows, ("aerial_year",), years, catchabilities=("log_q_aerial",)
        )
        problem.add_data(fitted, aerial_year=years)

    def distribution(self, data: DataSet[AerialRows], stock: Stock) -> Distribution:
        rows, trajectory = stock.rows(data), stock.population.trajectory
        seen = SURVEY(trajectory.numbers, trajectory.next_numbers, rows.years, rows.weights)
        log_median = stock.parameter("log_q_aerial") + maths(seen).log(seen)
        variances = rows.variances + stock.parameter("aerial_tau") ** 2
        return MultivariateLogNormal(rows.observed, log_median, variances, rows.axes)

    def future(self, data: DataSet[AerialRows], stock: Stock) -> dict[str, FutureIndex]:
        # The mean of the eigenvalues is that of the years' own variances.
        sd = np.sqrt(data.rows.variances.mean() + stock.parameter("aerial_tau") ** 2)
        weights = _weights(stock.problem, stock.years[-1:])[0]
        log_q = Continuation(stock.parameter("log_q_aerial"))
        return {"aerial": FutureIndex(weights, 0.0, log_q, sd, is_in_weight=True)}

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        settings, years = truth.settings(AerialSettings), _SIMULATED_YEARS
        if not self.is_on(settings):
            return {}
        numbers = truth.stock.population.trajectory.numbers[truth.at(years)]
        seen = (numbers * _weights(truth.stock.problem, years)).sum(axis=1)
        covariance = (
            _SIMULATED_SD**2 * _SIMULATED_CORRELATION ** abs(years - years[:, None])
        ).round(6)
        total = covariance + truth.parameter("aerial_tau", settings.aerial.tau) ** 2 * np.eye(
            len(years)
        )
        errors = np.linalg.cholesky(total) @ truth.random.standard_normal(len(years))
        index = (_SIMULATED_Q * seen * np.exp(errors)).round(3)
        return {
            "aerial_survey": pd.DataFrame(
                {"Year": years, "Unscaled_Index": index, "CV": _SIMULATED_SD}
            ),
            "aerial_cov": pd.DataFrame(
                covariance, columns=[f"V{n + 1}" for n in range(len(years))]
            ),
        }


def _weights(problem: Problem, years: Ints) -> Floats:
    selectivity = np.zeros(len(problem.ages))
    selectivity[_AGES] = problem.settings_as(AerialSettings).aerial.selectivity
    weight = problem.description.fleet_weight[
        years - problem.years[0], problem.fleets.index(SURFACE)
    ]
    return np.asarray(selectivity * weight)


def _covariance(problem: Problem, data: xr.Dataset, inputs: xr.DataTree) -> Floats:
    """V, in the order of the index's rows."""
    if "aerial_covariance" not in inputs:
        cv = data.get("cv", data.value * np.nan)
        refuse(data, cv.isnull(), "has no CV, and there is no aerial_cov.csv. Add one of them.")
        problem.notices.append("There is no aerial_cov.csv, so the aerial years are independent.")
        return np.diag(cv.values**2)
    table, count = inputs["aerial_covariance"].to_dataset(), data.sizes["row"]
    matrix = table.matrix.values
    if matrix.shape != (count, count):
        refuse(
            table,
            np.arange(len(matrix)) == min(count, len(matrix) - 1) * (len(matrix) != count),
            f"the matrix is {len(matrix)} by {matrix.shape[1]}, and {data.attrs['file']} has "
            f"{count} years. Give a row and a column for each year.",
        )
    for name in table.keys() & {"row_year", "column_year"}:
        refuse(
            table,
            table[name].values != data.year.values,
            f"the matrix's years are not those of {data.attrs['file']}, in order. Match them.",
        )
    slack = _ROUNDING * np.abs(matrix).max()
    uneven = (np.abs(matrix - matrix.T) > slack).any(axis=1)
    refuse(table, uneven, "the row differs from its column. A covariance is symmetric: check it.")
    matrix = (matrix + matrix.T) / 2
    refuse(
        table,
        [np.linalg.eigvalsh(matrix[:n, :n])[0] < -slack for n in range(1, count + 1)],
        "with this row the matrix is not positive semi-definite, as a covariance is. Check it.",
    )
    return np.asarray(matrix)


KIND = AerialSurvey()
