"""Two settings of one procedure, tuned to two goals.

At each value of the second setting, the first is tuned to the first goal. What that leaves of the
second goal traces the trade-off between them, and a search along it meets both.
"""

from dataclasses import replace

import pandas as pd

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.performance import tuning
from sbt_bayes.evaluation.performance.candidates import Candidate, candidate
from sbt_bayes.evaluation.performance.goals import goal_text
from sbt_bayes.evaluation.performance.tuned import SecondTuned
from sbt_bayes.evaluation.review_settings import SearchRange, SecondSetting, TuneSettings


def second_candidate(first: Candidate, second: SecondSetting) -> Candidate:
    """The second setting and its range."""
    if second.parameter in (None, first.parameter):
        raise InputError(f"tune.second.parameter must name a setting other than {first.parameter}.")
    lower, upper = second.lower, second.upper
    if second.values:
        lower, upper = min(second.values), max(second.values)
    if second.values and lower == upper:
        raise InputError("tune.second.values has one value. Give two or more.")
    ends = SearchRange(parameter=second.parameter, lower=lower, upper=upper)
    found = candidate(first.catalogue, first.name, ends)
    if found.of_timing:
        raise InputError(f"Tune the {found.parameter} as the first setting, and not the second.")
    return found


def tune_second(
    design: Design, first: Candidate, wanted: TuneSettings, executor: Executor
) -> tuple[Candidate, SecondTuned, pd.DataFrame]:
    """The first setting with the second held at its best value; that value; and the trade-off."""
    assert wanted.second
    goal, second = wanted.second, second_candidate(first, wanted.second)
    tolerance, rows = tuning.tolerance_of(wanted, design.settings), {}
    for_second = replace(design, goal=goal)

    def holding(value: float) -> Candidate:
        return replace(first, held={second.parameter: round(value) if second.whole else value})

    def run(value: float) -> tuning.Attempt:
        held, label = holding(value), f"'{first.name}', {second.parameter} = {value!r}"
        best = tuning.nearest(design, held, wanted, executor, label)
        other = tuning.attempt(for_second, held.at(best.value), value, executor, label)
        notice(f"{label} gives the second goal a chance of {other.probability:.1%}.")
        rows[value] = {
            "procedure": first.name,
            "second_value": value,
            "first_value": best.value,
            "first_reached": tuning.is_near(best, wanted.probability, tolerance),
            "first_probability": best.probability,
            "second_probability": other.probability,
            "second_mc_error": other.mc_error,
            "median_catch": best.median_catch,
        }
        return other

    if goal.values:
        tried = [run(value) for value in dict.fromkeys(goal.values)]
    else:
        ends = second.lower, second.upper
        tried = tuning.search(run, *ends, goal.probability, tolerance, second.whole)[1]
    best = min(
        tried,
        key=lambda x: (not rows[x.value]["first_reached"], abs(x.probability - goal.probability)),
    )
    result = SecondTuned(
        parameter=second.parameter,
        value=best.value,
        reached=tuning.is_near(best, goal.probability, tolerance),
        goal=goal_text(for_second),
        probability=best.probability,
        mc_error=best.mc_error,
        wanted_probability=goal.probability,
    )
    return holding(best.value), result, pd.DataFrame([rows[value] for value in sorted(rows)])
