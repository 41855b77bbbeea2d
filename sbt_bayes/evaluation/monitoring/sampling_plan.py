"""The sampling plan: what will be sampled, and in which year each result is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.evaluation.monitoring.observed import real_ages, real_lengths, real_tables
from sbt_bayes.evaluation.operating_model.starts import OperatingModel
from sbt_bayes.evaluation.settings import Sampling
from sbt_bayes.procedures.monitoring import COLUMNS, INDEX, LENGTHS, year_known

_SAMPLE_SIZE_YEARS = 10
JUVENILE_AGE = 3


@dataclass(frozen=True)
class Comparisons:
    """Close-kin comparisons to come, in the order in which they become known."""

    keys: Ints
    known: Ints

    def between(self, after: int, up_to: int) -> Ints:
        """The comparisons that become known later than ``after`` and no later than ``up_to``."""
        start, stop = np.searchsorted(self.known, [after, up_to], side="right")
        return self.keys[start:stop]


@dataclass(frozen=True)
class SamplingPlan:
    """The real data, and the design of the simulated data that follow them.

    Genetic samples that were not yet due when the fit's data ended are simulated too.
    """

    sampling: Sampling
    real: dict[str, Floats]
    origin: int  # the year at position 0 of the arrays below, and of a replicate's state
    release_years: Ints
    juveniles: Floats  # by cohort
    adults: Floats  # real samples, by year and age
    first_cohort: int
    first_adult_year: int
    parents: Comparisons  # cohort, capture year, age
    siblings: Comparisons  # older cohort, younger cohort
    composition_sizes: Floats


def plan_sampling(
    model: OperatingModel, sampling: Sampling, years: int, kinds: set[str]
) -> SamplingPlan:
    """The plan of a projection of so many years, which needs these kinds of data."""
    inputs, fleets, first, ages = model.inputs, model.fleets, model.first_year, model.ages
    lags, last = sampling.lags, first + years - 1
    kin = "close_kin" in kinds and model.is_tuna
    is_sampled = kinds & {"ages", "lengths"}
    aged = real_ages(inputs, fleets, ages) if is_sampled else np.empty((0, 2 + ages))
    tables = {**real_tables(inputs), "ages": aged}
    tables |= {INDEX + name: rows for name, rows in model.indices.items()}
    for fishery in fleets.fisheries if "lengths" in kinds else ():
        if fleets[fishery].length_edges:
            tables[LENGTHS + fishery] = real_lengths(inputs, fleets[fishery])
    if fleets.counted_in_numbers.any():
        tonnes = model.common["reported_catch"].sel(year=slice(tables["catch"][0, 0], None))
        tables["catch"] = np.column_stack([tonnes["year"], tonnes.sum("fishery")])
    if model.indices and not model.is_tuna:
        tables["cpue"] = next(iter(model.indices.values()))
    real = {name: rows[_years_sampled(name, rows) < first] for name, rows in tables.items()}
    pops, hsps = real["parent_offspring"], real["half_siblings"]

    def following(sampled: Floats, lag: int) -> int:
        return int(np.max(sampled + 1, initial=first - lag))

    first_cohort = following(np.append(hsps[:, 1], pops[:, 0]), lags.cohorts)
    first_adult_year = following(pops[:, 1], lags.adults)
    sizes = juvenile_sample_sizes(hsps) if kin else pd.Series(dtype=float)
    origin = int(min([first - max(lags.cohorts, lags.adults, lags.gene_tags), *sizes.index]))
    juveniles = np.zeros(last - origin + 1)
    juveniles[sizes.index.to_numpy(int) - origin] = sizes
    juveniles[first_cohort - origin :] = sampling.juveniles if kin else 0
    adults = np.zeros((len(juveniles) * kin, ages))
    for (year, age), count in adult_sample_sizes(pops, sizes).items() if kin else ():
        if year >= origin:
            adults[int(year) - origin, min(int(age), ages - 1)] += count

    cohorts = np.flatnonzero(juveniles) + origin
    cohort, capture, age = _combinations(cohorts, np.arange(origin, last + 1), np.arange(ages))
    new_adult = capture >= first_adult_year
    new = new_adult | ((cohort >= first_cohort) & (adults[capture - origin, age] > 0))
    possible = (cohort < capture) & (capture < cohort + age)
    older, younger = _combinations(cohorts, cohorts[cohorts >= first_cohort])

    def ordered(name: str, keys: Ints) -> Comparisons:
        known = year_known(name, keys.astype(float), lags).astype(int)
        order = np.argsort(known, kind="stable")
        order = order[known[order] <= last]
        return Comparisons(keys[order], known[order])

    recent = real["ages"][real["ages"][:, 0] >= first - _SAMPLE_SIZE_YEARS]
    usual = pd.Series(recent[:, 2:].sum(axis=1)).groupby(recent[:, 1].astype(int)).mean()
    given: dict[str, int] = {str(name): n for name, n in sampling.composition_sizes.items()}
    return SamplingPlan(
        sampling=sampling,
        real=real,
        origin=origin,
        release_years=np.arange(following(real["gene_tags"][:, 0], lags.gene_tags), last + 1),
        juveniles=juveniles,
        adults=adults,
        first_cohort=first_cohort,
        first_adult_year=first_adult_year,
        parents=ordered(
            "parent_offspring", np.column_stack([cohort, capture, age])[new & possible]
        ),
        siblings=ordered("half_siblings", np.column_stack([older, younger])[older < younger]),
        composition_sizes=np.array(
            [
                given.get(name, np.ceil(usual.get(f, 0) - 1e-9))
                for f, name in enumerate(fleets.fisheries)
            ],
            dtype=float,
        ).clip(0),
    )


def juvenile_sample_sizes(half_siblings: Floats) -> pd.Series:
    """Juveniles genotyped by cohort, found from comparisons = n(older) n(younger)."""
    rows = half_siblings[(half_siblings[:, 3] > 0) & (half_siblings[:, 0] != half_siblings[:, 1])]
    cohorts = np.unique(rows[:, :2])
    if not len(rows):
        return pd.Series(dtype=float)
    design = (rows[:, :1] == cohorts) * 1.0 + (rows[:, 1:2] == cohorts)
    log_size = np.linalg.lstsq(design, np.log(rows[:, 3]))[0]
    return pd.Series(np.round(np.exp(log_size)), cohorts.astype(int))


def adult_sample_sizes(parent_offspring: Floats, juveniles: pd.Series) -> pd.Series:
    """Adults genotyped by year and age, found from comparisons = juveniles x adults."""
    rows = pd.DataFrame(parent_offspring, columns=COLUMNS["parent_offspring"])
    summed = rows.groupby(["capture_year", "age", "cohort"])["comparisons"].sum()
    sizes = juveniles.reindex(summed.index.get_level_values("cohort").astype(int)).to_numpy()
    return (summed / sizes).dropna().groupby(["capture_year", "age"]).median().round()


def _years_sampled(name: str, rows: Floats) -> Floats:
    """The last year of sampling behind each row. Rows past the fit's end are left to simulate."""
    if name == "gene_tags":
        return rows[:, 0] + 1
    if name == "parent_offspring":
        return np.maximum(rows[:, 0] + JUVENILE_AGE, rows[:, 1])
    return rows[:, 1] + JUVENILE_AGE if name == "half_siblings" else rows[:, 0]


def _combinations(*axes: Ints) -> list[Ints]:
    return [grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")]
