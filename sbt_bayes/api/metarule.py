"""The yearly review for exceptional circumstances."""

from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd
import xarray as xr

from sbt_bayes.api.config import Config, PathLike, config_path, load_settings
from sbt_bayes.api.fits import load_fit
from sbt_bayes.api.project import load_projection
from sbt_bayes.api.tac import read_monitoring
from sbt_bayes.conditioning.diagnostics.verdicts import fit_warnings
from sbt_bayes.conditioning.prepare import account_of
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.advice.metarule import review
from sbt_bayes.evaluation.settings import MetaruleSettings
from sbt_bayes.io.formats import read_csv, read_json, write_csv, write_json
from sbt_bayes.io.results import open_result, write_result
from sbt_bayes.report.parts import Section
from sbt_bayes.report.projection_metarule import metarule_section


def metarule(
    projection: PathLike | xr.DataTree,
    data: PathLike,
    *,
    out: PathLike | None = None,
    config: Config = None,
    procedure: str | None = None,
    scenario: str | None = None,
    year: int | None = None,
    cpue: PathLike | None = None,
    assessment: PathLike | None = None,
) -> pd.DataFrame:
    """Compare new data with the range that a procedure was tested for. It decides nothing.

    ``projection`` is what ``project`` returned, or its folder; ``data`` is today's data folder;
    ``assessment`` is the folder of a new fit. Returns the rows of ``metarule.csv``, with the
    contents of ``metarule.json`` in ``attrs``.
    """
    flags = {"procedure": procedure, "scenario": scenario, "year": year}
    s = load_settings(config, "metarule", MetaruleSettings, **flags)
    if assessment is None and s.assessment:
        assessment = config_path(config, s.assessment)
    tested = projection if isinstance(projection, xr.DataTree) else load_projection(projection)
    inputs, files = read_monitoring(data, cpue, config)
    depletion, doubts = (None, []) if assessment is None else _assessed(Path(assessment))
    evidence, found = review(tested, inputs, s, depletion)
    account = account_of(inputs)
    warnings = list(dict.fromkeys([*account.warnings, *found.warnings, *doubts]))
    summary = asdict(replace(found, warnings=warnings, notes=found.notes + account.notices()))
    if out is not None:
        if not isinstance(projection, xr.DataTree):
            files.append(Path(projection) / "projection.nc")
        if assessment is not None:
            files.append(Path(assessment) / "status.csv")
        with write_result(
            Path(out), "metarule", settings=s.model_dump(), inputs=files, account=account
        ) as folder:
            write_csv(evidence, folder / "metarule.csv")
            write_json(summary, folder / "metarule.json")
            metarule_section(evidence, summary).save_figures(folder)
    for warning in summary["warnings"]:
        notice(f"Warning: {warning}")
    evidence.attrs = summary
    return evidence


def stored_section(folder: Path) -> Section:
    """A stored review's part of the report."""
    open_result(folder, "metarule")
    return metarule_section(read_csv(folder / "metarule.csv"), read_json(folder / "metarule.json"))


def _assessed(folder: Path) -> tuple[Floats, list[str]]:
    """Rows of year and median depletion, and the fit's warnings."""
    warnings = [f"The new assessment: {text}" for text in fit_warnings(load_fit(folder))]
    status = read_csv(folder / "status.csv")
    return status.loc[status.quantity == "depletion", ["year", "median"]].to_numpy(float), warnings
