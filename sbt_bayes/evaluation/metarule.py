"""Evidence on exceptional circumstances (Cape Town text, section 7). It decides nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.arrays import Floats
from sbt_bayes.procedures.gene_tagging import petersen_estimate
from sbt_bayes.procedures.settings import Lags

COLUMNS = ["check", "year", "observed", "lower", "median", "upper", "status", "risk"]
TOO_HIGH, TOO_LOW = "TAC too high", "TAC too low"
GUIDELINES = {
    TOO_HIGH: "Where the risk is that the TAC is too high, the guidelines treat the procedure's "
    "TAC as a ceiling, and cut it by an amount that depends on the severity.",
    TOO_LOW: "Where the risk is that the TAC is too low, the guidelines treat the procedure's "
    "TAC as a floor, and raise it by an amount that depends on the severity.",
}
_RANGE = [0.025, 0.5, 0.975]
# Catches and TACs are reported to about this many tonnes.
_CATCH_ROUNDING = 0.5
Row = dict[str, Any]


def against_range(check: str, observed: Floats, bands: xr.DataArray) -> list[Row]:
    """Rows of year and value, against the projection's 95% range (footnote 3).

    Years before the projection are not new. Years that it does not cover are ``untested``.
    """
    rows = []
    for year, value in observed[observed[:, 0] >= bands["year"].values[0]]:
        lower, median, upper = bands.reindex(year=[year]).sel(level=_RANGE).values.ravel()
        status, risk = "inside", ""
        if np.isnan(median):
            status = "untested"
        elif value < lower:
            status, risk = "below", TOO_HIGH
        elif value > upper:
            status, risk = "above", TOO_LOW
        cells = check, int(year), value, lower, median, upper, status, risk
        rows.append(dict(zip(COLUMNS, cells, strict=True)))
    return rows


def gene_tag_estimates(rows: Floats) -> Floats:
    """Year and Petersen estimate. No matches point to more fish than any finite estimate."""
    estimates = np.where(rows[:, 3] > 0, petersen_estimate(*rows[:, 1:].T), np.inf)
    return np.column_stack([rows[:, 0], estimates])


def against_tac(catch: Floats, tac: Mapping[int, float], first_year: int) -> list[Row]:
    """Each new year's reported catch against the TAC in force, which is shown as ``upper``."""
    rows = []
    for year, tonnes in catch[catch[:, 0] >= first_year]:
        limit = tac.get(int(year), np.nan)
        over = tonnes > limit + _CATCH_ROUNDING
        status = "untested" if np.isnan(limit) else "above" if over else "inside"
        rows.append(
            {"check": "catch", "year": int(year), "observed": tonnes, "upper": limit}
            | {"status": status, "risk": TOO_HIGH if over else ""}
        )
    return rows


def missing_inputs(
    real: Mapping[str, Floats], names: set[str], first_year: int, year: int, lags: Lags
) -> list[Row]:
    """Years of the named tables that were due by this review, from the projection's start on."""
    expected = {
        "cpue": ("cpue", 0, lags.cpue),
        "gene_tags": ("gene_tags", 0, lags.gene_tags),
        "parent_offspring": ("close-kin adults", 1, lags.adults),
        "half_siblings": ("close-kin juveniles", 1, lags.cohorts),
    }
    return [
        {"check": check, "year": due, "status": "missing", "risk": ""}
        for name, (check, column, lag) in expected.items()
        if name in names
        for due in range(first_year - lag, year - lag + 1)
        if due not in real[name][:, column]
    ]


def cpue_ratio(new: Floats, old: xr.DataArray) -> float:
    """The old series' mean over the new one's, in their common years. NaN if there are none."""
    before = old.reindex(year=new[:, 0]).values
    common = ~np.isnan(before)
    return float(before[common].mean() / new[common, 1].mean()) if common.any() else np.nan


def evidence(rows: list[Row]) -> pd.DataFrame:
    """The rows as one table."""
    frame = pd.DataFrame(rows, columns=COLUMNS)
    frame = frame.astype({"year": int} | dict.fromkeys(COLUMNS[2:6], float))
    return frame.sort_values(["check", "year"], ignore_index=True)
