"""Baranov's catch equation: all the fisheries, and natural mortality, act through the whole year.

Each fishery's F is solved for by Newton's method, so that every catch is taken exactly.
"""

import math

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import inlined, kernel
from sbt_bayes.stock.dynamics import EXACT_HARVEST, LEAST_BIOMASS, LEAST_NUMBERS

EXACT_F = -2 * math.log(1 - EXACT_HARVEST)
"""Up to this F at any age, the catch is exact. Beyond it the catch is cut, so that F is finite."""
_MOST_STEPS, _TOLERANCE = 100, 1e-10
_SERIES_BELOW = 1e-4
# A collapsed stock's F is reported as this, so that its logarithms exist.
_LARGEST_F = 100.0


@inlined
def mean_share_alive(Z: float) -> tuple[float, float]:
    """``(1 - exp(-Z)) / Z``, the share alive on average over the year, and its derivative."""
    if Z < _SERIES_BELOW:
        return 1 - Z / 2 + Z * Z / 6, Z / 3 - 0.5
    survival = math.exp(-Z)
    share = (1 - survival) / Z
    return share, (survival - share) / Z


@inlined
def excess_fishing(F: float) -> tuple[float, float]:
    """How far an age's F is past ``EXACT_F``, cubed, and its derivative."""
    beyond = max(F - EXACT_F, 0.0)
    return beyond**3, 3 * beyond**2


@kernel
def solve_in_place(matrix: Floats, vector: Floats) -> None:
    """Gaussian elimination for a few fisheries, which a call to LAPACK would take longer over."""
    size = len(vector)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            vector[row] -= factor * vector[pivot]
            for column in range(pivot, size):
                matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]


@kernel
def catch_equation(
    numbers: Floats,
    mortality: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    rate: Floats,
    fishing: Floats,
    vulnerable: Floats,
    jacobian: Floats,
) -> float:
    """At these rates, fill in F at age, each fishery's mean vulnerable biomass, and the Jacobian.

    That is of each log catch with respect to each log rate. Returns the summed excess fishing:
    every catch is divided by one more than it.
    """
    excess, fisheries = 0.0, len(rate)
    vulnerable[:], jacobian[:] = LEAST_BIOMASS, 0.0
    for age in range(len(numbers)):
        F = 0.0
        for fishery in range(fisheries):
            F += rate[fishery] * selectivity[curve[fishery], age]
        fishing[age], excess = F, excess + excess_fishing(F)[0]
        share, slope = mean_share_alive(mortality[age] + F)
        for fishery in range(fisheries):
            selected = weight[fishery, age] * selectivity[curve[fishery], age] * numbers[age]
            vulnerable[fishery] += selected * share
            for other in range(fisheries):
                jacobian[fishery, other] += selected * slope * selectivity[curve[other], age]
    for other in range(fisheries):
        excess_slope = 0.0
        for age in range(len(numbers) if excess else 0):
            excess_slope += excess_fishing(fishing[age])[1] * selectivity[curve[other], age]
        for fishery in range(fisheries):
            slope = jacobian[fishery, other] / vulnerable[fishery] + excess_slope / (1 + excess)
            jacobian[fishery, other] = (fishery == other) + rate[other] * slope
    return excess


@kernel
def solve_rates(
    numbers: Floats,
    mortality: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    rate: Floats,
    fishing: Floats,
) -> float:
    """Fill in each fishery's F at a selectivity of 1, and F at age. Returns the excess fishing."""
    fisheries = len(catch)
    vulnerable, jacobian = np.empty(fisheries), np.empty((fisheries, fisheries))
    step, excess = np.zeros(fisheries), 0.0
    for fishery in range(fisheries):
        biomass, peak = LEAST_BIOMASS, 0.0
        for age in range(len(numbers)):
            selected = selectivity[curve[fishery], age]
            biomass += weight[fishery, age] * selected * numbers[age] / (1 + mortality[age] / 2)
            peak = max(peak, selected)
        rate[fishery] = min(catch[fishery] / biomass, EXACT_F / peak)
    for _ in range(_MOST_STEPS):
        excess = catch_equation(
            numbers, mortality, selectivity, curve, weight, rate, fishing, vulnerable, jacobian
        )
        worst = 0.0
        for fishery in range(fisheries):
            if catch[fishery]:
                taken = rate[fishery] * vulnerable[fishery] * (1 + excess)
                step[fishery] = math.log(catch[fishery] / taken)
                worst = max(worst, abs(step[fishery]))
            else:
                step[fishery] = 0.0
        if not worst > _TOLERANCE:
            break
        solve_in_place(jacobian, step)
        longest = max(np.abs(step).max(), 1.0)
        for fishery in range(fisheries):
            rate[fishery] *= math.exp(step[fishery] / longest)
    return excess


@inlined
def seasonal_harvest(F: float) -> float:
    """The harvest rate whose ``escapement``, in each of two seasons, is that of a year's F."""
    escaped = math.exp(-min(F, _LARGEST_F) / 2)
    if escaped >= 1 - EXACT_HARVEST:
        return 1 - escaped
    beyond = (math.sqrt(4 * (1 - EXACT_HARVEST) / escaped - 3) - 1) / 2
    return EXACT_HARVEST + (1 - EXACT_HARVEST) * beyond


@kernel
def baranov_step(
    numbers: Floats,
    mortality: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    present: Floats,
    harvest: Floats,
    rate: Floats,
    following: Floats,
    caught: Floats,
) -> None:
    """``year_step`` and ``catch_at_age`` together, under Baranov's equation. See those."""
    oldest, fishing = len(numbers) - 1, np.empty(len(numbers))
    solve_rates(numbers, mortality, selectivity, curve, weight, catch, rate, fishing)
    survivors = np.empty(len(numbers))
    for age in range(oldest + 1):
        Z = mortality[age] + fishing[age]
        present[0, age], present[1, age] = numbers[age], numbers[age] * math.exp(-Z / 2)
        harvest[0, age] = harvest[1, age] = seasonal_harvest(fishing[age])
        mean_numbers = numbers[age] * mean_share_alive(Z)[0]
        for fishery in range(len(catch)):
            caught[fishery, age] = rate[fishery] * selectivity[curve[fishery], age] * mean_numbers
        survivors[age] = numbers[age] * math.exp(-Z) + LEAST_NUMBERS
    following[0] = 0.0
    for age in range(oldest):
        following[age + 1] = survivors[age]
    following[oldest] += survivors[oldest]
