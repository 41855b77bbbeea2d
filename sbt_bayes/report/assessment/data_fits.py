"""Figures of observed against predicted, for each kind of data."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from sbt_bayes.conditioning.diagnostics.predictive import panel_of
from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import BLACK, BLUE, RED, band, bubble_key, literal, panels, wrapped

_LARGEST_BUBBLE, _BUBBLE_AREA = 4, 9


def data_charts(fits: pd.DataFrame, compositions: pd.DataFrame) -> list[Chart]:
    """The fit to the indices and the counts, and to the compositions, where there are any."""
    charts = [series_chart(fits)] if len(fits) else []
    return charts + ([composition_chart(compositions)] if len(compositions) else [])


def residual_chart(compositions: pd.DataFrame) -> Chart:
    """Bubbles of the Pearson residuals, by fleet."""
    groups = compositions.astype({"fleet": str}).groupby(["kind", "fleet"], sort=False)
    figure, axes = panels(len(groups), min(len(groups), 2), 2.7)
    for panel, ((kind, fleet), rows) in zip(axes, groups, strict=True):
        size = _BUBBLE_AREA * rows.residual.abs().clip(upper=_LARGEST_BUBBLE)
        above = rows.residual > 0
        panel.scatter(rows.year[above], rows.bin[above], size[above], BLUE, linewidths=0)
        panel.scatter(
            rows.year[~above],
            rows.bin[~above],
            size[~above],
            "none",
            edgecolors=RED,
            linewidths=0.5,
        )
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        panel.set(title=wrapped(fleet, 40), xlabel="Year", ylabel=panel_of(kind).y_label)
    key = [
        (f"{x:+d}", _BUBBLE_AREA * abs(x), *((BLUE, BLUE) if x > 0 else ("none", RED)))
        for x in (-4, -2, -1, 1, 2, 4)
    ]
    bubble_key(figure, key, "Pearson residual")
    caption = (
        "Pearson residuals. Filled bubbles are more fish than predicted, and open ones fewer. Area "
        f"follows size, up to {_LARGEST_BUBBLE}. A streak along a cohort or a year is a misfit."
    )
    return Chart("composition_residuals", "Composition residuals", caption, figure, compositions)


def one_step_chart(residuals: pd.DataFrame) -> Chart:
    """Each data set's one-step-ahead residuals, against the standard normal."""
    groups = residuals.fillna({"fleet": ""}).groupby(["kind", "fleet"], sort=False)
    figure, axes = panels(len(groups), min(len(groups), 4), 2.1)
    for panel, ((kind, fleet), rows) in zip(axes, groups, strict=True):
        expected = ndtri((np.arange(len(rows)) + 0.5) / len(rows))
        panel.axline((0, 0), slope=1, color=BLACK, linewidth=0.8)
        panel.plot(expected, np.sort(rows.residual), ".", color=BLUE, markersize=4)
        title = f"{panel_of(kind).title}{', ' * bool(fleet)}{fleet}"
        panel.set_title(f"{wrapped(title, 26)}\nSD {rows.residual.std():.2f}", size="small")
    figure.supxlabel("Standard normal quantile", size="medium")
    figure.supylabel("Residual", size="medium")
    caption = (
        "At the mode. Points follow the line, with an SD near 1, where data scatter as the model "
        "assumes. Compositions that are weighted down lie flatter."
    )
    return Chart("residuals", "One-step-ahead residuals", caption, figure, residuals)


def series_chart(fits: pd.DataFrame) -> Chart:
    """The indices, tags and kin, against their predictive ranges."""
    groups = fits.groupby("kind", sort=False)
    figure, axes = panels(len(groups), min(len(groups), 2), 2.8)
    for panel, (kind, rows) in zip(axes, groups, strict=True):
        # Tables of format 1 have no words of their own.
        title, x, y = (
            rows[["title", "x_label", "y_label"]].iloc[0] if "title" in rows else panel_of(kind)
        )
        _predicted(panel, rows)
        panel.plot(rows.year, rows.observed, "o", color=BLACK, markersize=3, label="Observed")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        panel.set(title=wrapped(title, 40), xlabel=literal(x), ylabel=literal(y))
        panel.set_ylim(bottom=min(0, rows.lower.min(), rows.observed.min()))
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    caption = "About 19 points in 20 should fall in the band, the 95% range of replicated data."
    return Chart("data_fits", "Fit to the indices, tags and kin", caption, figure, fits)


def _predicted(panel: Axes, rows: pd.DataFrame) -> None:
    """The band breaks at years with no data, and is a bar for a year that stands alone."""
    years = rows.groupby("year")[["expected", "lower", "upper"]].mean()
    every = years.reindex(np.arange(years.index.min(), years.index.max() + 1))
    band(panel, every.index, every.expected, every.lower, every.upper, label="Predicted")
    alone = years[~(years.index + 1).isin(years.index) & ~(years.index - 1).isin(years.index)]
    panel.vlines(alone.index, alone.lower, alone.upper, BLUE, alpha=0.22, linewidth=5)
    panel.plot(alone.index, alone.expected, "_", color=BLUE)


def composition_chart(compositions: pd.DataFrame) -> Chart:
    """Each fleet's compositions, pooled over the years."""
    keys = ["kind", "fleet"]
    fish = compositions[["observed", "expected"]].mul(compositions["size"], axis=0)
    pooled = fish.groupby([compositions[key] for key in (*keys, "bin")]).sum()
    pooled = (pooled / pooled.groupby(keys).transform("sum")).reset_index()
    groups = pooled.groupby(keys)
    figure, axes = panels(len(groups), min(len(groups), 3), 2.3)
    for panel, ((kind, fleet), rows) in zip(axes, groups, strict=True):
        panel.plot(rows.bin, rows.expected, color=BLUE, label="Predicted")
        panel.plot(rows.bin, rows.observed, "o", color=BLACK, markersize=3, label="Observed")
        top = 1.1 * np.max(rows[["observed", "expected"]].to_numpy())
        panel.set(
            title=wrapped(fleet),
            xlabel=panel_of(kind).y_label,
            ylabel="Share of fish",
            ylim=(0, top),
        )
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    caption = "All years together, weighted by sample size. The end bins hold all fish beyond them."
    return Chart("composition_fits", "Fit to the compositions", caption, figure, pooled)
