"""The evidence on exceptional circumstances."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from sbt_bayes.evaluation.advice.metarule import CATCH, TAC, WITH_UNACCOUNTED, Review
from sbt_bayes.evaluation.advice.tac_change import SizedChange
from sbt_bayes.report.parts import Chart, Listing, Section, stored_convergence
from sbt_bayes.report.projection.section import probability_text
from sbt_bayes.report.style import BLACK, BLUE, RED, panels

# Each check's name in a sentence, and on an axis.
_NAMES = {
    "cpue": ("CPUE", "CPUE (index)"),
    "gene_tags": ("Gene tagging", "Gene tagging (2-year-olds)"),
    "depletion": ("The assessed depletion", "Assessed depletion"),
    TAC: ("The TAC", "TAC (t)"),
    CATCH: ("Reported catch", "Reported catch (t)"),
    WITH_UNACCOUNTED: ("Catch with unaccounted mortality", "With unaccounted mortality (t)"),
    "close_kin_adults": ("The sample of close-kin adults", ""),
    "close_kin_juveniles": ("The sample of close-kin juveniles", ""),
}
_CATCHES = (CATCH, WITH_UNACCOUNTED)


def metarule_findings(evidence: pd.DataFrame, summary: Review) -> list[str]:
    """What lies outside the tested range, and which way the guidelines point."""
    compared = evidence[evidence.status.isin(["inside", "below", "above"])]
    outside = compared[compared.status != "inside"]
    reported = evidence[evidence.check == CATCH].set_index("year").observed
    found = [
        f"Review of '{summary.procedure}' in {summary.year}"
        f"{', on simulated data' if summary.simulated else ''}: "
        + (
            f"{len(outside)} of {len(compared)} new observations are outside what was tested."
            if len(compared)
            else "there are no new observations to compare with the projection."
        )
    ]
    for row in outside.itertuples():
        bound = f"the tested range of {_number(row.lower)} to {_number(row.upper)}"
        if row.check == CATCH:
            bound = f"the TAC of {_number(row.upper)} t"
        if row.check == WITH_UNACCOUNTED:
            bound = (
                f"both the TAC and the removals that were tested, {_number(row.upper)} t at most; "
                f"{_number(reported[row.year])} t was reported"
            )
        name = _NAMES[row.check][0]
        found.append(f"{name} in {row.year} is {_number(row.observed)}, {row.status} {bound}.")
    for status, words in (("missing", "is missing"), ("untested", "has nothing to compare with")):
        for check, rows in evidence[evidence.status == status].groupby("check"):
            found.append(f"{_NAMES[check][0]} {words} for {', '.join(map(str, rows.year))}.")
    closing = "Whether these are exceptional circumstances is for the committee to decide."
    sized = _sizing(summary.tac_change) if summary.tac_change else []
    return [*found, *summary.guidelines, *sized, closing]


def _sizing(x: SizedChange) -> list[str]:
    now = probability_text(x.unchanged_probability, x.unchanged_mc_error, x.replicates)
    found = (
        f"Projected from the new assessment, the chance of {x.target:.0%} of unfished spawning "
        f"output in {x.year} is {now}, against {x.wanted_probability:.1%} wanted."
    )
    then = probability_text(x.probability, x.mc_error, x.replicates)
    if x.change is None:
        return [
            found,
            f"No change of the TAC from {x.from_year} meets that goal. The nearest, "
            f"{x.nearest_change:+.1%}, gives {then}.",
        ]
    return [
        found,
        f"A change of {x.change:+.1%} in the TAC from {x.from_year}, with the procedure going on "
        f"from there, gives {then}."
        + " That is the most that the goal allows, and no rise is needed to meet it."
        * (x.change > 0),
    ]


def metarule_section(evidence: pd.DataFrame, summary: Review) -> Section:
    """The findings, the observations against their ranges, and the table of evidence."""
    caption = (
        "For reported catch, 'upper' is the TAC. With unaccounted mortality it is the most that "
        "was tested, or the TAC if that is more. For the others, the range is the projection's 95%."
    )
    table = Listing("metarule", "Evidence", caption, evidence)
    observed = evidence[evidence.observed.notna()]
    return Section(
        "Metarule" + (" (simulated data)" if summary.simulated else ""),
        metarule_findings(evidence, summary),
        list(summary.warnings),
        list(summary.notes),
        [_ranges(observed), table] if len(observed) else [table],
    ).stamped(summary.simulated, stored_convergence(summary.converged, summary.warnings))


def _number(value: float) -> str:
    if np.isinf(value):
        return "unbounded (no matches)"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3f}"


def _ranges(observed: pd.DataFrame) -> Chart:
    checks = observed.replace(np.inf, np.nan).groupby("check")
    figure, axes = panels(len(checks), min(len(checks), 2), 2.8)
    for panel, (check, rows) in zip(axes, checks, strict=True):
        panel.vlines(rows.year, rows.lower, rows.upper, color=BLUE, alpha=0.3, linewidth=10)
        central = rows.upper if check in _CATCHES else rows["median"]
        panel.plot(rows.year, central, "_", color=BLUE, markersize=14)
        outside = rows.status.isin(["below", "above"])
        panel.plot(rows.year[~outside], rows.observed[~outside], "o", color=BLACK)
        panel.plot(rows.year[outside], rows.observed[outside], "X", color=RED, markersize=9)
        panel.set(xlabel="Year", ylabel=_NAMES[check][1], ylim=(0, panel.get_ylim()[1] * 1.05))
        panel.set_xlim(rows.year.min() - 1, rows.year.max() + 1)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    caption = (
        "Bars are the projection's 95% range, and dashes its median, or a catch's limit. "
        "Observations are points, or crosses where they lie outside."
    )
    return Chart("metarule_ranges", "New data against the tested range", caption, figure, observed)
