"""Figures that explain a projection: what moved the TAC, and single runs under every trial."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import MaxNLocator

from sbt_bayes.evaluation.performance import tables
from sbt_bayes.evaluation.performance.decisions import CHANGE_FROM
from sbt_bayes.report.parts import Chart, Listing
from sbt_bayes.report.style import BLACK, BLUE, LINE_COLOURS, band, literal, panels

_MOST_PANELS, _WORMS, _MOST_COLUMNS = 20, 6, 10
_KOBE_MEASURES = {
    "not_overfished": "Spawning output at or above MSY's",
    "no_overfishing": "F at or below MSY's",
    "green": "Both",
}


def signals(projection: xr.DataTree, scenario: str) -> list[Chart]:
    """Each signal's part in the change of TAC. There is no figure if no rule gives such parts."""
    rows = tables.decisions(projection)
    rows = rows[rows.scenario == scenario]
    parts = rows[rows.term.str.startswith(CHANGE_FROM)] if len(rows) else rows
    names = list(dict.fromkeys(parts.procedure))[:_MOST_PANELS]
    if not names:
        return []
    terms = list(dict.fromkeys(parts.term))
    figure, axes = panels(len(names), min(len(names), 2), 3.2)
    handles = {}
    for panel, name in zip(axes, names, strict=True):
        total = rows[(rows.procedure == name) & (rows.term == "change")]
        width = 0.7 * np.diff(total.year).min(initial=3)
        above, below = np.zeros((2, len(total)))
        for term, part in parts[parts.procedure == name].groupby("term", sort=False):
            mean = (part["mean"] * part.defined).fillna(0).to_numpy() / total.defined.to_numpy()
            colour = LINE_COLOURS[terms.index(term) % len(LINE_COLOURS)]
            label = str(term).removeprefix(CHANGE_FROM).replace("_", " ").replace("cpue", "CPUE")
            base = np.where(mean > 0, above, below)
            handles[literal(label)] = panel.bar(total.year, mean, width, base, color=colour)
            above, below = above + mean.clip(0), below + mean.clip(None, 0)
        panel.vlines(total.year, total.p10, total.p90, color=BLACK, linewidth=0.9)
        panel.plot(total.year, total["mean"], "o", color=BLACK, markersize=4)
        panel.axhline(0, color=BLACK, linewidth=0.6)
        panel.set(xlabel="Year of the decision", ylabel="Change of TAC (t)")
        panel.set_title(literal(name), loc="left", fontsize="medium", fontweight="bold")
        panel.set_xticks(total.year[:: math.ceil(len(total) / 8)])
    figure.legend(
        handles=list(handles.values()),
        labels=list(handles),
        loc="outside lower center",
        ncols=5,
        frameon=False,
    )
    caption = (
        f"Under '{scenario}': bars are the mean tonnes that each signal adds or takes away. Points "
        "are the mean change, and lines run from its 10th to its 90th percentile."
    )
    return [Chart("projection_signals", "What moved the TAC", caption, figure, parts)]


def worms(projection: xr.DataTree) -> list[Chart]:
    """For each procedure, the same few replicates under every trial."""
    series, charts = projection["replicates"].to_dataset(), []
    trials, years = series["scenario"].values.tolist(), series["year"].values
    every_row = tables.trajectories(projection)
    labels = {"depletion": "Depletion", "tac": "TAC (t)"}
    for number, name in enumerate(series["procedure"].values.tolist()[:_MOST_PANELS], 1):
        figure, axes = panels(2 * len(trials), 4, 2.1)
        for column, (quantity, label) in enumerate(labels.items()):
            bands = tables.array(projection, "trajectories", quantity).sel(procedure=name).values
            runs = series[quantity].sel(procedure=name).values[:, :_WORMS]
            top = 1.05 * max(bands[:, 3].max(), runs.max(initial=0)) or 1
            for row, panel in enumerate(axes[column::2]):
                _, low, median, high, _ = bands[row]
                band(panel, years, median, low, high, BLUE)
                panel.plot(years, runs[row].T, color=BLACK, linewidth=0.5, alpha=0.7)
                panel.set(ylabel=label, ylim=(0, top))
                panel.set_title(literal(trials[row]), loc="left", fontsize="small")
                panel.xaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
        caption = (
            "The median and 80% interval under each trial. The thin lines are the same first "
            "replicates in every panel."
        )
        numbers = every_row[(every_row.procedure == name) & every_row.quantity.isin(list(labels))]
        title = f"Single runs of '{name}'"
        charts.append(Chart(f"projection_worms_{number}", title, caption, figure, numbers))
    return charts


def kobe_matrix(projection: xr.DataTree) -> list[Listing]:
    """The Kobe II strategy matrix, if constant catches were projected."""
    if "kobe" not in projection.children or (rows := tables.kobe_matrix(projection)).empty:
        return []
    years = sorted(set(rows.year))
    years = years[:: -math.ceil(len(years) / _MOST_COLUMNS)][::-1]
    lines = [
        {"Trial": cell.scenario.iloc[0], "Chance of": words, "TAC (t)": f"{cell.tac.iloc[0]:,.0f}"}
        | {str(year): f"{p:.0%}" for year, p in cell.set_index("year")[measure][years].items()}
        for _, of_trial in rows.groupby("scenario")
        for measure, words in _KOBE_MEASURES.items()
        for _, cell in of_trial.groupby("tac")
    ]
    caption = "Each TAC holds from the first decision's year of effect, after the TACs already set."
    return [Listing("kobe_matrix", "Kobe II strategy matrix", caption, rows, pd.DataFrame(lines))]
