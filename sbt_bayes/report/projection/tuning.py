"""The result of tuning procedures."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from sbt_bayes.evaluation.performance.tuned import Tuned
from sbt_bayes.report.parts import Chart, Listing, Section, stored_convergence
from sbt_bayes.report.projection.charts import fans, trade_offs
from sbt_bayes.report.projection.section import probability_text
from sbt_bayes.report.projection.table import procedures_by_trials
from sbt_bayes.report.style import BLUE, ORANGE, RED, literal, panels


def tuning_findings(r: Tuned) -> list[str]:
    """The tuned value, or how near the search came."""
    setting = f"{r.parameter} = {r.nearest_value:.6g}"
    opening = (
        f"'{r.procedure}' is tuned with {setting}, which gives"
        if r.reached
        else f"The goal is out of reach for '{r.procedure}'. The nearest, {setting}, gives"
    )
    probability = probability_text(r.probability, r.mc_error, r.replicates)
    check = ""
    if r.new_seed_probability is not None and r.new_seed_mc_error is not None:
        again = probability_text(r.new_seed_probability, r.new_seed_mc_error, r.replicates)
        check = f" On a new seed it gives {again}."
    goal = r.goal or f"being at {r.target:.0%} of unfished spawning output or more in {r.year}"
    second = [
        f"That is with {x.parameter} = {x.value:.6g}, which "
        f"{'meets' if x.reached else 'comes nearest to'} "
        f"the second goal: a chance of {probability_text(x.probability, x.mc_error, r.replicates)} "
        f"of {x.goal}, against {x.wanted_probability:.1%} wanted."
        for x in filter(None, [r.second])
    ]
    return [
        f"{opening} a chance of {probability} of {goal}, against {r.wanted_probability:.1%} "
        f"wanted.{check}",
        *second,
        f"Over {r.replicates:,} replicates of '{r.scenario}'"
        f"{' on simulated data' if r.simulated else ''}, median depletion in {r.year} is "
        f"{r.median_depletion:.3f}, and mean catch in the years projected {r.median_catch:,.0f} t.",
    ]


def tuning_warnings(results: Sequence[Tuned]) -> list[str]:
    """A warning that is not of every candidate names its own."""
    named = (
        text if all(text in other.warnings for other in results) else f"'{r.procedure}': {text}"
        for r in results
        for text in r.warnings
    )
    return list(dict.fromkeys(named))


def tuning_section(
    results: Sequence[Tuned],
    attempts: pd.DataFrame,
    compared: xr.DataTree | None = None,
    traced: pd.DataFrame | None = None,
) -> Section:
    """Each tuned value and every value that was tried, with the tuned procedures' projections."""
    items: list[Chart | Listing] = [_values_tried(results, attempts)]
    if compared is not None:
        in_goal_year = trade_offs(compared, results[0].year)
        items = [procedures_by_trials(compared), in_goal_year, fans(compared), *items]
    if traced is not None:
        items.append(_two_goals(results, traced))
    return Section(
        "Tuning" + (" (simulated data)" if results[0].simulated else ""),
        [line for result in results for line in tuning_findings(result)],
        tuning_warnings(results),
        [note for result in results for note in result.notes],
        items,
    ).stamped(
        results[0].simulated, stored_convergence(results[0].converged, tuning_warnings(results))
    )


def _values_tried(results: Sequence[Tuned], attempts: pd.DataFrame) -> Chart:
    several, attempts = len(results) > 1, attempts.sort_values("value")
    figure, axes = panels(2 * len(results), 2, 2.8 if several else 3.4)
    for result, goal, catch in zip(results, axes[::2], axes[1::2], strict=True):
        tried = (
            attempts[attempts.procedure.astype(str) == result.procedure] if several else attempts
        )
        goal.errorbar(tried.value, tried.probability, tried.mc_error, fmt="o-", color=BLUE)
        goal.axhline(result.wanted_probability, color=ORANGE, linestyle="--")
        goal.set(ylabel="Chance of the goal", ylim=(-0.02, 1.02))
        if several:
            goal.set_title(literal(result.procedure), loc="left", fontsize="medium")
        catch.plot(tried.value, tried.median_catch, "o-", color=BLUE)
        catch.set_ylabel("Mean catch (t)")
        for panel in (goal, catch):
            panel.set_xlabel(literal(result.parameter))
            if result.value is not None:
                panel.axvline(result.value, color=RED, linewidth=0.8)
    caption = (
        "Every value faced the same replicates. The dashed line is the goal, bars are one Monte "
        "Carlo standard error, and catch is the median over replicates."
    )
    return Chart("tuning", "Values tried", caption, figure, attempts)


def _two_goals(results: Sequence[Tuned], traced: pd.DataFrame) -> Chart:
    figure, axes = panels(3 * len(results), 3, 3)
    for number, result in enumerate(results):
        assert result.second
        rows = traced[traced.procedure.astype(str) == result.procedure]
        columns = {
            "first_value": literal(f"Tuned {result.parameter}"),
            "second_probability": "Chance of the second goal",
            "median_catch": "Mean catch (t)",
        }
        for panel, (column, label) in zip(axes[3 * number :], columns.items(), strict=False):
            missed = rows[~rows.first_reached]
            panel.plot(rows.second_value, rows[column], "o-", color=BLUE)
            panel.plot(missed.second_value, missed[column], "X", color=RED, markersize=9)
            panel.set(xlabel=literal(result.second.parameter), ylabel=label)
        axes[3 * number].set_title(literal(result.procedure), loc="left", fontsize="medium")
        axes[3 * number + 1].axhline(result.second.wanted_probability, color=ORANGE, linestyle="--")
    caption = (
        "At each value of the second setting, the first is tuned to the first goal. A cross marks "
        "where it could not be. The dashed line is the second goal."
    )
    return Chart("tuning_two_goals", "The trade-off between two goals", caption, figure, traced)
