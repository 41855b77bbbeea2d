"""Conventional tags, pooled by year and age (Annex D)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PositiveFloat

from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import (
    Distribution,
    Normal,
)
from sbt_bayes.conditioning.observations.common.rows import in_years, labels, refuse, set_aside
from sbt_bayes.conditioning.observations.kind import DataKind, Panel, Totals, Truth
from sbt_bayes.core.arrays import Bools, Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.limits import MAX_AGES
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.inference.kernels import Kernel, maths

# Keeps the slope of the square root finite where no tag can be caught.
_LEAST_RETURNS = 1e-12
# For simulation.
_TAG_YEARS, _TAG_AGES, _TAG_RELEASES, _REPORTING = range(1990, 1996), (1, 2, 3), 3000, 0.65
_LAST_RETURN_AGE = 8


def _more_returned_than_released(data: xr.Dataset) -> Bools:
    cohort = np.unique((data.year - data.age).values, return_inverse=True)[1]
    returned = np.bincount(cohort, (data.same_year_returns + data.returns.fillna(0)).values)
    released = np.bincount(cohort, data.releases.values)
    return np.asarray(((released > 0) & (returned > released))[cohort])


TABLE = TableSpec(
    "tags",
    ("tags",),
    (
        Column("year", "Year", "year"),
        Column("age", "Age", "integer", 0, MAX_AGES),
        Column("releases", "Releases", minimum=0),
        Column("same_year_returns", "SameYearReturns", minimum=0),
        Column("returns", "Returns", minimum=0, blank=True),
        Column("reporting_rate", "ReportingRate", minimum=1e-6, maximum=1),
    ),
    keys=("year", "age"),
    rules=(
        Rule(
            lambda d: d.same_year_returns / d.reporting_rate > d.releases * (1 + 1e-12),
            "SameYearReturns / ReportingRate exceeds Releases. Check the three.",
        ),
    ),
    doubts=(
        Rule(
            _more_returned_than_released,
            "more of this cohort's tags are returned than were released. Give single fish in "
            "each column, not thousands.",
        ),
    ),
    sample=("releases", "same_year_returns", "returns", "reporting_rate"),
    units="single fish; the reporting rate as a share",
)


class TagSettings(ModelSettings):
    sigma_tags: PositiveFloat = 1
    """SD of the square root of the returns in ``tags.csv``. Poisson returns would give 0.5."""


class TagRows(NamedTuple):
    observed: Tensor
    """The square roots of the returns."""
    released: Tensor
    years: Tensor
    ages: Tensor
    reporting: Tensor
    sd: Tensor


class Tags(DataKind[TagRows]):
    """Returns are recaptures times the reporting rate, and their square root is normal."""

    name, settings, order = "tags", TagSettings, 40
    panel = Panel("Conventional tags", "Year of return", "Tags returned")
    is_for_any_stock = False

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [TABLE]

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        if problem.stock.is_baranov:
            raise InputError(
                "Conventional tags are caught in each season's pulse. Set condition.catch_equation "
                f"= 'pulses', or data.{self.name} = false."
            )
        data = inputs["tags"].to_dataset()
        oldest = problem.settings.plus_group
        data = in_years(problem, data, data.year)
        refuse(
            data, data.age > oldest, "the age is above the plus group. Add it to that age's row."
        )
        year, age = data.year.values - problem.years[0], data.age.values
        released = np.zeros((len(problem.years), oldest + 1))
        released[year, age] = np.maximum(
            data.releases - data.same_year_returns / data.reporting_rate, 0
        )
        at_large = np.zeros(released.shape, dtype=bool)
        for y in range(1, len(released)):
            alive = at_large[y - 1] | (released[y - 1] > 0)
            at_large[y, 1:] = alive[:-1]
            at_large[y, -1] |= alive[-1]
        possible = at_large[year, age]
        refuse(
            data,
            ~possible & (data.returns > 0),
            "has Returns, but none of that cohort was released in an earlier year. Returns in the "
            "year of release belong in SameYearReturns.",
        )
        # Rows with no tags at large give releases only; their zero returns are no observation.
        data = data.isel(row=possible)
        data = set_aside(problem, data, data.returns.isnull(), "Returns is blank")
        if not data.sizes["row"]:
            return
        place, sd = data.year - problem.years[0], float(problem.settings_as(TagSettings).sigma_tags)
        rows = TagRows(np.sqrt(data.returns), released, place, data.age, data.reporting_rate, sd)
        fitted = DataSet("tags", self, rows, ("tags_row",), data.year.values)
        problem.add_data(fitted, tags_row=labels("{} age {}", data.year, data.age))

    def distribution(self, data: DataSet[TagRows], stock: Stock) -> Distribution:
        rows, population = stock.rows(data), stock.population
        state = *population.trajectory[:3], population.mortality
        returns = TAGS(*state, rows.released, rows.years, rows.ages)[0] * rows.reporting
        return Normal(rows.observed, maths(returns).sqrt(returns + _LEAST_RETURNS), rows.sd)

    def totals(
        self,
        data: DataSet[TagRows],
        law: Distribution,
        replicate: Floats,
        random: np.random.Generator,
    ) -> list[Totals]:
        returns = Normal(law.observed**2, law.expected**2, None)
        return super().totals(data, returns, np.maximum(replicate, 0) ** 2, random)

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        """Fish are tagged at mid-year, and then caught and killed one by one."""
        if truth.settings(ModelSettings).model == "2026" and not self.is_on(
            truth.settings(ModelSettings)
        ):
            return {}
        stock, binomial, rows = truth.stock.population.trajectory, truth.random.binomial, []
        mortality = truth.stock.population.mortality
        for cohort in range(_TAG_YEARS[0] - _TAG_AGES[-1], _TAG_YEARS[-1]):
            at_large = 0
            for age in range(max(1, _TAG_YEARS[0] - cohort), _LAST_RETURN_AGE + 1):
                year, caught = cohort + age, 0
                half_survival = np.exp(-mortality[min(truth.at(year), len(mortality) - 1), age] / 2)
                first, second = stock.harvest[truth.at(year), :, age]
                for harvest in first, second:
                    caught += (now := binomial(at_large, harvest))
                    at_large = binomial(at_large - now, half_survival)
                released = _TAG_RELEASES * (year in _TAG_YEARS and age in _TAG_AGES)
                at_once = binomial(released, second)
                at_large += binomial(released - at_once, half_survival)
                rows.append([year, age, released, *binomial([at_once, caught], _REPORTING)])
        table = pd.DataFrame(
            rows, columns=["Year", "Age", "Releases", "SameYearReturns", "Returns"]
        )
        return {"tags": table.assign(ReportingRate=_REPORTING).sort_values(["Year", "Age"])}


@kernel
def tag_recaptures(
    numbers: Floats,
    middle: Floats,
    survival: Floats,
    mortality: Floats,
    released: Floats,
    years: Ints,
    ages: Ints,
) -> tuple[Floats, Floats]:
    """Annex D's recaptures, the sum of r' over fisheries, and the tags at large T.

    Tagged fish die as the others do, so their rates are read off the stock. ``released`` is
    ``G - r / lambda``.
    """
    half_survival, oldest = np.exp(-mortality / 2), mortality.shape[1] - 1
    last = len(mortality) - 1
    tagged = np.zeros(released.shape)
    for year in range(len(released) - 1):
        for age in range(oldest + 1):
            tagged[year + 1, min(age + 1, oldest)] += (
                tagged[year, age] * survival[year, age]
                + released[year, age] * half_survival[min(year, last), age]
            )
    recaptures = np.empty(len(years))
    for row in range(len(years)):
        y, a = years[row], ages[row]
        to_middle = middle[y, a] / numbers[y, a]
        caught = 1 + to_middle - (to_middle + survival[y, a]) / half_survival[min(y, last), a]
        recaptures[row] = tagged[y, a] * max(caught, 0.0)
    return recaptures, tagged


@kernel
def _tags_adjoint(
    numbers: Floats,
    middle: Floats,
    survival: Floats,
    mortality: Floats,
    released: Floats,
    years: Ints,
    ages: Ints,
    recaptures: Floats,
    tagged: Floats,
    d_recaptures: Floats,
    d_numbers: Floats,
    d_middle: Floats,
    d_survival: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    half_survival, oldest = np.exp(-mortality / 2), mortality.shape[1] - 1
    last = len(mortality) - 1
    d_tagged, d_mortality = np.zeros(numbers.shape), np.zeros(mortality.shape)
    for row in range(len(years)):
        y, a = years[row], ages[row]
        if recaptures[row] == 0:
            continue
        to_middle = middle[y, a] / numbers[y, a]
        d_tagged[y, a] += d_recaptures[row] * recaptures[row] / tagged[y, a]
        d_caught = d_recaptures[row] * tagged[y, a]
        d_to_middle = d_caught * (1 - 1 / half_survival[min(y, last), a])
        d_middle[y, a] += d_to_middle / numbers[y, a]
        d_numbers[y, a] -= d_to_middle * to_middle / numbers[y, a]
        d_survival[y, a] -= d_caught / half_survival[min(y, last), a]
        d_mortality[min(y, last), a] -= (
            d_caught * (to_middle + survival[y, a]) / half_survival[min(y, last), a] / 2
        )
    for year in range(len(released) - 2, -1, -1):
        for age in range(oldest + 1):
            d_next = d_tagged[year + 1, min(age + 1, oldest)]
            d_tagged[year, age] += d_next * survival[year, age]
            d_survival[year, age] += d_next * tagged[year, age]
            d_mortality[min(year, last), age] -= (
                d_next * released[year, age] * half_survival[min(year, last), age] / 2
            )
    return d_numbers, d_middle, d_survival, d_mortality


TAGS = Kernel(tag_recaptures, _tags_adjoint, 4, (1, 2), saved=1, summed=(0, 1, 2))
KIND = Tags()
