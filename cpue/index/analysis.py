"""One pass from checked records to the surface of predicted density."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from cpue import geography
from cpue.columns import CELL
from cpue.formulas.variables import with_variables
from cpue.index.series import final_index
from cpue.index.surface import Surface, prediction_grid
from cpue.log import DataError, Log, Progress, listed
from cpue.method import FillRule, Method
from cpue.records import weights
from cpue.records.checks import are_sets, resolution
from cpue.records.selection import Selection, select

if TYPE_CHECKING:
    from cpue.models.model import CatchRateModel


@dataclass(frozen=True)
class Analysis:
    """The chosen data, their fished squares of ``degrees`` degrees, and the fitted surface."""

    method: Method
    selection: Selection
    degrees: int
    squares: pd.DataFrame
    surface: Surface

    @property
    def data(self) -> pd.DataFrame:
        """The cells or sets that were fitted."""
        return self.selection.sets if self.method.level == "sets" else self.selection.cells

    @property
    def converged(self) -> bool:
        """Whether the fit converged, as least squares always does."""
        return self.surface.model.converged

    @property
    def index(self) -> pd.Series:
        """The final index by year."""
        return self._final(self.surface)

    def under_rule(self, rule: FillRule) -> pd.Series:
        """The final index under another rule for empty strata."""
        return self._final(self.surface.under(rule=rule))

    def under_model(self, model: str, level: str) -> pd.Series:
        """The final index of the same years by another equation, from cells or from sets."""
        method = self.method.model_copy(update={"model": model, "level": level})
        data = self.selection.sets if level == "sets" else self.selection.cells
        data = data[data["year"].isin(self.surface.years)]
        return self._final(fit_surface(data, self.squares, self.squares, method))

    def _final(self, surface: Surface) -> pd.Series:
        return pd.Series(final_index(surface.scaled(), self.method), surface.years)


def checked_selection(records: pd.DataFrame, method: Method, log: Log) -> Selection:
    """The chosen data, refused if they cannot give a trend."""
    if method.level == "sets" and not are_sets(records, method):
        raise DataError('level = "sets" needs set-by-set records with dates. Use level = "cells".')
    if records["year"].nunique() == 1:
        raise DataError(f"holds only the year {records['year'].iloc[0]}. Give two years or more.")
    selection = select(records, method, log)
    years = set(selection.cells["year"])
    if len(years) == 1:
        raise DataError(
            f"only the year {min(years)} is left after the filters. An index needs two or more: "
            "check first_year, core_years and min_hooks."
        )
    if not selection.cells["sbt"].any():
        raise DataError("no SBT are left after the filters. Check the column of SBT catch.")
    if lost := sorted({*range(min(years), max(years)), *selection.region["year"].unique()} - years):
        log.warnings.append(f"Years with no cell left, and so no index: {listed(lost)}.")
    _warn_of_unfinished_years(selection, log)
    if resolution(records, method) > 1:
        log.notes.append("The data are by 5 degree cell, so a fished cell counts all 25 squares.")
    return selection


def _warn_of_unfinished_years(selection: Selection, log: Log) -> None:
    """Records or catches that have not come in look like a fall in abundance."""
    catch = selection.cells.groupby("year")["sbt"].sum()
    if barren := list(catch.index[catch == 0]):
        log.warnings.append(f"No SBT at all in {listed(barren)}. Check for blank catches.")
    region, (before, last) = selection.region, catch.index[-2:]
    earlier, latest = (region["month"][region["year"] == year].max() for year in (before, last))
    if latest < earlier:
        log.warnings.append(
            f"The records of {last} end in month {latest}, and those of {before} in month "
            f"{earlier}. If {last} is incomplete, its variable squares and index are too low."
        )


def analyse(records: pd.DataFrame, method: Method, log: Log) -> Analysis:
    """Choose the data, weight the strata and fit the model."""
    return analyse_selection(records, checked_selection(records, method, log), method)


def analyse_selection(
    records: pd.DataFrame, selection: Selection, method: Method, progress: Progress | None = None
) -> Analysis:
    """Weight the strata and fit the model."""
    degrees = resolution(records, method)
    squares = weights.fished_squares(selection.region, method, degrees)
    data = selection.sets if method.level == "sets" else selection.cells
    surface = fit_surface(data, constant_grounds(squares, data, method), squares, method, progress)
    return Analysis(method, selection, degrees, squares, surface)


def constant_grounds(squares: pd.DataFrame, data: pd.DataFrame, method: Method) -> pd.DataFrame:
    """The fished squares that are summed over in every year.

    A GAM's are only those in a cell and month that its data hold in some year. Elsewhere nothing
    restrains its smooths, which can predict a thousand fish for every thousand hooks.
    """
    if method.model != "gam":
        return squares
    cells = squares.assign(lon5=geography.west_edge(squares["west"], geography.CELL_DEGREES))
    return cells.merge(data[CELL[1:]].drop_duplicates())


def fit_model(
    data: pd.DataFrame, method: Method, progress: Progress | None = None
) -> "CatchRateModel":
    """Fit the method's model to cells or sets."""
    # statsmodels is slow to import, which a mere check of the records need not wait for.
    from cpue.models.model import CatchRateModel

    return CatchRateModel(with_variables(data), method, progress)


def fit_surface(
    data: pd.DataFrame,
    ever_fished: pd.DataFrame,
    fished: pd.DataFrame,
    method: Method,
    progress: Progress | None = None,
) -> Surface:
    """Fit cells or sets. Constant squares come from ``ever_fished``, variable from ``fished``."""
    model = fit_model(data, method, progress)
    if method.is_equation:
        constant, variable = weights.constant_squares(ever_fished), weights.variable_squares(fished)
        strata = weights.weighted_strata(data["year"], constant, variable)
    else:
        model.refuse_confounding_with_year()
        strata = prediction_grid(data["year"], ever_fished, fished)
    return Surface(model, strata, method.empty_strata)
