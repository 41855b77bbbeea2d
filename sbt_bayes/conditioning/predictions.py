"""How the stages connect, from parameters to what each kind of data should show.

The wiring is written once. Given numbers it runs the kernels; given PyTensor variables and
``ops.symbolic`` it builds the graph of the PyMC model.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sbt_bayes.conditioning.kernels import Stage, biology, marks, population, samples


def numeric(stage: Stage, *inputs: Any) -> Any:
    """Run a stage on numbers."""
    return stage.forward(*map(as_kernel_input, inputs))


def as_kernel_input(value: Any) -> Any:
    """A float or a plain array, so that each kernel is compiled for one signature only."""
    return (
        float(value)
        if np.ndim(value) == 0
        else np.require(np.asarray(value), requirements=["C", "W"])
    )


class Stock(NamedTuple):
    """The outputs of :func:`kernels.population.population`."""

    numbers: Any
    middle: Any
    survival: Any
    refused: Any
    harvest: Any
    rate: Any
    next_numbers: Any
    half_survival: Any


class Predictions:
    """The quantities that follow from ``values``: the parameters and a problem's arrays."""

    def __init__(self, values: Mapping[str, Any], run: Callable[..., Any] = numeric) -> None:
        self.values, self.run = values, run

    def take(self, *names: str, of: str = "") -> list[Any]:
        """Values by name; ``of`` is the kind of data that prefixes the names."""
        return [self.values[f"{of}_{name}" if of else name] for name in names]

    @cached_property
    def m4(self) -> Any:
        """M at age 4. A share of 1 puts it on the straight line from m0 to m10."""
        if "m4_share" not in self.values:
            return self.values["m4"]
        m0, m10, share = self.take("m0", "m10", "m4_share")
        return m10 + share * (m0 - m10) * 2 / 3

    @cached_property
    def mortality(self) -> Any:
        """M at age."""
        if "mortality" in self.values:
            return self.values["mortality"]
        m0, m10, m30, ages = self.take("m0", "m10", "m30", "ages")
        return self.run(biology.MORTALITY, m0, (m0 - self.m4) / (m0 - m10), m10, m30, ages)

    @cached_property
    def phi(self) -> Any:
        """Reproductive output by year and age."""
        return self.run(biology.PHI, *self.take("psi", "phi_series", "phi_pattern"))[0]

    @cached_property
    def fecundity(self) -> Any:
        """What a fish adds to the spawning output: its mature weight, or phi."""
        mature_weight = self.values.get("mature_weight")
        return self.phi if mature_weight is None else mature_weight

    @cached_property
    def selectivity(self) -> Any:
        """Selectivity by curve and age."""
        return self.run(biology.SELECTIVITY, *self.take("log_selectivity", "selectivity_cells"))

    @cached_property
    def initial(self) -> Any:
        """Unfished numbers at age."""
        return self.run(biology.INITIAL, self.values["B0"], self.mortality, self.fecundity)

    @property
    def fishing(self) -> list[Any]:
        """The arguments of the population kernels that describe the fisheries."""
        return [self.selectivity, *self.take("fishery_curve", "weight", "catch", "season")]

    @cached_property
    def stock(self) -> Stock:
        """Numbers, survival and harvest in every year."""
        start = self.initial, self.mortality, self.values["log_recruitment"]
        return Stock(*self.run(population.POPULATION, *start, *self.fishing))

    @cached_property
    def spawning(self) -> Any:
        """Spawning output by year."""
        return self.run(biology.OUTPUT, self.stock.numbers, self.fecundity)

    @cached_property
    def tro(self) -> Any:
        """Total reproductive output by year, which close kin follow under either preset."""
        return self.run(biology.OUTPUT, self.stock.numbers, self.phi)

    @cached_property
    def deviation(self) -> Any:
        """Recruitment deviations by year."""
        curve = self.take("B0", "steepness", "sigma_R")
        recruits = self.values["log_recruitment"]
        return self.run(biology.DEVIATION, recruits, self.spawning, self.initial, *curve)

    def recruitment_with(self, deviation: Any) -> Any:
        """The log recruitments that have the given deviations. For numbers only."""
        curve = self.take("B0", "steepness", "sigma_R")
        inputs = deviation, *curve, self.initial, self.mortality, self.fecundity, *self.fishing
        return population.recruitment_from_deviations(*map(as_kernel_input, inputs))

    def index(self, kind: str, maths: Any = np) -> tuple[Any, Any]:
        """The log median and the log SD of CPUE or a survey. ``maths`` is NumPy or PyTensor."""
        if kind == "cpue":
            data = self.take("years", "curves", "ages", "reference", of=kind)
            seen = self.run(samples.CPUE, self.stock.middle, self.selectivity, *data)[0]
            log_q, creep, omega, sd = self.take("log_q", "cpue_log_creep", "omega", "sigma_cpue")
            log_median = log_q + creep + omega * maths.log(seen)
        else:
            data = self.take("years", "start", "middle", of=kind)
            seen = self.run(samples.SURVEY, self.stock.numbers, self.stock.middle, *data)
            log_q, sd = self.take(f"log_q_{kind}", f"sigma_{kind}")
            log_median = log_q + maths.log(seen)
        return log_median, maths.sqrt(sd**2 + self.values[f"{kind}_variance"])

    def composition(self, kind: str) -> Any:
        """Shares by sample and bin, of ``age_compositions`` or ``length_compositions``."""
        stock, rows = self.stock, self.take("years", "seasons", "curves", of=kind)
        shares = self.run(samples.SELECTED, stock.numbers, stock.middle, self.selectivity, *rows)
        if kind == "length_compositions":
            shares = self.run(samples.LENGTHS, shares, *self.take("keys", "key", of=kind))
        return self.run(samples.POOLED, shares, *self.take("least", "most", of=kind))

    def tag_returns(self) -> Any:
        """Expected returns: recaptures times the reporting rate."""
        data = self.take("released", "years", "ages", of="tags")
        recaptures = self.run(marks.TAGS, *self.stock[:3], self.mortality, *data)[0]
        return recaptures * self.values["tags_reporting"]

    def match_probability(self, kind: str) -> Any:
        """The chance of a pair or a match in one comparison, for a kind of genetic data."""
        stock = self.stock
        if kind == "gene_tags":
            data = self.take("released", "years", "ages", of=kind)
            chance = self.run(marks.GENE_TAGS, stock.numbers, *data)
        elif kind == "parent_offspring":
            data = self.take("cohorts", "ages", of=kind)
            chance = self.run(marks.PARENT_OFFSPRING, self.phi, self.tro, *data)
        else:
            adults = stock.numbers, stock.survival, self.phi, self.tro
            chance = self.run(marks.HALF_SIBLINGS, *adults, *self.take("older", "younger", of=kind))
            chance = chance * self.values["false_negative_factor"]
        return self.run(marks.BELOW_ONE, chance)
