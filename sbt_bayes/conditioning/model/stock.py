"""The stock as labelled quantities: what a kind of data, or a user's extension, predicts from."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sbt_bayes.conditioning.model.labelled import Labelled
from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.model.problem import DataSet, Problem, Rows, StockData
from sbt_bayes.core.arrays import Ints, Tensor
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.inference.kernels import maths
from sbt_bayes.stock.fleets import FISHERIES, FLEETS

if TYPE_CHECKING:
    from sbt_bayes.conditioning.observations.distributions import Distribution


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
        return Population(self._stock_data, self.parameters)

    def rows(self, data: DataSet[Rows]) -> Rows:
        """A data set's arrays. In the PyMC model they are inputs, so new data need no compiling."""
        return data.rows

    def distribution(self, name: str) -> "Distribution":
        """How the named data are distributed about this stock's prediction."""
        data = self.problem.observed[name]
        return data.kind.distribution(data, self)

    def parameter(self, name: str) -> Tensor:
        """A parameter, fixed or estimated, such as ``"steepness"``."""
        if name not in self.parameters:
            raise InputError(f"there is no parameter '{name}'. {suggestion(name, self.parameters)}")
        return self.parameters[name]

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
        """By ``year``, ``fishery`` and ``age``: each one's part of its season's harvest rate."""
        data, trajectory = self.population.data, self.population.trajectory
        xp = maths(trajectory.numbers)
        present = xp.stack([trajectory.numbers, trajectory.middle], axis=1)[:, data.season]
        curves = self.population.selectivity[data.fishery_curve]
        rate = data.catch / (curves * present * data.weight).sum(axis=2)
        LL4 = np.array([[name == "LL4"] for name in FISHERIES], float)
        direct = (data.removed / trajectory.numbers)[:, None, :] * LL4
        return self._by(curves * rate[:, :, None] + direct, "year", "fishery", "age")

    @property
    def selectivity(self) -> Labelled:
        """By ``year``, ``fleet`` (the fisheries and ``CPUE``) and ``age``, peaking at 1."""
        curves = self.population.selectivity
        peaked = curves / curves.max(axis=1, keepdims=True)
        return self._by(peaked[self.problem.blocks.curve], "year", "fleet", "age")

    @property
    def weight(self) -> Labelled:
        """By ``year``, ``fishery`` and ``age``, in the fishery's season."""
        return self._by(self.population.data.weight, "year", "fishery", "age")

    @property
    def mortality(self) -> Labelled:
        """M by ``age``."""
        return self._by(self.population.mortality, "age")

    @property
    def recruits(self) -> Labelled:
        """By ``year``, at age 0."""
        return self._by(self.population.trajectory.numbers[:, 0], "year")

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
        """By ``year`` and ``age``, at the start of the year, at LL4's weights."""
        biomass: Labelled = self.numbers * self.weight.sel(fishery="LL4")
        return biomass

    @property
    def _stock_data(self) -> StockData:
        return self.problem.stock

    def _by(self, values: Tensor, *dims: str) -> Labelled:
        labels: dict[str, Any] = {"season": [1, 2], "fishery": FISHERIES, "fleet": FLEETS}
        labels |= self.problem.coords
        return Labelled(values, {dim: list(labels[dim]) for dim in dims})
