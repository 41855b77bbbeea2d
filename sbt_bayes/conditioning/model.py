"""The operating model as a ``pm.Model``."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import cholesky, solve_triangular

from sbt_bayes.conditioning.kernels import densities
from sbt_bayes.conditioning.likelihoods import draw_composition
from sbt_bayes.conditioning.ops import symbolic
from sbt_bayes.conditioning.predictions import Predictions
from sbt_bayes.conditioning.priors import Prior
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.start import starting_values
from sbt_bayes.stock.dynamics import next_deviation

# A harvest rate of 0.85 at one age costs 2 units of log density, and one of 1 costs 10.
HARVEST_PENALTY = 100.0
# Keeps the slope of the square root finite where no tag can be caught.
_LEAST_RETURNS = 1e-12
_DYNAMICS = ("B0", "steepness", "sigma_R", "rho", "m0", "m4", "m4_share", "m10", "m30", "psi")


def operating_model(problem: Problem, as_tensor: Callable[..., Any] = pt.constant) -> pm.Model:
    """Build the model. ``as_tensor(array, name=...)`` puts the data into the graph."""
    start = starting_values(problem)
    with pm.Model(coords=problem.coords) as model:
        values = {name: as_tensor(array, name=name) for name, array in problem.arrays.items()}
        for name, prior in problem.priors.items():
            values[name] = _parameter(name, prior, values)
        values["log_selectivity"] = _log_selectivity(problem, values)
        values["log_recruitment"] = _log_recruitment(problem, values, start["log_recruitment"])
        predicted = Predictions(values, symbolic)
        if "m4_share" in values:
            pm.Deterministic("m4", predicted.m4)
        pm.Deterministic("depletion", predicted.spawning / values["B0"], dims="year")
        pm.Potential("harvest_penalty", -HARVEST_PENALTY * pt.log1p(predicted.stock.refused))
        for kind, dims in problem.observed.items():
            _observation(kind, predicted, dims=dims, observed=values[f"{kind}_observed"])
    if as_tensor is pt.constant:
        for name in problem.priors:
            model.set_initval(model[name], start[name])
    return model


def _parameter(name: str, prior: Prior, values: dict[str, Any]) -> Any:
    lower, upper, mean, median, sd = (
        values.get(f"{name}_prior_{key}") for key in ("lower", "upper", "mean", "median", "sd")
    )
    if prior.prior == "uniform":
        return pm.Uniform(name, lower, upper)
    if prior.prior == "lognormal":
        return pm.LogNormal(name, pt.log(median), sd)
    if lower is None:
        return pm.Normal(name, mean, sd)
    return pm.TruncatedNormal(name, mu=mean, sigma=sd, lower=lower, upper=upper)


def _log_selectivity(problem: Problem, values: dict[str, Any]) -> Any:
    precision = [values[f"precision_{part}"] for part in ("values", "columns", "starts")]

    def logp(value: Any, mean: Any) -> Any:
        density = symbolic(densities.SPARSE_NORMAL, value, *precision)[0]
        return density + values["selectivity_constant"]

    def random(mean: Any, rng: np.random.Generator, size: Any) -> Any:
        root = cholesky(problem.blocks.precision.toarray())
        return solve_triangular(root, rng.standard_normal(len(root)))

    return pm.CustomDist(
        "log_selectivity",
        pt.zeros(values["precision_starts"].shape[0] - 1),
        logp=logp,
        random=random,
        support_point=lambda rv, size, mean: mean,
        signature="(c)->(c)",
        dims="selectivity_cell",
    )


def _log_recruitment(problem: Problem, values: dict[str, Any], start: Any) -> Any:
    """Log recruitment is sampled itself, and its prior is that of the deviations it implies.

    A year's deviation is its log recruitment less a function of earlier years, so the change of
    variables has a Jacobian of 1.
    """
    parents = [name for name in _DYNAMICS if name in problem.priors] + ["log_selectivity"]

    def logp(value: Any, _: Any, *given: Any) -> Any:
        own = values | dict(zip(parents, given, strict=True)) | {"log_recruitment": value}
        deviation = Predictions(own, symbolic).deviation
        return symbolic(densities.AR1, deviation, own["sigma_R"], own["rho"])

    def random(_: Any, *given: Any, rng: np.random.Generator, size: Any) -> Any:
        own = problem.arrays | dict(zip(parents, given, strict=True))
        deviation = rng.normal(0, own["sigma_R"], len(problem.years))
        for year in range(1, len(deviation)):
            deviation[year] = next_deviation(
                deviation[year - 1], deviation[year], float(own["rho"])
            )
        return Predictions(own).recruitment_with(deviation)

    return pm.CustomDist(
        "log_recruitment",
        pt.zeros(values["catch"].shape[0]),
        *(values[name] for name in parents),
        logp=logp,
        random=random,
        support_point=lambda rv, size, zeros, *given: zeros + start,
        signature=f"(y),{'(),' * (len(parents) - 1)}(c)->(y)",
        dims="year",
    )


def _observation(kind: str, predicted: Predictions, **data: Any) -> Any:
    values = predicted.values
    if kind == "cpue" or kind.startswith("survey_"):
        log_median, sd = predicted.index(kind, pt)
        return pm.LogNormal(kind, log_median, sd, **data)
    if kind.endswith("compositions"):
        return pm.CustomDist(
            kind,
            predicted.composition(kind),
            values[f"{kind}_size"],
            logp=_composition_logp,
            random=draw_composition,
            signature="(b),()->(b)",
            **data,
        )
    if kind == "tags":
        root = pt.sqrt(predicted.tag_returns() + _LEAST_RETURNS)
        return pm.Normal(kind, root, values["sigma_tags"], **data)
    return pm.CustomDist(
        kind,
        values[f"{kind}_trials"],
        predicted.match_probability(kind),
        dist=lambda trials, chance, size: pm.Binomial.dist(trials, chance, size=size),
        logp=_binomial_logp,
        **data,
    )


def _binomial_logp(matches: Any, trials: Any, chance: Any) -> Any:
    # PyMC's own guards against chances of 0 and 1, which cannot occur here, take thirty passes.
    ways = pt.gammaln(trials + 1) - pt.gammaln(matches + 1) - pt.gammaln(trials - matches + 1)
    return ways + symbolic(densities.BINOMIAL, chance, matches, trials)


def _composition_logp(observed: Any, shares: Any, size: Any) -> Any:
    counts = observed * size[:, None]
    orderings = pt.gammaln(size + 1) - pt.gammaln(counts + 1).sum(axis=-1)
    return symbolic(densities.MULTINOMIAL, shares, counts) + orderings
