"""The Cape Town Procedure's TAC on real data."""

import math
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sbt_bayes.api.assessment.inputs import read_monitoring
from sbt_bayes.api.config import Config, PathLike, load_settings
from sbt_bayes.api.output import writes
from sbt_bayes.conditioning.prepare import account_of
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.advice.tac import TacAdvice, cape_town_advice
from sbt_bayes.io.index_warnings import calibration_warnings
from sbt_bayes.io.options import ReadOptions
from sbt_bayes.io.stored.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.stored.results import open_result, write_result
from sbt_bayes.io.tables import find_table
from sbt_bayes.procedures.settings import CapeTownSettings
from sbt_bayes.report.parts import Section
from sbt_bayes.report.projection.tac import tac_section

_TABLES = ("cpue", "gene_tags", "adult_model")


@writes("tac")
def tac(
    data: PathLike,
    *,
    year: int,
    current_tac: float,
    out: PathLike | None = None,
    config: Config = None,
    cpue: PathLike | None = None,
    rescale_cpue: bool | None = None,
) -> pd.Series:
    """The TAC that the Cape Town Procedure advises in ``year``, and every term behind it.

    Args:
        data: A folder in CCSBT's layout.
        year: That of the decision. Only what was known in it is used.
        current_tac: The TAC in force, in tonnes.
        out: Folder to write the result to. By default nothing is written.
        config: A settings file or mapping. Other arguments take precedence over its ``[cape_town]``
            table.
        cpue: A table of year and CPUE, or an ``index.csv``, in place of the folder's.
        rescale_cpue: Put an index of another scale on that of the rule's thresholds.

    Returns:
        The contents of ``tac.json``.

    Raises:
        InputError: If a file or a setting is at fault, or the rule lacks data that it needs.
    """
    if not 1000 <= year <= 9999:
        raise InputError(f"--year is {year}. Give the year of the decision, in four digits.")
    if not (math.isfinite(current_tac) and current_tac > 0):
        raise InputError(f"--current-tac is {current_tac:g}. Give the TAC in force, in tonnes.")
    settings = load_settings(config, "cape_town", CapeTownSettings, rescale_cpue=rescale_cpue)
    inputs, files = read_monitoring(data, cpue, config)
    try:
        advice = cape_town_advice(inputs, year, float(current_tac), settings)
    except InputError as error:
        raise InputError(f"{data}: {error}") from None
    account = account_of(inputs)
    notes = list(dict.fromkeys([*advice.notes, *account.notices()]))
    warnings = [*account.warnings, *advice.warnings]
    index = Path(cpue) if cpue is not None else find_table(Path(data), "cpue")
    if index and not settings.rescale_cpue:
        warnings += calibration_warnings(index, load_settings(config, "read", ReadOptions))
    advice = replace(advice, warnings=warnings, notes=notes)
    terms, tables = advice.flat(), advice.series
    if out is not None:
        record = {"year": year, "current_tac": current_tac, "cape_town": settings.model_dump()}
        with write_result(
            Path(out), "tac", settings=record, inputs=files, account=account
        ) as folder:
            write_json(terms.to_dict(), folder / "tac.json")
            for name in _TABLES:
                write_csv(tables[name], folder / f"tac_{name}.csv")
            tac_section(advice).save_figures(folder)
    for warning in terms["warnings"]:
        notice(f"Warning: {warning}")
    return terms


def stored_section(folder: Path) -> Section:
    """A stored TAC's part of the report."""
    open_result(folder, "tac")
    tables = {name: read_csv(folder / f"tac_{name}.csv") for name in _TABLES}
    return tac_section(TacAdvice.from_flat(read_json(folder / "tac.json"), tables))
