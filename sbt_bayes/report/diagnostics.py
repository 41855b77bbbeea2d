"""The report's section on the checks of a fit."""

from typing import Any

import pandas as pd
from matplotlib import colormaps

from sbt_bayes.report.data_fits import data_charts, residual_chart
from sbt_bayes.report.fit import QUANTITIES, SIMULATED, status_band
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.style import BLACK, BLUE, GREY, ORANGE, RED, panels, stamp

_LISTINGS = {
    "sample_sizes": (
        "Effective sample sizes",
        "The mean N given, beside the N that the residuals imply by two methods.",
    ),
    "mohns_rho": ("Mohn's rho", "The mean relative revision of each peel's last year."),
    "jitters": ("Jittered starts", "Gain is the log density above the fit's own mode."),
    "comparison_loo": (
        "PSIS-LOO of the two fits",
        "A positive gain favours the first fit. One under twice its SE decides nothing.",
    ),
}
_STYLES = ("-", "--", ":", "-.")


def diagnose_section(tables: dict[str, pd.DataFrame], about: dict[str, Any]) -> Section:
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
        "priors": _prior_chart,
        "retrospective": _retrospective_chart,
        "profiles": _profile_chart,
        "loo": _pareto_chart,
        "comparison": _comparison_chart,
    }
    present = {name: table for name, table in tables.items() if len(table)}
    items += [draw(present[name]) for name, draw in charts.items() if name in present]
    items += [
        Listing(name, *text, present[name]) for name, text in _LISTINGS.items() if name in present
    ]
    for item in items:
        if isinstance(item, Chart):
            stamp(item.figure, about["simulated"], about["converged"])
    finding = f"The fit passes {len(verdicts) - len(failed)} of {len(verdicts)} checks."
    if len(failed):
        finding += f" To look into: {'; '.join(failed.check)}."
    return Section(
        "Diagnostics", [finding], [SIMULATED] * about["simulated"] + about["warnings"], [], items
    )


def _prior_chart(priors: pd.DataFrame) -> Chart:
    groups = priors.groupby("parameter", sort=False)
    figure, axes = panels(len(groups), min(len(groups), 3), 1.4)
    for panel, (name, rows) in zip(axes, groups, strict=True):
        for place, (row, colour) in enumerate(zip(rows.itertuples(), (GREY, BLUE), strict=True)):
            panel.plot([row.lower, row.upper], [place] * 2, color=colour)
            panel.plot([row.q25, row.q75], [place] * 2, color=colour, linewidth=5)
            panel.plot(row.median, place, "|", color=BLACK, markersize=12)
        panel.set_yticks([0, 1], rows.distribution)
        panel.set(xlabel=name, ylim=(1.6, -0.6), xscale="log" if name == "B0" else "linear")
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
    for panel, (name, own) in zip(axes, groups, strict=True):
        for number, (component, rows) in enumerate(own.groupby("component", sort=False)):
            look: dict[str, Any] = {"linestyle": _STYLES[number % len(_STYLES)]}
            if component in ("priors", "total"):
                look = {"color": BLACK if component == "total" else GREY, "linewidth": 2.5}
            panel.plot(rows.value, rows.change, label=component.replace("_", " "), **look)
        failed = own[~own.converged & (own.component == "total")]
        panel.plot(failed.value, failed.change, "x", color=RED, markersize=10)
        panel.locator_params(axis="x", nbins=6)
        panel.set(xlabel=name, ylabel="Rise in minus log density")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    caption = "Each component is lowest where it would put the parameter. A cross did not converge."
    return Chart("profiles", "Likelihood profiles", caption, figure, profiles)


def _pareto_chart(loo: pd.DataFrame) -> Chart:
    figure, (panel,) = panels(height=3)
    for marker, (kind, rows) in zip("osv^DPX<>" * 9, loo.groupby("kind", sort=False), strict=False):
        panel.plot(rows.index, rows.pareto_k, marker, markersize=3, label=kind.replace("_", " "))
    panel.axhline(0.7, color=BLACK, linestyle="--", linewidth=1)
    panel.set(xlabel="Observation", ylabel="Pareto k")
    figure.legend(loc="outside right center", frameon=False)
    caption = "Above the dashed line, leaving that observation out would move the fit."
    return Chart("pareto_k", "PSIS-LOO", caption, figure, loo)


def _comparison_chart(status: pd.DataFrame) -> Chart:
    figure, axes = panels(len(QUANTITIES), 2, 2.7)
    for panel, (name, (label, unit)) in zip(axes, QUANTITIES.items(), strict=True):
        fits = status[status.quantity == name].groupby("fit")
        for colour, (fit, rows) in zip((BLUE, ORANGE), fits, strict=True):
            title = fit + ("" if rows.converged.all() else " (not converged)")
            status_band(panel, rows, unit, colour, title)
        panel.set(xlabel="Year", ylabel=label)
    axes[0].legend(frameon=False)
    return Chart("comparison", "The two fits", "Medians and 95% intervals.", figure, status)
