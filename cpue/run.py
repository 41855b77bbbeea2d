"""The whole yearly run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from cpue.index import adjustments, extrapolation
from cpue.index.analysis import Analysis, analyse_selection, checked_selection, fit_model
from cpue.index.comparing import model_tables
from cpue.index.lengths import fleet_lengths
from cpue.index.revision import comparison
from cpue.index.series import index_table
from cpue.log import DataError, Log
from cpue.method import Method
from cpue.records.account import Account, account_of
from cpue.records.checks import are_sets, checked_records

_MOST_ENTRIES_FOR_SUMMARY = 10_000_000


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
        """The fitted model. A stored run has None.

        For one regression with no smooth or random effect, this is statsmodels' own ``OLS`` or
        ``GLM`` result, with a row for each record. It is made when first asked for. A delta model,
        or one with smooths or random effects, is this package's. Each has ``summary()``, ``aic``,
        ``resid`` and ``fittedvalues``.
        """
        return self._model and self._fitted().results

    def summary(self) -> str:
        """The model's summary as text: statsmodels' own, unless the records are too many for it."""
        if self._model is None:
            raise DataError("a stored run holds no model. Read its summary.txt or parameters.csv.")
        is_large = self.fit["observations"] * self.fit["rank"] > _MOST_ENTRIES_FOR_SUMMARY
        return str((self._fitted() if is_large else self.model).summary())

    def _fitted(self) -> Any:
        return self._model() if callable(self._model) else self._model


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
        progress: Is told of each model that is compared, and of the steps of a long fit.

    Returns:
        The index, the fitted model, and every table behind them.

    Raises:
        DataError: If the records cannot give an index.
    """
    # This imports statsmodels, which a mere check of the records need not wait for.
    from cpue.diagnostics.describing import describe, fit_tables, term_tables

    method, log, progress = method or Method(), Log(), progress or (lambda _: None)
    records = checked_records(records, method, log)
    selection = checked_selection(records, method, log)
    account = account_of(records, selection, method, log)
    # At this size threads gain little, round differently, and stall on a busy machine.
    with threadpool_limits(1):
        analysis = analyse_selection(records, selection, method, progress)
        index = index_table(analysis.surface, selection.cells, method)
        fit, tables = describe(analysis, index, log), term_tables(analysis, log, progress)
        tables |= fit_tables(analysis, log, progress)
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
            tables |= model_tables(records, analysis, log, progress)
    grid = extrapolation.predictions(analysis)
    series["extrapolated"] = extrapolation.extrapolated_share(grid, method.extrapolation_limit, log)
    index = index.assign(**{name: index["year"].map(values) for name, values in series.items()})
    tables["extrapolation"] = extrapolation.extrapolation_map(grid)
    if lengths is not None:
        tables["lengths"] = fleet_lengths(lengths, grid, sample_sizes, method, log)
    # Patsy's objects cannot be pickled, and the result of an equation should be.
    model: Any = partial(fit_model, analysis.data, method)
    if not method.is_equation:
        tables["predictions"] = grid.assign(source=analysis.surface.source)
        model = analysis.surface.model
    told = {"notes": log.notes, "warnings": log.warnings, "skipped": log.skipped}
    fit |= factors | {"all_converged": log.all_converged} | told
    return Standardisation(index, fit | {"account": account.sentences}, tables, model)


def check_records(records: pd.DataFrame, method: Method | None = None) -> Account:
    """Apply the checks and filters of :func:`standardise`, fit nothing, and say what was taken."""
    method, log = method or Method(), Log()
    records = checked_records(records, method, log)
    return account_of(records, checked_selection(records, method, log), method, log)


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
