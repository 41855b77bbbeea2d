"""A fit's section of the report: the stock's status, and the fit to the data."""

from dataclasses import replace

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from sbt_bayes.conditioning.diagnostics.predictive import Predictive, predictive
from sbt_bayes.conditioning.diagnostics.verdicts import (
    convergence_verdicts,
    fit_warnings,
    has_converged,
    plausibility,
)
from sbt_bayes.conditioning.results.stored import record_of, settings_of, stock_at_mode
from sbt_bayes.conditioning.results.summary import (
    assessment_table,
    general_output_name,
    status_findings,
    status_table,
    with_stored_names,
)
from sbt_bayes.report.assessment import draws, inputs, population, residuals
from sbt_bayes.report.assessment.data_fits import data_charts, residual_chart
from sbt_bayes.report.assessment.kobe import kobe_chart
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.style import BLACK, BLUE, GREY, ORANGE, band, literal, panels

SIMULATED = "The fitted data are simulated. The results say nothing about the real stock."
_CHECKED_DRAWS = 300
# Each quantity's axis label, and the unit that it is drawn in.
QUANTITIES = {
    "depletion": ("Depletion (share of unfished)", 1),
    "recruitment": ("Recruits (millions)", 1e6),
    "harvest_rate": ("Catch / biomass of fished ages", 1),
    "surplus_production": ("Surplus production (1,000 t)", 1e3),
    "TRO_TROmsy": ("Spawning output / MSY level", 1),
    "F_Fmsy": ("F / Fmsy", 1),
}


def fit_section(fit: xr.DataTree, every_figure: bool = False) -> Section:
    """The findings, figures and tables of a fit or a grid.

    The figures that are large, and are wanted only for a close look, need ``every_figure``.
    """
    status, checked = status_table(fit), checked_draws(fit)
    at_mode, record = stock_at_mode(fit), record_of(fit)
    items: list[Chart | Listing | None] = [
        status_listing(fit),
        history_chart(fit),
        kobe_chart(fit),
        inputs.coverage_chart(at_mode),
        inputs.catch_chart(at_mode),
        population.selectivity_chart(at_mode),
        population.recruitment_chart(fit),
        population.at_age_chart(at_mode),
        mortality_chart(fit),
        *data_charts(checked.fits, checked.compositions),
        residuals.index_residual_chart(at_mode, record),
        residuals.mean_chart(checked.compositions),
    ]
    if every_figure:
        items += [residual_chart(checked.compositions)] if len(checked.compositions) else []
        items += residuals.yearly_composition_charts(checked.compositions)
        items += [
            draws.trace_chart(fit),
            draws.pairs_chart(fit),
            draws.likelihood_chart(at_mode, record),
        ]
    items += [
        draws.likelihood_listing(at_mode, record),
        Listing(
            "parameters",
            "Parameters and reference points",
            "Medians and 95% intervals. MSY is in tonnes, R0 in fish, and M and Fmsy per year.",
            status[status.year.isna()].drop(columns="year"),
        ),
    ]
    derived = status[status.quantity.isin(record.variables if record else [])].dropna(subset="year")
    if len(derived):
        items.append(_derived_chart(derived))
    if "cells" in fit:
        cells = fit["cells"].to_dataset().to_dataframe().sort_values("weight", ascending=False)
        items.append(
            Listing("cells", "Grid cells", "The heaviest come first.", cells.reset_index())
        )
    return labelled_for(fit, replace(fit_in_words(fit), items=[item for item in items if item]))


def fit_in_words(fit: xr.DataTree) -> Section:
    """A fit's section, without its figures and tables."""
    notes = [verdict.finding for verdict in convergence_verdicts(fit) if verdict.passed]
    if settings_of(fit).model == "2002":
        notes.append("This is the model of 2002. It is not today's assessment.")
    return Section(
        "Grid of fits" if "cells" in fit else "Stock status",
        status_findings(fit),
        [SIMULATED] * fit.attrs["simulated"] + fit_warnings(fit),
        notes + fit.attrs["notices"].splitlines(),
        grave=not plausibility(fit).passed,
    )


def labelled_for(fit: xr.DataTree, section: Section) -> Section:
    """A section in the fit's terms, whose figures say if it is simulated or has not converged."""
    stamped = section.stamped(bool(fit.attrs["simulated"]), has_converged(fit))
    return stamped.in_terms_of(general_output_name(settings_of(fit)))


def checked_draws(fit: xr.DataTree) -> Predictive:
    """The fit to the data, over enough draws for a figure."""
    return predictive(fit, _CHECKED_DRAWS, settings_of(fit).seed)


def status_listing(fit: xr.DataTree) -> Listing:
    """The one-page table of an assessment paper."""
    numbers, rows = assessment_table(fit), []
    for name, year, median, lower, upper in numbers.itertuples(index=False):
        form = ".1%" if name.startswith("Probability") else ",.0f" if "(t)" in name else ".2f"
        if name.startswith("Biomass") and "(t)" in name:
            # An interval this wide has no use for the last digits.
            median, lower, upper = (float(f"{x:.3g}") for x in (median, lower, upper))
        text = "" if pd.isna(median) else format(median, form)
        rows.append((name, year, text, "" if pd.isna(lower) else f"{lower:{form}}-{upper:{form}}"))
    shown = pd.DataFrame(rows, columns=["Quantity", "Year", "Median", "95% interval"])
    return Listing("assessment", "Stock status", "", numbers, shown.astype({"Year": "Int64"}))


def status_band(panel: Axes, rows: pd.DataFrame, unit: float, colour: str, label: str) -> None:
    """One quantity of a status table, over the years."""
    median, lower, upper = (rows[name] / unit for name in ("median", "lower", "upper"))
    band(panel, rows.year, median, lower, upper, colour, label)


def history_chart(fit: xr.DataTree) -> Chart:
    """Depletion, recruitment, harvest and status against MSY, with the truth if it is known."""
    status = with_stored_names(status_table(fit))
    truth = fit["inputs/truth"].to_dataset().to_dataframe() if "truth" in fit["inputs"] else None
    figure, axes = panels(len(QUANTITIES), 2, 2.7)
    for panel, (name, (label, unit)) in zip(axes, QUANTITIES.items(), strict=True):
        rows = status[status.quantity == name]
        status_band(panel, rows, unit, BLUE, "Fit")
        if truth is not None and name in truth:
            known = truth[name].loc[: rows.year.max()]
            panel.plot(known / unit, color=BLACK, linestyle="--", linewidth=1, label="Truth")
            panel.legend(frameon=False)
        if name == "depletion" and len(dynamic := status[status.quantity == "dynamic_depletion"]):
            panel.plot(dynamic.year, dynamic["median"], ":", color=ORANGE, label="Of dynamic B0")
            panel.legend(frameon=False)
        if name.endswith("msy"):
            panel.axhline(1, color=GREY, linewidth=1)
        panel.set(xlabel="Year", ylabel=label)
        panel.set_ylim(bottom=None if name == "surplus_production" else 0)
    caption = "Medians and 95% intervals. Depletion is spawning output over its unfished level."
    return Chart(
        "stock_history", "The stock's history", caption, figure, status.dropna(subset="year")
    )


def _derived_chart(status: pd.DataFrame) -> Chart:
    groups = status.groupby("quantity", sort=False)
    figure, axes = panels(len(groups), min(len(groups), 2), 2.7)
    for panel, (name, rows) in zip(axes, groups, strict=True):
        status_band(panel, rows, 1, BLUE, "")
        panel.set(xlabel="Year", ylabel=literal(name))
    return Chart(
        "derived", "The extensions' quantities", "Medians and 95% intervals.", figure, status
    )


def mortality_chart(fit: xr.DataTree) -> Chart:
    """M by age, in the last year."""
    points = fit["status"]["M"].quantile([0.5, 0.025, 0.975], ("chain", "draw"))
    table = pd.DataFrame(points.values.T, columns=["median", "lower", "upper"])
    figure, (panel,) = panels(height=2.6)
    band(panel, table.index, *table.T.values)
    panel.set(xlabel="Age (years)", ylabel="M (per year)", ylim=(0, None))
    numbers = table.rename_axis("age").reset_index()
    return Chart("mortality", "Natural mortality", "The median and 95% interval.", figure, numbers)
