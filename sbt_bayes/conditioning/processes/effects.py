"""Effects on the logarithm of a process: blocks of years, covariates and a trend."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.declarations import Declarations
from sbt_bayes.conditioning.model.priors import Prior
from sbt_bayes.core.account import spans
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.errors import InputError, MissingData, suggestion

_EFFECT_PRIOR = Prior(prior="normal", mean=0, sd=1)


class Effect(NamedTuple):
    """A parameter, and what multiplies it."""

    parameter: str
    by_year: Tensor
    in_future: Tensor


def log_effect(effects: Sequence[Effect], parameters: Mapping[str, Tensor]) -> Tensor:
    """The sum of some effects, by year."""
    return sum(parameters[effect.parameter] * effect.by_year for effect in effects)


def future_log_effect(effects: Sequence[Effect], parameters: Mapping[str, Tensor]) -> float:
    """Their sum after the last year."""
    return float(sum(parameters[effect.parameter] * effect.in_future for effect in effects))


def block_effects(
    declared: Declarations, process: str, setting: str, first_years: Sequence[int], years: Ints
) -> list[Effect]:
    """An effect for each block but the first, in the ``years`` that have data on the process.

    A block that starts after them is left out, so that a retrospective peel can be fitted.
    """
    if first_years and first_years[0] <= years[0]:
        raise InputError(
            f"condition.{setting}: {first_years[0]} is not after the first year, {years[0]}. "
            "Give the years in which a change begins."
        )
    starts = [year for year in first_years if year <= years[-1]]
    if later := first_years[len(starts) :]:
        declared.notices.append(
            f"condition.{setting}: the change in {spans(later)} is left out, as the data end in "
            f"{years[-1]}."
        )
    block = np.searchsorted(starts, declared.coords["year"], side="right")
    effects = []
    for number, year in enumerate(starts, 1):
        declared.add_parameter(name := f"{process}_from_{year}", _EFFECT_PRIOR)
        effects.append(Effect(name, 1.0 * (block == number), 1.0 * (number == len(starts))))
    if starts:
        declared.futures.append(f"{process} stays at its level since {starts[-1]}")
    return effects


def covariate_effects(
    declared: Declarations,
    process: str,
    columns: Sequence[str],
    future_years: int,
    inputs: xr.DataTree,
) -> list[Effect]:
    """A slope on each column of ``covariates.csv``, which is first standardised."""
    effects = []
    for column in columns:
        values = _standardised(declared, column, inputs)
        declared.add_parameter(name := f"{process}_per_{column}", _EFFECT_PRIOR)
        effects.append(Effect(name, values, values[-future_years:].mean()))
        declared.futures.append(
            f"{process} has {column} at its mean of the last {future_years} years"
        )
    return effects


def _standardised(declared: Declarations, column: str, inputs: xr.DataTree) -> Floats:
    if "covariates" not in inputs:
        raise MissingData(
            f"The data folder has no covariates.csv. Add it, with the columns Year and {column}."
        )
    table, years = inputs["covariates"].to_dataset(), declared.coords["year"]
    file, known = table.attrs["file"], [str(name) for name in table.covariate.values]
    if column not in known:
        raise InputError(f"{file}: has no column '{column}'. {suggestion(column, known)}")
    given = table.value.sel(covariate=column).to_series().dropna()
    if not given.std() > 0 or not given.index.isin(years).any():
        raise InputError(f"{file}: {column} does not vary in the model's years. Check the column.")
    values = ((given - given.mean()) / given.std()).reindex(years)
    said = f"{file}: {column} is centred on {given.mean():.4g}, and divided by {given.std():.4g}."
    if values.isna().any():
        said += f" It is taken at its mean in {spans(values.index[values.isna()])}."
    declared.notices += [said] * (said not in declared.notices)
    return np.asarray(values.fillna(0.0))
