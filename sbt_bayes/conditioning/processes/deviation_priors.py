"""CCSBT's prior of the recruitment deviations: independent, but for an AR(1) tail."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.inference.kernels import Kernel

TAIL = 2
"""The last year classes of a fit, L-1 and L, are AR(1) in CCSBT's 2026 model."""
# Equal deviations, as at the start of a fit, then have a correlation of 0.
_LEAST_SQUARES = 1e-9


@kernel
def lag_correlation(deviation: Floats, classes: Ints) -> float:
    """Pearson's correlation of consecutive deviations, between two year classes."""
    earlier, later = deviation[classes[0] : classes[1]], deviation[classes[0] + 1 : classes[1] + 1]
    x, y = earlier - earlier.mean(), later - later.mean()
    spread = (np.sum(x * x) + _LEAST_SQUARES) * (np.sum(y * y) + _LEAST_SQUARES)
    return float(np.sum(x * y) / np.sqrt(spread))


@kernel
def _correlation_adjoint(deviation: Floats, classes: Ints, rho: float, d_rho: float) -> Floats:
    earlier, later = deviation[classes[0] : classes[1]], deviation[classes[0] + 1 : classes[1] + 1]
    x, y = earlier - earlier.mean(), later - later.mean()
    xx, yy = np.sum(x * x) + _LEAST_SQUARES, np.sum(y * y) + _LEAST_SQUARES
    d_deviation, root = np.zeros(len(deviation)), np.sqrt(xx * yy)
    for i in range(len(x)):
        d_deviation[classes[0] + i] += d_rho * (y[i] / root - rho * x[i] / xx)
        d_deviation[classes[0] + i + 1] += d_rho * (x[i] / root - rho * y[i] / yy)
    return d_deviation


@kernel
def ar1_tail(deviation: Floats, sigma: float, rho: float) -> float:
    """The log density of deviations that are independent, but for an AR(1) tail (CCSBT 2026)."""
    density = -len(deviation) * np.log(sigma * np.sqrt(2 * np.pi)) - TAIL * np.log(1 - rho**2) / 2
    for year in range(len(deviation)):
        tie = rho if year >= len(deviation) - TAIL else 0.0
        density -= (deviation[year] - tie * deviation[year - 1]) ** 2 / (
            2 * sigma**2 * (1 - tie**2)
        )
    return float(density)


@kernel
def _tail_adjoint(
    deviation: Floats, sigma: float, rho: float, density: float, d_density: float
) -> tuple[Floats, float, float]:
    d_deviation = np.zeros(len(deviation))
    d_sigma, d_rho = -len(deviation) / sigma, TAIL * rho / (1 - rho**2)
    for year in range(len(deviation)):
        tied = year >= len(deviation) - TAIL
        tie = rho if tied else 0.0
        innovation = deviation[year] - tie * deviation[year - 1]
        scaled = innovation / (sigma**2 * (1 - tie**2))
        d_deviation[year] -= d_density * scaled
        d_deviation[year - 1] += d_density * scaled * tie
        d_sigma += scaled * innovation / sigma
        if tied:
            d_rho += scaled * (deviation[year - 1] - innovation * rho / (1 - rho**2))
    return d_deviation, d_density * d_sigma, d_density * d_rho


LAG_CORRELATION = Kernel(lag_correlation, _correlation_adjoint, 1, (0,))
AR1_TAIL = Kernel(ar1_tail, _tail_adjoint, 3, (0,))
