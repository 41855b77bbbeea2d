"""The six-yearly review of the procedure (Cape Town text, section 7): the goal then and now."""

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel

from sbt_bayes.evaluation.advice.metarule import Review
from sbt_bayes.evaluation.performance import tables

_BANDS = {0.025: "lower", 0.5: "median", 0.975: "upper"}


class Chance(BaseModel, frozen=True):
    """The probability of the target in the target year, in one projection."""

    probability: float
    mc_error: float
    replicates: int
    first_year: int


class PerformanceReview(BaseModel, frozen=True):
    """The contents of ``review.json``. A chance is None if its projection lacks the target year."""

    evidence: Review
    target: float
    year: int
    then: Chance | None
    now: Chance | None


def chance_of_target(projection: xr.DataTree, procedure: str, scenario: str) -> Chance | None:
    """The chance of the target in the target year, for one procedure under one scenario."""
    found = projection["probabilities"].to_dataset().sel(procedure=procedure, scenario=scenario)
    if "target_in_year" not in found["outcome"]:
        return None
    found = found.sel(outcome="target_in_year")
    return Chance(
        probability=float(found["probability"]),
        mc_error=float(found["mc_error"]),
        replicates=int(projection.attrs["replicates"]),
        first_year=int(tables.array(projection, "trajectories", "year")[0]),
    )


def outlook(projection: xr.DataTree, procedure: str, scenario: str, label: str) -> pd.DataFrame:
    """The median and 95% range of depletion and the TAC by year, with the fitted depletion."""
    cell = {"procedure": procedure, "scenario": scenario}
    bands = {x: tables.array(projection, "trajectories", x).sel(cell) for x in ("depletion", "tac")}
    past = tables.array(projection, "past", "depletion").sel(scenario=scenario)
    frames = [
        pd.DataFrame(
            {"projection": label, "quantity": name, "year": band["year"].values}
            | {column: np.asarray(band.sel(level=level)) for level, column in _BANDS.items()}
        )
        for name, band in (("depletion", past), *bands.items())
    ]
    return pd.concat(frames, ignore_index=True)
