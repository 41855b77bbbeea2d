"""Monitoring designs, compared on the same futures."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import pandas as pd

from sbt_bayes.api.advice.experiments import (
    Fit,
    Rules,
    Setup,
    checkpointed,
    project_settings,
    set_up,
)
from sbt_bayes.api.advice.future_folders import write_future_folder
from sbt_bayes.api.advice.tune import one_trial, tuning_design
from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.api.output import writes
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.closed_loop.experiment import data_of_replicate
from sbt_bayes.evaluation.performance import monitoring_worth as worth
from sbt_bayes.evaluation.performance import tuning
from sbt_bayes.evaluation.performance.calendar import calendar_notes
from sbt_bayes.evaluation.performance.candidates import candidates
from sbt_bayes.evaluation.performance.goals import goal_text
from sbt_bayes.evaluation.performance.monitoring_worth import FULL, DesignsSummary, Variant
from sbt_bayes.evaluation.performance.warnings import design_warnings
from sbt_bayes.evaluation.review_settings import DesignsSettings, TuneSettings
from sbt_bayes.io.stored.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.stored.results import open_result, write_result
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.procedures.settings import MonitoringDesign
from sbt_bayes.report.parts import Section
from sbt_bayes.report.projection.designs import designs_section, designs_text

_TABLES = ("designs", "retuned", "assessment_errors", "refits")


@writes("designs")
def designs(
    fit: Fit,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    procedure: Rules = None,
    scenario: str | Sequence[str] | None = None,
    retune: bool | None = None,
    refits: int | None = None,
    years: int | None = None,
    replicates: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Find what each monitoring design does to catch and risk, and to a future assessment.

    Args:
        fit: What :func:`condition` or :func:`grid` returned, or its folder.
        out: Folder for the result. A run that was stopped continues from its finished replicates.
        config: A settings file or mapping. ``[designs]`` has the designs, ``[project]`` the
            procedures and trials, and ``[tune]`` the goal.
        seed: Seed of the random numbers.
        procedure: A name or a function, or several.
        scenario: Names of scenarios or robustness trials.
        retune: Also tune each procedure to the goal under each design, and compare those.
        refits: Replicates of each design to refit the whole assessment to, after the last year.
        years: Years to project.
        replicates: Futures for each design, procedure and scenario.
        workers: Local workers. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        The tables, by the stems of their files. They are ``designs``; with ``retune``,
        ``retuned``; and with ``refits``, ``assessment_errors`` and ``refits``.

    Raises:
        InputError: If a setting is at fault, or a design stops data that a procedure needs.
    """
    executor = Executor(workers, scheduler)
    chosen = load_settings(config, "designs", DesignsSettings, retune=retune, refits=refits)
    wanted = load_settings(config, "tune", TuneSettings)
    monitoring = checked_designs(chosen, wanted)
    flags = {"scenario": scenario, "seed": seed, "years": years, "replicates": replicates}
    s, functions = project_settings(config, procedure, with_constant_catches=False, **flags)
    setup = set_up(fit, config, s, functions)
    plain = [setup.catalogue.make(name) for name in s.procedure]
    variants = [_variant(each, name, monitoring) for each in plain for name in monitoring]
    procedures = [variant.procedure for variant in variants]
    model = next(iter(setup.models.values()))
    s = tuning.until_the_goal(setup.settings, model.first_year, [wanted], model.fleets.fisheries)
    s = s.model_copy(update={"years": max(s.years, setup.settings.years)})
    design = replace(setup.design(procedures, s), goal=wanted)
    for_refits = None
    if chosen.refits:
        few = setup.settings.model_copy(update={"replicates": chosen.refits, "futures": 1})
        for_refits = setup.design([worth.with_assessment(x) for x in procedures], few)

    real = config_path(config, chosen.data) if chosen.data else None
    if real and for_refits:
        # A folder that cannot be added to is refused before the long work.
        with tempfile.TemporaryDirectory() as scratch:
            _write_folders(real, for_refits, variants[:1], 1, Path(scratch))

    record = setup.record() | {"designs": chosen.model_dump(), "tune": wanted.model_dump()}
    with checkpointed(executor, out, setup, design, procedures, record) as executor:
        tables, retuned = {}, list[Variant]()
        if chosen.retune:
            retuned, tables["retuned"] = _retuned(setup, monitoring, wanted, executor)
        compared, warnings = worth.compare_designs(design, variants + retuned, executor)
        costs = {name: each.cost for name, each in monitoring.items()}
        tables["designs"] = compared.assign(cost=compared.design.map(costs).astype(float))
        if for_refits:
            tables["refits"] = worth.refit_errors(for_refits, variants, executor)
            tables["assessment_errors"] = worth.assessment_errors(tables["refits"])
        summary = DesignsSummary(
            goal=goal_text(design),
            limit=s.goals.limit,
            first_year=design.first_year,
            last_year=design.first_year + s.years - 1,
            replicates=s.total_replicates,
            simulated=design.simulated,
            converged=design.converged,
            warnings=design_warnings(design, plain) + _failures(tables) + warnings,
            notes=calendar_notes(design, plain)
            + [f"The refits end in {design.first_year + setup.settings.years - 1}."]
            * bool(for_refits),
        )
        if out is not None:
            files = setup.files(plain)
            with write_result(
                Path(out), "designs", settings=record, seed=s.seed, inputs=files
            ) as folder:
                write_json(summary.model_dump(), folder / "designs.json")
                for name, table in tables.items():
                    write_csv(table, folder / f"{name}.csv")
                if real and for_refits:
                    _write_folders(real, for_refits, variants, chosen.refits, folder)
                designs_section(tables, summary).save_figures(folder)
    for warning in summary.warnings:
        notice(f"Warning: {warning}")
    return tables


def checked_designs(chosen: DesignsSettings, wanted: TuneSettings) -> dict[str, MonitoringDesign]:
    """The designs by name, with the full one first."""
    if not (chosen.monitoring or chosen.refits):
        raise InputError("There is no design to compare. Add [designs.monitoring.NAME] tables.")
    if chosen.retune and wanted.second:
        raise InputError("Designs are retuned with one setting. Remove [tune.second].")
    return {FULL: MonitoringDesign(), **chosen.monitoring}


def stored_section(folder: Path) -> Section:
    """A stored comparison's part of the report."""
    return designs_section(*_stored(folder))


def stored_text(folder: Path) -> list[str]:
    """What the command prints of a stored comparison."""
    return designs_text(*_stored(folder))


def _stored(folder: Path) -> tuple[dict[str, pd.DataFrame], DesignsSummary]:
    files = open_result(folder, "designs")["files"]
    tables = {name: read_csv(folder / f"{name}.csv") for name in _TABLES if f"{name}.csv" in files}
    return tables, DesignsSummary.model_validate(read_json(folder / "designs.json"))


def _variant(
    procedure: Procedure,
    name: str,
    monitoring: Mapping[str, MonitoringDesign],
    retuned: bool = False,
) -> Variant:
    if procedure.monitoring.sources:
        raise InputError(
            f"Procedure '{procedure.name}' has its own 'monitoring', which each design would "
            "replace. Move it under [designs.monitoring]."
        )
    under = replace(procedure, name=f"{procedure.name} / {name}", monitoring=monitoring[name])
    return Variant(procedure.name, name, under, retuned)


def _retuned(
    setup: Setup,
    monitoring: Mapping[str, MonitoringDesign],
    wanted: TuneSettings,
    executor: Executor,
) -> tuple[list[Variant], pd.DataFrame]:
    """Each procedure under each design, at the value that is nearest to the common goal."""
    variants, rows = [], []
    tolerance = tuning.tolerance_of(wanted, one_trial(setup.settings))
    for candidate in candidates(setup.catalogue, setup.settings.procedure, wanted):
        design = tuning_design(setup, [candidate.at(candidate.lower)], wanted)
        for name, each in monitoring.items():
            label = f"Tuning '{candidate.name} / {name}'"
            best = tuning.nearest(
                design, replace(candidate, monitoring=each), wanted, executor, label
            )
            variants.append(_variant(candidate.at(best.value), name, monitoring, retuned=True))
            reached = tuning.is_near(best, wanted.probability, tolerance)
            rows.append(
                (
                    candidate.name,
                    name,
                    candidate.parameter,
                    best.value,
                    reached,
                    best.probability,
                    wanted.probability,
                )
            )
    columns = ["procedure", "design", "parameter", "value", "reached", "probability", "wanted"]
    return variants, pd.DataFrame(rows, columns=columns)


def _write_folders(
    real: Path, design: Design, variants: Sequence[Variant], replicates: int, out: Path
) -> None:
    """The folders are numbered, as a user's names may not suit a path. A table lists them."""
    assert design.assessor
    rows = []
    for number, (variant, trial, replicate) in enumerate(
        product(variants, design.trials, range(replicates)), 1
    ):
        data = data_of_replicate(design, worth.with_assessment(variant.procedure), trial, replicate)
        write_future_folder(real, design.assessor, data, out / "data" / str(number))
        rows.append((f"data/{number}", variant.name, trial.name, variant.design, replicate + 1))
    columns = ["folder", "procedure", "scenario", "design", "replicate"]
    write_csv(pd.DataFrame(rows, columns=columns), out / "folders.csv")


def _failures(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    found = [
        f"Retuned, '{row.procedure} / {row.design}' misses the goal: the nearest value of "
        f"{row.parameter} gives {row.probability:.1%}, and {row.wanted:.1%} is wanted. It is "
        "compared at that value."
        for row in tables.get("retuned", pd.DataFrame()).itertuples()
        if not row.reached
    ]
    return found + [
        f"'{row.procedure} / {row.design}' under '{row.scenario}': {row.failed} of {row.refits} "
        "refits found no mode. They have no estimate, so the errors are those of the others."
        for row in tables.get("assessment_errors", pd.DataFrame()).itertuples()
        if row.failed and row.quantity == "depletion"
    ]
