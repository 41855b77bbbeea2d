"""The closed loop: fish, observe, decide, and fish again."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtr

from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation.closed_loop.schedule import Schedule
from sbt_bayes.evaluation.monitoring.observer import Observer
from sbt_bayes.evaluation.operating_model.population import (
    QUANTITIES,
    State,
    advance,
    new_state,
    stock_measures,
)
from sbt_bayes.evaluation.operating_model.random_numbers import Stream, generator
from sbt_bayes.evaluation.operating_model.scenarios import World, stock_under
from sbt_bayes.evaluation.operating_model.starts import Start, immature_share
from sbt_bayes.evaluation.performance.statistics import outcomes, replicate_statistics
from sbt_bayes.evaluation.settings import Goals
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.procedures.gene_tagging import petersen_estimate
from sbt_bayes.procedures.monitoring import Monitoring, ProcedureError, known_in
from sbt_bayes.stock.fleets import FISHERIES

DECISION = "decision"  # counted with the events, as their denominator
_NAMED = ("statistics", "outcomes", "events")


class FailedDecision(InputError):
    """A procedure gave no usable TAC in some replicate, which stops the run."""


@dataclass(frozen=True)
class Chunk:
    """Some replicates of one procedure. Each is its number, its world and its start."""

    procedure: Procedure
    schedule: Schedule
    goals: Goals
    seed: int
    replicates: list[tuple[int, World, Start]]


@dataclass(frozen=True)
class ChunkResult:
    """What happened in a chunk. Every array has the replicates along its first axis."""

    series: Floats  # [replicate, quantity, year]
    gene_tags: Floats
    statistics: dict[str, Floats]
    outcomes: dict[str, Bools]
    events: dict[str, Ints]

    def as_arrays(self) -> dict[str, np.ndarray]:
        """As plain arrays, which is what workers return and checkpoints keep."""
        arrays = {"series": self.series, "gene_tags": self.gene_tags}
        for group in _NAMED:
            columns = getattr(self, group)
            arrays[group] = np.array(list(columns.values()))
            arrays[f"{group}_names"] = np.array(list(columns), dtype=str)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """The reverse of :meth:`as_arrays`."""
        named = (dict(zip(arrays[f"{x}_names"].tolist(), arrays[x], strict=True)) for x in _NAMED)
        return cls(arrays["series"], arrays["gene_tags"], *named)


def run_chunk(chunk: Chunk) -> dict[str, np.ndarray]:
    """Project a chunk. The result is a :class:`ChunkResult`, as arrays."""

    @cache
    def real(world: World, year: int) -> dict[str, Floats]:
        return known_in(year, world.plan.real, world.plan.sampling.lags)

    series, tags, events = [], [], []
    for number, world, start in chunk.replicates:
        known = {year: real(world, year) for year in chunk.schedule.decisions}
        replicate = _Replicate(chunk, number, world, start)
        replicate.run(known)
        series.append(replicate.series())
        tags.append(replicate.gene_tag_estimates())
        events.append(replicate.events)
    stacked = np.array(series)
    by_name = dict(zip(QUANTITIES, stacked.swapaxes(0, 1), strict=True))
    past = np.array([start.reported_ratios for _, _, start in chunk.replicates])
    statistics = replicate_statistics(by_name, past, chunk.schedule, chunk.goals)
    happened = outcomes(by_name, chunk.schedule, chunk.goals)
    names = sorted(set().union(*events))
    counted = {name: np.array([counts[name] for counts in events]) for name in names}
    return ChunkResult(stacked, np.array(tags), statistics, happened, counted).as_arrays()


class _Replicate:
    def __init__(self, chunk: Chunk, number: int, world: World, start: Start) -> None:
        self.chunk, self.number, self.world, self.start = chunk, number, world, start
        years = chunk.schedule.years
        self.stock = stock_under(world, start)
        self.state: State = new_state(start.past, start.next_numbers, years)
        self.tac = chunk.schedule.agreed.copy()  # from the year before the projection
        self.state.quota[:] = self.tac[1:, None] * world.shares
        self.events: Counter[str] = Counter()
        self.fished = 0

        rows = years + world.plan.sampling.lags.gene_tags
        normal = generator(chunk.seed, Stream.YEARS, number).normal(size=(rows, 3 + len(FISHERIES)))
        cpue_sd = world.cpue_sd(start)
        catch_sd = world.implementation_sd[:, None]
        self.errors = (
            normal[:, 0].copy(),
            np.exp(cpue_sd * normal[:years, 1]),
            np.exp(catch_sd * normal[:years, 3:] - catch_sd**2 / 2),
        )
        key = chunk.seed, number
        self.observer = Observer(
            world,
            self.stock,
            start.false_negative_factor,
            self.state,
            chunk.procedure.data,
            key,
            ndtr(normal[:, 2]),
        )

    def run(self, real: Mapping[int, dict[str, Floats]]) -> None:
        schedule = self.chunk.schedule
        for year in schedule.decisions:
            self._fish_until(year - schedule.first_year)
            self._decide(year, real[year])
        self._fish_until(schedule.years)

    def _fish_until(self, stop: int) -> None:
        if stop > self.fished:
            advance(self.stock, self.world.future, self.state, *self.errors, self.fished, stop)
            self.fished = stop

    def _decide(self, year: int, real: dict[str, Floats]) -> None:
        schedule, procedure = self.chunk.schedule, self.chunk.procedure
        first = schedule.first_year
        effect = year + schedule.lag - first
        tables = self.observer.tables(year, real)
        tables["tac"] = np.array([np.arange(first - 1, first + effect), self.tac[: effect + 1]]).T
        data = Monitoring(
            year=year,
            tac_year=year + schedule.lag,
            current_tac=float(self.tac[effect]),
            first_year=first,
            last_year=first + schedule.years - 1,
            fleets=FISHERIES,
            _tables=tables,
            _real_rows={name: len(rows) for name, rows in real.items()},
            _lags=self.world.plan.sampling.lags,
        )
        try:
            decision = procedure.decide(data)
        except ProcedureError as error:
            raise FailedDecision(
                f"Procedure '{procedure.name}', scenario '{self.world.name}', replicate "
                f"{self.number + 1}, decision in {year} for {data.tac_year}: {error}"
            ) from error.__cause__
        own = decision.shares if schedule.procedure_splits else None
        self.tac[effect + 1 :] = decision.tac
        self.state.quota[effect:] = decision.tac * (self.world.shares if own is None else own)
        self.events.update({DECISION, *map(str, decision.events)})

    def series(self) -> Floats:
        """``[quantity, year]``. The extra last year has only what is known at its start."""
        state, start, future = self.state, self.start, self.world.future
        count = len(future.epoch)
        numbers, weight = state.numbers[-count:], future.stock_weight[future.epoch]
        immature = weight * immature_share(self.world.immature, self.stock.fecundity)[future.epoch]
        fecundity = self.stock.fecundity[future.epoch]
        measures = stock_measures(numbers, fecundity, immature, start.mortality)
        removals = (state.catch * self.stock.unreported[future.epoch[:-1]]).sum(axis=1)
        biomass = (numbers * weight).sum(axis=1)
        series = np.full((len(QUANTITIES), count), np.nan)
        series[:3], series[3] = measures / start.unfished[:, None], numbers[:, 0]
        series[4:7], series[7] = measures, measures[0] / start.spawning_at_msy
        series[8:, :-1] = [
            state.fishing_mortality / start.f_at_msy,
            self.tac[1:],
            state.catch.sum(axis=1),
            removals,
            state.shortfall,
            biomass[1:] - biomass[:-1] + removals,
            state.cpue,
            *state.catch.T,
            *state.harvest_rate.T,
        ]
        return series

    def gene_tag_estimates(self) -> Floats:
        """By year of release, from the lag before the projection. No match gives infinity."""
        schedule = self.chunk.schedule
        first = schedule.first_year - self.world.plan.sampling.lags.gene_tags
        estimates = np.full(schedule.first_year + schedule.years - first, np.nan)
        year, releases, sample, matches = self.observer.gene_tags(0, first + len(estimates)).T
        found = petersen_estimate(releases, sample, matches)
        estimates[year.astype(int) - first] = np.where(matches > 0, found, np.inf)
        return estimates
