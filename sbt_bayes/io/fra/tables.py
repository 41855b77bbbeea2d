"""A stock's tables at age, brought to the same years and checked cell by cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.core.account import Account, LeftOut
from sbt_bayes.core.errors import InputError
from sbt_bayes.io.fra.at_age import AtAge
from sbt_bayes.io.fra.series import spans

_PROPORTIONS = {"maa": "maturity", "pf": "the share of F", "pm": "the share of M"}
_UNITS = {
    **dict.fromkeys(("naa", "caa", "released"), "numbers, in one unit for all tables"),
    **dict.fromkeys(("waa", "waa_catch"), "weight of a fish, in one unit for all tables"),
    **dict.fromkeys(("faa", "M"), "instantaneous rate per year"),
    **dict.fromkeys(_PROPORTIONS, "proportion"),
}


def years_to_use(tables: Mapping[str, AtAge], last_year: int | None, account: Account) -> range:
    """The years of the assessment, without the blank and placeholder years at either end."""
    naa = tables["naa"]
    every = naa.values.columns
    stocked = every[(naa.values > 0).any()]
    if stocked.empty:
        raise InputError(f"{naa.source}: has no number above 0. Check that it is the right file.")
    fishing = [tables[name].values for name in ("faa", "caa") if name in tables]
    fished = stocked.intersection([y for t in fishing for y in t.columns[(t > 0).any()]])
    # An unfished first year is real, so only a blank one is left out.
    recorded = stocked.intersection([y for t in fishing for y in t.columns[(t >= 0).any()]])
    first, last = (recorded if len(recorded) else stocked).min(), stocked.max()
    if last_year is not None:
        if last_year not in stocked or last_year < first:
            raise InputError(
                f"{naa.source}: refpoints.last_year is {last_year}, but the assessment covers "
                f"{first}-{last}. Give a year among those."
            )
        return range(first, last_year + 1)
    if later := [y for t in fishing for y in t.columns[(t > 0).any()] if y > last]:
        account.warnings.append(
            f"{naa.name} has no fish in {spans(later)}, so the F or catch given there is set "
            f"aside. Fill in the numbers, or confirm it with last_year = {last} under [refpoints]."
        )
    if len(fished) and fished.max() < last:
        idle = spans(range(fished.max() + 1, last + 1))
        account.warnings.append(
            f"{tables.get('faa', naa).name}: F and catch are all zero or missing in {idle}, so "
            f"that is set aside and the data end in {fished.max()}. If the fishery was closed, "
            f"set last_year = {last} under [refpoints]."
        )
        last = fished.max()
    return range(first, last + 1)


def aligned(
    tables: Mapping[str, AtAge], years: range, stated: bool, account: Account
) -> dict[str, pd.DataFrame]:
    """Each sound table over these years. The others' faults go to the account."""
    naa, frames = tables["naa"], {}
    for labels, wanted, what in (
        (naa.values.index, np.arange(naa.values.index[0], naa.values.index[-1]), "row of age"),
        (naa.values.columns, np.array(years), "column for"),
    ):
        if len(missing := np.setdiff1d(wanted, labels)):
            raise InputError(f"{naa.source}: has no {what} {missing[0]}. Add it.")
    if naa.values.index[0] < 0:
        raise InputError(f"{naa.source}: has no ages. Give the numbers at each age.")
    numbers = naa.values[list(years)]
    for name, table in tables.items():
        file = table.account
        file.units, file.years = _UNITS[name], (years[0], years[-1])
        file.ages = int(numbers.index[0]), int(numbers.index[0 if name == "released" else -1])
        if len(extra := table.values.columns.difference(list(years))):
            why = "they are outside the years with both numbers and F"
            why += ", or after refpoints.last_year" if stated else ""
            file.left_out.append(LeftOut(f"years {spans(extra)}", len(extra), why))
        with account.collecting():
            if name == "released":
                frames[name] = _released(table, numbers, naa.name, account)
                continue
            _check_axes(name, table, naa, years, stated)
            frame = table.values[list(years)]
            for problem, wrong in _faults(name, frame, numbers, naa.name).items():
                with account.collecting():
                    _refuse_cell(table, frame, wrong, problem)
            frames[name] = frame
    return frames


def _check_axes(name: str, table: AtAge, naa: AtAge, years: range, stated: bool) -> None:
    values, model = table.values, naa.values
    beyond = values[values.columns.difference(model.columns)]
    # Weights and the like may run on past the assessment. F may not, nor may a stray cell.
    stray = (beyond > 0).any() & (beyond.isna().any() | (name == "faa"))
    if stated:
        stray &= beyond.columns < years[-1]
    odd = {
        "row of age": values.index.symmetric_difference(model.index),
        "year": pd.Index(years).difference(values.columns).union(beyond.columns[stray]),
    }
    for (what, labels), axis in zip(odd.items(), values.axes, strict=True):
        if len(labels):
            extra = labels[0] in axis
            fault = f"is not in {naa.name}" if extra else f"is missing, but {naa.name} has it"
            end = ", or set refpoints.last_year" if labels[0] >= years[-1] else ""
            if extra and what == "row of age" and labels[0] > model.index[-1]:
                end = f", or pool the older ages with refpoints.pool_from_age = {model.index[-1]}"
            raise InputError(
                f"{table.source}: the {what} {labels[0]} {fault}. Give every table the same ages "
                f"and years{end}."
            )


def _faults(name: str, frame: pd.DataFrame, numbers: pd.DataFrame, model: str) -> dict[str, Any]:
    values, present = frame.to_numpy(), numbers.notna().to_numpy()
    faults = {
        f"is missing, but {model} has fish there. Fill it in.": np.isnan(values) & present,
        "is negative. Correct it.": values < 0,
    }
    if name == "naa":
        needed = np.logical_or.accumulate(present[::-1])[::-1]
        needed[0] = True
        faults["is missing. Only the oldest ages may be blank; fill it in."] = ~present & needed
        faults["is not above 0, as recruits must be. Correct it."] = values[:1] == 0
    if name in _PROPORTIONS:
        faults[f"is above 1. Give {_PROPORTIONS[name]} as a proportion."] = values > 1
    if name == "M":
        faults["is not above 0. Correct it."] = (values == 0) & present
    if name == "caa":
        blank = ~present & ~np.logical_or.accumulate(present[::-1])[::-1]
        faults[f"is a catch, but {model} is blank there. Correct one."] = (values > 0) & blank
    return faults


def _refuse_cell(table: AtAge, frame: pd.DataFrame, wrong: Any, problem: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        age, year, value = frame.index[row], frame.columns[column], frame.iloc[row, column]
        shown = "the empty cell" if np.isnan(value) else f"{value:g}"
        if year == frame.columns[-1] and not value > 0:
            problem += f" To end the data before {year}, set refpoints.last_year."
        raise InputError(
            f"{table.place(age, year)}: {shown} in {year} {problem}"
            + (f" ({wrong.sum()} cells in all.)" if wrong.sum() > 1 else "")
        )


def _released(table: AtAge, numbers: pd.DataFrame, model: str, account: Account) -> pd.DataFrame:
    """The hatchery fish among the recruits, as a table whose older ages are 0."""
    first = numbers.index[0]
    values = table.values.rename(index={-1: first})
    if values.index.has_duplicates or (values.drop(first, errors="ignore") > 0).any(axis=None):
        raise InputError(
            f"{table.source}: has fish of another age than {first}, the first age of {model}. "
            "Give only the hatchery fish among each year's recruits."
        )
    frame = values.reindex(index=numbers.index, columns=numbers.columns)
    if (blank := frame.iloc[0].isna()).any():
        text = f"{table.name} has no value for {spans(blank.index[blank])}, which is taken as 0."
        before = not (blank & (~blank).cummax()).any() and not blank.all()
        (table.account.assumptions if before else account.warnings).append(text)
    frame = frame.fillna(0)
    _refuse_cell(table, frame, frame.to_numpy() < 0, "is negative. Correct it.")
    problem = (
        f"leaves no wild recruits in {model}. Give it in the same units, as fish that recruit."
    )
    _refuse_cell(table, frame, ((frame >= numbers) & (frame > 0)).to_numpy(), problem)
    return frame
