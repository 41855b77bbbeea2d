"""A projection's figures."""

from itertools import cycle
from typing import Literal, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sbt_bayes.evaluation.performance import tables
from sbt_bayes.evaluation.performance.user_statistics import QUADRANTS
from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import (
    BLACK,
    GREY,
    KOBE_COLOURS,
    LINE_COLOURS,
    band,
    literal,
    panels,
)

_PAST_YEARS, _SINGLE_RUNS, _MOST_ROWS = 30, 4, 10
_LABELS = {"depletion": "Depletion", "catch": "Reported catch (t)"}
_Dash = Literal["-", "--", ":", ""]
_DASHES: tuple[_Dash, ...] = ("-", "--", ":")
_MARKERS = "osD^vP*X<>"


class _Style(TypedDict, total=False):
    color: str
    linestyle: _Dash
    marker: str


def fans(projection: xr.DataTree) -> Chart:
    """Depletion and catch under each procedure, with single runs over them."""
    scenario, past = reference_scenario(projection), projection["past"].to_dataset()
    past = past.sel(scenario=scenario).isel(year=slice(-_PAST_YEARS, None))
    rows, axes, figure = _rows(projection)
    for (name, colour), pair in zip(rows.items(), axes, strict=True):
        cell = {"procedure": name, "scenario": scenario}
        for panel, quantity in zip(pair, _LABELS, strict=True):
            bands = tables.array(projection, "trajectories", quantity).sel(cell)
            years, (lowest, low, median, high, highest) = bands["year"].values, bands.values
            panel.fill_between(years, lowest, highest, color=colour, alpha=0.12, linewidth=0)
            band(panel, years, median, low, high, colour)
            for run in (
                tables.array(projection, "replicates", quantity).sel(cell).values[:_SINGLE_RUNS]
            ):
                panel.plot(years, run, color=BLACK, linewidth=0.5, alpha=0.6)
        _, low, median, high, _ = past["depletion"].values
        band(pair[0], past["year"], median, low, high, GREY)
        pair[1].plot(past["year"], past["catch"], color=GREY)
    _finish_rows(projection, axes)
    caption = (
        f"Under '{scenario}': the median, the 80% and 95% intervals, and the first single runs as "
        f"thin lines, after the fitted past in grey. {_rows_caption(projection)}"
    )
    numbers = _series(projection, list(_LABELS), scenario)
    return Chart("projection_fans", "Depletion and catch", caption, figure, numbers)


def by_scenario(projection: xr.DataTree) -> Chart:
    """Each procedure's median depletion and catch under every scenario."""
    rows, axes, figure = _rows(projection)
    styles: list[_Style] = [
        {"color": x, "linestyle": dash} for dash in _DASHES for x in LINE_COLOURS
    ]
    lines: dict[str, _Style] = dict(zip(_names(projection, "scenario"), cycle(styles)))
    for name, pair in zip(rows, axes, strict=True):
        for panel, quantity in zip(pair, _LABELS, strict=True):
            medians = tables.array(projection, "trajectories", quantity).sel(
                procedure=name, level=0.5
            )
            for median, style in zip(medians.values, lines.values(), strict=True):
                panel.plot(medians["year"].values, median, **style)
    _finish_rows(projection, axes)
    _legend(figure, list(lines.items()))
    caption = f"Medians over replicates. {_rows_caption(projection)}"
    numbers = _series(projection, list(_LABELS))
    return Chart("projection_scenarios", "The scenarios compared", caption, figure, numbers)


def trade_offs(projection: xr.DataTree, year: int | None = None) -> Chart:
    """Catch against depletion in a year, by default the last, and against catch's variation."""
    name = f"depletion_{year}"
    if name not in tables.array(projection, "statistics", "statistic"):
        name, year = "final_depletion", tables.final_year(projection)
    against = {
        name: f"Depletion at the start of {year}",
        "aav": "Average annual variation of catch",
    }
    colours = _colours(projection)
    markers = dict(zip(_names(projection, "scenario"), cycle(_MARKERS)))
    numbers = tables.statistics(projection)
    numbers = numbers[numbers.statistic.isin(["mean_catch", *against])]
    figure, axes = panels(2, 2, 4.2)
    for (procedure, scenario), rows in numbers.groupby(["procedure", "scenario"], sort=False):
        rows, colour = rows.set_index("statistic"), colours[procedure]
        for panel, name in zip(axes, against, strict=True):
            x, y = rows.loc["mean_catch"], rows.loc[name]
            panel.plot([x.p10, x.p90], [y["median"]] * 2, color=colour, linewidth=0.7, alpha=0.6)
            panel.plot([x["median"]] * 2, [y.p10, y.p90], color=colour, linewidth=0.7, alpha=0.6)
            panel.plot(x["median"], y["median"], markers[scenario], color=colour)
    for panel, label in zip(axes, against.values(), strict=True):
        panel.set(xlabel="Mean catch (t)", ylabel=label)
        panel.locator_params(axis="x", nbins=5)
    _goal_lines(projection, axes[0])
    entries: list[tuple[str, _Style]] = [(key, {"color": x}) for key, x in colours.items()]
    if len(markers) > 1:
        entries += [
            (key, {"marker": x, "color": GREY, "linestyle": ""}) for key, x in markers.items()
        ]
    _legend(figure, entries)
    caption = "Medians, with lines from the 10th to the 90th percentile of replicates."
    return Chart("projection_trade_offs", "Trade-offs", caption, figure, numbers)


def kobe(projection: xr.DataTree, points: int) -> Chart:
    """The median path against MSY, and where single replicates end."""
    scenario, names = reference_scenario(projection), ["spawning_over_msy", "f_over_fmsy"]
    figure, (panel,) = panels(height=4.6)
    colours, corner = _colours(projection), np.array([2.0, 2.0])
    for procedure, colour in colours.items():
        cell = {"procedure": procedure, "scenario": scenario}
        bands = np.array(
            [tables.array(projection, "trajectories", name).sel(cell).values for name in names]
        )
        ends = [
            tables.array(projection, "replicates", name).sel(cell).values[:points, -1]
            for name in names
        ]
        x, y = bands[:, 2]
        panel.plot(*ends, ".", color=colour, alpha=0.3, markersize=4)
        panel.plot(x, y, color=colour)
        panel.plot(x[0], y[0], "o", color=colour, markerfacecolor="white")
        panel.plot(x[-1], y[-1], "o", color=colour, markeredgecolor=BLACK)
        corner = np.fmax(corner, 1.1 * np.nan_to_num(bands[:, 3]).max(axis=1))
    # F on a collapsed stock is hundreds of times Fmsy, which would flatten all else.
    right, top = corner[0], min(corner[1], 5)
    for (is_above, is_overfishing), colour in KOBE_COLOURS.items():
        across, up = [(0, 1), (1, right)][is_above], [(0, 1), (1, top)][is_overfishing]
        panel.fill_between(across, *up, color=colour, alpha=0.15, linewidth=0, zorder=0)
    panel.set(xlim=(0, right), ylim=(-0.02 * top, top))
    panel.set(xlabel="Spawning output / its level at MSY", ylabel="F / F at MSY")
    _legend(figure, [(name, {"color": colour}) for name, colour in colours.items()])
    caption = (
        f"Under '{scenario}': the median from the first year (open circle) to the last (filled). "
        f"Dots are the last year of up to {points} replicates. Some may lie off the axes."
    )
    numbers = _series(projection, names, scenario)
    return Chart("projection_kobe", "Kobe plot", caption, figure, numbers)


def kobe_over_time(projection: xr.DataTree) -> Chart:
    """The share of replicates in each quadrant, by year, under each procedure."""
    scenario, rows = reference_scenario(projection), tables.kobe(projection)
    rows, names = rows[rows.scenario == scenario], _names(projection, "procedure")[:_MOST_ROWS]
    figure, axes = panels(len(names), min(len(names), 3), 2.4)
    colours = dict(zip(QUADRANTS, KOBE_COLOURS.values(), strict=True))
    for panel, name in zip(axes, names, strict=True):
        shares = rows[rows.procedure == name]
        panel.stackplot(
            shares.year, shares[list(colours)].T, colors=list(colours.values()), alpha=0.8
        )
        panel.set(ylim=(0, 1), ylabel="Share of replicates")
        panel.set_title(literal(name), loc="left", fontsize="medium", fontweight="bold")
        panel.margins(x=0)
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    caption = (
        f"Under '{scenario}', from the bottom up: green is neither overfished nor overfishing, "
        "orange is overfishing only, yellow is overfished only, and red is both."
    )
    return Chart("projection_quadrants", "Kobe quadrants over time", caption, figure, rows)


def _names(projection: xr.DataTree, dimension: str) -> list[str]:
    return [str(name) for name in tables.array(projection, "statistics", dimension).values]


def reference_scenario(projection: xr.DataTree) -> str:
    """The scenario that a figure shows if it has room for only one."""
    names = _names(projection, "scenario")
    return "base" if "base" in names else names[0]


def _colours(projection: xr.DataTree) -> dict[str, str]:
    return dict(zip(_names(projection, "procedure"), cycle(LINE_COLOURS)))


def _series(projection: xr.DataTree, names: list[str], scenario: str | None = None) -> pd.DataFrame:
    rows = tables.trajectories(projection)
    rows = rows[rows.quantity.isin(names)]
    return rows if scenario is None else rows[rows.scenario == scenario]


def _rows(projection: xr.DataTree) -> tuple[dict[str, str], list[tuple[Axes, Axes]], Figure]:
    """A row of two panels for each procedure, on common scales."""
    rows = dict(list(_colours(projection).items())[:_MOST_ROWS])
    figure, axes = panels(2 * len(rows), 2, 3.2 if len(rows) == 1 else 2.4)
    pairs = list(zip(axes[::2], axes[1::2], strict=True))
    for name, pair in zip(rows, pairs, strict=True):
        pair[0].set_title(literal(name), loc="left", fontsize="medium", fontweight="bold")
    return rows, pairs, figure


def _finish_rows(projection: xr.DataTree, pairs: list[tuple[Axes, Axes]]) -> None:
    for pair in pairs:
        _goal_lines(projection, pair[0])
    for column, label in zip(zip(*pairs, strict=True), _LABELS.values(), strict=True):
        top = max(panel.get_ylim()[1] for panel in column)
        for panel in column:
            panel.set(ylabel=label, ylim=(-0.02 * top, 1.02 * top))
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        column[-1].set_xlabel("Year")


def _rows_caption(projection: xr.DataTree) -> str:
    more = len(_names(projection, "procedure")) > _MOST_ROWS
    return (
        "Depletion is spawning output over its unfished level; dashed and dotted lines mark the "
        f"target and the limit.{f' The first {_MOST_ROWS} procedures are drawn.' if more else ''}"
    )


def _goal_lines(projection: xr.DataTree, panel: Axes) -> None:
    goals = tables.goals(projection)
    panel.axhline(goals.target, color=GREY, linestyle="--", linewidth=0.9)
    panel.axhline(goals.limit, color=GREY, linestyle=":", linewidth=0.9)


def _legend(figure: Figure, entries: list[tuple[str, _Style]]) -> None:
    handles = [Line2D([], [], label=literal(name), **style) for name, style in entries]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
