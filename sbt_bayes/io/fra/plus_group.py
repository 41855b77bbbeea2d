"""Pooling a stock's older ages into a plus group."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sbt_bayes.core.errors import InputError
from sbt_bayes.io.fra.at_age import AtAge


def pooled(tables: Mapping[str, AtAge], age: int) -> dict[str, AtAge]:
    """The tables, with all fish of this age or older in one row.

    Numbers and catches are summed. The rest are means, weighted so that the group's biomass, mature
    biomass, catch in weight and survivors are those of its ages. A table that runs to older ages
    than the numbers do, as in a Lowestoft set, is weighted by the catch.
    """
    ages = tables["naa"].values.index
    if not ages[0] < age <= ages[-1]:
        raise InputError(
            f"{tables['naa'].source}: has the ages {ages[0]} to {ages[-1]}, and "
            f"refpoints.pool_from_age is {age}. Give one of them, above the first."
        )
    older = {name: table.values[table.values.index >= age] for name, table in tables.items()}
    result = dict(tables)
    for name, rows in older.items():
        if len(rows) > 1 and name != "released":
            # A negative cell is kept in sight, for the checks that follow.
            row = _plus_group(name, older).mask((rows < 0).any(), rows.min())
            values = tables[name].values.loc[:age].copy()
            values.loc[age] = row
            result[name] = replace(tables[name], values=values)
            tables[name].account.assumptions.append(
                f"Ages {age} to {rows.index[-1]} are pooled (refpoints.pool_from_age)."
            )
    return result


def _plus_group(name: str, older: Mapping[str, pd.DataFrame]) -> pd.Series:
    rows = older[name]
    if name in ("naa", "caa"):
        return rows.sum(min_count=1)

    def covering(*names: str) -> pd.DataFrame | None:
        found = (older[n] for n in names if n in older and rows.index.isin(older[n].index).all())
        return next((table.reindex_like(rows) for table in found), None)

    weights = covering("caa", "naa") if name == "waa_catch" else covering("naa", "caa")
    if weights is None:
        return rows.iloc[0]
    if name == "maa" and (fish_weights := covering("waa")) is not None:
        weights = weights * fish_weights

    def mean(values: pd.DataFrame) -> pd.Series:
        total = weights.sum()
        found = (values * weights).where(weights > 0, 0).sum(skipna=False) / total
        return found.where(total > 0, values.iloc[0])

    if name == "faa" and (natural := covering("M")) is not None:
        survival = mean(np.exp(-rows - natural))
        return (-np.log(survival) - mean(natural)).clip(lower=0)
    return mean(rows)
