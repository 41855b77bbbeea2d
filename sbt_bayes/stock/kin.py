"""Close-kin probabilities (Cape Town Procedure, section 3).

Arrays are ``[year, age]``, and years and ages are positions in them. The last age is a plus
group.
"""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel

FALSE_NEGATIVE_FACTOR = 0.684


@kernel
def total_output(numbers: Floats, fecundity: Floats) -> Floats:
    """Each year's ``sum(N phi)``: total reproductive output, or spawning biomass."""
    total = np.zeros(len(fecundity))
    for year in range(len(fecundity)):
        output = 0.0
        for age in range(fecundity.shape[1]):
            output += numbers[year, age] * fecundity[year, age]
        total[year] = output
    return total


@kernel
def parent_offspring_probability(phi: Floats, tro: Floats, cohort: Ints, age: Ints) -> Floats:
    """``2 phi / TRO``: that an adult, of this age in a juvenile's birth year, is its parent."""
    probability = np.empty(len(cohort))
    for row in range(len(cohort)):
        probability[row] = 2 * phi[cohort[row], age[row]] / tro[cohort[row]]
    return probability


@kernel
def surviving_parents(
    numbers: Floats, survival: Floats, phi: Floats, cohort: int, last: int
) -> Floats:
    """A cohort's parents, weighted by their output then, by ``[years since, age]`` to ``last``."""
    oldest = numbers.shape[1] - 1
    parents = np.zeros((last - cohort + 1, oldest + 1))
    for age in range(oldest + 1):
        parents[0, age] = numbers[cohort, age] * phi[cohort, age]
    for gap in range(last - cohort):
        year = np.uintp(cohort + gap)
        for age in range(oldest):
            parents[gap + 1, age + 1] = parents[gap, age] * survival[year, age]
        parents[gap + 1, oldest] += parents[gap, oldest] * survival[year, oldest]
    return parents


@kernel
def half_sibling_probability(
    numbers: Floats, survival: Floats, phi: Floats, tro: Floats, older: Ints, younger: Ints
) -> Floats:
    """That juveniles of two cohorts share a parent, before false negatives.

    Rows that are sorted by the older cohort share one recursion.
    """
    probability = np.empty(len(older))
    parents: Floats = np.empty((0, 0))
    for row in range(len(older)):
        first, second = older[row], younger[row]
        if row == 0 or first != older[row - 1]:
            parents = surviving_parents(numbers, survival, phi, first, max(younger))
        output = 0.0
        for age in range(numbers.shape[1]):
            output += parents[second - first, age] * phi[second, age]
        probability[row] = 4 * output / (tro[first] * tro[second])
    return probability
