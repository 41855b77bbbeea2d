"""Conditioning the operating model on a data folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from sbt_bayes.api.assessment.fits import load_fit
from sbt_bayes.api.assessment.inputs import Extend, load_extensions, read_inputs
from sbt_bayes.api.config import Config, PathLike
from sbt_bayes.api.frames import takes_frames
from sbt_bayes.api.output import writes
from sbt_bayes.api.resuming import resumable
from sbt_bayes.conditioning.diagnostics.verdicts import diagnostics_of
from sbt_bayes.conditioning.fit import fit_model
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.results.summary import assessment_table, mode_table, status_table
from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.io.stored.formats import write_csv, write_json, write_tree
from sbt_bayes.io.stored.results import kinds_in, write_result

if TYPE_CHECKING:
    import pymc

    from sbt_bayes.report.parts import Section


@writes("condition")
def condition(
    data: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    model: str | None = None,
    last_year: int | None = None,
    cpue: PathLike | None = None,
    mode_only: bool = False,
    extend: Extend = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.DataTree:
    """Fit the operating model to a data folder, and return the fit.

    Args:
        data: A folder of tables in CCSBT's layout, or of Stock Synthesis's inputs. Or a mapping
            of DataFrames by the names of those files, such as ``{"catch": ..., "cpue": ...}``.
        out: Folder for ``posterior.nc``, ``status.csv`` and ``diagnostics.json``. Finished chains
            are kept there, so an interrupted run continues.
        config: A settings file or mapping. Its ``[condition]`` and ``[read]`` tables are used.
        seed: Seed of the random numbers.
        model: ``"2026"``, which is CCSBT's; ``"current"``, the default; ``"2002"``; or
            ``"general"``, for another stock.
        last_year: Later data are set aside.
        cpue: A table of year and CPUE, or an ``index.csv``, in place of the folder's.
        mode_only: Draw from the normal approximation at the mode, in place of NUTS.
        extend: Your own additions to the model: functions of the stock, kinds of data, or their
            names as ``module:name``. They follow any in ``condition.extend``.
        workers: Local workers. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        A tree whose ``status`` group has depletion, MSY and the like. :func:`to_arviz` converts it.

    Raises:
        InputError: If a file, a setting or an extension is at fault. Nothing is then written.
    """
    extensions, method = load_extensions(config, extend), "normal" if mode_only else None
    flags = {"seed": seed, "model": model, "last_year": last_year, "method": method}
    settings, inputs, files = read_inputs(data, config, cpue, extensions.kinds, **flags)
    refuse_other_fit(out, "grid")
    problem = extensions.prepare(inputs, settings)
    for line in problem.notices:
        notice(line)
    with resumable(
        Executor(workers, scheduler), out, settings.model_dump(), problem.digest
    ) as executor:
        fit = fit_model(inputs, problem, executor, extensions)
        if out is not None:
            write_fit(fit, Path(out), "condition", settings.model_dump(), files, problem)
    return fit


@takes_frames
def build_model(
    data: PathLike,
    *,
    config: Config = None,
    model: str | None = None,
    last_year: int | None = None,
    cpue: PathLike | None = None,
    extend: Extend = None,
) -> "pymc.Model":
    """The model that :func:`condition` fits, for PyMC's own samplers and predictive checks.

    To sample a changed model at full speed, pass the change to :func:`condition` as ``extend``.

    Args:
        data: A folder in CCSBT's layout.
        config: A settings file or mapping. Other arguments take precedence over its ``[condition]``
            table.
        model: As in :func:`condition`.
        last_year: Later data are set aside.
        cpue: A table of year and CPUE, or an ``index.csv``, in place of the folder's.
        extend: As in :func:`condition`.

    Returns:
        A ``pm.Model``, with named variables and dimensions.

    Raises:
        InputError: If a file, a setting or an extension is at fault.
    """
    extensions = load_extensions(config, extend)
    settings, inputs, _ = read_inputs(
        data, config, cpue, extensions.kinds, model=model, last_year=last_year
    )
    return extensions.model.for_pymc(inputs, settings)


def write_fit(
    fit: xr.DataTree,
    out: Path,
    kind: str,
    settings: dict[str, Any],
    inputs: Sequence[Path],
    problem: Problem | None = None,
    **tables: pd.DataFrame,
) -> None:
    """Write the result of ``condition`` or ``grid``."""
    with write_result(
        out,
        kind,
        settings=settings,
        seed=int(fit.attrs["seed"]),
        inputs=inputs,
        account=Account.kept_in(fit.attrs),
    ) as folder:
        write_tree(fit, folder / "posterior.nc")
        write_json(diagnostics_of(fit), folder / "diagnostics.json")
        for name, table in {
            "status": status_table(fit),
            "mode": mode_table(fit, problem),
            "assessment": assessment_table(fit),
            **tables,
        }.items():
            write_csv(table, folder / f"{name}.csv")


def refuse_other_fit(out: PathLike | None, other: str) -> None:
    """``condition`` and ``grid`` write the same files, so one must not replace the other's."""
    if out is not None and Path(out).is_dir() and other in kinds_in(Path(out)):
        raise InputError(f"{out}: holds the result of '{other}'. Give another --out.")


def stored_section(folder: PathLike) -> "Section":
    """The report's section on a stored fit or grid."""
    from sbt_bayes.report.assessment.section import fit_section

    return fit_section(load_fit(folder))
