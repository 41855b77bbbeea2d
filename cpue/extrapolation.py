"""How much of the index comes from squares and months in which the model saw no fishing."""

import numpy as np
import pandas as pd

from cpue.analysis import Analysis
from cpue.grid import WEIGHTS, prediction_grid
from cpue.indices import final_mix
from cpue.log import Log
from cpue.selection import CELL
from cpue.weights import periods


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


def extrapolation_map(grid: pd.DataFrame) -> pd.DataFrame:
    """Each square's mean share of the index, and the part of that which is extrapolated."""
    period = periods(grid["year"])
    years = grid["year"].groupby(period).transform("nunique")
    shares = pd.DataFrame({"share": grid["share"], "extrapolated": grid["share"] * ~grid["fished"]})
    keys = [period, grid["lat5"].rename("north"), grid["lon5"].rename("west")]
    return shares.div(years, axis=0).groupby(keys).sum().reset_index()
