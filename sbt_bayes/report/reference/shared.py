"""Wording that the sections on FRA's methods share."""

import numpy as np

from sbt_bayes.reference.result import Result
from sbt_bayes.report.parts import Chart, Listing, Section, stored_convergence

UNITS = "Weights are in the input's units: numbers times weight at age."


def amount(value: float | None) -> str:
    """A number to four figures or so, whatever its units."""
    if value is None or np.isnan(value):
        return "undefined"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def labelled(result: Result, findings: list[str]) -> list[str]:
    """Findings that say so if the data are simulated."""
    mark = "Simulated data. " if result.summary["simulated"] else ""
    return [mark + findings[0], *findings[1:]]


def section(
    title: str, result: Result, findings: list[str], items: list[Chart | Listing]
) -> Section:
    """A section with the result's warnings and notes."""
    summary = result.summary
    if summary["simulated"]:
        title += " (simulated data)"
    whole = Section(title, findings, list(summary["warnings"]), list(summary["notes"]), items)
    converged = stored_convergence(summary.get("fit_converged"), whole.warnings)
    return whole.stamped(summary["simulated"], converged)
