"""Closed-loop projections of management procedures."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from sbt_bayes.api.advice.experiments import Fit, Rules, checkpointed, project_settings, set_up
from sbt_bayes.api.config import Config, PathLike
from sbt_bayes.api.output import writes
from sbt_bayes.api.second_process import run_in_background, second_process
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.closed_loop.design import chosen_scenarios
from sbt_bayes.evaluation.performance import tables
from sbt_bayes.evaluation.performance.summary import check_kept, evaluate
from sbt_bayes.io.stored.formats import read_tree, write_csv, write_tree
from sbt_bayes.io.stored.results import open_result, write_result
from sbt_bayes.report.parts import Section
from sbt_bayes.report.projection.section import DRAWN_REPLICATES, projection_section

_CHARTS = "sbt_bayes.report.projection.charts"
_TABLES = (
    "trajectories",
    "statistics",
    "probabilities",
    "events",
    "comparison",
    "performance",
    "calendar",
    "decisions",
    "kobe",
    "shortfalls",
)


@writes("project")
def project(
    fit: Fit,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    procedure: Rules = None,
    scenario: str | Sequence[str] | None = None,
    tier: int | None = None,
    years: int | None = None,
    replicates: int | None = None,
    futures: int | None = None,
    tac: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    conventions: str | None = None,
    sensitivities: PathLike | None = None,
    constant_catches: Sequence[float] | None = None,
) -> xr.DataTree:
    """Test management procedures in closed loop, all against the same random futures.

    Args:
        fit: What :func:`condition` or :func:`grid` returned, or its folder.
        out: Folder for the result. A run that was stopped continues from its finished replicates.
        config: A settings file or mapping. Other arguments take precedence over its ``[project]``
            table.
        seed: Seed of the random numbers.
        procedure: A name, a function, a list of those, or a dict of name and function.
        scenario: Names of scenarios or robustness trials.
        tier: How much uncertainty is simulated, from 1 (none) to 5. See the setting.
        years: Years to project.
        replicates: Futures for each procedure and scenario.
        futures: Future replicates of each historical replicate.
        tac: The TAC in force at the start, in tonnes.
        workers: Local workers. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.
        conventions: ``"ccsbt"`` or ``"plain"``. By default the first for a fit of the 2026 preset.
        sensitivities: The folder of :func:`sensitivities`, each of whose runs is then a scenario.
        constant_catches: TACs in tonnes, for the rows of the Kobe II strategy matrix.

    Returns:
        The contents of ``projection.nc``.

    Raises:
        InputError: If the fit, a setting, the calendar or a procedure is at fault.
    """
    executor = Executor(workers, scheduler)
    flags = {"tier": tier, "years": years, "replicates": replicates, "futures": futures}
    s, functions = project_settings(
        config,
        procedure,
        with_constant_catches=True,
        constant_catches=constant_catches,
        scenario=scenario,
        seed=seed,
        tac=tac,
        conventions=conventions,
        sensitivities=None if sensitivities is None else str(Path(sensitivities).absolute()),
        **flags,
    )
    # Before the replicates are planned, which is slow when there are many.
    check_kept(s, len(s.procedure) * (1 if s.tier == 5 else len(chosen_scenarios(s))))
    draws = out is not None and executor.local_workers() > 1
    with second_process(draws and "matplotlib.figure" not in sys.modules, _CHARTS):
        setup = set_up(fit, config, s, functions)
        procedures = [setup.catalogue.make(name) for name in s.procedure]
        design = setup.design(procedures)
        with checkpointed(executor, out, setup, design, procedures) as executor:
            projection = evaluate(design, procedures, executor)
            if out is not None:
                inputs = setup.files(procedures)
                drawn = projection.isel(replicate=slice(DRAWN_REPLICATES))
                with (
                    write_result(
                        Path(out), "project", settings=setup.record(), seed=s.seed, inputs=inputs
                    ) as folder,
                    run_in_background(_save_figures, drawn, folder),
                ):
                    write_tree(projection, folder / "projection.nc")
                    for name in (*_TABLES, *["kobe_matrix"] * bool(s.constant_catches)):
                        write_csv(getattr(tables, name)(projection), folder / f"{name}.csv")
    for warning in json.loads(projection.attrs["warnings"]):
        notice(f"Warning: {warning}")
    return projection


def load_projection(folder: PathLike) -> xr.DataTree:
    """Open the projection that ``project`` wrote to a folder."""
    open_result(Path(folder), "project")
    return read_tree(Path(folder) / "projection.nc")


def stored_section(folder: Path) -> Section:
    """A stored projection's part of the report."""
    return projection_section(load_projection(folder))


def _save_figures(projection: xr.DataTree, folder: Path) -> None:
    projection_section(projection).save_figures(folder)
