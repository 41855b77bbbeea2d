"""Carrying what extensions changed into the future, or noting that it cannot be.

All that a projection needs is stored with each draw, so it runs none of the extensions' code.
"""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from sbt_bayes.conditioning.model.in_pymc.pymc_model import ModelStock
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.core.arrays import Ints, Tensor
from sbt_bayes.inference import graph

# isort: split
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import ancestors

_LOCATION_AND_SCALE = ("normal", "lognormal", "studentt")
_OF_THE_POPULATION = ("mortality", "recruitment", "the selectivity")


def carry_changes(stock: ModelStock, added: Collection[str]) -> None:
    """Add the deterministics that projections continue, and fill in ``stock.lost``."""
    _carry_deviation_prior(stock, added)
    model = stock.model
    for name in stock.replaced:
        data = stock.problem.observed[name]
        is_index = data.catchabilities and name in model.named_vars
        if not (is_index and _carry_index(stock, name, data.year)):
            stock.lost[name] = (
                "its likelihood is replaced by one that cannot be simulated without its code"
            )
    for rv in model.observed_RVs:
        dims = model.named_vars_to_dims.get(rv.name, ())
        if rv.name in added and rv.name not in stock.replaced and len(dims) == 1:
            years = np.asarray(model.coords[dims[0]] or ())
            if str(dims[0]).endswith("year") and np.isin(years, stock.years).all():
                _carry_index(stock, rv.name, years.astype(int))
    if any(part.startswith(_OF_THE_POPULATION) for part in stock.lost):
        pm.Deterministic(futures.UNKNOWN, pt.ones(()))


def uninformed_parameters(stock: ModelStock) -> list[str]:
    """The built-in scalars that are estimated, though nothing that is fitted depends on them."""
    model = stock.model
    fitted = [*model.observed_RVs, *model.potentials, *(rv for rv in model.free_RVs if rv.ndim)]
    used = set(ancestors(fitted))
    names = stock.problem.priors.keys() - {"m4_share", *stock.own_priors}
    return sorted(name for name in names if stock.made[name] not in used)


def _location_and_scale(rv: Tensor) -> tuple[Tensor, Tensor] | None:
    op = rv.owner.op
    return op.dist_params(rv.owner)[-2:] if getattr(op, "name", "") in _LOCATION_AND_SCALE else None


def _carry_deviation_prior(stock: ModelStock, added: Collection[str]) -> None:
    potentials = [term for term in stock.model.potentials if term.name in added]
    if stock.population.estimated_deviation in set(ancestors(potentials)):
        stock.lost["recruitment"] = "a pm.Potential changes the prior of its deviations"
    if stock.deviation_prior is None:
        return
    found = _location_and_scale(stock.deviation_prior)
    if not found or stock.deviation_prior.owner.op.name == "lognormal":
        stock.lost["recruitment"] = "the prior of its deviations is not a Normal or a StudentT"
        return
    count = len(stock.problem.estimated_classes)
    of_year = np.minimum(np.arange(len(stock.years)), count - 1)
    for name, values in zip((futures.DEVIATION_MEAN, futures.DEVIATION_SD), found, strict=True):
        pm.Deterministic(name, (values + np.zeros(count))[of_year], dims="year")
    stock.problem.futures.append(
        "recruitment deviations are normal, with the last year's mean and scale of their prior"
    )


def _carry_index(stock: ModelStock, name: str, years: Ints) -> bool:
    """Store what continues an index whose logarithm has a location and a scale, if it has."""
    rv, last = stock.model[name], int(np.argmax(years))
    found = _location_and_scale(rv) if rv in stock.model.observed_RVs and rv.ndim == 1 else None
    if not found:
        return False
    observed = graph.evaluate(stock.model.rvs_to_values[rv], {})
    if rv.owner.op.name == "lognormal":
        observed = np.log(observed)
    elif name not in stock.replaced:
        return False
    if name in stock.replaced:
        built_in = np.log(stock.problem.observed[name].observed)
        if observed.shape != built_in.shape or not np.allclose(observed, built_in):
            return False
    location, scale = (values + np.zeros(len(years)) for values in found)
    if stock.built_in_medians.get(name) in set(ancestors([location])):
        stock.problem.futures.append(f"{name} keeps its last year's shift from the built-in index")
    elif _carry_weights(stock, name, location[last], int(years[last] - stock.years[0])):
        stock.problem.futures.append(f"{name} follows the ages that it did in {years[last]}")
    else:
        return False
    pm.Deterministic(futures.INDEX_MEDIAN + name, location)
    pm.Deterministic(futures.INDEX_SD + name, scale)
    return True


def _carry_weights(stock: ModelStock, name: str, log_index: Tensor, year: int) -> bool:
    """The slope of a log index in the numbers at age gives its weights at age, and its power.

    The second row sums its slope in the other years' numbers, which must be nothing.
    """
    trajectory, sources = stock.population.trajectory, set(ancestors([log_index]))
    used = [field for field, value in trajectory._asdict().items() if value in sources]
    if used not in (["numbers"], ["middle"]):
        return False
    with suppress(NotImplementedError, TypeError):
        slope = pytensor.grad(log_index, getattr(trajectory, used[0]))
        elsewhere = abs(slope).sum(axis=0) - abs(slope[year])
        pm.Deterministic(futures.INDEX_WEIGHTS + name, pt.stack([slope[year], elsewhere]))
        when = np.array([year, 0.5 * (used == ["middle"])])
        pm.Deterministic(futures.INDEX_TIMING + name, pt.as_tensor_variable(when))
        return True
    return False
