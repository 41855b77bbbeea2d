"""Figures and tables of the GAM, of compared models, and of the CPUE fleet's lengths."""

from itertools import cycle

import pandas as pd
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from sbt_bayes.report.cpue.series import by_year, every_year
from sbt_bayes.report.cpue.words import model_name, model_table, plain
from sbt_bayes.report.parts import Chart, Listing
from sbt_bayes.report.style import BLUE, GREY, LINE_COLOURS, ORANGE, band, literal, panels

_PARTS = {"presence": "Chance of a catch", "positive": "Positive catch rate", "catch": "Catch rate"}


def model_listing(models: pd.DataFrame) -> Listing:
    """The compared models' sizes and scores."""
    caption = (
        "Held-out errors are root mean squares over cells, of SBT per 1,000 hooks and of "
        "log(CPUE + 0.2), each predicted without its block of longitudes and years. AIC compares "
        "only models with the same response and records. Mohn's rho is the mean relative change "
        "of an earlier last year's index from today's value for it."
    )
    return Listing("cpue_model_table", "Models compared", caption, model_table(models))


def model_chart(indices: pd.DataFrame) -> Chart:
    """Each model's index, with its interval."""
    figure, (panel,) = panels(height=3.8)
    for colour, (name, index) in zip(cycle(LINE_COLOURS), indices.groupby("model", sort=False)):
        rows = every_year(index)
        bounds = rows["lower"], rows["upper"]
        band(panel, rows["year"], rows["index"], *bounds, colour, model_name(name))
    by_year(panel, "Index (mean 1)").set_ylim(bottom=0)
    caption = "Each model's index and 95% interval. Where they part, the choice of model matters."
    return Chart("cpue_models", "The index under each model", caption, figure, indices)


def retrospective_chart(peels: pd.DataFrame) -> Chart:
    """Each model's index as years were added."""
    count = peels["model"].nunique()
    figure, axes = panels(count, columns=min(count, 2), height=2.7)
    first = peels["last_year"].min() - 10
    for panel, (name, model_peels) in zip(axes, peels.groupby("model", sort=False), strict=True):
        for number, (_, peel) in enumerate(groups := model_peels.groupby("last_year")):
            rows = every_year(peel[peel["year"] >= first])
            latest = number == len(groups) - 1
            colour = "black" if latest else colormaps["viridis"](0.85 - 0.6 * number / len(groups))
            panel.plot(rows["year"], rows["index"], "o-", color=colour, markevery=[-1])
        panel.set_title(literal(model_name(name)), fontsize="medium")
        panel.set(xlabel="Year", ylabel="Index", ylim=(0, None))
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    caption = (
        "The index from the records up to each dot, on the scale of today's (black). Dots that "
        "lie to one side show a model whose latest value is always revised the same way."
    )
    return Chart("cpue_retrospective", "The index as years are added", caption, figure, peels)


def smooth_chart(smooths: pd.DataFrame) -> Chart:
    """The GAM's smooths of one column."""
    curves = smooths.groupby(["part", "column"], sort=False)
    figure, axes = panels(len(curves), columns=min(4, smooths["column"].nunique()), height=2.4)
    for panel, ((part, column), curve) in zip(axes, curves, strict=True):
        colour, scale = (ORANGE, "logit") if part == "presence" else (BLUE, "log")
        panel.axhline(0, color=GREY, linewidth=0.8)
        band(panel, curve["value"], curve["effect"], curve["lower"], curve["upper"], colour)
        panel.set_title(_PARTS[part], fontsize="medium")
        panel.set(xlabel=literal(plain(column).capitalize()), ylabel=f"Effect ({scale})")
    caption = "Each smooth of one column, with its 95% interval. Interactions add to these."
    return Chart("cpue_smooths", "The GAM's smooths", caption, figure, smooths)


def term_listing(terms: pd.DataFrame) -> Listing:
    """How much of each of a model's terms the data support."""
    shown = terms.assign(part=terms["part"].map(_PARTS), term=terms["term"].map(plain))
    shown = shown.set_axis(["Part", "Term", "Coefficients", "Effective degrees"], axis=1)
    caption = (
        "A smooth whose effective degrees of freedom near its coefficients may need more knots."
    )
    return Listing("cpue_terms", "The model's terms", caption, shown.round(1))


def length_chart(lengths: pd.DataFrame) -> Chart:
    """The weighted shares at length, by year."""
    shares = lengths.drop(columns=["Fishery", "N"]).melt("Year", var_name="length")
    shares = shares[shares["value"] > 0]
    figure, (panel,) = panels(height=3.8)
    sizes = 80 * shares["value"] / shares["value"].max()
    panel.scatter(shares["Year"], shares["length"].astype(float), sizes, BLUE, linewidths=0)
    panel.set(xlabel="Year", ylabel="Length (cm)")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    caption = "Each year's shares at length (area of the circle), weighted by predicted CPUE."
    return Chart("cpue_lengths", "The CPUE fleet's lengths", caption, figure, lengths)
