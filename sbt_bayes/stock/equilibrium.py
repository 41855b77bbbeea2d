"""Deterministic MSY, with each fishery's share of the catch in weight held fixed."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.stock.dynamics import catch_at_age, escapement, survivorship

# The sum of the fisheries' F, for selectivities that peak at 1.
_LEAST_EFFORT, _MOST_EFFORT = 1e-7, 3.0
_GOLDEN = (np.sqrt(5) - 1) / 2
_FIRST_FISHED_AGE, _LAST_FISHED_AGE = 2, 15


@kernel
def fishing_mortality(numbers: Floats, weight: Floats, harvest: Floats) -> float:
    """The year's instantaneous F, averaged over ages 2-15 by start-of-year biomass."""
    total, biomass = 0.0, 0.0
    for age in range(_FIRST_FISHED_AGE, min(_LAST_FISHED_AGE + 1, len(numbers))):
        escaped = escapement(harvest[0, age]) * escapement(harvest[1, age])
        total -= numbers[age] * weight[age] * np.log(escaped)
        biomass += numbers[age] * weight[age]
    return total / biomass


@kernel
def yearly_fishing_mortality(numbers: Floats, weight: Floats, harvest: Floats) -> Floats:
    """:func:`fishing_mortality` in each year, which is the first axis."""
    return np.array(
        [fishing_mortality(numbers[y], weight[y], harvest[y]) for y in range(len(numbers))]
    )


@kernel
def _per_recruit(
    effort: float,
    rate: Floats,
    half_survival: Floats,
    selectivity: Floats,
    weight: Floats,
    season: Ints,
    share: Floats,
    present: Floats,
    harvest: Floats,
) -> float:
    """Yield per recruit at the rates that sum to ``effort`` and give the catch shares.

    ``rate`` is the first guess. It, ``present`` and ``harvest`` are left at the solution.
    """
    fisheries, ages = selectivity.shape
    curve = np.arange(fisheries)
    caught, yields, survival = np.empty((fisheries, ages)), np.zeros(fisheries), np.empty(ages)
    for _ in range(500):
        scale = effort / rate.sum()
        harvest[:] = 0.0
        for fishery in range(fisheries):
            rate[fishery] *= scale
            for age in range(ages):
                harvest[season[fishery], age] += selectivity[fishery, age] * rate[fishery]
        for age in range(ages):
            present[1, age] = escapement(harvest[0, age]) * half_survival[age]
            survival[age] = present[1, age] * escapement(harvest[1, age]) * half_survival[age]
        for age, alive in enumerate(survivorship(survival)):
            present[0, age] = alive
            present[1, age] *= alive
        catch_at_age(selectivity, curve, season, present, harvest, rate, caught)
        for fishery in range(fisheries):
            yields[fishery] = 0.0
            for age in range(ages):
                yields[fishery] += caught[fishery, age] * weight[fishery, age]
        total, worst = yields.sum(), 0.0
        for fishery in range(fisheries):
            if share[fishery] > 0:
                ratio = share[fishery] * total / yields[fishery]
                worst = max(worst, abs(ratio - 1))
                rate[fishery] *= ratio**0.8
        if worst < 1e-7:
            break
    return float(yields.sum())


@kernel
def maximum_sustainable_yield(
    B0: float,
    R0: float,
    steepness: float,
    mortality: Floats,
    fecundity: Floats,
    selectivity: Floats,
    weight: Floats,
    stock_weight: Floats,
    season: Ints,
    share: Floats,
) -> tuple[float, float, float]:
    """MSY in tonnes, and the spawning output and :func:`fishing_mortality` that give it.

    ``selectivity`` and ``weight`` are ``[fishery, age]``; ``share`` sums to 1. All three are
    NaN if no catch can be sustained, or if the yield has no peak.
    """
    peaked = selectivity.copy()
    for fishery in range(len(peaked)):
        peak = peaked[fishery].max()
        for age in range(len(mortality)):
            peaked[fishery, age] /= peak
    half_survival, rate = np.exp(-mortality / 2), share.copy()
    present, harvest = np.empty((2, len(mortality))), np.empty((2, len(mortality)))

    def equilibrium(log_effort: float) -> tuple[float, float]:
        catch = _per_recruit(
            np.exp(log_effort), rate, half_survival, peaked, weight, season, share, present, harvest
        )
        output = np.sum(present[0] * fecundity)
        # Left negative past the point of collapse, which keeps the yield curve to one peak.
        spawning = (4 * steepness * R0 * output - B0 * (1 - steepness)) / (5 * steepness - 1)
        return catch * spawning / output, spawning

    low, high = np.log(_LEAST_EFFORT), np.log(_MOST_EFFORT)
    best = low + _GOLDEN * (high - low)
    best_yield = equilibrium(best)[0]
    while high - low > 1e-4:
        far = low if best - low > high - best else high
        trial = best + (1 - _GOLDEN) * (far - best)
        trial_yield = equilibrium(trial)[0]
        if trial_yield > best_yield:
            best, trial, best_yield = trial, best, trial_yield
        low, high = (trial, high) if trial < best else (low, trial)
    catch, spawning = equilibrium(best)
    if not catch > 0 or high == np.log(_MOST_EFFORT):
        return np.nan, np.nan, np.nan
    return catch, spawning, fishing_mortality(present[0], stock_weight, harvest)
