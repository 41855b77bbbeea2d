"""What was taken from the records, in plain sentences."""

from dataclasses import dataclass

import pandas as pd

from cpue.log import Log, listed
from cpue.method import Method
from cpue.records.checks import are_sets, resolution
from cpue.records.selection import Selection


@dataclass(frozen=True)
class Account:
    """The layout, years, units, rows left out and assumptions; and what is doubtful."""

    sentences: list[str]
    warnings: list[str]


def account_of(records: pd.DataFrame, selection: Selection, method: Method, log: Log) -> Account:
    """The account of checked records and their selection, before anything is fitted."""
    kind = "single sets" if are_sets(records, method) else "totals by month"
    years, used = records["year"], selection.cells["year"]
    unit = "single hooks" if method.hooks_unit == 1 else f"units of {method.hooks_unit:g} hooks"
    rows = {part["reason"].iloc[0]: list(part["row"]) for part in log.excluded}
    left_out = [
        f"Left out for {step}: {count:,} (row {listed(rows[step])})."
        if step in rows
        else f"Left out by the filter '{step}': {count:,}."
        for step, count in ((row["step"], row["removed"]) for row in log.filters)
        if count
    ]
    sentences = [
        f"The {log.filters[0]['records']:,} records were taken as {kind}, placed to "
        f"{resolution(records, method)} degree squares.",
        f"They run from {years.min()} to {years.max()}. The index has {used.nunique()} years, "
        f"{used.min()}-{used.max()}.",
        f"Effort was taken in {unit} (hooks_unit), and catch as numbers of SBT aged 4 and over.",
        *log.notes,
        *(left_out or ["No record was left out."]),
        f"{log.filters[-1]['records']:,} records are used, in {len(selection.cells):,} cells.",
    ]
    return Account(sentences, list(log.warnings))
