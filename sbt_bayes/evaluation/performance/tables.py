"""The tables of a projection, from its stored arrays."""

import json

import pandas as pd
import xarray as xr

from sbt_bayes.evaluation.performance.calendar import CalendarRow, calendar_table
from sbt_bayes.evaluation.performance.decisions import decisions_table
from sbt_bayes.evaluation.settings import Goals

_CELL = ["procedure", "scenario"]
_LEVEL_NAMES = {0.5: "median", 0.025: "lower", 0.975: "upper", 0.1: "p10", 0.9: "p90"}


def array(projection: xr.DataTree, group: str, name: str) -> xr.DataArray:
    """One variable or coordinate of a group."""
    return projection.children[group].dataset[name]


def goals(projection: xr.DataTree) -> Goals:
    """The target and the limit that the probabilities refer to."""
    return Goals.model_validate(json.loads(projection.attrs["settings"])["goals"])


def trajectories(projection: xr.DataTree) -> pd.DataFrame:
    """Each quantity's median, 95% interval and 80% interval by year."""
    bands = projection["trajectories"].to_dataset().to_dataarray("quantity")
    wide = bands.to_dataset("level").rename(_LEVEL_NAMES)
    frame = wide.to_dataframe([*_CELL, "quantity", "year"]).reset_index()
    return frame[["quantity", "year", *_LEVEL_NAMES.values(), *_CELL]]


def statistics(projection: xr.DataTree) -> pd.DataFrame:
    """The statistics of paras 42-51 over replicates. ``defined`` counts the values behind a row."""
    frame = _long(projection, "statistics", "statistic").astype({"defined": int})
    return frame[["procedure", "statistic", "median", "p10", "p90", "scenario", "mean", "defined"]]


def probabilities(projection: xr.DataTree) -> pd.DataFrame:
    """The probability of each outcome, with its Monte Carlo standard error."""
    return _long(projection, "probabilities", "outcome")


def performance(projection: xr.DataTree) -> pd.DataFrame:
    """CCSBT's measures. A median has its 95% interval, and a probability its Monte Carlo error.

    A projection of format 1 lacks them, and gives those that its yearly summaries hold.
    """
    if "performance" in projection.children:
        return _long(projection, "performance", "measure")
    goal, bands = goals(projection), array(projection, "trajectories", "depletion")
    risks, measures = projection["risks"].to_dataset(), {}
    for year in sorted({goal.year, *goal.reported_years} & set(bands["year"].values.tolist())):
        by_level = bands.sel(year=year, drop=True).to_dataset("level")
        measures[f"depletion_{year}"] = xr.Dataset(
            {"value": by_level[0.5], "lower": by_level[0.025], "upper": by_level[0.975]}
        )
        shares = {"above_limit": 1 - risks["below_limit"], "above_target": risks["above_target"]}
        for name, share in shares.items():
            p = share.sel(year=year, drop=True)
            histories = json.loads(projection.attrs["settings"])["replicates"]
            error = (p * (1 - p) / histories) ** 0.5
            measures[f"{name}_{year}"] = xr.Dataset({"value": p, "mc_error": error})
    frames = [x.to_dataframe(_CELL).reset_index().assign(measure=k) for k, x in measures.items()]
    columns = [*_CELL, "measure", "value", "lower", "upper", "mc_error"]
    return (pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()).reindex(
        columns=columns
    )


def calendar(projection: xr.DataTree) -> pd.DataFrame:
    """Each procedure's TACs already set, and then its decisions."""
    rows = [CalendarRow(**row) for row in json.loads(projection.attrs["calendar"])]
    return calendar_table(rows, fisheries_of(projection))


def fisheries_of(projection: xr.DataTree) -> list[str]:
    """The names of the fisheries that were projected."""
    names = map(str, projection["trajectories"].data_vars)
    return [x.removeprefix("harvest_rate_") for x in names if x.startswith("harvest_rate_")]


def set_tacs(projection: xr.DataTree, procedure: str) -> dict[int, float]:
    """By year, the TACs that a calendar gave. One that is only carried on or assumed is not."""
    rows = [CalendarRow(**row) for row in json.loads(projection.attrs.get("calendar", "[]"))]
    return {
        year: row.tac
        for row in rows
        if row.procedure == procedure and row.source == "calendar" and row.tac is not None
        for year in range(row.first_year, row.last_year + 1)
    }


def final_year(projection: xr.DataTree) -> int:
    """The year at whose start ``final_depletion`` is taken. In format 1 it is the last fished."""
    last = int(array(projection, "trajectories", "year")[-1])
    return int(projection.attrs.get("final_year", last))


def events(projection: xr.DataTree) -> pd.DataFrame:
    """How often each thing that a procedure reported happened, and in how many replicates."""
    return _long(projection, "events", "event")


def comparison(projection: xr.DataTree) -> pd.DataFrame:
    """One row for each procedure and scenario: median catch, depletion and AAV, and the risks."""
    medians = array(projection, "statistics", "median").to_dataset("statistic")
    outcomes = array(projection, "probabilities", "probability").to_dataset("outcome")
    both = medians[["mean_catch", "aav", "final_depletion", "min_depletion"]].merge(outcomes)
    both = both.assign({name: medians[name] for name in user_statistics(projection)})
    return both.to_dataframe(_CELL).reset_index()


def user_statistics(projection: xr.DataTree) -> list[str]:
    """The names of the statistics that the user defined."""
    return list(json.loads(projection.attrs.get("user_statistics", "[]")))


def decisions(projection: xr.DataTree) -> pd.DataFrame:
    """Each term of each decision, summed up over the replicates. ``year`` is the decision's."""
    return decisions_table(projection)


def kobe(projection: xr.DataTree) -> pd.DataFrame:
    """The share of replicates in each quadrant of the Kobe plot, by year."""
    return _long(projection, "kobe", "year")


def shortfalls(projection: xr.DataTree) -> pd.DataFrame:
    """Each fishery's chance of a shortfall, and the tonnes of the worst year where there is one."""
    return _long(projection, "shortfalls", "fishery")


def constant_name(tac: float) -> str:
    """The name of the procedure that one of ``project.constant_catches`` makes."""
    return f"constant {tac:.10g} t"


def kobe_matrix(projection: xr.DataTree) -> pd.DataFrame:
    """The Kobe II strategy matrix: three probabilities for each constant catch and year."""
    catches = json.loads(projection.attrs["settings"]).get("constant_catches", [])
    rows = kobe(projection)
    rows["tac"] = rows.procedure.map({constant_name(tac): tac for tac in catches})
    rows = rows.assign(
        not_overfished=rows.green + rows.orange, no_overfishing=rows.green + rows.yellow
    )
    columns = ["scenario", "tac", "year", "not_overfished", "no_overfishing", "green"]
    return rows.dropna(subset="tac")[columns].sort_values(columns[:3], ignore_index=True)


def _long(projection: xr.DataTree, group: str, dimension: str) -> pd.DataFrame:
    return projection[group].to_dataset().to_dataframe([*_CELL, dimension]).reset_index()
