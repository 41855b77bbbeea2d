"""The yearly step of Annex D, with its catches taken in two pulses.

Conditioning, projection and simulation all call it.
"""

from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import inlined, kernel
from sbt_bayes.core.vectors import Lanes, filled, largest, load, shifted_up, store, total

EXACT_HARVEST = 0.7
# Keeps a harvest rate finite when no fish are left.
LEAST_BIOMASS = 1e-9
# Keeps the numbers of a collapsed stock from rounding to zero, so that shares of them exist.
LEAST_NUMBERS = 1e-30


@inlined
def escapement(harvest: Any) -> Any:
    """The share of an age that survives a season's fishing. It takes a number or a vector.

    It is ``1 - harvest`` up to a harvest rate of 0.7. Beyond, it falls towards zero with two
    continuous derivatives, so a catch that the stock cannot supply leaves no negative numbers.
    """
    if largest(harvest) <= EXACT_HARVEST:
        return 1 - harvest
    beyond = max(harvest - EXACT_HARVEST, 0.0) * (1 / (1 - EXACT_HARVEST))
    return (1 - min(harvest, EXACT_HARVEST)) / (1 + beyond + beyond * beyond)


@inlined
def escapement_slope(harvest: Any) -> Any:
    """The derivative of :func:`escapement`."""
    beyond = max(harvest - EXACT_HARVEST, 0.0) * (1 / (1 - EXACT_HARVEST))
    if largest(harvest) <= EXACT_HARVEST:
        return beyond - 1
    divisor = 1 + beyond + beyond * beyond
    return (-1 - 2 * beyond) / (divisor * divisor)


@inlined
def harvest_rate(catch: float, vulnerable_biomass: float) -> float:
    """Annex D's F: the harvest rate of an age whose selectivity is 1."""
    return catch / max(vulnerable_biomass, LEAST_BIOMASS)


@inlined
def next_deviation(previous: float, innovation: float, rho: float) -> float:
    """Annex D's AR(1) recruitment deviation. The innovation is N(0, sigma_R^2)."""
    return float(rho * previous + np.sqrt(1 - rho * rho) * innovation)


@kernel
def year_step(
    ages: Lanes,
    numbers: Floats,
    half_survival: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    season: Ints,
    present: Floats,
    harvest: Floats,
    rate: Floats,
    following: Floats,
    removed: Floats | None = None,
) -> None:
    """Carry numbers at age through two seasons of fishing and natural mortality.

    Given: ``numbers[age]`` at the start of the year; ``half_survival[age] = exp(-M/2)``;
    ``selectivity[curve[fishery], age]`` on any scale; ``weight[fishery, age]`` and
    ``catch[fishery]`` in tonnes; ``season[fishery]``, 0 or 1.

    Filled in: ``present[season, age]`` (N and N*); ``harvest[season, age]``, the sum of H that
    the catches ask for; ``rate[fishery]`` (F); and ``following[age]``, next year's numbers
    with no recruits yet. ``following`` may be the same array as ``numbers``.

    ``removed[age]`` are fish taken in the first season directly, by no selectivity.
    """
    alive = load(ages, numbers)
    for half in range(2):
        wanted_rate = filled(ages, 0.0)
        if removed is not None and half == 0 and largest(load(ages, removed)) > 0:
            wanted_rate = load(ages, removed) / alive
        for fishery in range(len(catch)):
            if season[fishery] != half:
                continue
            rate[fishery] = 0.0
            if catch[fishery] == 0:
                continue
            selected = load(ages, selectivity, curve[fishery])
            vulnerable = total(load(ages, weight, fishery) * selected * alive)
            rate[fishery] = full_rate = harvest_rate(catch[fishery], vulnerable)
            wanted_rate += selected * full_rate
        store(alive, present, half)
        store(wanted_rate, harvest, half)
        alive = alive * load(ages, half_survival) * escapement(wanted_rate)
    store(shifted_up(alive + LEAST_NUMBERS), following)


@kernel
def catch_at_age(
    selectivity: Floats,
    curve: Ints,
    season: Ints,
    present: Floats,
    harvest: Floats,
    rate: Floats,
    caught: Floats,
) -> None:
    """Fill ``caught[fishery, age]`` with the numbers taken in a step, ``s F N`` (Annex D).

    Where the harvest is capped, every fishery's catch of that age is cut by the same share.
    """
    for fishery in range(len(rate)):
        half = season[fishery]
        for age in range(present.shape[1]):
            wanted_rate = harvest[half, age]
            supplied = (
                (1 - escapement(wanted_rate)) / wanted_rate if wanted_rate > EXACT_HARVEST else 1.0
            )
            caught[fishery, age] = (
                selectivity[curve[fishery], age] * rate[fishery] * present[half, age] * supplied
            )
