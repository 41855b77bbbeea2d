"""Any result's figures, as Matplotlib figures or as files for a paper."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from sbt_bayes.api.assessment.fits import load_fit
from sbt_bayes.api.config import PathLike
from sbt_bayes.api.output import writes
from sbt_bayes.api.sections import is_fit, section_of, stored_kind
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import progress
from sbt_bayes.io.stored.formats import write_csv
from sbt_bayes.io.stored.results import record_path, write_result
from sbt_bayes.report.assessment.section import fit_section
from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import for_notebooks, image

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS, _PRINT_DPI = ("png", "pdf", "svg"), 300


@writes("figures")
def figures(
    result: Any, *, format: str = "png", out: PathLike | None = None
) -> "dict[str, Figure]":
    """Draw every figure of a result. :mod:`sbt_bayes.plots` draws a fit's one at a time.

    Args:
        result: The ``out`` folder of any command. Or what was returned by one that fits, projects,
            diagnoses, compares, bridges, reweights, standardises CPUE or applies FRA's methods.
        format: ``"png"``, at 300 dpi; ``"pdf"``; or ``"svg"``.
        out: Folder for a file of each figure, and ``captions.csv``. By default nothing is written.

    Returns:
        The Matplotlib figures by name, which you can change and save.

    Raises:
        InputError: If that is no result, or the format is none of those.
    """
    if format not in _FORMATS:
        raise InputError(f"There is no format '{format}'. Give png, pdf or svg.")
    inputs = []
    if isinstance(result, str | os.PathLike):
        kind, folder = stored_kind(Path(result))
        inputs = [record_path(folder, kind)]
        result = load_fit(folder) if kind in ("condition", "grid") else folder
    is_a_fit = isinstance(result, xr.DataTree) and is_fit(result)
    section = fit_section(result, every_figure=True) if is_a_fit else section_of(result)
    charts = [item for item in section.items if isinstance(item, Chart)]
    if out is not None:
        with (
            write_result(
                Path(out), "figures", settings={"format": format}, inputs=inputs
            ) as staged,
            progress("Writing the figures", len(charts)) as tick,
        ):
            for chart in charts:
                content = image(chart.figure, format, _PRINT_DPI)
                (staged / f"{chart.name}.{format}").write_bytes(content)
                tick()
            captions = [(f"{x.name}.{format}", x.title, x.caption) for x in charts]
            table = pd.DataFrame(captions, columns=["file", "title", "caption"])
            write_csv(table, staged / "captions.csv")
    return {chart.name: for_notebooks(chart.figure) for chart in charts}
