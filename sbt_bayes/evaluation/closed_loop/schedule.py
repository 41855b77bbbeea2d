"""When decisions are made, and the TAC until the first one takes effect."""

from dataclasses import dataclass

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.procedures.catalogue import Procedure


@dataclass(frozen=True)
class Schedule:
    """One procedure's calendar. ``agreed`` starts in the year before the projection."""

    first_year: int
    years: int
    decisions: range
    lag: int
    agreed: Floats
    procedure_splits: bool


def make_schedule(s: ProjectSettings, procedure: Procedure, first: int, tac: float) -> Schedule:
    """The calendar of a projection that starts in ``first`` with this TAC in force."""
    lag = s.lag if procedure.lag is None else procedure.lag
    start = first if s.first_decision is None else s.first_decision
    if start + lag < first:
        raise InputError(
            f"project.first_decision is {start}, so its TAC would start in {start + lag}, inside "
            f"the fitted years. Give {first - lag} or later."
        )
    agreed = np.full(s.years + 1, tac)
    for year in sorted(s.agreed_tac):
        if not first <= year < start + lag:
            raise InputError(
                f"project.agreed_tac has {year}, but the projection starts in {first} and "
                f"'{procedure.name}' sets the TAC from {start + lag}. Remove that year, or give "
                "a later first_decision."
            )
        agreed[year - first + 1 :] = s.agreed_tac[year]
    decisions = range(start, first + s.years - lag, procedure.interval or s.interval)
    if procedure.closes_at_once:
        agreed[1:], decisions = 0.0, range(0)
    return Schedule(first, s.years, decisions, lag, agreed, s.split == "procedure")
