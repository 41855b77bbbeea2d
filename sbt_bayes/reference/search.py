"""Searches over the multiplier on F. Each gives NaN, and never a bound, when there is no answer."""

from collections.abc import Callable

import numpy as np
import scipy  # It loads optimize on first use, which a check of inputs is spared.

from sbt_bayes.core.arrays import Floats

# As large as the note's stand-in for infinite F.
INFINITE_F = np.exp(100)


def ladder(F: Floats, per_doubling: int) -> Floats:
    """Multipliers from a negligible F to one that takes nearly every fish of every fished age."""
    low, high = 1e-4 / F.max(), 1e3 / max(F[F > 0].min(), 1e-6 * F.max())
    return np.geomspace(low, high, int(np.log2(high / low) * per_doubling))


def falling_root(
    excess: Callable[[float], float], start: float, step: float, tolerance: float = 1e-14
) -> float:
    """The multiplier above ``start`` at which ``excess`` falls to 0. ``step`` is a first stride."""
    low, high = start, start + step
    while excess(high) > 0:
        if high > INFINITE_F:
            return np.nan
        # Strides grow slowly at first, so as not to step over a dip.
        low, high = high, high * (1.5 if high < 100 * (start + step) else 10)
    return float(
        scipy.optimize.brentq(excess, low, high, xtol=1e-300, rtol=tolerance, maxiter=2000)
    )


def highest_point(
    height: Callable[[float], float], rough: Callable[[float], float], rungs: Floats
) -> float:
    """The multiplier of the global peak. ``rough`` is a cheap likeness that says where to look."""
    heights = np.array([rough(rung) for rung in rungs])
    rungs = np.append(0, rungs)
    at = int(heights.argmax()) + 1
    for step in (-1, 1):
        while 0 < at + step < len(rungs) and height(rungs[at + step]) > height(rungs[at]):
            at += step
    if height(rungs[at]) <= height(rungs[-1]) * (1 + 1e-9):
        return np.nan
    low, best, high = rungs[at - 1 : at + 2]
    if not height(low) < height(best) > height(high):
        return float(best)
    # Brent's method keeps the best point inside its bracket, so a cliff beside the peak is safe.
    return float(
        scipy.optimize.minimize_scalar(lambda x: -height(x), (low, best, high), tol=1e-7).x
    )
