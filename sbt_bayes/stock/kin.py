"""Close-kin probabilities (Cape Town Procedure, section 3).

Arrays are ``[year, age]``, and years and ages are positions in them. The last age is a plus
group.
"""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import Lanes, load, shifted_up, total

FALSE_NEGATIVE_FACTOR = 0.684


@kernel
def total_output(ages: Lanes, numbers: Floats, fecundity: Floats) -> Floats:
    """Each year's ``sum(N phi)``: total reproductive output, or spawning biomass."""
    output = np.empty(len(fecundity))
    for year in range(len(fecundity)):
        output[year] = total(load(ages, numbers, year) * load(ages, fecundity, year))
    return output


@kernel
def parent_offspring_probability(phi: Floats, tro: Floats, cohort: Ints, age: Ints) -> Floats:
    """``2 phi / TRO``: that an adult, of this age in a juvenile's birth year, is its parent."""
    probability = np.empty(len(cohort))
    for row in range(len(cohort)):
        probability[row] = 2 * phi[cohort[row], age[row]] / tro[cohort[row]]
    return probability


@kernel
def half_sibling_probability(
    ages: Lanes,
    numbers: Floats,
    survival: Floats,
    phi: Floats,
    tro: Floats,
    older: Ints,
    younger: Ints,
) -> Floats:
    """That juveniles of two cohorts share a parent, before false negatives.

    The older cohort's parents, weighted by their output then, are carried to the younger's birth.
    Rows that are sorted by the two cohorts share that work.
    """
    probability = np.empty(len(older))
    parents, year = load(ages, numbers), 0
    for row in range(len(older)):
        first, second = older[row], younger[row]
        if row == 0 or first != older[row - 1] or second < year:
            parents, year = load(ages, numbers, first) * load(ages, phi, first), first
        while year < second:
            parents, year = shifted_up(parents * load(ages, survival, year)), year + 1
        probability[row] = 4 * total(parents * load(ages, phi, second)) / (tro[first] * tro[second])
    return probability
