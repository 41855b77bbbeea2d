"""Setting fits side by side."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from sbt_bayes.api.assessment.fits import Fit, LabelledTables, as_fit, read_tables, write_tables
from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.output import writes
from sbt_bayes.conditioning.diagnostics.comparison import compare_fits
from sbt_bayes.conditioning.diagnostics.verdicts import Labels
from sbt_bayes.conditioning.settings import DiagnoseSettings
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.stored.results import write_result
from sbt_bayes.report.assessment.comparison import comparison_section
from sbt_bayes.report.parts import Section


@writes("compare")
def compare(
    fits: Sequence[Fit] | Mapping[str, Fit],
    *,
    out: PathLike | None = None,
    config: Config = None,
    seed: int | None = None,
) -> dict[str, pd.DataFrame]:
    """Set any number of fits side by side, in a table and in overlaid figures.

    Args:
        fits: Fits or their folders, which then name them. A mapping gives other names.
        out: Folder for ``comparison.csv`` and the figures.
        config: A settings file or mapping. ``diagnose.draws`` limits the draws for PSIS-LOO.
        seed: Seed of the random numbers.

    Returns:
        ``comparison``, each fit's status. For NUTS fits of the same data, also ``comparison_loo``.

    Raises:
        InputError: If there are fewer than two fits, or a folder holds none.
    """
    if isinstance(fits, str | os.PathLike | xr.DataTree) or len(fits) < 2:
        raise InputError("There is nothing to compare. Give two fits or more.")
    settings, given = load_settings(config, "diagnose", DiagnoseSettings, seed=seed), _named(fits)
    opened = {name: as_fit(fit) for name, fit in given.items()}
    tables = compare_fits(opened, settings.draws, settings.seed)
    labels = Labels.of(opened)
    if out is not None:
        files = [Path(x) / "posterior.nc" for x in given.values() if not isinstance(x, xr.DataTree)]
        record = {"fits": list(given), "draws": settings.draws}
        with write_result(
            Path(out), "compare", settings=record, seed=settings.seed, inputs=files
        ) as folder:
            write_tables(folder, "compare", tables, labels)
            comparison_section(tables, labels).save_figures(folder)
    return LabelledTables("compare", tables, labels)


def stored_section(folder: PathLike) -> Section:
    """The report's section on a stored comparison."""
    return comparison_section(*read_tables(Path(folder), "compare"))


def _named(fits: Sequence[Fit] | Mapping[str, Fit]) -> dict[str, Fit]:
    if isinstance(fits, Mapping):
        return {str(name): fit for name, fit in fits.items()}
    names = ["fit" if isinstance(x, xr.DataTree) else Path(x).resolve().name for x in fits]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, fits, strict=True))
