"""Refitting a model with one change at a time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.api.assessment.condition import write_fit
from sbt_bayes.api.assessment.fits import LabelledTables, read_tables, write_tables
from sbt_bayes.api.assessment.inputs import Extend, load_extensions, read_for
from sbt_bayes.api.config import Config, PathLike, load_settings, read_config
from sbt_bayes.api.output import writes
from sbt_bayes.api.resuming import resumable
from sbt_bayes.conditioning.diagnostics.verdicts import Labels, has_converged
from sbt_bayes.conditioning.extensions.source import Extensions
from sbt_bayes.conditioning.fit import fit_model
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import overlaid
from sbt_bayes.conditioning.peak import NoMode
from sbt_bayes.conditioning.results.summary import status_table
from sbt_bayes.conditioning.sensitivities import SENSITIVITIES, Changes, Sensitivity, overridden
from sbt_bayes.conditioning.settings import ConditionSettings, SensitivitySettings
from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError, MissingData, suggestion
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice, quietly
from sbt_bayes.core.settings import merged, validate
from sbt_bayes.io.stored.formats import tree_from_bytes, tree_to_bytes
from sbt_bayes.io.stored.results import check_output, write_result
from sbt_bayes.report.assessment.comparison import sensitivity_section
from sbt_bayes.report.parts import Section

_NO_EFFECT = (
    "It would change nothing: the folder lacks the data that it acts on, or the base is so already."
)
_COLUMNS = ["run", "quantity", "year", "median", "lower", "upper", "draws", "converged"]
_FOLDER_NAME = re.compile(r"\w[\w .+=-]*(?<![ .])")


class _Run(NamedTuple):
    inputs: xr.DataTree
    problem: Problem
    files: list[Path]


@writes("sensitivities")
def sensitivities(
    data: PathLike,
    *,
    only: Sequence[str] | str | None = None,
    nuts: bool = False,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    model: str | None = None,
    last_year: int | None = None,
    cpue: PathLike | None = None,
    extend: Extend = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Fit the base and CCSBT's fourteen sensitivities, and any in ``[sensitivities.runs]``.

    The other arguments are those of :func:`condition`, but the default model is ``"2026"``.

    Args:
        data: A folder in CCSBT's layout.
        only: The names of the runs to make beside the base, as a list or parted by commas.
        nuts: Sample each run. By default each is the normal approximation at its mode.
        out: Folder for ``sensitivities.csv`` and the figure. Each run is a fit in ``fits/NAME``.

    Returns:
        ``sensitivities``, the status of each run; and ``runs``, which says why any was not run.

    Raises:
        InputError: If a name is unknown, or the base or a run's settings are at fault.
    """
    names = [name.strip() for name in only.split(",")] if isinstance(only, str) else only
    wanted = load_settings(
        config, "sensitivities", SensitivitySettings, only=names, method="nuts" if nuts else None
    )
    source, tables = read_config(config)
    flags = {"seed": seed, "model": model, "last_year": last_year, "method": wanted.method}
    given = merged({"model": "2026"} | tables.get("condition", {}), flags)
    if wanted.method == "normal":
        given = overlaid(given, {"sampler": {"chains": 2, "draws": wanted.draws // 2}})
    extensions, chosen = load_extensions(config, extend), _chosen(wanted)

    def prepared(name: str, changes: Changes) -> _Run:
        if "model" in changes or "extend" in changes:
            raise InputError(
                f"{source}: the run '{name}' changes model or extend. Fit that with "
                "condition, and use compare."
            )
        settings = validate(
            ConditionSettings, overlaid(given, changes), f"{source}, run '{name}'", "condition"
        )
        index = None if "cpue_file" in changes else cpue
        settings, inputs, files = read_for(settings, data, config, index, extensions.kinds)
        return _Run(inputs, extensions.prepare(inputs, settings), files)

    runs, not_run = {"base": prepared("base", {})}, {}
    base = runs["base"].problem
    for name, sensitivity in chosen.items():
        try:
            changes = sensitivity.changes_to(base)
            if why := overridden(changes, base):
                not_run[name] = why
                continue
            run = prepared(name, changes)
        except InputError as error:
            if name in wanted.runs and not isinstance(error, MissingData):
                raise
            not_run[name] = " ".join(str(error).splitlines())
        else:
            reported = ("msy", "status_year", "recent_years", "seed", "sampler")
            same = run.problem.digest == base.digest and not set(reported) & set(
                wanted.runs.get(name, ())
            )
            not_run |= {name: _NO_EFFECT} if same else {}
            runs |= {} if same else {name: run}
    for line in [*base.notices, *(f"{name} is not run. {why}" for name, why in not_run.items())]:
        notice(line)
    if out is not None:
        for name in runs:
            check_output(Path(out, "fits", name), "condition")
    identity = {
        name: [run.problem.digest, run.problem.settings.model_dump()] for name, run in runs.items()
    }
    with resumable(Executor(workers, scheduler), out, identity) as executor:
        fitted = {}
        for name, outcome in zip(runs, _fit_all(runs, executor, extensions), strict=True):
            if "netcdf" in outcome:
                fitted[name] = tree_from_bytes(outcome["netcdf"].tobytes())
            elif name == "base":
                raise NoMode(str(outcome["failure"]))
            else:
                not_run[name] = str(outcome["failure"])
        runs = {name: runs[name] for name in fitted}
        results = _tables(fitted, chosen, not_run)
        labels = Labels.of(fitted)
        if out is not None:
            record = {"condition": base.settings.model_dump(), "sensitivities": wanted.model_dump()}
            files = sorted({path for run in runs.values() for path in run.files})
            with write_result(
                Path(out),
                "sensitivities",
                settings=record,
                seed=base.settings.seed,
                inputs=files,
                account=Account.kept_in(fitted["base"].attrs),
            ) as folder:
                for name, run in runs.items():
                    settings = run.problem.settings.model_dump()
                    write_fit(
                        fitted[name],
                        folder / "fits" / name,
                        "condition",
                        settings,
                        run.files,
                        run.problem,
                    )
                write_tables(folder, "sensitivities", results, labels)
                sensitivity_section(results, labels).save_figures(folder)
    return LabelledTables("sensitivities", results, labels)


def stored_section(folder: PathLike) -> Section:
    """The report's section on stored sensitivities."""
    return sensitivity_section(*read_tables(Path(folder), "sensitivities"))


def _chosen(settings: SensitivitySettings) -> dict[str, Sensitivity]:
    known = dict(SENSITIVITIES)
    for name, changes in settings.runs.items():
        if not _FOLDER_NAME.fullmatch(name) or name.lower() in map(str.lower, ("base", *known)):
            raise InputError(
                f"sensitivities.runs: '{name}' is taken, or cannot name a folder. Rename it."
            )
        known[name] = Sensitivity(f"Your own: {', '.join(changes)}", changes)
    for name in set(settings.only or ()) - {"base", *known}:
        raise InputError(f"'{name}' is not a sensitivity. {suggestion(name, known)}")
    return {
        n: run
        for n, run in known.items()
        if (run.by_default if settings.only is None else n in settings.only)
    }


def _fit_all(
    runs: dict[str, _Run], executor: Executor, extensions: Extensions
) -> list[dict[str, np.ndarray]]:
    """Each finished fit is kept among the executor's checkpoints."""
    if extensions or runs["base"].problem.settings.method == "nuts":
        # An extension runs only in this process, and NUTS spreads its own chains.
        fits, checkpoints = [], executor.checkpoints
        for name, run in runs.items():
            if not (fit := checkpoints and checkpoints.get(name)):
                fit = _outcome(run, replace(executor, part=name), extensions)
                if checkpoints:
                    checkpoints.put(name, fit)
            fits.append(fit)
    else:
        # Each distinct model is compiled here, so that the workers need not each do it.
        for problem in {run.problem.structure: run.problem for run in runs.values()}.values():
            log_density(problem)
        fits = executor.map(_fit_alone, list(runs.values()), "Sensitivities")
    return fits


def _fit_alone(run: _Run) -> dict[str, np.ndarray]:
    with quietly():
        return _outcome(run, Executor(1), None)


def _outcome(run: _Run, executor: Executor, extensions: Extensions | None) -> dict[str, np.ndarray]:
    """The fit, or why there is none, in the form that a checkpoint takes."""
    try:
        fit = fit_model(run.inputs, run.problem, executor, extensions)
    except NoMode as error:
        return {"failure": np.array(str(error))}
    return {"netcdf": np.frombuffer(tree_to_bytes(fit), np.uint8)}


def _tables(
    fits: dict[str, xr.DataTree], chosen: dict[str, Sensitivity], not_run: dict[str, str]
) -> dict[str, pd.DataFrame]:
    status = [
        status_table(fit).assign(run=name, converged=has_converged(fit))
        for name, fit in fits.items()
    ]
    descriptions = {"base": "The base"} | {name: run.description for name, run in chosen.items()}
    runs = [
        (
            name,
            text,
            name in fits,
            name in fits and has_converged(fits[name]),
            not_run.get(name, ""),
        )
        for name, text in descriptions.items()
    ]
    return {
        "sensitivities": pd.concat(status, ignore_index=True)[_COLUMNS],
        "runs": pd.DataFrame(runs, columns=["run", "change", "ran", "converged", "why_not"]),
    }
