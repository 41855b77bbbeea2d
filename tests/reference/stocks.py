"""Stocks and settings for the tests, and a plain second statement of the note's equations."""

import math

import numpy as np
import pandas as pd

from sbt_bayes.core.resources import data_path

EXAMPLE = data_path("example", "stock")
# The example's true curve, with no noise, and a rule near its reference points.
QUIET = {"a": 0.011, "b": 90_000, "sd": 0}
RULE = {"Fmsy_multiplier": 0.9, "SBtarget": 140_000, "SBlimit": 60_000, "SBban": 9_000}


def read(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col=0).rename(columns=int)


def edit(folder, name, change, to=None):
    """Rewrite a table. ``change`` returns the new one, or alters it in place."""
    table = read(folder, name).astype(float)
    changed = change(table)
    (table if changed is None else changed).to_csv(folder / f"{to or name}.csv")


def set_cell(folder, name, age, year, value):
    table = read(folder, name).astype(float)
    table.loc[age, year] = value
    table.to_csv(folder / f"{name}.csv")


def values_of(result):
    return result["refpoints"].set_index("quantity").value


def caught(F, M, equation):
    if equation == "pope":
        return math.exp(-M / 2) * (1 - math.exp(-F))
    return F / (F + M) * (1 - math.exp(-F - M))


def by_hand(F, M, waa, maa, equation="pope", plus_group=True):
    """SPR and YPR, following one recruit through 300 ages."""
    alive, spr, ypr = 1.0, 0.0, 0.0
    for age in range(300 if plus_group else len(F)):
        s = min(age, len(F) - 1)
        spr += alive * waa[s] * maa[s]
        ypr += alive * waa[s] * caught(F[s], M[s], equation)
        alive *= math.exp(-F[s] - M[s])
    return spr, ypr


def recent(folder, ages=None):
    """F, M, weight and maturity as means of the last three years."""
    names = ("faa", "M", "waa", "maa")
    return [read(folder, name).iloc[:ages, -3:].mean(axis=1).to_numpy() for name in names]


def survivors(numbers, Z, plus_group=True):
    left = numbers * np.exp(-Z)
    return np.array([0, *left[:-2], left[-2] + plus_group * left[-1]])
