"""Deterministic MSY, with each fishery's share of the catch in weight held fixed."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.stock.dynamics import EXACT_HARVEST, escapement

# The sum of the fisheries' F, for selectivities that peak at 1.
_LEAST_EFFORT, _MOST_EFFORT = 1e-7, 3.0
_GOLDEN = (np.sqrt(5) - 1) / 2
# In log effort: the spacing of three trials, and the longest step towards their peak.
_SPACING, _LONGEST_STEP = 0.02, 0.5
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
    tolerance: float,
) -> float:
    """Yield per recruit at the rates that sum to ``effort`` and give the catch shares.

    ``rate`` is the first guess. It, ``present`` and ``harvest`` are left at the solution.
    """
    fisheries, ages = selectivity.shape
    yields, supplied = np.zeros(fisheries), np.empty((2, ages))
    for _ in range(500):
        scale = effort / rate.sum()
        harvest[:] = 0.0
        for fishery in range(fisheries):
            rate[fishery] *= scale
            half, full_rate = np.uintp(season[fishery]), rate[fishery]
            for age in range(ages if full_rate else 0):
                harvest[half, age] += selectivity[fishery, age] * full_rate
        for part in range(2):
            for age in range(ages):
                asked = harvest[part, age]
                kept = escapement(asked)
                present[part, age] = kept * half_survival[age]
                supplied[part, age] = (1 - kept) / asked if asked > EXACT_HARVEST else 1.0
        alive = 1.0
        for age in range(ages):
            to_middle, survival = present[0, age], present[0, age] * present[1, age]
            if age == ages - 1:
                alive /= 1 - survival
            present[0, age], present[1, age] = alive, alive * to_middle
            alive *= survival
        for fishery in range(fisheries):
            half, caught = np.uintp(season[fishery]), 0.0
            for age in range(ages if rate[fishery] else 0):
                fish = selectivity[fishery, age] * present[half, age] * supplied[half, age]
                caught += fish * weight[fishery, age]
            yields[fishery] = caught * rate[fishery]
        total, worst = yields.sum(), 0.0
        for fishery in range(fisheries):
            if share[fishery] > 0:
                ratio = share[fishery] * total / yields[fishery]
                gap = ratio - 1
                worst = max(worst, abs(gap))
                rate[fishery] *= ratio**0.8 if abs(gap) > 0.01 else 1 + 0.95 * gap
        if worst < tolerance:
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
        fishing = peaked, weight, season, share
        catch = _per_recruit(
            np.exp(log_effort), rate, half_survival, *fishing, present, harvest, 1e-7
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


@kernel
def yearly_msy(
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
) -> Floats:
    """:func:`maximum_sustainable_yield` of each year's growth and fisheries, as ``[3, year]``.

    Arrays have a first axis of years, and one with no catch gives NaN. Each search starts from the
    year before, and steps to the peak of a parabola. Where that fails, the full search is made.
    """
    found, ages = np.full((3, len(share)), np.nan), len(mortality)
    half_survival, rate = np.exp(-mortality / 2), np.zeros(share.shape[1])
    present, harvest, peaked = np.empty((2, ages)), np.empty((2, ages)), np.empty(weight.shape[1:])
    log_effort = np.log(0.2)

    def equilibrium(at: float, year: int) -> tuple[float, float]:
        fishing = peaked, weight[year], season, share[year]
        catch = _per_recruit(np.exp(at), rate, half_survival, *fishing, present, harvest, 1e-5)
        output = 0.0
        for age in range(ages):
            output += present[0, age] * fecundity[year, age]
        spawning = (4 * steepness * R0 * output - B0 * (1 - steepness)) / (5 * steepness - 1)
        return catch * spawning / output, spawning

    for year in range(len(share)):
        if not share[year].any():
            continue
        for fishery in range(len(rate)):
            peak = selectivity[year, fishery].max()
            for age in range(ages):
                peaked[fishery, age] = selectivity[year, fishery, age] / peak
            if not (rate[fishery] > 0 and share[year, fishery] > 0):
                rate[fishery] = share[year, fishery] * np.exp(log_effort)
        step = np.inf
        for _ in range(12):
            below, middle = (
                equilibrium(log_effort - _SPACING, year)[0],
                equilibrium(log_effort, year)[0],
            )
            above = equilibrium(log_effort + _SPACING, year)[0]
            bend = max(2 * middle - below - above, 1e-300)
            step = min(max(_SPACING * (above - below) / (2 * bend), -_LONGEST_STEP), _LONGEST_STEP)
            log_effort += step
            if not abs(step) > _SPACING:
                break
        catch, spawning = equilibrium(log_effort, year)
        if abs(step) <= _SPACING and catch > 0 and log_effort < np.log(_MOST_EFFORT):
            F = fishing_mortality(present[0], stock_weight[year], harvest)
        else:
            own = mortality, fecundity[year], selectivity[year], weight[year], stock_weight[year]
            catch, spawning, F = maximum_sustainable_yield(
                B0, R0, steepness, *own, season, share[year]
            )
            log_effort, rate[:] = np.log(0.2), 0.0
        found[0, year], found[1, year], found[2, year] = catch, spawning, F
    return found
