"""Tuning a procedure to a rebuilding goal."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.experiments import Fit, Rule, checkpointed, project_settings, set_up
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.core.settings import validate
from sbt_bayes.evaluation.closed_loop.design import chosen_scenarios, make_design
from sbt_bayes.evaluation.performance import tuning
from sbt_bayes.evaluation.performance.warnings import design_warnings
from sbt_bayes.evaluation.settings import ProjectSettings, TuneSettings
from sbt_bayes.io.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.results import check_writable, open_result, write_result
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.report.parts import Section
from sbt_bayes.report.projection_tuning import tuning_section


def tune(
    fit: Fit,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    procedure: Rule | None = None,
    scenario: str | None = None,
    parameter: str | None = None,
    lower: float | None = None,
    upper: float | None = None,
    probability: float | None = None,
    target: float | None = None,
    year: int | None = None,
    tier: int | None = None,
    replicates: int | None = None,
    tac: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    conventions: str | None = None,
    sensitivities: PathLike | None = None,
) -> pd.Series:
    """Solve one parameter of a procedure for a chance of being at the target in a year.

    The default goal is a 50% chance of 30% of unfished spawning output in 2035. Returns the
    contents of ``tune.json``. If the goal is out of reach, ``reached`` is false and ``value`` is
    NaN; ``nearest_value`` and its ``probability`` say how near the search came.
    """
    executor = Executor(workers, scheduler)
    flags = {"parameter": parameter, "lower": lower, "upper": upper, "probability": probability}
    wanted = load_settings(config, "tune", TuneSettings, **flags)
    s, functions = project_settings(
        config,
        procedure,
        scenario=scenario,
        seed=seed,
        tier=tier,
        replicates=replicates,
        tac=tac,
        conventions=conventions,
        sensitivities=None if sensitivities is None else str(Path(sensitivities).absolute()),
        goals={"target": target, "year": year},
    )
    if out is not None:
        check_writable(Path(out))
    setup = set_up(fit, config, _one_trial(s), functions)
    name, model = s.procedure[0], next(iter(setup.models.values()))
    s = _until_the_goal(setup.settings, model.first_year)
    key, lower, upper = tuning.search_range(name, setup.catalogue.settings_of(name).rule, wanted)

    def at(value: float) -> Procedure:
        changes: Any = value
        for part in reversed(key.split(".")):
            changes = {part: changes}
        return setup.catalogue.make(name, changes)

    ends = [at(lower), at(upper)]
    design = make_design(s, setup.models, ends)
    if len(design.trials) > 1:
        raise InputError("Tuning needs one history or the posterior. Give one of project.cases.")
    # A chance moves in steps of one replicate.
    tolerance = max(wanted.tolerance, 0.5 / s.total_replicates)
    with checkpointed(executor, out, setup, design, ends, "tune", key) as executor:

        def run(value: float) -> tuning.Attempt:
            tried = tuning.attempt(design, at(value), value, executor)
            notice(f"{key} = {value:.6g} gives a chance of {tried.probability:.1%}.")
            return tried

        best, attempts = tuning.search(run, lower, upper, wanted.probability, tolerance)
        reached = tuning.is_near(best, wanted.probability, tolerance)
        missed = [] if reached else [tuning.why_missed(key, attempts, wanted.probability)]
        result = {
            "procedure": name,
            "parameter": key,
            "reached": reached,
            "value": best.value if reached else math.nan,
            "nearest_value": best.value,
            **{label: x for label, x in asdict(best).items() if label != "value"},
            "wanted_probability": wanted.probability,
            "target": s.goals.target,
            "year": s.goals.year,
            "scenario": design.trials[0].name,
            "replicates": s.total_replicates,
            "simulated": design.simulated,
            "warnings": missed + tuning.attempt_warnings(best) + design_warnings(design, ends[:1]),
        }
        if out is not None:
            record = setup.record() | {"tune": wanted.model_dump()}
            table = pd.DataFrame(map(asdict, attempts))
            with write_result(
                Path(out), "tune", settings=record, seed=s.seed, inputs=setup.files(ends[:1])
            ) as folder:
                write_json(result, folder / "tune.json")
                write_csv(table, folder / "attempts.csv")
                tuning_section(result, table).save_figures(folder)
    series = pd.Series(result, name="tune")
    for warning in series["warnings"]:
        notice(f"Warning: {warning}")
    return series


def stored_section(folder: Path) -> Section:
    """A stored tuning's part of the report."""
    open_result(folder, "tune")
    return tuning_section(read_json(folder / "tune.json"), read_csv(folder / "attempts.csv"))


def _one_trial(s: ProjectSettings) -> ProjectSettings:
    if len(s.procedure) > 1:
        raise InputError(
            f"The settings name several procedures ({', '.join(s.procedure)}). Give the one to "
            "tune with --procedure."
        )
    if s.tier == 1:
        raise InputError("Tier 1 has no chance in it, so there is none to tune. Use tier 2 to 5.")
    names = list(chosen_scenarios(s))
    if s.tier == 5 or len(names) == 1:
        return s
    if "base" not in names:
        raise InputError(
            f"The settings name several scenarios ({', '.join(names)}). Give the one to tune "
            "under with --scenario, or mix them with --tier 5."
        )
    return s.model_copy(update={"scenario": ["base"]})


def _until_the_goal(s: ProjectSettings, first_year: int) -> ProjectSettings:
    """Later years cannot change the chance, so they are not projected."""
    if s.goals.year <= first_year:
        raise InputError(
            f"The goal's year is {s.goals.year}, and the projection starts in {first_year}. Give "
            "a later --year."
        )
    values = s.model_dump() | {"years": s.goals.year - first_year}
    return validate(ProjectSettings, values, f"Tuning to {s.goals.year}", "project")
