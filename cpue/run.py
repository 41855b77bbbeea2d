"""The whole yearly run."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from cpue import adjustments, diagnostics
from cpue.analysis import Analysis, analyse, checked_selection
from cpue.glm import EQUATIONS, per_thousand_hooks
from cpue.indices import index_table
from cpue.influence import influence_tables
from cpue.log import DataError, Log, listed
from cpue.method import FillRule, Method
from cpue.records import are_sets, checked_records
from cpue.revision import comparison
from cpue.weights import effort_map

_RULES: dict[FillRule, str] = {
    "simple": "equation 6's prediction, or the year's mean where that has none",
    "year_mean": "the mean of the year's other strata",
    "zero": "no fish",
}


@dataclass(frozen=True)
class Standardisation:
    """The result of :func:`standardise`."""

    index: pd.DataFrame
    """Every series, with a row for each year."""
    fit: dict[str, Any]
    """The model's size and error, with the run's ``notes``, ``warnings`` and ``skipped`` steps."""
    tables: dict[str, pd.DataFrame]
    """The intermediate and diagnostic tables, by name."""


def standardise(
    records: pd.DataFrame,
    method: Method | None = None,
    *,
    historical: pd.DataFrame | None = None,
    overcatch: pd.DataFrame | None = None,
    previous: Standardisation | None = None,
) -> Standardisation:
    """Standardise longline CPUE, by section 6 of CCSBT's MP specifications.

    ``records`` are sets or totals for 5 degree cells. They need ``date`` (or ``year`` and
    ``month``), ``latitude``, ``longitude``, ``hooks`` and ``sbt``, and may have ``day``,
    ``vessel``, ``set``, ``fleet``, ``target``, ``area``, ``bigeye``, ``yellowfin`` and
    ``source``. Messages name rows by the frame's index.

    ``historical`` (``year``, ``index`` and optionally ``cv``) is the series to calibrate to,
    ``overcatch`` (``year``, ``cpue_multiplier``, ``catch_multiplier``) is Table 2, and
    ``previous`` is an earlier run to compare with. A step without its input is skipped.

    Raises :class:`DataError` if the records cannot give an index.
    """
    method, log = method or Method(), Log()
    records = checked_records(records, method, log)
    analysis = analyse(records, method, log)
    index = index_table(analysis.surface, analysis.selection.cells, method)
    fit = _describe(analysis, index, log)
    tables = _tables(analysis, log)
    if (ratios := adjustments.rtmp_ratios(analysis, log)) is not None:
        tables["rtmp"] = ratios
    index, factors = adjustments.adjusted(index, ratios, historical, overcatch, method, log)
    for name, series in _monitoring(analysis, are_sets(records, method), log).items():
        index[name] = index["year"].map(series)
    if previous is None:
        log.skipped["comparison"] = "no previous run was given"
    else:
        tables["comparison"] = comparison(
            records, analysis, previous.index, previous.tables["cells"]
        )
    account = {"notes": log.notes, "warnings": log.warnings, "skipped": log.skipped}
    return Standardisation(index, fit | factors | account, tables)


def check_records(records: pd.DataFrame, method: Method | None = None) -> None:
    """Apply the checks and filters of :func:`standardise`, and fit nothing."""
    method, log = method or Method(), Log()
    checked_selection(checked_records(records, method, log), method, log)


def _describe(analysis: Analysis, index: pd.DataFrame, log: Log) -> dict[str, Any]:
    method, surface = analysis.method, analysis.surface
    fit, filled = surface.fit, int(surface.filled.sum())
    if analysis.degrees > 1:
        log.notes.append("The data are by 5 degree cell, so a fished cell counts all 25 squares.")
    for term in EQUATIONS[method.model]:
        if term not in fit.terms:
            reason = "the data lack it" if method.covariates else "covariates is false"
            log.skipped[f"{term} term"] = reason
    if confounded := diagnostics.confounded_terms(surface.design, fit.terms):
        log.warnings.append(
            f"Terms wholly confounded with the others, which add nothing: {', '.join(confounded)}."
        )
    if filled:
        worst = index.loc[index["cs_filled"].idxmax()]
        log.warnings.append(
            f"{filled:,} of {len(surface.strata):,} strata are not estimable. They were given "
            f"{_RULES[method.empty_strata]}: at most {worst['cs_filled']:.0%} of the CS area, "
            f"in {worst['year']:.0f}."
        )
    if negative := int((surface.density < 0).sum()):
        log.notes.append(f"Strata with a predicted CPUE below zero, which were kept: {negative:,}.")
    if years := list(index["year"][index["index"] <= 0]):
        log.warnings.append(f"The index is not above zero, and has no CV, in {listed(years)}.")
    return {
        "model": method.model,
        "level": method.level,
        "terms": list(fit.terms),
        "cells": len(analysis.selection.cells),
        "observations": fit.records,
        "rank": fit.rank,
        "residual_df": fit.residual_df,
        "mse": fit.mse,
        "aic": fit.aic,
        "constant": surface.design.constant,
        "resolution": analysis.degrees,
        "strata": len(surface.strata),
        "not_estimable": filled,
        "empty_strata": method.empty_strata,
        "negative_predictions": negative,
        "confounded_terms": confounded,
        "removed": {row["step"]: row["removed"] for row in log.filters[1:]},
    }


def _tables(analysis: Analysis, log: Log) -> dict[str, pd.DataFrame]:
    method, surface, selection = analysis.method, analysis.surface, analysis.selection
    design, fit = surface.design, surface.fit
    fitted = design.fitted(fit)
    cells = selection.cells.assign(cpue=per_thousand_hooks(selection.cells, "sbt"))
    if method.level == "cells":
        cells = cells.assign(fitted=fitted, residual=design.response - fitted)
    tables = {
        "filters": pd.DataFrame(log.filters),
        "cells": cells,
        "strata": surface.strata.assign(density=surface.density, source=surface.source),
        "effort": effort_map(analysis.squares),
        "deviance": diagnostics.deviance_table(design, fit.terms),
        "steps": diagnostics.step_table(surface, method.empty_strata),
        "residuals": diagnostics.residual_table(design, fitted),
        "qq": diagnostics.qq_table(design.response - fitted, fit.mse),
        **influence_tables(design, fit.terms, log),
    }
    if surface.filled.any():
        tables["empty_strata"] = pd.DataFrame({"year": surface.years})
        for rule in _RULES:
            # Only equation 6 can fill a year in which the model estimates nothing.
            with suppress(DataError):
                tables["empty_strata"][rule] = analysis.under_rule(rule).to_numpy()
    if selection.vessels is not None:
        tables["vessels"] = selection.vessels
    if log.excluded:
        tables["excluded"] = pd.concat(log.excluded, ignore_index=True)
    return tables


def _monitoring(analysis: Analysis, by_set: bool, log: Log) -> dict[str, pd.Series]:
    method, series = analysis.method, {}
    if not method.monitoring or (method.model, method.level) != ("base", "cells"):
        log.skipped["monitoring series"] = (
            "they go with the base model on cells" if method.monitoring else "monitoring is false"
        )
        return {}
    series["monitor_simple"] = analysis.under_model("simple", "cells")
    if by_set:
        series["monitor_sets"] = analysis.under_model("base", "sets")
    else:
        log.skipped["set-level monitoring series"] = "the records are not single sets"
    return series
