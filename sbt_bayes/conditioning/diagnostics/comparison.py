"""Fits side by side: their status, their PSIS-LOO, and the form that ArviZ takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.conditioning.diagnostics.predictive import fitted_data, predictive
from sbt_bayes.conditioning.diagnostics.verdicts import has_converged
from sbt_bayes.conditioning.results.history import count_draws
from sbt_bayes.conditioning.results.stored import each_draw, flattened, problem_of, record_of
from sbt_bayes.conditioning.results.summary import status_table
from sbt_bayes.core.errors import InputError, suggestion

LARGEST_K = 0.7


def compare_fits(fits: Mapping[str, xr.DataTree], draws: int, seed: int) -> dict[str, pd.DataFrame]:
    """The status of each fit. And for NUTS, the first's gain in PSIS-LOO over each of the others,
    in the data that both fit alike."""
    status = [
        status_table(fit).assign(fit=name, converged=has_converged(fit))
        for name, fit in fits.items()
    ]
    tables = {"comparison": pd.concat(status, ignore_index=True)}
    first, *others = fits
    sampled = [
        name for name in others if {fits[n].attrs["method"] for n in (first, name)} == {"nuts"}
    ]
    shared = {name: kinds for name in sampled if (kinds := _same_data(fits[first], fits[name]))}
    if not shared:
        return tables
    loo = {
        name: loo_table(predictive(fits[name], draws, seed).log_likelihood)
        for name in (first, *shared)
    }
    gains = []
    for name, kinds in shared.items():
        both = (
            loo[first]
            .merge(loo[name], on=["kind", "observation"])
            .loc[lambda t, k=kinds: t.kind.isin(k)]
        )
        gain = (both.elpd_x - both.elpd_y).groupby(both.kind, sort=False)
        unsure = np.maximum(both.pareto_k_x, both.pareto_k_y) > LARGEST_K
        columns = {
            "observations": gain.size(),
            "elpd_gain_of_first": gain.sum(),
            "se": gain.std() * np.sqrt(gain.size()),
            "high_pareto_k": unsure.groupby(both.kind, sort=False).sum(),
        }
        gains.append(pd.DataFrame(columns).reset_index().assign(over=name))
    return tables | {"comparison_loo": pd.concat(gains, ignore_index=True)}


def loo_table(log_likelihood: pd.DataFrame) -> pd.DataFrame:
    """Each observation's elpd and Pareto k."""
    from sbt_bayes.inference.compat import psis_loo

    elpd, k = psis_loo(log_likelihood.to_numpy())
    labels = log_likelihood.columns.to_frame(index=False, name=["kind", "observation"])
    return labels.assign(elpd=elpd, pareto_k=k)


def arviz_form(fit: xr.DataTree, data: Sequence[str] | None) -> Any:
    """The fit for the installed ArviZ, with the pointwise log likelihood of these data sets."""
    from sbt_bayes.inference.compat import inference_data

    names = ("posterior", "sample_stats", "observed_data", "posterior_predictive", "prior")
    groups = {name: fit[name].to_dataset() for name in names if name in fit}
    known = list(map(str, fit["observed_data"].data_vars))
    chosen = known if data is None else list(data)
    for name in set(chosen) - set(known):
        raise InputError(f"The fit has no data '{name}'. {suggestion(name, known)}")
    if chosen and "variants" not in fit:
        groups["log_likelihood"] = _pointwise(fit, chosen)
    return inference_data(groups)


def _pointwise(fit: xr.DataTree, chosen: list[str]) -> xr.Dataset:
    record, count = record_of(fit), count_draws(fit)
    stored = flattened(fit["log_likelihood"]) if "log_likelihood" in fit else {}
    rows: dict[str, Any] = {
        n: stored[n].reshape(count, -1) if n in stored else [] for n in sorted(chosen)
    }
    if built_in := [d.name for d in fitted_data(problem_of(fit), record) if d.name in chosen]:
        for stock in each_draw(fit, range(count)):
            for name in built_in:
                rows[name].append(stock.distribution(name).leave_one_out())
    labels = []
    for name, values in rows.items():
        observed, length = fit["observed_data"].data_vars[name], len(values[0])
        along = (
            observed[observed.dims[0]].values
            if observed.ndim and len(observed) == length
            else range(length)
        )
        labels += [f"{name} {label}" for label in along]
    lead = {dim: fit["posterior"][dim].data for dim in ("chain", "draw")}
    values = np.hstack([np.asarray(part) for part in rows.values()]).reshape(
        *map(len, lead.values()), -1
    )
    return xr.Dataset(
        {"observations": ((*lead, "observation"), values)}, lead | {"observation": labels}
    )


def _same_data(first: xr.DataTree, second: xr.DataTree) -> list[str]:
    """The data sets whose observations, and sample sizes if any, are equal in both."""
    ours, theirs = (fit["observed_data"].data_vars for fit in (first, second))
    sizes = [
        {
            d.name: np.ravel(getattr(d.rows, "size", ())).tolist()
            for d in problem_of(fit).observed.values()
        }
        for fit in (first, second)
    ]
    return [
        str(name)
        for name in ours
        if name in theirs
        and np.array_equal(ours[name], theirs[name])
        and sizes[0].get(str(name)) == sizes[1].get(str(name))
    ]
