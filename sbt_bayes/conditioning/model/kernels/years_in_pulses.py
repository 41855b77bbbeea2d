"""The stock through all its years, with each season's catch taken in a pulse (Annex D)."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.transcendental import exponentials
from sbt_bayes.core.vectors import Lanes, add_to, filled, largest, load, shifted_down, store, total
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.dynamics import (
    EXACT_HARVEST,
    LEAST_BIOMASS,
    escapement,
    escapement_slope,
    year_step,
)


@kernel
def population_in_pulses(
    ages: Lanes,
    initial: Floats,
    mortality: Floats,
    log_recruitment: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    season: Ints,
    removed: Floats,
) -> tuple[Floats, Floats, Floats, float, Floats, Floats, Floats, Floats]:
    """Run the yearly step. The results are the fields of a ``Trajectory``, and ``exp(-M/2)``."""
    shape = len(catch), len(ages)
    numbers, middle, survival = np.empty(shape), np.empty(shape), np.empty(shape)
    harvest, present = np.empty((len(catch), 2, len(ages))), np.empty((2, len(ages)))
    half_survival = exponentials(-mortality.ravel() / 2).reshape(mortality.shape)
    recruits = exponentials(log_recruitment)
    rate, state, excess = np.empty(catch.shape), initial.copy(), 0.0
    for year in range(len(catch)):
        state[0], life = recruits[year], min(year, len(mortality) - 1)
        year_step(
            ages,
            state,
            half_survival[life],
            selectivity,
            curve[year],
            weight[year],
            catch[year],
            season,
            present,
            harvest[year],
            rate[year],
            state,
            removed[year],
        )
        store(load(ages, present, 0), numbers, year)
        store(load(ages, present, 1), middle, year)
        lives = filled(ages, 1.0)
        for half in range(2):
            harvest_rate = load(ages, harvest, year, half)
            kept = escapement(harvest_rate)
            lives *= kept * load(ages, half_survival, life)
            if largest(harvest_rate) > EXACT_HARVEST:
                excess += total(max(kept - (1 - harvest_rate), 0.0))
        store(lives, survival, year)
    return numbers, middle, survival, excess, harvest, state, rate, half_survival


@kernel
def _population_adjoint(
    ages: Lanes,
    initial: Floats,
    mortality: Floats,
    log_recruitment: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    season: Ints,
    removed: Floats,
    numbers: Floats,
    middle: Floats,
    survival: Floats,
    excess: float,
    harvest: Floats,
    final: Floats,
    rate: Floats,
    half_survival: Floats,
    d_numbers: Floats,
    d_middle: Floats,
    d_survival: Floats,
    d_excess: float,
    d_harvests: Floats,
    d_final: Floats,
    d_selectivity: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    d_initial, d_mortality = np.empty(len(ages)), np.zeros(mortality.shape)
    d_log_recruitment = np.empty(len(numbers))
    # The gradient with respect to the fish alive, carried back one season at a time.
    d_alive = load(ages, d_final)
    for year in range(len(numbers) - 1, -1, -1):
        d_alive, life = shifted_down(d_alive), min(year, len(mortality) - 1)
        d_log_survival = load(ages, d_survival, year) * load(ages, survival, year)
        for half in range(1, -1, -1):
            present = load(ages, middle, year) if half else load(ages, numbers, year)
            harvest_rate = load(ages, harvest, year, half)
            kept, slope = escapement(harvest_rate), escapement_slope(harvest_rate)
            passed = d_alive * kept * load(ages, half_survival, life)
            d_log = passed * present + d_log_survival
            add_to(-0.5 * d_log, d_mortality, life)
            d_directly = load(ages, d_harvests, year, half) + d_excess * (1 + slope)
            d_harvest = d_log * (slope / kept) + d_directly
            d_alive = passed + (load(ages, d_middle, year) if half else load(ages, d_numbers, year))
            if not half and largest(load(ages, removed, year)) > 0:
                d_alive -= d_harvest * load(ages, removed, year) / (present * present)
            for fishery in range(len(season)):
                if season[fishery] != half or catch[year, fishery] == 0:
                    continue
                row, full_rate = curve[year, fishery], rate[year, fishery]
                vulnerable, selected = (
                    catch[year, fishery] / full_rate,
                    load(ages, selectivity, row),
                )
                per_tonne = (
                    0.0 if vulnerable < LEAST_BIOMASS * (1 + 1e-9) else full_rate / vulnerable
                )
                d_caught = (
                    -per_tonne * total(d_harvest * selected) * load(ages, weight, year, fishery)
                )
                add_to(d_harvest * full_rate + d_caught * present, d_selectivity, row)
                d_alive += d_caught * selected
        store(d_alive, d_initial)
        d_log_recruitment[year] = d_initial[0] * numbers[year, 0]
    d_initial[0] = 0.0
    return d_initial, d_mortality, d_log_recruitment, d_selectivity


IN_PULSES = Kernel(
    population_in_pulses, _population_adjoint, 4, (2, 2, 2, 0, 3, 1, 2, 2), saved=2, summed=(3,)
)
