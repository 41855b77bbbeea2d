"""The columns that a formula sees, in the records and on the grid of predictions."""

from difflib import get_close_matches

import numpy as np
import pandas as pd

from cpue import geography
from cpue.formula import DERIVED, OF_THE_CELL, Formula
from cpue.log import DataError

_KEYS = {"month": ["month"], "square": ["lat5", "lon5"]}


def with_variables(data: pd.DataFrame) -> pd.DataFrame:
    """Cells, sets or a grid, with what a formula may name. Positions are the cell's centre."""
    half = geography.CELL_DEGREES / 2
    added = {
        "quarter": (data["month"] + 2) // 3,
        "latitude": data["lat5"] - half,
        "longitude": geography.unbroken_longitude(data["lon5"]) + half,
    }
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
    """
    grid, words = with_variables(grid), []
    names = dict.fromkeys(name for formula in formulas for name in formula.columns)
    for name in (name for name in names if name not in OF_THE_CELL):
        if is_factor(data, name, formulas):
            held = data[name].mode().iloc[0]
            word = f"{name} at its commonest level, {held}"
        elif name in ("hooks", "log_hooks"):
            hooks = float(np.exp(data["log_hooks"].mean()))
            held = hooks if name == "hooks" else np.log(hooks)
            word = f"hooks at their geometric mean, {hooks:,.0f}"
        else:
            held = data[name].mean()
            word = f"{name} at its mean, {held:.4g}"
        grid[name] = held
        for owner, keys in _KEYS.items() if name not in DERIVED else ():
            grouped = data.groupby(keys)[name]
            if data[name].nunique() > 1 and grouped.nunique().max() == 1:
                own = grid[keys].join(grouped.first().astype(object), on=keys)[name]
                grid[name] = own.where(own.notna(), held).infer_objects()
                word = f"{name} at each {owner}'s own value"
                word += f" (or, where that is not known, {word})" if own.isna().any() else ""
                break
        words.append(word)
    return grid, list(dict.fromkeys(words))
