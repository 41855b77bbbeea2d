"""A starting point, and the map between parameters and the unbounded vector that is fitted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, logit

from sbt_bayes.conditioning.predictions import Predictions
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.core.arrays import Floats

# The start is the smallest stock, in steps of this factor, that the catches leave this large.
_STEP, _LEAST_DEPLETION, _MOST_HARVEST = 1.3, 0.3, 0.5


def starting_values(problem: Problem) -> dict[str, Any]:
    """The priors' centres, flat selectivity, and a stock that supplies the catch with ease."""
    start: dict[str, Any] = {name: prior.centre for name, prior in problem.priors.items()}
    start["log_selectivity"] = np.zeros(len(problem.blocks.labels))
    sizes: list[dict[str, Any]] = [{}]
    if "B0" in start:
        lower, upper = problem.priors["B0"].support("B0")
        trials = problem.arrays["catch"].sum(axis=1).max() * _STEP ** np.arange(60)
        sizes = [{"B0": B0} for B0 in trials if lower < B0 < upper] or sizes
    for size in sizes:
        start |= size
        values = problem.arrays | start
        no_noise = np.full(len(problem.years), values["sigma_R"] ** 2 / 2)
        start["log_recruitment"] = Predictions(values).recruitment_with(no_noise)
        predicted = Predictions(problem.arrays | start)
        lowest = predicted.spawning.min() / values["B0"]
        if lowest > _LEAST_DEPLETION and predicted.stock.harvest.max() < _MOST_HARVEST:
            break
    for kind in problem.observed:
        name = "log_q" if kind == "cpue" else f"log_q_{kind}"
        if name in start and problem.priors[name].prior == "normal":
            residual = np.log(problem.arrays[f"{kind}_observed"]) - predicted.index(kind)[0]
            start[name] += residual.mean()
    return start


def bounds(problem: Problem) -> tuple[Floats, Floats]:
    """The lower and upper ends of each scalar parameter."""
    ends = [prior.support(name) for name, prior in problem.priors.items()]
    lower, upper = np.reshape(ends, (-1, 2)).T
    return lower.copy(), upper.copy()


def to_vector(problem: Problem, values: Mapping[str, Any]) -> Floats:
    """Parameters as unbounded vectors, by PyMC's own log and interval transforms."""
    scalars = []
    for name, lower, upper in zip(problem.priors, *bounds(problem), strict=True):
        value = np.asarray(values[name], dtype=float)
        if np.isfinite(upper):
            value = logit((value - lower) / (upper - lower))
        elif np.isfinite(lower):
            value = np.log(value - lower)
        scalars.append(value[..., None])
    return np.concatenate([*scalars, values["log_recruitment"], values["log_selectivity"]], -1)


def from_vector(problem: Problem, x: Floats) -> dict[str, Any]:
    """The parameters in vectors that lie along the last axis."""
    values = {}
    for i, (name, lower, upper) in enumerate(zip(problem.priors, *bounds(problem), strict=True)):
        values[name] = x[..., i]
        if np.isfinite(upper):
            values[name] = lower + (upper - lower) * expit(x[..., i])
        elif np.isfinite(lower):
            values[name] = lower + np.exp(x[..., i])
    recruits = slice(len(values), len(values) + len(problem.years))
    return values | {
        "log_recruitment": x[..., recruits],
        "log_selectivity": x[..., recruits.stop :],
    }
