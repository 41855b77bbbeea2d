"""A starting point for the search for the mode."""

from collections.abc import Mapping

import numpy as np

from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.inference.mode import optimise_subset

# The start is the smallest stock, in steps of this factor, that the catches leave this large.
_STEP, _LEAST_DEPLETION, _MOST_HARVEST = 1.3, 0.3, 0.5
# Free curves have many parameters and one optimum, so a model with any has a single start.
_STARTS, _START_SD, _ROUNDS = 4, 0.5, 2


def starting_vector(problem: Problem) -> Floats:
    """The start, on the scale that is fitted."""
    if problem.extended:
        start = problem.extended.start.copy()
    else:
        start = problem.layout.to_vector(starting_values(problem))
    return _in_phases(problem, start) if problem.stock.selectivity.forms else start


def _in_phases(problem: Problem, start: Floats) -> Floats:
    """A start that is clear of the local optima which forms of selectivity bring.

    The stock's size, its recruits and each fleet's mean selectivity are fitted first, as they fix
    the most. That is done from several selectivities, and the best is kept.
    """
    layout, density = problem.layout, log_density(problem)
    shapes = {name for form in problem.stock.selectivity.forms for x in form.names for name in x}
    scales = {"B0"}.union(*(data.catchabilities for data in problem.observed.values()))
    first = shapes | scales | {"log_recruitment", "log_selectivity", "start_deviation"}
    free, moved = (layout.places_of(sorted(x & layout.places.keys())) for x in (first, shapes))
    random, ends = np.random.default_rng(0), []
    for number in range(1 if problem.blocks.labels else _STARTS):
        trial = start.copy()
        trial[moved] += random.normal(0, _START_SD, len(moved)) * (number > 0)
        for _ in range(_ROUNDS):
            trial = optimise_subset(density, trial, free)
        ends.append(trial)
    return max(ends, key=lambda x: np.nan_to_num(density(x)[0], nan=-np.inf))


def starting_values(problem: Problem, held: Mapping[str, Tensor] = {}) -> dict[str, Tensor]:
    """The priors' centres, flat selectivity, and a stock that supplies the catch with ease."""
    start: dict[str, Tensor] = {name: prior.centre for name, prior in problem.priors.items()}
    for name, dims in problem.array_dims.items():
        start[name] = np.zeros([len(problem.coords[dim]) for dim in dims])
    start |= held
    sizes: list[dict[str, float]] = [{}]
    if "B0" in problem.priors and "B0" not in held:
        lower, upper = problem.priors["B0"].support("B0")
        tonnes = np.where(problem.fleets.counted_in_numbers, problem.stock_weight.mean(), 1)
        trials = (problem.catch @ tonnes).max() * _STEP ** np.arange(60)
        sizes = [{"B0": B0} for B0 in trials if lower < B0 < upper] or sizes
    for size in sizes:
        start |= size
        steady = Population(problem.stock, problem.fixed | start).with_deviation()
        start["log_recruitment"] = steady.parameters["log_recruitment"]
        lowest = steady.spawning.min() / steady.parameters["B0"]
        if lowest > _LEAST_DEPLETION and steady.trajectory.harvest.max() < _MOST_HARVEST:
            break
    stock = Stock(problem, start)
    for data in problem.observed.values():
        for name in set(data.catchabilities) - set(held):
            if name in problem.priors and problem.priors[name].prior == "normal":
                start[name] += np.log(data.observed / stock.distribution(data.name).expected).mean()
    return start
