"""Figures of observed against predicted, for each kind of data."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import BLACK, BLUE, RED, band, literal, panels

# The title of each kind of data, and what its x and y axes show.
_KINDS = {
    "cpue": ("CPUE", "Year", "Index"),
    "tags": ("Conventional tags", "Year of return", "Tags returned"),
    "gene_tags": ("Gene tagging", "Year of release", "Matches"),
    "parent_offspring": ("Parent-offspring pairs", "Offspring's cohort", "Pairs"),
    "half_siblings": ("Half-sibling pairs", "Older cohort", "Pairs"),
}
_BINS = {"age_compositions": "Age (years)", "length_compositions": "Length, to (cm)"}
_LARGEST_BUBBLE = 4


def data_charts(fits: pd.DataFrame, compositions: pd.DataFrame) -> list[Chart]:
    """The fit to the indices and the marks, and to the compositions, where there are any."""
    charts = [_series_chart(fits)] if len(fits) else []
    return charts + ([_composition_chart(compositions)] if len(compositions) else [])


def residual_chart(compositions: pd.DataFrame) -> Chart:
    """Bubbles of the Pearson residuals, by fleet."""
    groups = compositions.groupby(["kind", "fleet"], sort=False)
    figure, axes = panels(len(groups), 2, 2.7)
    for panel, ((kind, fleet), rows) in zip(axes, groups, strict=True):
        size = 9 * rows.residual.abs().clip(upper=_LARGEST_BUBBLE)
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
        panel.set(title=fleet, xlabel="Year", ylabel=_BINS[kind])
    caption = (
        "Pearson residuals. Filled bubbles are more fish than predicted, and open ones fewer. Area "
        f"follows size, up to {_LARGEST_BUBBLE}. A streak along a cohort or a year is a misfit."
    )
    return Chart("composition_residuals", "Composition residuals", caption, figure, compositions)


def _series_chart(fits: pd.DataFrame) -> Chart:
    groups = fits.groupby("kind", sort=False)
    figure, axes = panels(len(groups), min(len(groups), 2), 2.8)
    for panel, (kind, rows) in zip(axes, groups, strict=True):
        title, x, y = _KINDS.get(kind, (f"Survey: {kind.removeprefix('survey_')}", "Year", "Index"))
        band(panel, rows.year, rows.expected, rows.lower, rows.upper, label="Predicted")
        panel.plot(rows.year, rows.observed, "o", color=BLACK, markersize=3, label="Observed")
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        panel.set(title=literal(title), xlabel=x, ylabel=y, ylim=(0, None))
    axes[0].legend(frameon=False)
    caption = "About 19 points in 20 should fall in the band, the 95% range of replicated data."
    return Chart("data_fits", "Fit to the indices, tags and kin", caption, figure, fits)


def _composition_chart(compositions: pd.DataFrame) -> Chart:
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
        panel.set(title=fleet, xlabel=_BINS[kind], ylabel="Share of fish", ylim=(0, top))
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    caption = "All years together, weighted by sample size. The end bins hold all fish beyond them."
    return Chart("composition_fits", "Fit to the compositions", caption, figure, pooled)
