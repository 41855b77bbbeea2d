"""The review of a procedure's performance since it was adopted."""

import json
from pathlib import Path

import pandas as pd
import xarray as xr

from sbt_bayes.api.advice.experiments import checkpointed, project_settings, set_up
from sbt_bayes.api.advice.metarule import metarule
from sbt_bayes.api.advice.project import load_projection
from sbt_bayes.api.assessment.inputs import read_monitoring
from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.output import writes
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation import conventions
from sbt_bayes.evaluation.advice.metarule import Review, chosen_label
from sbt_bayes.evaluation.advice.performance_review import (
    PerformanceReview,
    chance_of_target,
    outlook,
)
from sbt_bayes.evaluation.performance import tables
from sbt_bayes.evaluation.performance.summary import evaluate
from sbt_bayes.evaluation.review_settings import MetaruleSettings
from sbt_bayes.evaluation.settings import ProjectSettings, SetTac
from sbt_bayes.io.stored.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.stored.results import open_result, write_result
from sbt_bayes.report.parts import Section
from sbt_bayes.report.projection.review import review_section


@writes("review")
def review(
    projection: PathLike | xr.DataTree,
    data: PathLike,
    fit: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    procedure: str | None = None,
    scenario: str | None = None,
    cpue: PathLike | None = None,
    replicates: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Set what has happened since a procedure was adopted against what was projected then.

    The real TACs, catches, indices and the new assessment are each compared with the tested range.
    The procedure is then projected from the new assessment, for its chance of the same goal.

    Args:
        projection: The test that led to the adoption: what :func:`project` returned, or its folder.
        data: Today's data folder.
        fit: The folder of the new assessment.
        out: Folder to write the result to. By default nothing is written.
        config: A settings file or mapping. ``[metarule]`` governs the comparison, and ``[project]``
            the new projection. The real TACs are ``project.calendar``'s and ``metarule.tac``.
        seed: Seed of the new projection.
        procedure: Which of the projection's procedures is in force.
        scenario: Which of its scenarios gives the range. The new projection uses it too.
        cpue: A table of year and CPUE, or an ``index.csv``, in place of the folder's.
        replicates: Futures of the new projection.
        workers: Local workers. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        The rows of ``review.csv``, with the contents of ``review.json`` in ``attrs``.

    Raises:
        InputError: If a file or a setting is at fault.
    """
    executor = Executor(workers, scheduler)
    tested = projection if isinstance(projection, xr.DataTree) else load_projection(projection)
    chosen = load_settings(
        config, "metarule", MetaruleSettings, procedure=procedure, scenario=scenario
    )
    name = chosen_label(tested, "procedure", chosen.procedure)
    trial, goals = chosen_label(tested, "scenario", chosen.scenario), tables.goals(tested)
    # The procedure is the one that today's settings name. Nothing in a stored result is run.
    s, functions = project_settings(
        config, name, scenario=trial, seed=seed, replicates=replicates, goals=goals.model_dump()
    )
    setup = set_up(fit, config, s, functions)
    first = setup.models[trial].first_year
    s = setup.settings.model_copy(update={"years": max(s.years, goals.year - first)})
    procedures = [setup.catalogue.make(name)]
    design = setup.design(procedures, s)

    with checkpointed(executor, out, setup, design, procedures, "review") as executor:
        evidence = metarule(
            tested,
            data,
            config=config,
            procedure=name,
            scenario=trial,
            cpue=cpue,
            assessment=fit,
            size_change=False,
            tac=_real_tacs(s) | chosen.tac,
        )
        now = evaluate(design, procedures, executor)
        found, today = Review.model_validate(evidence.attrs), design.trials[0].name
        warnings = [f"Projected now: {text}" for text in json.loads(now.attrs["warnings"])]
        notes = [f"Projected now: {text}" for text in json.loads(now.attrs["calendar_notes"])[name]]
        said = {"warnings": found.warnings + warnings, "notes": found.notes + notes}
        summary = PerformanceReview(
            evidence=found.model_copy(update=said),
            target=goals.target,
            year=goals.year,
            then=chance_of_target(tested, name, trial),
            now=chance_of_target(now, name, today),
        )
        both = pd.concat([outlook(tested, name, trial, "then"), outlook(now, name, today, "now")])
        if out is not None:
            files = [*setup.files(procedures), *read_monitoring(data, cpue, config)[1]]
            if not isinstance(projection, xr.DataTree):
                files.append(Path(projection) / "projection.nc")
            record = setup.record() | {"metarule": chosen.model_dump(mode="json")}
            with write_result(
                Path(out), "review", settings=record, seed=s.seed, inputs=files
            ) as folder:
                write_csv(evidence, folder / "review.csv")
                write_csv(both, folder / "outlook.csv")
                write_json(summary.model_dump(), folder / "review.json")
                review_section(evidence, both, summary).save_figures(folder)
    for warning in warnings:
        notice(f"Warning: {warning}")
    evidence.attrs = summary.model_dump()
    return evidence


def stored_section(folder: Path) -> Section:
    """A stored review's part of the report."""
    open_result(folder, "review")
    summary = PerformanceReview.model_validate(read_json(folder / "review.json"))
    return review_section(
        read_csv(folder / "review.csv"), read_csv(folder / "outlook.csv"), summary
    )


def _real_tacs(s: ProjectSettings) -> dict[int, float]:
    """By year, those of today's calendar that are known and not assumed."""
    entries = conventions.CALENDAR if s.calendar == "ccsbt" else s.calendar or []
    return {
        year: entry.tac
        for entry in entries
        if isinstance(entry, SetTac) and not entry.assumed
        for year in range(entry.years[0], entry.years[1] + 1)
    }
