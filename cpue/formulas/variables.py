"""The columns that a formula sees, in the records and on the grid of predictions."""

import re
from difflib import get_close_matches

import numpy as np
import pandas as pd

from cpue import geography
from cpue.columns import DERIVED, OF_THE_CELL
from cpue.formulas.parsing import Formula
from cpue.log import DataError, Log, listed

_KEYS = {"month": ["month"], "square": ["lat5", "lon5"]}
_USUAL_MISSING_CODE = re.compile(r"-?9{2,}(\.9+)?|-9|-?3276[78]|-?8{3,}")
# A value is suspect when it lies this many ranges of the other values away from them.
_RANGES_FOR_A_USUAL_CODE, _RANGES_FOR_ANY_VALUE = 0.5, 20


def with_variables(data: pd.DataFrame) -> pd.DataFrame:
    """Cells, sets or a grid, with what a formula may name. Positions are the cell's centre."""
    half = geography.CELL_DEGREES / 2
    added = {"quarter": (data["month"] + 2) // 3, "latitude": data["lat5"] - half}
    if "lon5" in data:
        added["longitude"] = geography.unbroken_longitude(data["lon5"]) + half
    if "hooks" in data:
        added["log_hooks"] = np.log(data["hooks"])
        for species in data.columns.intersection(["sbt", "bigeye", "yellowfin"]):
            added["cpue" if species == "sbt" else f"{species}_cpue"] = (
                1000 * data[species] / data["hooks"]
            )
    return data.assign(**added)


def check_columns(names: tuple[str, ...], records: pd.DataFrame, unread: list[str]) -> None:
    """Refuse a formula that names a column which the records lack."""
    counts = [name for name in DERIVED if name.removesuffix("_cpue") in records]
    known = [*OF_THE_CELL, "log_hooks", *counts, *records.columns, *unread]
    known = [name for name in dict.fromkeys(known) if name != "sbt"]
    for name in names:
        if name not in known or name in unread:
            close = get_close_matches(name, [other for other in known if other != name], n=1)
            remedy = f"Did you mean '{close[0]}'?" if close else f"Use one of: {', '.join(known)}."
            raise DataError(f"the formula names '{name}', but no column of values does. {remedy}")


def warn_of_missing_value_codes(values: pd.Series, log: Log) -> None:
    """Warn of numbers such as -999 that lie far from the rest of a formula's column."""
    distinct = np.unique(values.dropna())
    ends = {*distinct[:3], *distinct[-3:]}
    usual_codes = [x for x in ends if _USUAL_MISSING_CODE.fullmatch(f"{x:g}")]
    groups = [(usual_codes, _RANGES_FOR_A_USUAL_CODE)]
    groups += [(list(end), _RANGES_FOR_ANY_VALUE) for end in (distinct[:1], distinct[-1:])]
    codes = set()
    for suspects, ranges in groups:
        if len(others := np.setdiff1d(distinct, suspects)) > 1:
            margin = ranges * np.ptp(others)
            codes |= {x for x in suspects if not others[0] - margin <= x <= others[-1] + margin}
    if codes:
        rows = values.index[values.isin(codes)]
        log.warnings.append(
            f"'{values.name}' is {' or '.join(f'{x:g}' for x in sorted(codes))} in {len(rows):,} "
            f"records (row {listed(rows)}), far from its other values. That was fitted as a "
            "number. If it is a code for a missing value, the index is wrong: make those cells "
            "blank."
        )


def is_factor(data: pd.DataFrame, name: str, formulas: list[Formula]) -> bool:
    """Whether a column holds names, or is put in ``C()``."""
    stated = any(name in formula.factors for formula in formulas)
    return stated or not pd.api.types.is_numeric_dtype(data[name])


def standard_conditions(
    grid: pd.DataFrame, data: pd.DataFrame, formulas: list[Formula]
) -> tuple[pd.DataFrame, list[str]]:
    """The grid with a value for each other column of the formulas, and those values in words.

    A column that belongs to the month or the square, such as a season or a depth, keeps its value
    there. Any other is taken to change catchability, and is held at its mean or commonest level.
    So is a fleet or a vessel, even if each square had only one.
    A column with only a random effect is left blank, which sets that effect to zero.
    """
    grid, words = with_variables(grid), []
    names = dict.fromkeys(name for formula in formulas for name in formula.columns)
    for name in (name for name in names if name not in OF_THE_CELL):
        if not any(name in formula.fixed_columns for formula in formulas):
            held, word = None, f"the random effect of {name} at zero"
        elif is_factor(data, name, formulas):
            # Hooks and then fish settle a tie, so that the names of the levels do not.
            sizes = data.groupby(name, observed=True).agg(
                records=("sbt", "size"), total_hooks=("hooks", "sum"), fish=("sbt", "sum")
            )
            held = sizes.round(6).sort_values(list(sizes)).index[-1]
            word = f"{name} at its commonest level, {held}"
        elif name in ("hooks", "log_hooks"):
            hooks = float(np.exp(data["log_hooks"].mean()))
            held = hooks if name == "hooks" else np.log(hooks)
            word = f"hooks at their geometric mean, {hooks:,.0f}"
        else:
            held = data[name].mean()
            word = f"{name} at its mean, {held:.4g}"
        grid[name] = held
        for owner, keys in _KEYS.items() if name not in (*DERIVED, "fleet", "vessel") else ():
            grouped = data.groupby(keys)[name]
            if data[name].nunique() > 1 and grouped.nunique().max() == 1:
                local = grid[keys].join(grouped.first().astype(object), on=keys)[name]
                grid[name] = local.where(local.notna(), held).infer_objects()
                word = f"{name} at each {owner}'s own value"
                word += f" (or, where that is not known, {word})" if local.isna().any() else ""
                break
        words.append(word)
    return grid, list(dict.fromkeys(words))
