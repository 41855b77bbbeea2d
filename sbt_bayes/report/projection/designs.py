"""Monitoring designs against the full design."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sbt_bayes.evaluation.performance.monitoring_worth import FULL, DesignsSummary
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.style import GREY, LINE_COLOURS, literal, panels

# Each measure's heading, its multiplier, and its decimals. A user's statistics follow them.
_SHOWN = {
    "mean_catch": ("Mean catch (t)", 1, 0),
    "goal": ("Goal met (%)", 100, 1),
    "below_limit": ("Below the limit (%)", 100, 1),
}
_ONLY_IN_THE_FILE = ("mean_tac", "final_depletion", "min_depletion", "catch_capped")
_KEYS = ["procedure", "scenario", "retuned", "design"]


def designs_section(tables: Mapping[str, pd.DataFrame], summary: DesignsSummary) -> Section:
    """The table and the figure of the differences, then the tuned values and the refits' errors."""
    rows = _with_text_labels(tables["designs"])
    items: list[Chart | Listing] = [_listing(rows, summary), _differences(rows)]
    if "retuned" in tables:
        caption = "The value that comes nearest to the goal under each design."
        items.append(Listing("retuned", "Retuned values", caption, tables["retuned"]))
    if "assessment_errors" in tables:
        caption = (
            "Errors of log(estimate / truth), so 0.1 is about 10%, when the whole assessment is "
            "refitted after the last year. Recruitment is that of four years before."
        )
        errors = tables["assessment_errors"]
        items.append(Listing("assessment_errors", "Errors of the assessment", caption, errors))
    title = "Monitoring designs" + " (simulated data)" * summary.simulated
    section = Section(title, _findings(rows), list(summary.warnings), list(summary.notes), items)
    return section.stamped(summary.simulated, summary.converged)


def designs_text(tables: Mapping[str, pd.DataFrame], summary: DesignsSummary) -> list[str]:
    """The tables, for a terminal."""
    listing = _listing(_with_text_labels(tables["designs"]), summary)
    assert listing.text is not None
    lines = [*summary.notes, "", listing.text.to_string(index=False), listing.caption, ""]
    for name in (name for name in ("retuned", "assessment_errors") if name in tables):
        lines += [tables[name].to_string(index=False, float_format="{:.3g}".format), ""]
    return lines


def _with_text_labels(rows: pd.DataFrame) -> pd.DataFrame:
    """A name such as 2030 is read from a file as a number."""
    return rows.astype(dict.fromkeys(("procedure", "scenario", "design", "measure"), str))


def _findings(rows: pd.DataFrame) -> list[str]:
    first = rows.iloc[0]
    rows = rows[(rows.procedure == first.procedure) & (rows.scenario == first.scenario)]
    found = []
    for (design, retuned), cell in rows[rows.design != FULL].groupby(
        ["design", "retuned"], sort=False
    ):
        catch, risk = (cell[cell.measure == name].iloc[0] for name in ("mean_catch", "below_limit"))
        found.append(
            f"'{design}'{', retuned,' if retuned else ''} changes the mean catch of "
            f"'{first.procedure}' under '{first.scenario}' by {catch.difference:+,.0f} t (Monte "
            f"Carlo error {catch.difference_mc_error:,.0f}), and the chance of falling below the "
            f"limit by {100 * risk.difference:+.1f} points ({100 * risk.difference_mc_error:.1f})."
        )
    return found


def _listing(rows: pd.DataFrame, summary: DesignsSummary) -> Listing:
    lines: dict[tuple[object, ...], dict[str, object]] = {}
    for _, row in rows[~rows.measure.isin(_ONLY_IN_THE_FILE)].iterrows():
        heading, times, decimals = _SHOWN.get(row.measure, (row.measure, 1, 3))
        text = f"{times * row.value:,.{decimals}f}"
        if row.design != FULL:
            change, error = times * row.difference, times * row.difference_mc_error
            text += f" ({change:+,.{decimals}f} +/-{error:,.{decimals}f})"
        labels = {key.capitalize(): row[key] for key in _KEYS}
        labels["Retuned"] = "yes" if row.retuned else "no"
        if rows.cost.notna().any():
            labels["Cost"] = "" if np.isnan(row.cost) else f"{row.cost:,.10g}"
        lines.setdefault(tuple(row[_KEYS]), labels)[heading] = text
    text_table = pd.DataFrame(lines.values()).sort_values(
        ["Procedure", "Scenario", "Retuned"], kind="stable"
    )
    caption = (
        f"Means over {summary.replicates:,} replicates of {summary.first_year}-{summary.last_year}."
        " Brackets hold the difference from the full design, with one Monte Carlo standard error. "
        f"The goal is {summary.goal}; the risk is of being below {summary.limit:.0%} in any year."
    )
    return Listing("designs", "Designs against the full design", caption, rows, text_table)


def _differences(rows: pd.DataFrame) -> Chart:
    names = list(dict.fromkeys(rows.design))
    figure, axes = panels(len(_SHOWN), len(_SHOWN), 1.8 + 0.5 * len(names))
    pairs = list(dict.fromkeys(zip(rows.procedure, rows.scenario, strict=True)))
    for panel, (measure, (heading, times, _)) in zip(axes, _SHOWN.items(), strict=True):
        cells = rows[rows.measure == measure].groupby(_KEYS[:3], sort=False)
        for number, (_, cell) in enumerate(cells):
            procedure, scenario, retuned = cell.iloc[0][_KEYS[:3]]
            colour = LINE_COLOURS[pairs.index((procedure, scenario)) % len(LINE_COLOURS)]
            height = cell.design.map(names.index) + 0.7 * ((number + 0.5) / len(cells) - 0.5)
            panel.errorbar(
                times * cell.difference, height, xerr=2 * times * cell.difference_mc_error,
                fmt="o", markersize=4, color=colour, markerfacecolor="white" if retuned else colour,
                label=literal(f"{procedure}, {scenario}{', retuned' if retuned else ''}"),
            )  # fmt: skip
        panel.axvline(0, color=GREY, linewidth=0.8)
        panel.set(
            xlabel=heading.replace("%", "points") + ",\nless the full design's",
            ylim=(len(names) - 0.5, -0.5),
        )
        panel.locator_params(axis="x", nbins=4)
        panel.set_yticks(range(len(names)), [literal(x) * (panel is axes[0]) for x in names])
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    caption = (
        "Each design less the full design, on the same futures. Bars are two Monte Carlo standard "
        "errors. Open circles compare procedures that were each retuned to the goal."
    )
    return Chart("designs_differences", "What each design changes", caption, figure, rows)
