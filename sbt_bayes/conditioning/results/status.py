"""The stock's status in every draw."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.model.stock_data import StockData
from sbt_bayes.conditioning.results.continued import Continued, continued, tonnes_per_unit
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.stock.ccsbt import REMOVED_DIRECTLY
from sbt_bayes.stock.equilibrium import (
    maximum_sustainable_yield,
    yearly_fishing_mortality,
    yearly_msy,
)

_FIRST_ADULT_AGE = 10
_DRAWS_A_TASK = 200
BY_YEAR = (
    "depletion",
    "spawning_output",
    "recruitment",
    "harvest_rate",
    "TRO_TROmsy",
    "F_Fmsy",
    "surplus_production",
    "B10",
    "B10_ratio",
    "dynamic_depletion",
    "yearly_MSY",
)
QUANTITIES = (*BY_YEAR, "B0", "R0", "MSY", "TROmsy", "Fmsy", "largest_harvest", "M")


class Msy(NamedTuple):
    """Each is one number, or has one for every year."""

    tonnes: Floats
    spawning: Floats
    fishing_mortality: Floats


def status_of(
    problem: Problem, parameters: Mapping[str, Floats], executor: Executor
) -> dict[str, Floats]:
    """Each quantity along a first axis of draws, given the parameters along that axis."""
    starts = range(0, len(parameters["log_recruitment"]), _DRAWS_A_TASK)
    tasks = [
        (problem, {k: v[at : at + _DRAWS_A_TASK] for k, v in parameters.items()}) for at in starts
    ]
    parts = executor.map(status_of_draws, tasks, "Status and MSY", keep=False)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def status_of_draws(task: tuple[Problem, Mapping[str, Floats]]) -> dict[str, Floats]:
    """:func:`status_of`, in this process."""
    problem, parameters = task
    calculator = _Calculator(problem)
    rows = [
        calculator.status(Stock(problem, dict(zip(parameters, draw, strict=True))))
        for draw in zip(*parameters.values(), strict=True)
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def status_dataset(problem: Problem, status: Mapping[str, Floats], chains: int) -> xr.Dataset:
    """The output of :func:`status_of`, by chain and draw. A year that a quantity lacks is NaN."""
    variables, years = {}, problem.years[0] + np.arange(status["depletion"].shape[1])
    for name, values in status.items():
        dims = ("year",) if name in BY_YEAR else ("age",) if name == "M" else ()
        if name in BY_YEAR:
            values = np.pad(
                values, [(0, 0), (0, len(years) - values.shape[1])], constant_values=np.nan
            )
        variables[name] = ("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:])
    coords = {"chain": np.arange(chains), "draw": np.arange(len(values) // chains)}
    return xr.Dataset(variables, coords | {"year": years, "age": problem.ages})


class _Calculator:
    """Holds what all the draws of a problem share."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings, data = problem, problem.settings, problem.stock
        self.stock_weight = np.ascontiguousarray(problem.description.stock_weight)
        self.weight = np.ascontiguousarray(problem.description.fleet_weight[:, : len(data.season)])
        self.years = len(problem.years) + (problem.settings.status_year == "next")
        self.fished_years = np.flatnonzero(problem.catch.any(axis=1))
        self.unfished = data._replace(catch=0 * data.catch, removed=0 * data.removed)

    def status(self, stock: Stock) -> dict[str, Floats]:
        population, future, biology = stock.population, continued(stock), self.settings.biology
        trajectory, B0 = population.trajectory, float(population.parameters["B0"])
        tonnes = self.problem.catch * tonnes_per_unit(stock)
        at_age = np.vstack([trajectory.numbers, trajectory.next_numbers]) * self.stock_weight
        catch, biomass = tonnes.sum(axis=1), at_age[:, biology.fished_ages[0] :].sum(axis=1)
        adults = at_age[: self.years, _FIRST_ADULT_AGE:].sum(axis=1)
        spawning = self._spawning(population, future)
        unfished = Population(self.unfished, population.parameters).with_biology_of(population)
        if self.unfished.start.fished_curve is not None:
            unfished.initial = Population(self._never_fished, population.parameters).initial
        F = yearly_fishing_mortality(
            trajectory.numbers, self.stock_weight, trajectory.harvest, biology.fished_ages
        )
        if yearly := self.settings.msy == "yearly":
            msy = self._yearly_msy(population, future, tonnes)
        else:
            msy = self._recent_msy(population, future, tonnes)
        if not future.is_known:
            msy = Msy(*(values * np.nan for values in msy))
        headline = Msy(*(values[self.fished_years[-1]] for values in msy)) if yearly else msy
        status = {
            "depletion": spawning / B0,
            "spawning_output": spawning,
            "recruitment": trajectory.numbers[:, biology.recruit_age],
            "harvest_rate": catch / biomass[:-1],
            "TRO_TROmsy": population.spawning / msy.spawning,
            "F_Fmsy": F / msy.fishing_mortality,
            "surplus_production": np.diff(biomass) + catch,
            **({"B10": adults, "B10_ratio": adults / adults[0]} if self.settings.is_tuna else {}),
            "dynamic_depletion": spawning
            / self._spawning(unfished.with_deviation(population.deviation), future),
            "B0": B0,
            "R0": population.unfished[0],
            "MSY": headline.tonnes,
            "TROmsy": headline.spawning,
            "Fmsy": headline.fishing_mortality,
            "largest_harvest": trajectory.harvest.max(),
            "M": population.mortality[-1],
        }
        return status | ({"yearly_MSY": msy.tonnes} if yearly else {})

    @property
    def _never_fished(self) -> StockData:
        return self.unfished._replace(start=self.unfished.start._replace(fished_curve=None))

    def _spawning(self, population: Population, future: Continued) -> Floats:
        after = population.trajectory.next_numbers @ future.fecundity
        return np.append(population.spawning, after)[: self.years]

    def _recent_msy(self, population: Population, future: Continued, tonnes: Floats) -> Msy:
        """Under the processes as a projection continues them."""
        parameters, season = population.parameters, population.data.season
        recent = tonnes[self.fished_years[-self.settings.recent_years :]].sum(axis=0)
        found = maximum_sustainable_yield(
            parameters["B0"], future.R0, parameters["steepness"], future.mortality,
            future.fecundity, future.selectivity[: len(season)], self.weight[-1],
            self.stock_weight[-1], season, recent / recent.sum(), future.dynamics,
        )  # fmt: skip
        return Msy(*np.array(found))

    def _yearly_msy(self, population: Population, future: Continued, tonnes: Floats) -> Msy:
        """Under each year's own processes, biology and fisheries."""
        data, parameters = population.data, population.parameters
        selectivity, curves = population.selectivity, data.fishery_curve
        if (direct := data.removed.any(axis=1)).any():
            curves, sliced = curves.copy(), self.problem.fleets.index(REMOVED_DIRECTLY)
            curves[direct, sliced] = len(selectivity) + np.arange(direct.sum())
            taken = data.removed[direct] / population.trajectory.numbers[direct]
            selectivity = np.vstack([selectivity, taken])
        R0 = population.unfished[0] * np.exp(future.recruitment.log_level)
        catch = tonnes.sum(axis=1, keepdims=True)
        found = yearly_msy(
            parameters["B0"], R0, parameters["steepness"], population.mortality,
            population.fecundity, selectivity, curves, self.weight, self.stock_weight, data.season,
            tonnes / np.where(catch, catch, 1), future.dynamics,
        )  # fmt: skip
        return Msy(*found)
