"""The age-structured production model: what catch and the other data say without compositions."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.model.density import log_density, parameters_at
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.peak import variance_places
from sbt_bayes.core.arrays import Floats
from sbt_bayes.inference.mode import find_mode, restricted

# The first run's optimum is too sharp for differences. It counts as found if a restart stays there.
_LARGEST_GAIN = 1e-3


@threadpool_limits.wrap(limits=1)
def production_model(problem: Problem, mode: Floats) -> pd.DataFrame:
    """The stock in the full fit, with recruits on the curve, and with their deviations free.

    B0, the catchabilities and any extension's parameters are refitted. The rest stay at the mode.
    """
    emptied = {
        name: replace(data, rows=data.rows._replace(size=0 * data.rows.size))
        for name, data in problem.observed.items()
        if data.fleet is not None
    }
    density, layout = (
        log_density(replace(problem, observed=problem.observed | emptied)),
        problem.layout,
    )
    scales = {"B0"}.union(*(data.catchabilities for data in problem.observed.values()))
    first = layout.places["log_recruitment"]
    recruits = first + np.arange(len(problem.estimated_classes))
    held = [
        layout.places[n] for n in {*problem.priors, *problem.fixed} - scales if n in layout.places
    ]
    scalars = layout.places[next(iter(problem.array_dims))]
    free = np.setdiff1d(np.arange(scalars), [*held, *variance_places(problem)])

    def on_the_curve(values: Floats) -> Floats:
        x = mode.copy()
        x[free] = values
        steady = Stock(problem, parameters_at(problem, x)).population.with_deviation()
        x[recruits] = steady.parameters["log_recruitment"]
        return x

    def cost(values: Floats) -> float:
        return -np.nan_to_num(density(on_the_curve(values))[0], nan=-1e30, neginf=-1e30)

    # From a large stock, since one that the catches exhaust has no slope to follow.
    start = mode[free] + 0.5 * (free == layout.places.get("B0"))
    steady, found = on_the_curve(start), True
    if len(free):
        search = partial(optimize.minimize, cost, method="Nelder-Mead", options={"adaptive": True})
        end = search((near := search(start)).x)
        steady, found = (
            on_the_curve(end.x),
            bool(end.success and near.fun - end.fun < _LARGEST_GAIN),
        )
    both, varied = np.concatenate([free, recruits]), mode.copy()
    second = find_mode(restricted(density, mode, both), mode[both])
    varied[both] = second.x
    runs = {
        "full fit": (mode, True),
        "recruits on the curve": (steady, found),
        "free deviations": (varied, second.found),
    }
    tables = []
    for run, (x, converged) in runs.items():
        stock = Stock(problem, parameters_at(problem, x))
        series = {"depletion": stock.depletion.values, "spawning_output": stock.population.spawning}
        columns = {
            "run": run,
            "year": problem.years,
            **series,
            "recruitment": stock.recruits.values,
        }
        tables.append(pd.DataFrame(columns).assign(converged=converged))
    return pd.concat(tables, ignore_index=True)
