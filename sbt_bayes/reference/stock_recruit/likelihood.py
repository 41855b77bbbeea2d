"""The likelihood of recruitment residuals, with log a and rho at their best (equations 9-15).

``gaps`` holds the years since the residual before. Across a gap of g years the correlation is
rho^g, so a year of weight 0 and a year left out are the same thing. Weights have a mean of 1.
"""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel

LARGEST_RHO = 0.9999
_RHO_GRID = 25
_GOLDEN = (3 - np.sqrt(5)) / 2
# Keeps the likelihood of a perfect fit finite.
_LEAST_SCALE = 1e-12


@kernel
def _at_rho(
    y: Floats,
    weights: Floats,
    gaps: Floats,
    rho: float,
    laplace: bool,
    free_level: bool,
    work: Floats,
    order: Ints,
) -> tuple[float, float, float]:
    """Log likelihood, log a and the innovations' scale, for residuals ``y - log a``."""
    n = len(y)
    # Innovation t is size[t] * (centre[t] - log a).
    centre, size = work[0], work[1]
    first = np.sqrt(1 - rho * rho)
    centre[0], size[0] = y[0], 1.0 if laplace else first
    loglik = weights[0] * np.log(first)
    for t in range(1, n):
        carried, shrink = rho, 1.0
        if gaps[t] != 1:
            carried = rho ** gaps[t]
            shrink = first / np.sqrt(1 - carried * carried)
            loglik += weights[t] * np.log(shrink)
        centre[t] = (y[t] - carried * y[t - 1]) / (1 - carried)
        size[t] = shrink * (1 - carried)
    if not laplace:
        moment, mass, squares = 0.0, 0.0, 0.0
        for t in range(n):
            moment += weights[t] * size[t] * size[t] * centre[t]
            mass += weights[t] * size[t] * size[t]
        level = moment / mass if free_level else 0.0
        for t in range(n):
            squares += weights[t] * (size[t] * (centre[t] - level)) ** 2
        sd = max(np.sqrt(squares / n), _LEAST_SCALE)
        return loglik - n * (np.log(2 * np.pi * sd * sd) + 1) / 2, level, sd
    # The order changes little from call to call, which suits an insertion sort.
    half = 0.0
    for t in range(n):
        half += weights[t] * size[t] / 2
        moving, place = order[t], t
        while place > 0 and centre[order[place - 1]] > centre[moving]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = moving
    middle = -1
    while half > 0:
        middle += 1
        half -= weights[order[middle]] * size[order[middle]]
    # frasyr scales the first term in the density but not in the scale's estimate, which can move
    # the best log a from the weighted median to a neighbour.
    best, best_level, best_scale = -np.inf, 0.0, 0.0
    reach = 0 if rho == 0 else 1
    for place in range(max(middle - reach, 0), min(middle + reach + 1, n)):
        level, total = centre[order[place]] if free_level else 0.0, 0.0
        for t in range(n):
            total += weights[t] * size[t] * abs(centre[t] - level)
        scale = max(total / n, _LEAST_SCALE)
        value = (1 - first) * weights[0] * abs(y[0] - level) / scale - n * (np.log(2 * scale) + 1)
        if value > best:
            best, best_level, best_scale = value, level, scale
    return loglik + best, best_level, best_scale


@kernel
def _profile(
    rows: Floats,
    weights: Floats,
    gaps: Floats,
    least: float,
    most: float,
    laplace: bool,
    free_level: bool,
    work: Floats,
    order: Ints,
    found: Floats,
) -> None:
    step = (most - least) / _RHO_GRID
    for row in range(len(rows)):
        best, rho, low, high = -np.inf, least, least, most
        # A grid over rho, then golden sections around its best point.
        for turn in range(_RHO_GRID + 41 if most > least else 1):
            trial = least + turn * step
            if turn > _RHO_GRID:
                trial = rho + _GOLDEN * ((low if rho - low > high - rho else high) - rho)
            value, level, scale = _at_rho(
                rows[row], weights, gaps, trial, laplace, free_level, work, order
            )
            if value > best:
                best, rho, trial = value, trial, rho
                found[0, row], found[1, row], found[2, row], found[3, row] = best, level, rho, scale
            if turn <= _RHO_GRID:
                low, high = max(rho - step, least), min(rho + step, most)
            elif trial < rho:
                low = trial
            else:
                high = trial


def best_likelihood(
    rows: Floats,
    weights: Floats,
    gaps: Floats,
    rho: tuple[float, float] = (0.0, 0.0),
    laplace: bool = False,
    free_level: bool = True,
) -> Floats:
    """Log likelihood, log a, rho and scale for each row of log(recruits / curve with a = 1)."""
    rows = np.array(rows, dtype=float, order="C", ndmin=2)
    found, n = np.full((4, len(rows)), -np.inf), len(weights)
    _profile(rows, weights, gaps, *rho, laplace, free_level, np.empty((2, n)), np.arange(n), found)
    return found
