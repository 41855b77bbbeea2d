"""The population that follows from the parameters.

It is written once. Given numbers it runs the kernels, and given PyTensor variables it builds the
graph of the PyMC model.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbt_bayes.conditioning.model import biology, dynamics, recruitment
from sbt_bayes.conditioning.model.problem import StockData
from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.inference import densities
from sbt_bayes.inference.kernels import as_kernel_input
from sbt_bayes.stock.dynamics import next_deviation


class Trajectory(NamedTuple):
    """The outputs of :func:`dynamics.population`."""

    numbers: Tensor
    middle: Tensor
    survival: Tensor
    refused: Tensor
    harvest: Tensor
    next_numbers: Tensor
    rate: Tensor
    half_survival: Tensor


class Population:
    """Arrays are by position: the model's years from its first, and ages from 0."""

    def __init__(self, data: StockData, parameters: Mapping[str, Tensor]) -> None:
        self.data, self.parameters, self.ages = data, parameters, data.age_classes

    def _take(self, *names: str) -> list[Tensor]:
        return [self.parameters[name] for name in names]

    @cached_property
    def m4(self) -> Tensor:
        """M at age 4. A share of 1 puts it on the straight line from m0 to m10."""
        if "m4_share" not in self.parameters:
            return self.parameters["m4"]
        m0, m10, share = self._take("m0", "m10", "m4_share")
        return m10 + share * (m0 - m10) * 2 / 3

    @cached_property
    def mortality(self) -> Tensor:
        """M at age."""
        data = self.data
        if data.mortality is not None:
            return data.mortality
        m10, m30 = self._take("m10", "m30")
        if data.m10_share is not None:
            return m10 * data.m10_share + m30 * data.m30_share
        m0 = self.parameters["m0"]
        return biology.MORTALITY(m0, (m0 - self.m4) / (m0 - m10), m10, m30, data.ages)

    @cached_property
    def phi(self) -> Tensor:
        """Reproductive output by year and age."""
        series = self.data.phi_series, self.data.phi_pattern
        return biology.PHI(self.ages, self.parameters["psi"], *series)[0]

    @cached_property
    def fecundity(self) -> Tensor:
        """What a fish adds to the spawning output: its mature weight, or phi."""
        return self.phi if self.data.mature_weight is None else self.data.mature_weight

    @cached_property
    def selectivity(self) -> Tensor:
        """Selectivity by curve and age."""
        return biology.SELECTIVITY(self.parameters["log_selectivity"], self.data.selectivity_cells)

    @cached_property
    def initial(self) -> Tensor:
        """Unfished numbers at age."""
        return biology.INITIAL(self.parameters["B0"], self.mortality, self.fecundity)

    @cached_property
    def trajectory(self) -> Trajectory:
        """Numbers, survival and harvest in every year."""
        start = self.initial, self.mortality, self.parameters["log_recruitment"]
        return Trajectory(*dynamics.POPULATION(self.ages, *start, *self._fishing))

    @cached_property
    def spawning(self) -> Tensor:
        """Spawning output by year."""
        return biology.OUTPUT(self.ages, self.trajectory.numbers, self.fecundity)

    @cached_property
    def tro(self) -> Tensor:
        """Total reproductive output by year, which close kin follow under every preset."""
        return biology.OUTPUT(self.ages, self.trajectory.numbers, self.phi)

    @cached_property
    def deviation(self) -> Tensor:
        """Recruitment deviations by year."""
        recruits, *curve = self._take("log_recruitment", "B0", "steepness", "sigma_R")
        return recruitment.DEVIATION(recruits, self.spawning, self.initial, *curve)

    @cached_property
    def rho(self) -> Tensor:
        """The deviations' autocorrelation: a parameter, or under the AR(1) tail their own."""
        if self.data.correlated_classes is None:
            return self.parameters["rho"]
        return recruitment.LAG_CORRELATION(self.deviation, self.data.correlated_classes)

    @property
    def recruitment_log_density(self) -> Tensor:
        """The prior of the deviations."""
        prior = densities.AR1 if self.data.correlated_classes is None else recruitment.AR1_TAIL
        return prior(self.deviation, self.parameters["sigma_R"], self.rho)

    def draw_deviation(self, random: np.random.Generator) -> Floats:
        """Deviations from their prior. For numbers only."""
        deviation = random.normal(0, self.parameters["sigma_R"], len(self.data.catch))
        if (classes := self.data.correlated_classes) is None:
            first, rho = 1, float(self.parameters["rho"])
        else:
            first = len(deviation) - recruitment.TAIL
            rho = recruitment.lag_correlation(deviation, classes)
        for year in range(first, len(deviation)):
            deviation[year] = next_deviation(deviation[year - 1], deviation[year], rho)
        return deviation

    def with_deviation(self, deviation: Floats | None = None) -> "Population":
        """The population whose recruits have these deviations, or by default lie on the curve.

        For numbers only.
        """
        B0, steepness, sigma_R = self._take("B0", "steepness", "sigma_R")
        if deviation is None:
            deviation = np.full(len(self.data.catch), sigma_R**2 / 2)
        life = self.initial, self.mortality, self.fecundity
        inputs = deviation, B0, steepness, sigma_R, *life, *self._fishing
        recruits = recruitment.recruitment_from_deviations(self.ages, *map(as_kernel_input, inputs))
        other = Population(self.data, {**self.parameters, "log_recruitment": recruits})
        return other.with_biology_of(self)

    def with_biology_of(self, other: "Population") -> "Population":
        """Take over what neither catch nor recruitment changes, to save computing it again."""
        for name in ("mortality", "fecundity", "selectivity", "initial"):
            setattr(self, name, getattr(other, name))
        return self

    @property
    def _fishing(self) -> list[Tensor]:
        data = self.data
        fleets = data.fishery_curve, data.weight, data.catch, data.season, data.removed
        return [self.selectivity, *fleets]
