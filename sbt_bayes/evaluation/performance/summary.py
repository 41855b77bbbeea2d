"""From chunks of replicates to the stored projection. One trial's series are held at a time."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sbt_bayes.core.arrays import Bools, Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.evaluation.closed_loop.design import Design, Trial
from sbt_bayes.evaluation.closed_loop.experiment import run_experiment
from sbt_bayes.evaluation.closed_loop.loop import DECISION
from sbt_bayes.evaluation.closed_loop.results import ChunkResult
from sbt_bayes.evaluation.operating_model.population import quantities
from sbt_bayes.evaluation.performance.calendar import calendar_notes, calendar_rows
from sbt_bayes.evaluation.performance.decisions import (
    DecisionTerms,
    decisions_dataset,
    summarise_terms,
)
from sbt_bayes.evaluation.performance.statistics import (
    catch_changes,
    counted_catch,
    mean_tac_years,
    probability,
    quantiles,
)
from sbt_bayes.evaluation.performance.user_statistics import QUADRANTS, kobe_quadrants
from sbt_bayes.evaluation.performance.warnings import design_notes, design_warnings, result_warnings
from sbt_bayes.evaluation.settings import MAX_KEPT_YEARS, ProjectSettings
from sbt_bayes.procedures.catalogue import Procedure

LEVELS = (0.025, 0.1, 0.5, 0.9, 0.975)
_CELL = ("procedure", "scenario")
_SUMMARIES = ("median", "p10", "p90", "mean", "defined")
_PERFORMANCE = ("value", "lower", "upper", "mc_error")


@dataclass(frozen=True)
class _Summary:
    """One procedure under one trial. The first axis of each array is a group's variables."""

    kept: Floats
    bands: Floats
    statistic_names: list[str]
    statistics: Floats
    outcome_names: list[str]
    probabilities: Floats
    measures: list[str]
    performance: Floats
    risks: Floats
    gene_tags: Floats
    kobe: Floats
    shortfalls: Floats
    decisions: DecisionTerms
    occurrences: Counter[str]
    replicates_with: Counter[str]

    def counts(self, events: Sequence[str]) -> Floats:
        return np.array([[n[x] for x in events] for n in (self.occurrences, self.replicates_with)])


def check_kept(s: ProjectSettings, cells: int) -> None:
    """Refuse to store too many series, over this many pairs of procedure and scenario."""
    kept = min(s.keep, s.total_replicates)
    if cells * kept * s.years > MAX_KEPT_YEARS:
        raise InputError(
            f"Storing {kept:,} replicates of each procedure and scenario is past the limit of "
            f"{MAX_KEPT_YEARS:,} replicates times years. Lower project.keep."
        )


def evaluate(design: Design, procedures: Sequence[Procedure], executor: Executor) -> xr.DataTree:
    """Run the experiment and sum it up, in the layout of ``projection.nc``."""
    s, first = design.settings, design.first_year
    shape, kept = (len(procedures), len(design.trials)), min(s.keep, s.total_replicates)
    check_kept(s, shape[0] * shape[1])
    cells = [
        _summarise(design, procedure, trial, chunks)
        for procedure, trial, chunks in run_experiment(design, procedures, executor)
    ]
    events = sorted({name for cell in cells for name in cell.occurrences} | {DECISION})
    labels = {
        "procedure": [p.name for p in procedures],
        "scenario": [t.name for t in design.trials],
    }

    def group(
        part: Callable[[_Summary], Floats], names: Sequence[str], **coords: ArrayLike
    ) -> xr.Dataset:
        """A variable for each row of every cell's array."""
        variables = {}
        for row, name in enumerate(names):
            values = np.array([part(cell)[row] for cell in cells])
            variables[name] = ((*_CELL, *coords), values.reshape(*shape, *values.shape[1:]))
        return xr.Dataset(variables, labels | coords)

    years, levels = np.arange(first, first + s.years), list(LEVELS)
    release_years = np.arange(first - s.sampling.lags.gene_tags, first + s.years)
    names = quantities(design.fleets.fisheries)
    replicates = group(lambda x: x.kept, names, replicate=np.arange(1, kept + 1), year=years)
    tree = xr.DataTree.from_dict(
        {
            "trajectories": group(
                lambda x: x.bands, (*names, "catch_change"), level=levels, year=years
            ),
            "statistics": group(
                lambda x: x.statistics, _SUMMARIES, statistic=cells[0].statistic_names
            ),
            "probabilities": group(
                lambda x: x.probabilities,
                ("probability", "mc_error"),
                outcome=cells[0].outcome_names,
            ),
            "performance": group(lambda x: x.performance, _PERFORMANCE, measure=cells[0].measures),
            "risks": group(lambda x: x.risks, ("above_target", "below_limit"), year=years),
            "kobe": group(lambda x: x.kobe, QUADRANTS, year=years),
            "shortfalls": group(
                lambda x: x.shortfalls,
                ("probability", "median", "largest"),
                fishery=list(design.fleets.fisheries),
            ),
            "decisions": decisions_dataset([cell.decisions for cell in cells], labels),
            "events": group(
                lambda x: x.counts(events), ("occurrences", "replicates"), event=events
            ),
            "gene_tags": group(
                lambda x: x.gene_tags, ("estimate",), level=levels, year=release_years
            ),
            "replicates": replicates.assign(_origins(design, kept)),
            "past": _past(design),
        }
    )
    tree.attrs = {
        "settings": s.model_dump_json(),
        "seed": s.seed,
        "tier": s.tier,
        "replicates": s.total_replicates,
        "starting_tac": design.tac,
        "simulated": int(design.simulated),
        "converged": int(design.converged),
        "spawning": next(iter(design.models.values())).common.attrs["spawning"],
        "is_tuna": int(design.trials[0].inputs_by_history[0].is_tuna),
        "final_year": first + s.years,
        "mean_tac_until": first + mean_tac_years(first, s.years, s.goals) - 1,
        "calendar": json.dumps([row._asdict() for row in calendar_rows(design, procedures)]),
        "calendar_notes": json.dumps({p.name: calendar_notes(design, [p]) for p in procedures}),
        "procedure_data": json.dumps({p.name: p.data for p in procedures}),
        "user_statistics": json.dumps([statistic.name for statistic in design.statistics]),
        "warnings": json.dumps(design_warnings(design, procedures) + result_warnings(tree)),
        "notes": json.dumps(design_notes(design, procedures)),
    }
    return tree


def _summarise(
    design: Design, procedure: Procedure, trial: Trial, chunks: Iterator[ChunkResult]
) -> _Summary:
    s = design.settings
    names = quantities(design.fleets.fisheries)
    series = np.empty((len(names), len(trial), s.years))
    statistics, outcomes, gene_tags, done = [], [], [], 0
    terms, shortfalls = [], []
    occurrences: Counter[str] = Counter()
    replicates_with: Counter[str] = Counter()
    for chunk in chunks:
        count = len(chunk.series)
        series[:, done : done + count] = chunk.series[:, :, :-1].swapaxes(0, 1)
        done += count
        statistics.append(np.column_stack(list(chunk.statistics.values())))
        outcomes.append(np.column_stack(list(chunk.outcomes.values())))
        gene_tags.append(chunk.gene_tags)
        terms.append((count, chunk.terms))
        shortfalls.append(chunk.shortfalls)
        for name, counts in chunk.events.items():
            occurrences[name] += int(counts.sum())
            replicates_with[name] += int((counts > 0).sum())
    catch, shortfall, depletion = (
        series[names.index(name)] for name in ("catch", "shortfall", "depletion")
    )
    changes = catch_changes(counted_catch(catch, shortfall), design.tac)
    values, happened = np.vstack(statistics), np.vstack(outcomes)
    performance = _performance(
        dict(zip(chunk.statistics, values.T, strict=True)),
        dict(zip(chunk.outcomes, happened.T, strict=True)),
        design,
        trial.futures,
    )
    against_msy = (series[names.index(name)] for name in ("spawning_over_msy", "f_over_fmsy"))
    in_quadrant = kobe_quadrants(*against_msy).sum(axis=1)
    with_msy = in_quadrant.sum(axis=0)
    return _Summary(
        kobe=in_quadrant / np.where(with_msy, with_msy, np.nan),
        shortfalls=_shortfalls(np.vstack(shortfalls)),
        decisions=summarise_terms(terms, design.schedule(procedure).decisions, s.keep),
        kept=series[:, : s.keep].copy(),
        bands=np.array([quantiles(values, LEVELS) for values in (*series, changes)]),
        # Para 51: d is also pooled over all years and replicates.
        statistic_names=[*chunk.statistics, "d"],
        statistics=np.hstack([_spread(values), _spread(changes.reshape(-1, 1))]),
        outcome_names=list(chunk.outcomes),
        probabilities=np.array(probability(happened, trial.futures)),
        measures=list(performance),
        performance=np.array(list(performance.values())).T,
        risks=np.array([depletion >= s.goals.target, depletion < s.goals.limit]).mean(axis=1),
        # An estimate from no matches is infinite, so there is no interpolating.
        gene_tags=quantiles(np.vstack(gene_tags), LEVELS, "nearest")[None],
        occurrences=occurrences,
        replicates_with=replicates_with,
    )


def _performance(
    statistics: dict[str, Floats], outcomes: dict[str, Bools], design: Design, futures: int
) -> dict[str, list[float]]:
    """CCSBT's table: medians with 95% intervals, and probabilities with Monte Carlo errors."""

    def interval(values: Floats) -> list[float]:
        return [*quantiles(values[:, None], (0.5, 0.025, 0.975)).ravel(), np.nan]

    def share(happened: Bools) -> list[float]:
        value, error = probability(happened, futures)
        return [float(value), np.nan, np.nan, float(error)]

    goals, found = design.settings.goals, {}
    for year in sorted({goals.year, *goals.reported_years}):
        if 0 <= year - design.first_year <= design.settings.years:
            depletion = statistics[f"depletion_{year}"]
            found[f"depletion_{year}"] = interval(depletion)
            found[f"above_limit_{year}"] = share(depletion >= goals.limit)
            found[f"above_target_{year}"] = share(depletion >= goals.target)
    found |= {name: interval(statistics[name]) for name in ("mean_tac", "tac_variation")}
    found["cut_after_two_rises"] = share(outcomes["cut_after_two_rises"])
    return found | {each.name: interval(statistics[each.name]) for each in design.statistics}


def _shortfalls(largest: Floats) -> Floats:
    """By fishery: the chance of a shortfall, and the median and the most of its worst year."""
    short = np.where(largest > 0, largest, np.nan)
    return np.vstack([(largest > 0).mean(axis=0), quantiles(short, (0.5, 1.0))])


def _spread(values: np.ndarray) -> np.ndarray:
    defined = (~np.isnan(values)).sum(axis=0)
    mean = np.nansum(values, axis=0) / np.where(defined, defined, np.nan)
    return np.vstack([quantiles(values, (0.5, 0.1, 0.9)), mean, defined])


def _origins(design: Design, kept: int) -> xr.Dataset:
    """Each stored replicate's posterior draw (-1 for a case at a mode) and scenario."""
    draws, drawn_scenarios = [], []
    for trial in design.trials:
        histories = np.arange(kept) // trial.futures
        draws.append([-1 if design.settings.tier <= 3 else trial.draws[h] for h in histories])
        drawn_scenarios.append([trial.inputs_by_history[h].name for h in histories])
    dims = ("scenario", "replicate")
    return xr.Dataset(
        {
            "draw": (dims, np.array(draws, int)),
            "drawn_scenario": (dims, np.array(drawn_scenarios, str)),
        }
    )


def _past(design: Design) -> xr.Dataset:
    """The fitted depletion of the draws used, and the real catch and CPUE, by trial."""
    span = min(x.depletion.shape[1] for trial in design.trials for x in trial.initial.values())
    years = np.arange(design.first_year - span, design.first_year)
    bands, real = [], np.full((2, len(design.trials), span), np.nan)
    for row, trial in enumerate(design.trials):
        bands.append(quantiles(trial.each(lambda initial: initial.depletion[:, -span:]), LEVELS))
        for series, name in zip(real[:, row], ("catch", "cpue"), strict=True):
            rows = trial.inputs_by_history[0].plan.real[name]
            rows = rows[rows[:, 0] >= years[0]]
            series[rows[:, 0].astype(int) - years[0]] = rows[:, 1]
    return xr.Dataset(
        {
            "depletion": (("scenario", "level", "year"), np.array(bands)),
            "catch": (("scenario", "year"), real[0]),
            "cpue": (("scenario", "year"), real[1]),
        },
        {"scenario": [t.name for t in design.trials], "level": list(LEVELS), "year": years},
    )
