"""Marks and recaptures: conventional tags, gene tags and close kin."""

import numpy as np

from sbt_bayes.conditioning.kernels import Stage
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.stock.dynamics import escapement, escapement_slope
from sbt_bayes.stock.kin import (
    half_sibling_probability,
    parent_offspring_probability,
    surviving_parents,
)


@kernel
def tag_recaptures(
    numbers: Floats,
    middle: Floats,
    survival: Floats,
    mortality: Floats,
    released: Floats,
    years: Ints,
    ages: Ints,
) -> tuple[Floats, Floats]:
    """Annex D's recaptures, the sum of r' over fisheries, and the tags at large T.

    Tagged fish die as the others do, so their rates are read off the stock. ``released`` is
    ``G - r / lambda``.
    """
    half_survival, oldest = np.exp(-mortality / 2), len(mortality) - 1
    tagged = np.zeros(released.shape)
    for year in range(len(released) - 1):
        for age in range(oldest + 1):
            tagged[year + 1, min(age + 1, oldest)] += (
                tagged[year, age] * survival[year, age] + released[year, age] * half_survival[age]
            )
    recaptures = np.empty(len(years))
    for row in range(len(years)):
        y, a = years[row], ages[row]
        to_middle = middle[y, a] / numbers[y, a]
        caught = 1 + to_middle - (to_middle + survival[y, a]) / half_survival[a]
        recaptures[row] = tagged[y, a] * max(caught, 0.0)
    return recaptures, tagged


@kernel
def _tags_adjoint(
    numbers: Floats,
    middle: Floats,
    survival: Floats,
    mortality: Floats,
    released: Floats,
    years: Ints,
    ages: Ints,
    recaptures: Floats,
    tagged: Floats,
    d_recaptures: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    half_survival, oldest = np.exp(-mortality / 2), len(mortality) - 1
    d_numbers, d_middle = np.zeros(numbers.shape), np.zeros(numbers.shape)
    d_survival, d_tagged = np.zeros(numbers.shape), np.zeros(numbers.shape)
    d_mortality = np.zeros(oldest + 1)
    for row in range(len(years)):
        y, a = years[row], ages[row]
        if recaptures[row] == 0:
            continue
        to_middle = middle[y, a] / numbers[y, a]
        d_tagged[y, a] += d_recaptures[row] * recaptures[row] / tagged[y, a]
        d_caught = d_recaptures[row] * tagged[y, a]
        d_to_middle = d_caught * (1 - 1 / half_survival[a])
        d_middle[y, a] += d_to_middle / numbers[y, a]
        d_numbers[y, a] -= d_to_middle * to_middle / numbers[y, a]
        d_survival[y, a] -= d_caught / half_survival[a]
        d_mortality[a] -= d_caught * (to_middle + survival[y, a]) / half_survival[a] / 2
    for year in range(len(released) - 2, -1, -1):
        for age in range(oldest + 1):
            d_next = d_tagged[year + 1, min(age + 1, oldest)]
            d_tagged[year, age] += d_next * survival[year, age]
            d_survival[year, age] += d_next * tagged[year, age]
            d_mortality[age] -= d_next * released[year, age] * half_survival[age] / 2
    return d_numbers, d_middle, d_survival, d_mortality


@kernel
def gene_tag_probability(numbers: Floats, released: Floats, years: Ints, ages: Ints) -> Floats:
    """That a harvested fish was tagged: releases over the cohort's numbers at release."""
    probability = np.empty(len(years))
    for row in range(len(years)):
        probability[row] = released[row] / numbers[years[row], ages[row]]
    return probability


@kernel
def _gene_tag_adjoint(
    numbers: Floats, released: Floats, years: Ints, ages: Ints, chance: Floats, d_chance: Floats
) -> Floats:
    d_numbers = np.zeros(numbers.shape)
    for row in range(len(years)):
        year, age = years[row], ages[row]
        d_numbers[year, age] -= d_chance[row] * chance[row] / numbers[year, age]
    return d_numbers


@kernel
def _parent_offspring_adjoint(
    phi: Floats, tro: Floats, cohort: Ints, age: Ints, chance: Floats, d_chance: Floats
) -> tuple[Floats, Floats]:
    d_phi, d_tro = np.zeros(phi.shape), np.zeros(len(tro))
    for row in range(len(cohort)):
        scaled = d_chance[row] / tro[cohort[row]]
        d_phi[cohort[row], age[row]] += 2 * scaled
        d_tro[cohort[row]] -= scaled * chance[row]
    return d_phi, d_tro


@kernel
def _half_sibling_adjoint(
    numbers: Floats,
    survival: Floats,
    phi: Floats,
    tro: Floats,
    older: Ints,
    younger: Ints,
    chance: Floats,
    d_chance: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    d_numbers, d_survival = np.zeros(numbers.shape), np.zeros(numbers.shape)
    d_phi, d_tro = np.zeros(numbers.shape), np.zeros(len(tro))
    oldest, row = numbers.shape[1] - 1, 0
    while row < len(older):
        first = older[row]
        parents = surviving_parents(numbers, survival, phi, first, younger.max())
        d_parents = np.zeros(parents.shape)
        while row < len(older) and older[row] == first:
            second, gap = np.uintp(younger[row]), np.uintp(younger[row] - first)
            d_tro[first] -= d_chance[row] * chance[row] / tro[first]
            d_tro[second] -= d_chance[row] * chance[row] / tro[second]
            d_output = 4 * d_chance[row] / (tro[first] * tro[second])
            for age in range(oldest + 1):
                d_parents[gap, age] += d_output * phi[second, age]
                d_phi[second, age] += d_output * parents[gap, age]
            row += 1
        for back in range(len(parents) - 2, -1, -1):
            gap, later, year = np.uintp(back), np.uintp(back + 1), np.uintp(first + back)
            for age in range(oldest):
                d_parents[gap, age] += d_parents[later, age + 1] * survival[year, age]
                d_survival[year, age] += d_parents[later, age + 1] * parents[gap, age]
            d_parents[gap, oldest] += d_parents[later, oldest] * survival[year, oldest]
            d_survival[year, oldest] += d_parents[later, oldest] * parents[gap, oldest]
        for age in range(oldest + 1):
            d_numbers[first, age] += d_parents[0, age] * phi[first, age]
            d_phi[first, age] += d_parents[0, age] * numbers[first, age]
    return d_numbers, d_survival, d_phi, d_tro


@kernel
def below_one(chance: Floats) -> Floats:
    """Probabilities, capped like harvest rates so that poor trial points have a density."""
    capped = chance.copy()
    for row in range(len(chance)):
        if chance[row] > 0.5:
            capped[row] = min(1 - escapement(chance[row]), 1 - 1e-15)
    return capped


@kernel
def _below_one_adjoint(chance: Floats, capped: Floats, d_capped: Floats) -> Floats:
    d_chance = np.empty(len(chance))
    for row in range(len(chance)):
        d_chance[row] = -d_capped[row] * escapement_slope(chance[row])
    return d_chance


TAGS = Stage(tag_recaptures, _tags_adjoint, 4, (1, 2), saved=1)
GENE_TAGS = Stage(gene_tag_probability, _gene_tag_adjoint, 1, (1,))
PARENT_OFFSPRING = Stage(parent_offspring_probability, _parent_offspring_adjoint, 2, (1,))
HALF_SIBLINGS = Stage(half_sibling_probability, _half_sibling_adjoint, 4, (1,))
BELOW_ONE = Stage(below_one, _below_one_adjoint, 1, (1,))
