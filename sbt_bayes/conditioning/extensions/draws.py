"""The pointwise likelihood, the replicates and the priors of what extensions added.

They are stored with the fit, so that nothing that opens it needs the extensions' code.
"""

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.extensions.checks import check_draws
from sbt_bayes.conditioning.model.in_pymc.pymc_model import ModelStock
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.results.stored import flattened
from sbt_bayes.core.progress import progress
from sbt_bayes.inference import graph

_PRIOR_DRAWS = 2000


def predictive_groups(
    stock: ModelStock, problem: Problem, posterior: xr.Dataset
) -> dict[str, xr.Dataset]:
    """``observed_data``, ``log_likelihood``, ``posterior_predictive`` and ``prior`` as ArviZ has
    them, and ``predictive_log_likelihood``, that of the replicates."""
    assert problem.extended
    record, model, draws = problem.extended.record, stock.model, flattened(posterior)
    check_draws(", ".join(record.names), record.own_priors, draws)
    seed, groups = problem.settings.seed, {}
    scalars = [n for n in record.variables if model[n] in model.free_RVs or n in record.own_priors]
    drawn = graph.prior_draws([model[n] for n in scalars if not model[n].ndim], _PRIOR_DRAWS, seed)
    if drawn:
        groups["prior"] = xr.Dataset({n: (("chain", "draw"), v[None]) for n, v in drawn.items()})
    if not record.observed:
        return groups
    given = {rv.name: rv for rv in model.free_RVs}
    given |= {
        name: stock.inputs[name] for name in problem.fixed if name in draws and name not in given
    }
    observed = [model[name] for name in record.observed]
    function = graph.predictive_function(model, observed, list(given.values()), seed)
    rows = []
    with progress("Checking the extensions' data", len(draws["log_recruitment"])) as tick:
        for values in zip(*(draws[name] for name in given), strict=True):
            rows.append(function(*values))
            tick()
    lead, shape = ("chain", "draw"), (posterior.sizes["chain"], posterior.sizes["draw"])
    columns = iter(np.array(column, dtype=float) for column in zip(*rows, strict=True))
    names = "observed_data", "log_likelihood", "posterior_predictive", "predictive_log_likelihood"
    groups |= {group: xr.Dataset() for group in names}
    for rv in observed:
        y, dims = graph.evaluate(model.rvs_to_values[rv], {}), problem.dims[rv.name]
        density, replicate, of_replicate = next(columns), next(columns), next(columns)
        if rv.name in record.replaced and _is_logarithm(y, problem.observed[rv.name].observed):
            # Back on the index's own scale, it compares with the likelihood that it replaced.
            density, of_replicate = density - y, of_replicate - replicate
            y, replicate = problem.observed[rv.name].observed, np.exp(replicate)
        groups[names[0]][rv.name] = dims, y
        for group, array in zip(names[1:], (density, replicate, of_replicate), strict=True):
            own_dims = (*lead, *dims[: array.ndim - 1])
            groups[group][rv.name] = own_dims, array.reshape(*shape, *array.shape[1:])
    labels = {**problem.coords, **{dim: posterior[dim].values for dim in lead}}
    return {
        name: data
        if name == "prior"
        else data.assign_coords({dim: labels[str(dim)] for dim in data.dims})
        for name, data in groups.items()
    }


def _is_logarithm(y: np.ndarray, usual: np.ndarray) -> bool:
    return y.shape == usual.shape and bool((usual > 0).all() and np.allclose(y, np.log(usual)))
