"""What a fleet or a survey would see: an index, and catch at age and at length."""

import numpy as np

from sbt_bayes.conditioning.kernels import Stage
from sbt_bayes.conditioning.kernels.vectors import gather_from_bins, spread_over_bins
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel


@kernel
def cpue_abundance(
    middle: Floats, selectivity: Floats, years: Ints, curves: Ints, ages: Floats, reference: Floats
) -> tuple[Floats, Floats]:
    """The numbers that CPUE follows, ``sum(s N*)`` with s scaled (Annex D), and that scale."""
    abundance, scale = np.empty(len(years)), np.empty(len(years))
    for row in range(len(years)):
        year, curve = np.uintp(years[row]), np.uintp(curves[row])
        total = level = 0.0
        for age in range(len(ages)):
            total += ages[age] * selectivity[curve, age] * middle[year, age]
            level += reference[age] * selectivity[curve, age]
        abundance[row], scale[row] = total / level, level
    return abundance, scale


@kernel
def _cpue_adjoint(
    middle: Floats,
    selectivity: Floats,
    years: Ints,
    curves: Ints,
    ages: Floats,
    reference: Floats,
    abundance: Floats,
    scale: Floats,
    d_abundance: Floats,
) -> tuple[Floats, Floats]:
    d_middle, d_selectivity = np.zeros(middle.shape), np.zeros(selectivity.shape)
    for row in range(len(years)):
        year, curve = np.uintp(years[row]), np.uintp(curves[row])
        d_total, seen = d_abundance[row] / scale[row], abundance[row]
        for age in range(len(ages)):
            d_middle[year, age] += d_total * ages[age] * selectivity[curve, age]
            d_selectivity[curve, age] += d_total * (
                ages[age] * middle[year, age] - seen * reference[age]
            )
    return d_middle, d_selectivity


@kernel
def survey_abundance(
    numbers: Floats, middle: Floats, years: Ints, at_start: Floats, at_middle: Floats
) -> Floats:
    """What a survey follows, from its weights by row and age on N and on N*."""
    abundance = np.zeros(len(years))
    for row, year in enumerate(years):
        for age in range(numbers.shape[1]):
            abundance[row] += numbers[year, age] * at_start[row, age]
            abundance[row] += middle[year, age] * at_middle[row, age]
    return abundance


@kernel
def _survey_adjoint(
    numbers: Floats,
    middle: Floats,
    years: Ints,
    at_start: Floats,
    at_middle: Floats,
    abundance: Floats,
    d_abundance: Floats,
) -> tuple[Floats, Floats]:
    d_numbers, d_middle = np.zeros(numbers.shape), np.zeros(numbers.shape)
    for row, year in enumerate(years):
        for age in range(numbers.shape[1]):
            d_numbers[year, age] += d_abundance[row] * at_start[row, age]
            d_middle[year, age] += d_abundance[row] * at_middle[row, age]
    return d_numbers, d_middle


@kernel
def selected_numbers(
    numbers: Floats, middle: Floats, selectivity: Floats, years: Ints, seasons: Ints, curves: Ints
) -> Floats:
    """Shares at age, ``s N / sum(s N)``: Annex D's catch at age, in which F cancels."""
    shares = np.empty((len(years), numbers.shape[1]))
    for row in range(len(years)):
        year, curve = np.uintp(years[row]), np.uintp(curves[row])
        present = middle if seasons[row] else numbers
        total = 0.0
        for age in range(shares.shape[1]):
            shares[row, age] = selected = selectivity[curve, age] * present[year, age]
            total += selected
        scale = 1 / total
        for age in range(shares.shape[1]):
            shares[row, age] *= scale
    return shares


@kernel
def _selected_adjoint(
    numbers: Floats,
    middle: Floats,
    selectivity: Floats,
    years: Ints,
    seasons: Ints,
    curves: Ints,
    shares: Floats,
    d_shares: Floats,
) -> tuple[Floats, Floats, Floats]:
    d_numbers, d_middle = np.zeros(numbers.shape), np.zeros(numbers.shape)
    d_selectivity = np.zeros(selectivity.shape)
    for row in range(len(years)):
        year, curve = np.uintp(years[row]), np.uintp(curves[row])
        present, d_present = (middle, d_middle) if seasons[row] else (numbers, d_numbers)
        total = mean = 0.0
        for age in range(shares.shape[1]):
            total += selectivity[curve, age] * present[year, age]
            mean += d_shares[row, age] * shares[row, age]
        scale = 1 / total
        for age in range(shares.shape[1]):
            d_selected = (d_shares[row, age] - mean) * scale
            d_present[year, age] += d_selected * selectivity[curve, age]
            d_selectivity[curve, age] += d_selected * present[year, age]
    return d_numbers, d_middle, d_selectivity


@kernel
def pooled_bins(shares: Floats, least: Ints, most: Ints) -> Floats:
    """Shares with those below each row's least bin, and above its most, added to those bins."""
    pooled = shares.copy()
    for row in range(len(shares)):
        low, high = least[row], most[row]
        for i in range(low):
            pooled[row, low] += shares[row, i]
            pooled[row, i] = 0.0
        for i in range(high + 1, shares.shape[1]):
            pooled[row, high] += shares[row, i]
            pooled[row, i] = 0.0
    return pooled


@kernel
def _pooled_adjoint(
    shares: Floats, least: Ints, most: Ints, pooled: Floats, d_pooled: Floats
) -> Floats:
    d_shares = d_pooled.copy()
    for row in range(len(shares)):
        for i in range(least[row]):
            d_shares[row, i] = d_pooled[row, least[row]]
        for i in range(most[row] + 1, shares.shape[1]):
            d_shares[row, i] = d_pooled[row, most[row]]
    return d_shares


@kernel
def catch_at_length(shares: Floats, keys: Floats, key: Ints) -> Floats:
    """Annex D's L: shares at age, spread over length bins by each row's ``keys[age, bin]``."""
    lengths = np.empty((len(shares), keys.shape[2]))
    for row in range(len(shares)):
        spread_over_bins(shares[row], keys[key[row]], lengths[row])
    return lengths


@kernel
def _length_adjoint(
    shares: Floats, keys: Floats, key: Ints, lengths: Floats, d_lengths: Floats
) -> Floats:
    d_shares = np.empty(shares.shape)
    for row in range(len(shares)):
        gather_from_bins(d_shares[row], keys[key[row]], d_lengths[row])
    return d_shares


CPUE = Stage(cpue_abundance, _cpue_adjoint, 2, (1, 1), saved=1)
SURVEY = Stage(survey_abundance, _survey_adjoint, 2, (1,))
SELECTED = Stage(selected_numbers, _selected_adjoint, 3, (2,))
POOLED = Stage(pooled_bins, _pooled_adjoint, 1, (2,))
LENGTHS = Stage(catch_at_length, _length_adjoint, 1, (2,))
