"""Solve one parameter of a procedure for the probability of meeting a goal.

Every value faces the same replicates, so that is a fixed step function of the value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.settings import validate
from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.closed_loop.experiment import run_experiment
from sbt_bayes.evaluation.closed_loop.loop import DECISION
from sbt_bayes.evaluation.performance.candidates import Candidate
from sbt_bayes.evaluation.performance.goals import goal_met, is_usual, is_yearly
from sbt_bayes.evaluation.performance.statistics import probability
from sbt_bayes.evaluation.review_settings import Goal, TuneSettings
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.procedures.catalogue import Procedure

# Values tried across the range, in case the probability does not rise or fall all the way.
_SCAN = 7
_RESOLUTION = 1e-5


@dataclass(frozen=True)
class Attempt:
    """What one value of the parameter gave."""

    value: float
    probability: float
    mc_error: float
    median_depletion: float
    median_catch: float
    replicates_capped: int = 0
    replicates_with_events: int = 0


def until_the_goal(
    s: ProjectSettings, first_year: int, goals: Sequence[Goal] = (), fisheries: Sequence[str] = ()
) -> ProjectSettings:
    """Later years cannot change the probability, so they are not projected.

    A statistic is of the whole projection. The target year moves to the end of a goal's span.
    """
    if goals and goals[0].years:
        s = s.model_copy(update={"goals": s.goals.model_copy(update={"year": goals[0].years[1]})})
    if s.goals.year <= first_year:
        raise InputError(
            f"The goal's year is {s.goals.year}, and the projection starts in {first_year}. Give "
            "a later --year."
        )
    ends = [s.goals.year] + [first_year + s.years] * bool(s.statistics)
    for goal in (goal for goal in goals if not is_usual(goal)):
        last = goal.years[1] if goal.years else s.goals.year
        ends.append(last + 1 if is_yearly(goal, fisheries) else first_year + s.years)
    values = s.model_dump() | {"years": max(ends) - first_year}
    return validate(ProjectSettings, values, f"Tuning to {s.goals.year}", "project")


def attempt(
    design: Design, procedure: Procedure, value: float, executor: Executor, label: str
) -> Attempt:
    """Project the design's one trial, and find the probability of its goal.

    ``label`` must tell it from the run's other attempts.
    """
    _, trial, results = next(run_experiment(design, [procedure], executor, label))
    goals, columns = design.settings.goals, []
    capped = eventful = 0
    for chunk in results:
        capped += int(chunk.outcomes["catch_capped"].sum())
        reported = [counts for name, counts in chunk.events.items() if name != DECISION]
        eventful += int(np.any(reported, axis=0).sum())
        reported_too = (chunk.statistics[x] for x in (f"depletion_{goals.year}", "mean_catch"))
        columns.append(np.column_stack([goal_met(design, chunk), *reported_too]))
    values = np.concatenate(columns)
    share, error = probability(values[:, 0], trial.futures)
    depletion, catch = np.median(values[:, 1:], axis=0).tolist()
    return Attempt(value, float(share), float(error), depletion, catch, capped, eventful)


def attempt_warnings(result: Attempt, at: str) -> list[str]:
    """What went wrong in some replicates. They still count toward the probability."""
    counts = {
        "the stock could not supply the whole TAC": result.replicates_capped,
        "the procedure reported an event, such as a failed refit": result.replicates_with_events,
    }
    return [
        f"At {at}, {what} in {count:,} of the replicates. 'project' gives details."
        for what, count in counts.items()
        if count
    ]


def search(
    run: Callable[[float], Attempt],
    lower: float,
    upper: float,
    wanted: float,
    tolerance: float,
    whole: bool = False,
) -> tuple[Attempt, list[Attempt]]:
    """The attempt nearest to the wanted probability, and all attempts in the order made."""
    tried: dict[float, Attempt] = {}

    def miss(value: float) -> float:
        value = round(value) if whole else value
        if value not in tried:
            tried[value] = run(value)
        gap = tried[value].probability - wanted
        return 0.0 if is_near(tried[value], wanted, tolerance) else gap

    scan = np.linspace(lower, upper, _SCAN).tolist()
    for low, high in [(lower, upper), *pairwise(scan)]:
        if miss(low) * miss(high) <= 0:
            brentq(miss, low, high, xtol=0.25 if whole else _RESOLUTION * (upper - lower))
            break
    attempts = list(tried.values())
    return min(attempts, key=lambda each: abs(each.probability - wanted)), attempts


def nearest(
    design: Design, candidate: Candidate, wanted: TuneSettings, executor: Executor, label: str
) -> Attempt:
    """The value of a candidate's setting that comes nearest to the goal, with no explanation."""

    def run(value: float) -> Attempt:
        return attempt(design, candidate.at(value), value, executor, f"{label}, trying {value!r}")

    ends, tolerance = (candidate.lower, candidate.upper), tolerance_of(wanted, design.settings)
    return search(run, *ends, wanted.probability, tolerance, candidate.whole)[0]


def is_near(result: Attempt, wanted: float, tolerance: float) -> bool:
    """Whether an attempt meets the goal."""
    return abs(result.probability - wanted) <= tolerance + 1e-12


def tolerance_of(wanted: TuneSettings, s: ProjectSettings) -> float:
    """How near is near enough. A probability moves in steps of one replicate."""
    return max(wanted.tolerance, 0.5 / s.total_replicates)
