"""What catch at age and catch at length share."""

from typing import Any, Literal, NamedTuple, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from sbt_bayes.conditioning.model.priors import Prior, fixed
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.distributions import Distribution
from sbt_bayes.conditioning.observations.kind import DataKind, Totals, Truth
from sbt_bayes.conditioning.observations.multinomials import (
    Dirichlet,
    DirichletMultinomial,
    Multinomial,
)
from sbt_bayes.conditioning.observations.rows import in_years, labels, set_aside
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.errors import suggestion
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.core.vectors import Lanes, add_to, load, store, total
from sbt_bayes.inference.kernels import Kernel, maths
from sbt_bayes.stock.fleets import FLEETS, SEASON

Family = Literal["multinomial", "dirichlet", "dirichlet-multinomial"]
# CCSBT adds this to each share under the two Dirichlet forms.
_FLOOR = 1e-6
_LARGEST_SIZE = 2000
_THETA = {
    "LL1": 1.7,
    "LL2": 2.5,
    "LL3": 1.5,
    "LL4": 1,
    "Indonesia": 1.5,
    "Australia": 1,
    "CPUE": 1.8,
}


class CompositionSettings(ModelSettings):
    theta: dict[str, Prior] = {}
    """By fleet, the log of the Dirichlet's scale: a number or a prior. The defaults are CCSBT's:
    1.7, 2.5, 1.5 and 1 for LL1-LL4, 1.5 for Indonesia, 1 for Australia and 1.8 for CPUE."""

    @model_validator(mode="after")
    def _check_theta(self) -> Self:
        for fleet, prior in self.theta.items():
            if fleet not in FLEETS:
                raise ValueError(f"theta.{fleet} is not a fleet. {suggestion(fleet, FLEETS)}")
            prior.check_range("theta", -20, 20)
        return self


class CompositionRows(NamedTuple):
    observed: Tensor
    size: Tensor
    years: Tensor
    seasons: Tensor
    curves: Tensor
    least: Tensor
    most: Tensor
    """The first and last bin of each sample, which hold all fish beyond them."""
    family: Family
    fleets: str = ""
    """For the Dirichlet forms: the fleets that have samples, parted by spaces."""
    fleet: Tensor | None = None
    floor: Tensor | None = None
    keys: Tensor | None = None
    key: Tensor | None = None
    """For lengths: the distinct keys of length at age, and each sample's."""


class CompositionKind(DataKind[CompositionRows]):
    """Samples of a fleet's catch, in bins."""

    def is_read(self, settings: ModelSettings) -> bool:
        return True

    def totals(self, *given: Any) -> list[Totals]:  # type: ignore[override]
        return []

    def distribution(self, data: DataSet[CompositionRows], stock: Stock) -> Distribution:
        rows, population = stock.rows(data), stock.population
        state = *population.trajectory[:2], population.selectivity
        at_age = SELECTED(population.ages, *state, rows.years, rows.seasons, rows.curves)
        shares = POOLED(self.binned(at_age, rows), rows.least, rows.most)
        if rows.floor is None:
            return Multinomial(rows.observed, shares, rows.size)
        xp, shares = maths(shares), _floored(shares, rows.floor)
        theta = xp.stack([stock.parameter(f"theta_{fleet}") for fleet in rows.fleets.split()])
        scale = xp.exp(theta)[rows.fleet]
        if rows.family == "dirichlet":
            return Dirichlet(rows.observed, (scale * rows.size)[:, None] * shares)
        return DirichletMultinomial(rows.observed, scale[:, None] * shares, rows.size)

    def binned(self, at_age: Tensor, rows: CompositionRows) -> Tensor:
        """Shares by bin, from shares at age."""
        return at_age

    def fitted_rows(self, problem: Problem, inputs: xr.DataTree) -> xr.Dataset:
        """The samples that the model has a place for, by year and fleet."""
        data = inputs[self.name].to_dataset()
        data = in_years(problem, data, data.year)
        data = set_aside(problem, data, data["size"] == 0, "N is 0")
        for fleet, aside, why in (
            ("CPUE", not problem.settings.cpue_fleet, "the model has no CPUE fleet"),
            ("LL4", problem.settings.direct_LL4, "LL4 is removed directly, with no likelihood"),
        ):
            data = set_aside(problem, data, aside & (data.fleet == FLEETS.index(fleet) + 1), why)
        return data.sortby(["year", "fleet"])

    def add(
        self,
        problem: Problem,
        data: xr.Dataset,
        observed: Floats,
        weight: float,
        ends: tuple[Ints, Ints],
        family: Family,
        bins: str,
        **keys: Tensor,
    ) -> None:
        """Add pooled samples, whose second dimension is ``bins``."""
        fleet, year = data.fleet.values - 1, data.year.values - problem.years[0]
        curves, size = problem.blocks.curve[year, fleet], data["size"].values * float(weight)
        rows = CompositionRows(observed, size, year, SEASON[fleet], curves, *ends, family, **keys)
        if family != "multinomial":
            present, place = np.unique(fleet, return_inverse=True)
            names, number = [FLEETS[f] for f in present], np.arange(observed.shape[1])
            floor = _FLOOR * ((number >= ends[0][:, None]) & (number <= ends[1][:, None]))
            observed = _floored(observed, floor) if family == "dirichlet" else observed
            rows = rows._replace(
                observed=observed, fleets=" ".join(names), fleet=place, floor=floor
            )
            given = problem.settings_as(CompositionSettings).theta
            for name in names:
                problem.add_parameter(f"theta_{name}", given.get(name, fixed(_THETA[name])))
        fleets, dim = [FLEETS[f] for f in fleet], f"{self.name}_row"
        fitted = DataSet(self.name, self, rows, (dim, bins), data.year.values, fleets)
        problem.add_data(fitted, **{dim: labels("{} {}", fleets, data.year)})

    def draw(self, truth: Truth, fleet: str, shares: Floats, size: int, family: Family) -> Floats:
        """A simulated sample's shares."""
        if family == "multinomial":
            return np.asarray(truth.random.multinomial(size, shares) / size)
        theta = truth.settings(CompositionSettings).theta.get(fleet, fixed(_THETA[fleet])).centre
        alpha = np.exp(theta) * shares[None]
        if family == "dirichlet":
            return np.asarray(Dirichlet(None, size * alpha).replicate(truth.random)[0])
        law = DirichletMultinomial(None, alpha, np.array([size]))
        return np.asarray(law.replicate(truth.random)[0])


def composition_table(
    group: str, stems: tuple[str, ...], bins: str, *columns: Column, rules: tuple[Rule, ...] = ()
) -> TableSpec:
    """A table with a sample in each row, and a column for each of its ``bins``."""
    sample = (
        Column("fleet", "Fishery", "integer", 1, len(FLEETS)),
        Column("year", "Year", "year"),
        Column("size", "N", minimum=0),
    )
    empty = Rule(
        lambda d: (d["size"] > 0) & (d.proportion.sum(bins) == 0),
        "N is above 0 but every proportion is 0. Fill them in, or set N to 0.",
    )
    keys, numbered = ("fleet", "year"), ("proportion", bins)
    measured = Rule(
        lambda d: d["size"] > _LARGEST_SIZE,
        f"N is over {_LARGEST_SIZE:,}, which would outweigh the other data. Give the effective "
        "sample size, not the number of fish measured.",
    )
    return TableSpec(
        group,
        stems,
        (*sample, *columns),
        keys,
        (*rules, empty),
        numbered,
        doubts=(measured,),
        sample=("size", "proportion"),
        units=f"{bins}s in {'cm' if bins == 'length' else 'years'}; each row is scaled to sum to 1",
    )


def pooled(shares: Floats, bins: Ints, count: int) -> Floats:
    """Each row's shares added into its bins, and scaled to sum to 1."""
    sums = np.zeros((len(shares), count))
    np.add.at(sums, (np.arange(len(shares))[:, None], bins), shares)
    return np.asarray(sums / sums.sum(axis=1, keepdims=True))


def _floored(shares: Tensor, floor: Tensor) -> Tensor:
    return (shares + floor) / (1 + floor.sum(axis=1))[:, None]


@kernel
def selected_numbers(
    ages: Lanes,
    numbers: Floats,
    middle: Floats,
    selectivity: Floats,
    years: Ints,
    seasons: Ints,
    curves: Ints,
) -> Floats:
    """Shares at age, ``s N / sum(s N)``: Annex D's catch at age, in which F cancels."""
    shares = np.empty((len(years), len(ages)))
    for row, year in enumerate(years):
        present = load(ages, middle, year) if seasons[row] else load(ages, numbers, year)
        selected = load(ages, selectivity, curves[row]) * present
        store(selected * (1 / total(selected)), shares, row)
    return shares


@kernel
def _selected_adjoint(
    ages: Lanes,
    numbers: Floats,
    middle: Floats,
    selectivity: Floats,
    years: Ints,
    seasons: Ints,
    curves: Ints,
    shares: Floats,
    d_shares: Floats,
    d_numbers: Floats,
    d_middle: Floats,
    d_selectivity: Floats,
) -> tuple[Floats, Floats, Floats]:
    for row, year in enumerate(years):
        present = load(ages, middle, year) if seasons[row] else load(ages, numbers, year)
        curve, d_row = load(ages, selectivity, curves[row]), load(ages, d_shares, row)
        selected = curve * present
        scale = 1 / total(selected)
        d_selected = (d_row - total(d_row * selected) * scale) * scale
        add_to(d_selected * present, d_selectivity, curves[row])
        if seasons[row]:
            add_to(d_selected * curve, d_middle, year)
        else:
            add_to(d_selected * curve, d_numbers, year)
    return d_numbers, d_middle, d_selectivity


@kernel
def pooled_bins(shares: Floats, least: Ints, most: Ints) -> Floats:
    """Shares with those below each row's least bin, and above its most, added to those bins."""
    pooled = shares.copy()
    for row in range(len(shares)):
        low, high = least[row], most[row]
        for i in range(low):
            pooled[row, low] += shares[row, i]
            pooled[row, i] = 0.0
        for i in range(high + 1, shares.shape[1]):
            pooled[row, high] += shares[row, i]
            pooled[row, i] = 0.0
    return pooled


@kernel
def _pooled_adjoint(
    shares: Floats, least: Ints, most: Ints, pooled: Floats, d_pooled: Floats
) -> Floats:
    d_shares = d_pooled.copy()
    for row in range(len(shares)):
        for i in range(least[row]):
            d_shares[row, i] = d_pooled[row, least[row]]
        for i in range(most[row] + 1, shares.shape[1]):
            d_shares[row, i] = d_pooled[row, most[row]]
    return d_shares


SELECTED = Kernel(selected_numbers, _selected_adjoint, 3, (2,), summed=(0, 1, 2))
POOLED = Kernel(pooled_bins, _pooled_adjoint, 1, (2,))
