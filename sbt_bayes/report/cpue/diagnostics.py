"""Figures of the data behind the CPUE index, and of the model's fit to them."""

import re
import zlib
from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sbt_bayes.report.cpue.series import by_year, fix_margins
from sbt_bayes.report.cpue.words import term_name
from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import BLUE, GREY, literal, panels

_LABELS = {
    "year": "Year",
    "month": "Month",
    "area": "Statistical area",
    "lat5": "Latitude (northern edge, degrees)",
    "fitted": "Fitted value (log scale)",
    "bigeye": "Bigeye CPUE (from its mean)",
    "yellowfin": "Yellowfin CPUE (from its mean)",
}
_MARKERS = "os^vD"
_MOST_LABELS = 24


def filter_chart(filters: pd.DataFrame) -> Chart:
    """The data left after each filter."""
    figure, axes = panels(3, columns=3, height=1.2 + 0.25 * len(filters))
    places = np.arange(len(filters))
    names = {"records": "Records", "hooks": "Hooks", "sbt": "SBT"}
    for panel, (name, label) in zip(axes, names.items(), strict=True):
        panel.barh(places, 100 * filters[name] / filters[name].iloc[0], color=BLUE)
        panel.set(xlabel=f"{label} left (%)", xlim=(0, 100), yticks=[])
        panel.invert_yaxis()
    axes[0].set_yticks(places, [literal(step) for step in filters["step"]])
    caption = "What is left after each filter, in the order in which they were applied."
    return Chart("cpue_filters", "Data left after each filter", caption, figure, filters)


def residual_chart(residuals: pd.DataFrame, qq: pd.DataFrame, is_quantile: bool = False) -> Chart:
    """Residuals by each factor and by fitted value, and their Q-Q plot."""
    figure, axes = panels(6, columns=3, height=2.7)
    for panel, (by, part) in zip(axes, residuals.groupby("by", sort=False), strict=False):
        if by in ("year", "fitted"):
            places = part["level"].astype(float).to_numpy()
        else:
            places = _label_levels(panel, part["level"])
        panel.axhline(0, color=GREY, linewidth=0.8)
        panel.vlines(places, part["p05"], part["p95"], color=BLUE, linewidth=0.6)
        panel.vlines(places, part["p25"], part["p75"], color=BLUE, linewidth=2.2)
        panel.plot(places, part["median"], ".", color="black", markersize=4)
        panel.set(
            xlabel=_LABELS[by],
            ylabel="Quantile residual" if is_quantile else "Residual (log scale)",
        )
    axes[0].xaxis.set_major_locator(MaxNLocator(4, integer=True))
    fix_margins(figure, 0.4, 0.3)
    axes[-1].axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    axes[-1].plot(qq["normal"], qq["residual"], ".", markersize=3)
    axes[-1].set(
        xlabel="Normal quantile", ylabel="Quantile residual" if is_quantile else "Residual / SD"
    )
    caption = (
        "Medians of the residuals, with the middle 50% (thick) and 90% (thin). In the Q-Q plot, "
        "last, the points lie on the line if the errors follow the model's distribution."
    )
    return Chart("cpue_residuals", "Residuals", caption, figure, residuals)


def deviance_chart(deviance: pd.DataFrame) -> Chart:
    """The deviance that each term explains, and the AIC after it."""
    figure, (left, right) = panels(2, columns=2, height=1.2 + 0.25 * len(deviance))
    places = np.arange(len(deviance))
    left.barh(places, 100 * deviance["share"], color=BLUE)
    left.set_yticks(places, [literal(term_name(term)) for term in deviance["term"]])
    left.set_xlabel("Deviance explained (%)")
    left.invert_yaxis()
    fix_margins(figure, 0.08, left=min(0.4, max(0.16, 0.011 * deviance["term"].str.len().max())))
    right.plot(deviance["aic"] - deviance["aic"].min(), places, "o-")
    right.set(xlabel="AIC above the least", yticks=[], ylim=left.get_ylim())
    caption = (
        "Terms are added in the order of the step plot, so each share is given those above it."
    )
    return Chart("cpue_deviance", "Deviance by term, and AIC", caption, figure, deviance)


def influence_chart(influence: pd.DataFrame) -> Chart:
    """Each term's influence by year (Bentley and others, 2012)."""
    figure, (panel,) = panels()
    panel.axhline(1, color=GREY, linewidth=0.8)
    for marker, (term, part) in zip(cycle(_MARKERS), influence.groupby("term", sort=False)):
        label = literal(term_name(term))
        panel.plot(part["year"], part["influence"], marker=marker, markersize=3, label=label)
    by_year(panel, "Influence (multiplier)")
    fix_margins(figure)
    caption = (
        "Above 1, the year's fishing fell where that term raises catch rates, so standardising "
        "lowers the year. From the model's main effects alone."
    )
    return Chart("cpue_influence", "Influence of each term", caption, figure, influence)


def cdi_chart(tables: Mapping[str, pd.DataFrame], term: str) -> Chart:
    """One term's coefficient-distribution-influence plot (Bentley and others, 2012)."""
    effects, shares, influence = (
        tables[name][tables[name]["term"] == term]
        for name in ("coefficients", "distribution", "influence")
    )
    figure, (top, main, side) = panels(3, height=1.8)
    fix_margins(figure, 0.05, 0.05)
    grid = figure.add_gridspec(2, 2, width_ratios=(3, 1), height_ratios=(1, 2.4))
    for panel, cell in ((top, grid[0, 0]), (main, grid[1, 0]), (side, grid[1, 1])):
        panel.set_subplotspec(cell)
    places = _label_levels(main, effects["level"])
    top.axhline(1, color=GREY, linewidth=0.8)
    top.vlines(places, effects["lower"], effects["upper"], color=BLUE)
    top.plot(places, effects["effect"], "o" if len(places) <= _MOST_LABELS else ".")
    top.set(ylabel="Effect (multiplier)", xticks=[], xlim=main.get_xlim())
    # A level with no catch has an interval without end, which would flatten all the others.
    top.set_ylim(max(top.get_ylim()[0], 0), min(top.get_ylim()[1], 2 * effects["effect"].max()))
    across = pd.Index(effects["level"]).get_indexer(shares["level"])
    sizes = 150 * shares["share"] / min(1, 3 * shares["share"].max())
    main.scatter(across, shares["year"], sizes, BLUE, alpha=0.5, linewidths=0)
    label = _LABELS.get(term, literal(term_name(term)))
    if len(places) > _MOST_LABELS:
        main.set_xticks([])
        label += f" ({len(places):,} levels, in order of effect)"
    main.set(xlabel=label, ylabel="Year")
    main.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    side.axvline(1, color=GREY, linewidth=0.8)
    side.plot(influence["influence"], influence["year"], ".-")
    # A term with no influence must not be magnified until it seems to have some.
    side.set_xlim(min(side.get_xlim()[0], 0.94), max(side.get_xlim()[1], 1.06))
    side.set(xlabel="Influence (multiplier)", yticks=[], ylim=main.get_ylim())
    caption = (
        "Above: each level's effect, with its 95% interval. Below: each year's share of the data "
        "at each level (area of the circle), and the influence that results."
    )
    numbers = shares.merge(effects).merge(influence)
    title = f"Coefficients, distribution and influence: {term_name(term)}"
    return Chart(f"cpue_cdi_{_file_name(term)}", title, caption, figure, numbers)


def _file_name(term: str) -> str:
    """A column's name in characters that every file system takes, and distinct from any other's."""
    if re.fullmatch(r"[a-z0-9_]+", term):
        return term
    return f"{re.sub(r'[^a-z0-9]+', '_', term.lower())[:40]}_{zlib.crc32(term.encode()):08x}"


def _label_levels(panel: Axes, levels: pd.Series) -> np.ndarray:
    places = np.arange(len(levels))
    if len(levels) <= _MOST_LABELS:
        panel.set_xticks(places, [literal(str(level)) for level in levels])
    panel.set_xlim(-0.5, len(levels) - 0.5)
    return places
