"""The closed loop: fish, observe, decide, and fish again."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation.assessment.refitting import Assessor, ReplicateAssessor, estimation_errors
from sbt_bayes.evaluation.closed_loop.design_checks import simulated_kinds
from sbt_bayes.evaluation.closed_loop.results import ChunkResult
from sbt_bayes.evaluation.closed_loop.schedule import Schedule
from sbt_bayes.evaluation.monitoring.observer import Observer
from sbt_bayes.evaluation.operating_model.errors import draw_errors, starting_state
from sbt_bayes.evaluation.operating_model.population import advance, quantities, stock_measures
from sbt_bayes.evaluation.operating_model.random_numbers import Streams
from sbt_bayes.evaluation.operating_model.scenarios import ScenarioInputs, stock_under
from sbt_bayes.evaluation.operating_model.starts import InitialStates
from sbt_bayes.evaluation.performance.statistics import outcomes, replicate_statistics
from sbt_bayes.evaluation.performance.user_statistics import UserStatistic
from sbt_bayes.evaluation.settings import Goals
from sbt_bayes.procedures.cape_town import CapeTown, CapeTownBatch
from sbt_bayes.procedures.cape_town_parts import AdultFits
from sbt_bayes.procedures.catalogue import Decision, Procedure
from sbt_bayes.procedures.gene_tagging import petersen_estimate
from sbt_bayes.procedures.monitoring import (
    ASSESSMENT,
    NO_CPUE,
    TABLES_OF_KIND,
    Monitoring,
    Pairs,
    ProcedureError,
    known_in,
)

DECISION = "decision"  # counted with the events, as their denominator
_NO_CPUE_BY_DESIGN = "no CPUE in the rule's window"


class FailedDecision(InputError):
    """A procedure gave no usable TAC in some replicate, which stops the run."""


class Batch(NamedTuple):
    """Replicates that share a scenario, and so are projected together."""

    scenario_inputs: ScenarioInputs
    numbers: Ints
    initial: InitialStates


@dataclass(frozen=True)
class Chunk:
    """Some replicates of one procedure. There are several batches only in a mixture."""

    procedure: Procedure
    schedule: Schedule
    goals: Goals
    seed: int
    batches: list[Batch]
    statistics: tuple[UserStatistic, ...] = ()
    assessor: Assessor | None = None  # given only if the procedure's data list the assessment
    assess_at_end: bool = False


def run_chunk(chunk: Chunk) -> dict[str, np.ndarray]:
    """Project a chunk. The result is a :class:`ChunkResult`, as arrays."""
    runs = [_Run(chunk, batch) for batch in chunk.batches]
    for run in runs:
        run.finish()
    order = np.argsort(np.concatenate([batch.numbers for batch in chunk.batches]))

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.asarray(np.concatenate(parts)[order])

    series = joined([run.series() for run in runs])
    by_name = dict(zip(runs[0].quantities, series.swapaxes(0, 1), strict=True))
    past = joined([batch.initial.reported_ratios for batch in chunk.batches])
    names = sorted({name for run in runs for name in run.events})
    terms = dict.fromkeys(name for run in runs for name in run.terms)
    statistics = replicate_statistics(by_name, past, chunk.schedule, chunk.goals)
    numbers = joined([batch.numbers for batch in chunk.batches])
    for statistic in chunk.statistics:
        if statistic.name in {*statistics, "d"}:
            raise InputError(f"Statistic '{statistic.name}' has a built-in one's name. Rename it.")
        statistics[statistic.name] = statistic.values(by_name, chunk.schedule.first_year, numbers)
    if chunk.assess_at_end:
        assessments = [data.assessment() for run in runs for data in run.final_data()]
        statistics |= estimation_errors([assessments[row] for row in order], by_name)
    return ChunkResult(
        series=series,
        gene_tags=joined([run.gene_tag_estimates() for run in runs]),
        shortfalls=joined([run.largest_shortfalls() for run in runs]),
        statistics=statistics,
        outcomes=outcomes(by_name, chunk.schedule, chunk.goals),
        events={name: joined([run.events[name] for run in runs]) for name in names},
        terms={name: joined([run.terms[name] for run in runs]) for name in terms},
    ).as_arrays()


def final_monitoring(chunk: Chunk) -> list[Monitoring]:
    """Project a chunk, and give each replicate's data as they stand after the last year."""
    runs = [_Run(chunk, batch) for batch in chunk.batches]
    for run in runs:
        run.finish()
    return [data for run in runs for data in run.final_data()]


class _Run:
    """A batch, taken through the years together: all are fished, and then all decide."""

    def __init__(self, chunk: Chunk, batch: Batch) -> None:
        self.schedule, self.procedure = chunk.schedule, chunk.procedure
        self.scenario_inputs, self.numbers, self.initial = scenario_inputs, numbers, initial = batch
        streams = Streams(chunk.seed, numbers)
        monitoring, first = self.procedure.monitoring, self.schedule.first_year
        cpue_effort = monitoring.effort("cpue", np.arange(self.schedule.years) + first, first)
        errors = draw_errors(scenario_inputs, initial, streams, cpue_effort)
        self.noise, self.stock = errors.noise, stock_under(scenario_inputs, initial)
        self.state = starting_state(scenario_inputs, initial, errors.start)
        self.state.quota[:] = self.schedule.quotas(scenario_inputs)
        self.quantities = quantities(scenario_inputs.fleets.fisheries)
        self.kinds = simulated_kinds(
            self.procedure, scenario_inputs.is_tuna, scenario_inputs.indices
        )
        self.observer = Observer(
            scenario_inputs, initial, self.stock, self.state, streams, errors.gene_tags, monitoring
        )
        self.tac = np.tile(self.schedule.agreed, (len(numbers), 1))  # from the year before
        self.events: dict[str, Ints] = defaultdict(lambda: np.zeros(len(numbers), np.int64))
        shape = len(numbers), len(self.schedule.decisions)
        self.terms: dict[str, Floats] = defaultdict(lambda: np.full(shape, np.nan))
        self.fished = 0
        self.carried_over = np.zeros((len(numbers), len(scenario_inputs.shares)))
        self.assessors = [
            ReplicateAssessor(chunk.assessor) if chunk.assessor else None for _ in numbers
        ]
        self.adult_fits = None
        if self.procedure.cape_town and "close_kin" in self.kinds:
            self.adult_fits = AdultFits(*self.procedure.cape_town, len(numbers))
        self.kin: list[tuple[Pairs, Pairs]] = []
        rule = self.procedure.rule
        self.cape_town = CapeTownBatch(rule, len(numbers)) if isinstance(rule, CapeTown) else None

    def finish(self) -> None:
        for year in self.schedule.decisions:
            self._fish_until(year - self.schedule.first_year)
            self._decide(year)
        self._fish_until(self.schedule.years)

    def _fish_until(self, stop: int) -> None:
        state, share = self.state, self.schedule.carry_over
        while share and stop > self.fished:
            year, most = self.fished, share * state.quota[:, self.fished]
            state.quota[:, year] += self.carried_over
            advance(self.stock, self.scenario_inputs.future, self.noise, state, year, year + 1)
            self.carried_over = np.clip(state.quota[:, year] - state.catch[:, year], 0, most)
            self.fished += 1
        if stop > self.fished:
            advance(self.stock, self.scenario_inputs.future, self.noise, state, self.fished, stop)
            self.fished = stop

    def _decide(self, year: int) -> None:
        schedule, count = self.schedule, len(self.numbers)
        effect, block = year + schedule.lag - schedule.first_year, schedule.decisions.step
        tacs, shares = np.empty((count, block)), np.tile(self.scenario_inputs.shares, (count, 1))
        decisions, terms = self._decisions(year), []
        for row, number in enumerate(self.numbers):
            try:
                decision = next(decisions)
                if len(decision.later_tacs) >= block:
                    raise ProcedureError(
                        f"it gave TACs for {len(decision.later_tacs) + 1} years, and a block has "
                        f"{block}. Give fewer later_tacs, or a longer interval."
                    )
            except ProcedureError as error:
                raise FailedDecision(
                    f"Procedure '{self.procedure.name}', scenario '{self.scenario_inputs.name}', "
                    f"replicate {number + 1}, decision in {year} for {year + schedule.lag}: "
                    f"{error}"
                ) from error.__cause__
            tacs[row] = decision.tac
            for later, tac in enumerate(decision.later_tacs, 1):
                tacs[row, later:] = tac
            terms.append(decision.terms)
            if schedule.procedure_splits and decision.shares is not None:
                shares[row] = decision.shares
            for event in {DECISION, *map(str, decision.events)}:
                by_design = event == NO_CPUE and "cpue" in self.procedure.monitoring.sources
                self.events[_NO_CPUE_BY_DESIGN if by_design else event][row] += 1
        if year == schedule.decisions.start:
            tacs *= schedule.first_multiplier
        current, column = self.tac[:, effect], schedule.decisions.index(year)
        for name in dict.fromkeys(chain.from_iterable(terms)):
            self.terms[name][:, column] = [each.get(name, np.nan) for each in terms]
        decided = {"current_tac": current, "tac": tacs[:, -1], "change": tacs[:, -1] - current}
        for name, values in decided.items():
            self.terms[name][:, column] = values
        if self.procedure.phase_in:
            tacs -= (tacs - current[:, None]) * np.arange(block)[::-1] / block
        by_year = tacs[:, np.minimum(np.arange(schedule.years - effect), block - 1)]
        self.tac[:, effect + 1 :] = by_year
        self.state.quota[:, effect:] = by_year[..., None] * shares[:, None]

    def _decisions(self, year: int) -> Iterator[Decision]:
        """The procedure's decision in each replicate, in turn."""
        plan, procedure = self.scenario_inputs.plan, self.procedure
        real = known_in(year, plan.real, plan.sampling.lags)
        tables = self.observer.tables(year, real, self.kinds)
        known = real["parent_offspring"], real["half_siblings"]
        if self.cape_town:
            # Its refits take only the new pairs, so the long tables of all pairs are never built.
            first, news = self.schedule.first_year, self.observer.close_kin(year)
            tacs = self.tac[:, year + self.schedule.lag - first]
            if ASSESSMENT in procedure.data:
                self.kin.append(news)
            for advice in self.cape_town.decide(year, first, tacs, tables, known, news):
                yield Decision.checked(advice, self.scenario_inputs.fleets.fisheries)
            return
        if "close_kin" in self.kinds:
            self.kin.append(self.observer.close_kin(year))
        if self.adult_fits:
            self.adult_fits.pairs[year] = known, self.kin[-1]
        yield from map(procedure.decide, self._monitoring(year, real, tables))

    def final_data(self) -> Iterator[Monitoring]:
        """What is known in each replicate once the last projected year's catch is in."""
        plan, schedule = self.scenario_inputs.plan, self.schedule
        year = schedule.first_year + schedule.years - 1 + plan.sampling.lags.cpue
        real = known_in(year, plan.real, plan.sampling.lags)
        if "close_kin" in self.kinds:
            self.kin.append(self.observer.close_kin(schedule.first_year + schedule.years - 1))
        return self._monitoring(year, real, self.observer.tables(year, real, self.kinds))

    def largest_shortfalls(self) -> Floats:
        """By replicate and fishery, the most tonnes that were sought and not caught in a year."""
        state, implementation = self.state, self.scenario_inputs.future.implementation[:-1, None]
        return np.asarray((state.quota * implementation * self.noise.catch - state.catch).max(1))

    def _monitoring(
        self, year: int, real: dict[str, Floats], stacked: dict[str, Floats]
    ) -> Iterator[Monitoring]:
        schedule, first = self.schedule, self.schedule.first_year
        effect = min(year + schedule.lag - first, schedule.years)
        years = np.arange(first - 1, first + effect)
        tacs = np.stack(np.broadcast_arrays(years, self.tac[:, : effect + 1]), axis=-1)
        edges = {fleet.name: fleet.length_edges for fleet in self.scenario_inputs.fleets}
        real_rows = {name: len(rows) for name, rows in real.items()}
        sampled = {name: _sampled_rows(rows) for name, rows in stacked.items()}
        for row in range(len(self.numbers)):
            tables = {name: each[row] for name, each in sampled.items()}
            tables["tac"] = tacs[row]
            for name, *news in zip(TABLES_OF_KIND["close_kin"], *self.kin, strict=True):
                if news:
                    tables[name] = np.concatenate([real[name], *(x.rows(row) for x in news)])
            yield Monitoring(
                year=year,
                tac_year=year + schedule.lag,
                current_tac=float(self.tac[row, effect]),
                first_year=first,
                last_year=first + schedule.years - 1,
                fleets=self.scenario_inputs.fleets.fisheries,
                _tables=tables,
                _real_rows=real_rows,
                _lags=self.scenario_inputs.plan.sampling.lags,
                _length_edges=edges,
                _adult_fits=(self.adult_fits, row),
                _assess=self.assessors[row],
            )

    def series(self) -> Floats:
        """``[replicate, quantity, year]``. An extra last year has what is known at its start."""
        state, initial, scenario_inputs = self.state, self.initial, self.scenario_inputs
        epoch = scenario_inputs.future.epoch
        numbers = np.ascontiguousarray(state.numbers[:, -len(epoch) :])
        measures = stock_measures(
            numbers, self.stock.fecundity.take(epoch, axis=1), initial.mortality,
            scenario_inputs.immature_weight[epoch], scenario_inputs.matures_by_age,
        )  # fmt: skip
        removals = (state.catch * self.stock.unreported[:, epoch[:-1]]).sum(axis=-1)
        biomass = (numbers * scenario_inputs.future.stock_weight[epoch]).sum(axis=-1)
        series = np.full((len(numbers), len(self.quantities), len(epoch)), np.nan)
        series[:, :3], series[:, 3] = (
            measures / initial.unfished[..., None],
            numbers[..., scenario_inputs.recruit_age],
        )
        series[:, 4:7], series[:, 7] = measures, measures[:, 0] / initial.spawning_at_msy[:, None]
        cpue = state.cpue
        if scenario_inputs.indices and not scenario_inputs.is_tuna:
            cpue = self.observer.indices.values(scenario_inputs.indices[0], self.schedule.years)
        within_years = [
            state.fishing_mortality / initial.f_at_msy[:, None],
            self.tac[:, 1:],
            state.catch.sum(axis=-1),
            removals,
            state.shortfall,
            np.diff(biomass) + removals,
            cpue,
            *np.moveaxis(state.catch, -1, 0),
            *np.moveaxis(state.harvest_rate, -1, 0),
        ]
        series[:, 8:, :-1] = np.stack(within_years, axis=1)
        return series

    def gene_tag_estimates(self) -> Floats:
        """By year of release, from the lag before the projection. No match gives infinity."""
        first = self.schedule.first_year - self.scenario_inputs.plan.sampling.lags.gene_tags
        last = self.schedule.first_year + self.schedule.years - 1
        year, releases, sample, matches = np.moveaxis(self.observer.gene_tags(last), -1, 0)
        estimates = np.full((len(matches), last - first + 1), np.nan)
        found = petersen_estimate(releases, sample, matches)
        estimates[:, year[0].astype(int) - first] = np.where(matches == 0, np.inf, found)
        return estimates


def _sampled_rows(table: Floats) -> list[Floats]:
    gaps = np.isnan(table[..., -1])
    return (
        [rows[~gap] for rows, gap in zip(table, gaps, strict=True)] if gaps.any() else list(table)
    )
