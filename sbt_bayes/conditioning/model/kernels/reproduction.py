"""Reproductive output at age, phi, and its sum over the stock."""

import numpy as np

from sbt_bayes.conditioning.model.priors import LARGEST_PSI
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.transcendental import exponentials
from sbt_bayes.core.vectors import Lanes, add_to, filled, load, store, total
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.growth import Growth, reproductive_output
from sbt_bayes.stock.kin import total_output

_PHI_DEGREE = 12


def phi_series(growth: Growth, maturity_lengths: tuple[float, float]) -> tuple[Floats, Ints]:
    """log phi is smooth in psi, so each pattern of growth gets a short Chebyshev series.

    Returns the series by pattern, term and age, and each year's pattern.
    """
    mean, sd, pattern = growth.patterns(np.arange(len(growth.mean)), 1)
    nodes = np.polynomial.chebyshev.chebpts1(_PHI_DEGREE + 1)
    psis = (nodes + 1) * LARGEST_PSI / 2
    phi = np.array([reproductive_output(mean, sd, psi, maturity_lengths) for psi in psis])
    phi[..., 0] = 1
    logs = np.log(phi).reshape(len(psis), -1)
    series = np.polynomial.chebyshev.chebfit(nodes, logs, _PHI_DEGREE)
    return series.reshape(phi.shape).swapaxes(0, 1), pattern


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
    for kind in range(patterns):
        value = change = filled(ages, 0.0)
        for n in range(terms):
            value += basis[n] * load(ages, series, kind, n)
        for n in range(terms):
            change += basis_slope[n] * load(ages, series, kind, n)
        store(value, logs, kind * len(ages))
        store(change * stretch, slope, kind)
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


PHI = Kernel(interpolated_phi, _phi_adjoint, 1, (2, 2), saved=1)
OUTPUT = Kernel(total_output, _output_adjoint, 2, (1,), summed=(0, 1))
