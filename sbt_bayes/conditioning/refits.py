"""Checks that find the mode again: retrospective peels, profiles and jittered starts."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.density import log_density
from sbt_bayes.conditioning.likelihoods import Likelihood
from sbt_bayes.conditioning.mode import find_mode, hessian
from sbt_bayes.conditioning.observations import prepare
from sbt_bayes.conditioning.predictions import Predictions
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.conditioning.start import from_vector, starting_values, to_vector
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor

PROFILED = ("B0", "steepness", "m0", "m10")
PEELED = ("depletion", "spawning_output", "recruitment")
_JITTER_SD = 0.3


def retrospective(
    inputs: xr.DataTree, problem: Problem, peels: int, executor: Executor
) -> pd.DataFrame:
    """The stock at the mode, with 0, 1, ... of the last years of data set aside."""
    last = int(problem.years[-1])
    tasks = [(inputs, problem.settings.changed({"last_year": last - n})) for n in range(peels + 1)]
    tables = [
        pd.DataFrame({"peel": number, **{name: peel[name] for name in ("year", *PEELED)}}).assign(
            converged=bool(peel["found"])
        )
        for number, peel in enumerate(executor.map(_peel, tasks, "Retrospective peels"))
    ]
    return pd.concat(tables, ignore_index=True)


def mohns_rho(peels: pd.DataFrame) -> pd.DataFrame:
    """The mean relative gap between each converged peel's last year and the full fit's."""
    full = peels[peels.peel == 0].set_index("year")[list(PEELED)]
    ends = peels[(peels.peel > 0) & peels.converged].groupby("peel").last().set_index("year")
    rho = (ends[list(PEELED)] / full.loc[ends.index] - 1).mean()
    return pd.DataFrame({"quantity": PEELED, "rho": rho.to_numpy(float), "peels": len(ends)})


def profiles(
    problem: Problem, mode: Floats, draws: Floats, points: int, executor: Executor
) -> pd.DataFrame:
    """Minus the log density, by component, with a parameter held across its 99% interval."""
    names = [name for name in PROFILED if name in problem.priors]
    tasks = []
    for place in map(list(problem.priors).index, names):
        low, high = np.quantile(draws[:, place], [0.005, 0.995])
        held = np.linspace(min(low, mode[place] - 0.05), max(high, mode[place] + 0.05), points)
        tasks.append((problem, mode, place, held))
    rows = []
    for name, profile in zip(names, executor.map(_profile, tasks, "Profiles"), strict=True):
        for x, total, found in zip(profile["x"], profile["total"], profile["found"], strict=True):
            values = from_vector(problem, x)
            predicted = Predictions(problem.arrays | values)
            parts = {k: Likelihood(k, predicted).log_density().sum() for k in problem.observed}
            parts |= {"priors": total - sum(parts.values()), "total": total}
            rows += [(name, float(values[name]), k, -part, found) for k, part in parts.items()]
    table = pd.DataFrame(rows, columns=["parameter", "value", "component", "change", "converged"])
    table["change"] -= table.groupby(["parameter", "component"])["change"].transform("min")
    return table


def jitters(problem: Problem, count: int, seed: int, executor: Executor) -> pd.DataFrame:
    """The modes reached from starts that are scattered about the usual one."""
    tasks = [(problem, (seed, number)) for number in range(count)]
    found = executor.map(_jitter, tasks, "Jittered starts")
    table = pd.DataFrame([{name: np.asarray(v).item() for name, v in end.items()} for end in found])
    return table.rename_axis("start").reset_index()


def _peel(task: tuple[xr.DataTree, ConditionSettings]) -> dict[str, Any]:
    problem = prepare(*task)
    mode = find_mode(log_density(problem), to_vector(problem, starting_values(problem)))
    predicted = Predictions(problem.arrays | from_vector(problem, mode.x))
    return {
        "year": problem.years,
        "depletion": predicted.spawning / predicted.values["B0"],
        "spawning_output": predicted.spawning,
        "recruitment": predicted.stock.numbers[:, 0],
        "found": mode.found,
    }


def _profile(task: tuple[Problem, Floats, int, Floats]) -> dict[str, Any]:
    problem, mode, place, held = task
    density = log_density(problem)
    curvature = hessian(density, mode)
    reached, modes = [mode], {}
    for value in sorted(held, key=lambda value: abs(value - mode[place])):
        start = min(reached, key=lambda x: abs(x[place] - value)).copy()
        start[place] = value
        modes[value] = find_mode(density, start, curvature, held=place)
        reached.append(modes[value].x)
    return {
        "x": np.array([modes[value].x for value in held]),
        "total": np.array([modes[value].log_density for value in held]),
        "found": np.array([modes[value].found for value in held]),
    }


def _jitter(task: tuple[Problem, tuple[int, int]]) -> dict[str, Any]:
    problem, seed = task
    start = to_vector(problem, starting_values(problem))
    start += np.random.default_rng(seed).normal(0, _JITTER_SD, len(start))
    mode = find_mode(log_density(problem), start)
    predicted = Predictions(problem.arrays | from_vector(problem, mode.x))
    return {
        "log_density": mode.log_density,
        "largest_gradient": mode.largest_gradient,
        "converged": mode.found,
        "depletion": predicted.spawning[-1] / predicted.values["B0"],
    }
