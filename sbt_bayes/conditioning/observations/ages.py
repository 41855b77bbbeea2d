"""Catch at age (Annex D)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PositiveFloat

from sbt_bayes.conditioning.model.catches import surface_share_moved
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations.compositions import (
    CompositionKind,
    CompositionSettings,
    Family,
    composition_table,
    pooled,
)
from sbt_bayes.conditioning.observations.kind import Panel, Truth
from sbt_bayes.conditioning.observations.rows import refuse
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.stock.fleets import FLEETS

# By fleet, a simulated sample's size and its first and last age.
_SIMULATED = {"Indonesia": (80, 6, 30), "Australia": (40, 0, 7)}

TABLE = composition_table(
    "age_compositions",
    ("age_freq",),
    "age",
    Column("min_age", "MinAge", "integer", 0, MAX_AGES),
    Column("max_age", "MaxAge", "integer", 0, MAX_AGES),
    rules=(
        Rule(lambda d: d.min_age >= d.max_age, "MinAge is not below MaxAge. Correct one of them."),
    ),
)


class AgeSettings(CompositionSettings):
    age_weight: PositiveFloat = 1
    """Multiplies the sample sizes of age compositions."""
    age_likelihood: Family = "multinomial"
    """The distribution of age compositions."""


class Ages(CompositionKind):
    """``s N / sum(s N)``, after the overcatch scenario has aged Australia's fish."""

    name, settings, order = "age_compositions", AgeSettings, 20
    panel = Panel("Catch at age", y_label="Age (years)")

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [TABLE]

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        settings, data = problem.settings_as(AgeSettings), self.fitted_rows(problem, inputs)
        if not data.sizes["row"]:
            return
        oldest = problem.settings.plus_group
        fleet, year = data.fleet.values - 1, data.year.values - problem.years[0]
        proportion = data.proportion.reindex(
            age=np.arange(max(data.age.max(), 4) + 1), fill_value=0.0
        )
        shares = proportion.values.copy()
        moved = surface_share_moved(inputs, problem.settings, problem.years)[year] * (
            fleet == FLEETS.index("Australia")
        )
        for age in (2, 3):
            shares[:, age + 1] += moved * shares[:, age]
            shares[:, age] *= 1 - moved
        least, most = (np.minimum(data[name].values, oldest) for name in ("min_age", "max_age"))
        bins = np.clip(proportion.age.values, least[:, None], most[:, None])
        observed = pooled(shares, bins, oldest + 1)
        caught = problem.blocks.cell[problem.blocks.curve[year, fleet]] >= 0
        model_bins = np.clip(np.arange(oldest + 1), least[:, None], most[:, None])
        refuse(
            data,
            ((observed > 0) & (pooled(caught * 1.0, model_bins, oldest + 1) == 0)).any(axis=1),
            "has fish of an age that the fleet's selectivity sets to zero. Pool them with "
            "MinAge and MaxAge, or widen first_age and last_age under [condition.selectivity].",
        )
        weight, family = settings.age_weight, settings.age_likelihood
        self.add(problem, data, observed, weight, (least, most), family, "age")

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        rows, family = [], truth.settings(AgeSettings).age_likelihood
        for fleet, (size, least, most) in _SIMULATED.items():
            for year in truth.fished(fleet):
                shares = self.draw(truth, fleet, truth.selected(fleet, year), size, family)
                rows.append([FLEETS.index(fleet) + 1, year, size, least, most, *shares])
        head = ["Fishery", "Year", "N", "MinAge", "MaxAge"]
        return {"age_freq": pd.DataFrame(rows, columns=[*head, *truth.stock.problem.ages])}


KIND = Ages()
