"""Evidence on exceptional circumstances (Cape Town text, section 7). It decides nothing."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.limits import MAX_YEARS
from sbt_bayes.evaluation.advice.tac_change import SizedChange
from sbt_bayes.evaluation.monitoring.observed import gene_tag_notes, real_tables
from sbt_bayes.evaluation.performance.tables import array, set_tacs
from sbt_bayes.evaluation.review_settings import MetaruleSettings
from sbt_bayes.evaluation.settings import TONNES_ROUNDING
from sbt_bayes.procedures.gene_tagging import petersen_estimate
from sbt_bayes.procedures.monitoring import TABLES_OF_KIND, known_in
from sbt_bayes.procedures.settings import Lags

TOO_HIGH, TOO_LOW = "TAC too high", "TAC too low"
GUIDELINES = {
    TOO_HIGH: "Where the risk is that the TAC is too high, the guidelines treat the procedure's "
    "TAC as a ceiling, and cut it by an amount that depends on the severity.",
    TOO_LOW: "Where the risk is that the TAC is too low, the guidelines treat the procedure's "
    "TAC as a floor, and raise it by an amount that depends on the severity.",
}
_RANGE = [0.025, 0.5, 0.975]
CATCH, WITH_UNACCOUNTED, TAC = "catch", "catch_with_unaccounted", "tac"
# CPUE is standardised afresh each year. Past this change of level, its scale is in doubt.
_SAME_SCALE = 0.05
_FEWEST_REPLICATES = 200


class Row(NamedTuple):
    """One line of evidence."""

    check: str
    year: int
    observed: float = np.nan
    lower: float = np.nan
    median: float = np.nan
    upper: float = np.nan
    status: str = "missing"
    risk: str = ""


class Review(BaseModel, frozen=True):
    """The summary of the evidence: the contents of ``metarule.json``."""

    procedure: str
    scenario: str
    year: int
    outside: int
    missing: int
    guidelines: list[str]
    simulated: bool
    warnings: list[str]
    notes: list[str]
    converged: bool | None = None  # format 1 does not say
    tac_change: SizedChange | None = None


def review(
    projection: xr.DataTree, inputs: xr.DataTree, s: MetaruleSettings, depletion: Floats | None
) -> tuple[pd.DataFrame, Review]:
    """The table of evidence and its summary. ``depletion`` is a new assessment's, by year."""
    cell = {
        key: chosen_label(projection, key, getattr(s, key)) for key in ("procedure", "scenario")
    }
    bands, attrs = projection["trajectories"].to_dataset().sel(cell), projection.attrs
    lags = Lags.model_validate(json.loads(attrs["settings"])["sampling"]["lags"])
    first, real = int(bands["year"][0]), real_tables(inputs)
    year = int(real["catch"][-1, 0]) + 1 if s.year is None else s.year
    if not first <= year <= first + MAX_YEARS:
        raise InputError(
            f"The review is for {year}, and the projection starts in {first}. Give data or a "
            "--year from the projection's time."
        )
    if s.year is not None:
        real = known_in(year, real, lags)
    warnings, notes = json.loads(attrs["warnings"]), gene_tag_notes(inputs)
    notes += json.loads(attrs.get("calendar_notes", "{}")).get(cell["procedure"], [])
    if attrs["tier"] < 4 or attrs["replicates"] < _FEWEST_REPLICATES:
        warnings.append(
            f"The tested range rests on {attrs['replicates']:,} replicates of tier {attrs['tier']}"
            f". A sound 95% range needs tier 4 or 5, and {_FEWEST_REPLICATES} or more."
        )

    ratio = cpue_ratio(
        real["cpue"], array(projection, "past", "cpue").sel(scenario=cell["scenario"])
    )
    if np.isnan(ratio) and len(real["cpue"]):
        warnings.append("The new CPUE shares no year with the tested series. Check its scale.")
    elif s.calibrate_cpue and len(real["cpue"]):
        real["cpue"] = real["cpue"] * [1, ratio]
        notes.append(f"The new CPUE was multiplied by {ratio:.3f}, to the tested series' scale.")
    elif abs(ratio - 1) > _SAME_SCALE:
        warnings.append(
            f"In their common years the new CPUE is {1 / ratio:.2f} times the tested series. It "
            "was compared as given; set metarule.calibrate_cpue = true to rescale it."
        )

    low, high = bands["tac"].sel(level=_RANGE[::2]).values
    tac = dict(zip(bands["year"].values[low == high].tolist(), low[low == high], strict=True))
    in_force = set_tacs(projection, cell["procedure"]) | s.tac
    catches, said = _catches(inputs, real["catch"], first)
    warnings += said
    if WITH_UNACCOUNTED not in catches:
        notes.append("There is no catch_UA.csv, so only reported catch is set against the TAC.")
    if assumed := [int(x) for x in real["catch"][:, 0] if x in tac and x not in in_force]:
        warnings.append(
            f"Catch in {', '.join(map(str, assumed))} is compared with the projection's TAC, which "
            "may not be the one that was in force. Give those in metarule.tac."
        )
    # The trials took more than the TAC where they had unreported catch, so that much was tested.
    most = bands["removals"].sel(level=_RANGE[-1]).to_series().to_dict()
    tested = {x: max((tac | in_force).get(x, 0), most.get(x, 0)) for x in {*tac, *in_force, *most}}
    kinds = json.loads(attrs["procedure_data"])[cell["procedure"]]
    needed = {name for kind in kinds for name in TABLES_OF_KIND.get(kind, ())}
    tags = array(projection, "gene_tags", "estimate").sel(cell)
    table = evidence(
        against_range("cpue", real["cpue"], bands["cpue"])
        + against_range("gene_tags", gene_tag_estimates(real["gene_tags"]), tags)
        + ([] if depletion is None else against_range("depletion", depletion, bands["depletion"]))
        + against_tac(CATCH, catches[CATCH], tac | in_force)
        + against_tac(WITH_UNACCOUNTED, catches.get(WITH_UNACCOUNTED, np.empty((0, 2))), tested)
        + against_range(
            TAC, np.reshape(sorted(s.tac.items()), (-1, 2)), bands["tac"], TONNES_ROUNDING
        )
        + missing_inputs(real, needed, first, year, lags)
    )
    if depletion is not None and "depletion" not in set(table.check):
        warnings.append(f"The new assessment ends before {first}, so it was not compared.")
    return table, Review(
        procedure=cell["procedure"],
        scenario=cell["scenario"],
        year=year,
        outside=int(table.status.isin(["below", "above"]).sum()),
        missing=int((table.status == "missing").sum()),
        guidelines=[text for risk, text in GUIDELINES.items() if risk in set(table.risk)],
        simulated=bool(attrs["simulated"] or inputs.attrs.get("simulated")),
        warnings=warnings,
        notes=notes,
        converged=attrs.get("converged"),
    )


def chosen_label(projection: xr.DataTree, what: str, name: str | None) -> str:
    """The projection's procedure or scenario that is under review."""
    known = [str(x) for x in array(projection, "trajectories", what).values]
    if name is None and len(known) > 1 and not (what == "scenario" and "base" in known):
        raise InputError(f"The projection has {', '.join(known)}. Choose one with --{what}.")
    if name is not None and name not in known:
        raise InputError(f"The projection has no {what} '{name}'. {suggestion(name, known)}")
    return name or ("base" if "base" in known else known[0])


def against_range(
    check: str, observed: Floats, bands: xr.DataArray, rounding: float = 0
) -> list[Row]:
    """Rows of year and value, against the projection's 95% range (footnote 3).

    Years before the projection are not new. Years that it does not cover are ``untested``.
    """
    rows = []
    first = min(bands.dropna("year")["year"].values, default=bands["year"].values[0])
    new = observed[observed[:, 0] >= first]
    ranges = dict(zip(bands["year"].values, bands.sel(level=_RANGE).values.T, strict=True))
    for year, value in new:
        lower, median, upper = ranges.get(int(year), (np.nan,) * 3)
        status, risk = "inside", ""
        if np.isnan(median):
            status = "untested"
        elif value < lower - rounding:
            status, risk = "below", TOO_LOW if check == TAC else TOO_HIGH
        elif value > upper + rounding:
            status, risk = "above", TOO_HIGH if check == TAC else TOO_LOW
        rows.append(Row(check, int(year), value, lower, median, upper, status, risk))
    return rows


def gene_tag_estimates(rows: Floats) -> Floats:
    """Year and Petersen estimate. No matches point to more fish than any finite estimate."""
    estimates = np.where(rows[:, 3] > 0, petersen_estimate(*rows[:, 1:].T), np.inf)
    return np.column_stack([rows[:, 0], estimates])


def _catches(
    inputs: xr.DataTree, reported: Floats, first: int
) -> tuple[dict[str, Floats], list[str]]:
    """The new years' reported catch, and that with other mortality; and any warning of them."""
    years, tonnes = reported[reported[:, 0] >= first].T
    warnings = []
    if len(tonnes) and not tonnes[-1]:
        tonnes = np.append(tonnes[:-1], np.nan)
        warnings.append(
            f"The catch of {years[-1]:.0f} is zero, so it is taken as not in yet, and is not set "
            "against the TAC."
        )
    catches = {CATCH: np.column_stack([years, tonnes])}
    if "unaccounted" in inputs.children:
        other = inputs["unaccounted"]["tonnes"].sum("fishery").reindex(year=years.astype(int))
        catches[WITH_UNACCOUNTED] = np.column_stack([years, tonnes + other.values])
    return catches, warnings


def against_tac(check: str, catch: Floats, tac: Mapping[int, float]) -> list[Row]:
    """Rows of year and tonnes against a limit, such as the TAC in force, shown as ``upper``."""
    rows = []
    for year, tonnes in catch:
        limit = tac.get(int(year), np.nan)
        over = tonnes > limit + TONNES_ROUNDING
        status = "untested" if np.isnan(limit) else "above" if over else "inside"
        status, risk = "missing" if np.isnan(tonnes) else status, TOO_HIGH if over else ""
        rows.append(Row(check, int(year), tonnes, upper=limit, status=status, risk=risk))
    return rows


def missing_inputs(
    real: Mapping[str, Floats], names: set[str], first_year: int, year: int, lags: Lags
) -> list[Row]:
    """Years of the named tables that were due by this review, from the projection's start on."""
    expected = {
        "cpue": ("cpue", 0, lags.cpue),
        "gene_tags": ("gene_tags", 0, lags.gene_tags),
        "parent_offspring": ("close_kin_adults", 1, lags.adults),
        "half_siblings": ("close_kin_juveniles", 1, lags.cohorts),
    }
    return [
        Row(check, due)
        for name, (check, column, lag) in expected.items()
        if name in names
        for due in range(first_year - lag, year - lag + 1)
        if due not in real[name][:, column]
    ]


def cpue_ratio(new: Floats, old: xr.DataArray) -> float:
    """The old series' mean over the new one's, in their common years. NaN if there are none."""
    before = old.reindex(year=new[:, 0].astype(int)).values
    common = ~np.isnan(before)
    return float(before[common].mean() / new[common, 1].mean()) if common.any() else np.nan


def evidence(rows: list[Row]) -> pd.DataFrame:
    """The rows as one table."""
    frame = pd.DataFrame(rows, columns=Row._fields)
    frame = frame.astype({"year": int} | dict.fromkeys(Row._fields[2:6], float))
    return frame.sort_values(["check", "year"], ignore_index=True)
