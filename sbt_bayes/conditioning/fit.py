"""From a problem to a fit: the mode, the draws, their status, and the cases of tier 1."""

import time
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.density import Density, log_density
from sbt_bayes.conditioning.mode import Mode, damped_root, find_mode, hessian
from sbt_bayes.conditioning.observations import prepare
from sbt_bayes.conditioning.predictions import Predictions
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.sampler import STATISTICS, sample
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.conditioning.start import from_vector, starting_values, to_vector
from sbt_bayes.conditioning.status import status_dataset, status_of_draws
from sbt_bayes.conditioning.stored import CASE_POINTS, new_fit, parameter_dataset
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice

_DRAWS_A_TASK, _PARAMETERS_A_TASK = 500, 200


def fit_model(inputs: xr.DataTree, settings: ConditionSettings, executor: Executor) -> xr.DataTree:
    """Condition the operating model."""
    began = time.perf_counter()
    problem = prepare(inputs, settings)
    for line in problem.notices:
        notice(line)
    with threadpool_limits(1):
        density = log_density(problem)
        notice(f"Finding the mode of {problem.size:,} parameters.")
        mode = find_mode(density, to_vector(problem, starting_values(problem)))
        curvature = hessian(density, mode.x)
        root, damping = damped_root(curvature)
        if settings.method == "nuts":
            drawn = sample(problem, mode.x, curvature, executor)
            diagnostics = _nuts_diagnostics(problem, drawn, executor)
        else:
            drawn, diagnostics = {"x": _normal_draws(settings, mode, root)}, {}
            # Starting workers would take longer than the little that is left to do.
            executor = Executor(1)
        x = drawn["x"]
        cases = _cases(problem, density, mode, curvature, x.reshape(-1, problem.size))
        parameters = with_m4(from_vector(problem, x), problem)
        status = _status(problem, x.reshape(-1, problem.size), executor)
    draws = {"chain": np.arange(x.shape[0]), "draw": np.arange(x.shape[1])}
    groups = {
        "posterior": parameter_dataset(problem, parameters, **draws),
        "status": status_dataset(problem, status, len(x)),
        "cases": parameter_dataset(
            problem, from_vector(problem, np.array(list(cases.values()))), case=list(cases)
        ),
    }
    if settings.method == "nuts":
        statistics = {name: (tuple(draws), drawn[name]) for name in STATISTICS}
        groups["sample_stats"] = xr.Dataset(statistics, draws)
    diagnostics |= {
        "draws": x.shape[0] * x.shape[1],
        "seconds": round(time.perf_counter() - began, 1),
        "parameters": problem.size,
        "log_density_at_mode": mode.log_density,
        "largest_gradient": mode.largest_gradient,
        "hessian_positive_definite": not damping,
    }
    return new_fit(inputs, problem, settings.method, groups, diagnostics)


def with_m4(parameters: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Parameters, and M at age 4 where it follows from them."""
    if "m4_share" not in parameters:
        return parameters
    return parameters | {"m4": Predictions(problem.arrays | parameters).m4}


def _normal_draws(settings: ConditionSettings, mode: Mode, root: Floats) -> Floats:
    count = settings.sampler.chains * settings.sampler.draws
    z = np.random.default_rng(settings.seed).standard_normal((count, len(root)))
    return np.asarray(mode.x + solve_triangular(root, z.T, overwrite_b=True).T)[None]


def _status(problem: Problem, x: Floats, executor: Executor) -> dict[str, Floats]:
    chunks = np.split(x, range(_DRAWS_A_TASK, len(x), _DRAWS_A_TASK))
    tasks = [(problem, from_vector(problem, chunk)) for chunk in chunks]
    parts = executor.map(status_of_draws, tasks, "Status and MSY", keep=False)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _cases(
    problem: Problem, density: Density, mode: Mode, curvature: Floats, x: Floats
) -> dict[str, Floats]:
    """Tier 1: the mode, and the modes with steepness or B0 held at its 5% and 95% points."""
    cases = {"mode": mode.x}
    for case, (name, point) in CASE_POINTS.items():
        if name in problem.priors and mode.found:
            place = list(problem.priors).index(name)
            start = mode.x.copy()
            start[place] = np.quantile(x[:, place], point)
            held = find_mode(density, start, curvature, held=place)
            if held.found:
                cases[case] = held.x
    return cases


def _mixing(draws: Floats) -> dict[str, Any]:
    # ArviZ is slow to import, and the parent process may have no need of it.
    from sbt_bayes.conditioning.compat import mixing

    return mixing(draws)


def _nuts_diagnostics(
    problem: Problem, drawn: dict[str, Any], executor: Executor
) -> dict[str, Any]:
    chunks = np.split(drawn["x"], range(_PARAMETERS_A_TASK, problem.size, _PARAMETERS_A_TASK), -1)
    parts = executor.map(_mixing, chunks, "Checking convergence", keep=False)
    rhat, bulk, tail = (np.concatenate([part[name] for part in parts]) for name in parts[0])
    names = [
        *problem.priors,
        *(f"log_recruitment {year}" for year in problem.years),
        *(f"log_selectivity {cell}" for cell in problem.blocks.labels),
    ]
    return {
        "max_rhat": float(rhat.max()),
        "min_ess_bulk": float(bulk.min()),
        "min_ess_tail": float(tail.min()),
        "divergences": int(drawn["diverging"].sum()),
        "worst_rhat": names[rhat.argmax()],
        "worst_ess_bulk": names[bulk.argmin()],
        "steps_per_draw": float(drawn["n_steps"].mean()),
    }
