"""What a monitoring design is worth: to catch and risk, and to the next assessment.

Every design faces the same futures, so a difference is taken replicate by replicate. Its Monte
Carlo error is then much smaller than that of either figure.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.evaluation.assessment.refitting import ERROR_LAGS, LOG_ERROR, TRUTH
from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.closed_loop.experiment import run_experiment
from sbt_bayes.evaluation.closed_loop.loop import DECISION
from sbt_bayes.evaluation.closed_loop.results import ChunkResult
from sbt_bayes.evaluation.performance.goals import goal_met
from sbt_bayes.evaluation.performance.statistics import probability
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.procedures.monitoring import ASSESSMENT

FULL = "full"
_STATISTICS = ("mean_catch", "mean_tac", "final_depletion", "min_depletion")
_CELL = ["procedure", "scenario", "retuned"]


class Variant(NamedTuple):
    """A procedure under one monitoring design, as it is or retuned."""

    name: str
    design: str
    procedure: Procedure
    retuned: bool = False


class DesignsSummary(BaseModel, frozen=True):
    """The contents of ``designs.json``."""

    goal: str
    limit: float
    first_year: int
    last_year: int
    replicates: int
    simulated: bool
    converged: bool
    warnings: list[str]
    notes: list[str]


def compare_designs(
    design: Design, variants: Sequence[Variant], executor: Executor
) -> tuple[pd.DataFrame, list[str]]:
    """Each measure's mean and its difference from the full design's; and the events, in words.

    Among the variants of a procedure, the full design must come first.
    """
    rows, events, of_full = [], [], {}
    runs = run_experiment(design, [variant.procedure for variant in variants], executor, "Designs")
    for number, (procedure, trial, results) in enumerate(runs):
        variant, chunks = variants[number // len(design.trials)], list(results)
        cell = dict(zip(_CELL, (variant.name, trial.name, variant.retuned), strict=True))
        measures = _measures(design, chunks)
        if variant.design == FULL:
            of_full[*cell.values()] = measures
        for name, values in measures.items():
            change = values - of_full[*cell.values()][name]
            found = [float(x) for y in (values, change) for x in probability(y, trial.futures)]
            rows.append([*cell.values(), variant.design, name, *found])
        counts = pd.DataFrame({k: v.sum() for k, v in x.events.items()} for x in chunks).sum()
        events += [
            f"'{procedure.name}' under '{trial.name}': '{event}' in {count / counts[DECISION]:.1%} "
            "of decisions."
            for event, count in counts.items()
            if event != DECISION and not variant.retuned
        ]
    columns = [
        *_CELL,
        "design",
        "measure",
        "value",
        "mc_error",
        "difference",
        "difference_mc_error",
    ]
    return pd.DataFrame(rows, columns=columns), events


def _measures(design: Design, chunks: Sequence[ChunkResult]) -> dict[str, Floats]:
    def of_chunk(chunk: ChunkResult) -> Mapping[str, Floats]:
        names = (*_STATISTICS, *(statistic.name for statistic in design.statistics))
        risks = {name: chunk.outcomes[name] * 1.0 for name in ("below_limit", "catch_capped")}
        return (
            {name: chunk.statistics[name] for name in names}
            | {"goal": goal_met(design, chunk)}
            | risks
        )

    parts = [of_chunk(chunk) for chunk in chunks]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def with_assessment(procedure: Procedure) -> Procedure:
    """The procedure, with all the data simulated that a refit of the assessment needs."""
    return replace(procedure, data=tuple(dict.fromkeys((*procedure.data, ASSESSMENT))))


def refit_errors(design: Design, variants: Sequence[Variant], executor: Executor) -> pd.DataFrame:
    """log(estimate / truth) of each replicate's last assessment. It is NaN where a refit failed."""
    procedures = [with_assessment(variant.procedure) for variant in variants]
    runs = run_experiment(replace(design, assess_at_end=True), procedures, executor, "Refits")
    rows = []
    for number, (_, trial, results) in enumerate(runs):
        variant, chunks = variants[number // len(design.trials)], list(results)
        for name in ERROR_LAGS:
            found = (
                np.concatenate([x.statistics[what + name] for x in chunks])
                for what in (TRUTH, LOG_ERROR)
            )
            cell = variant.name, trial.name, variant.design, name
            rows += [
                (*cell, replicate, *pair)
                for replicate, pair in enumerate(zip(*found, strict=True), 1)
            ]
    columns = ["procedure", "scenario", "design", "quantity", "replicate", "truth", "log_error"]
    return pd.DataFrame(rows, columns=columns)


def assessment_errors(refits: pd.DataFrame) -> pd.DataFrame:
    """Bias, SD and root mean square of the log errors, over the refits that converged."""
    keys = ["procedure", "scenario", "design", "quantity"]
    errors, squares = (
        refits.assign(log_error=refits.log_error**power).groupby(keys, sort=False)["log_error"]
        for power in (1, 2)
    )
    rmse = squares.mean() ** 0.5
    columns = {
        "bias": errors.mean(),
        "bias_mc_error": errors.sem(),
        "sd": errors.std(),
        "rmse": rmse,
        "rmse_mc_error": squares.sem() / (2 * rmse),
        "refits": errors.size(),
        "failed": errors.size() - errors.count(),
    }
    return pd.DataFrame(columns).reset_index()
