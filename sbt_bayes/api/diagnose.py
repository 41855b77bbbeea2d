"""Checking a stored fit."""

from pathlib import Path

import pandas as pd

from sbt_bayes.api.condition import resumable
from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.fits import load_fit
from sbt_bayes.conditioning.diagnose import compare_fits, diagnose_fit
from sbt_bayes.conditioning.settings import DiagnoseSettings
from sbt_bayes.conditioning.verdicts import convergence_verdicts, fit_warnings
from sbt_bayes.io.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.results import file_hash, open_result, write_result
from sbt_bayes.report.diagnostics import diagnose_section
from sbt_bayes.report.parts import Section


def diagnose(
    fit: PathLike,
    *,
    compare: PathLike | None = None,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Check a fit against its data, and by fitting it again.

    Args:
        fit: The folder that :func:`condition` or :func:`grid` wrote.
        compare: The folder of a second fit, to set beside the first.
        out: Folder for the tables, as CSV files, and the figures.
        config: A settings file or mapping. Its ``[diagnose]`` table is used.
        seed: Seed of the random numbers.
        workers: Local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        The tables by name. ``verdicts`` gives each check's finding and its remedy.
    """
    settings = load_settings(config, "diagnose", DiagnoseSettings, seed=seed)
    folders = [Path(folder) for folder in (fit, compare) if folder is not None]
    fits = {
        f"{number}: {folder.resolve().name}": load_fit(folder)
        for number, folder in enumerate(folders, 1)
    }
    files = [folder / "posterior.nc" for folder in folders]
    record = settings.model_dump()
    with resumable(out, workers, scheduler, record, file_hash(files[0])) as executor:
        tables = diagnose_fit(next(iter(fits.values())), settings, executor)
        if compare is not None:
            tables |= compare_fits(fits, settings)
        if out is None:
            return tables
        about = {
            "simulated": any(tree.attrs["simulated"] for tree in fits.values()),
            "converged": all(
                v.passed for tree in fits.values() for v in convergence_verdicts(tree)
            ),
            "warnings": [
                f"Fit {name}. {warning}" if compare else warning
                for name, tree in fits.items()
                for warning in fit_warnings(tree)
            ],
        }
        with write_result(
            Path(out), "diagnose", settings=record, seed=settings.seed, inputs=files
        ) as folder:
            write_json(about, folder / "diagnose.json")
            for name, table in tables.items():
                write_csv(table, folder / f"{name}.csv")
            diagnose_section(tables, about).save_figures(folder)
    return tables


def stored_section(folder: PathLike) -> Section:
    """The report's section on stored diagnostics."""
    folder = Path(folder)
    files = [name for name in open_result(folder, "diagnose")["files"] if name.endswith(".csv")]
    tables = {name.removesuffix(".csv"): read_csv(folder / name) for name in files}
    return diagnose_section(tables, read_json(folder / "diagnose.json"))
