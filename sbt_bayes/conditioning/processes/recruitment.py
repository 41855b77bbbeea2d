"""The stock-recruit curves, what shifts them, and the prior of the deviations from them.

A curve gives recruits as a share of R0, from spawning output as a share of B0.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.declarations import Declarations
from sbt_bayes.conditioning.model.process_settings import BiasRamp
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.processes.effects import (
    Effect,
    block_effects,
    covariate_effects,
    future_log_effect,
    log_effect,
)
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.errors import InputError
from sbt_bayes.inference.kernels import maths
from sbt_bayes.stock.recruitment import BEVERTON_HOLT, SPAWNING_SHARES

Curve = Callable[[Tensor], Tensor]
_UNSETTLED_CLASSES, _FEWEST_CLASSES, _MOST_FIXED_CLASSES = 5, 10, 10
# The hockey stick's corner is rounded over this share of B0, so that it has a gradient.
_ROUNDING = 0.02
# Deviations that sum to zero are held there by a normal with this share of sigma_R as its SD.
_ZERO_SUM_SD = 0.05


def beverton_holt(depletion: Tensor, steepness: Tensor) -> Tensor:
    """Beverton and Holt's (1957) curve, in terms of steepness (Annex D)."""
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


def ricker(depletion: Tensor, steepness: Tensor) -> Tensor:
    """Ricker's (1954) curve, in terms of steepness."""
    xp = maths(depletion, steepness)
    return depletion * xp.exp(1.25 * xp.log(5 * steepness) * (1 - depletion))


def hockey_stick(depletion: Tensor, steepness: Tensor) -> Tensor:
    """A line through the origin up to R0, with its corner rounded (Mesnil and Rochet 2010)."""
    corner, xp = 0.2 / steepness, maths(depletion, steepness)

    def bent(x: Tensor) -> Tensor:
        # Their x + a - b, in a form that keeps its digits near the origin.
        a, b = xp.sqrt(corner**2 + _ROUNDING**2), xp.sqrt((x - corner) ** 2 + _ROUNDING**2)
        return x * (1 + (2 * corner - x) / (a + b))

    return bent(depletion) / bent(1.0)


CURVES = {"beverton-holt": beverton_holt, "ricker": ricker, "hockey-stick": hockey_stick}


class RecruitmentData(NamedTuple):
    """What recruitment takes from the settings and the data."""

    curve: str
    corrected_share: Tensor
    """By year class, the share of the bias correction that is applied."""
    effects: tuple[Effect, ...]
    correlated_classes: Tensor | None
    """The first and last year class that set the correlation of the AR(1) tail."""
    summed_classes: Tensor | None
    """1 for each year class whose deviation is in the sum that is zero."""
    fixed_classes: tuple[int, ...]
    """The last year classes that have no deviation, as positions from the end."""
    is_median: bool
    """Whether the curve is the median of future recruitment, and not its mean."""


def equilibrium_recruits(curve: str, spawning_per_recruit: Tensor, steepness: Tensor) -> Tensor:
    """The share of R0 that replaces itself, at a share of the unfished output per recruit."""
    ratio, xp = spawning_per_recruit, maths(spawning_per_recruit, steepness)
    if curve == "beverton-holt":
        return (4 * steepness * ratio - (1 - steepness)) / ((5 * steepness - 1) * ratio)
    if curve == "ricker":
        return (1 + xp.log(ratio) / (1.25 * xp.log(5 * steepness))) / ratio
    # On the stick's flat part, each substitution gains a digit or two.
    recruits = 1.0
    for _ in range(4):
        recruits = hockey_stick(ratio * recruits, steepness)
    return recruits


def curve_table(data: RecruitmentData, parameters: Mapping[str, Tensor]) -> Floats:
    """The curve as MSY and projections take it: see :mod:`sbt_bayes.stock.recruitment`."""
    if futures.RECRUITMENT_CURVE in parameters:
        return np.array(parameters[futures.RECRUITMENT_CURVE])
    if data.curve == "beverton-holt":
        return BEVERTON_HOLT
    return np.asarray(np.log(CURVES[data.curve](SPAWNING_SHARES, parameters["steepness"])))


def log_shift(data: RecruitmentData, parameters: Mapping[str, Tensor]) -> Tensor:
    """By year class, the log of what regimes and covariates multiply the curve by."""
    if futures.RECRUITMENT in parameters:
        return maths(multiplier := parameters[futures.RECRUITMENT]).log(multiplier)
    return log_effect(data.effects, parameters)


def zero_sum_log_density(data: RecruitmentData, deviation: Tensor, sigma_R: Tensor) -> Tensor:
    """What holds the sum of some deviations at zero. It adds nothing to the evidence on sigma_R."""
    return -(((deviation * data.summed_classes).sum() / (_ZERO_SUM_SD * sigma_R)) ** 2) / 2


class FutureRecruitment(NamedTuple):
    """Recruitment as MSY and projections have it, for one draw."""

    log_level: Floats
    """By fitted year class, the log of the multiplier on the curve."""
    continuation: futures.Continuation
    """Of that logarithm."""
    deviation_mean: Floats | float
    sigma_R: float


def future_recruitment(
    data: RecruitmentData, parameters: Mapping[str, Tensor]
) -> FutureRecruitment:
    """A mean that an extension gave to the deviations counts as a shift of the curve."""
    level = log_shift(data, parameters) + np.zeros(len(data.corrected_share))
    if futures.RECRUITMENT in parameters:
        future = futures.continuation_of(futures.RECRUITMENT, parameters)
    else:
        future = futures.Continuation(future_log_effect(data.effects, parameters))
    sigma_R = float(parameters["sigma_R"])
    if futures.DEVIATION_MEAN not in parameters:
        return FutureRecruitment(level, future, 0.0, sigma_R)
    mean, sd = parameters[futures.DEVIATION_MEAN], parameters[futures.DEVIATION_SD]
    more = mean + (not data.is_median) * (sd**2 - sigma_R**2) / 2
    return FutureRecruitment(level + more, future.raised_by(more[-1]), mean, float(sd[-1]))


def declare_recruitment(
    declared: Declarations, settings: ModelSettings, inputs: xr.DataTree
) -> RecruitmentData:
    """Add the parameters of the regimes and the covariates."""
    given, years = settings.recruitment, np.asarray(declared.coords["year"])
    effects = block_effects(declared, "recruitment", "recruitment.regimes", given.regimes, years)
    effects += covariate_effects(
        declared, "recruitment", given.covariates, given.future_years, inputs
    )
    last_free = years[-1] if given.deviations_until is None else given.deviations_until
    if not years[0] <= last_free >= years[-1] - _MOST_FIXED_CLASSES:
        raise InputError(
            f"condition.recruitment.deviations_until is {last_free}, and the model ends in "
            f"{years[-1]}. At most {_MOST_FIXED_CLASSES} year classes can go without a deviation."
        )
    summed = None
    if given.sum_to_zero:
        first, last = given.sum_to_zero
        summed = 1.0 * ((years >= first) & (years <= last))
        if first < years[0] or summed.sum() < 2:
            raise InputError(
                f"condition.recruitment.sum_to_zero: give two or more of the year classes "
                f"{years[0]}-{years[-1]}."
            )
    return RecruitmentData(
        curve=given.curve,
        corrected_share=corrected_share(settings, years),
        effects=tuple(effects),
        correlated_classes=_correlated_classes(settings, years),
        summed_classes=summed,
        fixed_classes=tuple(range(min(int(last_free - years[-1]), 0), 0)),
        is_median=given.bias_correction == "off",
    )


def corrected_share(settings: ModelSettings, classes: Ints) -> Floats:
    """The share of the bias correction in each of these year classes."""
    rule = settings.recruitment.bias_correction
    if isinstance(rule, BiasRamp):
        return np.asarray(np.interp(classes, rule.years, [0, rule.most, rule.most, 0]))
    return np.full(len(classes), float(rule == "full"))


def _correlated_classes(settings: ModelSettings, years: Ints) -> Ints | None:
    if settings.recruitment_prior != "ar1-tail":
        return None
    first, last = max(settings.correlation_from, years[0]), years[-1] - _UNSETTLED_CLASSES
    if last - first + 1 < _FEWEST_CLASSES:
        raise InputError(
            f"condition.correlation_from: the year classes {first}-{last} are too few for a "
            f"correlation. Give an earlier year, for {_FEWEST_CLASSES} or more, or set "
            "recruitment_prior = 'ar1'."
        )
    return np.array([first, last]) - years[0]
