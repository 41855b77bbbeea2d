"""The ABC, forecasts over beta, the simple MSE and the hindcasts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sbt_bayes.reference.result import Result
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.reference.shared import UNITS, amount, labelled, section
from sbt_bayes.report.style import BLACK, BLUE, COLOURS, GREEN, GREY, ORANGE, RED, band, panels

_QUANTITIES = {"ssb": "SSB", "catch": "Catch"}
_BY_BETA = {
    "p_above_target": "Chance that SSB is above the target",
    "p_above_limit": "Chance that SSB is above the limit",
    "catch_mean": "Mean catch",
    "ssb_mean": "Mean SSB",
}
_ERRORS = {"RE_rec": "Recruits", "RE_ABC_true": "ABC", "RE_ABC_pseudo": "ABC, recruits known"}


def forecast_findings(result: Result) -> list[str]:
    """The ABC, and the outlook ten years on."""
    s, table = result.summary, result["forecast"]
    later = table[table.year <= s["ABC_year"] + 10].iloc[-1]
    findings = [
        f"The ABC for {s['ABC_year']} is {amount(s['ABC'])} with beta = {s['beta']:g} (Monte Carlo "
        f"error {amount(float(format(s['ABC_mc_error'], '.2g')))}).",
        f"In {later.year:.0f}, SSB is above the target in {later.p_above_target:.1%} of "
        f"{s['runs']:,} runs, and above the limit in {later.p_above_limit:.1%}.",
        f"The rule has Fmsy at {amount(s['Fmsy_multiplier'])} times {s['multiplier_of']}, target "
        f"{amount(s['SBtarget'])}, limit {amount(s['SBlimit'])} and ban {amount(s['SBban'])}. "
        f"Recruitment: {s['recruitment']}. Catch: {s['catch_equation'].title()}.",
    ]
    if not np.isclose(s["catch_in_ABC_year"], s["ABC"], rtol=1e-6, atol=0):
        findings.insert(
            1,
            "That is the rule's own catch. With fixed catches, carry-over or limits on change, "
            f"the mean catch in {s['ABC_year']} is {amount(s['catch_in_ABC_year'])}.",
        )
    if "mse" in s:
        findings.append(
            f"This is a simple MSE: the ABC and the catches are those of managers who assume "
            f"{s['mse']['recruitment']}."
        )
    return labelled(result, findings)


def forecast_section(result: Result) -> Section:
    """The forecast, FRA's four tables over beta, and any MSE and hindcasts."""
    items: list[Chart | Listing] = [_forecast(result)]
    table, start = result["beta"], result.summary["ABC_year"]
    shown = table[table.year.isin([*range(start, start + 6), start + 10, table.year.max()])]
    for name, title in _BY_BETA.items():
        wide = shown.pivot(index="beta", columns="year", values=name).iloc[::-1]
        wide = wide.rename(columns=str).rename_axis(columns=None).reset_index()
        caption = "By beta and year. Every beta meets the same random recruitment."
        items.append(Listing(f"beta_{name}", title, caption, wide))
    if "mse" in result.tables:
        items.append(_errors(result["mse"]))
    if "hindcast" in result.tables:
        items.append(_hindcasts(result))
    return section("Forecast and ABC", result, forecast_findings(result), items)


def _band(panel: Axes, rows: pd.DataFrame, name: str, line: str = "mean", **style: Any) -> None:
    band(panel, rows.year, *(rows[f"{name}_{part}"] for part in (line, "p10", "p90")), **style)
    panel.locator_params(axis="x", integer=True, nbins=5)


def _forecast(result: Result) -> Chart:
    figure, axes = panels(2, 2, 3.8)
    history, table = result["history"], result["forecast"]
    for panel, (name, title) in zip(axes, _QUANTITIES.items(), strict=True):
        panel.plot(history.year, history[name], color=BLACK)
        _band(panel, table, name, colour=BLUE)
        panel.set(xlabel="Year", ylabel=title)
    for name, colour, line in (("target", GREEN, "-"), ("limit", ORANGE, "--"), ("ban", RED, ":")):
        axes[0].axhline(result.summary[f"SB{name}"], color=colour, ls=line, label=name.title())
    axes[1].plot(result.summary["ABC_year"], result.summary["ABC"], "o", color=RED, label="ABC")
    for panel in axes:
        panel.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
        panel.set_ylim(bottom=0)
    caption = f"The assessment in black, then the mean and the middle 80% of runs. {UNITS}"
    return Chart("forecast", "Forecast", caption, figure, table)


def _errors(table: pd.DataFrame) -> Chart:
    figure, axes = panels(3, 3)
    for panel, (name, title) in zip(axes, _ERRORS.items(), strict=True):
        _band(panel, table, name, "p50")
        panel.axhline(0, color=GREY, linewidth=0.8)
        panel.set(title=title, xlabel="Year", ylabel="Relative error")
    caption = (
        "The median and the middle 80% of runs. Below 0, managers' figures are too high. "
        f"The ABC's errors are undefined in {table.RE_ABC_true_undefined.sum():,} run-years, "
        "where the true ABC is 0."
    )
    return Chart("forecast_mse", "Managers' errors", caption, figure, table)


def _hindcasts(result: Result) -> Chart:
    figure, axes = panels(2, 2, 3.8)
    history, table = result["history"], result["hindcast"]
    for panel, (name, title) in zip(axes, _QUANTITIES.items(), strict=True):
        panel.plot(history.year, history[name], color=BLACK, label="Assessment")
        for number, (start, rows) in enumerate(table.groupby("start_year")):
            colour, seen = COLOURS[number % 6], rows.residuals == "observed"
            _band(panel, rows[~seen], name, colour=colour, label=f"From {start}")
            panel.plot(rows.year[seen], rows[f"{name}_mean"][seen], "--", color=colour)
        panel.set(xlabel="Year", ylabel=title, ylim=(0, None))
    axes[0].legend(frameon=False)
    caption = (
        "Had the rule been followed. Dashed: with the observed residuals. Solid and shaded: the "
        f"mean and the middle 80% with random ones. {UNITS}"
    )
    return Chart("hindcast", "Hindcasts", caption, figure, table)
