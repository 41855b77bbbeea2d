"""The stock as labelled quantities: what a kind of data, or a user's extension, predicts from."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from sbt_bayes.conditioning.model.labelled import Labelled
from sbt_bayes.conditioning.model.population import ALL_YEAR, Population
from sbt_bayes.conditioning.model.problem import DataSet, Problem, Rows
from sbt_bayes.conditioning.model.stock_data import StockData
from sbt_bayes.conditioning.observations.common.distributions import Distribution
from sbt_bayes.conditioning.processes.mortality import varies_by_year
from sbt_bayes.conditioning.processes.recruitment import log_shift
from sbt_bayes.core.arrays import Ints, Tensor
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.inference.kernels import is_symbolic, maths
from sbt_bayes.stock.ccsbt import REMOVED_DIRECTLY


class Stock:
    """The stock at one draw, as numbers, or inside the PyMC model, as tensors.

    Numbers are fish, weights and biomass are tonnes, and rates are per year.
    """

    def __init__(self, problem: Problem, parameters: Mapping[str, Tensor]) -> None:
        self.problem = problem
        self.parameters: Mapping[str, Tensor] = {**problem.fixed, **parameters}

    @cached_property
    def population(self) -> Population:
        """The same quantities with no labels, as the compiled kernels take them."""
        return self._new_population()

    def rows(self, data: DataSet[Rows]) -> Rows:
        """A data set's arrays. In the PyMC model they are inputs, so new data need no compiling."""
        return data.rows

    def distribution(self, name: str) -> Distribution:
        """How the named data are distributed about this stock's prediction."""
        data = self.problem.observed[name]
        return cast(Distribution, data.kind.distribution(data, self))

    def parameter(self, name: str) -> Tensor:
        """A parameter, fixed or estimated, such as ``"steepness"``."""
        if name not in self.parameters:
            raise InputError(f"there is no parameter '{name}'. {suggestion(name, self.parameters)}")
        return self.parameters[name]

    def by_year(self, values: Any, otherwise: float | None = None) -> Labelled:
        """Values for every year of the model, labelled so that arithmetic matches them by year.

        Args:
            values: A pandas Series or a mapping, by year; or an array with one for each year.
            otherwise: The value of any year that a Series lacks. By default that is refused.
        """
        if isinstance(values, pd.Series | Mapping):
            values = pd.Series(values, dtype=float).reindex(self.years)
            if otherwise is None and values.isna().any():
                raise InputError(
                    f"by_year has no value for {values.index[values.isna()][0]}. Index the values "
                    "by year, and give otherwise=0 or the like for the years that they lack."
                )
            values = values.fillna(otherwise or 0).to_numpy()
        elif not is_symbolic(values) and np.shape(values) != self.years.shape:
            raise InputError(f"by_year needs {len(self.years)} values, or a Series by year.")
        return self._by(values if is_symbolic(values) else np.asarray(values, float), "year")

    def numbers_at(self, time_of_year: float) -> Labelled:
        """By ``year`` and ``age``, when this share of the year has passed."""
        if not 0 <= time_of_year <= 1:
            raise InputError(f"a time of year is from 0 to 1, not {time_of_year}. Correct it.")
        return self._by(self.population.present(time_of_year), "year", "age")

    @property
    def years(self) -> Ints:
        """The model's years, to the last of catch."""
        return self.problem.years

    @property
    def numbers(self) -> Labelled:
        """By ``year`` and ``age``, at the start of the year."""
        return self._by(self.population.trajectory.numbers, "year", "age")

    @property
    def mid_year_numbers(self) -> Labelled:
        """By ``year`` and ``age``, at the start of season 2."""
        return self._by(self.population.trajectory.middle, "year", "age")

    @property
    def harvest_rate(self) -> Labelled:
        """By ``year``, ``season`` (1 and 2) and ``age``: the share that the catches ask for."""
        return self._by(self.population.trajectory.harvest, "year", "season", "age")

    @property
    def fishery_harvest_rate(self) -> Labelled:
        """By ``year``, ``fishery`` and ``age``: each one's part of its season's harvest rate.

        Under Baranov's equation it is the share of the year's starting numbers that is caught.
        """
        data, trajectory = self.population.data, self.population.trajectory
        curves = self.population.selectivity[data.fishery_curve]
        if data.is_baranov:
            present = self.population.present(ALL_YEAR)[:, None, :]
        else:
            present = maths(curves).stack(trajectory[:2], axis=1)[:, data.season]
        rates = curves * (data.catch / (curves * present * data.weight).sum(axis=2))[:, :, None]
        if data.is_baranov:
            rates = rates * present / trajectory.numbers[:, None, :]
        elif self.problem.settings.direct_LL4:
            is_direct = np.array(self.problem.fleets.fisheries)[:, None] == REMOVED_DIRECTLY
            rates = rates + (data.removed / trajectory.numbers)[:, None, :] * (1.0 * is_direct)
        return self._by(rates, "year", "fishery", "age")

    @property
    def selectivity(self) -> Labelled:
        """By ``year``, ``fleet`` (the fisheries, then the indices) and ``age``, peaking at 1."""
        peaked = self.population.peaked_selectivity
        return self._by(peaked[self.problem.blocks.curve], "year", "fleet", "age")

    @property
    def weight(self) -> Labelled:
        """By ``year``, ``fishery`` and ``age``, in the fishery's season."""
        fisheries = len(self.problem.fleets.fisheries)
        return self._by(
            self.problem.description.fleet_weight[:, :fisheries], "year", "fishery", "age"
        )

    @property
    def mortality(self) -> Labelled:
        """M by ``age``, and first by ``year`` if it varies."""
        if varies_by_year(self.problem.stock.mortality, self.parameters):
            return self._by(self.population.mortality, "year", "age")
        return self._by(self.population.mortality[0], "age")

    @property
    def recruits(self) -> Labelled:
        """By ``year``, at the age of recruitment."""
        age = self.problem.settings.biology.recruit_age
        return self._by(self.population.trajectory.numbers[:, age], "year")

    @property
    def recruitment_multiplier(self) -> Labelled:
        """By ``year`` of birth, what regimes and covariates multiply the curve by."""
        shift = log_shift(self.population.data.recruitment, self.parameters)
        return self._by(maths(shift).exp(shift + np.zeros(len(self.years))), "year")

    @property
    def recruitment_deviation(self) -> Labelled:
        """By ``year``: log recruits less the log of the bias-corrected curve."""
        return self._by(self.population.deviation, "year")

    @property
    def tro(self) -> Labelled:
        """Total reproductive output by ``year``."""
        return self._by(self.population.tro, "year")

    @property
    def depletion(self) -> Labelled:
        """By ``year``: spawning output over its unfished level."""
        return self._by(self.population.spawning / self.parameters["B0"], "year")

    @property
    def biomass(self) -> Labelled:
        """By ``year`` and ``age``, at the start of the year, at the stock's weights."""
        biomass: Labelled = self.numbers * self._by(self.problem.stock_weight, "year", "age")
        return biomass

    def _new_population(self) -> Population:
        return Population(self._stock_data, self.parameters)

    @property
    def _stock_data(self) -> StockData:
        return self.problem.stock

    def _by(self, values: Tensor, *dims: str) -> Labelled:
        fleets = self.problem.fleets
        labels: dict[str, Any] = {"season": [1, 2], "fishery": fleets.fisheries}
        labels["fleet"] = fleets.names
        labels |= self.problem.coords
        return Labelled(values, {dim: list(labels[dim]) for dim in dims})
