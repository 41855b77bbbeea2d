"""Whether a replicate meets a goal of tuning, and that goal in words."""

from collections.abc import Sequence

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.closed_loop.results import ChunkResult
from sbt_bayes.evaluation.operating_model.population import quantities
from sbt_bayes.evaluation.performance.user_statistics import (
    KOBE_GREEN,
    with_kobe_green,
    year_columns,
)
from sbt_bayes.evaluation.review_settings import Goal
from sbt_bayes.evaluation.settings import Goals

_USUAL_LEVELS = {KOBE_GREEN: 1.0, "spawning_over_msy": 1.0}


def is_usual(goal: Goal) -> bool:
    """Whether the goal is the default one: the target depletion in the target year."""
    is_depletion = goal.statistic in (None, "depletion")
    return is_depletion and (goal.years, goal.at_least, goal.at_most) == (None, None, None)


def is_yearly(goal: Goal, fisheries: Sequence[str]) -> bool:
    """Whether the goal is about a quantity that has a value in each year, and not a statistic."""
    return goal.statistic in (None, KOBE_GREEN, *quantities(fisheries))


def levels(goal: Goal, goals: Goals) -> tuple[float, float]:
    """The least and the greatest value of the statistic that meet the goal."""
    name, least = goal.statistic or "depletion", goal.at_least
    if least is None and goal.at_most is None:
        least = (_USUAL_LEVELS | {"depletion": goals.target}).get(name)
        if least is None:
            raise InputError(f"The goal on '{name}' has no level. Give at_least or at_most.")
    return -np.inf if least is None else least, np.inf if goal.at_most is None else goal.at_most


def goal_met(design: Design, chunk: ChunkResult) -> Floats:
    """By replicate: 1 or 0, or for a span of years the share of them in which the goal is met."""
    goal, s, fisheries = design.goal, design.settings, design.fleets.fisheries
    name = goal.statistic or "depletion"
    if is_usual(goal):
        values = chunk.statistics[f"depletion_{s.goals.year}"][:, None]
    elif is_yearly(goal, fisheries):
        series = dict(zip(quantities(fisheries), chunk.series.swapaxes(0, 1), strict=True))
        span = goal.years or (s.goals.year, s.goals.year)
        values = with_kobe_green(series)[name][
            :, year_columns(span, design.first_year, s.years, "The goal")
        ]
    elif name not in chunk.statistics:
        known = [*chunk.statistics, KOBE_GREEN, *quantities(fisheries)]
        raise InputError(f"The goal's '{name}' is not a statistic. {suggestion(name, known)}")
    elif goal.years:
        raise InputError(f"The goal's '{name}' is one number a replicate. Remove its 'years'.")
    else:
        values = chunk.statistics[name][:, None]
    if np.isnan(values).any():
        raise InputError(
            f"The goal's '{name}' is not defined in some replicates, and none is left out. Choose "
            "another statistic."
        )
    least, most = levels(goal, s.goals)
    return np.asarray(((values >= least) & (values <= most)).mean(axis=1))


def goal_text(design: Design) -> str:
    """The goal, to follow the words "a chance of"."""
    goal, goals = design.goal, design.settings.goals
    if is_usual(goal):
        return f"being at {goals.target:.0%} of unfished spawning output or more in {goals.year}"
    least, most = levels(goal, goals)
    bounds = [
        f"{x:,g} or {word}" for x, word in ((least, "more"), (most, "less")) if np.isfinite(x)
    ]
    text = f"{goal.statistic or 'depletion'} being {' and '.join(bounds)}"
    if goal.statistic == KOBE_GREEN and least == 1:
        text = "being in the Kobe plot's green quadrant"
    if not is_yearly(goal, design.fleets.fisheries):
        return text
    first, last = goal.years or (goals.year, goals.year)
    return f"{text} in {first}" if first == last else f"{text}, on average over {first}-{last}"
