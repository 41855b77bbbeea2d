"""Any result in a few lines."""

import html
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sbt_bayes.api.assessment.fits import load_fit
from sbt_bayes.api.sections import is_fit, section_of, stored_kind
from sbt_bayes.report.assessment.section import fit_in_words
from sbt_bayes.report.names import in_prose
from sbt_bayes.report.parts import Section

_MOST_FINDINGS = 8


@dataclass(frozen=True, repr=False)
class Summary:
    """A result's findings and warnings. It prints as text, and a notebook shows it as HTML."""

    title: str
    findings: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return "\n".join([self.title, *self.findings, *(f"Warning: {x}" for x in self.warnings)])

    def html(self) -> str:
        """The same lines, as a fragment of HTML."""
        items = [f"<li>{html.escape(finding)}</li>" for finding in self.findings]
        items += [f"<li><b>Warning:</b> {html.escape(warning)}</li>" for warning in self.warnings]
        return f"<h4>{html.escape(self.title)}</h4><ul>{''.join(items)}</ul>"

    _repr_html_ = html


def summarise(result: Any) -> Summary:
    """Sum up a result in a few lines, with every warning that it carries.

    Args:
        result: The ``out`` folder of any command, or what the command returned. For ``tune``, give
            the folder.

    Returns:
        An object that prints as text, shows as HTML in a notebook, and has ``title``, ``findings``,
        ``warnings`` and ``html()``.

    Raises:
        InputError: If that is no result.
    """
    section = _words_on(result)
    findings = list(map(in_prose, section.findings[:_MOST_FINDINGS]))
    if more := len(section.findings[_MOST_FINDINGS:]):
        findings.append(f"The report has {more} more findings.")
    return Summary(section.title, findings, list(map(in_prose, section.warnings)))


def _words_on(result: Any) -> Section:
    if isinstance(result, str | os.PathLike):
        kind, folder = stored_kind(Path(result))
        result = load_fit(folder) if kind in ("condition", "grid") else folder
    if isinstance(result, xr.DataTree) and is_fit(result):
        return fit_in_words(result)
    if isinstance(result, pd.Series) and "current_tac" in result:
        from sbt_bayes.evaluation.advice.tac import TacAdvice
        from sbt_bayes.report.projection.tac import tac_findings

        findings = tac_findings(TacAdvice.from_flat(result.to_dict(), {}))
        return Section("TAC", findings, list(result["notes"]))
    if isinstance(result, pd.DataFrame) and "status" in result and "notes" in result.attrs:
        from sbt_bayes.evaluation.advice.metarule import Review
        from sbt_bayes.report.projection.metarule import metarule_findings

        review = Review.model_validate(result.attrs)
        return Section("Metarule", metarule_findings(result, review), list(review.notes))
    return section_of(result)
