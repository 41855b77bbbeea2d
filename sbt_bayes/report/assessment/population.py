"""Figures of the fitted population: selectivity, recruitment, and numbers and harvest at age."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage

from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.results.at_age import spread_draws
from sbt_bayes.conditioning.results.stored import each_draw
from sbt_bayes.core.arrays import Bools, Floats
from sbt_bayes.report.parts import Chart
from sbt_bayes.report.style import BLACK, BLUE, GREY, band, bubble_key, panels, wrapped, year_axis
from sbt_bayes.stock.recruitment import expected_recruits

_DRAWS, _LEVELS = 200, [0.5, 0.025, 0.975]
_LARGEST_AREA = 70


def selectivity_chart(stock: Stock) -> Chart:
    """For each fleet, its selectivity at the mode: as curves, and as a surface over the years."""
    problem, selectivity = stock.problem, np.asarray(stock.selectivity.values)
    ages, years = problem.ages, stock.years
    used = {name: _years_in_use(stock, name) for name in problem.fleets.names}
    fleets = [name for name in used if used[name].any()]
    figure, axes = panels(2 * len(fleets), 2, 2.6 if len(fleets) < 3 else 1.8)
    first = min(years[used[name]][0] for name in fleets)
    by_year, parts = Normalize(first, years[-1]), []
    for name, left, right in zip(fleets, axes[::2], axes[1::2], strict=True):
        curves = selectivity[:, problem.fleets.index(name)]
        shown, when = curves[used[name]], years[used[name]]
        starts = np.append(True, (shown[1:] != shown[:-1]).any(axis=1))
        paths = [np.column_stack([ages, curve]) for curve in shown[starts]]
        lines = LineCollection(paths, array=when[starts], norm=by_year, linewidths=0.9)
        left.add_collection(lines)
        left.plot(ages, shown[-1], color=BLACK, linewidth=1.8)
        left.set(xlim=(0, ages[-1]), ylim=(0, 1.05), ylabel="Selectivity")
        left.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
        left.set_title(wrapped(name, 44), loc="left", size="medium")
        surface = _surface(right, stock, np.where(used[name][:, None], curves, np.nan), 1)
        right.set_xlim(first - 0.5, years[-1] + 0.5)
        right.set_xlabel("Year" * (name == fleets[-1]))
        parts.append(pd.DataFrame(shown[starts].round(4), [[name] * starts.sum(), when[starts]]))
    axes[-2].set_xlabel("Age (years)")
    look = {
        "location": "bottom",
        "aspect": 25,
        "fraction": 0.3 / figure.get_figheight(),
        "pad": 0.01,
    }
    figure.colorbar(lines, ax=axes[::2], label="First year of the curve", **look)  # type: ignore[arg-type]
    figure.colorbar(surface, ax=axes[1::2], label="Selectivity", **look)  # type: ignore[arg-type]
    caption = (
        "At the mode, scaled to peak at 1. The latest curve is black. Years in which a fishery has "
        "no catch, or before an index has data, are blank."
    )
    numbers = pd.concat(parts).rename_axis(["fleet", "from_year"]).reset_index()
    return Chart("selectivity", "Selectivity by fleet and year", caption, figure, numbers)


def recruitment_chart(fit: xr.DataTree) -> Chart:
    """The stock-recruit curve with each year class, and the deviations from it."""
    depletion, recruits, deviations, curves = [], [], [], []
    grid = np.linspace(
        0, max(1.0, float(fit["status/depletion"].median(("chain", "draw")).max())), 60
    )
    for stock in each_draw(fit, spread_draws(fit, _DRAWS)):
        population = stock.population
        shape = population.unfished[0], float(stock.parameters["steepness"]), population.curve_table
        curves.append([expected_recruits(share, 1.0, *shape) for share in grid])
        depletion.append(stock.depletion.values)
        recruits.append(population.trajectory.numbers[:, 0])
        deviations.append(population.deviation)
    table = pd.DataFrame({"year": stock.years, "depletion": np.median(depletion, axis=0)})
    table["recruits"] = np.median(recruits, axis=0)
    table[["deviation", "lower", "upper"]] = np.quantile(deviations, _LEVELS, axis=0).T
    figure, (left, right) = panels(2, 2, 3.6)
    median, lower, upper = np.quantile(curves, _LEVELS, axis=0) / 1e6
    band(left, grid, median, lower, upper, GREY)
    points = left.scatter(table.depletion, table.recruits / 1e6, 18, table.year, zorder=3)
    figure.colorbar(points, ax=left, label="Year class")
    left.set(xlabel="Spawning output / unfished", ylabel="Fish of age 0 (millions)")
    left.set(xlim=(0, None), ylim=(0, None))
    right.axhline(0, color=BLACK, linewidth=0.8)
    right.vlines(table.year, table.lower, table.upper, BLUE, alpha=0.4, linewidth=1.2)
    right.plot(table.year, table.deviation, "o", color=BLUE, markersize=3)
    right.set_ylabel("Log deviation from the curve")
    year_axis(right)
    caption = "Medians and 95% intervals. The curve is before any regime or covariate shifts it."
    return Chart("stock_recruit", "Stock and recruitment", caption, figure, table)


def at_age_chart(stock: Stock) -> Chart:
    """Numbers at age as bubbles, and the year's harvest rate at age, at the mode."""
    numbers = np.asarray(stock.numbers.values)
    harvest = 1 - np.prod(1 - np.asarray(stock.harvest_rate.values), axis=1)
    year, age = (x.ravel() for x in np.meshgrid(stock.years, stock.problem.ages, indexing="ij"))
    figure, (above, below) = panels(2, 1, 3.3)
    surface = _surface(above, stock, harvest, harvest.max())
    figure.colorbar(surface, ax=above, label="Harvest rate", pad=0.01)
    area = _LARGEST_AREA / numbers.max()
    below.scatter(year, age, area * numbers.ravel(), BLUE, alpha=0.6, linewidths=0)
    mean_age = numbers @ stock.problem.ages / numbers.sum(axis=1)
    below.plot(stock.years, mean_age, color=BLACK, linewidth=1)
    below.set(ylabel="Age (years)", xlim=above.get_xlim())
    below.locator_params(axis="y", integer=True, steps=[1, 2, 5, 10])
    for panel in above, below:
        year_axis(panel, 10)
    largest = float(f"{numbers.max():.1g}")
    key = [(f"{n / 1e6:,.6g}", area * n, BLUE, BLUE) for n in largest * np.array([0.01, 0.1, 1])]
    bubble_key(figure, key, "Fish at the start of the year (millions)")
    table = pd.DataFrame({"year": year, "age": age, "numbers": numbers.ravel().round()})
    table["harvest_rate"] = harvest.ravel().round(5)
    caption = (
        "At the mode. The harvest rate is of all fisheries together. The line is the mean age."
    )
    return Chart("at_age", "Harvest and numbers at age", caption, figure, table)


def _years_in_use(stock: Stock, fleet: str) -> Bools:
    """A fishery's years of catch. For an index, those from the first of its data."""
    problem = stock.problem
    if fleet in problem.fleets.fisheries:
        return np.asarray(problem.catch[:, problem.fleets.index(fleet)] > 0)
    firsts = [
        data.year.min() if data.fleet is None else data.year[np.array(data.fleet) == fleet].min()
        for data in problem.observed.values()
        if fleet in (data.fleet or ()) or data.name.lower().endswith(fleet.lower())
    ]
    return np.asarray(problem.years >= min(firsts, default=problem.years[0]))


def _surface(panel: Axes, stock: Stock, values: Floats, largest: float) -> AxesImage:
    """Values by year and age, as shades of blue."""
    years, oldest = stock.years, stock.problem.ages[-1]
    extent = years[0] - 0.5, years[-1] + 0.5, -0.5, oldest + 0.5
    look = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "cmap": "Blues"}
    surface = panel.imshow(values.T, extent=extent, vmin=0, vmax=largest, **look)  # type: ignore[arg-type]
    panel.grid(False)
    panel.locator_params(axis="y", integer=True, steps=[1, 2, 5, 10])
    panel.set_ylabel("Age (years)")
    year_axis(panel)
    return surface
