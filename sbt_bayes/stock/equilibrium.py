"""Deterministic MSY, with each fishery's share of the catch in weight held fixed."""

import math
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import Lanes, filled, largest, load, store, total
from sbt_bayes.stock.baranov import mean_share_alive, seasonal_harvest
from sbt_bayes.stock.dynamics import EXACT_HARVEST, escapement
from sbt_bayes.stock.recruitment import BEVERTON_HOLT, equilibrium_spawning

# The sum of the fisheries' F, for selectivities that peak at 1.
_LEAST_EFFORT, _USUAL_EFFORT, _MOST_EFFORT = 1e-7, 0.2, 3.0
_GOLDEN = (np.sqrt(5) - 1) / 2
# In log effort: the spacing of three trials, and the longest step towards their peak.
_SPACING, _LONGEST_STEP, _MOST_STEPS = 0.02, 0.5, 12
FISHED_AGES = (2, 15)
"""The first and last age that CCSBT averages F over."""


class Dynamics(NamedTuple):
    """What an equilibrium needs to know of the model, beyond its numbers."""

    curve_table: Floats = BEVERTON_HOLT
    """The stock-recruit curve, as :mod:`sbt_bayes.stock.recruitment` has it."""
    baranov: bool = False
    fished_ages: tuple[int, int] = FISHED_AGES


_CCSBT = Dynamics()


@kernel
def fishing_mortality(
    numbers: Floats, weight: Floats, harvest: Floats, fished_ages: tuple[int, int]
) -> float:
    """The year's instantaneous F, averaged over the fished ages by start-of-year biomass."""
    fished, biomass = 0.0, 0.0
    for age in range(fished_ages[0], min(fished_ages[1] + 1, len(numbers))):
        escaped = escapement(harvest[0, age]) * escapement(harvest[1, age])
        fished -= numbers[age] * weight[age] * np.log(escaped)
        biomass += numbers[age] * weight[age]
    return fished / biomass


@kernel
def yearly_fishing_mortality(
    numbers: Floats, weight: Floats, harvest: Floats, fished_ages: tuple[int, int]
) -> Floats:
    """:func:`fishing_mortality` in each year, which is the first axis."""
    yearly = np.empty(len(numbers))
    for year in range(len(numbers)):
        yearly[year] = fishing_mortality(numbers[year], weight[year], harvest[year], fished_ages)
    return yearly


class _Equilibrium(NamedTuple):
    """A stock that is fished the same in every year. From ``rate`` on, it is filled in."""

    B0: float
    steepness: float
    dynamics: Dynamics
    season: Ints
    rate: Floats
    """By fishery. It is also the first guess at the next solution."""
    yields: Floats
    present: Floats
    harvest: Floats
    supplied: Floats
    """These three are by season and age, for one recruit."""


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
    dynamics: Dynamics = _CCSBT,
) -> tuple[float, float, float]:
    """MSY in tonnes, and the spawning output and :func:`fishing_mortality` that give it.

    ``selectivity`` and ``weight`` are ``[fishery, age]``; ``share`` sums to 1. All three are
    NaN if no catch can be sustained, or if the yield has no peak.
    """
    ages, stock = _unsolved(B0, steepness, dynamics, len(mortality), season)
    life = float(R0), np.exp(-mortality / 2), fecundity, stock_weight
    return _golden_search(ages, stock, *life, selectivity, np.arange(len(share)), weight, share)


def yearly_msy(
    B0: float,
    R0: Floats,
    steepness: float,
    mortality: Floats,
    fecundity: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    stock_weight: Floats,
    season: Ints,
    share: Floats,
    dynamics: Dynamics = _CCSBT,
) -> Floats:
    """:func:`maximum_sustainable_yield` of each year's biology and fisheries, as ``[3, year]``.

    ``R0`` is by year, and ``mortality`` has one row or one for each year. ``curve`` gives the row
    of ``selectivity`` by year and fishery. A year with no catch gives NaN.
    Each search starts from the year before. Where that fails, the full search is made.
    """
    ages, stock = _unsolved(B0, steepness, dynamics, mortality.shape[1], season)
    half_survival = np.exp(-mortality / 2)
    found = _parabolic_searches(
        ages, stock, R0, half_survival, fecundity, stock_weight, selectivity, curve, weight, share
    )
    for year in np.flatnonzero(np.isnan(found[0]) & share.any(axis=1)):
        survival = half_survival[min(int(year), len(mortality) - 1)]
        life = float(R0[year]), survival, fecundity[year], stock_weight[year]
        fisheries = selectivity, curve[year], weight[year], share[year]
        found[:, year] = _golden_search(ages, stock, *life, *fisheries)
    return found


def _unsolved(
    B0: float, steepness: float, dynamics: Dynamics, ages: int, season: Ints
) -> tuple[Lanes, _Equilibrium]:
    # Under Baranov's equation all the fisheries act together, as if in the first season.
    season = season * (not dynamics.baranov)
    filled_in = *np.zeros((2, len(season))), *np.empty((3, 2, ages))
    stock = _Equilibrium(float(B0), float(steepness), dynamics, season, *filled_in)
    return tuple(range(ages)), stock


@kernel
def _per_recruit_in_pulses(ages: Lanes, stock: _Equilibrium, half_survival: Floats) -> None:
    """From each season's harvest rates, fill in the fish present and those that can be caught."""
    present, harvest = stock.present, stock.harvest
    for half in range(2):
        store(escapement(load(ages, harvest, half)) * load(ages, half_survival), present, half)
    alive, survival = 1.0, 0.0
    for age in range(len(ages)):
        to_middle, survival = present[0, age], present[0, age] * present[1, age]
        present[0, age], present[1, age] = alive, alive * to_middle
        alive *= survival
    for half in range(2):
        present[half, len(ages) - 1] /= 1 - survival
    for half in range(2):
        wanted_rate, fish = load(ages, harvest, half), load(ages, present, half)
        if largest(wanted_rate) > EXACT_HARVEST:
            wanted_rate = max(wanted_rate, EXACT_HARVEST)
            fish *= (1 - escapement(wanted_rate)) / wanted_rate
        store(fish, stock.supplied, half)


@kernel
def _per_recruit_by_baranov(stock: _Equilibrium, half_survival: Floats) -> None:
    """The same, where the first season's rates are the year's F. They become harvest rates."""
    alive, oldest = 1.0, len(half_survival) - 1
    for age in range(oldest + 1):
        F = stock.harvest[0, age]
        Z = F - 2 * math.log(half_survival[age])
        survival = math.exp(-Z)
        stock.present[0, age] = alive / (1 - survival) if age == oldest else alive
        stock.supplied[0, age] = stock.present[0, age] * mean_share_alive(Z)[0]
        stock.harvest[0, age] = stock.harvest[1, age] = seasonal_harvest(F)
        alive *= survival


@kernel
def _peaked(ages: Lanes, selectivity: Floats, curve: Ints) -> Floats:
    peaked = np.empty((len(curve), len(ages)))
    for fishery in range(len(curve)):
        selected = load(ages, selectivity, curve[fishery])
        store(selected / largest(selected), peaked, fishery)
    return peaked


@kernel
def _sustained(
    ages: Lanes,
    stock: _Equilibrium,
    effort: float,
    R0: float,
    half_survival: Floats,
    fecundity: Floats,
    selectivity: Floats,
    weight: Floats,
    share: Floats,
    tolerance: float,
) -> tuple[float, float]:
    """Yield and spawning output, at the rates that sum to ``effort`` and give the catch shares."""
    B0, steepness, dynamics, season, rate, yields, present, harvest, supplied = stock
    catch = 0.0
    for _ in range(500):
        scale = 0.0
        for fishery in range(len(rate)):
            scale += rate[fishery]
        scale = effort / scale
        for half in range(2):
            wanted_rate = filled(ages, 0.0)
            for fishery in range(len(rate)):
                if season[fishery] == half and rate[fishery]:
                    rate[fishery] *= scale
                    wanted_rate += load(ages, selectivity, fishery) * rate[fishery]
            store(wanted_rate, harvest, half)
        if dynamics.baranov:
            _per_recruit_by_baranov(stock, half_survival)
        else:
            _per_recruit_in_pulses(ages, stock, half_survival)
        catch = worst = 0.0
        for fishery in range(len(rate)):
            if rate[fishery]:
                fish = load(ages, selectivity, fishery) * load(ages, supplied, season[fishery])
                yields[fishery] = total(fish * load(ages, weight, fishery)) * rate[fishery]
                catch += yields[fishery]
        for fishery in range(len(rate)):
            if rate[fishery]:
                ratio = share[fishery] * catch / yields[fishery]
                gap = ratio - 1
                worst = max(worst, abs(gap))
                rate[fishery] *= ratio**0.8 if abs(gap) > 0.2 else 1 + 0.95 * gap
        if worst < tolerance:
            break
    output = total(load(ages, present) * load(ages, fecundity))
    spawning = equilibrium_spawning(output, B0, R0, steepness, dynamics.curve_table)
    return catch * spawning / output, spawning


@kernel
def _golden_search(
    ages: Lanes,
    stock: _Equilibrium,
    R0: float,
    half_survival: Floats,
    fecundity: Floats,
    stock_weight: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    share: Floats,
) -> tuple[float, float, float]:
    """Over the whole range of log effort."""
    peaked = _peaked(ages, selectivity, curve)
    for fishery in range(len(share)):
        stock.rate[fishery] = share[fishery]
    low, high = np.log(_LEAST_EFFORT), np.log(_MOST_EFFORT)
    best = trial = low + _GOLDEN * (high - low)
    best_yield, first = 0.0, True
    while True:
        catch, spawning = _sustained(
            ages, stock, np.exp(trial), R0, half_survival, fecundity, peaked, weight, share, 1e-7
        )
        if not high - low > 1e-4:
            break
        if first or catch > best_yield:
            best, trial, best_yield = trial, best, catch
        if not first:
            low, high = (trial, high) if trial < best else (low, trial)
        far, first = low if best - low > high - best else high, False
        trial = best + (1 - _GOLDEN) * (far - best) if high - low > 1e-4 else best
    if not catch > 0 or high == np.log(_MOST_EFFORT):
        return np.nan, np.nan, np.nan
    F = fishing_mortality(stock.present[0], stock_weight, stock.harvest, stock.dynamics.fished_ages)
    return catch, spawning, F


@kernel
def _parabolic_searches(
    ages: Lanes,
    stock: _Equilibrium,
    R0: Floats,
    half_survival: Floats,
    fecundity: Floats,
    stock_weight: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    share: Floats,
) -> Floats:
    """Each year's steps to the peak of the parabola through three yields. NaN where they fail."""
    found, yields = np.full((3, len(share)), np.nan), np.empty(3)
    rate, log_effort = stock.rate, np.log(_USUAL_EFFORT)
    # How each fishery's part of the effort changes with its logarithm, for a close first guess.
    part, drift = np.zeros(len(rate)), np.zeros(len(rate))
    for year in range(len(share)):
        if not share[year].any():
            continue
        peaked, settled = _peaked(ages, selectivity, curve[year]), False
        for fishery in range(len(rate)):
            if not (rate[fishery] > 0 and share[year, fishery] > 0):
                rate[fishery] = share[year, fishery] * np.exp(log_effort)
        before = log_effort
        life = R0[year], half_survival[min(year, len(half_survival) - 1)], fecundity[year]
        for trial in range(3 * _MOST_STEPS + 1):
            at = log_effort if settled else log_effort + (trial % 3 - 1) * _SPACING
            for fishery in range(len(rate)):
                rate[fishery] *= max(1 + drift[fishery] * (at - before), 0.5)
            effort, fisheries = np.exp(at), (peaked, weight[year], share[year])
            catch, spawning = _sustained(ages, stock, effort, *life, *fisheries, 1e-5)
            for fishery in range(len(rate)):
                if rate[fishery] and trial % 3:
                    drift[fishery] = (rate[fishery] / effort / part[fishery] - 1) / _SPACING
                part[fishery] = rate[fishery] / effort
            before = at
            if settled:
                break
            yields[trial % 3] = catch
            if trial % 3 == 2:
                bend = max(2 * yields[1] - yields[0] - yields[2], 1e-300)
                step = _SPACING * (yields[2] - yields[0]) / (2 * bend)
                log_effort += min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
                settled = not abs(step) > _SPACING
        if settled and catch > 0 and log_effort < np.log(_MOST_EFFORT):
            found[0, year], found[1, year] = catch, spawning
            found[2, year] = fishing_mortality(
                stock.present[0], stock_weight[year], stock.harvest, stock.dynamics.fished_ages
            )
        else:
            log_effort, rate[:], drift[:] = np.log(_USUAL_EFFORT), 0.0, 0.0
    return found
