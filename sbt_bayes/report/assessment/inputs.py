"""Figures of what went into a fit: the years of each kind of data, and the catch."""

import numpy as np
import pandas as pd
from matplotlib import colormaps

from sbt_bayes.conditioning.diagnostics.predictive import panel_of
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.results.continued import tonnes_per_unit
from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import (
    BLACK,
    COLOURS,
    GREY,
    LINE_COLOURS,
    bubble_key,
    panels,
    wrapped,
    year_axis,
)

_LARGEST_AREA = 60


def coverage_chart(stock: Stock) -> Chart:
    """The years in which each fleet has a catch, and each kind of data is fitted."""
    problem = stock.problem
    parts = [
        pd.DataFrame({"data": "Catch", "fleet": name, "year": problem.years, "amount": catch})
        for name, catch in zip(problem.fleets.fisheries, problem.catch.T, strict=True)
    ]
    for data in problem.observed.values():
        columns = {"data": panel_of(data.name).title, "fleet": data.fleet or "", "year": data.year}
        parts.append(pd.DataFrame(columns).assign(amount=data.rows.size if data.fleet else 1.0))
    table = pd.concat(parts).query("amount > 0")
    table = table.groupby(["data", "fleet", "year"], sort=False).amount.sum().reset_index()
    lines = table.groupby(["data", "fleet"], sort=False)
    labels = [wrapped(", ".join(filter(None, names)), 44) for names, _ in lines]
    spacing = 0.23 + 0.15 * max(label.count("\n") for label in labels)
    figure, (panel,) = panels(height=1.5 + spacing * len(lines))
    kinds = list(table.data.unique())
    for place, ((kind, _), rows) in enumerate(lines):
        colour = LINE_COLOURS[kinds.index(kind) % len(LINE_COLOURS)]
        area = _LARGEST_AREA * np.maximum(rows.amount / rows.amount.max(), 0.03)
        panel.scatter(rows.year, np.full(len(rows), place), area, colour, alpha=0.75, linewidths=0)
    panel.set_yticks(range(len(lines)), labels)
    panel.set_ylim(len(lines) - 0.4, -0.6)
    year_axis(panel, 10)
    key = [(f"{share:.0%}", _LARGEST_AREA * share, GREY, GREY) for share in (0.1, 0.5, 1)]
    bubble_key(figure, key, "Share of the line's largest")
    caption = (
        "Area follows the catch, a composition's sample size, or the number of other observations. "
        "Close kin stand at the juveniles' year of birth."
        if problem.settings.is_tuna
        else "Area follows the catch, or a composition's sample size."
    )
    return Chart("data_coverage", "Data by year", caption, figure, table)


def catch_chart(stock: Stock) -> Chart:
    """Each fishery's catch as the model takes it, stacked."""
    years, fisheries = stock.years, stock.problem.fleets.fisheries
    tonnes = stock.problem.catch * tonnes_per_unit(stock)
    figure, (panel,) = panels(height=3.6)
    colours = [colour for colour in COLOURS if colour != BLACK]
    if len(fisheries) > len(colours):
        colours = list(colormaps["turbo"](np.linspace(0, 1, len(fisheries))))
    edges, below = np.append(years, years[-1] + 1) - 0.5, np.zeros(len(years))
    for name, catch, colour in zip(fisheries, tonnes.T / 1e3, colours, strict=False):
        look = {"fill": True, "color": colour, "linewidth": 0, "label": wrapped(name, 24)}
        panel.stairs(below + catch, edges, baseline=below, **look)  # type: ignore[arg-type]
        below = below + catch
    panel.set(ylabel="Catch (1,000 t)", ylim=(0, None))
    year_axis(panel, 10)
    figure.legend(loc="outside right center", frameon=False, reverse=True)
    numbers = pd.DataFrame(tonnes, pd.Index(years, name="year"), fisheries).reset_index()
    caption = "The catch that the model takes, with any overcatch and unaccounted catch."
    return Chart("catch", "Catch by fishery", caption, figure, numbers)
