"""The sections on a bridge and on reweighting."""

import numpy as np
import pandas as pd
from matplotlib import colormaps

from sbt_bayes.conditioning.diagnostics.verdicts import Labels
from sbt_bayes.report.assessment.section import SIMULATED
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.style import BLACK, BLUE, GREY, LINE_COLOURS, RED, panels, wrapped, year_axis

_HEADINGS = {
    "depletion": ("Depletion", ".4f"),
    "depletion_change": ("Change", "+.4f"),
    "TRO_TROmsy": ("Spawning output / MSY level", ".3f"),
    "SSB_SSBmsy": ("Spawning output / MSY level", ".3f"),
    "F_Fmsy": ("F / Fmsy", ".3f"),
    "MSY": ("MSY (t)", ",.0f"),
}
_SHOWN_YEARS = 30


def bridge_section(tables: dict[str, pd.DataFrame], labels: Labels) -> Section:
    """Each step's status in a common year, as a table and as a figure."""
    steps = tables["steps"]
    finding = (
        f"At the mode, depletion in {steps.year.iloc[0]} goes from {steps.depletion.iloc[0]:.4f} "
        f"to {steps.depletion.iloc[-1]:.4f}."
    )
    if len(steps) > 2:
        largest = steps.loc[steps.depletion_change.abs().idxmax()]
        finding += f" The largest step is '{largest.step}' ({largest.depletion_change:+.4f})."
    caption = (
        "At the mode. Each step keeps the changes above it, so their order affects their sizes."
    )
    items: list[Chart | Listing] = [
        Listing("steps", "Steps of the bridge", caption, steps, steps_text(steps)),
        _bridge_chart(tables["bridge"], steps),
    ]
    return _section("Bridge", finding, labels, items)


def steps_text(steps: pd.DataFrame) -> pd.DataFrame:
    """The steps of a bridge, with their numbers rounded for reading."""
    shown = {f"Step (status in {steps.year.iloc[0]})": steps.step}
    for name, (heading, form) in _HEADINGS.items():
        if name in steps:
            shown[heading] = ["" if pd.isna(x) else format(x, form) for x in steps[name]]
    return pd.DataFrame(shown).assign(Converged=steps.converged.map({True: "yes", False: "NO"}))


def reweighting_section(tables: dict[str, pd.DataFrame], labels: Labels) -> Section:
    """The final weights, and the rounds that led to them."""
    rounds, weights = tables["reweighting"], tables["weights"]
    finding = (
        f"After {rounds['round'].max()} rounds, {weights.settled.sum()} of {len(weights)} weights "
        f"have settled. At the mode, the last year's depletion goes from "
        f"{rounds.depletion.iloc[0]:.3f} to {rounds.depletion.iloc[-1]:.3f}."
    )
    caption = "A weight has settled when the N that is fitted is the one that the residuals imply."
    items: list[Chart | Listing] = [
        Listing("weights", "Weights by fleet", caption, weights, weights_text(weights)),
        _reweighting_chart(rounds),
        Listing("reweighting_rounds", "Every round", "Given and implied are mean Ns.", rounds),
    ]
    return _section("Reweighting", finding, labels, items)


def weights_text(weights: pd.DataFrame) -> pd.DataFrame:
    """The final weights, with their numbers rounded for reading."""
    shown = weights.round({"given": 1, "implied": 1}).rename(columns=str.capitalize)
    shown["Settled"] = weights.settled.map({True: "yes", False: "NO"})
    return shown.rename(columns={"Given": "Mean N fitted", "Implied": "Mean N implied"})


def _section(title: str, finding: str, labels: Labels, items: list[Chart | Listing]) -> Section:
    section = Section(title, [finding], [SIMULATED] * labels.simulated + labels.warnings, [], items)
    return section.stamped(labels.simulated, labels.converged).in_terms_of(labels.output)


def _bridge_chart(bridge: pd.DataFrame, steps: pd.DataFrame) -> Chart:
    year, places = steps.year.iloc[0], np.arange(len(steps))
    names = [
        wrapped(row.step + ("" if row.converged else " (not converged)"), 36)
        for row in steps.itertuples()
    ]
    lines = sum(name.count("\n") + 1.6 for name in names)
    figure, (left, right) = panels(2, 2, max(3.2, 1 + 0.19 * lines))
    colours = [GREY, *colormaps["turbo"](np.linspace(0.08, 0.92, len(steps) - 2)), BLACK]
    before = steps.depletion.shift().fillna(steps.depletion)
    rises = [BLUE if change > 0 else RED for change in steps.depletion_change]
    left.axvline(steps.depletion.iloc[0], color=GREY, linewidth=0.8)
    left.hlines(places, before, steps.depletion, rises, linewidth=6, alpha=0.4)
    left.scatter(steps.depletion, places, 30, colours, zorder=3)
    left.set_yticks(places, names)
    left.set(xlabel=f"Depletion in {year}", ylim=(len(steps) - 0.5, -0.5))
    left.locator_params(axis="x", nbins=4)
    left.ticklabel_format(axis="x", useOffset=False)
    recent = bridge[(bridge.quantity == "depletion") & (bridge.year > year - _SHOWN_YEARS)]
    for place, (step, colour) in enumerate(zip(steps.step, colours, strict=True)):
        rows, is_end = recent[recent.step == step], place in (0, len(steps) - 1)
        right.plot(rows.year, rows.value, color=colour, linewidth=2 if is_end else 0.9)
    right.axvline(year, color=GREY, linestyle=":", linewidth=1)
    right.set(ylabel="Depletion", ylim=(0, None))
    year_axis(right, 4)
    caption = (
        "At the mode. A blue bar is a rise and a red one a fall. A step has one colour in both."
    )
    return Chart("bridge", "From the old assessment to the new", caption, figure, steps)


def _reweighting_chart(rounds: pd.DataFrame) -> Chart:
    figure, (panel,) = panels(height=3.4)
    for number, ((fleet, data), rows) in enumerate(rounds.groupby(["fleet", "data"], sort=False)):
        style = "o-" if number < len(LINE_COLOURS) else "s--"
        colour = LINE_COLOURS[number % len(LINE_COLOURS)]
        label = wrapped(f"{fleet}, {data}")
        panel.plot(rows["round"], rows.weight, style, color=colour, markersize=4, label=label)
    panel.set(xlabel="Round", ylabel="Weight", ylim=(0, None))
    panel.locator_params(axis="x", integer=True)
    figure.legend(loc="outside right center", frameon=False)
    caption = "Round 0 is the model as it was given."
    return Chart("reweighting", "The weights, round by round", caption, figure, rounds)
