"""Figures of the posterior itself: its traces, its pairs of parameters, and its density's parts."""

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.diagnostics.components import log_density_components
from sbt_bayes.conditioning.diagnostics.predictive import panel_of
from sbt_bayes.conditioning.model.extended import Record
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.processes.futures import PREFIX
from sbt_bayes.report.parts import Chart, Listing
from sbt_bayes.report.style import BLUE, LINE_COLOURS, RED, panels, wrapped

_MOST_TRACES, _MOST_PAIRED, _MOST_POINTS = 12, 6, 1000


def trace_chart(fit: xr.DataTree) -> Chart | None:
    """The chains of the last depletion and the scalar parameters. None unless NUTS was run."""
    if fit.attrs["method"] != "nuts":
        return None
    scalars = _scalars(fit, _MOST_TRACES)
    figure, axes = panels(scalars.shape[1], min(scalars.shape[1], 3), 1.9)
    for panel, (name, values) in zip(axes, scalars.items(), strict=True):
        for chain, draws in values.groupby("chain"):
            colour = LINE_COLOURS[chain % len(LINE_COLOURS)]
            panel.plot(draws.to_numpy(), color=colour, linewidth=0.4, alpha=0.7)
        panel.set_title(wrapped(name), size="medium")
    figure.supxlabel("Draw", size="medium")
    caption = "A colour for each chain. They should overlap, and none should drift or stick."
    return Chart("traces", "Traces", caption, figure, scalars.reset_index())


def pairs_chart(fit: xr.DataTree) -> Chart:
    """The last depletion and the first scalar parameters, each against each."""
    scalars = _scalars(fit, _MOST_PAIRED)
    count, shown = scalars.shape[1], scalars.iloc[:: max(1, len(scalars) // _MOST_POINTS)]
    diverged = scalars.iloc[:0]
    if "sample_stats" in fit and fit["sample_stats/diverging"].size == len(scalars):
        diverged = scalars[fit["sample_stats/diverging"].data.ravel().astype(bool)]
    figure, axes = panels(count**2, count, 8 / count)
    for place, panel in enumerate(axes):
        row, column = divmod(place, count)
        x, y = scalars.columns[[column, row]]
        panel.grid(False)
        panel.locator_params(nbins=3)
        if row == column:
            panel.hist(scalars[x].dropna(), 25, color=BLUE, alpha=0.6, histtype="stepfilled")
            panel.set_yticks([])
        elif row > column:
            panel.plot(shown[x], shown[y], ".", color=BLUE, alpha=0.3, ms=2.5, mew=0)
            panel.plot(diverged[x], diverged[y], "x", color=RED, ms=4)
        else:
            panel.set_axis_off()
            panel.text(
                0.5,
                0.5,
                f"{scalars[x].corr(scalars[y]):+.2f}",
                ha="center",
                transform=panel.transAxes,
            )
        panel.tick_params(labelsize="small", labelleft=not column, labelbottom=row == count - 1)
        for axis, name, is_outer in (
            (panel.xaxis, x, row == count - 1),
            (panel.yaxis, y, not column),
        ):
            axis.set_label_text(wrapped(name, 20) * is_outer, size="small")
            axis.get_offset_text().set_visible(is_outer)
    caption = "Draws, with their correlations above the diagonal. A cross is a draw that diverged."
    return Chart("pairs", "Pairs of parameters", caption, figure, scalars.reset_index())


def likelihood_listing(stock: Stock, record: Record | None) -> Listing:
    """Minus the log density of each data set and penalty at the mode, by fleet."""
    parts = log_density_components(stock, record)
    table = parts.assign(minus_log_density=-parts.pop("log_density"))
    caption = (
        "At the mode, with all constants, so only fits to the same data can be compared. The "
        "priors of single parameters are left out."
    )
    return Listing("likelihood", "Likelihood components", caption, table)


def likelihood_chart(stock: Stock, record: Record | None) -> Chart:
    """:func:`likelihood_listing`, as bars."""
    listing = likelihood_listing(stock, record)
    table = listing.numbers
    labels = [
        wrapped(", ".join(filter(None, (panel_of(row.component).title, row.fleet))), 44)
        for row in table.itertuples()
    ]
    spacing = 0.27 + 0.15 * max(label.count("\n") for label in labels)
    figure, (panel,) = panels(height=1 + spacing * len(table))
    bars = panel.barh(np.arange(len(table)), table.minus_log_density, color=BLUE)
    panel.bar_label(bars, fmt="{:,.1f}", padding=3, size="small")
    panel.set_yticks(np.arange(len(table)), [label[0].upper() + label[1:] for label in labels])
    panel.set(xlabel="Minus the log density", ylim=(len(table) - 0.4, -0.6))
    panel.margins(x=0.1)
    return Chart(listing.name, listing.title, listing.caption, figure, table)


def _scalars(fit: xr.DataTree, most: int) -> pd.DataFrame:
    """By chain and draw: the last depletion, and then the scalar parameters that vary."""
    last = fit["status/depletion"].isel(year=-1)
    columns = {f"Depletion, {int(last.year)}": last.to_series()}
    for name, values in fit["posterior"].data_vars.items():
        is_parameter = name != "variant" and not str(name).startswith(PREFIX)
        if is_parameter and values.ndim == 2 and np.ptp(values.data):
            columns[str(name)] = values.to_series()
    return pd.DataFrame(columns).iloc[:, :most]
