"""The true stock, carried forward by the model's own yearly step.

Arrays have the replicates along their first axis, but for those of ``Future``.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.core.compiled import inlined, kernel
from sbt_bayes.core.vectors import Lanes
from sbt_bayes.stock.baranov import baranov_step
from sbt_bayes.stock.dynamics import (
    catch_at_age,
    escapement,
    next_deviation,
    year_step,
)
from sbt_bayes.stock.equilibrium import fishing_mortality
from sbt_bayes.stock.recruitment import expected_recruits

# What is recorded in each year. Those before ``recruitment`` are ratios to an unfished stock.
_OF_THE_STOCK = (
    "depletion",
    "non_spawning_ratio",
    "spawning_potential_ratio",
    "recruitment",
    "spawning_output",
    "non_spawning_biomass",
    "spawning_potential",
    "spawning_over_msy",
    "f_over_fmsy",
    "tac",
    "catch",
    "removals",
    "shortfall",
    "surplus_production",
    "cpue",
)
# A collapsed stock keeps this many fish of each age, so that its ratios and logarithms exist.
_REMNANT = 1e-30
_ROUNDING = 1e-9
# A fishery that the stock cannot supply with this many tonnes has no catch.
LEAST_CATCH = 1.0
# The range of ages in the surface fishery's catch, and the one that it seeks out when it is scarce.
SURFACE_AGES, TARGETED_AGE = (1, 6), 3


def quantities(fisheries: Sequence[str]) -> tuple[str, ...]:
    """The names of what is recorded in each year."""
    by_fishery = (f"{what}_{name}" for what in ("catch", "harvest_rate") for name in fisheries)
    return (*_OF_THE_STOCK, *by_fishery)


class TrueParameters(NamedTuple):
    """Draws under one scenario. An ``epoch`` is 0 before the scenario's changes and 1 after."""

    B0: Floats
    R0: Floats
    steepness: Floats
    curve_table: Floats  # [replicate, spawning share], or NaN for Beverton and Holt's curve
    rho: Floats
    sigma_R: Floats
    is_median: Floats  # whether the curve is the median of recruitment, and not its mean
    is_baranov: Floats
    omega: Floats  # [replicate, epoch]
    q: Floats  # [replicate, year]
    usual_age_3_share: Floats
    mortality: Floats
    fecundity: Floats  # [replicate, epoch, age]
    phi: Floats  # [replicate, epoch, age]
    selectivity: Floats  # [replicate, epoch, fleet, age]
    unreported: Floats  # [replicate, epoch, fishery]


class Noise(NamedTuple):
    """Process and observation error, by replicate and year. All but the first are multipliers."""

    recruitment: Floats  # standard normal innovations
    cpue: Floats
    catch: Floats  # by fishery
    longline: Floats  # on the longline fishery's selectivity, by age
    surface: Floats  # on the surface fishery's
    productivity: Floats  # on the stock-recruit curve
    mortality: Floats


class Future(NamedTuple):
    """A scenario, by projected year. It runs one year past the last, to its start."""

    epoch: Ints
    recruitment: Floats
    regime: Floats
    depensation: float
    implementation: Floats
    weight: Floats  # [epoch, fishery, age], tonnes
    stock_weight: Floats  # [epoch, age], tonnes
    season: Ints
    ages: Lanes
    fished_ages: tuple[int, int]
    is_longline: Bools  # by fishery: those that supply CPUE
    is_surface: Bools
    cpue_fleet: int  # -1 if there is none
    cpue_weight: Floats  # [epoch, age], tonnes


class State(NamedTuple):
    """What happens, by replicate and year. The first four begin with some of the fit's years."""

    numbers: Floats
    mid_year_numbers: Floats
    survival: Floats
    phi: Floats
    deviation: Floats  # from the fit's last year
    quota: Floats  # by fishery
    caught: Floats  # by fishery and age
    harvest_rate: Floats  # by fishery
    fishing_mortality: Floats
    catch: Floats  # reported, by fishery; NaN until the year is fished
    shortfall: Floats
    available: Floats  # the numbers that CPUE follows
    cpue: Floats  # NaN in a year in which the longline fishery catches nothing
    cpue_weight: Floats


@inlined
def depensation(depletion: float, halving: float) -> float:
    """A multiplier on recruitment: about a half at ``halving``, and 1 in an unfished stock."""
    if halving == 0:
        return 1.0
    return float((1 - 0.5 ** (depletion / halving)) / (1 - 0.5 ** (1 / halving)))


@inlined
def targeting(share: float, usual: float) -> float:
    """CCSBT's multiplier on Australia's selectivity at age 3, when that age's share is low."""
    return 1 + 0.5 * (usual - share) / share


@kernel
def _recruit(
    stock: TrueParameters, future: Future, noise: Noise, state: State, r: int, t: int
) -> None:
    row, epoch = state.numbers.shape[1] - len(future.epoch) + t, future.epoch[t]
    numbers, spawning = state.numbers[r, row], 0.0
    for age in range(len(numbers)):
        state.phi[r, row, age] = stock.phi[r, epoch, age]
        spawning += numbers[age] * stock.fecundity[r, epoch, age]
    sigma_R, B0, regime = stock.sigma_R[r], stock.B0[r], future.regime[t]
    deviation = next_deviation(
        state.deviation[r, t], sigma_R * noise.recruitment[r, t], stock.rho[r]
    )
    state.deviation[r, t + 1] = deviation
    table = stock.curve_table[r, :0] if np.isnan(stock.curve_table[r, 0]) else stock.curve_table[r]
    R0 = regime * stock.R0[r] * noise.productivity[r, t]
    expected = expected_recruits(spawning, regime * B0, R0, stock.steepness[r], table)
    if epoch:
        expected *= future.recruitment[t] * depensation(spawning / B0, future.depensation)
    correction = 0.0 if stock.is_median[r] else sigma_R**2 / 2
    numbers[0] = max(expected * math.exp(deviation - correction), _REMNANT)


@kernel
def yearly_selectivity(
    usual: Floats,
    longline: Floats,
    surface: Floats,
    numbers: Floats,
    usual_share: float,
    is_longline: Bools,
    is_surface: Bools,
    out: Floats,
) -> None:
    """Fill ``out[fleet, age]`` with one year's curves, from the usual ones and the year's noise."""
    for fleet in range(len(usual)):
        for age in range(len(numbers)):
            out[fleet, age] = usual[fleet, age]
    for fishery in range(len(is_longline)):
        for age in range(len(numbers) if is_longline[fishery] else 0):
            out[fishery, age] *= longline[age]
        if not is_surface[fishery]:
            continue
        for age in range(len(numbers)):
            out[fishery, age] *= surface[age]
        share = numbers[TARGETED_AGE] / numbers[SURFACE_AGES[0] : SURFACE_AGES[1]].sum()
        if share < usual_share:
            out[fishery, TARGETED_AGE] = usual[fishery, TARGETED_AGE] * targeting(
                share, usual_share
            )


@kernel
def advance(
    stock: TrueParameters, future: Future, noise: Noise, state: State, start: int, stop: int
) -> None:
    """Fish projected years ``start`` to ``stop - 1`` in every replicate."""
    replicates, _, fisheries, ages = state.caught.shape
    past = state.numbers.shape[1] - len(future.epoch)
    curve, rate = np.arange(fisheries), np.empty(fisheries)
    wanted, removals = np.empty(fisheries), np.empty(fisheries)
    present, harvest = np.empty((2, ages)), np.empty((2, ages))
    selectivity, change = np.empty(stock.selectivity.shape[2:]), np.argmax(future.epoch)
    mortality, half_survival = np.empty(ages), np.empty(ages)
    for r in range(replicates):
        if start == 0:
            _recruit(stock, future, noise, state, r, start)
        for t in range(start, stop):
            epoch, caught = future.epoch[t], state.caught[r, t]
            numbers, following = state.numbers[r, past + t], state.numbers[r, past + t + 1]
            weight, unreported = future.weight[epoch], stock.unreported[r, epoch]
            yearly_selectivity(
                stock.selectivity[r, epoch], noise.longline[r, t], noise.surface[r, t], numbers,
                stock.usual_age_3_share[r], future.is_longline, future.is_surface, selectivity,
            )  # fmt: skip
            for f in range(fisheries):
                wanted[f] = state.quota[r, t, f] * future.implementation[t] * noise.catch[r, t, f]
                removals[f] = wanted[f] * unreported[f]
            if t == start or noise.mortality[r, t] != noise.mortality[r, t - 1]:
                for age in range(ages):
                    mortality[age] = stock.mortality[r, age] * noise.mortality[r, t]
                    half_survival[age] = math.exp(-mortality[age] / 2)
            fleets, results = (selectivity, curve, weight, removals), (present, harvest, rate)
            if stock.is_baranov[r]:
                baranov_step(numbers, mortality, *fleets, *results, following, caught)
            else:
                seasons = future.season
                year_step(
                    future.ages, numbers, half_survival, *fleets, seasons, *results, following
                )
                catch_at_age(selectivity, curve, seasons, *results, caught)
            has_cpue = False
            for f in range(fisheries):
                taken, highest, catch = 0.0, 0.0, wanted[f]
                season = 0 if stock.is_baranov[r] else future.season[f]
                for age in range(ages):
                    taken += caught[f, age] * weight[f, age]
                    highest = max(highest, caught[f, age] / present[season, age])
                if taken < removals[f] * (1 - _ROUNDING):
                    catch = taken / unreported[f] if taken >= LEAST_CATCH else 0.0
                state.harvest_rate[r, t, f], state.catch[r, t, f] = highest, catch
                state.shortfall[r, t] += wanted[f] - catch
                has_cpue |= future.is_longline[f] and catch > 0
            mean_f = fishing_mortality(
                numbers, future.stock_weight[epoch], harvest, future.fished_ages
            )
            state.fishing_mortality[r, t] = mean_f

            available, biomass = 0.0, 0.0
            for age in range(ages):
                escaped = escapement(harvest[0, age]) * escapement(harvest[1, age])
                state.survival[r, past + t, age] = escaped * half_survival[age] ** 2
                state.mid_year_numbers[r, past + t, age] = present[1, age]
                seen = selectivity[future.cpue_fleet, age] * present[1, age]
                available, biomass = (
                    available + seen,
                    biomass + seen * future.cpue_weight[epoch, age],
                )
                following[age] = max(following[age], _REMNANT)
            state.available[r, t] = available
            omega, later_omega = stock.omega[r, 0], stock.omega[r, epoch]
            index = stock.q[r, t] * available**omega
            if later_omega != omega:
                # A new omega turns about the year of the change, so that the index does not jump.
                index *= (available / state.available[r, change]) ** (later_omega - omega)
            state.cpue[r, t] = index * noise.cpue[r, t] if has_cpue else np.nan
            state.cpue_weight[r, t] = state.cpue[r, t] * 1000 * biomass / available
            _recruit(stock, future, noise, state, r, t + 1)


def new_state(
    past: Floats, next_numbers: Floats, last_deviation: Floats, years: int, fisheries: int
) -> State:
    """An empty future after the fit's last years, which are ``[replicate, array, year, age]``."""
    count, arrays, fitted, ages = past.shape
    by_age = np.zeros((arrays, count, fitted + years + 1, ages))
    by_age[:, :, :fitted] = past.swapaxes(0, 1)
    numbers, mid_year_numbers, survival, phi = by_age
    numbers[:, fitted, 1:] = next_numbers[:, 1:]
    deviation = np.zeros((count, years + 2))
    deviation[:, 0] = last_deviation
    return State(
        numbers=numbers,
        mid_year_numbers=mid_year_numbers,
        survival=survival,
        phi=phi,
        deviation=deviation,
        quota=np.zeros((count, years, fisheries)),
        caught=np.zeros((count, years, fisheries, ages)),
        harvest_rate=np.zeros((count, years, fisheries)),
        fishing_mortality=np.zeros((count, years)),
        catch=np.full((count, years, fisheries), np.nan),
        shortfall=np.zeros((count, years)),
        available=np.zeros((count, years)),
        cpue=np.zeros((count, years)),
        cpue_weight=np.zeros((count, years)),
    )


@kernel
def stock_measures(
    numbers: Floats, fecundity: Floats, mortality: Floats, immature_weight: Floats, by_age: bool
) -> Floats:
    """Para 43's B, NB and SP as ``[draw, measure, year]``, from ``[draw, year, age]``.

    SP is what the fish alive would spawn from now to the oldest age, with no more fishing.
    ``immature_weight`` is ``[year, age]``. With maturity ``by_age``, ages that spawn are not in NB.
    """
    draws, years, ages = numbers.shape
    measures, survival = np.empty((draws, 3, years)), np.empty(ages)
    for r in range(draws):
        for age in range(ages):
            survival[age] = math.exp(-mortality[r, age])
        for year in range(years):
            spawning = immature = potential = ahead = 0.0
            for age in range(ages - 1, -1, -1):
                fish, output = numbers[r, year, age], fecundity[r, year, age]
                ahead = output + survival[age] * ahead
                spawning += fish * output
                potential += fish * ahead
                if not (by_age and output > 0):
                    immature += fish * immature_weight[year, age]
            measures[r, 0, year], measures[r, 1, year] = spawning, immature
            measures[r, 2, year] = potential
    return measures
