"""Hooks in the right unit. A wrong one shows as catch rates that no longline has."""

import pandas as pd

from cpue.log import DataError, Log, listed
from cpue.method import Method

UNIT_REMEDY = "If hooks are in hundreds or thousands, set hooks_unit = 100 or 1000."
_LEAST_TO_JUDGE = 5
_SHARE_OVER_CAP = 0.1
_HOOKS_IN_A_SET = 200, 20_000
# A cell's month of fishing by every fleet is a few million hooks.
_HOOKS_IN_A_CELL = 200, 5_000_000


def over_cap(records: pd.DataFrame, method: Method) -> pd.Series:
    """Which records have more SBT per 1,000 hooks than ``max_cpue``."""
    return 1000 * records["sbt"] > method.max_cpue * records["hooks"]


def check_hooks(records: pd.DataFrame, by_set: bool, method: Method, log: Log) -> None:
    """Refuse hooks that are plainly in another unit, in the whole file, a year or a fleet."""
    over, caught = over_cap(records, method), records["sbt"] > 0
    cap = f"the cap of {method.max_cpue:g} SBT per 1,000 hooks"
    counted = f"{over.sum():,} of the {caught.sum():,} records with SBT"
    # A cap that the user has lowered says nothing about the unit.
    if method.max_cpue >= Method().max_cpue and over.any():
        if over.sum() > caught.sum() / 2:
            raise DataError(
                f"most records pass {cap} ({counted}), so hooks may be in hundreds or thousands. "
                "Set hooks_unit = 100 or 1000 under [cpue]. If the rates are real, raise max_cpue."
            )
        for part in records.columns.intersection(["year", "fleet"]):
            shares = over[caught].groupby(records[part][caught], observed=True)
            odd = (shares.mean() > 0.5) & (shares.size() >= _LEAST_TO_JUDGE)
            if odd.any():
                raise DataError(
                    f"most records of {part} {listed(odd.index[odd])} pass {cap}, so their hooks "
                    "may be in hundreds or thousands. Put the whole file in one unit, and give it "
                    "as hooks_unit. If the rates are real, raise max_cpue."
                )
    if over.sum() > max(_SHARE_OVER_CAP * caught.sum(), _LEAST_TO_JUDGE):
        log.warnings.append(f"{counted} pass {cap}, and are removed. {UNIT_REMEDY}")
    least, most = _HOOKS_IN_A_SET if by_set else _HOOKS_IN_A_CELL
    usual = records["hooks"].groupby(records["year"]).median()
    if len(odd := usual[~usual.between(least, most)]):
        log.warnings.append(
            f"In {listed(odd.index)}, a usual {'set' if by_set else 'record'} has an unlikely "
            f"number of hooks, such as {odd.iloc[0]:,.6g}. Check the unit of the hooks, and "
            "hooks_unit."
        )
