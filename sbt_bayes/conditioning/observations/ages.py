"""Catch at age (Annex D)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PositiveFloat

from sbt_bayes.conditioning.model.catches import surface_share_moved
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations.common.rows import refuse
from sbt_bayes.conditioning.observations.compositions import (
    CompositionKind,
    CompositionSettings,
    Family,
    Keys,
    composition_table,
    pooled,
)
from sbt_bayes.conditioning.observations.kind import Panel, Truth
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.stock.ccsbt import SPAWNING_GROUND, SURFACE
from sbt_bayes.stock.growth import length_at_age_key

# By fleet, a simulated sample's size and its first and last age.
_SIMULATED = {SPAWNING_GROUND: (80, 6, 30), SURFACE: (40, 0, 7)}
_SIMULATED_SIZE = 100

_COLUMNS = (
    Column("min_age", "MinAge", "integer", 0, MAX_AGES),
    Column("max_age", "MaxAge", "integer", 0, MAX_AGES),
    Column("ageing", "Ageing", "integer", 0, optional=True),
)
_IN_ORDER = Rule(
    lambda d: d.min_age >= d.max_age, "MinAge is not below MaxAge. Correct one of them."
)
AGEING_ERROR = TableSpec(
    "ageing_error",
    ("ageing_error",),
    (
        Column("ageing", "Ageing", "integer", 1),
        Column("age", "Age", "integer", 0, MAX_AGES),
        Column("sd", "SD", minimum=1e-6),
        Column("mean", "Mean", minimum=0, blank=True, optional=True),
    ),
    keys=("ageing", "age"),
    units="years; a fish that is read without bias has a Mean of its age plus 0.5",
)


class AgeSettings(CompositionSettings):
    age_weight: PositiveFloat = 1
    """Multiplies the sample sizes of age compositions."""
    age_likelihood: Family = "multinomial"
    """The distribution of age compositions."""


class Ages(CompositionKind):
    """``s N / sum(s N)``, after the overcatch scenario has aged Australia's fish."""

    name, settings, order = "age_compositions", AgeSettings, 20
    measures = "ages"
    panel = Panel("Catch at age", y_label="Age (years)")

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        table = composition_table(
            settings, self.name, ("age_freq",), "age", *_COLUMNS, rules=(_IN_ORDER,)
        )
        return [table, AGEING_ERROR]

    def is_present(self, inputs: xr.DataTree, settings: ModelSettings) -> bool:
        return self.name in inputs

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        settings, data = problem.settings_as(AgeSettings), self.fitted_rows(problem, inputs)
        if not data.sizes["row"]:
            return
        oldest = problem.settings.plus_group
        fleet, year = (
            problem.fleets.positions_of(data.fleet.values),
            data.year.values - problem.years[0],
        )
        proportion = data.proportion.reindex(
            age=np.arange(max(data.age.max(), 4) + 1), fill_value=0.0
        )
        shares = proportion.values.copy()
        moved = surface_share_moved(inputs, problem.settings, problem.years)[year]
        moved *= problem.fleets.descended_from(SURFACE)[fleet]
        for age in (2, 3):
            shares[:, age + 1] += moved * shares[:, age]
            shares[:, age] *= 1 - moved
        least, most = (np.minimum(data[name].values, oldest) for name in ("min_age", "max_age"))
        bins = np.clip(proportion.age.values, least[:, None], most[:, None])
        observed = pooled(shares, bins, oldest + 1)
        caught = 1.0 * problem.blocks.is_selected[problem.blocks.curve[year, fleet]]
        if keys := _reading_error(problem, data, inputs):
            caught = np.einsum("ra,rab->rb", caught, keys.keys[keys.key_of_row])
        model_bins = np.clip(np.arange(oldest + 1), least[:, None], most[:, None])
        refuse(
            data,
            ((observed > 0) & (pooled(caught, model_bins, oldest + 1) == 0)).any(axis=1)
            & [not problem.fleets.members[x].added_constant for x in fleet],
            "has fish of an age that the fleet's selectivity sets to zero. Pool them with "
            "MinAge and MaxAge, or widen first_age and last_age under [condition.selectivity].",
        )
        weight, family = settings.age_weight, settings.age_likelihood
        rows = self.samples(problem, data, observed, weight, (least, most), family, keys)
        self.add(problem, self.name, data, rows, "age")

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        rows, settings = [], truth.settings(AgeSettings)
        usual = _SIMULATED_SIZE, settings.biology.recruit_age, settings.plus_group
        for fleet in (fleet for fleet in truth.stock.problem.fleets if fleet.is_aged):
            size, least, most = _SIMULATED.get(fleet.like or fleet.name, usual)
            for year in truth.fished(fleet.name):
                expected = truth.selected(fleet.name, year)
                shares = self.draw(truth, fleet.name, expected, size, settings.age_likelihood)
                rows.append([fleet.code, year, size, least, most, *shares])
        head = ["Fishery", "Year", "N", "MinAge", "MaxAge"]
        return {"age_freq": pd.DataFrame(rows, columns=[*head, *truth.stock.problem.ages])}


def _reading_error(problem: Problem, data: xr.Dataset, inputs: xr.DataTree) -> Keys | None:
    """From true ages to those that are read. A reading is normal, and is then rounded down."""
    used, key_of_row = np.unique(data.get("ageing", 0 * data.year).values, return_inverse=True)
    if not used.any():
        if "ageing_error" in inputs:
            problem.notices.append(
                f"{inputs['ageing_error'].attrs['file']} is not used. To use it, give each sample "
                f"its number in the column Ageing of {data.attrs['file']}."
            )
        return None
    defined = inputs["ageing_error"]["ageing"].data if "ageing_error" in inputs else []
    unknown = ~np.isin(data.ageing, [0, *defined])
    refuse(data, unknown, "its Ageing is not in ageing_error.csv. Add it, or give 0 for no error.")
    table, ages = inputs["ageing_error"].to_dataset(), problem.ages
    keys = np.tile(np.eye(len(ages)), (len(used), 1, 1))
    for place in np.flatnonzero(used):
        rows = table.to_dataframe().query(f"ageing == {used[place]}").set_index("age")
        rows = rows.reindex(index=ages, columns=["mean", "sd"])
        if rows.sd.isna().any():
            raise InputError(
                f"{table.attrs['file']}: Ageing {used[place]} has no row for age "
                f"{rows.sd.isna().idxmax()}. Give every age from 0 to {ages[-1]}."
            )
        mean = np.where(rows["mean"].isna(), ages + 0.5, rows["mean"])
        keys[place] = length_at_age_key(mean, rows.sd.to_numpy(), ages[1:])
    return Keys(tuple(range(len(ages))), keys, key_of_row)


KIND = Ages()
