"""What moved the TAC."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sbt_bayes.evaluation.advice.tac import TacAdvice, contributions
from sbt_bayes.report.parts import Chart, Listing, Section
from sbt_bayes.report.style import BLACK, BLUE, GREEN, GREY, ORANGE, RED, panels

_CAUSES = {
    "cpue": "CPUE",
    "close_kin": "Close kin",
    "gene_tags": "Gene tagging",
    "limits": "Limits",
}


def tac_findings(advice: TacAdvice) -> list[str]:
    """The advice and its reasons, in plain words."""
    terms, signals, checks = advice.terms, advice.signals, advice.checks
    change, causes = terms.change, contributions(terms)
    verb = "stays at" if change == 0 else f"{'rises' if change > 0 else 'falls'} by"
    amount = f"{terms.tac:,.0f} t" if change == 0 else f"{abs(change):,.0f} t to {terms.tac:,.0f} t"
    found = [
        f"{'On simulated data, in' if checks.simulated else 'In'} {advice.year} the TAC {verb} "
        f"{amount}. The change before the limits is {terms.change_before_limits:+,.0f} t.",
        f"CPUE: {causes['cpue']:+,.0f} t. Its recent mean of {signals.cpue_mean:.3f} is "
        f"{_placed(signals.cpue_mean, *checks.cpue_thresholds)}.",
    ]
    if checks.refit_converged:
        found.append(
            f"Close kin: {causes['close_kin']:+,.0f} t. Reproductive output is changing by "
            f"{signals.tro_slope:+.2%} a year, and is {1 + terms.eta:.0%} of the rebuilt level."
        )
    if not math.isnan(mean := signals.gene_tag_mean / 1e6):
        place = _placed(mean, *(x / 1e6 for x in checks.gene_tag_thresholds))
        found.append(
            f"Gene tagging: {causes['gene_tags']:+,.0f} t. The mean of {mean:.2f} million "
            f"2-year-olds is {place} million."
        )
    return found


def tac_section(advice: TacAdvice) -> Section:
    """The TAC, its causes, and the three series behind them."""
    numbers = {key: x for key, x in advice.flat().items() if isinstance(x, float)}
    every = pd.DataFrame({"term": list(numbers), "value": list(numbers.values())})
    return Section(
        "TAC under the Cape Town Procedure"
        + (" (simulated data)" if advice.checks.simulated else ""),
        tac_findings(advice),
        list(advice.warnings),
        list(advice.notes),
        [
            _causes(advice),
            _signals(advice),
            Listing("tac_terms", "Every term", "As in tac.json. TACs are in tonnes.", every),
        ],
        grave=not advice.checks.refit_converged,
        # The one panel that shows the refit is marked itself.
    ).stamped(advice.checks.simulated, converged=True)


def _placed(value: float, low: float, high: float) -> str:
    if value < low:
        return f"below the lower threshold of {low:g}"
    if value > high:
        return f"above the upper threshold of {high:g}"
    return f"between the thresholds of {low:g} and {high:g}"


def _causes(advice: TacAdvice) -> Chart:
    steps = np.array([contributions(advice.terms)[name] for name in _CAUSES])
    labels, tonnes = [*_CAUSES.values(), "Change in TAC"], [*steps, advice.terms.change]
    figure, (panel,) = panels()
    colours = [*(GREEN if step >= 0 else RED for step in steps), BLUE]
    bars = panel.bar(labels, tonnes, bottom=[*(steps.cumsum() - steps), 0], color=colours)
    panel.bar_label(bars, [f"{x:+,.0f} t" if round(x) else "0 t" for x in tonnes], padding=3)
    panel.axhline(0, color=BLACK, linewidth=0.8)
    panel.use_sticky_edges = False
    panel.margins(y=0.15)
    panel.set_ylabel(f"Change from {advice.terms.current_tac:,.0f} t (t)")
    caption = "Each bar starts where the one before it ends. The last is their sum."
    numbers = pd.DataFrame({"cause": labels, "tonnes": tonnes})
    return Chart("tac_causes", "What moved the TAC", caption, figure, numbers)


def _signals(advice: TacAdvice) -> Chart:
    figure, (left, middle, right) = panels(3, 3)
    cpue, tags, adults = (advice.series[name] for name in ("cpue", "gene_tags", "adult_model"))
    left.plot(cpue.year, cpue.cpue, color=GREY)
    _window(left, cpue, "cpue", advice.signals.cpue_mean, advice.checks.cpue_thresholds, 1)
    left.set(title="CPUE", ylabel="Index")
    middle.errorbar(tags.year, tags.estimate / 1e6, tags.estimate * tags.cv / 1e6, fmt=".", c=GREY)
    _window(
        middle,
        tags,
        "estimate",
        advice.signals.gene_tag_mean,
        advice.checks.gene_tag_thresholds,
        1e6,
    )
    middle.set(title="Gene tagging", ylabel="2-year-olds (millions)")
    if advice.checks.refit_converged:
        fitted, relative = int((~adults.projected).sum()), adults.tro / advice.signals.tro_reference
        right.plot(adults.year[:fitted], relative[:fitted], color=BLUE)
        right.plot(adults.year[fitted - 1 :], relative[fitted - 1 :], ":", color=BLUE)
        right.axhline(
            advice.checks.tro_rebuilt / advice.signals.tro_reference, color=ORANGE, linestyle="--"
        )
    else:
        right.text(0.5, 0.5, "Not converged", ha="center", transform=right.transAxes)
    right.set(title="Close kin", ylabel="Reproductive output / reference")
    for panel in (left, middle, right):
        panel.set(xlabel="Year", ylim=(0, panel.get_ylim()[1] * 1.05))
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    series = {"cpue": cpue, "estimate": tags, "tro": adults}
    numbers = pd.DataFrame({key: x.set_index("year")[key] for key, x in series.items()})
    caption = (
        "Blue points are the years that the rule read, and the black line is their mean. Dashed "
        "lines are the thresholds and the rebuilt level. Bars are one standard error, and the "
        "dotted line is the adult model's projection."
    )
    return Chart("tac_signals", "The three signals", caption, figure, numbers.reset_index())


def _window(
    panel: Axes, rows: pd.DataFrame, column: str, mean: float, thresholds: list[float], unit: float
) -> None:
    used = rows[rows.used.astype(bool)]
    panel.plot(used.year, used[column] / unit, "o", color=BLUE, markersize=4, zorder=3)
    panel.plot(used.year, np.full(len(used), mean / unit), color=BLACK, zorder=4)
    for level in thresholds:
        panel.axhline(level / unit, color=ORANGE, linestyle="--")
