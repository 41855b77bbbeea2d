"""The numbers at age in the model's first year."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sbt_bayes.conditioning.model.declarations import Declarations
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.processes.recruitment import corrected_share, equilibrium_recruits
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.inference.kernels import maths

DEVIATIONS = "start_deviation"
# An F that the stock could not bear leaves this share of R0, so that trial points have a density.
_FEWEST_RECRUITS = 1e-3


class StartData(NamedTuple):
    """What the starting state takes from the settings."""

    is_oldest: Tensor
    """1 at the plus group."""
    fished_curve: Tensor | None = None
    """The row of selectivity that the equilibrium before the first year was fished with."""
    corrected_share: Tensor | None = None
    """With deviations: the share of the bias correction at each age from 1."""
    deviation_sd: Tensor | None = None


def survivorship(data: StartData, total_mortality: Tensor) -> Tensor:
    """The numbers at age that one recruit a year leads to."""
    xp = maths(total_mortality)
    alive = xp.exp(total_mortality - xp.cumsum(total_mortality))
    return alive / (1 - data.is_oldest * xp.exp(-total_mortality))


def unfished_numbers(data: StartData, B0: Tensor, mortality: Tensor, fecundity: Tensor) -> Tensor:
    """The equilibrium with no fishing, whose spawning output is B0."""
    alive = survivorship(data, mortality)
    return alive * (B0 / (alive * fecundity).sum())


def fished_numbers(
    data: StartData,
    parameters: Mapping[str, Tensor],
    curve: str,
    R0: Tensor,
    mortality: Tensor,
    fecundity: Tensor,
    selectivity: Tensor,
) -> Tensor:
    """The equilibrium at the F of ``start_F``, with the recruits that the curve then gives.

    The curves of ``selectivity`` peak at 1.
    """
    selected = selectivity[data.fished_curve]
    numbers = R0 * survivorship(data, mortality + parameters["start_F"] * selected)
    ratio = (numbers * fecundity).sum() / parameters["B0"]
    recruits = equilibrium_recruits(curve, ratio, parameters["steepness"])
    return numbers * maths(recruits).maximum(recruits, _FEWEST_RECRUITS)


def with_deviations(data: StartData, parameters: Mapping[str, Tensor], numbers: Tensor) -> Tensor:
    """Numbers at age, times the deviation of each age's year class."""
    sigma_R, xp = parameters["sigma_R"], maths(numbers, parameters[DEVIATIONS])
    sd = sigma_R if data.deviation_sd is None else data.deviation_sd
    logs = sd * parameters[DEVIATIONS] - data.corrected_share * sigma_R**2 / 2
    return numbers * xp.exp(xp.concatenate([np.zeros(1), logs]))


def declare_start(
    declared: Declarations, settings: ModelSettings, catch: Floats, curves: Ints
) -> StartData:
    """Add the parameters of the start. ``curves`` are rows of selectivity, by year and fleet."""
    given, ages = settings.start, np.arange(settings.plus_group + 1)
    data = StartData(1.0 * (ages == ages[-1]))
    if given.F.value != 0:
        declared.add_parameter("start_F", given.F, positive=True)
        largest = catch[catch.any(axis=1)][0].argmax()
        fishery = settings.all_fleets.index(given.fishery) if given.fishery else largest
        data = data._replace(fished_curve=curves[0, fishery])
    if given.deviations:
        declared.add_series(DEVIATIONS, start_age=ages[1:])
        share = corrected_share(settings, int(declared.coords["year"][0]) - ages[1:])
        data = data._replace(corrected_share=share, deviation_sd=given.deviation_sd)
    return data
