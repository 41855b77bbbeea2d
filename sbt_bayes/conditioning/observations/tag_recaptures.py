"""Conventional tags in CCSBT's Brownie model of double-tagged fish.

A set is the fish of one cohort that one group of taggers released at one age.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from sbt_bayes.conditioning.model.priors import Prior, fixed
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.brownie import RETURNS
from sbt_bayes.conditioning.observations.common.distributions import (
    Distribution,
)
from sbt_bayes.conditioning.observations.common.multinomials import (
    DirichletMultinomial,
)
from sbt_bayes.conditioning.observations.common.rows import in_years, labels, refuse, set_aside
from sbt_bayes.conditioning.observations.kind import DataKind, Panel, Totals, Truth
from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.core.errors import InputError, MissingData
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.core.tables import Column, Rule, TableSpec

_LEAST_CONCENTRATION = 0.001
_SIMULATED_COHORTS, _SIMULATED_YEARS, _SIMULATED_AGES = (
    range(1989, 1995),
    range(1991, 1998),
    (1, 2, 3),
)
_SIMULATED_RELEASES, _SIMULATED_OLDEST = 1500, 7
_SIMULATED_SHEDDING = {1: (0.98, 0.05), 2: (0.95, 0.08), 3: (0.92, 0.15)}

_GROUP = Column("group", "Group", "integer")
_SET = Column("cohort", "Cohort", "year"), _GROUP
TABLES = (
    TableSpec(
        "tag_recaptures",
        ("tag_recaptures",),
        (*_SET, Column("release_age", "RelAge", "integer", 0, MAX_AGES)),
        keys=("cohort", "group", "release_age"),
        rules=(
            Rule(
                lambda d: (d.returns * (d.age < d.release_age)).any("age"),
                "has returns at an age below RelAge. Check the columns.",
            ),
        ),
        numbered=("returns", "age"),
        units="single fish",
    ),
    TableSpec(
        "tag_releases",
        ("tag_releases",),
        _SET,
        ("cohort", "group"),
        numbered=("releases", "age"),
        sample=("releases",),
        units="single fish",
    ),
    TableSpec(
        "tag_reporting",
        ("tag_reporting",),
        (
            Column("year", "Year", "year"),
            Column("surface", "Surf", "integer"),
            Column("LL1", "LL1", "integer"),
        ),
        keys=("year", "surface", "LL1"),
        rules=(
            Rule(
                lambda d: (d.rate > 1).any("age"), "a rate is above 1. Give shares, not per cent."
            ),
        ),
        numbered=("rate", "age"),
        sample=("rate",),
        units="shares",
    ),
    TableSpec(
        "tag_shedding",
        ("tag_shedding",),
        (
            _GROUP,
            Column("kept", "Retained", minimum=1e-6, maximum=1),
            Column("loss", "SheddingRate", minimum=0),
        ),
        keys=("group",),
        doubts=(Rule(lambda d: d.loss > 1, "SheddingRate is over 1 a year. Is it in per cent?"),),
        sample=("kept", "loss"),
        units="a share, and a rate a year",
    ),
)


class TagRecaptureSettings(ModelSettings):
    tag_mixing: Prior = fixed(1)
    """Multiplies season 1's harvest rate on tagged fish. CCSBT estimates it on 0.99 to 1.5."""
    tag_overdispersion: float = Field(1.82, gt=1)
    """The variance of the returns in ``tag_recaptures.csv``, over the multinomial's."""

    @model_validator(mode="after")
    def _check_mixing(self) -> Self:
        self.tag_mixing.check_range("tag_mixing", 0, np.inf)
        return self


class TagRecaptureRows(NamedTuple):
    observed: Tensor
    """By set: the share returned at each age, and in the last column the share never returned."""
    size: Tensor
    """Releases, less those caught in the year of release."""
    concentration: Tensor
    sets: Tensor
    shedding: Tensor
    reporting: Tensor


class TagRecaptures(DataKind[TagRecaptureRows]):
    """A set's later returns are Dirichlet-multinomial."""

    name, settings, order, by_default = "tag_recaptures", TagRecaptureSettings, 95, False
    panel = Panel("Conventional tags", "Year of return", "Tags returned")
    is_for_any_stock = False

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return TABLES

    def is_present(self, inputs: xr.DataTree, settings: ModelSettings) -> bool:
        return "tag_recaptures" in inputs or "tag_releases" in inputs

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        if problem.stock.is_baranov:
            raise InputError(
                "Conventional tags are caught in each season's pulse. Set condition.catch_equation "
                f"= 'pulses', or data.{self.name} = false."
            )
        for spec in TABLES:
            if spec.group not in inputs:
                columns = ", ".join(column.spellings[0] for column in spec.columns)
                raise MissingData(
                    f"The data folder has tags, but no {spec.stems[0]}.csv. Add it, with the "
                    f"columns {columns}{', and one for each age' * bool(spec.numbered)}. Or set "
                    "condition.data.tag_recaptures = false."
                )
        settings, data = problem.settings_as(TagRecaptureSettings), _sets(inputs)
        data = set_aside(problem, data, data.releases == 0, "none were released")
        data = in_years(problem, data, data.cohort, data.cohort + data.release_age + 1)
        late = data.returns * (data.cohort + data.age > problem.years[-1])
        if late.any():
            problem.notices.append(
                f"{data.attrs['file']}: {late.sum():.0f} returns set aside: after the last year."
            )
        data["returns"] = data.returns - late
        oldest = (data.age * (data.returns > 0)).max("age").to_series().groupby(data.cohort.values)
        data["oldest"] = "row", oldest.transform("max").to_numpy()
        refuse(
            data, data.oldest > settings.plus_group, "its cohort has returns above the plus group."
        )
        why = "the cohort has no return at a later age"
        data = set_aside(problem, data, data.oldest <= data.release_age, why)
        if not data.sizes["row"]:
            return
        reporting = _reporting(data, inputs["tag_reporting"].to_dataset(), settings)
        at_once = data.returns.values * (data.age == data.release_age).T.values
        size = data.releases.values - (at_once / np.where(at_once, reporting, 1)).sum(axis=1)
        later = data.returns.values - at_once
        refuse(
            data,
            (later.sum(axis=1) > size) | (size <= 0),
            "has more returns than fish at large: the releases, less the first year's returns over "
            "their reporting rate. Check the three.",
        )
        observed = np.column_stack([later, size - later.sum(axis=1)]) / size[:, None]
        sets = np.column_stack([data.cohort - problem.years[0], data.release_age, data.oldest])
        spread = _concentration(data.releases.values, settings)
        shedding = _shedding(data, inputs["tag_shedding"].to_dataset())
        rows = TagRecaptureRows(observed, size, spread, sets, shedding, reporting)
        problem.add_parameter("tag_mixing", settings.tag_mixing)
        problem.add_data(
            DataSet(self.name, self, rows, ("tag_set", "tag_return"), data.cohort.values),
            tag_set=labels("{} group {} age {}", data.cohort, data.group, data.release_age),
            tag_return=[*labels("age {}", data.age), "never"],
        )

    def distribution(self, data: DataSet[TagRecaptureRows], stock: Stock) -> Distribution:
        return _law(stock.rows(data), stock, stock.parameter("tag_mixing"))

    def totals(
        self,
        data: DataSet[TagRecaptureRows],
        law: Distribution,
        replicate: Floats,
        random: np.random.Generator,
    ) -> list[Totals]:
        fitted = law.expected[:, :-1] > 0
        year = (data.year[:, None] + np.arange(fitted.shape[1]))[fitted]
        years, place = np.unique(year, return_inverse=True)
        fish = (
            (y * data.rows.size[:, None])[:, :-1] for y in (law.observed, law.expected, replicate)
        )
        return [
            Totals(self.name, self.panel, years, *(np.bincount(place, y[fitted]) for y in fish))
        ]

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        settings, ages = truth.settings(TagRecaptureSettings), np.arange(_SIMULATED_OLDEST + 1)
        if not self.is_on(settings):
            return {}
        keys = [_SIMULATED_COHORTS, list(_SIMULATED_SHEDDING), _SIMULATED_AGES]
        sets = pd.MultiIndex.from_product(keys, names=["Cohort", "Group", "RelAge"]).to_frame(False)
        sets = sets[(sets.Cohort + sets.RelAge).isin(_SIMULATED_YEARS[:-1])].reset_index(drop=True)
        cohort, _, age = sets.to_numpy().T
        rate = 0.75 - 0.04 * ages
        caught = truth.stock.population.trajectory.harvest[truth.at(cohort + age), 1, age]
        at_once = truth.random.binomial(_SIMULATED_RELEASES, np.minimum(caught, 0.5) * rate[age])
        oldest = np.minimum(_SIMULATED_YEARS[-1] - cohort, _SIMULATED_OLDEST)
        rows = TagRecaptureRows(
            None,
            np.rint(_SIMULATED_RELEASES - at_once / rate[age]),
            _concentration(np.full(len(sets), _SIMULATED_RELEASES), settings),
            np.column_stack([truth.at(cohort), age, oldest]),
            np.array([_SIMULATED_SHEDDING[group] for group in sets.Group]),
            np.tile(rate, (len(sets), 1)),
        )
        law = _law(rows, truth.stock, truth.parameter("tag_mixing", settings.tag_mixing))
        returns = np.rint(law.replicate(truth.random) * rows.size[:, None]).astype(int)
        returns[np.arange(len(sets)), age] = at_once
        releases = _SIMULATED_RELEASES * pd.crosstab([sets.Cohort, sets.Group], sets.RelAge)
        cases = pd.MultiIndex.from_product(
            [_SIMULATED_YEARS, range(3), range(3)], names=["Year", "Surf", "LL1"]
        )
        shedding = [(group, *values) for group, values in _SIMULATED_SHEDDING.items()]
        return {
            "tag_releases": releases.rename_axis(columns=None).reset_index(),
            "tag_recaptures": sets.join(pd.DataFrame(returns[:, 1:-1], columns=ages[1:])),
            "tag_reporting": cases.to_frame(False).assign(
                **{str(a): rate[a].round(2) for a in ages[1:]}
            ),
            "tag_shedding": pd.DataFrame(shedding, columns=["Group", "Retained", "SheddingRate"]),
        }


def _law(rows: TagRecaptureRows, stock: Stock, mixing: Tensor) -> DirichletMultinomial:
    state = stock.population.trajectory.harvest, stock.population.mortality, mixing
    p = RETURNS(*state, rows.sets, rows.shedding, rows.reporting)
    return DirichletMultinomial(rows.observed, rows.concentration[:, None] * p, rows.size)


def _concentration(releases: Floats, settings: TagRecaptureSettings) -> Floats:
    spread = (releases - settings.tag_overdispersion) / (settings.tag_overdispersion - 1)
    return np.where(spread > 0, spread, _LEAST_CONCENTRATION)


def _sets(inputs: xr.DataTree) -> xr.Dataset:
    """The recaptures from age 0, each row with its ``releases``."""
    data, table = (inputs[name].to_dataset() for name in ("tag_recaptures", "tag_releases"))
    data = data.assign(returns=data.returns.astype(float))
    data = data.drop_dims("age").assign(
        returns=data.returns.reindex(age=np.arange(data.age.max() + 1), fill_value=0.0)
    )
    index = pd.MultiIndex.from_arrays([table.cohort.values, table.group.values])
    released = pd.DataFrame(table.releases.values, index, table.age.values).stack()
    sets = pd.MultiIndex.from_arrays(
        [data[name].values for name in ("cohort", "group", "release_age")]
    )
    refuse(
        table,
        ((released > 0) & ~released.index.isin(sets))
        .to_numpy()
        .reshape(len(index), -1)
        .any(axis=1),
        f"has releases with no row in {data.attrs['file']}. Add it there, with 0 for no returns.",
    )
    data["releases"] = "row", released.reindex(sets, fill_value=0.0).to_numpy()
    refuse(
        data,
        data.returns.sum("age") > data.releases,
        f"has more returns than {table.attrs['file']} has releases. Check both files.",
    )
    return data


def _reporting(data: xr.Dataset, table: xr.Dataset, settings: ModelSettings) -> Floats:
    """By set and age, under the run's overcatch cases. It is 0 where it is not needed."""
    surface, LL1 = int(settings.surface_case[-1]), int(settings.overcatch[-1])
    table = table.isel(row=((table.surface == surface) & (table.LL1 == LL1)).values)
    rates = pd.DataFrame(table.rate.values, table.year.values, table.age.values)
    ages, cohorts = data.age.values, data.cohort.values
    reporting = np.array([np.diag(rates.reindex(index=c + ages, columns=ages)) for c in cohorts])
    at_large = (data.age > data.release_age) & (data.age <= data.oldest)
    needed = at_large.T.values | (data.returns.values > 0)
    for row, age in np.argwhere(needed & ~(reporting > 0))[:1]:
        raise InputError(
            f"{table.attrs['file']}: has no rate for age {age} in {cohorts[row] + age} with Surf "
            f"{surface} and LL1 {LL1}, which {data.attrs['file']}, row {data.row.values[row]} "
            "needs. Add it, or change the overcatch cases."
        )
    return np.where(needed, reporting, 0.0)


def _shedding(data: xr.Dataset, table: xr.Dataset) -> Floats:
    place = pd.Index(table.group.values).get_indexer(data.group.values)
    refuse(data, place < 0, f"its Group is not in {table.attrs['file']}. Add it there.")
    return np.column_stack([table.kept, table.loss])[place]


KIND = TagRecaptures()
