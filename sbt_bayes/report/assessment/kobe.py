"""The Kobe plot: spawning output and fishing mortality, against their levels at MSY."""

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import BLACK, BLUE, kobe_quadrants, panels

_MOST_POINTS = 600
# Years that lie closer than this on the figure would be written over each other.
_LABEL_INCHES = 0.5


def kobe_chart(fit: xr.DataTree, width: float = 9, height: float = 4.6) -> Chart:
    """The median's path over the years of catch, and the draws of the last."""
    ratios = fit["status"].to_dataset()[["TRO_TROmsy", "F_Fmsy"]].stack(sample=("chain", "draw"))
    ratios = ratios.sel(year=(ratios.F_Fmsy > 0).any("sample"))
    figure, (panel,) = panels(height=height, width=width)
    if not ratios.sizes["year"]:
        return Chart("kobe", "Kobe plot", "No draw has an MSY.", figure, pd.DataFrame())
    path = ratios.median("sample").to_dataframe().reset_index()
    x, y = (ratios[name].isel(year=-1).dropna("sample").values for name in ("TRO_TROmsy", "F_Fmsy"))
    right = 1.15 * max(path.TRO_TROmsy.max(), np.quantile(x, 0.99), 2)
    top = 1.1 * max(path.F_Fmsy.max(), np.quantile(y, 0.99), 1.5)
    kobe_quadrants(panel, right, top, x, y, f"Chance in {path.year.iloc[-1]}")
    step = max(1, len(x) // _MOST_POINTS)
    panel.plot(x[::step], y[::step], ".", color=BLUE, alpha=0.25, markersize=3, markeredgewidth=0)
    panel.plot(path.TRO_TROmsy, path.F_Fmsy, ".-", color="#444444", linewidth=1, markersize=4)
    panel.plot(*path.iloc[-1][["TRO_TROmsy", "F_Fmsy"]], "o", color=BLACK)
    last = path.year.iloc[-1]
    labelled: list[complex] = []
    for row in path[(path.year % 10 == 0) | (path.year == last)][::-1].itertuples():
        point, place = (
            (row.TRO_TROmsy, row.F_Fmsy),
            complex(width * row.TRO_TROmsy / right, height * row.F_Fmsy / top),
        )
        if all(abs(place - other) > _LABEL_INCHES for other in labelled):
            labelled.append(place)
            panel.plot(*point, "o", color=BLACK, markersize=3)
            panel.annotate(str(row.year), point, (4, 4), textcoords="offset points", size="small")
    panel.set(xlabel="Spawning output / MSY level", ylabel="F / Fmsy")
    caption = f"The line joins each year's medians. The points are draws of {last}."
    return Chart("kobe", "Kobe plot", caption, figure, path)
