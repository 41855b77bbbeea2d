"""Mortality, reproductive output, selectivity and the unfished stock."""

import numpy as np

from sbt_bayes.conditioning.model.priors import LARGEST_PSI
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.inference.vectors import exponentials
from sbt_bayes.stock.dynamics import unfished_numbers
from sbt_bayes.stock.kin import total_output
from sbt_bayes.stock.mortality import natural_mortality


@kernel
def _mortality_adjoint(
    m0: float, drop: float, m10: float, m30: float, age: Floats, mortality: Floats, d_m: Floats
) -> tuple[float, float, float, float]:
    power = np.log(drop) / np.log(1 / 3)
    d_m0 = d_power = d_m10 = d_m30 = 0.0
    for i, a in enumerate(age):
        if a <= 1:
            d_m0 += d_m[i]
        elif a < 10:
            fallen = ((a - 1) / 9) ** power
            d_m0 += d_m[i] * (1 - fallen)
            d_m10 += d_m[i] * fallen
            d_power -= d_m[i] * (m0 - m10) * fallen * np.log((a - 1) / 9)
        else:
            risen = min(max((a - 25) / 5, 0.0), 1.0)
            d_m10 += d_m[i] * (1 - risen)
            d_m30 += d_m[i] * risen
    return d_m0, d_power / (drop * np.log(1 / 3)), d_m10, d_m30


@kernel
def interpolated_phi(psi: float, series: Floats, pattern: Ints) -> tuple[Floats, Floats]:
    """phi by year and age from the Chebyshev series of its logarithm, and its slope in psi."""
    terms, width = series.shape
    ages = width // (max(pattern) + 1)
    x = 2 * min(psi, LARGEST_PSI) / LARGEST_PSI - 1
    stretch = 2 / LARGEST_PSI if psi < LARGEST_PSI else 0.0
    value, slope = series[0].copy(), np.zeros(width)
    before, now, slope_before, slope_now = 1.0, x, 0.0, 1.0
    for term in range(1, terms):
        for i in range(width):
            value[i] += series[term, i] * now
            slope[i] += series[term, i] * slope_now
        slope_before, slope_now = slope_now, 2 * now + 2 * x * slope_now - slope_before
        before, now = now, 2 * x * now - before
    value = exponentials(value)
    for i in range(width):
        slope[i] *= value[i] * stretch
    phi, phi_slope = np.zeros((len(pattern), ages + 1)), np.zeros((len(pattern), ages + 1))
    for year in range(len(pattern)):
        start = np.uintp(pattern[year] * ages)
        for age in range(ages):
            phi[year, age + 1] = value[start + np.uintp(age)]
            phi_slope[year, age + 1] = slope[start + np.uintp(age)]
    return phi, phi_slope


@kernel
def _phi_adjoint(
    psi: float, series: Floats, pattern: Ints, phi: Floats, slope: Floats, d_phi: Floats
) -> float:
    return float(total_output(d_phi, slope).sum())


@kernel
def selectivity_curves(log_selectivity: Floats, cell: Ints) -> Floats:
    """Selectivity by curve and age. Its scale cancels everywhere, so it is not normalised."""
    values = exponentials(log_selectivity)
    curves = np.zeros(cell.shape)
    for curve in range(cell.shape[0]):
        for age in range(cell.shape[1]):
            if cell[curve, age] >= 0:
                curves[curve, age] = values[cell[curve, age]]
    return curves


@kernel
def _selectivity_adjoint(
    log_selectivity: Floats, cell: Ints, curves: Floats, d_curves: Floats
) -> Floats:
    d_log = np.zeros(len(log_selectivity))
    for curve in range(cell.shape[0]):
        for age in range(cell.shape[1]):
            if cell[curve, age] >= 0:
                d_log[cell[curve, age]] += d_curves[curve, age] * curves[curve, age]
    return d_log


@kernel
def initial_numbers(B0: float, mortality: Floats, fecundity: Floats) -> Floats:
    """The unfished stock, under the first year's growth."""
    return unfished_numbers(B0, mortality, fecundity[0])


@kernel
def _initial_adjoint(
    B0: float, mortality: Floats, fecundity: Floats, numbers: Floats, d_numbers: Floats
) -> tuple[float, Floats, Floats]:
    d_B0 = np.sum(d_numbers * numbers) / B0
    d_fecundity, d_mortality = np.zeros(fecundity.shape), np.zeros(len(mortality))
    older = 0.0
    for age in range(len(mortality) - 1, -1, -1):
        d_fecundity[0, age] = -d_B0 * numbers[age]
        d_log_alive = (d_numbers[age] - d_B0 * fecundity[0, age]) * numbers[age]
        d_mortality[age] = -older
        if age == len(mortality) - 1:
            d_mortality[age] = -d_log_alive / np.expm1(mortality[age])
        older += d_log_alive
    return d_B0, d_mortality, d_fecundity


@kernel
def _output_adjoint(
    numbers: Floats, fecundity: Floats, total: Floats, d_total: Floats
) -> tuple[Floats, Floats]:
    d_numbers, d_fecundity = np.empty(numbers.shape), np.empty(numbers.shape)
    for year in range(len(total)):
        gradient = d_total[year]
        for age in range(numbers.shape[1]):
            d_numbers[year, age] = gradient * fecundity[year, age]
            d_fecundity[year, age] = gradient * numbers[year, age]
    return d_numbers, d_fecundity


MORTALITY = Kernel(natural_mortality, _mortality_adjoint, 4, (1,))
PHI = Kernel(interpolated_phi, _phi_adjoint, 1, (2, 2), saved=1)
SELECTIVITY = Kernel(selectivity_curves, _selectivity_adjoint, 1, (2,))
INITIAL = Kernel(initial_numbers, _initial_adjoint, 3, (1,))
OUTPUT = Kernel(total_output, _output_adjoint, 2, (1,))
