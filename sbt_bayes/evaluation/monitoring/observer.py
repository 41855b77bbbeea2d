"""Simulated monitoring (2002 report, para 34; Cape Town text, sections 3-5).

Samples come from catches: CPUE from LL1's, adults from Indonesia's, and juveniles and the harvest
sample of gene tagging from Australia's. A fishery that catches nothing in a year gives none.

A monitoring design changes only the sample sizes. Every random number is still drawn, so designs
share their sampling error as far as they can.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import betaincinv

from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import Lanes
from sbt_bayes.evaluation.monitoring.indices import IndexSampler
from sbt_bayes.evaluation.monitoring.observed import GENE_TAG_AGE
from sbt_bayes.evaluation.monitoring.sampling_plan import JUVENILE_AGE
from sbt_bayes.evaluation.operating_model.population import State, TrueParameters
from sbt_bayes.evaluation.operating_model.random_numbers import (
    Stream,
    Streams,
    binomial,
    multinomial,
)
from sbt_bayes.evaluation.operating_model.scenarios import ScenarioInputs
from sbt_bayes.evaluation.operating_model.starts import InitialStates
from sbt_bayes.procedures.monitoring import ASSESSMENT, INDEX, LENGTHS, Pairs
from sbt_bayes.procedures.settings import MonitoringDesign
from sbt_bayes.stock.ccsbt import SPAWNING_GROUND, SURFACE
from sbt_bayes.stock.growth import length_at_age_key
from sbt_bayes.stock.kin import half_sibling_probability, parent_offspring_probability, total_output


class Observer:
    """Samples the true stocks of some replicates. What it hands out holds nothing not yet known."""

    def __init__(
        self,
        scenario_inputs: ScenarioInputs,
        initial: InitialStates,
        stock: TrueParameters,
        state: State,
        streams: Streams,
        tag_uniform: Floats,
        design: MonitoringDesign,
    ) -> None:
        self.design = design
        self.scenario_inputs, self.initial, self.stock, self.state = (
            scenario_inputs,
            initial,
            stock,
            state,
        )
        self.plan, self.noisy = scenario_inputs.plan, scenario_inputs.observation_error
        self._streams, self._tag_uniform, self._count = streams, tag_uniform, len(initial.B0)
        self._kin_known_in = scenario_inputs.first_year - 1
        sampled_in = self.plan.origin + np.arange(len(self.plan.juveniles)) + JUVENILE_AGE
        juveniles = self._sized("juveniles", sampled_in, self.plan.juveniles)
        self._juveniles = np.tile(juveniles, (self._count, 1))
        self._adults = np.tile(self.plan.adults, (self._count, 1, 1))
        self._aged = np.empty((self._count, 0, 2 + initial.mortality.shape[1]))
        self._measured: dict[str, list[Floats]] = {}
        self.indices = IndexSampler(scenario_inputs, initial, state, streams, design)

    def _sized(self, source: str, years: Ints, usual: Floats | float) -> Floats:
        """The design's sample sizes in some years, in whole fish. The years are the last axis."""
        effort = self.design.effort(source, years, self.scenario_inputs.first_year)
        return np.round(effort * usual)

    def tables(
        self, year: int, real: Mapping[str, Floats], kinds: tuple[str, ...]
    ) -> dict[str, Floats]:
        """Copies of the real and then the simulated rows, by replicate, for all but close kin.

        A row whose last column is NaN was not sampled in that replicate.
        """
        lags, first, state = self.plan.sampling.lags, self.scenario_inputs.first_year, self.state
        fished = np.arange(year - lags.cpue + 1 - first)

        def by_year(values: Floats) -> Floats:
            return np.stack(np.broadcast_arrays(fished + first, values[:, fished]), axis=-1)

        simulated = {"catch": by_year(state.catch.sum(axis=-1))}
        if "cpue" in kinds:
            effort = self.design.effort("cpue", np.arange(state.cpue.shape[1]) + first, first)
            for name, values in ("cpue", state.cpue), ("cpue_weight", state.cpue_weight):
                simulated[name] = by_year(np.where(effort > 0, values, np.nan))
        for name in (name for name in kinds if name in self.scenario_inputs.indices):
            simulated[INDEX + name] = by_year(self.indices.values(name, len(fished)))
        if "cpue" in kinds and not self.scenario_inputs.is_tuna:
            simulated["cpue"] = by_year(
                self.indices.values(self.scenario_inputs.indices[0], len(fished))
            )
        if "lengths" in kinds:
            simulated |= self._lengths(fished)
        if "gene_tags" in kinds:
            simulated["gene_tags"] = self.gene_tags(year - lags.gene_tags)
        if "ages" in kinds:
            news = self._ages(fished[self._aged.shape[1] // len(self.scenario_inputs.shares) :])
            simulated["ages"] = self._aged = np.concatenate([self._aged, news], axis=1)
        tables = {
            name: np.concatenate([np.tile(real[name], (self._count, 1, 1)), rows], axis=1)
            for name, rows in simulated.items()
        }
        if ASSESSMENT in kinds:
            years = by_year(state.shortfall)[..., :1]
            tables["catch_by_fishery"] = np.dstack([years, state.catch[:, fished]])
        return tables

    def gene_tags(self, up_to: int) -> Floats:
        """``[replicate, row, column]`` for the years of release up to this one.

        Matches are Binomial(sample, releases / (q N)) at age 2, and NaN where there is no harvest.
        """
        scenario_inputs, sampling = self.scenario_inputs, self.plan.sampling
        years = scenario_inputs.release_years[scenario_inputs.release_years <= up_to]
        q = self.initial.gene_tag_q[:, None] * scenario_inputs.gene_tag_q[: len(years)]
        cohort = q * self.state.numbers[:, years - self.plan.origin, GENE_TAG_AGE]
        uniform = self._tag_uniform[:, years - scenario_inputs.first_year + sampling.lags.gene_tags]
        releases, harvest_sample, extra_sample = (
            self._sized("gene_tags", years, usual)
            for usual in (sampling.releases, sampling.harvest_sample, sampling.extra_sample or 0)
        )
        tagged = self._overdispersed(releases / cohort, harvest_sample, years, uniform[..., 2])

        def matches_among(fish: Floats, column: int) -> Floats:
            found = binomial(
                fish.ravel(), tagged.ravel(), uniform[..., column].flatten(), self.noisy
            )
            return found.reshape(fish.shape)

        sample = np.full(tagged.shape, harvest_sample)
        matches = matches_among(sample, 0)
        extra = (matches < sampling.least_matches) * extra_sample
        if extra.any():
            sample, matches = sample + extra, matches + matches_among(extra, 1)
        matches[self._closed(SURFACE, years + 1) | (releases * harvest_sample == 0)] = np.nan
        return np.stack(np.broadcast_arrays(years, releases, sample, matches), axis=-1)

    def close_kin(self, year: int) -> tuple[Pairs, Pairs]:
        """The parent-offspring and half-sibling pairs that became known since the last call."""
        plan, state, lags = self.plan, self.state, self.plan.sampling.lags
        after = self._kin_known_in
        self._kin_known_in = year = max(year, after)
        cohorts = np.arange(max(after + 1 - lags.cohorts, plan.origin), year + 1 - lags.cohorts)
        self._juveniles[:, cohorts - plan.origin] *= ~self._closed(SURFACE, cohorts + JUVENILE_AGE)
        self._sample_adults(after - lags.adults, year - lags.adults)

        parents, siblings = plan.parents.between(after, year), plan.siblings.between(after, year)
        cohort, capture = (parents[:, column] - plan.origin for column in (0, 1))
        ages = tuple(range(state.numbers.shape[-1]))
        found = _parent_offspring(
            ages, state.numbers, state.phi, self._juveniles, self._adults, cohort, capture,
            parents[:, 2].copy(), self._streams.uniform(Stream.PARENTS, len(parents)), self.noisy,
        )  # fmt: skip
        order = np.argsort(siblings[:, 0], kind="stable")
        older, younger = (siblings[order, column] - plan.origin for column in (0, 1))
        uniform = self._streams.uniform(Stream.SIBLINGS, len(siblings)).take(order, axis=1)
        shared = _half_siblings(
            ages, state, self.initial.mid_year_parents, self.initial.false_negative_factor,
            self._juveniles, older, younger, uniform, self.noisy,
        )  # fmt: skip
        return Pairs(parents.astype(float), *found), Pairs(siblings[order].astype(float), *shared)

    def _closed(self, fishery: str, years: Ints) -> Bools:
        """By replicate and year. Years that have not been projected count as open."""
        family = (
            self.scenario_inputs.fleets.descended_from(fishery)[: len(self.scenario_inputs.shares)]
            > 0
        )
        catch, t = (
            self.state.catch[:, :, family].sum(axis=-1),
            years - self.scenario_inputs.first_year,
        )
        projected = (t >= 0) & (t < catch.shape[1])
        return np.asarray(projected & (catch[:, t * projected] == 0))

    def _overdispersed(
        self, tagged: Floats, sample: Floats, years: Ints, uniform: Floats
    ) -> Floats:
        """The beta-distributed share that makes the matches beta-binomial."""
        v, given = (
            self.initial.gene_tag_overdispersion[:, None],
            self.scenario_inputs.scenario.gene_tag_overdispersion,
        )
        v = np.where(years >= self.scenario_inputs.change_year, v if given is None else given, v)
        varies = (v > 1) & (tagged > 0) & (tagged < 1) & (sample > v) & self.noisy
        if varies.any():
            p, tagged = tagged[varies], tagged.copy()
            concentration = (sample - v)[varies] / (v[varies] - 1)
            tagged[varies] = betaincinv(concentration * p, concentration * (1 - p), uniform[varies])
        return tagged

    def _sample_adults(self, after: int, up_to: int) -> None:
        plan = self.plan
        years = np.arange(max(after + 1, plan.first_adult_year), up_to + 1)
        epoch, rows = (years >= self.scenario_inputs.change_year).astype(int), years - plan.origin
        selectivity = self.stock.selectivity[
            :, epoch, self.scenario_inputs.fleets.index(SPAWNING_GROUND)
        ]
        weights = selectivity * self.state.numbers[:, rows]
        planned = self._sized("adults", years, plan.sampling.adults)
        sizes = np.where(self._closed(SPAWNING_GROUND, years), 0.0, planned)
        self._adults[:, rows] = self._multinomial(Stream.ADULT_AGES, sizes, weights)

    def _ages(self, fished: Ints) -> Floats:
        """Slicing a multinomial sample of lengths gives a multinomial sample of sliced ages."""
        reading = self.scenario_inputs.age_reading[self.scenario_inputs.future.epoch[fished]]
        seen = (self.state.caught[:, fished, :, None, :] @ reading)[..., 0, :]
        usual = self.plan.composition_sizes[:, None]
        planned = self._sized("ages", fished + self.scenario_inputs.first_year, usual).T
        sizes = planned * (self.state.catch[:, fished] > 0)
        rows = np.empty((*sizes.shape, 2 + seen.shape[-1]))
        rows[..., 0] = fished[:, None] + self.scenario_inputs.first_year
        rows[..., 1] = np.arange(len(self.scenario_inputs.shares))
        rows[..., 2:] = self._multinomial(Stream.COMPOSITIONS, sizes, seen)
        rows[~rows[..., 2:].any(axis=-1), -1] = np.nan
        return rows.reshape(self._count, -1, rows.shape[-1])

    def _lengths(self, fished: Ints) -> dict[str, Floats]:
        """Each fishery's samples of lengths, in its own bins. A year is drawn only once."""
        scenario_inputs, tables = self.scenario_inputs, {}
        assert scenario_inputs.growth
        measured = [
            (n, x) for n, x in enumerate(scenario_inputs.fleets) if x.is_fishery and x.length_edges
        ]
        for year in fished[len(next(iter(self._measured.values()), [])) :]:
            for number, fleet in measured:
                lengths = (
                    x[scenario_inputs.future.epoch[year], fleet.season]
                    for x in scenario_inputs.growth
                )
                key = length_at_age_key(next(lengths), next(lengths), fleet.length_edges)
                usual = self.plan.composition_sizes[number]
                planned = self._sized(
                    "lengths", np.array([year + scenario_inputs.first_year]), usual
                )
                size = planned * (self.state.catch[:, year, number] > 0)
                fish = self._multinomial(
                    Stream.LENGTHS, size, self.state.caught[:, year, number] @ key
                )
                fish[~fish.any(axis=1), -1] = np.nan
                row = np.column_stack(
                    [np.full(self._count, year + scenario_inputs.first_year), fish]
                )
                self._measured.setdefault(fleet.name, []).append(row)
        for _, fleet in measured:
            shape = -1, self._count, len(fleet.length_edges) + 2
            rows = np.reshape(self._measured.get(fleet.name, []), shape)
            tables[LENGTHS + fleet.name] = rows.swapaxes(0, 1)
        return tables

    def _multinomial(self, stream: Stream, sizes: Floats, weights: Floats) -> Floats:
        uniform = self._streams.uniform(stream, *weights.shape[1:])
        by_row, uniform = (
            np.ascontiguousarray(x.reshape(-1, x.shape[-1])) for x in (weights, uniform)
        )
        return multinomial(sizes.flatten(), by_row, uniform, self.noisy).reshape(weights.shape)


@kernel
def _parent_offspring(
    ages: Lanes,
    numbers: Floats,
    phi: Floats,
    juveniles: Floats,
    adults: Floats,
    cohort: Ints,
    capture: Ints,
    age: Ints,
    uniform: Floats,
    noisy: bool,
) -> tuple[Floats, Floats]:
    pairs, comparisons = np.empty(uniform.shape), np.empty(uniform.shape)
    age_then = np.empty_like(age)
    for row in range(len(age)):
        age_then[row] = age[row] - capture[row] + cohort[row]
    for r in range(len(uniform)):
        for row in range(len(age)):
            comparisons[r, row] = juveniles[r, cohort[row]] * adults[r, capture[row], age[row]]
        tro = total_output(ages, numbers[r], phi[r])
        p = parent_offspring_probability(phi[r], tro, cohort, age_then)
        for row, count in enumerate(binomial(comparisons[r], p, uniform[r], noisy)):
            pairs[r, row] = count
    return pairs, comparisons


@kernel
def _half_siblings(
    ages: Lanes,
    state: State,
    mid_year: Floats,
    detected: Floats,
    juveniles: Floats,
    older: Ints,
    younger: Ints,
    uniform: Floats,
    noisy: bool,
) -> tuple[Floats, Floats]:
    pairs, comparisons = np.empty(uniform.shape), np.empty(uniform.shape)
    for r in range(len(uniform)):
        parents = state.mid_year_numbers[r] if mid_year[r] else state.numbers[r]
        tro = total_output(ages, state.numbers[r], state.phi[r])
        adults = parents, state.survival[r], state.phi[r], tro
        p = half_sibling_probability(ages, *adults, older, younger)
        for row in range(len(older)):
            comparisons[r, row] = juveniles[r, older[row]] * juveniles[r, younger[row]]
            p[row] *= detected[r]
        for row, count in enumerate(binomial(comparisons[r], p, uniform[r], noisy)):
            pairs[r, row] = count
    return pairs, comparisons
