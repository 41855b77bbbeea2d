"""The result of tuning a procedure."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sbt_bayes.report.parts import Chart, Section
from sbt_bayes.report.projection import probability_text
from sbt_bayes.report.style import BLUE, ORANGE, RED, literal, panels


def tuning_findings(result: Mapping[str, Any]) -> list[str]:
    """The tuned value, or how near the search came."""
    r = result
    setting = f"{r['parameter']} = {r['nearest_value']:.6g}"
    opening = (
        f"'{r['procedure']}' is tuned with {setting}, which gives"
        if r["reached"]
        else f"The goal is out of reach for '{r['procedure']}'. The nearest, {setting}, gives"
    )
    chance = probability_text(r["probability"], r["mc_error"], r["replicates"])
    return [
        f"{opening} a chance of {chance} of being at {r['target']:.0%} of unfished spawning output "
        f"or more in {r['year']}, against {r['wanted_probability']:.1%} wanted.",
        f"Over {r['replicates']:,} replicates of '{r['scenario']}'"
        f"{' on simulated data' if r['simulated'] else ''}, median depletion is then "
        f"{r['median_depletion']:.3f}, and mean catch until then {r['median_catch']:,.0f} t.",
    ]


def tuning_section(result: Mapping[str, Any], attempts: pd.DataFrame) -> Section:
    """The tuned value, and every value that was tried."""
    tried = attempts.sort_values("value")
    figure, (chance, catch) = panels(2, 2)
    chance.errorbar(tried.value, tried.probability, tried.mc_error, fmt="o-", color=BLUE)
    chance.axhline(result["wanted_probability"], color=ORANGE, linestyle="--")
    chance.set(ylabel=f"Chance of the target in {result['year']}", ylim=(-0.02, 1.02))
    catch.plot(tried.value, tried.median_catch, "o-", color=BLUE)
    catch.set_ylabel("Mean catch until then (t)")
    for panel in (chance, catch):
        panel.set_xlabel(literal(result["parameter"]))
        if result["reached"]:
            panel.axvline(result["value"], color=RED, linewidth=0.8)
    caption = (
        "Every value faced the same replicates. The dashed line is the goal, bars are one Monte "
        "Carlo standard error, and catch is the median over replicates."
    )
    return Section(
        "Tuning" + (" (simulated data)" if result["simulated"] else ""),
        tuning_findings(result),
        list(result["warnings"]),
        items=[Chart("tuning", "Values tried", caption, figure, tried)],
    ).stamped(result["simulated"])
