"""Predictions for every stratum or square in every year, and their sums weighted by area."""

from copy import copy
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from cpue import geography
from cpue.arrays import Bools, Floats
from cpue.columns import CELL
from cpue.formulas.variables import standard_conditions
from cpue.log import DataError
from cpue.method import FillRule

if TYPE_CHECKING:
    from cpue.models.model import CatchRateModel

WEIGHTS = ("cs_area", "vs_area", "grid_area")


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


class Surface:
    """A model's density in every stratum, and its sums over area by year.

    Args:
        model: The fitted model.
        strata: The specification's strata, or the squares of :func:`prediction_grid`.
        rule: What a stratum gets if the model cannot estimate it.
    """

    sums: Floats
    """A row for each of ``WEIGHTS`` that the strata have: CS (equation 2), VS (3), the grid."""
    filled: Bools
    """The strata for which the model has no prediction of its own."""

    def __init__(self, model: "CatchRateModel", strata: pd.DataFrame, rule: FillRule) -> None:
        self.model, self.strata, self.rule = model, strata, rule
        self.years = strata["year"].unique()
        self._standard, self.conditions = standard_conditions(strata, model.data, model.formulas)
        self._sum_predictions()

    def under(self, model: "CatchRateModel | None" = None, rule: FillRule | None = None) -> Self:
        """The same strata and conditions, under a fit of fewer terms or another rule."""
        surface = copy(self)
        surface.model, surface.rule = model or self.model, rule or self.rule
        surface._sum_predictions()
        return surface

    def _sum_predictions(self) -> None:
        self._prediction = prediction = self.model.predict(self._standard, self.rule)
        self.filled, known = prediction.filled, prediction.known
        if self.rule == "refuse" and self.filled.any():
            raise self._refusal(self.filled, 'Set empty_strata = "simple" to fill them.')
        in_year = self.years[:, None] == self.strata["year"].to_numpy()
        areas = self.strata.filter(WEIGHTS).to_numpy().T[:, None, :] * in_year
        if not (cover := areas[0] @ known).all():
            remedy = (
                "remove the term that is confounded with the year, or any factor that is worked "
                "out from a number and has no level at that number's mean"
            )
            remedy = "set covariates = false" if self.model.method.is_equation else remedy
            raise self._refusal(in_year[cover == 0].any(axis=0), f"That is a whole year: {remedy}.")
        # A stratum that takes its year's mean passes its weight on to the strata in that mean.
        shares = areas[0] * known / cover[:, None] * (self.rule != "zero")
        self._weights = areas
        if not known.all():
            self._weights = areas * known + (areas @ ~known)[:, :, None] * shares
        self.density = np.where(known, prediction.density, (shares @ prediction.density) @ in_year)
        self.sums = self._weights @ prediction.density
        self.filled_shares = (areas @ self.filled) / areas.sum(axis=2)
        last_resort = "zero" if self.rule == "zero" else "year_mean"
        self.source = np.select([~self.filled, known], ["model", "simple"], last_resort)

    def scaled(self) -> Floats:
        """Each sum, divided by its mean over the years."""
        means = self.sums.mean(axis=1, keepdims=True)
        if (means <= 1e-9 * np.abs(self._weights).sum()).any():
            raise DataError("the predicted CPUE is not above zero. Check the column of SBT catch.")
        return np.asarray(self.sums / means)

    def standard_errors(self, mixes: Floats) -> Floats:
        """By year, the standard error of each mix of the scaled sums, by the delta method."""
        covariance = self._prediction.covariance(self._weights.reshape(-1, len(self.strata)))
        # The gradient of the sums with respect to themselves, then once each has a mean of 1.
        gradient = np.eye(self.sums.size).reshape(*self.sums.shape, -1)
        gradient = gradient - self.scaled()[:, :, None] * gradient.mean(axis=1, keepdims=True)
        mixed = np.tensordot(mixes[:, : len(gradient)] / self.sums.mean(axis=1), gradient, 1)
        return np.asarray(np.sqrt(np.maximum(((mixed @ covariance) * mixed).sum(axis=2), 0)))

    def _refusal(self, empty: Bools, remedy: str) -> DataError:
        first = self.strata[empty].iloc[0]
        return DataError(
            f"the model cannot estimate {empty.sum():,} of {len(empty):,} strata, such as "
            f"{first['year']}, month {first['month']}, area {first['area']}, latitude "
            f"{first['lat5']}. {remedy}"
        )
