"""Simulated monitoring of one replicate (2002 report, para 34; Cape Town text, sections 3-5)."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.evaluation.monitoring.observed import GENE_TAG_AGE
from sbt_bayes.evaluation.operating_model.population import State, Stock
from sbt_bayes.evaluation.operating_model.random_numbers import (
    Stream,
    binomial,
    generator,
    multinomial,
)
from sbt_bayes.evaluation.operating_model.scenarios import World
from sbt_bayes.procedures.monitoring import TABLES_OF_KIND
from sbt_bayes.stock.fleets import FISHERIES
from sbt_bayes.stock.kin import half_sibling_probability, parent_offspring_probability, total_output

_ADULT_FISHERY = FISHERIES.index("Indonesia")


class Observer:
    """Samples the true stock. What it hands out are copies that hold nothing not yet known."""

    def __init__(
        self,
        world: World,
        stock: Stock,
        false_negative_factor: float,
        state: State,
        kinds: tuple[str, ...],
        key: tuple[int, int],
        tag_uniform: Floats,
    ) -> None:
        self.world, self.stock, self.state, self.kinds = world, stock, state, kinds
        self.plan, self.noisy = world.plan, world.observation_error
        self.names = ["catch", *(name for kind in kinds for name in TABLES_OF_KIND[kind])]
        self._key, self._tag_uniform, self._detected = key, tag_uniform, false_negative_factor
        self._streams: dict[Stream, np.random.Generator] = {}
        self._simulated: dict[str, list[Floats]] = {name: [] for name in self.names}
        self._known_in = world.first_year - 1
        self._adults = self.plan.adults.copy() if "close_kin" in kinds else np.empty((0, 0))

    def tables(self, year: int, real: dict[str, Floats]) -> dict[str, Floats]:
        """The real rows, then the simulated rows that a decision in this year can use."""
        if year > self._known_in:
            for name, rows in self._news(self._known_in, year).items():
                self._simulated[name].append(rows)
            self._known_in = year
        return {name: np.concatenate([real[name], *self._simulated[name]]) for name in self.names}

    def gene_tags(self, after: int, up_to: int) -> Floats:
        """Rows for these years of release: matches are Binomial(sample, releases / N at age 2)."""
        sampling, years = self.plan.sampling, self.world.release_years
        years = years[(years > after) & (years <= up_to)]
        rows = np.empty((len(years), 4))
        rows[:, 0], rows[:, 1], rows[:, 2] = years, sampling.releases, sampling.harvest_sample
        tagged = sampling.releases / self.state.numbers[years - self.plan.origin, GENE_TAG_AGE]
        uniform = self._tag_uniform[years - self.world.first_year + sampling.lags.gene_tags]
        rows[:, 3] = binomial(rows[:, 2].copy(), tagged, uniform, self.noisy)
        return rows

    def _news(self, after: int, up_to: int) -> dict[str, Floats]:
        lags, first, state = self.plan.sampling.lags, self.world.first_year, self.state
        fished = np.arange(max(after - lags.cpue + 1 - first, 0), up_to - lags.cpue + 1 - first)
        news = {"catch": np.array([fished + first, state.catch[fished].sum(axis=1)]).T}
        if "cpue" in self.kinds:
            news["cpue"] = np.array([fished + first, state.cpue[fished]]).T
            news["cpue_weight"] = np.array([fished + first, state.cpue_weight[fished]]).T
        if "gene_tags" in self.kinds:
            news["gene_tags"] = self.gene_tags(after - lags.gene_tags, up_to - lags.gene_tags)
        if "close_kin" in self.kinds:
            tro = total_output(state.numbers, state.phi)
            self._sample_adults(after - lags.adults, up_to - lags.adults)
            news["parent_offspring"] = self._parent_offspring(after, up_to, tro)
            news["half_siblings"] = self._half_siblings(after, up_to, tro)
        if "ages" in self.kinds:
            news["ages"] = self._ages(fished)
        return news

    def _uniform(self, stream: Stream, *shape: int) -> Floats:
        if stream not in self._streams:
            seed, replicate = self._key
            self._streams[stream] = generator(seed, stream, replicate)
        return self._streams[stream].random(shape)

    def _sample_adults(self, after: int, up_to: int) -> None:
        plan = self.plan
        years = np.arange(max(after + 1, plan.first_adult_year), up_to + 1)
        epoch = (years >= self.world.change_year).astype(int)
        rows = years - plan.origin
        weights = self.stock.selectivity[epoch, _ADULT_FISHERY] * self.state.numbers[rows]
        sizes = np.full(len(years), float(plan.sampling.adults))
        uniform = self._uniform(Stream.ADULT_AGES, *weights.shape)
        self._adults[rows] = multinomial(sizes, weights, uniform, self.noisy)

    def _parent_offspring(self, after: int, up_to: int, tro: Floats) -> Floats:
        keys, origin = self.plan.parents.between(after, up_to), self.plan.origin
        uniform = self._uniform(Stream.PARENTS, len(keys))
        cohort, capture, age = keys[:, 0] - origin, keys[:, 1] - origin, keys[:, 2]
        rows = np.empty((len(keys), 5))
        rows[:, :3] = keys
        rows[:, 4] = comparisons = self.plan.juveniles[cohort] * self._adults[capture, age]
        p = parent_offspring_probability(self.state.phi, tro, cohort, age - capture + cohort)
        rows[:, 3] = binomial(comparisons, p, uniform, self.noisy)
        return rows.compress(comparisons > 0, axis=0)

    def _half_siblings(self, after: int, up_to: int, tro: Floats) -> Floats:
        plan, state = self.plan, self.state
        keys = plan.siblings.between(after, up_to)
        uniform = self._uniform(Stream.SIBLINGS, len(keys))
        order = np.argsort(keys[:, 0], kind="stable")
        older, younger = keys[order, 0] - plan.origin, keys[order, 1] - plan.origin
        p = half_sibling_probability(state.numbers, state.survival, state.phi, tro, older, younger)
        comparisons = plan.juveniles[older] * plan.juveniles[younger]
        pairs = binomial(comparisons, self._detected * p, uniform[order], self.noisy)
        return np.column_stack([keys[order], pairs, comparisons])

    def _ages(self, fished: Ints) -> Floats:
        """Slicing a multinomial sample of lengths gives a multinomial sample of sliced ages."""
        reading = self.world.age_reading[self.world.future.epoch[fished]]
        caught = self.state.caught[fished]
        seen = (caught[:, :, None, :] @ reading).reshape(-1, caught.shape[-1])
        sizes = np.tile(self.plan.composition_sizes, len(fished))
        uniform = self._uniform(Stream.COMPOSITIONS, *seen.shape)
        counts = multinomial(sizes, seen, uniform, self.noisy)
        year = np.repeat(fished + self.world.first_year, len(FISHERIES))
        fishery = np.tile(np.arange(len(FISHERIES)), len(fished))
        return np.column_stack([year, fishery, counts])[counts.any(axis=1)]
