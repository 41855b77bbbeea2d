"""Maps of the fishing behind the CPUE index, and of where the index has none behind it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator, NullLocator

from cpue.geography import CELL_DEGREES, unbroken_longitude
from sbt_bayes.report.cpue.series import fix_margins
from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import BLUE, panels


def effort_chart(effort: pd.DataFrame, degrees: int) -> Chart:
    """Maps of effort on the fished squares, in each third of the years."""
    thousands = effort["hooks"] / 1000
    scale = LogNorm(thousands.min(), 1.001 * thousands.max())
    figure, axes = panels(effort["period"].nunique(), height=1.8)
    titles = [f"{x}: {len(squares):,} squares fished" for x, squares in effort.groupby("period")]
    fix_margins(figure, down=0.45)
    bar = _maps(axes, titles, effort, thousands, degrees, scale)
    bar.set_ylabel("Hooks (thousands)")
    # Powers of ten are typeset as mathematics, which is slow to load.
    bar.yaxis.set_major_formatter("{x:,.10g}")
    bar.yaxis.set_minor_locator(NullLocator())
    if thousands.max() < 30 * thousands.min():
        bar.yaxis.set_major_locator(MaxNLocator(5))
    caption = (
        f"Effort of all vessels by {degrees} degree square. White squares were not fished in the "
        "period. Constant squares are those fished in any period."
    )
    return Chart("cpue_effort", "Effort and fished squares", caption, figure, effort)


def extrapolation_chart(index: pd.DataFrame, squares: pd.DataFrame) -> Chart:
    """The share of each year's index from unfished cells, and where those lie."""
    totals = squares.groupby("period")["extrapolated"].sum()
    figure, (top, *axes) = panels(1 + len(totals), height=1.7)
    top.bar(index["year"], 100 * index["extrapolated"], color=BLUE)
    top.set(ylabel="Extrapolated (%)", ylim=(0, 100))
    top.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    titles = [f"{period}: {total:.0%} extrapolated" for period, total in totals.items()]
    percent = 100 * squares["extrapolated"]
    fix_margins(figure, down=0.55)
    bar = _maps(axes, titles, squares, percent, CELL_DEGREES, Normalize(0, percent.max() or 1))
    bar.set_ylabel("Share of the index (%)")
    caption = (
        "Above: the share of each year's index that is predicted for squares and months with no "
        "data in that year. Below: the squares that it comes from, as a mean over each period."
    )
    return Chart("cpue_extrapolation", "How much is extrapolated", caption, figure, squares)


def _maps(
    axes: Sequence[Axes],
    titles: Sequence[str],
    squares: pd.DataFrame,
    values: pd.Series,
    degrees: int,
    scale: Normalize,
) -> Axes:
    """A map of the squares in each period. Returns the colour bar's axes."""
    north, west = squares["north"], unbroken_longitude(squares["west"])
    east_edges = np.arange(west.min(), west.max() + 2 * degrees, degrees)
    north_edges = np.arange(north.min() - degrees, north.max() + 1, degrees)
    place = (north - north_edges[1]) // degrees, (west - east_edges[0]) // degrees
    for panel, title, period in zip(axes, titles, squares["period"].unique(), strict=True):
        in_period = squares["period"] == period
        grid = np.full((len(north_edges) - 1, len(east_edges) - 1), np.nan)
        grid[place[0][in_period], place[1][in_period]] = values[in_period]
        mesh = panel.pcolormesh(east_edges, north_edges, grid, norm=scale, cmap="viridis")
        panel.set_title(title, fontsize="medium")
        panel.set_ylabel("Latitude (°N)")
        panel.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    axes[-1].set_xlabel("Longitude (°E)")
    figure = axes[0].figure
    figure.subplots_adjust(right=0.86)
    top, bottom = axes[0].get_position().y1, axes[-1].get_position().y0
    return figure.colorbar(mesh, figure.add_axes((0.875, bottom, 0.02, top - bottom))).ax
