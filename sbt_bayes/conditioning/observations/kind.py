"""What a kind of data must say of itself. The built-in kinds and a user's own say it alike."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.model.population import ALL_YEAR
from sbt_bayes.conditioning.model.priors import Prior, draw_from_prior
from sbt_bayes.conditioning.model.problem import DataSet, KindSettings, Problem, Rows
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import Distribution
from sbt_bayes.conditioning.processes.futures import Continuation
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.tables import TableSpec
from sbt_bayes.stock.ccsbt import CPUE

_FIRST_CPUE = 1969


class Panel(NamedTuple):
    """The words on the plot of a data set."""

    title: str
    x_label: str = "Year"
    y_label: str = "Index"


class Totals(NamedTuple):
    """What one plot shows of a data set at one draw. Arrays are by the plot's years."""

    name: str
    panel: Panel
    year: Ints
    observed: np.ndarray
    expected: np.ndarray
    replicated: np.ndarray


class FutureIndex(NamedTuple):
    """How an index goes on, in one draw: it is ``exp(log_q) sum(weights N)^power``, with error."""

    weights: Floats
    """By age."""
    time_of_year: float
    log_q: Continuation
    sd: float
    power: float = 1.0
    is_in_weight: bool = False
    """Whether a change of growth changes the weights."""


def time_sampled(problem: Problem, fleet: str) -> float:
    """When in the year a fleet's compositions are taken."""
    member = problem.fleets[fleet]
    return ALL_YEAR if member.is_fishery and problem.stock.is_baranov else member.time_of_year


@dataclass(frozen=True)
class Truth:
    """The true stock of a simulation, and its random numbers."""

    stock: Stock
    random: np.random.Generator
    from_priors: bool = False

    def settings(self, own: type[KindSettings]) -> KindSettings:
        """The settings of the true model."""
        return self.stock.problem.settings_as(own)

    def parameter(self, name: str, prior: Prior) -> float:
        """The true value of a kind's own parameter: a draw if that was asked for, or typical."""
        drawn = self.from_priors and not prior.fixed
        return float(draw_from_prior(name, prior, self.random, 1)[0]) if drawn else prior.centre

    def at(self, year: Any) -> Any:
        """The position of years in the population's arrays."""
        return year - self.stock.years[0]

    def selected(self, fleet: str, year: int) -> Floats:
        """The shares at age in a fleet's catch."""
        problem, population, y = self.stock.problem, self.stock.population, self.at(year)
        curve = population.selectivity[problem.blocks.curve[y, problem.fleets.index(fleet)]]
        selected = population.present(time_sampled(problem, fleet))[y] * curve
        return np.asarray(selected / selected.sum())

    def fished(self, fleet: str) -> Ints:
        """The years in which a fleet could be sampled."""
        years, problem = self.stock.years, self.stock.problem
        if fleet in problem.fleets.fisheries:
            return np.asarray(years[problem.catch[:, problem.fleets.index(fleet)] > 0])
        return years[years >= _FIRST_CPUE] if CPUE in problem.fleets else years


class DataKind(ABC, Generic[Rows]):
    """A kind of data: its tables, settings, parameters, likelihood, simulation and plot.

    Its residuals are those of the :class:`Distribution` that it gives.
    """

    name: ClassVar[str]
    """Names its switch under ``[condition.data]``, and its first table's group."""
    panel: ClassVar[Panel]
    settings: ClassVar[type[ModelSettings]] = ModelSettings
    """A built-in kind's own settings, which join ``[condition]``."""
    by_default: ClassVar[bool | None] = True
    """Whether it is fitted by default. None gives it no switch."""
    is_for_any_stock: ClassVar[bool] = True
    """Whether it can be fitted under ``general``. Some kinds are tied to CCSBT's sampling."""
    follows_tro: ClassVar[bool] = False
    """Whether it informs ``psi``."""
    order: ClassVar[int] = 100
    """Its place among the kinds. That fixes which random numbers it gets from a seed."""
    simulation_order: ClassVar[int | None] = None
    """Its place in a simulation, if that is another."""

    @abstractmethod
    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        """The tables that it takes from the data folder."""

    @abstractmethod
    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        """Check its tables against the model. Add its data sets and parameters to the problem."""

    @abstractmethod
    def distribution(self, data: DataSet[Rows], stock: Stock) -> Distribution:
        """The prediction and the likelihood. This is run on numbers and on tensors alike."""

    @abstractmethod
    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        """Tables that could have been collected from a true stock, by the stems of their files."""

    def is_on(self, settings: ModelSettings) -> bool:
        """Whether the settings ask for it to be fitted."""
        is_switched_on = getattr(getattr(settings, "data", None), self.name, True)
        return bool(is_switched_on and (settings.is_tuna or self.is_for_any_stock))

    def is_read(self, settings: ModelSettings) -> bool:
        """Whether its tables are read. A procedure may see data that are not fitted."""
        return self.is_on(settings)

    def is_present(self, inputs: xr.DataTree, settings: ModelSettings) -> bool:
        """Whether the inputs hold any of it to fit."""
        return any(spec.group in inputs for spec in self.tables(settings))

    def assemble(self, inputs: xr.DataTree, settings: ModelSettings) -> None:
        """Finish its groups of the inputs, once every table has been read."""
        return

    def doubts(self, inputs: xr.DataTree, settings: ModelSettings) -> list[str]:
        """Warnings of where its tables disagree with the other inputs."""
        return []

    def idle_settings(self, problem: Problem, inputs: xr.DataTree) -> dict[str, str]:
        """Its settings that can have no effect on this fit, each with the reason."""
        if any(data.kind is self for data in problem.observed.values()):
            return {}
        shared = [base for base in self.settings.__bases__ if issubclass(base, ModelSettings)]
        its_settings = self.settings.model_fields.keys() - {
            x for base in shared for x in base.model_fields
        }
        if self.settings is ModelSettings:
            its_settings = set()
        names = [*sorted(its_settings), *[f"data.{self.name}"] * self.is_on(problem.settings)]
        file = self.tables(problem.settings)[0].stems[0]
        return dict.fromkeys(names, f"nothing is fitted from {file}.csv")

    def future(self, data: DataSet[Rows], stock: Stock) -> dict[str, FutureIndex]:
        """A built-in index's future, under the name that procedures ask for it by.

        A user's lognormal index needs none: its future is read off its own prediction.
        """
        return {}

    def panel_of(self, name: str) -> Panel | None:
        """The words on the plot of the named data set, if that is of this kind."""
        return self.panel if name == self.name else None

    def totals(
        self, data: DataSet[Rows], law: Distribution, replicate: Floats, random: np.random.Generator
    ) -> list[Totals]:
        """Its plots. By default there is one, in which the observations of a year are added up."""
        years, place = np.unique(data.year, return_inverse=True)
        sums = (np.bincount(place, y, len(years)) for y in (law.observed, law.expected, replicate))
        return [Totals(data.name, self.panel_of(data.name) or self.panel, years, *sums)]
