"""The population that follows from the parameters.

It is written once. Given numbers it runs the kernels, and given PyTensor variables it builds the
graph of the PyMC model.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbt_bayes.conditioning.model.kernels.reproduction import OUTPUT, PHI
from sbt_bayes.conditioning.model.kernels.years_by_baranov import BY_BARANOV
from sbt_bayes.conditioning.model.kernels.years_in_pulses import IN_PULSES
from sbt_bayes.conditioning.model.stock_data import StockData
from sbt_bayes.conditioning.processes import deviation_priors, futures, recruitment, start
from sbt_bayes.conditioning.processes.mortality import m4_of, mortality_by_year, varies_by_year
from sbt_bayes.conditioning.processes.selectivity import selectivity_curves
from sbt_bayes.conditioning.processes.selectivity_forms import peaking_at_one
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import Lanes, load, total
from sbt_bayes.inference import densities
from sbt_bayes.inference.kernels import as_kernel_input, maths
from sbt_bayes.stock.baranov import baranov_step
from sbt_bayes.stock.dynamics import next_deviation, year_step
from sbt_bayes.stock.recruitment import expected_recruits

ALL_YEAR = -1.0
"""In place of a time of year: the mean over the year, which Baranov's catch is taken from."""


class Trajectory(NamedTuple):
    """The stock through the years. Arrays are by year and age, unless they say otherwise."""

    numbers: Tensor
    middle: Tensor
    survival: Tensor
    excess: Tensor
    """The harvest past the cap, which the stock could not supply, summed."""
    harvest: Tensor
    """H by year, season and age. Under Baranov's equation, that which gives the same survival."""
    next_numbers: Tensor
    """By age, after the last year, with no recruits yet."""
    rate: Tensor
    """F by year and fishery, at a selectivity of 1. It carries no gradient."""
    mean_numbers: Tensor | None = None


class Population:
    """Arrays are by position: the model's years from its first, and ages from 0."""

    def __init__(
        self,
        data: StockData,
        parameters: Mapping[str, Tensor],
        curve: recruitment.Curve | None = None,
    ) -> None:
        """``curve`` is an extension's stock-recruit curve, while its model is being built."""
        self.data, self.parameters, self.ages = data, parameters, data.age_classes
        self._users_curve = curve

    @cached_property
    def m4(self) -> Tensor:
        """M at age 4."""
        return m4_of(self.data.mortality, self.parameters)

    @cached_property
    def mortality(self) -> Tensor:
        """M by year and age. If it does not vary, one row serves every year."""
        return mortality_by_year(self.data.mortality, self.parameters)

    @cached_property
    def phi(self) -> Tensor:
        """Reproductive output by year and age. With no growth curve, mature weight."""
        if self.data.phi_series is None:
            return self.data.mature_weight
        series = self.data.phi_series, self.data.phi_pattern
        return PHI(self.ages, self.parameters["psi"], *series)[0]

    @cached_property
    def fecundity(self) -> Tensor:
        """What a fish adds to the spawning output: its mature weight, or phi."""
        return self.phi if self.data.mature_weight is None else self.data.mature_weight

    @cached_property
    def selectivity(self) -> Tensor:
        """Selectivity by curve and age."""
        return selectivity_curves(self.ages, self.data.selectivity, self.parameters)

    @cached_property
    def peaked_selectivity(self) -> Tensor:
        """The same, with each curve's largest value 1."""
        return peaking_at_one(self.ages, self.selectivity)

    @cached_property
    def unfished(self) -> Tensor:
        """Numbers at age with no fishing, under the first year's M and growth."""
        life = self.mortality[0], self.fecundity[0]
        return start.unfished_numbers(self.data.start, self.parameters["B0"], *life)

    @cached_property
    def initial(self) -> Tensor:
        """Numbers at age in the first year. Age 0 is then replaced by that year's recruits."""
        data, numbers = self.data.start, self.unfished
        if data.fished_curve is not None:
            life = numbers[0], self.mortality[0], self.fecundity[0], self.peaked_selectivity
            numbers = start.fished_numbers(
                data, self.parameters, self.data.recruitment.curve, *life
            )
        if data.corrected_share is not None:
            numbers = start.with_deviations(data, self.parameters, numbers)
        return numbers

    @cached_property
    def trajectory(self) -> Trajectory:
        """Numbers, survival and harvest in every year."""
        fixed_classes = self.data.recruitment.fixed_classes
        years = slice(fixed_classes[0]) if fixed_classes else None
        parts = [self._run(self.initial, self.parameters["log_recruitment"], years)]
        for year in fixed_classes:
            numbers, years = parts[-1].next_numbers, slice(year, year + 1 or None)
            spawning = (numbers * self.fecundity[year]).sum(keepdims=True)
            parts.append(self._run(numbers, self._log_median(spawning, years), years))
        return _joined(parts) if fixed_classes else parts[0]

    def present(self, time_of_year: float) -> Tensor:
        """Numbers by year and age when this share of the year has passed, or ``ALL_YEAR``."""
        numbers, middle, survival = self.trajectory[:3]
        if time_of_year in (0, 0.5, ALL_YEAR):
            return {0: numbers, 0.5: middle, ALL_YEAR: self.trajectory.mean_numbers}[time_of_year]
        if time_of_year < 0.5:
            return numbers * (middle / numbers) ** (2 * time_of_year)
        return middle * (numbers * survival / middle) ** (2 * time_of_year - 1)

    @cached_property
    def spawning(self) -> Tensor:
        """Spawning output by year."""
        return OUTPUT(self.ages, self.trajectory.numbers, self.fecundity)

    @cached_property
    def tro(self) -> Tensor:
        """Total reproductive output by year, which close kin follow under every preset."""
        return OUTPUT(self.ages, self.trajectory.numbers, self.phi)

    @cached_property
    def deviation(self) -> Tensor:
        """Annex D's tau, by year: log recruitment less the log of the bias-corrected curve."""
        if not (fixed_classes := self.data.recruitment.fixed_classes):
            return self.estimated_deviation
        zeros = np.zeros(len(fixed_classes))
        return maths(self.estimated_deviation).concatenate([self.estimated_deviation, zeros])

    @cached_property
    def estimated_deviation(self) -> Tensor:
        """The deviations of the year classes whose recruitment is a parameter."""
        log_median = self._log_median(self.spawning)
        if fixed_classes := self.data.recruitment.fixed_classes:
            log_median = log_median[: fixed_classes[0]]
        return self.parameters["log_recruitment"] - log_median

    @cached_property
    def rho(self) -> Tensor:
        """The deviations' autocorrelation: a parameter, or under the AR(1) tail their own."""
        if (classes := self.data.recruitment.correlated_classes) is None:
            return self.parameters["rho"]
        return deviation_priors.LAG_CORRELATION(self.deviation, classes)

    @property
    def recruitment_log_density(self) -> Tensor:
        """The prior of the deviations."""
        has_tail = self.data.recruitment.correlated_classes is not None
        prior = deviation_priors.AR1_TAIL if has_tail else densities.AR1
        return prior(self.estimated_deviation, self.parameters["sigma_R"], self.rho)

    def draw_deviation(self, random: np.random.Generator) -> Floats:
        """Deviations from their prior. For numbers only."""
        data = self.data.recruitment
        deviation = random.normal(0, self.parameters["sigma_R"], len(self.data.catch))
        if data.correlated_classes is None:
            first, rho = 1, float(self.parameters["rho"])
        else:
            first = len(deviation) - deviation_priors.TAIL
            rho = deviation_priors.lag_correlation(deviation, data.correlated_classes)
        for year in range(first, len(deviation)):
            deviation[year] = next_deviation(deviation[year - 1], deviation[year], rho)
        if data.summed_classes is not None:
            deviation -= data.summed_classes * np.average(deviation, weights=data.summed_classes)
        deviation[list(data.fixed_classes)] = 0
        return deviation

    def with_deviation(self, deviation: Floats | None = None) -> "Population":
        """The population whose recruits have these deviations, or by default lie on the curve.

        For numbers only.
        """
        data, parameters = self.data, self.parameters
        log_multiplier = recruitment.log_shift(data.recruitment, parameters) + np.zeros(
            len(data.catch)
        )
        if deviation is not None:
            log_multiplier += deviation - self._bias_correction
        curve = parameters["B0"], self.unfished[0], parameters["steepness"], self.curve_table
        inputs = log_multiplier, *curve, self.initial, self.mortality, self.fecundity
        fleets = data.fishery_curve, data.weight, data.catch, data.season, data.removed
        arrays = map(as_kernel_input, (*inputs, self.selectivity, *fleets))
        recruits = _recruits_in_turn(self.ages, data.is_baranov, *arrays)
        estimated = recruits[: len(recruits) - len(data.recruitment.fixed_classes)]
        return Population(data, {**parameters, "log_recruitment": estimated}).with_biology_of(self)

    @cached_property
    def curve_table(self) -> Floats:
        """The stock-recruit curve, as MSY and projections take it. For numbers only."""
        return recruitment.curve_table(self.data.recruitment, self.parameters)

    def with_biology_of(self, other: "Population") -> "Population":
        """Take over what neither catch nor recruitment changes, to save computing it again."""
        for name in ("mortality", "fecundity", "selectivity", "unfished", "initial"):
            setattr(self, name, getattr(other, name))
        return self

    @property
    def _bias_correction(self) -> Tensor:
        return self.data.recruitment.corrected_share * (self.parameters["sigma_R"] ** 2 / 2)

    def _log_median(self, spawning: Tensor, years: slice | None = None) -> Tensor:
        """The log recruitment of a year class whose deviation is zero."""
        data, parameters, xp = self.data.recruitment, self.parameters, maths(spawning)
        depletion = spawning / parameters["B0"]
        if self._users_curve:
            share = self._users_curve(depletion)
        elif futures.RECRUITMENT_CURVE in parameters:
            share = _tabulated_shares(depletion, self.curve_table)
        else:
            share = recruitment.CURVES[data.curve](depletion, parameters["steepness"])
        shift = recruitment.log_shift(data, parameters) - self._bias_correction
        return xp.log(share * self.unfished[0]) + (shift[years] if years else shift)

    def _run(self, initial: Tensor, log_recruitment: Tensor, years: slice | None) -> Trajectory:
        """The kernel, over some of the years or all."""
        data, mortality = self.data, self.mortality
        by_year = [data.fishery_curve, data.weight, data.catch, data.removed]
        if years:
            by_year = [values[years] for values in by_year]
            if varies_by_year(data.mortality, self.parameters):
                mortality = mortality[years]
        *fleets, removed = by_year
        inputs = initial, mortality, log_recruitment, self.selectivity, *fleets
        if not data.is_baranov:
            return Trajectory(*IN_PULSES(self.ages, *inputs, data.season, removed)[:-1])
        *state, mean_numbers, rate = BY_BARANOV(*inputs)
        return Trajectory(*state, rate, mean_numbers)  # type: ignore[call-arg]


def _joined(parts: list[Trajectory]) -> Trajectory:
    """Runs of years that follow on from one another, as one."""
    xp, last = maths(parts[0].numbers), parts[-1]
    by_year = {
        name: xp.concatenate([getattr(part, name) for part in parts])
        for name, value in last._asdict().items()
        if value is not None and name not in ("excess", "next_numbers")
    }
    return last._replace(excess=sum(part.excess for part in parts), **by_year)


@kernel
def _tabulated_shares(depletion: Floats, table: Floats) -> Floats:
    return np.array([expected_recruits(share, 1.0, 1.0, 1.0, table) for share in depletion])


@kernel
def _recruits_in_turn(
    ages: Lanes,
    is_baranov: bool,
    log_multiplier: Floats,
    B0: float,
    R0: float,
    steepness: float,
    curve_table: Floats,
    initial: Floats,
    mortality: Floats,
    fecundity: Floats,
    selectivity: Floats,
    curve: Ints,
    weight: Floats,
    catch: Floats,
    season: Ints,
    removed: Floats,
) -> Floats:
    """The log recruitments that lie at these multiples of the curve, year by year."""
    log_recruitment, state = np.empty(len(catch)), initial.copy()
    present, harvest = np.empty((2, len(state))), np.empty((2, len(state)))
    half_survival, rate = np.exp(-mortality / 2), np.empty(catch.shape[1])
    caught = np.empty((len(rate), len(state)))
    for year in range(len(catch)):
        spawning = max(total(load(ages, state) * load(ages, fecundity, year)), 1e-30)
        expected = expected_recruits(spawning, B0, R0, steepness, curve_table)
        log_recruitment[year] = math.log(max(expected, 1e-300)) + log_multiplier[year]
        state[0], life = math.exp(log_recruitment[year]), min(year, len(mortality) - 1)
        fleets = selectivity, curve[year], weight[year], catch[year]
        if is_baranov:
            baranov_step(state, mortality[life], *fleets, present, harvest, rate, state, caught)
        else:
            results = present, harvest, rate, state
            year_step(ages, state, half_survival[life], *fleets, season, *results, removed[year])
    return log_recruitment
