"""How an index's catchability changes with the years: steps, a trend and a random walk."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sbt_bayes.conditioning.model.declarations import Declarations
from sbt_bayes.conditioning.model.priors import Prior
from sbt_bayes.conditioning.model.process_settings import Catchability
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.processes.effects import (
    Effect,
    block_effects,
    future_log_effect,
    log_effect,
)
from sbt_bayes.core.arrays import Ints, Tensor
from sbt_bayes.inference.kernels import maths

_TREND_PRIOR = Prior(prior="normal", mean=0, sd=0.02)


class CatchabilityData(NamedTuple):
    """What the changes in one index's q take from the settings."""

    fleet: str
    effects: tuple[Effect, ...] = ()
    steps_taken: Tensor | None = None
    """For a random walk: by year, the number of its steps so far."""


def log_q_change(data: CatchabilityData, parameters: Mapping[str, Tensor]) -> Tensor | None:
    """By model year, what is added to log q. None if q is constant."""
    if (replaced := futures.CATCHABILITY + data.fleet) in parameters:
        return maths(parameters[replaced]).log(parameters[replaced])
    if data.steps_taken is None:
        return log_effect(data.effects, parameters) if data.effects else None
    return log_effect(data.effects, parameters) + _walk(data, parameters)


def future_catchability(
    data: CatchabilityData, parameters: Mapping[str, Tensor]
) -> futures.Continuation:
    """How that change goes on from the model's last year."""
    if (replaced := futures.CATCHABILITY + data.fleet) in parameters:
        return futures.continuation_of(replaced, parameters)
    level = future_log_effect(data.effects, parameters)
    trend = float(parameters.get(f"q_{data.fleet}_trend", 0.0))
    if data.steps_taken is None:
        return futures.Continuation(level, trend)
    level += _walk(data, parameters)[-1]
    return futures.Continuation(level, trend, 0.0, parameters[f"sigma_q_{data.fleet}"], 1.0)


def declare_catchability(
    declared: Declarations, fleet: str, given: Catchability | None, observed_years: Ints
) -> CatchabilityData:
    """Add the parameters of the changes in a fleet's q. It is ``log_q`` in its first year."""
    if given is None:
        return CatchabilityData(fleet)
    process, first, years = f"q_{fleet}", observed_years[0], np.asarray(declared.coords["year"])
    setting = f"fleets.{fleet}.catchability.steps"
    effects = block_effects(declared, process, setting, given.steps, observed_years)
    since, steps_taken = np.maximum(years - first, 0), None
    if given.trend:
        declared.add_parameter(f"{process}_trend", _TREND_PRIOR)
        effects.append(Effect(f"{process}_trend", 1.0 * since, 1.0 * since[-1]))
        declared.futures.append(f"{process} goes on with its fitted trend")
    if given.walk_sd is not None and since[-1]:
        declared.add_parameter(f"sigma_{process}", given.walk_sd, positive=True)
        declared.add_series(f"{process}_step", **{f"{process}_year": years[since > 0]})
        declared.futures.append(f"{process} walks on at random, with its fitted SD")
        steps_taken = since
    return CatchabilityData(fleet, tuple(effects), steps_taken)


def _walk(data: CatchabilityData, parameters: Mapping[str, Tensor]) -> Tensor:
    steps = parameters[f"sigma_q_{data.fleet}"] * parameters[f"q_{data.fleet}_step"]
    xp = maths(steps)
    return xp.concatenate([np.zeros(1), xp.cumsum(steps)])[data.steps_taken]
