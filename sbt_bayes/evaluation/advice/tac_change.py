"""The size of a change of TAC under the metarule, from projections of a new assessment.

Section 7 of the Cape Town text leaves the method open. Here it is the one change, to the TAC in
force, after which the procedure meets its goal again.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

from pydantic import BaseModel

from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.closed_loop.schedule import TacChange
from sbt_bayes.evaluation.performance import tuning
from sbt_bayes.evaluation.performance.calendar import calendar_notes
from sbt_bayes.evaluation.performance.warnings import design_warnings
from sbt_bayes.evaluation.review_settings import TuneSettings
from sbt_bayes.procedures.catalogue import Procedure

_LARGEST_CUT, _LARGEST_RISE = -1.0, 1.0


class SizedChange(BaseModel, frozen=True):
    """``change`` is a share of the TAC, and None if no change meets the goal."""

    change: float | None
    nearest_change: float
    from_year: int
    probability: float
    mc_error: float
    unchanged_probability: float
    unchanged_mc_error: float
    wanted_probability: float
    target: float
    year: int
    replicates: int


class Sizing(NamedTuple):
    """The change, every one that was tried, and what must be said of the projections."""

    change: SizedChange
    attempts: list[tuning.Attempt]
    warnings: list[str]
    notes: list[str]


def size_tac_change(
    design: Design, procedure: Procedure, from_year: int, wanted: float, executor: Executor
) -> Sizing:
    """Find the change from that year on. The design has one trial, which ends at the goal."""
    s, schedule = design.settings, design.schedule(procedure)
    if s.tier == 1 or len(design.trials) > 1:
        raise InputError("A change of TAC is sized on one set of random futures. Use tier 4.")
    from_year, effect = max(from_year, design.first_year), schedule.decisions.start + schedule.lag
    if from_year > effect:
        raise InputError(
            f"The TAC would change from {from_year}, and projections of the new assessment "
            f"simulate it from {effect}. Give the TACs that are set in project.calendar."
        )

    @cache
    def run(change: float) -> tuning.Attempt:
        changed = replace(design, change=TacChange(from_year, 1 + change))
        tried = tuning.attempt(changed, procedure, change, executor, f"A change of {change:+.1%}")
        notice(f"A change of {change:+.1%} gives a chance of {tried.probability:.1%}.")
        return tried

    unchanged = run(0.0)
    tolerance = tuning.tolerance_of(TuneSettings(), s)
    ends = (_LARGEST_CUT, 0.0) if unchanged.probability < wanted else (0.0, _LARGEST_RISE)
    best, attempts = tuning.search(run, *ends, wanted, tolerance)
    change = SizedChange(
        change=best.value if tuning.is_near(best, wanted, tolerance) else None,
        nearest_change=best.value,
        from_year=from_year,
        probability=best.probability,
        mc_error=best.mc_error,
        unchanged_probability=unchanged.probability,
        unchanged_mc_error=unchanged.mc_error,
        wanted_probability=wanted,
        target=s.goals.target,
        year=s.goals.year,
        replicates=s.total_replicates,
    )
    warnings = design_warnings(design, [procedure])
    warnings += tuning.attempt_warnings(best, f"a change of {best.value:+.1%}")
    return Sizing(change, attempts, warnings, calendar_notes(design, [procedure]))
