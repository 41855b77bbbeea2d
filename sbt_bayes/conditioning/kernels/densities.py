"""The log densities that PyMC lacks, or would compute slowly."""

import numpy as np

from sbt_bayes.conditioning.kernels import Stage
from sbt_bayes.conditioning.kernels.vectors import logarithms
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel

# Empty bins have a count of zero; this keeps their logarithm finite.
_LEAST_SHARE = 1e-200


@kernel
def multinomial(shares: Floats, counts: Floats) -> Floats:
    """Annex D's ``n sum(p log p_hat)`` for each sample. The counts ``n p`` may be fractional."""
    density = np.empty(len(shares))
    logs = logarithms(shares.ravel() + _LEAST_SHARE).reshape(shares.shape)
    for row in range(len(shares)):
        total = 0.0
        for i in range(shares.shape[1]):
            total += counts[row, i] * logs[row, i]
        density[row] = total
    return density


@kernel
def _multinomial_adjoint(
    shares: Floats, counts: Floats, density: Floats, d_density: Floats
) -> Floats:
    d_shares = np.empty(shares.shape)
    for row in range(len(shares)):
        gradient = d_density[row]
        for i in range(shares.shape[1]):
            d_shares[row, i] = gradient * counts[row, i] / (shares[row, i] + _LEAST_SHARE)
    return d_shares


@kernel
def binomial(chance: Floats, matches: Ints, trials: Ints) -> Floats:
    """The log probability of each count of matches, less its binomial coefficient."""
    density = np.empty(len(chance))
    for row in range(len(chance)):
        density[row] = (trials[row] - matches[row]) * np.log1p(-chance[row])
        if matches[row]:
            density[row] += matches[row] * np.log(chance[row] + _LEAST_SHARE)
    return density


@kernel
def _binomial_adjoint(
    chance: Floats, matches: Ints, trials: Ints, density: Floats, d_density: Floats
) -> Floats:
    d_chance = np.empty(len(chance))
    for row in range(len(chance)):
        misses = (trials[row] - matches[row]) / (1 - chance[row])
        d_chance[row] = d_density[row] * (matches[row] / (chance[row] + _LEAST_SHARE) - misses)
    return d_chance


@kernel
def stationary_ar1(deviation: Floats, sigma: float, rho: float) -> float:
    """Annex D's prior on recruitment deviations, whose marginal SD is ``sigma``."""
    count, squares = len(deviation), 0.0
    for year in range(1, count):
        squares += (deviation[year] - rho * deviation[year - 1]) ** 2
    return float(
        -(deviation[0] ** 2 + squares / (1 - rho**2)) / (2 * sigma**2)
        - count * np.log(sigma * np.sqrt(2 * np.pi))
        - (count - 1) * np.log(1 - rho**2) / 2
    )


@kernel
def _ar1_adjoint(
    deviation: Floats, sigma: float, rho: float, density: float, d_density: float
) -> tuple[Floats, float, float]:
    count, left = len(deviation), 1 - rho**2
    scale = d_density / (sigma**2 * left)
    d_deviation = np.empty(count)
    d_deviation[0] = -scale * left * deviation[0]
    squares = products = 0.0
    for year in range(1, count):
        innovation = deviation[year] - rho * deviation[year - 1]
        d_deviation[year] = -scale * innovation
        d_deviation[year - 1] += scale * innovation * rho
        squares += innovation**2
        products += innovation * deviation[year - 1]
    d_sigma = (scale * (left * deviation[0] ** 2 + squares) - d_density * count) / sigma
    d_rho = scale * (products - squares * rho / left) + d_density * (count - 1) * rho / left
    return d_deviation, d_sigma, d_rho


@kernel
def sparse_normal(x: Floats, values: Floats, columns: Ints, starts: Ints) -> tuple[float, Floats]:
    """``-x'Qx / 2`` for a precision Q in compressed rows, and ``Qx``."""
    product, total = np.empty(len(x)), 0.0
    for row in range(len(x)):
        entry = 0.0
        for i in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
            entry += values[i] * x[np.uintp(columns[i])]
        product[row] = entry
        total += entry * x[row]
    return -total / 2, product


@kernel
def _sparse_normal_adjoint(
    x: Floats,
    values: Floats,
    columns: Ints,
    starts: Ints,
    density: float,
    product: Floats,
    d_density: float,
) -> Floats:
    return -d_density * product


MULTINOMIAL = Stage(multinomial, _multinomial_adjoint, 1, (1,))
BINOMIAL = Stage(binomial, _binomial_adjoint, 1, (1,))
AR1 = Stage(stationary_ar1, _ar1_adjoint, 3, (0,))
SPARSE_NORMAL = Stage(sparse_normal, _sparse_normal_adjoint, 1, (0, 1), saved=1)
