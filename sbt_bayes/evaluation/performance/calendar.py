"""The TAC calendar that a run used, as a table and in words."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from sbt_bayes.evaluation.closed_loop.design import Design
from sbt_bayes.evaluation.settings import SetTac
from sbt_bayes.procedures.catalogue import Procedure


class CalendarRow(NamedTuple):
    """The years of one TAC.

    Its ``source`` is ``calendar``, ``assumed`` (within a calendar), ``setting`` (``tac`` or
    ``agreed_tac``), ``last catch`` or ``decision``.
    """

    procedure: str
    first_year: int
    last_year: int
    source: str
    decided_in: int | None = None
    tac: float | None = None
    note: str = ""
    quotas: dict[str, float] | None = None


def calendar_rows(design: Design, procedures: Sequence[Procedure]) -> list[CalendarRow]:
    """Each procedure's TACs already set, and then its decisions."""
    rows = []
    for procedure in procedures:
        schedule, name = design.schedule(procedure), procedure.name
        for x in schedule.set_tacs:
            source = schedule.sources[x.years[0]]
            scenario_inputs = design.trials[0].inputs_by_history[0]
            spread = zip(
                scenario_inputs.fleets.fisheries,
                scenario_inputs.quotas_of(x.quotas).tolist(),
                strict=True,
            )
            quotas = {
                fishery: tonnes for fishery, tonnes in spread if tonnes or fishery in x.quotas
            }
            rows.append(CalendarRow(name, *x.years, source, None, x.tac, x.note, quotas))
        for year in schedule.decisions:
            first = year + schedule.lag
            rows.append(
                CalendarRow(name, first, first + schedule.decisions.step - 1, "decision", year)
            )
    return rows


def calendar_table(rows: Sequence[CalendarRow], fisheries: Sequence[str]) -> pd.DataFrame:
    """The contents of ``calendar.csv``."""
    table = pd.DataFrame(rows, columns=CalendarRow._fields).drop(columns="quotas")
    quotas = pd.DataFrame([row.quotas or {} for row in rows], columns=fisheries, dtype=float)
    return table.astype({"decided_in": "Int64", "tac": float}).join(quotas.add_prefix("quota_"))


def calendar_notes(design: Design, procedures: Sequence[Procedure]) -> list[str]:
    """A sentence on each distinct calendar, with the procedures that follow it."""
    following: dict[str, list[str]] = {}
    for procedure in procedures:
        schedule = design.schedule(procedure)
        parts = [_described(entry, schedule.sources[entry.years[0]]) for entry in schedule.set_tacs]
        if years := schedule.decisions:
            parts.append(
                f"a decision in {years.start}, for {years.start + schedule.lag}, and then every "
                + ("year" if years.step == 1 else f"{years.step} years")
            )
        following.setdefault("; ".join(parts), []).append(f"'{procedure.name}'")
    return [f"Calendar of {', '.join(names)}: {text}." for text, names in following.items()]


def _described(entry: SetTac, source: str) -> str:
    remarks = [f"quotas of {sum(entry.quotas.values()):,.1f} t"] if entry.quotas else []
    remarks += {"assumed": ["assumed"], "last catch": ["the last reported catch"]}.get(source, [])
    remarks += [entry.note] if entry.note else []
    return f"{entry.tac:,.0f} t in {entry.span}" + (f" ({', '.join(remarks)})" if remarks else "")
