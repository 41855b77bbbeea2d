"""One draw's processes and indices as MSY and projections continue them."""

from typing import NamedTuple

import numpy as np

from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.indices import recent_sd
from sbt_bayes.conditioning.observations.kind import FutureIndex, time_sampled
from sbt_bayes.conditioning.observations.users_index import users_index
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.processes.mortality import future_mortality
from sbt_bayes.conditioning.processes.recruitment import FutureRecruitment, future_recruitment
from sbt_bayes.conditioning.processes.selectivity import future_selectivity
from sbt_bayes.core.arrays import Floats
from sbt_bayes.stock.equilibrium import Dynamics


class Continued(NamedTuple):
    """The population's processes after the last year."""

    R0: float
    """Of the last regime. B0 stays that of the first."""
    recruitment: FutureRecruitment
    mortality: Floats
    mortality_variation: futures.Continuation
    selectivity: Floats
    """By fleet and age."""
    fecundity: Floats
    dynamics: Dynamics
    is_known: bool
    """False if an extension changed one of them, and gave it no future."""


def continued(stock: Stock) -> Continued:
    """For one draw."""
    problem, population, parameters = stock.problem, stock.population, stock.parameters
    settings, data, mature = problem.settings, problem.stock, problem.description.mature_weight
    recruitment = future_recruitment(data.recruitment, parameters)
    return Continued(
        population.unfished[0] * np.exp(recruitment.continuation.level),
        recruitment,
        *future_mortality(data.mortality, parameters),
        future_selectivity(
            settings, problem.fleets, population.selectivity, problem.blocks.curve, parameters
        ),
        population.fecundity[-1] if mature is None else mature[-1],
        Dynamics(population.curve_table, data.is_baranov, settings.biology.fished_ages),
        futures.UNKNOWN not in parameters,
    )


def future_indices(stock: Stock) -> dict[str, FutureIndex]:
    """Every index but CPUE that has a future, by the name that procedures ask for it by."""
    found, parameters = {}, stock.parameters
    for data in stock.problem.observed.values():
        for name, index in data.kind.future(data, stock).items():
            if (stored := futures.INDEX_MEDIAN + data.name) in parameters:
                shift = parameters[stored][-1] - np.log(stock.distribution(data.name).expected[-1])
                sd = recent_sd(parameters[futures.INDEX_SD + data.name], stock.problem.settings)
                index = index._replace(log_q=index.log_q.raised_by(shift), sd=sd)
            found[name] = users_index(stock, data.name) or index
    for stored in parameters:
        name = stored.removeprefix(futures.INDEX_WEIGHTS)
        if name not in (stored, *stock.problem.observed) and (index := users_index(stock, name)):
            found[name] = index
    return found


def tonnes_per_unit(stock: Stock) -> Floats:
    """By year and fishery: 1 for a catch in tonnes, and the mean weight for one in numbers."""
    problem, population = stock.problem, stock.population
    tonnes = np.ones(problem.catch.shape)
    for fishery in np.flatnonzero(problem.fleets.counted_in_numbers):
        present = population.present(time_sampled(problem, problem.fleets.names[fishery]))
        caught = present * population.selectivity[problem.blocks.curve[:, fishery]]
        weight = problem.description.fleet_weight[:, fishery]
        tonnes[:, fishery] = (caught * weight).sum(axis=1) / caught.sum(axis=1)
    return tonnes
