"""Catch at length (Annex D)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PositiveFloat

from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations.compositions import (
    CompositionKind,
    CompositionRows,
    CompositionSettings,
    Family,
    composition_table,
    pooled,
)
from sbt_bayes.conditioning.observations.kind import Panel, Truth
from sbt_bayes.conditioning.observations.length_bins import (
    bin_doubts,
    by_upper_edge,
    growth_doubts,
    refuse_other_units,
)
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.tables import TableSpec
from sbt_bayes.core.vectors import filled, load, store, total
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.fleets import FLEETS, SEASON
from sbt_bayes.stock.growth import LENGTH_EDGES, length_at_age_key

# By fleet, the bin that takes all shorter fish: the 11th for LL4, the 6th for the CPUE fleet.
_FIRST_BIN = np.array([0, 0, 0, 10, 0, 0, 5])
_BINS = np.append(LENGTH_EDGES, LENGTH_EDGES[-1] + 4).astype(int)
_LANES = tuple(range(len(_BINS)))
_SIMULATED_SIZE = {"LL1": 50, "LL2": 20, "LL3": 20, "LL4": 20, "CPUE": 30}

TABLE = composition_table("length_compositions", ("lf_assessment", "length_freq"), "length")


class LengthSettings(CompositionSettings):
    length_weight: PositiveFloat = 1
    """Multiplies the sample sizes of length compositions."""
    length_likelihood: Family = "multinomial"
    """The distribution of length compositions."""
    length_bin_edge: Literal["upper", "lower", "centre"] | None = None
    """What the header of a column of lengths is. If this is not set, it is taken as the bin's upper
    edge, as CCSBT's is, and a notice says so. Stock Synthesis's is the lower edge."""


class Lengths(CompositionKind):
    """Shares at age, spread over bins. A column goes to the first edge at or above its label."""

    name, settings, order = "length_compositions", LengthSettings, 30
    panel = Panel("Catch at length", y_label="Length, to (cm)")

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [TABLE]

    def assemble(self, inputs: xr.DataTree, settings: ModelSettings) -> None:
        assert isinstance(settings, LengthSettings)
        data = inputs[self.name].to_dataset()
        refuse_other_units(data)
        inputs[self.name] = by_upper_edge(data, settings.length_bin_edge)

    def doubts(self, inputs: xr.DataTree, settings: ModelSettings) -> list[str]:
        assert isinstance(settings, LengthSettings)
        data = inputs[self.name].to_dataset()
        data = data.isel(row=data["size"].values > 0)
        first_edge = LENGTH_EDGES[_FIRST_BIN[data.fleet.values - 1]]
        warnings = bin_doubts(data, first_edge, stated=bool(settings.length_bin_edge))
        if "growth" in inputs:
            warnings += growth_doubts(data, inputs["growth"].to_dataset())
        return warnings

    def prepare(self, problem: Problem, inputs: xr.DataTree) -> None:
        settings, data = problem.settings_as(LengthSettings), self.fitted_rows(problem, inputs)
        if not data.sizes["row"]:
            return
        if settings.length_bin_edge is None:
            problem.notices.append(
                f"{data.attrs['file']}: each length is taken as the upper edge of its bin, as "
                "CCSBT's are. For lower edges, set condition.length_bin_edge = 'lower'."
            )
        fleet, year = data.fleet.values - 1, data.year.values - problem.years[0]
        first = _FIRST_BIN[fleet]
        bins = np.maximum(np.searchsorted(LENGTH_EDGES, data.length.values), first[:, None])
        lengths = np.stack([problem.mean_length, problem.sd_length], axis=2)[year, SEASON[fleet]]
        patterns, key = np.unique(lengths, axis=0, return_inverse=True)
        self.add(
            problem,
            data,
            pooled(data.proportion.values, bins, len(_BINS)),
            settings.length_weight,
            (first, np.full(len(first), len(LENGTH_EDGES))),
            settings.length_likelihood,
            "length_bin",
            keys=length_at_age_key(patterns[:, 0], patterns[:, 1]),
            key=key.ravel(),
        )
        problem.coords["length_bin"] = _BINS

    def binned(self, at_age: Tensor, rows: CompositionRows) -> Tensor:
        return LENGTHS(at_age, rows.keys, rows.key)

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        rows, problem = [], truth.stock.problem
        family = truth.settings(LengthSettings).length_likelihood
        for fleet, size in _SIMULATED_SIZE.items():
            for year in truth.fished(fleet):
                when = truth.at(year), SEASON[FLEETS.index(fleet)]
                key = length_at_age_key(problem.mean_length[when], problem.sd_length[when])
                shares = self.draw(truth, fleet, truth.selected(fleet, year) @ key, size, family)
                rows.append([FLEETS.index(fleet) + 1, year, size, *shares.round(6)])
        return {"length_freq": pd.DataFrame(rows, columns=["Fishery", "Year", "N", *_BINS])}


@kernel
def catch_at_length(shares: Floats, keys: Floats, key: Ints) -> Floats:
    """Annex D's L: shares at age, spread over length bins by each row's ``keys[age, bin]``."""
    lengths = np.empty((len(shares), keys.shape[2]))
    for row in range(len(shares)):
        by_bin, own = filled(_LANES, 0.0), key[row]
        for age in range(shares.shape[1]):
            by_bin += shares[row, age] * load(_LANES, keys, own, age)
        store(by_bin, lengths, row)
    return lengths


@kernel
def _length_adjoint(
    shares: Floats, keys: Floats, key: Ints, lengths: Floats, d_lengths: Floats
) -> Floats:
    d_shares = np.empty(shares.shape)
    for row in range(len(shares)):
        d_bins, own = load(_LANES, d_lengths, row), key[row]
        for age in range(shares.shape[1]):
            d_shares[row, age] = total(d_bins * load(_LANES, keys, own, age))
    return d_shares


LENGTHS = Kernel(catch_at_length, _length_adjoint, 1, (2,))
KIND = Lengths()
