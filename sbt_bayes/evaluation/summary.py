"""From chunks of replicates to the stored projection. One trial's series are held at a time."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.evaluation.cautions import design_notes, design_warnings, result_warnings
from sbt_bayes.evaluation.design import Design, Trial
from sbt_bayes.evaluation.experiment import Arrays, run_experiment
from sbt_bayes.evaluation.loop import DECISION
from sbt_bayes.evaluation.population import QUANTITIES
from sbt_bayes.evaluation.settings import MAX_KEPT_YEARS, ProjectSettings
from sbt_bayes.evaluation.statistics import catch_changes, probability, quantiles
from sbt_bayes.procedures.catalogue import Procedure

LEVELS = (0.025, 0.1, 0.5, 0.9, 0.975)
_CELL = ("procedure", "scenario")
_EVENT_KEYS = ("events", "replicates_with")
_SUMMARIES = ("median", "p10", "p90", "mean", "defined")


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
        _summarise(design, trial, chunks)
        for _, trial, chunks in run_experiment(design, procedures, executor)
    ]
    events = sorted({name for cell in cells for name in cell["events"]} | {DECISION})
    for cell in cells:
        cell["counts"] = np.array([[cell[key][name] for name in events] for key in _EVENT_KEYS])
    labels = {
        "procedure": [p.name for p in procedures],
        "scenario": [t.name for t in design.trials],
    }

    def group(key: str, names: Sequence[str], **coords: Any) -> xr.Dataset:
        """A variable for each row of every cell's array."""
        variables = {}
        for row, name in enumerate(names):
            values = np.array([cell[key][row] for cell in cells])
            variables[name] = ((*_CELL, *coords), values.reshape(*shape, *values.shape[1:]))
        return xr.Dataset(variables, labels | coords)

    years, levels = np.arange(first, first + s.years), list(LEVELS)
    release_years = np.arange(first - s.sampling.lags.gene_tags, first + s.years)
    replicates = group("kept", QUANTITIES, replicate=np.arange(1, kept + 1), year=years)
    tree = xr.DataTree.from_dict(
        {
            "trajectories": group("bands", (*QUANTITIES, "catch_change"), level=levels, year=years),
            "statistics": group("statistics", _SUMMARIES, statistic=cells[0]["statistic_names"]),
            "probabilities": group(
                "chances", ("probability", "mc_error"), outcome=cells[0]["outcome_names"]
            ),
            "risks": group("risks", ("above_target", "below_limit"), year=years),
            "events": group("counts", ("occurrences", "replicates"), event=events),
            "gene_tags": group("gene_tags", ("estimate",), level=levels, year=release_years),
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
        "procedure_data": json.dumps({p.name: p.data for p in procedures}),
        "warnings": json.dumps(design_warnings(design, procedures) + result_warnings(tree)),
        "notes": json.dumps(design_notes(design, procedures)),
    }
    return tree


def _summarise(design: Design, trial: Trial, chunks: Iterator[Arrays]) -> dict[str, Any]:
    s = design.settings
    series = np.empty((len(QUANTITIES), len(trial), s.years))
    parts: dict[str, list[np.ndarray]] = {"statistics": [], "outcomes": [], "gene_tags": []}
    events: Counter[str] = Counter()
    replicates_with: Counter[str] = Counter()
    done = 0
    for chunk in chunks:
        count = len(chunk["series"])
        series[:, done : done + count] = chunk["series"][:, :, :-1].swapaxes(0, 1)
        done += count
        for name, arrays in parts.items():
            arrays.append(chunk[name])
        for name, counts in zip(chunk["event_names"].tolist(), chunk["events"].T, strict=True):
            events[name] += int(counts.sum())
            replicates_with[name] += int((counts > 0).sum())
    statistics, outcomes, gene_tags = (np.concatenate(arrays) for arrays in parts.values())
    changes = catch_changes(series[QUANTITIES.index("catch")], design.tac)
    depletion = series[QUANTITIES.index("depletion")]
    return {
        "kept": series[:, : s.keep].copy(),
        "bands": [quantiles(values, LEVELS) for values in (*series, changes)],
        # Para 51: d is also pooled over all years and replicates.
        "statistic_names": [*chunk["statistic_names"].tolist(), "d"],
        "statistics": np.hstack([_spread(statistics), _spread(changes.reshape(-1, 1))]),
        "outcome_names": chunk["outcome_names"].tolist(),
        "chances": probability(outcomes, trial.futures),
        "risks": [(depletion >= s.goals.target).mean(0), (depletion < s.goals.limit).mean(0)],
        # An estimate from no matches is infinite, so there is no interpolating.
        "gene_tags": [quantiles(gene_tags, LEVELS, "nearest")],
        "events": events,
        "replicates_with": replicates_with,
    }


def _spread(values: np.ndarray) -> np.ndarray:
    defined = (~np.isnan(values)).sum(axis=0)
    mean = np.nansum(values, axis=0) / np.where(defined, defined, np.nan)
    return np.vstack([quantiles(values, (0.5, 0.1, 0.9)), mean, defined])


def _origins(design: Design, kept: int) -> dict[str, Any]:
    """Each stored replicate's posterior draw (-1 for a case at a mode) and scenario."""
    draws, worlds = [], []
    for trial in design.trials:
        histories = np.arange(kept) // trial.futures
        draws.append([-1 if design.settings.tier <= 3 else trial.draws[h] for h in histories])
        worlds.append([trial.worlds[h].name for h in histories])
    dims = ("scenario", "replicate")
    return {"draw": (dims, np.array(draws, int)), "drawn_scenario": (dims, np.array(worlds, str))}


def _past(design: Design) -> xr.Dataset:
    """The fitted depletion of the draws used, and the real catch and CPUE, by trial."""
    span = min(len(start.depletion) for trial in design.trials for start in trial.starts)
    years = np.arange(design.first_year - span, design.first_year)
    bands, real = [], np.full((2, len(design.trials), span), np.nan)
    for row, trial in enumerate(design.trials):
        bands.append(quantiles(np.array([x.depletion[-span:] for x in trial.starts]), LEVELS))
        for series, name in zip(real[:, row], ("catch", "cpue"), strict=True):
            rows = trial.worlds[0].programme.real[name]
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
