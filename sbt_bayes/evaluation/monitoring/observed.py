"""The real data of a folder or a fit, as the tables that procedures read."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.procedures.monitoring import COLUMNS
from sbt_bayes.stock.fleets import Fleet, Fleets
from sbt_bayes.stock.growth import default_sd_length, reproductive_output

GENE_TAG_AGE = 2
_SOURCES = {
    "cpue": ("year", "value"),
    "gene_tags": ("year", "releases", "samples", "matches"),
    "parent_offspring": ("cohort", "capture_year", "age", "pairs", "comparisons"),
    "half_siblings": ("older", "younger", "pairs", "comparisons"),
}


def real_tables(inputs: xr.DataTree) -> dict[str, Floats]:
    """Reported catch, CPUE, gene tags and close kin. A kind that is absent has no rows."""
    catch = inputs["catch"]["tonnes"].sum("fishery")
    tables = {"catch": np.column_stack([catch["year"], catch]), "cpue_weight": np.empty((0, 2))}
    for name, columns in _SOURCES.items():
        tables[name] = np.empty((0, len(COLUMNS[name])))
        if name in inputs.children:
            tables[name] = np.column_stack([inputs[name][key] for key in columns]).astype(float)
    if "parent_offspring" in inputs.children and "share" in inputs["parent_offspring"]:
        tables["parent_offspring"] = _summed_by_age(tables["parent_offspring"])
    tags = tables["gene_tags"][_usual_gene_tags(inputs)]
    tables["gene_tags"] = tags[np.argsort(tags[:, 0])]
    return tables


def gene_tag_notes(inputs: xr.DataTree) -> list[str]:
    """How many rows of gene tags procedures are not given."""
    others = int((~_usual_gene_tags(inputs)).sum())
    text = f"{others} rows of gene tags are set aside: not released at age 2 and sought a year on."
    return [text] if others else []


def lengths_in(inputs: xr.DataTree, year: int) -> tuple[Floats, Floats]:
    """Mean and SD of length ``[season, age]`` in a year, or in the last year before it."""
    growth = inputs["growth"].to_dataset()
    if year < growth["year"].min():
        raise InputError(f"{growth.attrs['file']}: starts after {year}. Give a later year.")
    mean = growth["mean_length"].sel(year=year, method="ffill").values
    if "sd_length" not in growth:
        return mean, default_sd_length(mean)
    return mean, np.broadcast_to(growth["sd_length"].values, mean.shape)


def assumed_output(inputs: xr.DataTree, year: int, psi: float) -> Floats:
    """The phi that a procedure assumes: today's model's, from the growth of one year."""
    mean, sd = lengths_in(inputs, year)
    return reproductive_output(mean[1], sd[1], psi)


@dataclass(frozen=True, eq=False)
class AssumedOutput:
    """:func:`assumed_output` as a function of psi, which is small enough to send to workers."""

    growth: xr.DataTree
    year: int

    @classmethod
    def of(cls, inputs: xr.DataTree, year: int) -> "AssumedOutput":
        """From a fit's inputs, of which only the growth is kept."""
        kept = {name: x.to_dataset() for name, x in inputs.children.items() if name == "growth"}
        return cls(xr.DataTree.from_dict(kept), year)

    def __call__(self, psi: float) -> Floats:
        return assumed_output(self.growth, self.year, psi)


def slicing_edges(mean_length: Floats) -> Floats:
    """Cohort slicing (para 34): an age ends midway between its mean length and the next's."""
    rising = np.maximum.accumulate(mean_length)
    return np.asarray((rising[1:] + rising[:-1]) / 2)


def real_ages(inputs: xr.DataTree, fleets: Fleets, ages: int) -> Floats:
    """Rows of year, fishery and fish at each age. Lengths are sliced where ages are lacking."""
    found = {}
    for group, axis in (("length_compositions", "length"), ("age_compositions", "age")):
        if group not in inputs.children:
            continue
        data = inputs[group].to_dataset()
        labels = data[axis].values
        places = fleets.positions_of(data["fleet"].values)
        columns = (data[name].values for name in ("year", "size", "proportion"))
        for place, year, size, proportion in zip(places, *columns, strict=True):
            if size == 0 or place >= len(fleets.fisheries):
                continue
            if axis == "length":
                growth = inputs["growth"].to_dataset()["mean_length"]
                nearest = np.abs(growth["year"].values - year).argmin()
                mean = growth.values[nearest, fleets.seasons[place], :ages]
                age = np.searchsorted(slicing_edges(mean), labels)
            else:
                age = np.minimum(labels, ages - 1)
            found[year, place] = np.bincount(age, size * proportion / proportion.sum(), ages)
    rows = [np.concatenate([key, found[key]]) for key in sorted(found)]
    return np.reshape(rows, (-1, 2 + ages))


def real_lengths(inputs: xr.DataTree, fleet: Fleet) -> Floats:
    """Rows of year, and the fish in each of a fleet's length bins."""
    bins = len(fleet.length_edges) + 1
    if "length_compositions" not in inputs.children:
        return np.empty((0, 1 + bins))
    data = inputs["length_compositions"].to_dataset()
    data = data.isel(row=((data["fleet"] == fleet.code) & (data["size"] > 0)).values).sortby("year")
    pooling = np.eye(bins)[np.searchsorted(fleet.length_edges, data["length"].values)]
    fish = data["proportion"] * data["size"] / data["proportion"].sum("length")
    return np.column_stack([data["year"], fish.values @ pooling])


def _summed_by_age(rows: Floats) -> Floats:
    """Adults that were only measured are shared out among ages, which repeats each age's row."""
    keys = rows[:, :3].astype(np.int64)
    codes = np.ravel_multi_index(tuple(keys.T), tuple(keys.max(axis=0) + 1))
    _, firsts, groups = np.unique(codes, return_index=True, return_inverse=True)
    return np.column_stack([keys[firsts], *(np.bincount(groups, x) for x in rows[:, 3:].T)])


def _usual_gene_tags(inputs: xr.DataTree) -> np.ndarray:
    if "gene_tags" not in inputs.children:
        return np.empty(0, bool)
    tags = inputs["gene_tags"]
    return np.asarray((tags["age"] == GENE_TAG_AGE) & (tags["harvest_year"] == tags["year"] + 1))
