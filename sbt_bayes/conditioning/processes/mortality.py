"""Natural mortality, by year and age."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.declarations import Declarations
from sbt_bayes.conditioning.model.priors import uniform
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.processes.effects import (
    Effect,
    block_effects,
    covariate_effects,
    future_log_effect,
    log_effect,
)
from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.core.errors import InputError
from sbt_bayes.inference.kernels import maths
from sbt_bayes.stock.mortality import CurveAges, length_scaled_shares


class MortalityData(NamedTuple):
    """What M takes from the settings and the data. A curve leaves the others' fields as None."""

    curve: Literal["given", "constant", "length", "power"]
    shape: Tensor
    """By age: M itself if it is given, and otherwise what multiplies the curve's younger part."""
    old_share: Tensor | None = None
    """By age, what multiplies ``m30``."""
    is_falling: Tensor | None = None
    log_fallen: Tensor | None = None
    """By age, the log of its share of the way from the age of ``m0`` to that of ``m10``."""
    fallen_at_m4: Tensor = None
    effects: tuple[Effect, ...] = ()
    affected_ages: Tensor = None


def m4_of(data: MortalityData, parameters: Mapping[str, Tensor]) -> Tensor:
    """M at age 4. An ``m4_share`` of 1 puts it on the straight line from m0 to m10."""
    if "m4_share" not in parameters:
        return parameters["m4"]
    m0, m10 = parameters["m0"], parameters["m10"]
    return m10 + parameters["m4_share"] * (m0 - m10) * (1 - data.fallen_at_m4)


def mortality_at_age(data: MortalityData, parameters: Mapping[str, Tensor]) -> Tensor:
    """The curve of M over age, before any effect of the year."""
    if data.curve == "given":
        return data.shape
    if data.curve == "constant":
        return parameters["M"] * data.shape
    young = parameters["m10"]
    if data.curve == "power":
        m0, m10 = parameters["m0"], parameters["m10"]
        xp = maths(m0, m10, data.shape)
        power = xp.log((m0 - m4_of(data, parameters)) / (m0 - m10)) / xp.log(data.fallen_at_m4)
        young = m0 - (m0 - m10) * data.is_falling * xp.exp(power * data.log_fallen)
    return young * data.shape + parameters["m30"] * data.old_share


def varies_by_year(data: MortalityData, parameters: Mapping[str, Tensor]) -> bool:
    """Whether M has a row for each year. Otherwise one row serves them all."""
    return bool(data.effects) or futures.MORTALITY in parameters


def mortality_by_year(data: MortalityData, parameters: Mapping[str, Tensor]) -> Tensor:
    """M by year and age, in one row if it does not vary."""
    if futures.MORTALITY in parameters:
        return parameters[futures.MORTALITY]
    at_age = mortality_at_age(data, parameters)[None, :]
    if not data.effects:
        return at_age
    effect = log_effect(data.effects, parameters)
    return at_age + (maths(effect).exp(effect) - 1)[:, None] * (at_age * data.affected_ages)


def future_mortality(
    data: MortalityData, parameters: Mapping[str, Tensor]
) -> tuple[Floats, futures.Continuation]:
    """M at age after the last year, and how a multiplier on it varies."""
    if futures.MORTALITY in parameters:
        recent = futures.recent_rows(futures.MORTALITY, parameters)
        variation = futures.continuation_of(futures.MORTALITY, parameters)._replace(level=0.0)
        return (recent ** (1 / len(recent))).prod(axis=0), variation
    at_age = mortality_at_age(data, parameters)
    if data.effects:
        at_age = at_age * np.exp(future_log_effect(data.effects, parameters) * data.affected_ages)
    return at_age, futures.Continuation()


def declare_mortality(
    declared: Declarations, settings: ModelSettings, first_length: Floats | None
) -> MortalityData:
    """Add the parameters of the curve. ``first_length`` is by age, as the first year starts."""
    priors, ages = settings.parameters, np.arange(settings.plus_group + 1.0)
    knots = CurveAges(*settings.natural_mortality.curve_ages)
    # Fish below the age of recruitment only wait their turn.
    recruited = 1.0 * (ages >= settings.biology.recruit_age)
    if settings.mortality:
        return MortalityData("given", recruited * settings.mortality)
    if settings.mortality_curve == "constant":
        declared.add_parameter("M", priors.M)
        return MortalityData("constant", recruited)
    if settings.mortality_curve == "length":
        if first_length is None or knots.adult > settings.plus_group:
            raise InputError(
                f"condition.mortality_curve = 'length' needs mean_length.csv, to age {knots.adult}."
                " Add it, lower natural_mortality.curve_ages, or choose another curve."
            )
        young, old = length_scaled_shares(first_length, settings.mortality_exponent, knots)
        data = MortalityData("length", recruited * young, recruited * old)
    else:
        declared.add_parameter("m0", priors.m0)
        if priors.m4.prior == "between":
            declared.add_parameter("m4_share", uniform(0, 1))
        else:
            declared.add_parameter("m4", priors.m4)
        fallen, old = knots.share_fallen(ages), knots.share_risen(ages)
        falling = 1.0 * (fallen > 0), np.log(np.where(fallen > 0, fallen, 1))
        at_m4 = knots.share_fallen(knots.falling)
        data = MortalityData("power", recruited * (1 - old), recruited * old, *falling, at_m4)
    declared.add_parameter("m10", priors.m10)
    if settings.plus_group > knots.ageing:
        declared.add_parameter("m30", priors.m30)
    else:
        declared.fixed["m30"] = priors.m30.centre
    return data


def with_yearly_effects(
    data: MortalityData, declared: Declarations, settings: ModelSettings, inputs: xr.DataTree
) -> MortalityData:
    """Add the parameters of the blocks and the covariates."""
    given, years = settings.natural_mortality, np.asarray(declared.coords["year"])
    setting = "natural_mortality.change_years"
    effects = block_effects(declared, "mortality", setting, given.change_years, years)
    effects += covariate_effects(
        declared, "mortality", given.covariates, given.future_years, inputs
    )
    if not effects:
        return data
    ages, (first, last) = np.arange(settings.plus_group + 1), given.ages or (0, np.inf)
    affected = 1.0 * ((ages >= first) & (ages <= last))
    return data._replace(effects=tuple(effects), affected_ages=affected)
