"""How much of the index comes from squares and months in which the model saw no fishing."""

import numpy as np
import pandas as pd

from cpue.columns import CELL
from cpue.index.analysis import Analysis
from cpue.index.series import final_mix
from cpue.index.surface import WEIGHTS, Surface, prediction_grid
from cpue.log import Log
from cpue.records.weights import periods


def predictions(analysis: Analysis) -> pd.DataFrame:
    """Each year, month and square's density, whether it was fished, and its share of the index."""
    surface, cells = analysis.surface, analysis.selection.cells
    grid = surface.strata.assign(density=surface.density)
    if "lon5" not in grid:
        strata = grid.drop(columns=list(WEIGHTS[:2]))
        grid = prediction_grid(cells["year"], analysis.squares, analysis.squares).merge(strata)
    fished = grid[CELL].merge(cells[CELL].drop_duplicates(), how="left", indicator=True)["_merge"]
    count = len(surface.sums)
    scales = final_mix(analysis.method)[:count] / surface.sums.mean(axis=1)
    part = grid[list(WEIGHTS[:count])] @ scales * np.maximum(grid["density"], 0)
    share = part / part.groupby(grid["year"]).transform("sum")
    return grid.assign(fished=(fished == "both").to_numpy(), share=share)


def extrapolated_share(grid: pd.DataFrame, limit: float, log: Log) -> pd.Series:
    """The share of each year's index that is from unfished cells."""
    shares = (grid["share"] * ~grid["fished"]).groupby(grid["year"]).sum(min_count=1)
    if large := int((shares > limit).sum()):
        log.warnings.append(
            f"In {large} of {len(shares)} years, over {limit:.0%} of the index is extrapolated to "
            f"squares and months with no data: {shares.max():.0%} in {shares.idxmax()}"
            + (f", and {shares.iloc[-1]:.0%} in the last" if shares.iloc[-1] < shares.max() else "")
            + ". There the model sets the index, so compare models."
        )
    return shares


def wild_predictions(surface: Surface) -> str | None:
    """A warning of predictions above the catch rate at which a record would be removed."""
    method = surface.model.method
    if not (wild := surface.density > method.max_cpue).any():
        return None
    worst = surface.strata.iloc[surface.density.argmax()]
    where = f"longitude {worst['lon5']}" if "lon5" in worst else f"in area {worst['area']}"
    remedy = "fewer knots or interactions"
    remedy = (
        'model = "simple", or a formula of fewer interactions' if method.is_equation else remedy
    )
    return (
        f"Predictions above the cap of {method.max_cpue:g} SBT per 1,000 hooks: "
        f"{wild.sum():,}, up to {surface.density.max():,.0f} in {worst['year']}, month "
        f"{worst['month']}, at latitude {worst['lat5']} and {where}. They are in the index. "
        f"Try {remedy}."
    )


def extrapolation_map(grid: pd.DataFrame) -> pd.DataFrame:
    """Each square's mean share of the index, and the part of that which is extrapolated."""
    period = periods(grid["year"])
    years = grid["year"].groupby(period).transform("nunique")
    shares = pd.DataFrame({"share": grid["share"], "extrapolated": grid["share"] * ~grid["fished"]})
    keys = [period, grid["lat5"].rename("north"), grid["lon5"].rename("west")]
    return shares.div(years, axis=0).groupby(keys).sum().reset_index()
