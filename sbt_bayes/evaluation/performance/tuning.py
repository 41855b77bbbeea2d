"""Solve one parameter of a procedure for a chance of reaching the target.

Every value faces the same replicates, so the chance is a fixed step function of the value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.closed_loop.experiment import run_experiment
from sbt_bayes.evaluation.closed_loop.loop import DECISION
from sbt_bayes.evaluation.performance.statistics import probability
from sbt_bayes.evaluation.settings import TuneSettings
from sbt_bayes.procedures.catalogue import Procedure

# Values tried across the range, in case the chance does not rise or fall all the way.
_SCAN = 7
_RESOLUTION = 1e-5
_USUAL = {
    "constant": ("tac", 0.0, 100_000.0),
    "cpue-slope": ("k", 0.0, 3.0),
    "cape-town": ("w1_cpue", 0.0, 5.0),
}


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


def search_range(name: str, rule: str | None, s: TuneSettings) -> tuple[str, float, float]:
    """The parameter to solve for, with its least and greatest value."""
    parameter, lower, upper = s.parameter, s.lower, s.upper
    if rule in _USUAL and parameter in (None, _USUAL[rule][0]):
        parameter, least, most = _USUAL[rule]
        lower, upper = least if lower is None else lower, most if upper is None else upper
    if parameter is None or lower is None or upper is None:
        raise InputError(f"To tune '{name}', give --parameter, --lower and --upper.")
    if lower >= upper:
        raise InputError(f"--lower is {lower:g} and --upper is {upper:g}. Give a wider range.")
    return parameter, lower, upper


def attempt(design: Design, procedure: Procedure, value: float, executor: Executor) -> Attempt:
    """Project the design's one trial, which ends as the target year starts."""
    label = f"Trying {value!r}"
    _, trial, results = next(run_experiment(design, [procedure], executor, label))
    goals, columns = design.settings.goals, []
    capped = eventful = 0
    for chunk in results:
        capped += int(chunk.outcomes["catch_capped"].sum())
        reported = [counts for name, counts in chunk.events.items() if name != DECISION]
        eventful += int(np.any(reported, axis=0).sum())
        wanted = (f"depletion_{goals.year}", "mean_catch")
        columns.append(np.column_stack([chunk.statistics[name] for name in wanted]))
    values = np.concatenate(columns)
    share, error = probability(values[:, 0] >= goals.target, trial.futures)
    depletion, catch = np.median(values, axis=0).tolist()
    return Attempt(value, float(share), float(error), depletion, catch, capped, eventful)


def attempt_warnings(result: Attempt) -> list[str]:
    """What went wrong in some replicates. They still count toward the chance."""
    counts = {
        "the stock could not supply the whole TAC": result.replicates_capped,
        "the procedure reported an event, such as a failed refit": result.replicates_with_events,
    }
    return [
        f"At {result.value:.6g}, {what} in {count:,} of the replicates. 'project' gives details."
        for what, count in counts.items()
        if count
    ]


def search(
    run: Callable[[float], Attempt], lower: float, upper: float, wanted: float, tolerance: float
) -> tuple[Attempt, list[Attempt]]:
    """The attempt nearest to the wanted chance, and all attempts in the order made."""
    tried: dict[float, Attempt] = {}

    def miss(value: float) -> float:
        if value not in tried:
            tried[value] = run(value)
        gap = tried[value].probability - wanted
        return 0.0 if is_near(tried[value], wanted, tolerance) else gap

    scan = np.linspace(lower, upper, _SCAN).tolist()
    for low, high in [(lower, upper), *pairwise(scan)]:
        if miss(low) * miss(high) <= 0:
            brentq(miss, low, high, xtol=_RESOLUTION * (upper - lower))
            break
    attempts = list(tried.values())
    return min(attempts, key=lambda each: abs(each.probability - wanted)), attempts


def is_near(result: Attempt, wanted: float, tolerance: float) -> bool:
    """Whether an attempt meets the goal."""
    return abs(result.probability - wanted) <= tolerance + 1e-12


def why_missed(parameter: str, attempts: list[Attempt], wanted: float) -> str:
    """Why no attempt met the goal, and what to try."""
    found, values = [x.probability for x in attempts], [x.value for x in attempts]
    if min(found) < wanted < max(found):
        return (
            f"The goal is out of reach: the chance jumps past {wanted:.1%} as {parameter} "
            "changes. Raise tune.tolerance, or tune another parameter."
        )
    return (
        f"The goal is out of reach: with {parameter} from {min(values):g} to {max(values):g}, the "
        f"chance lies between {min(found):.1%} and {max(found):.1%}, and {wanted:.1%} is "
        "wanted. Widen the range, tune another parameter, or change the goal."
    )
