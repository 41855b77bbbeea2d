"""Simulated observations of an invented stock, as the tables of a data folder."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbt_bayes.conditioning.observations import DEFAULT_CREEP, cpue_ages
from sbt_bayes.conditioning.predictions import Predictions
from sbt_bayes.conditioning.priors import draw_from_prior
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.conditioning.truth import true_stock
from sbt_bayes.core.arrays import Floats
from sbt_bayes.stock.fleets import FISHERIES, FLEETS, SEASON
from sbt_bayes.stock.growth import LENGTH_EDGES, length_at_age_key
from sbt_bayes.stock.kin import half_sibling_probability

_FIRST_CPUE, _LAST_REFERENCE_YEAR = 1969, 2008
_SAMPLE_SIZE = {"LL1": 50, "LL2": 20, "LL3": 20, "LL4": 20, "CPUE": 30}
_AGED = {"Indonesia": (80, 6, 30), "Australia": (40, 0, 7)}
_TAG_YEARS, _TAG_AGES, _TAG_RELEASES, _REPORTING = range(1990, 1996), (1, 2, 3), 3000, 0.65
_LAST_RETURN_AGE = 8
_FIRST_GENE_TAGS, _GENE_RELEASES, _GENE_SAMPLES = 2016, 5000, 10_000
_FIRST_COHORT, _FIRST_ADULTS, _JUVENILES, _ADULTS = 2003, 2006, 1000, 800


@dataclass(frozen=True)
class _Survey:
    """What each kind of sampling sees of the true stock."""

    problem: Problem
    true: Predictions
    random: np.random.Generator

    def at(self, year: int) -> int:
        return int(year - self.problem.years[0])

    def selected(self, fleet: str, year: int) -> Floats:
        number, y = FLEETS.index(fleet), self.at(year)
        present = self.true.stock.middle if SEASON[number] else self.true.stock.numbers
        selected = present[y] * self.true.selectivity[self.problem.blocks.curve[y, number]]
        return np.asarray(selected / selected.sum())

    def fished(self, fleet: str) -> list[int]:
        if fleet == "CPUE":
            return [year for year in self.problem.years if year >= _FIRST_CPUE]
        return list(self.problem.years[self.problem.arrays["catch"][:, FLEETS.index(fleet)] > 0])

    def cpue(self, omega: float, sd: float) -> pd.DataFrame:
        settings, years = self.problem.settings, np.array(self.fished("CPUE"))
        rows, (counted, reference) = years - self.problem.years[0], cpue_ages(settings)
        selectivity = self.true.selectivity[self.problem.blocks.curve[rows, -1]]
        seen = (selectivity * self.true.stock.middle[rows]) @ counted / (selectivity @ reference)
        step = DEFAULT_CREEP if settings.creep is None else settings.creep
        creep = 1 + step * (years - years[0])
        index = creep * seen**omega * self.random.lognormal(0, sd, len(years))
        index /= index[years <= _LAST_REFERENCE_YEAR].mean()
        return pd.DataFrame({"Year": years, "CPUE": index.round(5), "Adjust": creep.round(5)})

    def ages(self) -> pd.DataFrame:
        rows = []
        for fleet, (size, least, most) in _AGED.items():
            for year in self.fished(fleet):
                shares = self.random.multinomial(size, self.selected(fleet, year)) / size
                rows.append([FLEETS.index(fleet) + 1, year, size, least, most, *shares])
        head = ["Fishery", "Year", "N", "MinAge", "MaxAge"]
        return pd.DataFrame(rows, columns=[*head, *self.problem.coords["age"]])

    def lengths(self) -> pd.DataFrame:
        rows = []
        for fleet, size in _SAMPLE_SIZE.items():
            for year in self.fished(fleet):
                when = self.at(year), SEASON[FLEETS.index(fleet)]
                key = length_at_age_key(
                    self.problem.mean_length[when], self.problem.sd_length[when]
                )
                shares = self.random.multinomial(size, self.selected(fleet, year) @ key) / size
                rows.append([FLEETS.index(fleet) + 1, year, size, *shares.round(6)])
        edges = [*LENGTH_EDGES.astype(int), int(LENGTH_EDGES[-1]) + 4]
        return pd.DataFrame(rows, columns=["Fishery", "Year", "N", *edges])

    def tags(self) -> pd.DataFrame:
        """Fish are tagged at mid-year, and then caught and killed one by one."""
        stock, binomial, rows = self.true.stock, self.random.binomial, []
        for cohort in range(_TAG_YEARS[0] - _TAG_AGES[-1], _TAG_YEARS[-1]):
            at_large = 0
            for age in range(max(1, _TAG_YEARS[0] - cohort), _LAST_RETURN_AGE + 1):
                year, caught = cohort + age, 0
                first, second = stock.harvest[self.at(year), :, age]
                for harvest in first, second:
                    caught += (now := binomial(at_large, harvest))
                    at_large = binomial(at_large - now, stock.half_survival[age])
                released = _TAG_RELEASES * (year in _TAG_YEARS and age in _TAG_AGES)
                at_once = binomial(released, second)
                at_large += binomial(released - at_once, stock.half_survival[age])
                rows.append([year, age, released, *binomial([at_once, caught], _REPORTING)])
        table = pd.DataFrame(
            rows, columns=["Year", "Age", "Releases", "SameYearReturns", "Returns"]
        )
        return table.assign(ReportingRate=_REPORTING).sort_values(["Year", "Age"])

    def gene_tags(self) -> pd.DataFrame:
        rows = []
        for year in range(_FIRST_GENE_TAGS, self.problem.years[-1]):
            tagged = min(_GENE_RELEASES / self.true.stock.numbers[self.at(year), 2], 0.25)
            matches = self.random.binomial(_GENE_SAMPLES, tagged)
            rows.append([year, 2, year + 1, _GENE_RELEASES, _GENE_SAMPLES, matches])
        return pd.DataFrame(
            rows, columns=["RelYear", "RelAge", "RecYear", "Nrel", "Nsam", "Nmatch"]
        )

    def parent_offspring(self) -> pd.DataFrame:
        rows, last = [], self.problem.years[-1]
        for year in range(_FIRST_ADULTS, last):
            # A plus-group fish's age at a birth is not known, so it is not compared.
            adults = self.random.multinomial(_ADULTS, self.selected("Indonesia", year))[:-1]
            for cohort in range(_FIRST_COHORT, min(year, last - 3)):
                y, gap = self.at(cohort), year - cohort
                for age in gap + 1 + np.flatnonzero(adults[gap + 1 :]):
                    comparisons = _JUVENILES * adults[age]
                    chance = 2 * self.true.phi[y, age - gap] / self.true.tro[y]
                    pairs = self.random.binomial(comparisons, chance)
                    rows.append([cohort, year, age, pairs, comparisons])
        return pd.DataFrame(rows, columns=["Cohort", "CaptureYear", "CaptureAge", "NPOPs", "Comps"])

    def half_siblings(self) -> pd.DataFrame:
        cohorts = np.arange(_FIRST_COHORT, self.problem.years[-1] - 3)
        older, younger = (cohorts[places] for places in np.triu_indices(len(cohorts), 1))
        stock, first = self.true.stock, self.problem.years[0]
        chance = self.problem.settings.false_negative_factor * half_sibling_probability(
            stock.numbers,
            stock.survival,
            self.true.phi,
            self.true.tro,
            older - first,
            younger - first,
        )
        pairs = self.random.binomial(_JUVENILES**2, chance)
        return pd.DataFrame(
            {"cohort1": older, "cohort2": younger, "nC": _JUVENILES**2, "nK": pairs}
        )


def simulate_tables(settings: ConditionSettings, from_priors: bool) -> dict[str, pd.DataFrame]:
    """The tables of a data folder by the stems of their files, with ``truth`` among them."""
    random = np.random.default_rng(settings.seed)
    inputs, problem, true = true_stock(settings, random, from_priors)
    survey = _Survey(problem, true, random)
    index = []
    for name in ("omega", "sigma_cpue"):
        prior = getattr(settings.parameters, name)
        drawn = from_priors and not prior.fixed
        index.append(draw_from_prior(name, prior, random, 1)[0] if drawn else prior.centre)
    catch = inputs["catch"]["tonnes"].to_pandas()[list(FISHERIES)]
    growth = inputs["growth"]["mean_length"].to_series().unstack("age")
    truth = {
        "Year": problem.years,
        "depletion": true.spawning / true.values["B0"],
        "recruitment": true.stock.numbers[:, 0],
        "B0": true.values["B0"],
        "steepness": true.values["steepness"],
        **{f"m{age}": true.mortality[min(age, settings.plus_group)] for age in (0, 4, 10, 30)},
    }
    return {
        "catch": catch.rename_axis("Year").reset_index(),
        "mean_length": growth.rename_axis(["Year", "Season"]).reset_index(),
        "cpue": survey.cpue(*index),
        "age_freq": survey.ages(),
        "length_freq": survey.lengths(),
        "tags": survey.tags(),
        "GTs": survey.gene_tags(),
        "POPs_v1": survey.parent_offspring(),
        "HSPs": survey.half_siblings(),
        "truth": pd.DataFrame(truth),
    }
