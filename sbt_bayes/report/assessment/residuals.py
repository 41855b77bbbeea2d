"""Figures of the fit year by year: index residuals, mean age and length, and each composition."""

import re

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from sbt_bayes.conditioning.diagnostics.predictive import fitted_data, panel_of
from sbt_bayes.conditioning.diagnostics.sample_sizes import mean_bins
from sbt_bayes.conditioning.model.extended import Record
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import BLACK, BLUE, GREY, RED, panels, wrapped, year_axis

_COLUMNS = 6
# The share of a year's cell that its composition fills, across and up.
_CELL_WIDTH, _CELL_HEIGHT = 0.9, 0.75


def index_residual_chart(stock: Stock, record: Record | None) -> Chart | None:
    """Each index's log residuals at the mode, over the years. None if no index is fitted."""
    indices = [data for data in fitted_data(stock.problem, record) if data.catchabilities]
    if not indices:
        return None
    figure, axes = panels(len(indices), min(len(indices), 2), 2.6)
    parts = []
    for panel, data in zip(axes, indices, strict=True):
        residual = np.log(data.observed / stock.distribution(data.name).expected)
        colours = [BLUE if value > 0 else RED for value in residual]
        panel.axhline(0, color=BLACK, linewidth=0.8)
        panel.vlines(data.year, 0, residual, colours, linewidth=1)
        panel.scatter(data.year, residual, 14, colours)
        title = wrapped(panel_of(data.name).title, 40)
        panel.set_title(f"{title} (RMSE {np.sqrt(np.mean(residual**2)):.2f})")
        panel.set_ylabel("Log (observed / predicted)")
        year_axis(panel)
        parts.append(pd.DataFrame({"kind": data.name, "year": data.year, "residual": residual}))
    caption = "At the mode. Long runs on one side of zero are a trend that the model misses."
    return Chart("index_residuals", "Index residuals", caption, figure, pd.concat(parts))


def mean_chart(compositions: pd.DataFrame) -> Chart | None:
    """The mean age or length of each sample, against the model's. None if there are no samples."""
    if compositions.empty:
        return None
    means = mean_bins(compositions)
    groups = means.groupby(["kind", "fleet"], sort=False)
    figure, axes = panels(len(groups), min(len(groups), 2), 2.4)
    for panel, ((kind, fleet), rows) in zip(axes, groups, strict=True):
        measure = panel_of(kind).y_label.lower().replace(", to", "")
        ends = rows.observed - 1.96 * rows.se, rows.observed + 1.96 * rows.se
        panel.vlines(rows.year, *ends, GREY, linewidth=0.8)
        panel.plot(rows.year, rows.observed, "o", color=BLACK, markersize=3, label="Observed")
        every_year = rows.set_index("year").expected.reindex(
            range(rows.year.min(), rows.year.max() + 1)
        )
        panel.plot(every_year, "_-", color=BLUE, label="Predicted")
        panel.set(title=wrapped(fleet, 40), ylabel=f"Mean {measure}")
        year_axis(panel)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    caption = (
        "Bars are 95% intervals at the sample sizes that were fitted. If the line misses many, the "
        "fleet has too much weight (Francis 2011). Each bin counts at its label."
    )
    return Chart("composition_means", "Mean age and length", caption, figure, means)


def yearly_composition_charts(compositions: pd.DataFrame) -> list[Chart]:
    """For each fleet's ages or lengths, a figure with every year's sample and its prediction."""
    groups = compositions.groupby(["kind", "fleet"], sort=False)
    return [
        _yearly_chart(number, kind, fleet, rows)
        for number, ((kind, fleet), rows) in enumerate(groups, 1)
    ]


def _yearly_chart(number: int, kind: str, fleet: str, table: pd.DataFrame) -> Chart:
    """All the years are cells of one panel, as a panel for each would take seconds to lay out."""
    years, words = table.groupby("year"), panel_of(kind)
    columns = min(_COLUMNS, len(years))
    rows = -(-len(years) // columns)
    figure, (panel,) = panels(height=1.1 + 0.8 * rows)
    low, high = table["bin"].min(), max(table["bin"].max(), table["bin"].min() + 1)
    tallest = table[["observed", "expected"]].to_numpy().max()
    observed, expected = [], []
    for place, (year, sample) in enumerate(years):
        column, row = divmod(place, rows)
        x = column + _CELL_WIDTH * (sample["bin"].to_numpy() - low) / (high - low)
        seen, fitted = (
            _CELL_HEIGHT * sample[name] / tallest - row for name in ("observed", "expected")
        )
        observed.append([(x[0], -row), *zip(x, seen, strict=True), (x[-1], -row)])
        expected.append(np.column_stack([x, fitted]))
        label = f"{year}\nN {sample['size'].iloc[0]:,.3g}"
        panel.text(column + _CELL_WIDTH, 0.9 - row, label, ha="right", va="top", size="x-small")
    panel.add_collection(PolyCollection(observed, color="#BBBBBB", linewidth=0.6))
    panel.add_collection(LineCollection(expected, color=BLUE, linewidth=1.1))
    marks = [x for x in MaxNLocator(4, integer=True).tick_values(low, high) if low <= x < high]
    across = _CELL_WIDTH * (np.array(marks) - low) / (high - low)
    ticks = np.add.outer(range(columns), across).ravel()
    panel.set_xticks(ticks, [f"{x:g}" for x in marks] * columns, size="x-small")
    share = float(f"{0.7 * tallest:.1g}")
    ticks = np.add.outer(-np.arange(rows), [0, _CELL_HEIGHT * share / tallest]).ravel()
    panel.set_yticks(ticks, ["0", f"{share:g}"] * rows, size="x-small")
    panel.set(xlim=(-0.03, columns - 0.05), ylim=(0.95 - rows, 0.95))
    title = f"{words.title}, {fleet}"
    panel.set(title=wrapped(title, 80), xlabel=words.y_label, ylabel="Share of fish")
    # A fleet's name can be anything, so a file takes only its plain letters, and a number.
    name = f"compositions_{number}_{re.sub(r'[^A-Za-z0-9]+', '_', fleet)[:30]}".rstrip("_")
    caption = "Grey is observed, and the line is predicted. Years run down the columns."
    return Chart(name, f"{title}, by year", caption, figure, table)
