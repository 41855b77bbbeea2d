"""The stock through all its years."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.dynamics import (
    LEAST_BIOMASS,
    escapement,
    escapement_slope,
    year_step,
)


@kernel
def population(
    initial: Floats,
    mortality: Floats,
    log_recruitment: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    season: Ints,
    removed: Floats,
) -> tuple[Floats, Floats, Floats, float, Floats, Floats, Floats, Floats]:
    """Run the yearly step from the unfished stock.

    Returns numbers at the start and the middle of the year, and survival, by year and age; the
    harvest that the cap refused, summed; H by year, season and age; the numbers after the last
    year; and, with no gradient, F by year and fishery, and ``exp(-M/2)``.
    """
    years, ages = len(catch), len(initial)
    numbers, middle = np.empty((years, ages)), np.empty((years, ages))
    survival, harvest = np.empty((years, ages)), np.empty((years, 2, ages))
    rate, present = np.empty(catch.shape), np.empty((2, ages))
    half_survival, state = np.exp(-mortality / 2), initial.copy()
    refused = 0.0
    for year in range(years):
        state[0] = np.exp(log_recruitment[year])
        year_step(
            state,
            half_survival,
            selectivity,
            curve[year],
            weight[year],
            catch[year],
            season,
            present,
            harvest[year],
            rate[year],
            state,
            removed[year],
        )
        for age in range(ages):
            numbers[year, age] = present[0, age]
            middle[year, age] = present[1, age]
        for age in range(ages):
            first, second = harvest[year, 0, age], harvest[year, 1, age]
            kept_first, kept_second = escapement(first), escapement(second)
            survival[year, age] = kept_first * kept_second * half_survival[age] ** 2
            refused += max(kept_first - (1 - first), 0.0) + max(kept_second - (1 - second), 0.0)
    return numbers, middle, survival, refused, harvest, state, rate, half_survival


@kernel
def _population_adjoint(
    initial: Floats,
    mortality: Floats,
    log_recruitment: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    season: Ints,
    removed: Floats,
    numbers: Floats,
    middle: Floats,
    survival: Floats,
    refused: float,
    harvest: Floats,
    final: Floats,
    rate: Floats,
    half_survival: Floats,
    d_numbers: Floats,
    d_middle: Floats,
    d_survival: Floats,
    d_refused: float,
    d_harvests: Floats,
    d_final: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    years, ages = numbers.shape
    d_mortality, d_log_recruitment = np.zeros(ages), np.empty(years)
    d_selectivity, d_harvest = np.zeros(selectivity.shape), np.empty(ages)
    # The gradient with respect to the fish alive, carried back one season at a time.
    d_alive = d_final.copy()
    for year in np.arange(years, dtype=np.uintp)[::-1]:
        for age in range(ages - 1):
            d_alive[age] = d_alive[age + 1]
        for half in np.arange(2, dtype=np.uintp)[::-1]:
            present, d_present = (middle, d_middle) if half else (numbers, d_numbers)
            for age in range(ages):
                kept = escapement(harvest[year, half, age])
                slope = escapement_slope(harvest[year, half, age])
                passed = d_alive[age] * kept * half_survival[age]
                d_log = passed * present[year, age] + d_survival[year, age] * survival[year, age]
                d_mortality[age] -= d_log / 2
                own = d_harvests[year, half, age] + d_refused * (1 + slope)
                d_harvest[age] = d_log * slope / kept + own
                d_alive[age] = passed + d_present[year, age]
            if not half:
                for age in range(ages):
                    d_alive[age] -= d_harvest[age] * removed[year, age] / numbers[year, age] ** 2
            for fishery in range(catch.shape[1]):
                if season[fishery] != half or catch[year, fishery] == 0:
                    continue
                row, full_rate = np.uintp(curve[year, fishery]), rate[year, fishery]
                d_rate = 0.0
                for age in range(ages):
                    d_rate += d_harvest[age] * selectivity[row, age]
                vulnerable = catch[year, fishery] / full_rate
                d_biomass = -d_rate * full_rate / vulnerable
                if vulnerable < LEAST_BIOMASS * (1 + 1e-9):
                    d_biomass = 0.0
                for age in range(ages):
                    d_caught = d_biomass * weight[year, fishery, age]
                    d_selectivity[row, age] += (
                        d_harvest[age] * full_rate + d_caught * present[year, age]
                    )
                    d_alive[age] += d_caught * selectivity[row, age]
        d_log_recruitment[year] = d_alive[0] * numbers[year, 0]
    d_alive[0] = 0.0
    return d_alive, d_mortality, d_log_recruitment, d_selectivity


POPULATION = Kernel(population, _population_adjoint, 4, (2, 2, 2, 0, 3, 1, 2, 1), saved=2)
