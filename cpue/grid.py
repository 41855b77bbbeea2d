"""Predictions on a fixed grid of 5 degree squares and months, and their sums by year."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpue import geography
from cpue.arrays import Bools, Floats
from cpue.indices import AreaSums
from cpue.method import FillRule
from cpue.selection import CELL
from cpue.variables import standard_conditions

if TYPE_CHECKING:
    from cpue.gam import TwoPartGam
    from cpue.linear import LinearModel

WEIGHTS = ("cs_area", "vs_area", "grid_area")


@dataclass(frozen=True)
class Prediction:
    """Expected CPUE. The model has none of its own where ``filled``, and none if not ``known``.

    ``deviations`` takes rows of weights, and returns a row for each weighted sum of the
    predictions. The products of those rows are the sums' covariances.
    """

    density: Floats
    filled: Bools
    known: Bools
    deviations: Callable[[Floats], Floats]


def prediction_grid(years: pd.Series, ever: pd.DataFrame, fished: pd.DataFrame) -> pd.DataFrame:
    """Each square and month that was ever fished, in every one of these years.

    ``cs_area`` counts its 1 degree squares that were ever fished, ``vs_area`` those fished in
    that year, and ``grid_area`` all 25.
    """
    ever, fished = (
        squares.assign(lon5=geography.west_edge(squares["west"], geography.CELL_DEGREES))
        for squares in (ever, fished)
    )
    once = ever.drop_duplicates([*CELL[1:], "north", "west"])
    cells = once.groupby(CELL[1:], observed=True)["size"].sum().rename("cs_area").reset_index()
    # Stated areas can put one square in two of them.
    parts = cells.groupby(["month", "lat5", "lon5"])["cs_area"].transform("size")
    cells["grid_area"] = geography.square_size(cells["lat5"], geography.CELL_DEGREES) / parts
    variable = fished.groupby(CELL, observed=True)["size"].sum().rename("vs_area").reset_index()
    grid = years.drop_duplicates().sort_values().to_frame().merge(cells, how="cross")
    return grid.merge(variable, how="left").fillna({"vs_area": 0.0})[[*CELL, *WEIGHTS]]


class GridSurface(AreaSums):
    """A GAM's or a formula's density on the grid. ``sums`` has a row for each of ``WEIGHTS``."""

    def __init__(
        self,
        model: "TwoPartGam | LinearModel",
        data: pd.DataFrame,
        grid: pd.DataFrame,
        rule: FillRule,
    ) -> None:
        self.model, self.residual_df = model, model.residual_df
        standard, self.conditions = standard_conditions(grid, data, model.formulas)
        self._predicted = found = model.predict(standard, rule)
        remedy = "remove the term that is confounded with the year"
        super().__init__(grid, WEIGHTS, found.density, found.filled, found.known, rule, remedy)

    def standard_errors(self, mixes: Floats) -> Floats:
        """Of each mix of the scaled sums, by year, by the delta method."""
        flat = self._predicted.deviations(self._weights.reshape(-1, len(self.strata)))
        mixed = self._of_mixes(flat.reshape(*self.sums.shape, -1), mixes)
        return np.asarray(np.sqrt((mixed**2).sum(axis=2)))
