"""The TAC calendar: the TACs already set, and when the simulated decisions follow them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.evaluation import conventions
from sbt_bayes.evaluation.operating_model.scenarios import ScenarioInputs
from sbt_bayes.evaluation.settings import ProjectSettings, SetTac
from sbt_bayes.procedures.catalogue import Procedure

_CCSBT_INTERVAL = 3


class TacChange(NamedTuple):
    """A change under the metarule: the TAC is multiplied from a year on, and the procedure goes on
    from there. If no TAC is set for that year, it acts on the first decision."""

    year: int
    multiplier: float


@dataclass(frozen=True)
class Schedule:
    """One procedure's calendar."""

    first_year: int
    years: int
    before: float  # the TAC of the year before the projection
    set_tacs: tuple[SetTac, ...]  # from the first projected year, until the first decision's
    sources: Mapping[int, str]  # of each of those, by its first year
    decisions: range
    lag: int
    procedure_splits: bool
    first_multiplier: float = 1.0
    carry_over: float = 0.0

    @property
    def agreed(self) -> Floats:
        """The TAC with no decisions, from the year before the projection."""
        tac = np.full(self.years + 1, self.before)
        for entry in self.set_tacs:
            tac[entry.years[0] - self.first_year + 1 :] = entry.tac
        return tac

    @property
    def changes(self) -> list[int]:
        """The first year of each TAC, set or decided, as a position among the projected years."""
        tacs = [self.before, *(entry.tac for entry in self.set_tacs)]
        steps = [x.years[0] for x, old in zip(self.set_tacs, tacs, strict=False) if x.tac != old]
        years = [*steps, *(year + self.lag for year in self.decisions)]
        return [year - self.first_year for year in years if year < self.first_year + self.years]

    def quotas(self, scenario_inputs: ScenarioInputs) -> Floats:
        """By projected year and fishery, with no decisions."""
        quotas = np.zeros((self.years, len(scenario_inputs.shares)))
        for entry in self.set_tacs:
            tonnes = (
                scenario_inputs.quotas_of(entry.quotas)
                if entry.quotas
                else entry.tac * scenario_inputs.shares
            )
            quotas[entry.years[0] - self.first_year :] = tonnes
        return quotas


def tacs_already_set(s: ProjectSettings, first: int) -> list[SetTac]:
    """The calendar's entries in order. They yield to ``tac``. CCSBT's lapses at its end."""
    if isinstance(s.calendar, list):
        entries = sorted(s.calendar, key=lambda entry: entry.years)
        if s.tac is None or not entries:
            return entries
        return [SetTac(years=(min(first, entries[0].years[0]), entries[-1].years[1]), tac=s.tac)]
    covered = first <= conventions.CALENDAR[-1].years[1]
    return list(conventions.CALENDAR) if covered and s.tac is None else []


def starting_tac(s: ProjectSettings, first: int, last_catch: float) -> float:
    """The TAC in force as the projection starts: that of the year before, where it is known."""
    entries = tacs_already_set(s, first)
    if s.calendar == "ccsbt" and entries and first < entries[0].years[0]:
        entries = []  # The last catch fills the years before the calendar.
    if entries and not entries[0].years[0] <= first <= entries[-1].years[1] + 1:
        missing = first if first < entries[0].years[0] else entries[-1].years[1] + 1
        raise InputError(
            f"project.calendar has a gap: it sets no TAC for {missing}, and the projection starts "
            f"in {first}. Give every year from {first} until the first decision takes effect."
        )
    if entries:
        return next(entry.tac for entry in entries if entry.years[1] >= first - 1)
    if s.tac is None and not last_catch > 0:
        raise InputError(
            f"The fit has no reported catch in {first - 1}, so the TAC would start at 0. Give the "
            "TAC in force with --tac. If that year's catch is not in yet, condition again with "
            f"--last-year {first - 2}."
        )
    return last_catch if s.tac is None else s.tac


def make_schedule(
    s: ProjectSettings,
    procedure: Procedure,
    first: int,
    tac: float,
    change: TacChange | None = None,
) -> Schedule:
    """The calendar of a projection that starts in ``first`` with this TAC in force."""
    lag = s.lag if procedure.lag is None else procedure.lag
    entries = tacs_already_set(s, first)
    start = _first_decision(s, entries, first, lag)
    effect, splits = start + lag, s.split == "procedure"
    if effect < first:
        raise InputError(
            f"project.first_decision is {start}, so its TAC would start in {effect}, inside "
            f"the fitted years. Give {first - lag} or later."
        )
    if entries and s.calendar != "ccsbt" and effect != (last := entries[-1].years[1]) + 1:
        raise InputError(
            f"project.calendar has {'an overlap' if effect <= last else 'a gap'}: it ends in "
            f"{last}, and the first decision of '{procedure.name}', in {start}, sets the TAC from "
            f"{effect}. Set first_decision to {last + 1 - lag}, or change the calendar."
        )
    for year in s.agreed_tac:
        if not first <= year < effect:
            raise InputError(
                f"project.agreed_tac has {year}, but the projection starts in {first} and "
                f"'{procedure.name}' sets the TAC from {effect}. Remove that year, or give "
                "a later first_decision."
            )
    if procedure.closes_at_once:
        closed = SetTac(years=(first, first + s.years - 1), tac=0)
        return Schedule(first, s.years, tac, (closed,), {first: "setting"}, range(0), lag, splits)

    by_start = {max(x.years[0], first): x for x in entries if x.years[1] >= first}
    sources = {year: "assumed" if x.assumed else "calendar" for year, x in by_start.items()}
    if not entries or s.tac is not None or first < entries[0].years[0]:
        by_start[first] = SetTac(years=(first, first), tac=tac)
        sources[first] = "last catch" if s.tac is None else "setting"
    sources |= dict.fromkeys(s.agreed_tac, "setting")
    for year, tonnes in sorted(s.agreed_tac.items()):
        by_start = {since: entry for since, entry in by_start.items() if since < year}
        by_start[year] = SetTac(years=(year, year), tac=tonnes)
    decisions = range(start, first + s.years - lag, procedure.interval or s.interval)
    schedule = Schedule(
        first, s.years, tac, (), sources, decisions, lag, splits, carry_over=s.carry_over
    )
    if change and change.year >= effect:
        schedule = replace(schedule, first_multiplier=change.multiplier)
    elif change:
        by_start = _changed(by_start, change)
        sources |= {year: "setting" for year in by_start if year >= change.year}
    starts = [year for year in sorted(by_start) if year < effect]
    spans = [
        (since, until - 1) for since, until in zip(starts, [*starts[1:], effect], strict=False)
    ]
    set_tacs = (by_start[span[0]].model_copy(update={"years": span}) for span in spans)
    return replace(schedule, set_tacs=tuple(set_tacs))


def _first_decision(s: ProjectSettings, entries: list[SetTac], first: int, lag: int) -> int:
    if s.first_decision is not None:
        return s.first_decision
    if entries:
        return entries[-1].years[1] + 1 - lag
    if s.calendar == "ccsbt":
        return first + (conventions.DECISION_YEAR - first) % _CCSBT_INTERVAL
    return first


def _changed(by_start: dict[int, SetTac], change: TacChange) -> dict[int, SetTac]:
    year, multiplier = max(change.year, min(by_start)), change.multiplier
    changed = by_start | {year: by_start[max(since for since in by_start if since <= year)]}
    for since, entry in changed.items():
        if since >= year:
            quotas = {fishery: x * multiplier for fishery, x in entry.quotas.items()}
            scaled = {"tac": entry.tac * multiplier, "adjustment": entry.adjustment * multiplier}
            changed[since] = entry.model_copy(update={**scaled, "quotas": quotas})
    return changed
