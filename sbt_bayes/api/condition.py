"""Conditioning the operating model on a data folder."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.api.fits import load_fit
from sbt_bayes.conditioning.fit import fit_model
from sbt_bayes.conditioning.observations import prepare
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.conditioning.status import status_table
from sbt_bayes.conditioning.stored import data_hash
from sbt_bayes.conditioning.verdicts import diagnostics_of
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.io.ccsbt import read_stock_data, read_truth
from sbt_bayes.io.formats import write_csv, write_json, write_tree
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.results import check_writable, kinds_in, write_result
from sbt_bayes.io.shelf import FolderShelf

if TYPE_CHECKING:
    import pymc

    from sbt_bayes.report.parts import Section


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
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.DataTree:
    """Fit the operating model to a data folder, and return the fit.

    Args:
        data: A folder in CCSBT's layout.
        out: Folder for ``posterior.nc``, ``status.csv`` and ``diagnostics.json``. Finished chains
            are kept there, so an interrupted run continues.
        config: A settings file or mapping. Its ``[condition]`` and ``[read]`` tables are used.
        seed: Seed of the random numbers.
        model: ``"current"`` (the default) or ``"2002"``.
        last_year: Later data are set aside.
        cpue: A table of year and CPUE, or an ``index.csv``, in place of the folder's.
        mode_only: Draw from the normal approximation at the mode, in place of NUTS.
        workers: Local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        A tree that ArviZ reads. Its ``status`` group has depletion, MSY and the like.
    """
    method = "normal" if mode_only else None
    settings, inputs, files = read_inputs(
        data, config, cpue, seed=seed, model=model, last_year=last_year, method=method
    )
    refuse_other_fit(out, "grid")
    with resumable(out, workers, scheduler, settings.model_dump(), data_hash(inputs)) as executor:
        fit = fit_model(inputs, settings, executor)
        if out is not None:
            write_fit(fit, Path(out), "condition", settings.model_dump(), files)
    return fit


def build_model(
    data: PathLike,
    *,
    config: Config = None,
    model: str | None = None,
    last_year: int | None = None,
    cpue: PathLike | None = None,
) -> "pymc.Model":
    """The model that :func:`condition` fits, for PyMC's own samplers and predictive checks.

    The arguments are those of :func:`condition`.
    """
    from sbt_bayes.conditioning.model import operating_model

    settings, inputs, _ = read_inputs(data, config, cpue, model=model, last_year=last_year)
    return operating_model(prepare(inputs, settings))


def check_inputs(data: PathLike, config: Config = None) -> None:
    """Read and check a data folder against the settings, and fit nothing."""
    settings, inputs, _ = read_inputs(data, config)
    prepare(inputs, settings)


def read_inputs(
    data: PathLike, config: Config, cpue: PathLike | None = None, **arguments: Any
) -> tuple[ConditionSettings, xr.DataTree, list[Path]]:
    """The settings, the data, and the paths that they were read from."""
    settings = load_settings(config, "condition", ConditionSettings, **arguments)
    if cpue is None and settings.cpue_file:
        cpue = config_path(config, settings.cpue_file)
    index = None if cpue is None else Path(cpue)
    options = load_settings(config, "read", ReadOptions)
    # The newer parent-offspring layout can be refused, which matters only if it is to be fitted.
    skip = () if settings.data.parent_offspring else ("parent_offspring",)
    inputs = read_stock_data(Path(data), options, index, skip)
    if (truth := read_truth(Path(data))) is not None:
        inputs["truth"] = truth
    settings = settings.model_copy(update={"cpue_file": index and index.name})
    return settings, inputs, [Path(data), *([index] if index else [])]


@contextmanager
def resumable(
    out: PathLike | None, workers: int | None, scheduler: str | None, *identity: Any
) -> Iterator[Executor]:
    """An executor whose finished tasks stay under ``out`` until the work is done."""
    shelf = None
    if out is not None:
        check_writable(Path(out))
        shelf = FolderShelf(Path(out), identity)
    yield Executor(workers, scheduler, shelf)
    if shelf:
        shelf.clear()


def write_fit(
    fit: xr.DataTree,
    out: Path,
    kind: str,
    settings: dict[str, Any],
    inputs: Sequence[Path],
    **tables: pd.DataFrame,
) -> None:
    """Write the result of ``condition`` or ``grid``."""
    with write_result(
        out, kind, settings=settings, seed=fit.attrs["seed"], inputs=inputs
    ) as folder:
        write_tree(fit, folder / "posterior.nc")
        write_json(diagnostics_of(fit), folder / "diagnostics.json")
        for name, table in {"status": status_table(fit), **tables}.items():
            write_csv(table, folder / f"{name}.csv")


def refuse_other_fit(out: PathLike | None, other: str) -> None:
    """``condition`` and ``grid`` write the same files, so one must not replace the other's."""
    if out is not None and Path(out).is_dir() and other in kinds_in(Path(out)):
        raise InputError(f"{out}: holds the result of '{other}'. Give another --out.")


def stored_section(folder: PathLike) -> "Section":
    """The report's section on a stored fit or grid."""
    from sbt_bayes.report.fit import fit_section

    return fit_section(load_fit(folder))
