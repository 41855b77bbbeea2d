"""Mortality, reproductive output, selectivity and the unfished stock."""

import numpy as np

from sbt_bayes.conditioning.model.priors import LARGEST_PSI
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.transcendental import exponentials
from sbt_bayes.core.vectors import Lanes, add_to, filled, load, store, total
from sbt_bayes.inference.kernels import Kernel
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
def interpolated_phi(
    ages: Lanes, psi: float, series: Floats, pattern: Ints
) -> tuple[Floats, Floats]:
    """phi by year and age, and by pattern of growth and age the slope of its logarithm in psi.

    That logarithm is a Chebyshev series, by pattern, term and age. phi is 0 at age 0.
    """
    patterns, terms = series.shape[:2]
    x = 2 * min(psi, LARGEST_PSI) / LARGEST_PSI - 1
    stretch = 2 / LARGEST_PSI if psi < LARGEST_PSI else 0.0
    basis, basis_slope = np.empty(terms), np.empty(terms)
    basis[0], basis[1], basis_slope[0], basis_slope[1] = 1.0, x, 0.0, 1.0
    for n in range(2, terms):
        basis[n] = 2 * x * basis[n - 1] - basis[n - 2]
        basis_slope[n] = 2 * basis[n - 1] + 2 * x * basis_slope[n - 1] - basis_slope[n - 2]
    logs, slope = np.empty(patterns * len(ages)), np.empty((patterns, len(ages)))
    for own in range(patterns):
        value = change = filled(ages, 0.0)
        for n in range(terms):
            value += basis[n] * load(ages, series, own, n)
        for n in range(terms):
            change += basis_slope[n] * load(ages, series, own, n)
        store(value, logs, own * len(ages))
        store(change * stretch, slope, own)
    values, phi = exponentials(logs), np.empty((len(pattern), len(ages)))
    for year in range(len(pattern)):
        store(load(ages, values, pattern[year] * len(ages)), phi, year)
        phi[year, 0] = 0.0
    return phi, slope


@kernel
def _phi_adjoint(
    ages: Lanes,
    psi: float,
    series: Floats,
    pattern: Ints,
    phi: Floats,
    slope: Floats,
    d_phi: Floats,
) -> float:
    d_psi = filled(ages, 0.0)
    for year in range(len(pattern)):
        d_psi += load(ages, d_phi, year) * load(ages, phi, year) * load(ages, slope, pattern[year])
    return float(total(d_psi))


@kernel
def selectivity_curves(log_selectivity: Floats, cell: Ints) -> Floats:
    """Selectivity by curve and age. Its scale cancels everywhere, so it is not normalised."""
    values, cells = np.zeros(1 + len(log_selectivity)), cell.reshape(-1)
    for i, value in enumerate(exponentials(log_selectivity)):
        values[i + 1] = value
    curves = np.empty(len(cells))
    for i in range(len(cells)):
        curves[i] = values[np.uintp(cells[i] + 1)]
    return curves.reshape(cell.shape)


@kernel
def _selectivity_adjoint(
    log_selectivity: Floats, cell: Ints, curves: Floats, d_curves: Floats
) -> Floats:
    d_log = np.zeros(len(log_selectivity))
    for curve in range(cell.shape[0]):
        for age in range(cell.shape[1]):
            if cell[curve, age] >= 0:
                d_log[np.uintp(cell[curve, age])] += d_curves[curve, age] * curves[curve, age]
    return d_log


@kernel
def initial_numbers(B0: float, mortality: Floats, fecundity: Floats) -> Floats:
    """The unfished stock, under the first year's growth."""
    return unfished_numbers(B0, mortality, fecundity[0])


@kernel
def _initial_adjoint(
    B0: float,
    mortality: Floats,
    fecundity: Floats,
    numbers: Floats,
    d_numbers: Floats,
    d_fecundity: Floats,
) -> tuple[float, Floats, Floats]:
    d_B0 = np.sum(d_numbers * numbers) / B0
    d_mortality, older = np.zeros(len(mortality)), 0.0
    for age in range(len(mortality) - 1, -1, -1):
        d_fecundity[0, age] -= d_B0 * numbers[age]
        d_log_alive = (d_numbers[age] - d_B0 * fecundity[0, age]) * numbers[age]
        d_mortality[age] = -older
        if age == len(mortality) - 1:
            d_mortality[age] = -d_log_alive / np.expm1(mortality[age])
        older += d_log_alive
    return d_B0, d_mortality, d_fecundity


@kernel
def _output_adjoint(
    ages: Lanes,
    numbers: Floats,
    fecundity: Floats,
    output: Floats,
    d_output: Floats,
    d_numbers: Floats,
    d_fecundity: Floats,
) -> tuple[Floats, Floats]:
    for year in range(len(output)):
        add_to(d_output[year] * load(ages, fecundity, year), d_numbers, year)
        add_to(d_output[year] * load(ages, numbers, year), d_fecundity, year)
    return d_numbers, d_fecundity


MORTALITY = Kernel(natural_mortality, _mortality_adjoint, 4, (1,))
PHI = Kernel(interpolated_phi, _phi_adjoint, 1, (2, 2), saved=1)
SELECTIVITY = Kernel(selectivity_curves, _selectivity_adjoint, 1, (2,))
INITIAL = Kernel(initial_numbers, _initial_adjoint, 3, (1,), summed=(2,))
OUTPUT = Kernel(total_output, _output_adjoint, 2, (1,), summed=(0, 1))
