"""What CPUE and the surveys share."""

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.priors import Prior
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.tables import Rule
from sbt_bayes.inference.kernels import Kernel

# log q is centred as if a million fish gave the index's mean.
_LOG_Q_SD = 10
_LOG_TYPICAL_ABUNDANCE = np.log(1e6)

POSITIVE = Rule(
    lambda d: d.value <= 0, "the index is not above zero. Correct it, or leave it blank."
)


def log_q_prior(index: xr.Dataset, omega: float = 1) -> Prior:
    """A wide prior on log catchability, which suits an index of any scale."""
    centre = np.log(index.value.values).mean() - omega * _LOG_TYPICAL_ABUNDANCE
    return Prior(prior="normal", mean=centre, sd=_LOG_Q_SD)


def per_cent(name: str, header: str) -> Rule:
    """The doubt of a CV, or an SD of logarithms, that is over 1."""
    return Rule(
        lambda d: d.get(name, 0 * d.value) > 1,
        f"the {header} is over 1, so the index would count for next to nothing. If it is in per "
        "cent, divide it by 100. If it is in the index's own unit, divide it by the index.",
    )


def in_order(data: xr.Dataset) -> xr.Dataset:
    """An index in the order of its years."""
    return data.sortby("year")


def recent_sd(sd: Floats, settings: ModelSettings) -> float:
    """Future values of an index are as imprecise as its last few."""
    return float(np.sqrt(np.mean(np.atleast_1d(sd)[-settings.recent_years :] ** 2)))


@kernel
def survey_abundance(numbers: Floats, final: Floats, years: Ints, weights: Floats) -> Floats:
    """What a survey follows, from its weights by row and age. ``final`` is of the year L+1."""
    abundance = np.zeros(len(years))
    for row, year in enumerate(years):
        present = numbers[year] if year < len(numbers) else final
        for age in range(len(final)):
            abundance[row] += present[age] * weights[row, age]
    return abundance


@kernel
def _survey_adjoint(
    numbers: Floats,
    final: Floats,
    years: Ints,
    weights: Floats,
    abundance: Floats,
    d_abundance: Floats,
) -> tuple[Floats, Floats]:
    d_numbers, d_final = np.zeros(numbers.shape), np.zeros(len(final))
    for row, year in enumerate(years):
        d_present = d_numbers[year] if year < len(numbers) else d_final
        for age in range(len(final)):
            d_present[age] += d_abundance[row] * weights[row, age]
    return d_numbers, d_final


SURVEY = Kernel(survey_abundance, _survey_adjoint, 2, (1,))
