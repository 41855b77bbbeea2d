"""The report's section on the checks of a fit."""

import textwrap
from typing import Any

import pandas as pd
from matplotlib import colormaps

from sbt_bayes.conditioning.diagnostics.predictive import panel_of
from sbt_bayes.conditioning.diagnostics.verdicts import Labels
from sbt_bayes.report.assessment.comparison import LOO_LISTING, comparison_chart
from sbt_bayes.report.assessment.data_fits import data_charts, one_step_chart, residual_chart
from sbt_bayes.report.assessment.section import QUANTITIES, SIMULATED
from sbt_bayes.report.names import words
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.style import (
    BLACK,
    BLUE,
    GREY,
    LINE_COLOURS,
    ORANGE,
    RED,
    literal,
    panels,
    wrapped,
)

_LISTINGS = {
    "sample_sizes": (
        "Effective sample sizes",
        "The mean N given, beside the N that the residuals imply by two methods.",
    ),
    "mohns_rho": ("Mohn's rho", "The mean relative revision of each peel's last year."),
    "jitters": ("Jittered starts", "Gain is the log density above the fit's own mode."),
    "residual_summary": (
        "Spread of the one-step-ahead residuals",
        "Where the model holds, the SD is near 1 and the median absolute value near 0.67.",
    ),
    "hindcast_skill": (
        "Hindcast skill",
        "A MASE under 1 predicts better than the last value does.",
    ),
    "comparison_loo": LOO_LISTING,
}
_STYLES = ("-", "--", ":", "-.")


def diagnose_section(tables: dict[str, pd.DataFrame], labels: Labels) -> Section:
    """The verdicts, and then the evidence for them."""
    verdicts = tables["verdicts"]
    failed = verdicts[~verdicts.passed]
    shown = verdicts.assign(
        passed=verdicts.passed.map({True: "yes", False: "NO"}),
        remedy=verdicts.remedy.where(~verdicts.passed, ""),
    )
    items: list[Chart | Listing] = [
        Listing("verdicts", "Verdicts", "Each check, and what to do where it fails.", shown),
        *data_charts(tables["fits"], tables["composition_residuals"]),
    ]
    charts = {
        "composition_residuals": residual_chart,
        "residuals": one_step_chart,
        "priors": _prior_chart,
        "retrospective": _retrospective_chart,
        "production_model": _production_chart,
        "profiles": _profile_chart,
        "loo": _pareto_chart,
        "comparison": comparison_chart,
    }
    present = {name: table for name, table in tables.items() if len(table)}
    items += [draw(present[name]) for name, draw in charts.items() if name in present]
    items += [
        Listing(name, *text, present[name]) for name, text in _LISTINGS.items() if name in present
    ]
    finding = f"The fit passes {len(verdicts) - len(failed)} of {len(verdicts)} checks."
    if len(failed):
        finding += f" To look into: {'; '.join(failed.check.map(words))}."
    return (
        Section(
            "Diagnostics", [finding], [SIMULATED] * labels.simulated + labels.warnings, [], items
        )
        .stamped(labels.simulated, labels.converged)
        .in_terms_of(labels.output)
    )


def _axis_name(parameter: str) -> str:
    return literal(textwrap.fill(words(parameter), 32))


def _prior_chart(priors: pd.DataFrame) -> Chart:
    groups = priors.groupby("parameter", sort=False)
    figure, axes = panels(len(groups), min(len(groups), 3), 1.4)
    for panel, (name, rows) in zip(axes, groups, strict=True):
        for place, (row, colour) in enumerate(zip(rows.itertuples(), (GREY, BLUE), strict=True)):
            panel.plot([row.lower, row.upper], [place] * 2, color=colour)
            panel.plot([row.q25, row.q75], [place] * 2, color=colour, linewidth=5)
            panel.plot(row.median, place, "|", color=BLACK, markersize=12)
        panel.set_yticks([0, 1], rows.distribution)
        panel.set(
            xlabel=_axis_name(name), ylim=(1.6, -0.6), xscale="log" if name == "B0" else "linear"
        )
    caption = "Medians, with 50% and 95% intervals. Where the two are alike, the prior decides."
    return Chart("priors", "Prior against posterior", caption, figure, priors)


def _retrospective_chart(peels: pd.DataFrame) -> Chart:
    figure, axes = panels(2, 2)
    recent = peels[peels.year > peels.year.max() - 30]
    for panel, name in zip(axes, ("depletion", "recruitment"), strict=True):
        label, unit = QUANTITIES[name]
        for peel, rows in recent.groupby("peel"):
            colour = colormaps["viridis"](0.9 * peel / max(peels.peel.max(), 1))
            good = rows.converged.iloc[0]
            title = f"To {rows.year.max()}" + ("" if good else " (not converged)")
            style = "o-" if good else "x:"
            panel.plot(
                rows.year, rows[name] / unit, style, color=colour, markevery=[-1], label=title
            )
        panel.set(xlabel="Year", ylabel=label, ylim=(0, None))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    caption = "The mode, with the last years of data set aside one by one."
    return Chart("retrospective", "Retrospective peels", caption, figure, peels)


def _profile_chart(profiles: pd.DataFrame) -> Chart:
    groups = profiles.groupby("parameter", sort=False)
    figure, axes = panels(len(groups), min(len(groups), 2), 3.2)
    for panel, (name, profile) in zip(axes, groups, strict=True):
        for number, (component, rows) in enumerate(profile.groupby("component", sort=False)):
            look: dict[str, Any] = {
                "linestyle": _STYLES[number % len(_STYLES)],
                "color": LINE_COLOURS[number % (len(LINE_COLOURS) - 1)],
            }
            if component.startswith(("priors", "total")):
                look = {"color": BLACK if component == "total" else GREY, "linewidth": 2.5}
            panel.plot(
                rows.value, rows.change, label=wrapped(panel_of(component).title, 26), **look
            )
        failed = profile[~profile.converged & (profile.component == "total")]
        panel.plot(failed.value, failed.change, "x", color=RED, markersize=10)
        panel.locator_params(axis="x", nbins=6)
        panel.set(xlabel=_axis_name(name), ylabel="Rise in minus log density")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    caption = "Each component is lowest where it would put the parameter. A cross did not converge."
    return Chart("profiles", "Likelihood profiles", caption, figure, profiles)


def _pareto_chart(loo: pd.DataFrame) -> Chart:
    figure, (panel,) = panels(height=3)
    for marker, (kind, rows) in zip("osv^DPX<>" * 9, loo.groupby("kind", sort=False), strict=False):
        panel.plot(
            rows.index, rows.pareto_k, marker, markersize=3, label=literal(panel_of(kind).title)
        )
    panel.axhline(0.7, color=BLACK, linestyle="--", linewidth=1)
    panel.set(xlabel="Observation", ylabel="Pareto k")
    figure.legend(loc="outside right center", frameon=False)
    caption = "Above the dashed line, leaving that observation out would move the fit."
    return Chart("pareto_k", "PSIS-LOO", caption, figure, loo)


def _production_chart(runs: pd.DataFrame) -> Chart:
    figure, axes = panels(2, 2)
    for panel, name in zip(axes, ("depletion", "recruitment"), strict=True):
        label, unit = QUANTITIES[name]
        for colour, (run, rows) in zip(
            (BLACK, ORANGE, BLUE), runs.groupby("run", sort=False), strict=True
        ):
            title = run.capitalize() + ("" if rows.converged.all() else " (not converged)")
            panel.plot(rows.year, rows[name] / unit, color=colour, label=title)
        panel.set(xlabel="Year", ylabel=label, ylim=(0, None))
    axes[0].legend(frameon=False)
    caption = (
        "Refits with no compositions. Where they part from the full fit, compositions decide it."
    )
    return Chart("production_model", "Age-structured production model", caption, figure, runs)
