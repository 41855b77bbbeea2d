"""Checking a stored fit."""

from pathlib import Path

import pandas as pd
import xarray as xr

from sbt_bayes.api.assessment.fits import Fit, LabelledTables, as_fit, read_tables, write_tables
from sbt_bayes.api.assessment.inputs import Extend, load_extensions
from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.output import writes
from sbt_bayes.api.resuming import resumable
from sbt_bayes.conditioning.diagnostics.comparison import compare_fits
from sbt_bayes.conditioning.diagnostics.diagnose import diagnose_fit
from sbt_bayes.conditioning.diagnostics.verdicts import Labels
from sbt_bayes.conditioning.extensions.source import Extensions
from sbt_bayes.conditioning.results.stored import record_of
from sbt_bayes.conditioning.settings import DiagnoseSettings
from sbt_bayes.core.executor import Executor
from sbt_bayes.io.stored.results import write_result
from sbt_bayes.report.assessment.diagnostics import diagnose_section
from sbt_bayes.report.parts import Section


@writes("diagnose")
def diagnose(
    fit: Fit,
    *,
    compare: Fit | None = None,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    extend: Extend = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Check a fit against its data, and by fitting it again.

    Args:
        fit: What :func:`condition` or :func:`grid` returned, or its folder.
        compare: A second fit, to set beside the first.
        out: Folder for the tables, as CSV files, and the figures.
        config: A settings file or mapping. Its ``[diagnose]`` table is used.
        seed: Seed of the random numbers.
        extend: The fit's extensions, if ``config`` does not name them. Only refits need them.
        workers: Local workers. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        The tables by name. ``verdicts`` gives each check's finding and its remedy.

    Raises:
        InputError: If a folder holds no fit, or the extensions are not those that were fitted.
    """
    settings = load_settings(config, "diagnose", DiagnoseSettings, seed=seed)
    fits, files = {}, []
    for number, given in enumerate((x for x in (fit, compare) if x is not None), 1):
        if isinstance(given, xr.DataTree):
            fits[f"{number}: fit"] = as_fit(given)
        else:
            fits[f"{number}: {Path(given).resolve().name}"] = as_fit(given)
            files.append(Path(given) / "posterior.nc")
    record, checked = settings.model_dump(), next(iter(fits.values()))
    extensions = load_extensions(config, extend) if record_of(checked) else Extensions()
    identity = [str(value) for value in checked.attrs.values()]
    with resumable(Executor(workers, scheduler), out, record, identity) as executor:
        tables = diagnose_fit(checked, settings, executor, extensions)
        if compare is not None:
            tables |= compare_fits(fits, settings.draws, settings.seed)
        labels = Labels.of(fits)
        if out is not None:
            with write_result(
                Path(out), "diagnose", settings=record, seed=settings.seed, inputs=files
            ) as folder:
                write_tables(folder, "diagnose", tables, labels)
                diagnose_section(tables, labels).save_figures(folder)
    return LabelledTables("diagnose", tables, labels)


def stored_section(folder: PathLike) -> Section:
    """The report's section on stored diagnostics."""
    return diagnose_section(*read_tables(Path(folder), "diagnose"))
