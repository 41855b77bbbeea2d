"""The terms of every simulated decision: stored for each replicate, and summed up."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.arrays import Floats
from sbt_bayes.evaluation.performance.statistics import quantiles

CHANGE_FROM = "change_from_"
_LEVELS = {"median": 0.5, "lower": 0.025, "upper": 0.975, "p10": 0.1, "p90": 0.9}
_SUMMARIES = (*_LEVELS, "mean", "share_negative", "share_positive", "defined")


class DecisionTerms(NamedTuple):
    """The terms of one procedure's decisions under one trial."""

    names: list[str]
    years: list[int]
    summaries: Floats  # [summary, term, decision]
    kept: Floats  # [replicate, term, decision]


def summarise_terms(
    chunks: Sequence[tuple[int, Mapping[str, Floats]]], years: Sequence[int], keep: int
) -> DecisionTerms:
    """From each chunk's number of replicates and its terms. A rule need not always give a term."""
    names = list(dict.fromkeys(name for _, terms in chunks for name in terms))
    values = np.full((sum(count for count, _ in chunks), len(names), len(years)), np.nan)
    done = 0
    for count, terms in chunks:
        for name, of_chunk in terms.items():
            values[done : done + count, names.index(name)] = of_chunk
        done += count
    columns = values.reshape(done, -1)
    defined = (~np.isnan(columns)).sum(axis=0)
    totals = np.array([np.nansum(x, axis=0) for x in (columns, columns < 0, columns > 0)])
    means = totals / np.where(defined, defined, np.nan)
    summaries = np.vstack([quantiles(columns, list(_LEVELS.values())), means, defined])
    shape = len(_SUMMARIES), len(names), len(years)
    return DecisionTerms(names, list(years), summaries.reshape(shape), values[:keep].copy())


def decisions_dataset(
    cells: Sequence[DecisionTerms], labels: Mapping[str, list[str]]
) -> xr.Dataset:
    """The ``decisions`` group. ``cells`` run over the trials within each procedure."""
    names = list(dict.fromkeys(name for cell in cells for name in cell.names))
    years = sorted({year for cell in cells for year in cell.years})
    shape, kept = [len(x) for x in labels.values()], len(cells[0].kept)
    summaries = np.full((len(cells), len(_SUMMARIES), len(names), len(years)), np.nan)
    # Single precision, as every procedure has room for the terms of all.
    values = np.full((len(cells), kept, len(names), len(years)), np.nan, np.float32)
    for row, cell in enumerate(cells):
        terms = np.array([names.index(name) for name in cell.names], int)[:, None]
        decisions = np.searchsorted(years, cell.years)
        summaries[row][:, terms, decisions] = cell.summaries
        values[row][:, terms, decisions] = cell.kept
    # Two variables and not ten, as each takes its time to write.
    variables = {
        name: ((*labels, across, "term", "year"), array.reshape(*shape, *array.shape[1:]))
        for name, across, array in (
            ("summaries", "summary", summaries),
            ("value", "replicate", values),
        )
    }
    coords = {
        "term": np.array(names, str),
        "year": np.array(years, int),
        "summary": np.array(_SUMMARIES),
    }
    return xr.Dataset(variables, {**labels, **coords, "replicate": np.arange(1, kept + 1)})


def decisions_table(projection: xr.DataTree) -> pd.DataFrame:
    """The rows of ``decisions.csv``. A projection of format 1 or 2 has none."""
    keys = ["procedure", "scenario", "year", "term"]
    if "decisions" not in projection.children:
        return pd.DataFrame(columns=[*keys, *_SUMMARIES])
    frame = (
        projection["decisions"]
        .to_dataset()["summaries"]
        .to_dataset("summary")
        .to_dataframe(keys)
        .reset_index()
    )
    return frame[frame.defined.notna()].astype({"defined": int}).reset_index(drop=True)
