"""The built-in parameters, as PyMC variables. Their numbers are inputs of the graph."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

import sbt_bayes.inference.graph  # noqa: F401  Before PyMC, whose import it makes safe.

# isort: split
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.model.priors import Prior
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.stock_data import StockData
from sbt_bayes.conditioning.processes.free_selectivity import (
    FreeData,
    cell_scales,
    free_log_density,
)
from sbt_bayes.core.arrays import Tensor


def scalar_variable(
    name: str, prior: Prior, inputs: Mapping[str, Tensor], start: float | None
) -> Tensor:
    """A parameter with one of the priors of the settings. ``start`` is where PyMC should begin."""
    keys = "lower", "upper", "mean", "median", "sd", "alpha", "beta"
    lower, upper, mean, median, sd, alpha, beta = (inputs.get(f"{name}.{key}") for key in keys)
    if prior.prior == "uniform":
        return pm.Uniform(name, lower, upper)
    if prior.prior == "beta":
        return _stretched_beta(name, alpha, beta, lower, upper)
    if prior.prior == "lognormal":
        family, arguments = pm.LogNormal, [pt.log(median), sd]
    elif lower is None:
        family, arguments = pm.Normal, [mean, sd]
    else:
        return pm.TruncatedNormal(name, mu=mean, sigma=sd, lower=lower, upper=upper)
    if start is None or start == prior.centre:
        return family(name, *arguments)
    # A wide prior's own centre is no start. An initval would do, but pm.do refuses those.
    return pm.CustomDist(
        name,
        *arguments,
        dist=lambda a, b, size: family.dist(a, b, size=size),
        support_point=lambda *_: pt.constant(start, dtype="float64"),
        default_transform=transforms.log if family is pm.LogNormal else None,
        class_name=family.__name__,
    )


def _stretched_beta(name: str, *arguments: Tensor) -> Tensor:
    def logp(value: Tensor, alpha: Tensor, beta: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        share = (value - lower) / (upper - lower)
        return pm.logp(pm.Beta.dist(alpha, beta), share) - pt.log(upper - lower)

    def random(a: Any, b: Any, lower: Any, upper: Any, rng: np.random.Generator, size: Any) -> Any:
        return lower + (upper - lower) * rng.beta(a, b, size)

    return pm.CustomDist(
        name,
        *arguments,
        logp=logp,
        random=random,
        support_point=lambda rv, size, a, b, lower, upper: lower + (upper - lower) * a / (a + b),
        default_transform=transforms.Interval(bounds_fn=lambda *given: given[-2:]),
        class_name="Beta",
    )


def log_selectivity_variable(
    problem: Problem, data: FreeData, cells: Tensor, sds: Sequence[Tensor]
) -> Tensor:
    """The cells of all the free curves, under their Gaussian prior."""

    def random(mean: Any, *given: Any, rng: np.random.Generator, size: Any) -> Any:
        root = cholesky(problem.blocks.precision.toarray())
        numbers = problem.stock.selectivity.free
        assert numbers
        return solve_triangular(root, rng.standard_normal(len(root))) * cell_scales(numbers, given)

    return pm.CustomDist(
        "log_selectivity",
        pt.zeros(cells),
        *sds,
        logp=lambda value, mean, *given: free_log_density(data, value, given),
        random=random,
        support_point=lambda rv, size, mean, *given: mean,
        signature=f"(c){',()' * len(sds)}->(c)",
        dims="selectivity_cell",
    )


def log_recruitment_variable(
    problem: Problem, data: StockData, parents: Mapping[str, Tensor], classes: Tensor, start: Any
) -> Tensor:
    """Log recruitment is sampled itself, and its prior is that of the deviations it implies.

    A year's deviation is its log recruitment less a function of earlier years, so the change
    of variables has a Jacobian of 1. ``parents`` are all the parameters of the population.
    """

    def logp(value: Tensor, _: Tensor, *given: Tensor) -> Tensor:
        parameters = dict(zip(parents, given, strict=True)) | {"log_recruitment": value}
        return Population(data, parameters).recruitment_log_density

    def random(_: Any, *given: Any, rng: np.random.Generator, size: Any) -> Any:
        population = Population(problem.stock, dict(zip(parents, given, strict=True)))
        drawn = population.with_deviation(population.draw_deviation(rng))
        return drawn.parameters["log_recruitment"]

    shapes = [
        f"({','.join(f'p{number}_{axis}' for axis in range(parent.ndim))})"
        for number, parent in enumerate(parents.values())
    ]
    return pm.CustomDist(
        "log_recruitment",
        pt.zeros(classes),
        *parents.values(),
        logp=logp,
        random=random,
        support_point=lambda rv, size, zeros, *given: zeros + start,
        signature=f"(y),{','.join(shapes)}->(y)",
        dims=problem.array_dims["log_recruitment"],
    )
