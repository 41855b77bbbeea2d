"""The whole yearly run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from cpue import adjustments, extrapolation
from cpue.account import Account, account_of
from cpue.analysis import Analysis, analyse_selection, checked_selection, fit_model
from cpue.comparing import model_tables
from cpue.describing import describe, fit_tables
from cpue.grid import GridSurface
from cpue.indices import index_table
from cpue.lengths import fleet_lengths
from cpue.log import Log
from cpue.method import Method
from cpue.records import are_sets, checked_records
from cpue.revision import comparison
from cpue.variables import with_variables


@dataclass(frozen=True)
class Standardisation:
    """The result of :func:`standardise`."""

    index: pd.DataFrame
    """Every series, with a row for each year."""
    fit: dict[str, Any]
    """The model's size and error, with the run's ``notes``, ``warnings`` and ``skipped`` steps."""
    tables: dict[str, pd.DataFrame]
    """The intermediate and diagnostic tables, by name."""
    _model: Any = field(default=None, repr=False, compare=False)

    @cached_property
    def model(self) -> Any:
        """statsmodels' results for a linear model, or the fitted GAM.

        Each has ``summary()``, ``aic``, ``resid`` and ``fittedvalues``. An equation of the
        specification is fitted by statsmodels when first asked for. A stored run has None.
        """
        model = self._model() if callable(self._model) else self._model
        return getattr(model, "results", model)


def standardise(
    records: pd.DataFrame,
    method: Method | None = None,
    *,
    historical: pd.DataFrame | None = None,
    overcatch: pd.DataFrame | None = None,
    previous: Standardisation | None = None,
    lengths: pd.DataFrame | None = None,
    sample_sizes: pd.Series | None = None,
    progress: Callable[[str], None] | None = None,
) -> Standardisation:
    """Standardise longline CPUE, by section 6 of CCSBT's MP specifications or a GAM.

    A step without its input is skipped.

    Args:
        records: Sets, or totals for 5 degree cells. They need ``date`` (or ``year`` and ``month``),
            ``latitude``, ``longitude``, ``hooks`` and ``sbt``, and may have ``day``, ``vessel``,
            ``set``, ``fleet``, ``target``, ``area``, ``bigeye``, ``yellowfin``, ``source``,
            ``quadrant``, ``square`` and any column that a formula names. Messages name rows by the
            frame's index.
        method: The model and its settings.
        historical: The series to calibrate to: ``year``, ``index`` and optionally ``cv``.
        overcatch: Table 2: ``year``, ``cpue_multiplier`` and ``catch_multiplier``.
        previous: An earlier run to compare with.
        lengths: Samples to weight by the predictions: ``year``, ``month``, ``latitude``,
            ``longitude``, ``length`` and ``count``.
        sample_sizes: Their ``N``, by year.
        progress: Is told of each model that is compared.

    Returns:
        The index, the fitted model, and every table behind them.

    Raises:
        DataError: If the records cannot give an index.
    """
    method, log = method or Method(), Log()
    records = checked_records(records, method, log)
    selection = checked_selection(records, method, log)
    account = account_of(records, selection, method, log)
    # At this size threads gain little, round differently, and stall on a busy machine.
    with threadpool_limits(1):
        analysis = analyse_selection(records, selection, method)
        index = index_table(analysis.surface, selection.cells, method)
        fit, tables = describe(analysis, index, log), fit_tables(analysis, log)
        if (ratios := adjustments.rtmp_ratios(analysis, log)) is not None:
            tables["rtmp"] = ratios
        index, factors = adjustments.adjusted(index, ratios, historical, overcatch, method, log)
        series = _monitoring(analysis, are_sets(records, method), log)
        if previous is None:
            log.skipped["comparison"] = "no previous run was given"
        else:
            cells = previous.tables["cells"]
            tables["comparison"] = comparison(records, analysis, previous.index, cells, log)
        if method.compare:
            tables |= model_tables(records, analysis, log, progress or (lambda _: None))
    grid = extrapolation.predictions(analysis)
    series["extrapolated"] = extrapolation.extrapolated_share(grid, method.extrapolation_limit, log)
    index = index.assign(**{name: index["year"].map(values) for name, values in series.items()})
    tables["extrapolation"] = extrapolation.extrapolation_map(grid)
    if lengths is not None:
        tables["lengths"] = fleet_lengths(lengths, grid, sample_sizes, method, log)
    model: Any = partial(_as_formula_fit, analysis.data, method)
    if isinstance(surface := analysis.surface, GridSurface):
        tables["predictions"], model = grid.assign(source=surface.source), surface.model
    told = {"notes": log.notes, "warnings": log.warnings, "skipped": log.skipped}
    fit |= factors | {"all_converged": log.all_converged} | told
    return Standardisation(index, fit | {"account": account.sentences}, tables, model)


def check_records(records: pd.DataFrame, method: Method | None = None) -> Account:
    """Apply the checks and filters of :func:`standardise`, fit nothing, and say what was taken."""
    method, log = method or Method(), Log()
    records = checked_records(records, method, log)
    return account_of(records, checked_selection(records, method, log), method, log)


def _as_formula_fit(data: pd.DataFrame, method: Method) -> Any:
    return fit_model(with_variables(data), method)


def _monitoring(analysis: Analysis, by_set: bool, log: Log) -> dict[str, pd.Series]:
    method, series = analysis.method, {}
    if not method.monitoring or (method.name, method.level) != ("base", "cells"):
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
