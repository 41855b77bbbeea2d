"""The stock's status in every draw."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.stock.equilibrium import (
    maximum_sustainable_yield,
    yearly_fishing_mortality,
    yearly_msy,
)
from sbt_bayes.stock.fleets import FISHERIES

_FIRST_AGE_IN_BIOMASS, _FIRST_ADULT_AGE = 2, 10
_DRAWS_A_TASK = 500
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
        calculator.status(Stock(problem, dict(zip(parameters, draw, strict=True))).population)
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
    """Holds what all the draws of a problem share. The year after the last has its growth."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.weight, catch = problem, problem.stock_weight, problem.catch
        self.weights = np.vstack([self.weight, self.weight[-1]])
        self.years = len(problem.years) + (problem.settings.status_year == "next")
        self.catch = catch.sum(axis=1)
        recent = catch[catch.any(axis=1)][-problem.settings.recent_years :].sum(axis=0)
        self.share = recent / recent.sum()
        self.shares = catch / np.where(self.catch, self.catch, 1)[:, None]
        self.last_fished = np.flatnonzero(self.catch)[-1]
        data = problem.stock
        self.unfished = data._replace(catch=0 * data.catch, removed=0 * data.removed)

    def status(self, population: Population) -> dict[str, Floats]:
        trajectory, B0 = population.trajectory, float(population.parameters["B0"])
        at_age = np.vstack([trajectory.numbers, trajectory.next_numbers]) * self.weights
        biomass = at_age[:, _FIRST_AGE_IN_BIOMASS:].sum(axis=1)
        adults = at_age[: self.years, _FIRST_ADULT_AGE:].sum(axis=1)
        spawning, msy = self._spawning(population), self._msy(population)
        unfished = Population(self.unfished, population.parameters).with_biology_of(population)
        F = yearly_fishing_mortality(trajectory.numbers, self.weight, trajectory.harvest)
        yearly = self.problem.settings.msy == "yearly"
        headline = Msy(*(values[self.last_fished] for values in msy)) if yearly else msy
        status = {
            "depletion": spawning / B0,
            "spawning_output": spawning,
            "recruitment": trajectory.numbers[:, 0],
            "harvest_rate": self.catch / biomass[:-1],
            "TRO_TROmsy": population.spawning / msy.spawning,
            "F_Fmsy": F / msy.fishing_mortality,
            "surplus_production": np.diff(biomass) + self.catch,
            "B10": adults,
            "B10_ratio": adults / adults[0],
            "dynamic_depletion": spawning
            / self._spawning(unfished.with_deviation(population.deviation)),
            "B0": B0,
            "R0": population.initial[0],
            "MSY": headline.tonnes,
            "TROmsy": headline.spawning,
            "Fmsy": headline.fishing_mortality,
            "largest_harvest": trajectory.harvest.max(),
            "M": population.mortality,
        }
        return status | ({"yearly_MSY": msy.tonnes} if yearly else {})

    def _spawning(self, population: Population) -> Floats:
        after = population.trajectory.next_numbers @ population.fecundity[-1]
        return np.append(population.spawning, after)[: self.years]

    def _msy(self, population: Population) -> Msy:
        data, parameters = population.data, population.parameters
        curve = float(parameters["B0"]), population.initial[0], float(parameters["steepness"])
        if self.problem.settings.msy == "recent":
            life = population.mortality, population.fecundity[-1]
            fishing = (
                population.selectivity[data.fishery_curve[-1]],
                data.weight[-1],
                self.weight[-1],
            )
            return Msy(*maximum_sustainable_yield(*curve, *life, *fishing, data.season, self.share))  # type: ignore[arg-type]
        selectivity, curves = population.selectivity, data.fishery_curve
        if (direct := data.removed.any(axis=1)).any():
            curves = curves.copy()
            curves[direct, FISHERIES.index("LL4")] = len(selectivity) + np.arange(direct.sum())
            taken = data.removed[direct] / population.trajectory.numbers[direct]
            selectivity = np.vstack([selectivity, taken])
        life = population.mortality, population.fecundity
        fleets = selectivity, curves, data.weight, self.weight, data.season, self.shares
        return Msy(*yearly_msy(*curve, *life, *fleets))  # type: ignore[arg-type]
