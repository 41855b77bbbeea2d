"""How a procedure has done since it was adopted."""

from dataclasses import replace

import pandas as pd
from matplotlib.ticker import MaxNLocator

from sbt_bayes.evaluation.advice.metarule import TAC
from sbt_bayes.evaluation.advice.performance_review import Chance, PerformanceReview
from sbt_bayes.report.parts import Chart, Section, stored_convergence
from sbt_bayes.report.projection.metarule import metarule_section
from sbt_bayes.report.projection.section import probability_text
from sbt_bayes.report.style import BLACK, BLUE, GREY, ORANGE, band, panels

_PAST_YEARS = 10


def review_section(
    evidence: pd.DataFrame, outlook: pd.DataFrame, summary: PerformanceReview
) -> Section:
    """The goal then and now, followed by the metarule's evidence."""
    found = summary.evidence
    section = metarule_section(evidence, found)
    goal = (
        f"The chance that '{found.procedure}' gives {summary.target:.0%} of unfished spawning "
        f"output in {summary.year}: when tested, {_chance(summary.then)}; on the new assessment, "
        f"{_chance(summary.now)}."
    )
    return replace(
        section,
        title="Review of the procedure" + " (simulated data)" * found.simulated,
        findings=[goal, *section.findings],
        items=[_then_and_now(evidence, outlook, summary), *section.items],
    ).stamped(found.simulated, stored_convergence(found.converged, found.warnings))


def _chance(chance: Chance | None) -> str:
    if chance is None:
        return "not known, as that year was not projected"
    text = probability_text(chance.probability, chance.mc_error, chance.replicates)
    return f"{text}, projected from {chance.first_year}"


def _then_and_now(
    evidence: pd.DataFrame, outlook: pd.DataFrame, summary: PerformanceReview
) -> Chart:
    figure, axes = panels(2, 2)
    shown = outlook[outlook.year >= outlook.year[outlook.quantity == "tac"].min() - _PAST_YEARS]
    for panel, quantity, label in zip(
        axes, ("depletion", "tac"), ("Depletion", "TAC (t)"), strict=True
    ):
        for when, colour, words in ("then", ORANGE, "As tested"), ("now", BLUE, "New assessment"):
            rows = shown[(shown.quantity == quantity) & (shown.projection == when)]
            band(panel, rows.year, rows["median"], rows["lower"], rows["upper"], colour, words)
        panel.set(xlabel="Year", ylabel=label, ylim=(0, None))
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes[0].plot(summary.year, summary.target, "*", color=GREY, markersize=11, label="Goal")
    real = evidence[evidence.check == TAC]
    axes[1].plot(real.year, real.observed, "o", color=BLACK, markersize=4)
    axes[0].legend(frameon=False)
    caption = "Medians and 95% intervals. Black points are the real TACs."
    return Chart("review_then_and_now", "Then and now", caption, figure, shown)
