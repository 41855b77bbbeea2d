"""The log densities that PyMC lacks, or would compute slowly."""

import math
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import inlined, kernel
from sbt_bayes.core.transcendental import BLOCK, ONE, log
from sbt_bayes.core.vectors import filled, load, store
from sbt_bayes.core.vectors import total as total_of
from sbt_bayes.inference.kernels import Kernel

# Empty bins have a count of zero; this keeps their logarithm finite.
_LEAST_SHARE = 1e-200
_FOUR = (0, 1, 2, 3)


@kernel
def multinomial(shares: Floats, counts: Floats) -> Floats:
    """``n sum(p log p_hat)`` for each sample. The counts ``n p`` may be fractional."""
    terms, blocks = np.empty(shares.size), shares.size - shares.size % len(BLOCK)
    for i in range(0, blocks, len(BLOCK)):
        store(load(BLOCK, counts, 0, i) * log(load(BLOCK, shares, 0, i) + _LEAST_SHARE), terms, i)
    for i in range(blocks, shares.size):
        store(load(ONE, counts, 0, i) * log(load(ONE, shares, 0, i) + _LEAST_SHARE), terms, i)
    density, bins = np.zeros(len(shares)), shares.shape[1]
    for row in range(len(shares)):
        i, end, fours, rest = row * bins, (row + 1) * bins, filled(_FOUR, 0.0), filled(ONE, 0.0)
        while i + 4 <= end:
            fours, i = fours + load(_FOUR, terms, i), i + 4
        while i < end:
            rest, i = rest + load(ONE, terms, i), i + 1
        density[row] = total_of(fours) + total_of(rest)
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
def binomial(p: Floats, successes: Ints, trials: Ints) -> Floats:
    """The log probability of each count of successes, less its binomial coefficient."""
    density = np.empty(len(p))
    for row in range(len(p)):
        density[row] = (trials[row] - successes[row]) * np.log1p(-p[row])
        if successes[row]:
            density[row] += successes[row] * np.log(p[row] + _LEAST_SHARE)
    return density


@kernel
def _binomial_adjoint(
    p: Floats, successes: Ints, trials: Ints, density: Floats, d_density: Floats
) -> Floats:
    d_p = np.empty(len(p))
    for row in range(len(p)):
        failures = (trials[row] - successes[row]) / (1 - p[row])
        d_p[row] = d_density[row] * (successes[row] / (p[row] + _LEAST_SHARE) - failures)
    return d_p


@kernel
def stationary_ar1(deviation: Floats, sigma: float, rho: float) -> float:
    """The log density of a stationary AR(1) series, whose marginal SD is ``sigma``."""
    count, squares = len(deviation), 0.0
    for t in range(1, count):
        squares += (deviation[t] - rho * deviation[t - 1]) ** 2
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
    for t in range(1, count):
        innovation = deviation[t] - rho * deviation[t - 1]
        d_deviation[t] = -scale * innovation
        d_deviation[t - 1] += scale * innovation * rho
        squares += innovation**2
        products += innovation * deviation[t - 1]
    d_sigma = (scale * (left * deviation[0] ** 2 + squares) - d_density * count) / sigma
    d_rho = scale * (products - squares * rho / left) + d_density * (count - 1) * rho / left
    return d_deviation, d_sigma, d_rho


@kernel
def sparse_normal(x: Floats, values: Floats, runs: Ints) -> tuple[float, Floats]:
    """``-x'Qx / 2`` for a precision Q that is given by :func:`diagonal_runs`, and ``Qx``."""
    product, at, squares = np.zeros(len(x)), np.uintp(0), 0.0
    for run in range(len(runs)):
        row, column, length = np.uintp(runs[run, 0]), np.uintp(runs[run, 1]), np.uintp(runs[run, 2])
        for i in range(length):
            product[row + i] += values[at + i] * x[column + i]
        if row != column:
            for i in range(length):
                product[column + i] += values[at + i] * x[row + i]
        at += length
    for i in range(len(x)):
        squares += product[i] * x[i]
    return -squares / 2, product


@kernel
def _sparse_normal_adjoint(
    x: Floats, values: Floats, runs: Ints, density: float, product: Floats, d_density: float
) -> Floats:
    return -d_density * product


def diagonal_runs(precision: Any) -> tuple[Floats, Ints]:
    """A sparse symmetric matrix's upper diagonals, less their long gaps of zeros.

    Each run of the values is given by its first row and column, and its length.
    """
    rows, columns = precision.nonzero()
    values, runs = [], []
    for offset in np.unique(np.abs(columns - rows)):
        used = np.flatnonzero(diagonal := precision.diagonal(offset))
        for run in np.split(used, 1 + np.flatnonzero(np.diff(used) > len(BLOCK))):
            values.append(diagonal[run[0] : run[-1] + 1])
            runs.append([run[0], run[0] + offset, len(values[-1])])
    return np.concatenate(values), np.array(runs)


@inlined
def digamma(x: float) -> float:
    """The digamma function of a positive number, by recurrence to 10 and then a series."""
    total = 0.0
    while x < 10:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


@kernel
def dirichlet_multinomial(alpha: Floats, counts: Floats) -> Floats:
    """The log probability of each row of counts, less its multinomial coefficient."""
    density = np.empty(len(alpha))
    for row in range(len(alpha)):
        total = alpha[row].sum()
        density[row] = math.lgamma(total) - math.lgamma(total + counts[row].sum())
        for i in range(alpha.shape[1]):
            if counts[row, i]:
                weight = alpha[row, i] + _LEAST_SHARE
                density[row] += math.lgamma(counts[row, i] + weight) - math.lgamma(weight)
    return density


@kernel
def _dirichlet_multinomial_adjoint(
    alpha: Floats, counts: Floats, density: Floats, d_density: Floats
) -> Floats:
    d_alpha = np.empty(alpha.shape)
    for row in range(len(alpha)):
        total = alpha[row].sum()
        common = digamma(total) - digamma(total + counts[row].sum())
        for i in range(alpha.shape[1]):
            slope, weight = common, alpha[row, i] + _LEAST_SHARE
            if counts[row, i]:
                slope += digamma(counts[row, i] + weight) - digamma(weight)
            d_alpha[row, i] = d_density[row] * slope
    return d_alpha


@kernel
def dirichlet(alpha: Floats, shares: Floats) -> Floats:
    """The log density of each row of shares, over the bins whose alpha is not 0."""
    density = np.empty(len(alpha))
    for row in range(len(alpha)):
        density[row] = math.lgamma(alpha[row].sum()) if alpha[row].any() else 0.0
        for i in range(alpha.shape[1]):
            if alpha[row, i]:
                term = (alpha[row, i] - 1) * np.log(shares[row, i])
                density[row] += term - math.lgamma(alpha[row, i])
    return density


@kernel
def _dirichlet_adjoint(alpha: Floats, shares: Floats, density: Floats, d_density: Floats) -> Floats:
    d_alpha = np.zeros(alpha.shape)
    for row in range(len(alpha)):
        common = digamma(alpha[row].sum())
        for i in range(alpha.shape[1]):
            if alpha[row, i]:
                slope = common + np.log(shares[row, i]) - digamma(alpha[row, i])
                d_alpha[row, i] = d_density[row] * slope
    return d_alpha


@kernel
def product(vector: Floats, matrix: Floats) -> Floats:
    """``vector @ matrix``, for a small matrix of data. A call to BLAS would take longer."""
    result = np.zeros(matrix.shape[1])
    for row in range(len(matrix)):
        for column in range(len(result)):
            result[column] += vector[row] * matrix[row, column]
    return result


@kernel
def _product_adjoint(vector: Floats, matrix: Floats, result: Floats, d_result: Floats) -> Floats:
    d_vector = np.zeros(len(vector))
    for row in range(len(matrix)):
        for column in range(len(result)):
            d_vector[row] += d_result[column] * matrix[row, column]
    return d_vector


DIRICHLET_MULTINOMIAL = Kernel(dirichlet_multinomial, _dirichlet_multinomial_adjoint, 1, (1,))
DIRICHLET = Kernel(dirichlet, _dirichlet_adjoint, 1, (1,))
PRODUCT = Kernel(product, _product_adjoint, 1, (1,))
MULTINOMIAL = Kernel(multinomial, _multinomial_adjoint, 1, (1,))
BINOMIAL = Kernel(binomial, _binomial_adjoint, 1, (1,))
AR1 = Kernel(stationary_ar1, _ar1_adjoint, 3, (0,))
SPARSE_NORMAL = Kernel(sparse_normal, _sparse_normal_adjoint, 1, (0, 1), saved=1)
