"""One-step-ahead residuals at the mode, which are standard normal where the model holds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.diagnostics.predictive import fitted_data
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.common.distributions import normal_scores
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.conditioning.results.stored import each_draw, flattened, record_of

_COLUMNS = ["kind", "fleet", "observation", "year", "bin", "residual"]


def one_step_ahead(
    fit: xr.DataTree, seed: int, kinds: Sequence[DataKind[Any]] = ()
) -> pd.DataFrame:
    """A row for each residual. An extension's data are ranked among their stored replicates."""
    random, record = np.random.default_rng(seed), record_of(fit)
    (stock,) = each_draw(fit, [0], "cases", kinds)
    tables = {
        d.name: residuals_of(stock, d.name, random) for d in fitted_data(stock.problem, record)
    }
    for name, plot in record.observed.items() if record else ():
        replicates = flattened(fit["posterior_predictive"])[name].reshape(-1, len(plot.x))
        if name not in tables and np.isfinite(replicates).all():
            y = fit["observed_data"][name].data.ravel()
            below, equal = (replicates < y).sum(axis=0), (replicates == y).sum(axis=0)
            score = normal_scores(
                (below + random.random(len(y)) * (equal + 1)) / (len(replicates) + 1)
            )
            columns = name, "", [f"{x:g}" for x in plot.x], np.array(plot.x, int), "", score
            tables[name] = pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
    return (
        pd.concat(tables.values(), ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)
    )


def residuals_of(stock: Stock, name: str, random: np.random.Generator) -> pd.DataFrame:
    """Those of one data set."""
    data, coords = stock.problem.observed[name], stock.problem.coords
    residuals = stock.distribution(name).residuals(random)
    row, *column = np.nonzero(~np.isnan(residuals))
    columns = (
        name,
        "" if data.fleet is None else np.asarray(data.fleet)[row],
        np.asarray(coords[data.dims[0]], str)[row],
        data.year[row],
        np.asarray(coords[data.dims[1]], str)[column[0]] if column else "",
        residuals[row, *column],
    )
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))


def residual_summary(residuals: pd.DataFrame) -> pd.DataFrame:
    """By data set and fleet: the SD, which should be near 1, and the median size, near 0.67."""
    groups = residuals.groupby(["kind", "fleet"], sort=False).residual
    size = groups.agg(lambda values: values.abs().median())
    columns = {"residuals": groups.size(), "mean": groups.mean(), "sd": groups.std()}
    return pd.DataFrame(columns | {"median_absolute": size}).reset_index()
