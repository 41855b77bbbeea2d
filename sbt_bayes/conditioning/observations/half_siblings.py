"""Half-sibling pairs among juveniles (Cape Town Procedure, section 3)."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import (
    Binomial,
    Distribution,
)
from sbt_bayes.conditioning.observations.common.matches import (
    BELOW_ONE,
    JUVENILE_AGE,
    SIMULATED_COHORTS_FROM,
    SIMULATED_JUVENILES,
    too_few_comparisons,
    too_many_pairs,
)
from sbt_bayes.conditioning.observations.common.rows import in_years, labels, set_aside
from sbt_bayes.conditioning.observations.kind import DataKind, Panel, Truth
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.tables import Column, TableSpec
from sbt_bayes.core.vectors import Lanes, add_to, filled, load, shifted_down, shifted_up, store
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.kin import (
    FALSE_NEGATIVE_FACTOR,
    half_sibling_probability,
)


def _older_first(data: xr.Dataset) -> xr.Dataset:
    return data.assign(
        older=np.minimum(data.older, data.younger), younger=np.maximum(data.older, data.younger)
    )


TABLE = TableSpec(
    "half_siblings",
    ("HSPs",),
    (
        Column("older", "cohort1", "year"),
        Column("younger", "cohort2", "year"),
        Column("pairs", "nK", "integer", 0),
        Column("comparisons", "nC", "integer", 0),
    ),
    keys=("older", "younger"),
    rules=(too_many_pairs(("pairs", "nK"), ("comparisons", "nC")),),
    tidy=_older_first,
    doubts=(too_few_comparisons("older", "nC"), too_few_comparisons("younger", "nC")),
    sample=("pairs", "comparisons"),
    units="single comparisons and pairs",
)


class HalfSiblingSettings(ModelSettings):
    false_negative_factor: float = Field(FALSE_NEGATIVE_FACTOR, gt=0, le=1)
    """Share of true half-sibling pairs that are found."""
    half_sibling_timing: Literal["start", "mid-year"] = "start"
    """The numbers that weight the parent's age. CCSBT takes mid-year numbers, over the TRO at the
    start of the year, which gives about 5% fewer pairs."""


class HalfSiblingRows(NamedTuple):
    observed: Tensor
    trials: Tensor
    older: Tensor
    younger: Tensor
    found: Tensor
    mid_year: bool


class HalfSiblings(DataKind[HalfSiblingRows]):
    """Two juveniles share a parent who survived from the one birth to the other."""

    name, settings, order, follows_tro = "half_siblings", HalfSiblingSettings, 70, True
    panel = Panel("Half-sibling pairs", "Older cohort", "Pairs")
    is_for_any_stock = False

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [TABLE]

    def is_read(self, settings: ModelSettings) -> bool:
        return settings.is_tuna

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        data = inputs[self.name].to_dataset()
        data = in_years(problem, data, data.older, data.younger + JUVENILE_AGE)
        data = set_aside(problem, data, data.older == data.younger, "both are of one cohort")
        data = set_aside(problem, data, data.comparisons == 0, "there are no comparisons")
        if not data.sizes["row"]:
            return
        data = data.sortby(["older", "younger"])
        counts = data.pairs.astype(int), data.comparisons.astype(int)
        rows = _rows(problem, *counts, data.older.values, data.younger.values)
        fitted = DataSet(self.name, self, rows, ("half_siblings_row",), data.older.values)
        problem.add_data(fitted, half_siblings_row=labels("{} with {}", data.older, data.younger))

    def distribution(self, data: DataSet[HalfSiblingRows], stock: Stock) -> Distribution:
        return _binomial(stock.rows(data), stock)

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        cohorts = np.arange(SIMULATED_COHORTS_FROM, truth.stock.years[-1] - JUVENILE_AGE)
        older, younger = (cohorts[places] for places in np.triu_indices(len(cohorts), 1))
        rows = _rows(truth.stock.problem, None, SIMULATED_JUVENILES**2, older, younger)
        pairs = _binomial(rows, truth.stock).replicate(truth.random).astype(int)
        table = {"cohort1": older, "cohort2": younger, "nC": rows.trials, "nK": pairs}
        return {"HSPs": pd.DataFrame(table)}


def _rows(problem: Problem, pairs: Any, trials: Any, older: Ints, younger: Ints) -> HalfSiblingRows:
    settings, first = problem.settings_as(HalfSiblingSettings), problem.years[0]
    found, mid_year = float(settings.false_negative_factor), settings.half_sibling_timing != "start"
    return HalfSiblingRows(pairs, trials, older - first, younger - first, found, mid_year)


def _binomial(rows: HalfSiblingRows, stock: Stock) -> Binomial:
    population, trajectory = stock.population, stock.population.trajectory
    parents = trajectory.middle if rows.mid_year else trajectory.numbers
    adults = parents, trajectory.survival, population.phi, population.tro
    p = HALF_SIBLINGS(population.ages, *adults, rows.older, rows.younger) * rows.found
    return Binomial(rows.observed, rows.trials, BELOW_ONE(p))


@kernel
def _half_sibling_adjoint(
    ages: Lanes,
    numbers: Floats,
    survival: Floats,
    phi: Floats,
    tro: Floats,
    older: Ints,
    younger: Ints,
    p: Floats,
    d_p: Floats,
    d_numbers: Floats,
    d_survival: Floats,
    d_phi: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    d_tro, parents, row = np.zeros(len(tro)), np.empty(numbers.shape), len(older) - 1
    while row >= 0:
        first, year = older[row], younger[row]
        alive = load(ages, numbers, first) * load(ages, phi, first)
        for earlier in range(first, year + 1):
            store(alive, parents, earlier)
            alive = shifted_up(alive * load(ages, survival, earlier))
        d_alive = filled(ages, 0.0)
        while True:
            while row >= 0 and older[row] == first and younger[row] == year:
                d_tro[first] -= d_p[row] * p[row] / tro[first]
                d_tro[year] -= d_p[row] * p[row] / tro[year]
                d_output, row = 4 * d_p[row] / (tro[first] * tro[year]), row - 1
                d_alive += d_output * load(ages, phi, year)
                add_to(d_output * load(ages, parents, year), d_phi, year)
            if year <= first:
                break
            d_alive, year = shifted_down(d_alive), year - 1
            add_to(d_alive * load(ages, parents, year), d_survival, year)
            d_alive *= load(ages, survival, year)
        add_to(d_alive * load(ages, phi, first), d_numbers, first)
        add_to(d_alive * load(ages, numbers, first), d_phi, first)
    return d_numbers, d_survival, d_phi, d_tro


HALF_SIBLINGS = Kernel(half_sibling_probability, _half_sibling_adjoint, 4, (1,), summed=(0, 1, 2))
KIND = HalfSiblings()
