"""Parent-offspring pairs between juveniles and adults, aged or only measured."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.adult_ages import BIN_EDGES, KEY, spread_over_ages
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
from sbt_bayes.conditioning.observations.kind import DataKind, Panel, Totals, Truth
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.ccsbt import SPAWNING_GROUND
from sbt_bayes.stock.kin import (
    parent_offspring_probability,
)

_SIMULATED_ADULTS_FROM, _SIMULATED_ADULTS, _SIMULATED_AGED = 2006, 800, 0.45
_BY_CAPTURE = Panel("Parent-offspring pairs", "Year of the adult's capture", "Pairs")

_COLUMNS = (
    Column("cohort", "Cohort", "year"),
    Column("capture_year", "CaptureYear", "year"),
    Column("age", ("CaptureAge", "CaptureCov"), "integer", 0, MAX_AGES),
    Column("pairs", "NPOPs", "integer", 0),
    Column("comparisons", "Comps", "integer", 0),
    Column("known_age", "CaptureAge", "integer", optional=True),
    Column("by_length", "CaptureSwitch", "integer", 0, 1, optional=True),
)
_RULES = (
    too_many_pairs(("pairs", "NPOPs"), ("comparisons", "Comps")),
    Rule(
        lambda d: (d.row == d.row[0]) & ("known_age" not in d and "by_length" not in d),
        "CaptureCov needs the column CaptureSwitch. Add it.",
    ),
)
_TABLE = TableSpec(
    "parent_offspring",
    ("POPs_v1", "POPs"),
    _COLUMNS,
    rules=_RULES,
    doubts=(too_few_comparisons("cohort", "Comps"), too_few_comparisons("capture_year", "Comps")),
    sample=("pairs", "comparisons"),
    units="single comparisons and pairs",
)


class ParentOffspringSettings(ModelSettings):
    parent_offspring_file: Literal["POPs_v1", "POPs"] = "POPs_v1"
    """The file to prefer. With ``POPs``, adults that were only measured are given ages from
    Indonesia's age compositions, unless the folder has ``age_given_length``."""


class ParentOffspringRows(NamedTuple):
    observed: Tensor
    trials: Tensor
    cohorts: Tensor
    ages: Tensor
    """The adult's, in the year of the offspring's birth."""
    rows: Tensor | None = None
    shares: Tensor | None = None
    """Where a pair's adult has no age, each probability adds this share of itself to this row."""
    capture_years: Tensor | None = None
    capture_shares: Tensor | None = None
    capture_pairs: Tensor | None = None
    """For the second plot: each row's comparisons by year of capture, and the pairs found."""


class ParentOffspring(DataKind[ParentOffspringRows]):
    """An adult is a juvenile's parent with the probability ``2 phi / TRO`` in the year of birth."""

    name, settings, order, follows_tro = "parent_offspring", ParentOffspringSettings, 60, True
    panel = Panel("Parent-offspring pairs", "Offspring's cohort", "Pairs")
    is_for_any_stock = False

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        stems = ("POPs", "POPs_v1") if _builds_key(settings) else ("POPs_v1", "POPs")
        return [replace(_TABLE, stems=stems), KEY]

    def is_read(self, settings: ModelSettings) -> bool:
        # With no key, the newer layout is refused, which matters only if it is to be fitted.
        return self.is_on(settings) or _builds_key(settings)

    def is_present(self, inputs: xr.DataTree, settings: ModelSettings) -> bool:
        return self.name in inputs

    def assemble(self, inputs: xr.DataTree, settings: ModelSettings) -> None:
        data = inputs[self.name].to_dataset()
        if "known_age" in data or not data.by_length.any():
            inputs[self.name] = data.drop_vars(["known_age", "by_length"], errors="ignore")
        else:
            oldest = settings.plus_group if _builds_key(settings) else None
            inputs[self.name] = spread_over_ages(data, inputs, oldest)

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        data = inputs[self.name].to_dataset()
        known = np.maximum(data.capture_year, data.cohort + JUVENILE_AGE)
        data = in_years(problem, data, data.cohort, known)
        data["age_then"] = data.age - (data.capture_year - data.cohort)
        measured = data.get("by_length", 0 * data.age) == 1
        unborn = (data.age_then < 1) & ~measured
        data = set_aside(problem, data, unborn, "the adult was unborn or of age 0 then")
        early = data.capture_year <= data.cohort
        data = set_aside(problem, data, early, "the adult was caught by the birth year")
        data = set_aside(problem, data, data.comparisons == 0, "there are no comparisons")
        frame = data.to_dataframe().reset_index()
        frame["age_then"] = frame.age_then.clip(0, problem.settings.plus_group)
        # Rows of one cohort and one adult age at its birth share a probability, so they add up.
        # So does a row of measured adults, shared out among ages, unless it holds a pair.
        frame["own_row"] = frame.row * ((frame.get("by_length", 0) == 1) & (frame.pairs > 0))
        frame = frame[(frame.age_then > 0) | (frame.own_row > 0)]
        frame["key"] = frame.age_then * (frame.own_row == 0)
        groups = frame.groupby(["cohort", "own_row", "key"])
        cells = groups[["pairs", "comparisons"]].sum().round().astype(int).reset_index()
        frame["cell"] = groups.ngroup()
        # A sliver of a measured row can round to no comparison.
        kept = (cells.comparisons > 0).to_numpy()
        frame = frame[kept[frame.cell]].assign(cell=lambda f: (kept.cumsum() - 1)[f.cell])
        if not len(cells := cells[kept]):
            return
        first = problem.years[0]
        rows = ParentOffspringRows(cells.pairs, cells.comparisons, cells.cohort - first, cells.key)
        if cells.own_row.any():
            parts = frame.groupby(["cell", "cohort", "age_then"], as_index=False).comparisons.sum()
            shares = parts.comparisons / parts.groupby("cell").comparisons.transform("sum")
            rows = rows._replace(
                cohorts=parts.cohort - first, ages=parts.age_then, rows=parts.cell, shares=shares
            )
        if "by_length" in frame:
            by_year = pd.crosstab(frame.cell, frame.capture_year, frame.comparisons, aggfunc="sum")
            rows = rows._replace(
                capture_years=by_year.columns,
                capture_shares=by_year.fillna(0).div(by_year.sum(axis=1), axis=0),
                capture_pairs=frame.groupby("capture_year").pairs.sum().round(),
            )
        age = np.where(cells.own_row, labels("row {}", cells.own_row), labels("age {}", cells.key))
        fitted = DataSet(self.name, self, rows, ("parent_offspring_row",), cells.cohort.to_numpy())
        problem.add_data(fitted, parent_offspring_row=labels("{} {}", cells.cohort, age))

    def distribution(self, data: DataSet[ParentOffspringRows], stock: Stock) -> Distribution:
        rows, population = stock.rows(data), stock.population
        p = PARENT_OFFSPRING(population.phi, population.tro, rows.cohorts, rows.ages)
        if rows.shares is not None:
            p = SUMS(p * rows.shares, rows.rows)
        return Binomial(rows.observed, rows.trials, BELOW_ONE(p))

    def totals(
        self,
        data: DataSet[ParentOffspringRows],
        law: Distribution,
        replicate: Floats,
        random: np.random.Generator,
    ) -> list[Totals]:
        plots, rows = super().totals(data, law, replicate, random), data.rows
        if rows.capture_years is not None:
            expected = law.expected @ rows.capture_shares
            found = np.asarray(rows.capture_pairs), expected, random.poisson(expected)
            plots.append(Totals(f"{self.name}_by_capture", _BY_CAPTURE, rows.capture_years, *found))
        return plots

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        rows, last, population = [], truth.stock.years[-1], truth.stock.population
        newer = _builds_key(truth.settings(ModelSettings))
        for year in range(_SIMULATED_ADULTS_FROM, last):
            adults = truth.random.multinomial(
                _SIMULATED_ADULTS, truth.selected(SPAWNING_GROUND, year)
            )
            # A plus-group fish's age at a birth is not known. The newer layout takes it as exact.
            adults = adults if newer else adults[:-1]
            for cohort in range(SIMULATED_COHORTS_FROM, min(year, last - JUVENILE_AGE)):
                y, gap = truth.at(cohort), year - cohort
                for age in np.flatnonzero(adults):
                    if age > gap or newer:
                        comparisons = SIMULATED_JUVENILES * adults[age]
                        p = 2 * population.phi[y, max(age - gap, 0)] / population.tro[y]
                        pairs = truth.random.binomial(comparisons, p)
                        rows.append([cohort, year, age, pairs, comparisons])
        aged = pd.DataFrame(rows, columns=["Cohort", "CaptureYear", "CaptureAge", "NPOPs", "Comps"])
        born = aged[aged.CaptureAge > aged.CaptureYear - aged.Cohort]
        return {"POPs_v1": born} | ({"POPs": _partly_measured(aged, truth)} if newer else {})


def _builds_key(settings: ModelSettings) -> bool:
    assert isinstance(settings, ParentOffspringSettings)
    return settings.parent_offspring_file == "POPs"


def _partly_measured(aged: pd.DataFrame, truth: Truth) -> pd.DataFrame:
    """The same adults, of which some are only measured. One that is matched is then aged."""
    problem, parts = truth.stock.problem, []
    for (year, age), rows in aged.groupby(["CaptureYear", "CaptureAge"]):
        when = truth.at(year), 0, age
        fish = rows.Comps.iloc[0] // SIMULATED_JUVENILES
        measured = truth.random.binomial(max(fish - rows.NPOPs.sum(), 0), 1 - _SIMULATED_AGED)
        lengths = truth.random.normal(problem.mean_length[when], problem.sd_length[when], measured)
        cohorts = rows.Cohort.to_numpy()
        parts += [
            (c, year, age, 0, k, fish - measured) for c, k in zip(cohorts, rows.NPOPs, strict=True)
        ]
        bins = np.unique(np.searchsorted(BIN_EDGES, lengths) + 1, return_counts=True)
        parts += [(c, year, b, 1, 0, n) for c in cohorts for b, n in zip(*bins, strict=True)]
    keys = ["Cohort", "CaptureYear", "CaptureCov", "CaptureSwitch"]
    table = (
        pd.DataFrame(parts, columns=[*keys, "NPOPS", "Comps"]).groupby(keys, as_index=False).sum()
    )
    table = table[
        (table.Comps > 0)
        & (table.CaptureSwitch | (table.CaptureCov > table.CaptureYear - table.Cohort))
    ]
    return table.assign(Comps=table.Comps * SIMULATED_JUVENILES)


@kernel
def _parent_offspring_adjoint(
    phi: Floats, tro: Floats, cohort: Ints, age: Ints, p: Floats, d_p: Floats, d_phi: Floats
) -> tuple[Floats, Floats]:
    d_tro = np.zeros(len(tro))
    for row in range(len(cohort)):
        scaled = d_p[row] / tro[cohort[row]]
        d_phi[cohort[row], age[row]] += 2 * scaled
        d_tro[cohort[row]] -= scaled * p[row]
    return d_phi, d_tro


@kernel
def sums_by_row(values: Floats, rows: Ints) -> Floats:
    """Values added up by their rows, which rise."""
    total = np.zeros(rows[-1] + 1)
    for i in range(len(values)):
        total[rows[i]] += values[i]
    return total


@kernel
def _sums_adjoint(values: Floats, rows: Ints, total: Floats, d_total: Floats) -> Floats:
    return d_total[rows]


PARENT_OFFSPRING = Kernel(
    parent_offspring_probability, _parent_offspring_adjoint, 2, (1,), summed=(0,)
)
SUMS = Kernel(sums_by_row, _sums_adjoint, 1, (1,))
KIND = ParentOffspring()
