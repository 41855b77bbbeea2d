"""The stock-recruit curve as the kernels take it: Beverton-Holt's formula, or a table.

Any other curve, a user's included, is kept as a table of ``log(R / R0)`` at ``SPAWNING_SHARES``.
So MSY and projections follow it without running its code. An empty table means Beverton-Holt.
"""

import math

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import inlined

TABLE_SIZE = 401
LEAST_LOG_SHARE, LOG_SHARE_STEP = -8.0, 0.025
SPAWNING_SHARES = np.exp(LEAST_LOG_SHARE + LOG_SHARE_STEP * np.arange(TABLE_SIZE))
"""Spawning output over its unfished level, from 0.0003 to 7.4 in equal steps of its logarithm."""
BEVERTON_HOLT = np.empty(0)


@inlined
def beverton_holt(spawning: float, B0: float, R0: float, steepness: float) -> float:
    """Expected recruits, ``alpha S / (beta + S)`` in terms of B0 and steepness (Annex D)."""
    return 4 * steepness * R0 * spawning / (B0 * (1 - steepness) + (5 * steepness - 1) * spawning)


@inlined
def _tabulated(table: Floats, log_share: float) -> float:
    """Catmull-Rom's cubic through the table. Below it, recruits fall in step with the spawners."""
    wanted = (log_share - LEAST_LOG_SHARE) / LOG_SHARE_STEP
    place = min(max(wanted, 1.0), TABLE_SIZE - 2.001)
    row = int(place)
    t, before, start, end = place - row, table[row - 1], table[row], table[row + 1]
    first_slope, last_slope = (end - before) / 2, (table[row + 2] - start) / 2
    bend = 3 * (end - start) - 2 * first_slope - last_slope
    twist = first_slope + last_slope - 2 * (end - start)
    below = min(wanted - place, 0.0) * LOG_SHARE_STEP
    return float(start + t * (first_slope + t * (bend + t * twist)) + below)


@inlined
def expected_recruits(
    spawning: float, B0: float, R0: float, steepness: float, table: Floats
) -> float:
    """The recruits that the curve gives."""
    if not len(table):
        return beverton_holt(spawning, B0, R0, steepness)
    return R0 * math.exp(_tabulated(table, math.log(max(spawning / B0, 1e-300))))


@inlined
def equilibrium_spawning(
    per_recruit: float, B0: float, R0: float, steepness: float, table: Floats
) -> float:
    """The spawning output that replaces itself, given the output of one recruit in its life.

    Past the point of collapse it is negative, which keeps a yield curve to one peak.
    """
    if not len(table):
        return (4 * steepness * R0 * per_recruit - B0 * (1 - steepness)) / (5 * steepness - 1)
    # The stock grows wherever this much, plus the table, exceeds the log share.
    log_gain, best = math.log(R0 * per_recruit / B0), -np.inf
    for row in range(TABLE_SIZE - 3, 0, -1):
        lower = LEAST_LOG_SHARE + row * LOG_SHARE_STEP
        growth = log_gain + table[row] - lower
        if growth > 0:
            upper = lower + LOG_SHARE_STEP
            for _ in range(30):
                middle = (lower + upper) / 2
                if log_gain + _tabulated(table, middle) > middle:
                    lower = middle
                else:
                    upper = middle
            return B0 * math.exp(lower)
        best = max(best, growth)
    return float(B0 * math.expm1(best))
