"""Gene tagging: fish tagged at age 2, and found again in a sample of the harvest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, PositiveFloat

from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import (
    BetaBinomial,
    Binomial,
    Distribution,
)
from sbt_bayes.conditioning.observations.common.matches import (
    BELOW_ONE,
    too_many_pairs,
)
from sbt_bayes.conditioning.observations.common.rows import in_years, labels, refuse, set_aside
from sbt_bayes.conditioning.observations.kind import DataKind, Panel, Truth
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.inference.kernels import Kernel

_SIMULATED_FROM, _SIMULATED_RELEASES, _SIMULATED_SAMPLES = 2016, 5000, 10_000
# SBT's cohorts are of about a million fish at age 2.
_FEWEST_FISH = 20_000

TABLE = TableSpec(
    "gene_tags",
    ("GTs",),
    (
        Column("year", "RelYear", "year"),
        Column("age", "RelAge", "integer", 0, MAX_AGES),
        Column("harvest_year", "RecYear", "year"),
        Column("releases", "Nrel", "integer", 1),
        Column("samples", "Nsam", "integer", 0),
        Column("matches", "Nmatch", "integer", 0),
    ),
    keys=("year", "age", "harvest_year"),
    rules=(
        Rule(
            lambda d: d.harvest_year <= d.year, "RecYear is not after RelYear. Correct one of them."
        ),
        too_many_pairs(("matches", "Nmatch"), ("samples", "Nsam")),
        Rule(lambda d: d.matches > d.releases, "Nmatch exceeds Nrel. Check both columns."),
    ),
    doubts=(
        Rule(
            lambda d: 1.0 * d.releases * d.samples < _FEWEST_FISH * np.maximum(d.matches, 1),
            f"Nrel times Nsam over Nmatch gives a cohort of under {_FEWEST_FISH:,} fish. Give "
            "single fish, not thousands.",
        ),
    ),
    sample=("samples", "matches"),
    units="single fish",
)


class GeneTagSettings(ModelSettings):
    gene_tag_q: PositiveFloat = 1
    """Gene tagging sees this multiple of the cohort."""
    gene_tag_overdispersion: float = Field(1, ge=1)
    """The variance of the matches over the binomial's. Above 1 they are beta-binomial."""


class GeneTagRows(NamedTuple):
    observed: Tensor
    trials: Tensor
    released: Tensor
    years: Tensor
    ages: Tensor
    concentration: Tensor | None


class GeneTags(DataKind[GeneTagRows]):
    """A harvested fish was tagged with the probability ``releases / (q N)``."""

    name, settings, order = "gene_tags", GeneTagSettings, 75
    simulation_order = 50
    panel = Panel("Gene tagging", "Year of release", "Matches")
    is_for_any_stock = False

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [TABLE]

    def is_read(self, settings: ModelSettings) -> bool:
        return settings.is_tuna

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        settings, data = problem.settings_as(GeneTagSettings), inputs["gene_tags"].to_dataset()
        data = in_years(problem, data, data.year, data.harvest_year)
        refuse(data, data.age >= settings.plus_group, "RelAge is in the plus group. Check it.")
        data = set_aside(problem, data, data.samples == 0, "no fish were sampled")
        if not data.sizes["row"]:
            return
        v, concentration = settings.gene_tag_overdispersion, None
        if v > 1:
            refuse(
                data, data.samples <= v, "Nsam is not above gene_tag_overdispersion. Lower that."
            )
            concentration = (data.samples - v) / (v - 1)
        counts = data.matches.astype(int), data.samples.astype(int)
        released, place = data.releases / float(settings.gene_tag_q), data.year - problem.years[0]
        rows = GeneTagRows(*counts, released, place, data.age, concentration)
        fitted = DataSet(self.name, self, rows, ("gene_tags_row",), data.year.values)
        named = labels("{} age {} in {}", data.year, data.age, data.harvest_year)
        problem.add_data(fitted, gene_tags_row=named)

    def distribution(self, data: DataSet[GeneTagRows], stock: Stock) -> Distribution:
        rows, numbers = stock.rows(data), stock.population.trajectory.numbers
        p = BELOW_ONE(GENE_TAGS(numbers, rows.released, rows.years, rows.ages))
        if rows.concentration is None:
            return Binomial(rows.observed, rows.trials, p)
        return BetaBinomial(rows.observed, rows.trials, p, rows.concentration)

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        settings, years = (
            truth.settings(GeneTagSettings),
            np.arange(_SIMULATED_FROM, truth.stock.years[-1]),
        )
        seen = settings.gene_tag_q * truth.stock.numbers.sel(year=years, age=2).values
        p, v = np.minimum(_SIMULATED_RELEASES / seen, 0.25), settings.gene_tag_overdispersion
        law: Distribution = Binomial(None, _SIMULATED_SAMPLES, p)
        if v > 1:
            law = BetaBinomial(None, _SIMULATED_SAMPLES, p, (_SIMULATED_SAMPLES - v) / (v - 1))
        table = pd.DataFrame({"RelYear": years, "RelAge": 2, "RecYear": years + 1})
        matches = law.replicate(truth.random).astype(int)
        return {
            "GTs": table.assign(Nrel=_SIMULATED_RELEASES, Nsam=_SIMULATED_SAMPLES, Nmatch=matches)
        }


@kernel
def gene_tag_probability(numbers: Floats, released: Floats, years: Ints, ages: Ints) -> Floats:
    """That a harvested fish was tagged: releases over the cohort's numbers at release."""
    probability = np.empty(len(years))
    for row in range(len(years)):
        probability[row] = released[row] / numbers[years[row], ages[row]]
    return probability


@kernel
def _gene_tag_adjoint(
    numbers: Floats,
    released: Floats,
    years: Ints,
    ages: Ints,
    p: Floats,
    d_p: Floats,
    d_numbers: Floats,
) -> Floats:
    for row in range(len(years)):
        year, age = years[row], ages[row]
        d_numbers[year, age] -= d_p[row] * p[row] / numbers[year, age]
    return d_numbers


GENE_TAGS = Kernel(gene_tag_probability, _gene_tag_adjoint, 1, (1,), summed=(0,))
KIND = GeneTags()
