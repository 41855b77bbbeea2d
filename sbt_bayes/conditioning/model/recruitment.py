"""Recruitment deviations, and their prior."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import Lanes, load, total
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.dynamics import beverton_holt, year_step

TAIL = 2
"""The last year classes of a fit, L-1 and L, are AR(1) in CCSBT's 2026 model."""
# Equal deviations, as at the start of a fit, then have a correlation of 0.
_LEAST_SQUARES = 1e-9


@kernel
def recruitment_deviation(
    log_recruitment: Floats,
    spawning: Floats,
    initial: Floats,
    B0: float,
    steepness: float,
    sigma_R: float,
) -> Floats:
    """Annex D's tau: log recruitment less the log of the bias-corrected curve."""
    deviation = np.empty(len(spawning))
    for year in range(len(spawning)):
        expected = beverton_holt(spawning[year], B0, initial[0], steepness)
        deviation[year] = log_recruitment[year] - np.log(expected) + sigma_R**2 / 2
    return deviation


@kernel
def _deviation_adjoint(
    log_recruitment: Floats,
    spawning: Floats,
    initial: Floats,
    B0: float,
    h: float,
    sigma_R: float,
    deviation: Floats,
    d_deviation: Floats,
) -> tuple[Floats, Floats, Floats, float, float, float]:
    d_spawning, d_initial = np.empty(len(spawning)), np.zeros(len(initial))
    d_B0 = d_h = d_all = 0.0
    for year in range(len(spawning)):
        d_denominator = d_deviation[year] / (B0 * (1 - h) + (5 * h - 1) * spawning[year])
        d_spawning[year] = d_denominator * (5 * h - 1) - d_deviation[year] / spawning[year]
        d_B0 += d_denominator * (1 - h)
        d_h += d_denominator * (5 * spawning[year] - B0)
        d_all += d_deviation[year]
    d_initial[0] = -d_all / initial[0]
    return d_deviation.copy(), d_spawning, d_initial, d_B0, d_h - d_all / h, d_all * sigma_R


@kernel
def recruitment_from_deviations(
    ages: Lanes,
    deviation: Floats,
    B0: float,
    steepness: float,
    sigma_R: float,
    initial: Floats,
    mortality: Floats,
    fecundity: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    season: Ints,
    removed: Floats,
) -> Floats:
    """The log recruitments that have these deviations from the curve."""
    log_recruitment, state = np.empty(len(catch)), initial.copy()
    present, harvest = np.empty((2, len(state))), np.empty((2, len(state)))
    half_survival, rate = np.exp(-mortality / 2), np.empty(catch.shape[1])
    for year in range(len(catch)):
        spawning = max(total(load(ages, state) * load(ages, fecundity, year)), 1e-30)
        expected = beverton_holt(spawning, B0, initial[0], steepness)
        log_recruitment[year] = np.log(expected) + deviation[year] - sigma_R**2 / 2
        state[0] = np.exp(log_recruitment[year])
        year_step(
            ages,
            state,
            half_survival,
            selectivity,
            curve[year],
            weight[year],
            catch[year],
            season,
            present,
            harvest,
            rate,
            state,
            removed[year],
        )
    return log_recruitment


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


DEVIATION = Kernel(recruitment_deviation, _deviation_adjoint, 6, (1,))
LAG_CORRELATION = Kernel(lag_correlation, _correlation_adjoint, 1, (0,))
AR1_TAIL = Kernel(ar1_tail, _tail_adjoint, 3, (0,))
