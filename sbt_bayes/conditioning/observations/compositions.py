"""What catch at age and catch at length share."""

from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import xarray as xr
from pydantic import PositiveFloat, model_validator

from sbt_bayes.conditioning.model.kernels.keys import THROUGH_KEYS
from sbt_bayes.conditioning.model.presets import THETA
from sbt_bayes.conditioning.model.priors import Prior, fixed
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import Distribution
from sbt_bayes.conditioning.observations.common.multinomials import (
    Dirichlet,
    DirichletMultinomial,
    Multinomial,
)
from sbt_bayes.conditioning.observations.common.rows import in_years, labels, set_aside
from sbt_bayes.conditioning.observations.kind import DataKind, Totals, Truth, time_sampled
from sbt_bayes.conditioning.processes.selectivity_forms import at_each_x
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.errors import suggestion
from sbt_bayes.core.settings import Settings
from sbt_bayes.core.tables import Column, Rule, TableSpec
from sbt_bayes.core.vectors import Lanes, add_to, load, store, total
from sbt_bayes.inference.kernels import Kernel, maths
from sbt_bayes.stock import ccsbt
from sbt_bayes.stock.fleets import Fleet

Family = Literal[
    "multinomial", "dirichlet", "dirichlet-multinomial", "linear-dirichlet-multinomial"
]
# CCSBT adds this to each share under the two Dirichlet forms.
_FLOOR = 1e-6
_LARGEST_SIZE = 2000
# Stock Synthesis's advice, which is near uniform in the share of the sample size that is kept.
_LINEAR_THETA = Prior(prior="normal", mean=0, sd=1.813)


class SampleWeights(Settings):
    """Multipliers of one fleet's sample sizes, on top of ``age_weight`` and ``length_weight``."""

    ages: PositiveFloat = 1
    """Of its age compositions."""
    lengths: PositiveFloat = 1
    """Of its length compositions."""


class CompositionSettings(ModelSettings):
    sample_weights: dict[str, SampleWeights] = {}
    """Weights of the compositions by fleet, such as those that ``reweight`` finds."""
    theta: dict[str, Prior] = {}
    """By fleet, the log of the Dirichlet's scale: a number or a prior. The defaults are CCSBT's:
    1.7, 2.5, 1.5 and 1 for LL1-LL4, 1.5 for Indonesia, 1 for Australia and 1.8 for CPUE. Other
    fleets', and all under the linear form, are estimated with a normal prior of SD 1.813."""

    @model_validator(mode="after")
    def _check_fleets_named(self) -> Self:
        for table in ("theta", "sample_weights"):
            for fleet in getattr(self, table):
                if fleet not in (names := self.all_fleets.names):
                    raise ValueError(f"{table}.{fleet} is not a fleet. {suggestion(fleet, names)}")
        for prior in self.theta.values():
            prior.check_range("theta", -20, 20)
        return self

    def theta_of(self, fleet: Fleet, family: Family) -> Prior:
        """The prior of a fleet's log scale."""
        usual = THETA.get(fleet.like or fleet.name) if self.is_tuna else None
        is_estimated = usual is None or family == "linear-dirichlet-multinomial"
        return self.theta.get(fleet.name, _LINEAR_THETA if is_estimated else fixed(usual or 0))


class Keys(NamedTuple):
    """What spreads shares at age over bins: length at age, or the error in reading an age."""

    bins: Lanes
    keys: Tensor
    key_of_row: Tensor
    selected_by: str | None = None
    """For a fleet that selects by length: the owner of its form, whose lengths the keys have."""
    form_row: Tensor | None = None
    pooling: Tensor | None = None
    """From those lengths to its bins."""


class CompositionRows(NamedTuple):
    observed: Tensor
    size: Tensor
    times: tuple[float, ...]
    """The times of year at which samples are taken."""
    years: Tensor
    seasons: Tensor
    """With two times or fewer, each sample's. With more, the years of each time follow on."""
    curves: Tensor
    least: Tensor
    most: Tensor
    """The first and last bin of each sample, which hold all fish beyond them."""
    family: Family
    keys: Keys | None = None
    floor: Tensor | None = None
    fleets: tuple[str, ...] = ()
    """For the Dirichlet forms: the fleets that have samples, and each sample's place among them."""
    fleet: Tensor | None = None


class CompositionKind(DataKind[CompositionRows]):
    """Samples of a fleet's catch, in bins."""

    measures: ClassVar[Literal["ages", "lengths"]]
    """Its name under ``sample_weights``."""

    def is_read(self, settings: ModelSettings) -> bool:
        return True

    def fleet_weight(self, problem: Problem, fleet: str) -> float:
        """What ``sample_weights`` multiplies a fleet's sample sizes by."""
        given = problem.settings_as(CompositionSettings).sample_weights.get(fleet)
        return float(getattr(given, self.measures, 1.0))

    def idle_settings(self, problem: Problem, inputs: xr.DataTree) -> dict[str, str]:
        fitted = [data for data in problem.observed.values() if data.kind is self]
        sampled = {fleet for data in fitted for fleet in data.fleet or ()}
        unused = {
            f"sample_weights.{fleet}.{self.measures}": f"no {self.measures} of {fleet} are fitted"
            for fleet in problem.settings_as(CompositionSettings).sample_weights
            if fleet not in sampled and self.fleet_weight(problem, fleet) != 1
        }
        return super().idle_settings(problem, inputs) | unused

    def totals(self, *given: Any) -> list[Totals]:  # type: ignore[override]
        return []

    def distribution(self, data: DataSet[CompositionRows], stock: Stock) -> Distribution:
        rows = stock.rows(data)
        shares = POOLED(_expected_shares(rows, stock), rows.least, rows.most)
        if rows.floor is not None:
            shares = _floored(shares, rows.floor)
        if rows.family == "multinomial":
            return Multinomial(rows.observed, shares, rows.size)
        xp = maths(shares)
        scale = xp.exp(xp.stack([stock.parameter(f"theta_{x}") for x in rows.fleets]))[rows.fleet]
        if rows.family == "dirichlet-multinomial":
            return DirichletMultinomial(rows.observed, scale[:, None] * shares, rows.size)
        # A size of 0, as in the production model, would leave no distribution.
        alpha = (scale * xp.maximum(rows.size, 1e-9))[:, None] * shares
        if rows.family == "dirichlet":
            return Dirichlet(rows.observed, (scale * rows.size)[:, None] * shares)
        return DirichletMultinomial(rows.observed, alpha, rows.size)

    def fitted_rows(self, problem: Problem, inputs: xr.DataTree) -> xr.Dataset:
        """The samples that the model has a place for, by year and fleet."""
        data = inputs[self.name].to_dataset()
        data = in_years(problem, data, data.year)
        data = set_aside(problem, data, data["size"] == 0, "N is 0")
        settings = problem.settings
        for fleet, aside, why in (
            (ccsbt.CPUE, not settings.cpue_fleet, "the model has no CPUE fleet"),
            (
                ccsbt.REMOVED_DIRECTLY,
                settings.direct_LL4,
                "LL4 is removed directly, with no likelihood",
            ),
        ):
            if aside and settings.is_tuna:
                data = set_aside(problem, data, data.fleet == problem.fleets[fleet].code, why)
        return data.sortby(["year", "fleet"])

    def samples(
        self,
        problem: Problem,
        data: xr.Dataset,
        observed: Floats,
        weight: float,
        ends: tuple[Ints, Ints],
        family: Family,
        keys: Keys | None,
    ) -> CompositionRows:
        """Samples as they are fitted, with their parameters added to the problem."""
        places = problem.fleets.positions_of(data.fleet.values)
        fleets, year = (
            [problem.fleets.members[x] for x in places],
            data.year.values - problem.years[0],
        )
        least, most = _tails(observed, fleets, *ends)
        observed = pooled_bins(np.ascontiguousarray(observed), least, most)
        sampled = [time_sampled(problem, fleet.name) for fleet in fleets]
        distinct = [0.0, 0.5] if set(sampled) <= {0, 0.5} else sorted(set(sampled))
        time, times = np.searchsorted(distinct, sampled), tuple(distinct)
        when = (year, time) if len(times) <= 2 else (year + time * len(problem.years), 0 * time)
        size, curves = data["size"].values * float(weight), problem.blocks.curve[year, places]
        size = size * [self.fleet_weight(problem, fleet.name) for fleet in fleets]
        constant = np.array([fleet.added_constant for fleet in fleets])
        is_observed_raised = ((constant > 0) | (family == "dirichlet"))[:, None]
        if family in ("dirichlet", "dirichlet-multinomial"):
            constant = np.where(constant > 0, constant, _FLOOR)
        rows = CompositionRows(observed, size, times, *when, curves, least, most, family, keys)
        if constant.any():
            number = np.arange(observed.shape[1])
            floor = constant[:, None] * ((number >= least[:, None]) & (number <= most[:, None]))
            raised = np.where(is_observed_raised, _floored(observed, floor), observed)
            rows = rows._replace(observed=raised, floor=floor)
        if family == "multinomial":
            return rows
        present, place = np.unique(places, return_inverse=True)
        members = [problem.fleets.members[position] for position in present]
        for fleet in members:
            prior = problem.settings_as(CompositionSettings).theta_of(fleet, family)
            problem.add_parameter(f"theta_{fleet.name}", prior)
        return rows._replace(fleets=tuple(fleet.name for fleet in members), fleet=place)

    def add(
        self, problem: Problem, name: str, data: xr.Dataset, rows: CompositionRows, bins: str
    ) -> None:
        """Add a data set of samples, whose second dimension is ``bins``."""
        fleets = [problem.fleets.names[x] for x in problem.fleets.positions_of(data.fleet.values)]
        fitted = DataSet(name, self, rows, (f"{name}_row", bins), data.year.values, fleets)
        problem.add_data(fitted, **{f"{name}_row": labels("{} {}", fleets, data.year)})

    def draw(self, truth: Truth, fleet: str, shares: Floats, size: int, family: Family) -> Floats:
        """A simulated sample's shares."""
        if family == "multinomial":
            return np.asarray(truth.random.multinomial(size, shares) / size)
        theta = truth.settings(CompositionSettings).theta_of(
            truth.stock.problem.fleets[fleet], family
        )
        alpha = np.exp(theta.centre) * shares[None]
        if family == "dirichlet":
            return np.asarray(Dirichlet(None, size * alpha).replicate(truth.random)[0])
        if family == "linear-dirichlet-multinomial":
            alpha = size * alpha
        distribution = DirichletMultinomial(None, alpha, np.array([size]))
        return np.asarray(distribution.replicate(truth.random)[0])


def _expected_shares(rows: CompositionRows, stock: Stock) -> Tensor:
    population, keys = stock.population, rows.keys
    present = [population.present(time) for time in rows.times]
    if len(present) > 2:
        present = [maths(*present).concatenate(present)]
    if keys and keys.selected_by is not None:
        # Such a fleet takes the longer or the shorter fish of each age, not a fair sample of them.
        form = population.data.selectivity.form_of(keys.selected_by)
        fish = maths(*present).stack([present[0], present[-1]])[rows.seasons, rows.years]
        at_length = THROUGH_KEYS(keys.bins, fish, keys.keys, keys.key_of_row)
        caught = at_length * at_each_x(form, stock.parameters)[keys.form_row]
        return maths(caught).dot(caught / caught.sum(axis=1, keepdims=True), keys.pooling)
    state = present[0], present[-1], population.selectivity
    at_age = SELECTED(population.ages, *state, rows.years, rows.seasons, rows.curves)
    return THROUGH_KEYS(keys.bins, at_age, keys.keys, keys.key_of_row) if keys else at_age


def _tails(observed: Floats, fleets: list[Fleet], least: Ints, most: Ints) -> tuple[Ints, Ints]:
    """Each sample's end bins, moved inwards until their share is above its fleet's threshold."""
    threshold = np.array([[-1 if x.tail_threshold is None else x.tail_threshold] for x in fleets])
    first = (observed.cumsum(axis=1) > threshold).argmax(axis=1)
    from_end = (observed[:, ::-1].cumsum(axis=1) > threshold).argmax(axis=1)
    return np.maximum(least, first), np.minimum(most, observed.shape[1] - 1 - from_end)


def composition_table(
    settings: ModelSettings,
    group: str,
    stems: tuple[str, ...],
    bins: str,
    *columns: Column,
    rules: tuple[Rule, ...] = (),
) -> TableSpec:
    """A table with a sample in each row, and a column for each of its ``bins``."""
    sample = (
        Column("fleet", "Fishery", "integer", codes=tuple(settings.all_fleets.codes.items())),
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
