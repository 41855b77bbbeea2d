"""Age and length compositions, pooled into the bins that are fitted."""

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.catches import surface_share_moved
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.rows import in_years, refuse, set_aside
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.stock.fleets import FLEETS, SEASON
from sbt_bayes.stock.growth import LENGTH_EDGES, length_at_age_key

# By fleet, the bin that takes all shorter fish: the 11th for LL4, the 6th for the CPUE fleet.
FIRST_LENGTH_BIN = np.array([0, 0, 0, 10, 0, 0, 5])
_AUSTRALIA, _CPUE = FLEETS.index("Australia"), FLEETS.index("CPUE")


def add_age_compositions(problem: Problem, data: xr.Dataset, inputs: xr.DataTree) -> None:
    """Add catch at age, after the overcatch scenario has aged Australia's fish."""
    data = _fitted_rows(problem, data)
    if not data.sizes["row"]:
        return
    oldest = problem.settings.plus_group
    fleet, year = data.fleet.values - 1, data.year.values - problem.years[0]
    proportion = data.proportion.reindex(age=np.arange(max(data.age.max(), 4) + 1), fill_value=0.0)
    shares = proportion.values.copy()
    moved = surface_share_moved(inputs, problem.settings, problem.years)[year] * (
        fleet == _AUSTRALIA
    )
    for age in (2, 3):
        shares[:, age + 1] += moved * shares[:, age]
        shares[:, age] *= 1 - moved
    least, most = (np.minimum(data[name].values, oldest) for name in ("min_age", "max_age"))
    bins = np.clip(proportion.age.values, least[:, None], most[:, None])
    observed = _pooled(shares, bins, oldest + 1)
    caught = problem.blocks.cell[problem.blocks.curve[year, fleet]] >= 0
    model_bins = np.clip(np.arange(oldest + 1), least[:, None], most[:, None])
    refuse(
        data,
        ((observed > 0) & (_pooled(caught * 1.0, model_bins, oldest + 1) == 0)).any(axis=1),
        "has fish of an age that the fleet's selectivity sets to zero. Pool them with MinAge and "
        "MaxAge, or widen first_age and last_age under [condition.selectivity].",
    )
    _add(problem, "age_compositions", data, observed, problem.settings.age_weight)
    problem.add(age_compositions_least=least, age_compositions_most=most)
    problem.observed["age_compositions"] = ("age_compositions_row", "age")


def add_length_compositions(problem: Problem, data: xr.Dataset) -> None:
    """Add catch at length. A column goes to the first bin whose edge is at least its label."""
    data = _fitted_rows(problem, data)
    if not data.sizes["row"]:
        return
    fleet, year = data.fleet.values - 1, data.year.values - problem.years[0]
    first = FIRST_LENGTH_BIN[fleet]
    bins = np.maximum(np.searchsorted(LENGTH_EDGES, data.length.values), first[:, None])
    observed = _pooled(data.proportion.values, bins, len(LENGTH_EDGES) + 1)
    _add(problem, "length_compositions", data, observed, problem.settings.length_weight)
    lengths = np.stack([problem.mean_length, problem.sd_length], axis=2)[year, SEASON[fleet]]
    patterns, key = np.unique(lengths, axis=0, return_inverse=True)
    problem.add(
        length_compositions_keys=length_at_age_key(patterns[:, 0], patterns[:, 1]),
        length_compositions_key=key.ravel(),
        length_compositions_least=first,
        length_compositions_most=np.full(len(first), len(LENGTH_EDGES)),
    )
    problem.coords["length_bin"] = np.append(LENGTH_EDGES, LENGTH_EDGES[-1] + 4).astype(int)
    problem.observed["length_compositions"] = ("length_compositions_row", "length_bin")


def _fitted_rows(problem: Problem, data: xr.Dataset) -> xr.Dataset:
    data = in_years(problem, data, data.year)
    data = set_aside(problem, data, data["size"] == 0, "N is 0")
    if not problem.settings.cpue_fleet:
        data = set_aside(problem, data, data.fleet == _CPUE + 1, "the model has no CPUE fleet")
    return data.sortby(["year", "fleet"])


def _pooled(shares: Floats, bins: Ints, count: int) -> Floats:
    pooled = np.zeros((len(shares), count))
    np.add.at(pooled, (np.arange(len(shares))[:, None], bins), shares)
    return np.asarray(pooled / pooled.sum(axis=1, keepdims=True))


def _add(problem: Problem, kind: str, data: xr.Dataset, observed: Floats, weight: float) -> None:
    fleet, year = data.fleet.values - 1, data.year.values - problem.years[0]
    arrays = {
        "observed": observed,
        "size": data["size"].values * float(weight),
        "years": year,
        "seasons": SEASON[fleet],
        "curves": problem.blocks.curve[year, fleet],
    }
    problem.add(**{f"{kind}_{part}": values for part, values in arrays.items()})
    problem.coords[f"{kind}_row"] = [
        f"{FLEETS[f]} {problem.years[y]}" for f, y in zip(fleet, year, strict=True)
    ]
