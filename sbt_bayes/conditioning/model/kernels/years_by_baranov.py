"""The stock through all its years, under Baranov's catch equation."""

import math

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.baranov import (
    catch_equation,
    excess_fishing,
    mean_share_alive,
    seasonal_harvest,
    solve_in_place,
    solve_rates,
)
from sbt_bayes.stock.dynamics import LEAST_NUMBERS, escapement_slope


@kernel
def population_by_baranov(
    initial: Floats,
    mortality: Floats,
    log_recruitment: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
) -> tuple[Floats, Floats, Floats, float, Floats, Floats, Floats, Floats]:
    """Run the years. The results are the fields of a ``Trajectory``."""
    years, ages = len(catch), len(initial)
    numbers, middle = np.empty((years, ages)), np.empty((years, ages))
    survival, mean_numbers = np.empty((years, ages)), np.empty((years, ages))
    harvest, rate, fishing = np.empty((years, 2, ages)), np.empty(catch.shape), np.empty(ages)
    state, excess = initial.copy(), 0.0
    for year in range(years):
        state[0], M = math.exp(log_recruitment[year]), mortality[min(year, len(mortality) - 1)]
        excess += solve_rates(
            state, M, selectivity, curve[year], weight[year], catch[year], rate[year], fishing
        )
        for age in range(ages):
            Z = M[age] + fishing[age]
            half_survival = math.exp(-Z / 2)
            numbers[year, age], middle[year, age] = state[age], state[age] * half_survival
            survival[year, age] = half_survival**2
            mean_numbers[year, age] = state[age] * mean_share_alive(Z)[0]
            harvest[year, 0, age] = harvest[year, 1, age] = seasonal_harvest(fishing[age])
            state[age] = 0.0
        for age in range(ages):
            state[min(age + 1, ages - 1)] += (
                numbers[year, age] * survival[year, age] + LEAST_NUMBERS
            )
    return numbers, middle, survival, excess, harvest, state, mean_numbers, rate


@kernel
def _baranov_adjoint(
    initial: Floats,
    mortality: Floats,
    log_recruitment: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    numbers: Floats,
    middle: Floats,
    survival: Floats,
    excess: float,
    harvest: Floats,
    final: Floats,
    mean_numbers: Floats,
    rate: Floats,
    d_numbers: Floats,
    d_middle: Floats,
    d_survival: Floats,
    d_excess: float,
    d_harvest: Floats,
    d_final: Floats,
    d_mean_numbers: Floats,
    d_selectivity: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each year's rates solve the catch equation, so they follow the implicit function theorem."""
    (years, fisheries), ages = catch.shape, len(initial)
    d_mortality, d_log_recruitment = np.zeros(mortality.shape), np.empty(years)
    d_next, d_alive, d_Z, d_F = d_final.copy(), np.empty(ages), np.empty(ages), np.empty(ages)
    fishing, share, slope = np.empty(ages), np.empty(ages), np.empty(ages)
    vulnerable, jacobian = np.empty(fisheries), np.empty((fisheries, fisheries))
    multiplier = np.empty(fisheries)
    for year in range(years - 1, -1, -1):
        row, fish, curves = min(year, len(mortality) - 1), numbers[year], curve[year]
        M, rates = mortality[row], rate[year]
        excess_now = catch_equation(
            fish, M, selectivity, curves, weight[year], rates, fishing, vulnerable, jacobian
        )
        multiplier[:] = 0.0
        for age in range(ages):
            share[age], slope[age] = mean_share_alive(mortality[row, age] + fishing[age])
            d_survivors, lives = d_next[min(age + 1, ages - 1)], survival[year, age]
            d_alive[age] = d_numbers[year, age] + d_middle[year, age] * math.sqrt(lives)
            d_alive[age] += d_mean_numbers[year, age] * share[age] + d_survivors * lives
            d_Z[age] = d_mean_numbers[year, age] * fish[age] * slope[age]
            d_Z[age] -= d_middle[year, age] * middle[year, age] / 2
            d_Z[age] -= (d_survivors * fish[age] + d_survival[year, age]) * lives
            d_F[age] = d_excess * excess_fishing(fishing[age])[1]
            d_seasons = d_harvest[year, 0, age] + d_harvest[year, 1, age]
            if d_seasons != 0:
                escaped = math.exp(-fishing[age] / 2)
                d_F[age] -= d_seasons * escaped / (2 * escapement_slope(harvest[year, 0, age]))
            for fishery in range(fisheries):
                F = rate[year, fishery] * selectivity[curves[fishery], age]
                multiplier[fishery] += (d_Z[age] + d_F[age]) * F
        solve_in_place(jacobian.T.copy(), multiplier)
        d_cut = -multiplier.sum() / (1 + excess_now)
        for age in range(ages):
            d_mean = 0.0
            for fishery in range(fisheries):
                d_selected = -multiplier[fishery] * weight[year, fishery, age] / vulnerable[fishery]
                d_mean += d_selected * selectivity[curves[fishery], age]
                d_selectivity[curves[fishery], age] += d_selected * mean_numbers[year, age]
            d_total = d_Z[age] + d_mean * fish[age] * slope[age]
            d_mortality[row, age] += d_total
            d_total += d_F[age] + d_cut * excess_fishing(fishing[age])[1]
            for fishery in range(fisheries):
                d_selectivity[curves[fishery], age] += d_total * rate[year, fishery]
            d_next[age] = d_alive[age] + d_mean * share[age]
        d_log_recruitment[year] = d_next[0] * fish[0]
    d_next[0] = 0.0
    return d_next, d_mortality, d_log_recruitment, d_selectivity


BY_BARANOV = Kernel(
    population_by_baranov, _baranov_adjoint, 4, (2, 2, 2, 0, 3, 1, 2, 2), saved=1, summed=(3,)
)
