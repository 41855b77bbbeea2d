"""Tuning one candidate from start to end: the search, then a check or an explanation."""

from collections.abc import Callable

from pydantic import BaseModel

from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.performance import tuning
from sbt_bayes.evaluation.performance.calendar import calendar_notes
from sbt_bayes.evaluation.performance.candidates import Candidate
from sbt_bayes.evaluation.performance.goals import goal_text
from sbt_bayes.evaluation.performance.reach import why_missed
from sbt_bayes.evaluation.performance.warnings import design_warnings
from sbt_bayes.evaluation.review_settings import TuneSettings


class SecondTuned(BaseModel, frozen=True):
    """A second setting, at the value that comes nearest to the second goal."""

    parameter: str
    value: float
    reached: bool
    goal: str
    probability: float
    mc_error: float
    wanted_probability: float


class Tuned(BaseModel, frozen=True):
    """The contents of ``tune.json``. Format 1 lacks the fields that have defaults."""

    procedure: str
    parameter: str
    reached: bool
    value: float | None
    nearest_value: float
    probability: float
    mc_error: float
    median_depletion: float
    median_catch: float
    replicates_capped: int
    replicates_with_events: int
    wanted_probability: float
    target: float
    year: int
    scenario: str
    replicates: int
    simulated: bool
    warnings: list[str]
    notes: list[str] = []
    converged: bool | None = None
    lowest_probability: float | None = None
    highest_probability: float | None = None
    new_seed_probability: float | None = None
    new_seed_mc_error: float | None = None
    binds: str | None = None
    setting_with_reach: str | None = None
    goal: str | None = None  # in words; before format 3 it was always the target depletion
    second: SecondTuned | None = None


def tune_candidate(
    design: Design,
    new_seed: Callable[[], Design],
    candidate: Candidate,
    wanted: TuneSettings,
    executor: Executor,
) -> tuple[Tuned, list[tuning.Attempt]]:
    """The result, and every value that was tried. One that meets the goal is run on a new seed."""
    s, name, goal = design.settings, candidate.name, wanted.probability

    def run(value: float) -> tuning.Attempt:
        label = f"'{name}', trying {value!r}"
        tried = tuning.attempt(design, candidate.at(value), value, executor, label)
        notice(f"{candidate.parameter} = {value:.6g} gives a chance of {tried.probability:.1%}.")
        return tried

    tolerance = tuning.tolerance_of(wanted, s)
    ends = candidate.lower, candidate.upper
    best, attempts = tuning.search(run, *ends, goal, tolerance, candidate.whole)
    reached, procedure = tuning.is_near(best, goal, tolerance), candidate.at(best.value)
    check = reach = None
    if reached:
        label = f"'{name}', on a new seed"
        check = tuning.attempt(new_seed(), procedure, best.value, executor, label)
    else:
        notice("Finding what binds, and a setting that has the reach.")
        reach = why_missed(design, candidate, attempts, goal, executor)
    warnings = tuning.attempt_warnings(best, f"{candidate.parameter} = {best.value:.6g}")
    missed = [" ".join(reach.reasons)] if reach else []
    result = Tuned(
        procedure=name,
        parameter=candidate.parameter,
        reached=reached,
        value=best.value if reached else None,
        nearest_value=best.value,
        probability=best.probability,
        mc_error=best.mc_error,
        median_depletion=best.median_depletion,
        median_catch=best.median_catch,
        replicates_capped=best.replicates_capped,
        replicates_with_events=best.replicates_with_events,
        wanted_probability=goal,
        target=s.goals.target,
        year=s.goals.year,
        scenario=design.trials[0].name,
        replicates=s.total_replicates,
        simulated=design.simulated,
        warnings=missed + warnings + design_warnings(design, [procedure]),
        notes=calendar_notes(design, [procedure]),
        converged=design.converged,
        lowest_probability=min(x.probability for x in attempts),
        highest_probability=max(x.probability for x in attempts),
        new_seed_probability=check.probability if check else None,
        new_seed_mc_error=check.mc_error if check else None,
        goal=goal_text(design),
        binds=reach.binds if reach else None,
        setting_with_reach=reach.setting.parameter if reach and reach.setting else None,
    )
    return result, attempts
