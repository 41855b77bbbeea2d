"""From a problem to a fit: the mode, the draws, their status, and the cases of tier 1."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.extensions.source import Extensions
from sbt_bayes.conditioning.model.density import compiled_model, parameters_at
from sbt_bayes.conditioning.model.geometry import geometry_of
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.conditioning.peak import (
    element_names,
    refuse_failed_mode,
    variance_names,
    variance_places,
)
from sbt_bayes.conditioning.results.status import status_dataset, status_of
from sbt_bayes.conditioning.results.stored import (
    CASE_POINTS,
    Convergence,
    new_fit,
    parameter_dataset,
)
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.inference.laplace import find_peak
from sbt_bayes.inference.machine_code import Density, MachineCode
from sbt_bayes.inference.mode import Mode, damped_root, find_mode
from sbt_bayes.inference.sampler import Draws, sample, whitened_by_pilot


def fit_model(
    inputs: xr.DataTree, problem: Problem, executor: Executor, extensions: Extensions | None = None
) -> xr.DataTree:
    """Condition the operating model."""
    began, settings, size = time.perf_counter(), problem.settings, problem.layout.size
    with threadpool_limits(1):
        model = compiled_model(problem)
        density = model.density()
        # Machine code lets threads run side by side, and they need no time to start.
        local = Executor(executor.workers, threads=True)
        threads = local.local_workers() if isinstance(density, MachineCode) else 1
        notice(f"Finding the mode of {size:,} parameters.")
        if names := variance_names(problem):
            notice(f"Estimating {', '.join(names)} by the Laplace approximation.")
        variances = variance_places(problem)
        peak = find_peak(density, starting_vector(problem), variances, threads=threads)
        mode, curvature = peak.mode, peak.curvature
        root, damping = damped_root(curvature)
        refuse_failed_mode(problem, peak, root, damping)
        if settings.method == "nuts":
            executor = replace(executor, threads=threads > 1)
            run = mode.x, curvature, settings.sampler, settings.seed, executor
            drawn = sample(
                whitened_by_pilot(model, geometry_of(problem), *run), settings.sampler, executor
            )
            convergence = nuts_convergence(problem, drawn)
        else:
            drawn = Draws(_normal_draws(settings, mode, root), {})
            convergence = Convergence(draws=drawn.x.shape[1])
        x, (chains, draws) = drawn.x.reshape(-1, size), drawn.x.shape[:2]
        parameters = parameters_at(problem, x)
        # The cases are mostly linear algebra, which runs while the status holds Python's lock.
        with ThreadPoolExecutor(1) as background:
            find_cases = partial(_cases, problem, density, mode, curvature, x)
            found = background.submit(find_cases) if threads > 1 else None
            # Status is in kernels, whatever the density is in.
            status = status_of(replace(problem, extended=None), parameters, local)
            cases = found.result() if found else find_cases()
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    by_chain = {name: v.reshape(chains, draws, *v.shape[1:]) for name, v in parameters.items()}
    at_cases = parameters_at(problem, np.array(list(cases.values())))
    groups = {
        "posterior": parameter_dataset(problem, by_chain, **coords),
        "status": status_dataset(problem, status, chains),
        "cases": parameter_dataset(problem, at_cases, case=list(cases)),
    }
    if drawn.statistics:
        statistics = {name: (tuple(coords), v) for name, v in drawn.statistics.items()}
        groups["sample_stats"] = xr.Dataset(statistics, coords)
    if extensions:
        groups |= extensions.predictive_groups(problem, groups["posterior"])
    convergence = replace(
        convergence,
        seconds=round(time.perf_counter() - began, 1),
        parameters=size,
        log_density_at_mode=mode.log_density,
        largest_gradient=mode.largest_gradient,
        hessian_positive_definite=not damping,
    )
    return new_fit(inputs, problem, settings.method, groups, convergence)


def nuts_convergence(problem: Problem, drawn: Draws) -> Convergence:
    """The worst of each measure, over every parameter."""
    mixing, names = drawn.mixing, element_names(problem)
    assert mixing
    return Convergence(
        draws=drawn.x.shape[0] * drawn.x.shape[1],
        max_rhat=float(mixing.rhat.max()),
        min_ess_bulk=float(mixing.ess_bulk.min()),
        min_ess_tail=float(mixing.ess_tail.min()),
        divergences=int(drawn.statistics["diverging"].sum()),
        worst_rhat=names[mixing.rhat.argmax()],
        worst_ess_bulk=names[mixing.ess_bulk.argmin()],
        steps_per_draw=float(drawn.statistics["n_steps"].mean()),
    )


def _normal_draws(settings: ModelSettings, mode: Mode, root: Floats) -> Floats:
    count = settings.sampler.chains * settings.sampler.draws
    z = np.random.default_rng(settings.seed).standard_normal((count, len(root)))
    return np.asarray(mode.x + solve_triangular(root, z.T, overwrite_b=True).T)[None]


def _cases(
    problem: Problem, density: Density, mode: Mode, curvature: Floats, x: Floats
) -> dict[str, Floats]:
    """Tier 1: the mode, and the modes with steepness or B0 held at its 5% and 95% points."""
    cases, places = {"mode": mode.x}, problem.layout.places
    for case, (name, point) in CASE_POINTS.items():
        if name in places and mode.found:
            start = mode.x.copy()
            start[places[name]] = np.quantile(x[:, places[name]], point)
            held = find_mode(
                density, start, curvature, held=np.append(variance_places(problem), places[name])
            )
            if held.found:
                cases[case] = held.x
    return cases
