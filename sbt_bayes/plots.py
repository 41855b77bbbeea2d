"""A fit's standard figures, one at a time. :func:`sbt_bayes.figures` draws them all.

Each function takes a fit or its folder, and returns a Matplotlib figure to change or to save. One
that the fit has no data for raises ``InputError``. A grid's modes are its heaviest cell's.
"""

from collections.abc import Callable

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sbt_bayes.api.assessment.fits import Fit, as_fit
from sbt_bayes.conditioning.results.stored import record_of, stock_at_mode
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.report.assessment import data_fits, draws, inputs, population, residuals, section
from sbt_bayes.report.assessment.kobe import kobe_chart
from sbt_bayes.report.parts import Chart, Section
from sbt_bayes.report.style import for_notebooks

__all__ = [
    "at_age",
    "catch",
    "composition_fits",
    "composition_means",
    "composition_residuals",
    "compositions_by_year",
    "data_coverage",
    "index_fits",
    "index_residuals",
    "kobe",
    "likelihood",
    "mortality",
    "pairs",
    "selectivity",
    "stock_history",
    "stock_recruit",
    "traces",
]


def data_coverage(fit: Fit) -> Figure:
    """The years of each fleet's catch, and of each kind of data."""
    return _figure(fit, lambda tree: inputs.coverage_chart(stock_at_mode(tree)))


def catch(fit: Fit) -> Figure:
    """The catch by fishery, as the model takes it."""
    return _figure(fit, lambda tree: inputs.catch_chart(stock_at_mode(tree)))


def stock_history(fit: Fit) -> Figure:
    """Depletion, recruitment, harvest rate, surplus production and status against MSY."""
    return _figure(fit, section.history_chart)


def kobe(fit: Fit) -> Figure:
    """The Kobe plot, with the last year's chance of each quadrant."""
    return _figure(fit, kobe_chart)


def selectivity(fit: Fit) -> Figure:
    """Each fleet's selectivity by age and year, at the mode."""
    return _figure(fit, lambda tree: population.selectivity_chart(stock_at_mode(tree)))


def stock_recruit(fit: Fit) -> Figure:
    """The stock-recruit curve, and the deviations from it."""
    return _figure(fit, population.recruitment_chart)


def at_age(fit: Fit) -> Figure:
    """The harvest rate and the numbers, by age and year, at the mode."""
    return _figure(fit, lambda tree: population.at_age_chart(stock_at_mode(tree)))


def mortality(fit: Fit) -> Figure:
    """Natural mortality by age."""
    return _figure(fit, section.mortality_chart)


def index_fits(fit: Fit) -> Figure:
    """The indices, tags and close kin, against their predictive ranges."""

    def draw(tree: xr.DataTree) -> Chart | None:
        table = section.checked_draws(tree).fits
        return data_fits.series_chart(table) if len(table) else None

    return _figure(fit, draw, "indices, tags or close kin")


def index_residuals(fit: Fit) -> Figure:
    """Each index's residuals over the years, at the mode."""
    return _figure(
        fit,
        lambda tree: residuals.index_residual_chart(stock_at_mode(tree), record_of(tree)),
        "index",
    )


def composition_fits(fit: Fit) -> Figure:
    """Each fleet's ages or lengths over all years together, observed and predicted."""
    return _of_compositions(fit, data_fits.composition_chart)


def composition_means(fit: Fit) -> Figure:
    """Each sample's mean age or length, observed and predicted."""
    return _of_compositions(fit, residuals.mean_chart)


def composition_residuals(fit: Fit) -> Figure:
    """Bubbles of the compositions' Pearson residuals, by fleet."""
    return _of_compositions(fit, data_fits.residual_chart)


def compositions_by_year(fit: Fit, fleet: str, lengths: bool = False) -> Figure:
    """Every sample of one fleet. If it has both kinds, its ages, unless ``lengths`` is set."""

    def draw(table: pd.DataFrame) -> Chart:
        if fleet not in (sampled := list(table.fleet.unique())):
            raise InputError(f"The fit has no samples of '{fleet}'. {suggestion(fleet, sampled)}")
        return residuals.yearly_composition_charts(table[table.fleet == fleet])[
            -1 if lengths else 0
        ]

    return _of_compositions(fit, draw)


def traces(fit: Fit) -> Figure:
    """The chains of the last year's depletion, and of the scalar parameters."""
    return _figure(fit, draws.trace_chart, "chains of NUTS")


def pairs(fit: Fit) -> Figure:
    """The last year's depletion and the first scalar parameters, each against each."""
    return _figure(fit, draws.pairs_chart)


def likelihood(fit: Fit) -> Figure:
    """Minus the log density of each data set and penalty at the mode, by fleet."""
    return _figure(fit, lambda tree: draws.likelihood_chart(stock_at_mode(tree), record_of(tree)))


def _of_compositions(fit: Fit, chart_of: Callable[[pd.DataFrame], Chart | None]) -> Figure:
    def draw(tree: xr.DataTree) -> Chart | None:
        table = section.checked_draws(tree).compositions
        return chart_of(table) if len(table) else None

    return _figure(fit, draw, "ages or lengths")


def _figure(fit: Fit, draw: Callable[[xr.DataTree], Chart | None], needs: str = "") -> Figure:
    tree = as_fit(fit)
    if (chart := draw(tree)) is None:
        raise InputError(f"The fit has no {needs}, so this figure cannot be drawn.")
    section.labelled_for(tree, Section(chart.title, items=[chart]))
    return for_notebooks(chart.figure)
