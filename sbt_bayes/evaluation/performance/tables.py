"""The tables of a projection, from its stored arrays."""

import json

import pandas as pd
import xarray as xr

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


def events(projection: xr.DataTree) -> pd.DataFrame:
    """How often each thing that a procedure reported happened, and in how many replicates."""
    return _long(projection, "events", "event")


def comparison(projection: xr.DataTree) -> pd.DataFrame:
    """One row for each procedure and scenario: median catch, depletion and AAV, and the risks."""
    medians = array(projection, "statistics", "median").to_dataset("statistic")
    outcomes = array(projection, "probabilities", "probability").to_dataset("outcome")
    both = medians[["mean_catch", "aav", "final_depletion", "min_depletion"]].merge(outcomes)
    return both.to_dataframe(_CELL).reset_index()


def _long(projection: xr.DataTree, group: str, dimension: str) -> pd.DataFrame:
    return projection[group].to_dataset().to_dataframe([*_CELL, dimension]).reset_index()
