"""The fixed test case, for comparing machines (2002 report, para 58)."""

from pathlib import Path

import numpy as np
import pandas as pd

from sbt_bayes.api.advice.project import project
from sbt_bayes.api.config import PathLike
from sbt_bayes.api.output import writes
from sbt_bayes.core.resources import data_path
from sbt_bayes.evaluation.operating_model.fixed_case import fixed_model
from sbt_bayes.io.stored.formats import read_csv, write_csv
from sbt_bayes.io.stored.results import open_result, write_result
from sbt_bayes.report.parts import Section
from sbt_bayes.report.projection.fixed_case import fixed_case_section

# The adult model's mode is found to about six digits, and its TACs carry that forward.
_TOLERANCE = 1e-5
_KEYS = ["procedure", "replicate", "year", "quantity"]


@writes("fixed_case")
def fixed_case(*, out: PathLike | None = None) -> pd.DataFrame:
    """Run the fixed test case, and compare it with the values shipped with this release.

    Args:
        out: Folder to write the result to. By default nothing is written.

    Returns:
        A row for each TAC, depletion and CPUE, with ``here``, ``shipped`` and ``agrees``.

    Raises:
        InputError: If ``out`` cannot be written.
    """
    shipped = read_csv(data_path("procedures", "fixed_case.csv")).rename(
        columns={"here": "shipped"}
    )
    table = shipped.merge(run_fixed_case(), on=_KEYS, how="left")
    table["agrees"] = np.isclose(table.here, table.shipped, rtol=_TOLERANCE, atol=0)
    if out is not None:
        with write_result(Path(out), "fixed_case", settings={}) as folder:
            write_csv(table, folder / "fixed_case.csv")
    return table


def run_fixed_case() -> pd.DataFrame:
    """This machine's values in every third year, in the layout of the shipped file."""
    projection = project(
        fixed_model(), config=data_path("procedures", "fixed_case.toml"), workers=1
    )
    series = projection["replicates"].to_dataset()[["tac", "depletion", "cpue"]]
    values = series.isel(scenario=0, year=slice(2, None, 3), drop=True).to_dataarray("quantity")
    return values.to_dataframe("here", _KEYS).reset_index()


def stored_section(folder: Path) -> Section:
    """A stored comparison's part of the report."""
    open_result(folder, "fixed_case")
    return fixed_case_section(read_csv(folder / "fixed_case.csv"))
