"""One pass from checked records to the surface of predicted density."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from cpue import geography, weights
from cpue.formula import parse
from cpue.glm import as_formula
from cpue.grid import GridSurface, prediction_grid
from cpue.indices import AreaSums, Surface, added_constant, design_for, final_index, model_terms
from cpue.log import DataError, Log, listed
from cpue.method import FillRule, Method
from cpue.records import are_sets, resolution
from cpue.selection import CELL, Selection, select
from cpue.variables import with_variables

if TYPE_CHECKING:
    from cpue.gam import TwoPartGam
    from cpue.linear import LinearModel


@dataclass(frozen=True)
class Analysis:
    """The chosen data, their fished squares of ``degrees`` degrees, and the fitted surface."""

    method: Method
    selection: Selection
    degrees: int
    squares: pd.DataFrame
    surface: Surface | GridSurface

    @property
    def data(self) -> pd.DataFrame:
        """The cells or sets that were fitted."""
        return self.selection.sets if self.method.level == "sets" else self.selection.cells

    @property
    def converged(self) -> bool:
        """Whether the fit converged, as least squares always does."""
        return isinstance(self.surface, Surface) or self.surface.model.converged

    @property
    def index(self) -> pd.Series:
        """The final index by year."""
        return self._final(self.surface)

    def under_rule(self, rule: FillRule) -> pd.Series:
        """The final index under another rule for empty strata."""
        own = self.surface
        if isinstance(own, GridSurface):
            return self._final(GridSurface(own.model, with_variables(self.data), own.strata, rule))
        return self._final(Surface(own.design, own.fit.terms, own.strata, rule))

    def under_model(self, model: str, level: str) -> pd.Series:
        """The final index of the same years by another equation, from cells or from sets."""
        method = self.method.model_copy(update={"model": model, "level": level})
        data = self.selection.sets if level == "sets" else self.selection.cells
        data = data[data["year"].isin(self.surface.years)]
        return self._final(fit_surface(data, self.squares, self.squares, method))

    def _final(self, surface: AreaSums) -> pd.Series:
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


def analyse_selection(records: pd.DataFrame, selection: Selection, method: Method) -> Analysis:
    """Weight the strata and fit the model."""
    degrees = resolution(records, method)
    squares = weights.fished_squares(selection.region, method, degrees)
    data = selection.sets if method.level == "sets" else selection.cells
    surface = fit_surface(data, constant_grounds(squares, data, method), squares, method)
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


def fit_model(data: pd.DataFrame, method: Method) -> "TwoPartGam | LinearModel":
    """The GAM, or statsmodels' fit of a formula or an equation, to data with their variables."""
    # These import Patsy and statsmodels, which takes longer than an equation's whole fit.
    if method.model == "gam":
        from cpue.gam import TwoPartGam

        return TwoPartGam(data, method)
    from cpue.linear import LinearModel

    formula = parse(method.formula or as_formula(model_terms(data, method)))
    return LinearModel(data, formula, added_constant(data, method))


def fit_surface(
    data: pd.DataFrame, ever_fished: pd.DataFrame, fished: pd.DataFrame, method: Method
) -> Surface | GridSurface:
    """Fit cells or sets. Constant squares come from ``ever_fished``, variable from ``fished``."""
    if method.model == "gam" or method.formula:
        data, grid = with_variables(data), prediction_grid(data["year"], ever_fished, fished)
        return GridSurface(fit_model(data, method), data, grid, method.empty_strata)
    strata = weights.weighted_strata(
        data["year"], weights.constant_squares(ever_fished), weights.variable_squares(fished)
    )
    return Surface(design_for(data, method), model_terms(data, method), strata, method.empty_strata)
