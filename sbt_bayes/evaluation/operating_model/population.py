"""The true stock of one replicate, carried forward by the model's own yearly step."""

import math
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import inlined, kernel
from sbt_bayes.stock.dynamics import (
    beverton_holt,
    catch_at_age,
    escapement,
    next_deviation,
    year_step,
)
from sbt_bayes.stock.equilibrium import fishing_mortality
from sbt_bayes.stock.fleets import FISHERIES

# What is recorded in each year. Those before ``recruitment`` are ratios to an unfished stock.
QUANTITIES = (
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
    *(f"catch_{name}" for name in FISHERIES),
    *(f"harvest_rate_{name}" for name in FISHERIES),
)
# A collapsed stock keeps this many fish of each age, so that its ratios and logarithms exist.
_REMNANT = 1e-30
_ROUNDING = 1e-10


class Stock(NamedTuple):
    """One draw under one scenario. An ``epoch`` is 0 before the scenario's changes and 1 after."""

    B0: float
    R0: float
    steepness: float
    rho: float
    last_deviation: float
    sigma_R: float
    depensation: float
    q: float  # in the fit's last year
    creep: float  # the share of that q which is added each year
    omega: float
    later_omega: float
    half_survival: Floats
    fecundity: Floats  # [epoch, age]
    phi: Floats  # [epoch, age]
    selectivity: Floats  # [epoch, fleet, age]
    unreported: Floats  # [epoch, fishery]


class Future(NamedTuple):
    """A scenario, by projected year. It runs one year past the last, to its start."""

    epoch: Ints
    recruitment: Floats
    regime: Floats
    catchability: Floats
    implementation: Floats
    weight: Floats  # [epoch, fishery, age], tonnes
    stock_weight: Floats  # [epoch, age], tonnes
    season: Ints


class State(NamedTuple):
    """What happens in a replicate. The first three begin with some of the fit's years."""

    numbers: Floats
    survival: Floats
    phi: Floats
    deviation: Floats
    quota: Floats  # [year, fishery]
    caught: Floats  # [year, fishery, age]
    harvest_rate: Floats  # [year, fishery]
    fishing_mortality: Floats
    catch: Floats  # [year, fishery], reported
    shortfall: Floats
    available: Floats  # the numbers that CPUE follows
    cpue: Floats
    cpue_weight: Floats


@inlined
def depensation(depletion: float, halving: float) -> float:
    """A multiplier on recruitment: about a half at ``halving``, and 1 in an unfished stock."""
    if halving == 0:
        return 1.0
    return float((1 - 0.5 ** (depletion / halving)) / (1 - 0.5 ** (1 / halving)))


@kernel
def _recruit(stock: Stock, future: Future, state: State, t: int, innovation: float) -> None:
    row = len(state.numbers) - len(future.epoch) + t
    numbers, spawning = state.numbers[row], 0.0
    for age in range(len(numbers)):
        state.phi[row, age] = stock.phi[future.epoch[t], age]
        spawning += numbers[age] * stock.fecundity[future.epoch[t], age]
    previous = state.deviation[t - 1] if t else stock.last_deviation
    state.deviation[t] = next_deviation(previous, stock.sigma_R * innovation, stock.rho)
    regime = future.regime[t]
    expected = beverton_holt(spawning, regime * stock.B0, regime * stock.R0, stock.steepness)
    if future.epoch[t]:
        expected *= future.recruitment[t] * depensation(spawning / stock.B0, stock.depensation)
    numbers[0] = max(expected * math.exp(state.deviation[t] - stock.sigma_R**2 / 2), _REMNANT)


@kernel
def advance(
    stock: Stock,
    future: Future,
    state: State,
    innovations: Floats,
    cpue_error: Floats,
    catch_error: Floats,
    start: int,
    stop: int,
) -> None:
    """Fish projected years ``start`` to ``stop - 1``. The errors are multipliers."""
    past, ages = len(state.numbers) - len(future.epoch), len(stock.half_survival)
    fisheries = state.quota.shape[1]
    curve, rate = np.arange(fisheries), np.empty(fisheries)
    wanted, removals = np.empty(fisheries), np.empty(fisheries)
    present, harvest = np.empty((2, ages)), np.empty((2, ages))
    if start == 0:
        _recruit(stock, future, state, start, innovations[start])
    for t in range(start, stop):
        epoch = future.epoch[t]
        numbers, following = state.numbers[past + t], state.numbers[past + t + 1]
        selectivity, weight = stock.selectivity[epoch], future.weight[epoch]
        for f in range(fisheries):
            wanted[f] = state.quota[t, f] * future.implementation[t] * catch_error[t, f]
            removals[f] = wanted[f] * stock.unreported[epoch, f]
        year_step(
            numbers, stock.half_survival, selectivity, curve, weight, removals, future.season,
            present, harvest, rate, following,
        )  # fmt: skip
        catch_at_age(selectivity, curve, future.season, present, harvest, rate, state.caught[t])
        for f in range(fisheries):
            taken = 0.0
            for age in range(ages):
                taken += state.caught[t, f, age] * weight[f, age]
                share = state.caught[t, f, age] / present[future.season[f], age]
                state.harvest_rate[t, f] = max(state.harvest_rate[t, f], share)
            short = taken < removals[f] * (1 - _ROUNDING)
            state.catch[t, f] = taken / stock.unreported[epoch, f] if short else wanted[f]
            state.shortfall[t] += wanted[f] - state.catch[t, f]
        state.fishing_mortality[t] = fishing_mortality(numbers, future.stock_weight[epoch], harvest)

        available, biomass = 0.0, 0.0
        for age in range(ages):
            escaped = escapement(harvest[0, age]) * escapement(harvest[1, age])
            state.survival[past + t, age] = escaped * stock.half_survival[age] ** 2
            available += selectivity[fisheries, age] * present[1, age]
            biomass += selectivity[fisheries, age] * present[1, age] * weight[0, age]
            following[age] = max(following[age], _REMNANT)
        state.available[t] = available
        q = stock.q * max(1 + stock.creep * (t + 1), _REMNANT) * future.catchability[t]
        index = q * available**stock.omega
        if epoch and stock.later_omega != stock.omega:
            # A new omega turns about the year of the change, so that the index does not jump.
            pivot = state.available[np.argmax(future.epoch)]
            index *= (available / pivot) ** (stock.later_omega - stock.omega)
        state.cpue[t] = index * cpue_error[t]
        state.cpue_weight[t] = state.cpue[t] * 1000 * biomass / available
        _recruit(stock, future, state, t + 1, innovations[t + 1])


def new_state(past: Floats, next_numbers: Floats, years: int) -> State:
    """An empty future after the fit's last numbers, survival and phi."""
    ages, fisheries = len(next_numbers), len(FISHERIES)
    numbers, survival, phi = (np.concatenate([x, np.zeros((years + 1, ages))]) for x in past)
    numbers[-years - 1, 1:] = next_numbers[1:]
    return State(
        numbers=numbers,
        survival=survival,
        phi=phi,
        deviation=np.zeros(years + 1),
        quota=np.zeros((years, fisheries)),
        caught=np.zeros((years, fisheries, ages)),
        harvest_rate=np.zeros((years, fisheries)),
        fishing_mortality=np.zeros(years),
        catch=np.zeros((years, fisheries)),
        shortfall=np.zeros(years),
        available=np.zeros(years),
        cpue=np.zeros(years),
        cpue_weight=np.zeros(years),
    )


@kernel
def stock_measures(
    numbers: Floats, fecundity: Floats, immature_weight: Floats, mortality: Floats
) -> Floats:
    """Para 43's B, NB and SP in rows, from arrays of ``[year, age]``.

    SP is what the fish alive would spawn from now to the oldest age, with no more fishing.
    """
    survival = np.exp(-mortality)
    measures = np.zeros((3, len(numbers)))
    for year in range(len(numbers)):
        ahead = 0.0
        for age in range(numbers.shape[1] - 1, -1, -1):
            ahead = fecundity[year, age] + survival[age] * ahead
            measures[0, year] += numbers[year, age] * fecundity[year, age]
            measures[1, year] += numbers[year, age] * immature_weight[year, age]
            measures[2, year] += numbers[year, age] * ahead
    return measures
