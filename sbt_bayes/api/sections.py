"""From any result, stored or in memory, to its findings, figures and tables."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from sbt_bayes.api.assessment.fits import LabelledTables
from sbt_bayes.api.report import results_in, stored_section_of
from sbt_bayes.core.errors import InputError
from sbt_bayes.reference.result import Result
from sbt_bayes.report.assessment.comparison import comparison_section, sensitivity_section
from sbt_bayes.report.assessment.diagnostics import diagnose_section
from sbt_bayes.report.assessment.section import fit_section
from sbt_bayes.report.assessment.updating import bridge_section, reweighting_section
from sbt_bayes.report.parts import Section

_OF_TABLES = {
    "bridge": bridge_section,
    "compare": comparison_section,
    "diagnose": diagnose_section,
    "reweight": reweighting_section,
    "sensitivities": sensitivity_section,
}


def stored_kind(folder: Path) -> tuple[str, Path]:
    """The kind and the folder of the one result that a folder holds."""
    found = results_in(folder)
    if len(found) > 1:
        names = ", ".join(f"{kind} in {path}" for kind, path in found)
        raise InputError(f"{folder}: holds several results ({names}). Give the folder of one.")
    return found[0]


def is_fit(tree: xr.DataTree) -> bool:
    """Whether a tree is a fit, and not a projection."""
    return "posterior" in tree.children


def section_of(result: Any) -> Section:
    """The report's section on a result's folder, or on what its command returned."""
    if isinstance(result, str | os.PathLike):
        return stored_section_of(*stored_kind(Path(result)))
    if isinstance(result, LabelledTables):
        return _OF_TABLES[result.kind](result, result.labels)
    if isinstance(result, xr.DataTree) and is_fit(result):
        return fit_section(result)
    # The other jobs' libraries are loaded only for their own results.
    if isinstance(result, xr.DataTree) and "trajectories" in result.children:
        from sbt_bayes.report.projection.section import projection_section

        return projection_section(result)
    if isinstance(result, Result):
        from sbt_bayes.report.reference import forecast, recruitment, refpoints

        if "forecast" in result.tables:
            return forecast.forecast_section(result)
        if "refpoints" in result.tables:
            return refpoints.refpoints_section(result)
        return recruitment.recruitment_section(result)
    from cpue import Standardisation

    if isinstance(result, Standardisation):
        from sbt_bayes.report.cpue import cpue_section

        return cpue_section(result)
    raise InputError(
        f"A {type(result).__name__} does not hold a whole result. Run the command with out=, and "
        "give that folder."
    )
