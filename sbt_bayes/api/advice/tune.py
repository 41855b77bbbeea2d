"""Tuning procedures to a rebuilding goal."""

import math
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import pandas as pd
import xarray as xr

from sbt_bayes.api.advice.experiments import (
    Fit,
    Rules,
    Setup,
    checkpointed,
    project_settings,
    set_up,
)
from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.output import writes
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.closed_loop.design import Design, chosen_scenarios
from sbt_bayes.evaluation.performance import tables
from sbt_bayes.evaluation.performance.calendar import calendar_rows, calendar_table
from sbt_bayes.evaluation.performance.candidates import candidates
from sbt_bayes.evaluation.performance.summary import check_kept, evaluate
from sbt_bayes.evaluation.performance.tuned import Tuned, tune_candidate
from sbt_bayes.evaluation.performance.tuning import until_the_goal
from sbt_bayes.evaluation.performance.two_goals import tune_second
from sbt_bayes.evaluation.review_settings import TuneSettings
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.io.stored.formats import (
    read_csv,
    read_json,
    read_tree,
    write_csv,
    write_json,
    write_tree,
)
from sbt_bayes.io.stored.results import open_result, write_result
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.report.parts import Section
from sbt_bayes.report.projection.table import performance_text
from sbt_bayes.report.projection.tuning import tuning_findings, tuning_section, tuning_warnings


@writes("tune")
def tune(
    fit: Fit,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    procedure: Rules = None,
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
    statistic: str | None = None,
) -> pd.Series | pd.DataFrame:
    """Solve one parameter of a procedure for a probability of being at the target in a year.

    The default goal is a 50% chance of 30% of unfished spawning output in 2035. Several procedures
    are each tuned to the one goal, and with ``out`` they are compared on the same futures.

    Args:
        fit: What :func:`condition` or :func:`grid` returned, or its folder.
        out: Folder to write the result to. By default nothing is written.
        config: A settings file or mapping. Other arguments take precedence over its ``[tune]`` and
            ``[project]`` tables.
        seed: Seed of the random numbers.
        procedure: A name or a function, or several.
        scenario: The scenario to tune under.
        parameter: The procedure's setting to solve for.
        lower: Its least value.
        upper: Its greatest value.
        probability: The goal's probability.
        target: The goal's share of unfished spawning output.
        year: The goal's year.
        tier: How much uncertainty is simulated, from 1 (none) to 5. See the setting.
        replicates: Futures for each procedure and scenario.
        tac: The TAC in force at the start, in tonnes.
        workers: Local workers. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.
        conventions: ``"ccsbt"`` or ``"plain"``. By default the first for a fit of the 2026 preset.
        sensitivities: The folder of :func:`sensitivities`, each of whose runs is then a scenario.
        statistic: What the goal is about, if not depletion: ``"kobe_green"``, say. ``[tune]`` has
            its level and years, and a second setting and goal.

    Returns:
        The contents of ``tune.json``, with a row for each procedure if there are several. If the
        goal is out of reach, ``reached`` is false and ``value`` is NaN; ``nearest_value`` and its
        ``probability`` say how near the search came, ``binds`` why, and ``setting_with_reach`` what
        to tune instead.

    Raises:
        InputError: If the fit, a setting or a procedure is at fault.
    """
    executor = Executor(workers, scheduler)
    flags = {"parameter": parameter, "lower": lower, "upper": upper, "probability": probability}
    wanted = load_settings(config, "tune", TuneSettings, statistic=statistic, **flags)
    s, functions = project_settings(
        config,
        list(wanted.procedures) if procedure is None else procedure,
        scenario=scenario,
        seed=seed,
        tier=tier,
        replicates=replicates,
        tac=tac,
        conventions=conventions,
        sensitivities=None if sensitivities is None else str(Path(sensitivities).absolute()),
        goals={"target": target, "year": year},
    )
    if len(s.procedure) > 1 and procedure is None and not wanted.procedures:
        raise InputError(
            f"The settings name several procedures ({', '.join(s.procedure)}). Give each one to "
            "tune with --procedure."
        )
    if out is not None:
        check_kept(s, len(s.procedure))
    setup = set_up(fit, config, one_trial(s), functions)
    chosen = candidates(setup.catalogue, s.procedure, wanted)
    ends = [each.at(value) for each in chosen for value in (each.lower, each.upper)]
    design = tuning_design(setup, ends, wanted)
    s = design.settings

    @cache
    def new_seed() -> Design:
        return replace(setup.design(ends, s.model_copy(update={"seed": s.seed + 1})), goal=wanted)

    keys = [each.parameter for each in chosen]
    with checkpointed(
        executor, out, setup, design, ends, "tune", keys, wanted.model_dump()
    ) as executor:
        seconds = [tune_second(design, x, wanted, executor) for x in chosen if wanted.second]
        chosen = [held for held, _, _ in seconds] or chosen
        found = [tune_candidate(design, new_seed, each, wanted, executor) for each in chosen]
        results = [result for result, _ in found]
        traced = pd.concat([rows for _, _, rows in seconds]) if seconds else None
        for number, (_, second, _) in enumerate(seconds):
            results[number] = results[number].model_copy(update={"second": second})
        if out is not None:
            procedures = [x.at(r.nearest_value) for x, r in zip(chosen, results, strict=True)]
            compared = _compared(setup, s, procedures, results, executor)
            attempts = pd.DataFrame(
                asdict(x) | {"procedure": result.procedure}
                for result, tried in found
                for x in tried
            )
            record = setup.record() | {"tune": wanted.model_dump()}
            with write_result(
                Path(out), "tune", settings=record, seed=s.seed, inputs=setup.files(procedures)
            ) as folder:
                stored = [result.model_dump() for result in results]
                write_json(
                    {"candidates": stored} if stored[1:] else stored[0], folder / "tune.json"
                )
                write_csv(attempts, folder / "attempts.csv")
                write_csv(
                    calendar_table(calendar_rows(design, procedures), design.fleets.fisheries),
                    folder / "calendar.csv",
                )
                write_tree(compared, folder / "tuned.nc")
                write_csv(tables.performance(compared), folder / "tuned.csv")
                if traced is not None:
                    write_csv(traced, folder / "trade_off.csv")
                tuning_section(results, attempts, compared, traced).save_figures(folder)
    for warning in tuning_warnings(results):
        notice(f"Warning: {warning}")
    rows = [x.model_dump() | ({} if x.reached else {"value": math.nan}) for x in results]
    return pd.DataFrame(rows, s.procedure) if rows[1:] else pd.Series(rows[0], name="tune")


def stored_section(folder: Path) -> Section:
    """A stored tuning's part of the report."""
    open_result(folder, "tune")
    results, compared = _stored(folder)
    traced = read_csv(folder / "trade_off.csv") if results[0].second else None
    return tuning_section(results, read_csv(folder / "attempts.csv"), compared, traced)


def stored_text(folder: Path) -> list[str]:
    """What the command prints of a stored tuning."""
    results, compared = _stored(folder)
    lines = [line for result in results for line in (*result.notes, *tuning_findings(result))]
    return lines if compared is None else [*lines, "", performance_text(compared), ""]


def _stored(folder: Path) -> tuple[list[Tuned], xr.DataTree | None]:
    stored = read_json(folder / "tune.json")
    results = [Tuned.model_validate(each) for each in stored.get("candidates", [stored])]
    # Before format 3, a single candidate had no projection.
    is_projected = "tuned.nc" in open_result(folder, "tune")["files"]
    return results, read_tree(folder / "tuned.nc") if is_projected else None


def _compared(
    setup: Setup,
    tuned_under: ProjectSettings,
    procedures: list[Procedure],
    results: list[Tuned],
    executor: Executor,
) -> xr.DataTree:
    """The whole projection of each candidate, at its tuned value or at the nearest."""
    named = [
        procedure if result.reached else replace(procedure, name=f"{procedure.name} (goal missed)")
        for procedure, result in zip(procedures, results, strict=True)
    ]
    s = tuned_under.model_copy(update={"years": max(setup.settings.years, tuned_under.years)})
    return evaluate(setup.design(named, s), named, executor)


def tuning_design(setup: Setup, procedures: list[Procedure], wanted: TuneSettings) -> Design:
    """The one trial that tuning projects, for as many years as its goals need."""
    model, goals = next(iter(setup.models.values())), [wanted, *filter(None, [wanted.second])]
    s = until_the_goal(one_trial(setup.settings), model.first_year, goals, model.fleets.fisheries)
    design = replace(setup.design(procedures, s), goal=wanted)
    if len(design.trials) > 1:
        raise InputError("Tuning needs one history or the posterior. Give one of project.cases.")
    return design


def one_trial(s: ProjectSettings) -> ProjectSettings:
    """The settings with only the scenario that tuning is done under."""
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
