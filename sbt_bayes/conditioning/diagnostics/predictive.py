"""Observed against predicted: posterior predictive checks and composition residuals."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.model.extended import Plot, Record
from sbt_bayes.conditioning.model.problem import DataSet, Problem
from sbt_bayes.conditioning.observations import built_in_kinds
from sbt_bayes.conditioning.observations.common.distributions import Distribution
from sbt_bayes.conditioning.observations.kind import DataKind, Panel, Totals
from sbt_bayes.conditioning.results.history import count_draws
from sbt_bayes.conditioning.results.stored import each_draw, flattened, record_of
from sbt_bayes.core.arrays import Floats, Ints

_FITS = ["kind", "year", "observed", "expected", "lower", "upper", *Panel._fields]
_COMPOSITIONS = ["kind", "fleet", "year", "size", "bin", "observed", "expected", "residual"]


@dataclass(frozen=True)
class Predictive:
    """The fit to the data, over some draws."""

    fits: pd.DataFrame
    """All but compositions, by year: observed, expected and the 95% predictive range."""
    compositions: pd.DataFrame
    """Each bin of each sample: observed, expected and the Pearson residual."""
    checks: pd.DataFrame
    """By kind: the share of draws whose replicate has a larger deviance than the data."""
    log_likelihood: pd.DataFrame
    """A row for each draw, and a column for each kind and observation."""


@dataclass
class _Draws:
    """What is gathered of one data set, draw by draw."""

    labels: Sequence[Any] = ()
    log_density: list[Floats] = field(default_factory=list)
    fits_worse: list[float] = field(default_factory=list)
    expected: list[Floats] = field(default_factory=list)
    sizes: list[Floats] = field(default_factory=list)
    totals: list[list[Totals]] = field(default_factory=list)


def predictive(
    fit: xr.DataTree, most: int, seed: int, kinds: Sequence[DataKind[Any]] = ()
) -> Predictive:
    """Check evenly spaced draws. Of a grid's variants, only the heaviest cell's is checked.

    An extension's data are checked from what the fit stored, unless they are of these ``kinds``.
    """
    numbers = np.arange(count_draws(fit))
    if "variants" in fit:
        numbers = numbers[flattened(fit["posterior"])["variant"] == fit["cases/variant"].data[0]]
    numbers = numbers[np.unique(np.linspace(0, len(numbers) - 1, most).astype(int))]
    random, record = np.random.default_rng(seed), record_of(fit)
    kept: dict[str, _Draws] = defaultdict(_Draws)
    for stock in each_draw(fit, list(numbers), kinds=kinds):
        for data in fitted_data(stock.problem, record):
            distribution, gathered = stock.distribution(data.name), kept[data.name]
            replicate = distribution.replicate(random)
            gathered.labels = list(stock.problem.coords[data.dims[0]])
            gathered.log_density.append(distribution.leave_one_out())
            gathered.fits_worse.append(
                distribution.deviance(replicate) > distribution.deviance(distribution.observed)
            )
            if data.fleet is not None:
                gathered.expected.append(distribution.expected)
                gathered.sizes.append(effective_size(distribution))
            gathered.totals.append(data.kind.totals(data, distribution, replicate, random))
    compositions = [
        composition_residuals(
            stock.problem,
            stock.problem.observed[name],
            np.mean(gathered.expected, axis=0),
            np.median(gathered.sizes, axis=0),
        )
        for name, gathered in kept.items()
        if gathered.expected
    ]
    for name, plot in record.observed.items() if record else ():
        if name not in kept:
            kept[name] = _stored(fit, name, plot, numbers)
    fits = [
        _by_year(plot) for gathered in kept.values() for plot in zip(*gathered.totals, strict=True)
    ]
    checks = [(k, len(v.labels), len(numbers), np.mean(v.fits_worse)) for k, v in kept.items()]
    pointwise = {
        name: pd.DataFrame(np.array(gathered.log_density), columns=list(map(str, gathered.labels)))
        for name, gathered in kept.items()
    }
    return Predictive(
        _joined(fits, _FITS),
        _joined(compositions, _COMPOSITIONS),
        pd.DataFrame(checks, columns=["kind", "observations", "draws", "p_value"]),
        pd.concat(pointwise, axis=1) if pointwise else pd.DataFrame(),
    )


def fitted_data(problem: Problem, record: Record | None) -> list[DataSet[Any]]:
    """A problem's data sets, but for those whose likelihood an extension replaced."""
    return [d for d in problem.observed.values() if not record or d.name not in record.replaced]


def panel_of(name: str) -> Panel:
    """The words on the plot of a data set."""
    return next(filter(None, (kind.panel_of(name) for kind in built_in_kinds())), Panel(name))


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)


def _stored(fit: xr.DataTree, name: str, plot: Plot, numbers: Ints) -> _Draws:
    groups = "log_likelihood", "posterior_predictive", "predictive_log_likelihood"
    density, replicate, of_replicate = (
        flattened(fit[g])[name][numbers].reshape(len(numbers), -1) for g in groups
    )
    observed = fit["observed_data"][name].data.ravel()
    labels = (
        [f"{x:g}" for x in plot.x] if len(plot.x) == density.shape[1] else range(density.shape[1])
    )
    draws = _Draws(list(labels), list(density), [np.nan])
    if np.isfinite(replicate).all():
        draws.fits_worse = list(of_replicate.sum(axis=1) < density.sum(axis=1))
        years, place = np.unique(plot.x, return_inverse=True)
        panel, seen = Panel(plot.title, plot.x_label, plot.y_label), np.bincount(place, observed)
        # The prediction is not known apart from its error, so the replicates' median stands for it.
        sums = (np.bincount(place, y) for y in replicate)
        draws.totals = [[Totals(name, panel, years.astype(int), seen, y, y)] for y in sums]
    return draws


def _by_year(draws: Sequence[Totals]) -> pd.DataFrame:
    name, panel, year, observed = draws[0][:4]
    lower, upper = np.quantile([draw.replicated for draw in draws], [0.025, 0.975], axis=0)
    middle = np.median([draw.expected for draw in draws], axis=0)
    return pd.DataFrame(
        dict(zip(_FITS, [name, year, observed, middle, lower, upper, *panel], strict=True))
    )


def effective_size(distribution: Distribution) -> Floats:
    """The size of the multinomial samples that would scatter as these compositions should."""
    size, alpha = getattr(distribution, "size", None), getattr(distribution, "alpha", None)
    if alpha is None:
        return np.asarray(size)
    precision = alpha.sum(axis=1)
    return np.asarray(
        1 + precision if size is None else size * (1 + precision) / (size + precision)
    )


def composition_residuals(
    problem: Problem, data: DataSet[Any], expected: Floats, sizes: Floats
) -> pd.DataFrame:
    """Each bin of each sample, with its Pearson residual at the sample's effective size."""
    row, column = np.nonzero(expected > 0)
    seen, mean, size = data.observed[row, column], expected[row, column], sizes[row]
    residual = (seen - mean) / np.sqrt(np.maximum(mean * (1 - mean), 1e-300) / size)
    fleet, bins = np.asarray(data.fleet)[row], np.asarray(problem.coords[data.dims[1]])[column]
    columns = data.name, fleet, data.year[row], size, bins, seen, mean, residual
    return pd.DataFrame(dict(zip(_COMPOSITIONS, columns, strict=True)))
