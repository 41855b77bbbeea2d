"""Catch at length (Annex D)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PositiveFloat

from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.observations.common.rows import refuse
from sbt_bayes.conditioning.observations.compositions import (
    CompositionKind,
    CompositionSettings,
    Family,
    Keys,
    composition_table,
    pooled,
)
from sbt_bayes.conditioning.observations.kind import Panel, Truth, time_sampled
from sbt_bayes.conditioning.observations.length_bins import (
    bin_doubts,
    by_upper_edge,
    growth_doubts,
    refuse_other_units,
)
from sbt_bayes.conditioning.processes.selectivity_forms import at_each_x, length_grid
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.tables import TableSpec
from sbt_bayes.stock import ccsbt
from sbt_bayes.stock.fleets import Fleet, Fleets
from sbt_bayes.stock.growth import length_at_age_key

_SIMULATED_SIZE = {ccsbt.LONGLINE: 50, ccsbt.CPUE: 30}
_USUAL_SIMULATED_SIZE = 20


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
    measures = "lengths"
    panel = Panel("Catch at length", y_label="Length, to (cm)")

    def tables(self, settings: ModelSettings) -> Sequence[TableSpec]:
        return [composition_table(settings, self.name, ("lf_assessment", "length_freq"), "length")]

    def panel_of(self, name: str) -> Panel | None:
        return self.panel if name.startswith(self.name) else None

    def assemble(self, inputs: xr.DataTree, settings: ModelSettings) -> None:
        assert isinstance(settings, LengthSettings)
        data = inputs[self.name].to_dataset()
        refuse_other_units(data)
        inputs[self.name] = by_upper_edge(data, settings.length_bin_edge)

    def doubts(self, inputs: xr.DataTree, settings: ModelSettings) -> list[str]:
        assert isinstance(settings, LengthSettings)
        data = inputs[self.name].to_dataset()
        data = data.isel(row=data["size"].values > 0)
        warnings, stated = [], bool(settings.length_bin_edge)
        fleets = _fleets_of(data, settings.all_fleets)
        for edges in dict.fromkeys(fleet.length_edges for fleet in fleets if fleet.length_edges):
            alike = [fleet.length_edges == edges for fleet in fleets]
            first = np.array([fleet.first_length_bin for fleet in fleets])[alike]
            warnings += bin_doubts(
                data.isel(row=alike), np.array(edges), np.take(edges, first), stated
            )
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
        fleets = _fleets_of(data, problem.fleets)
        lacking = [not fleet.length_edges for fleet in fleets]
        refuse(data, lacking, "its fleet has no length_edges. Give them under [condition.fleets].")
        # The samples of a data set share their bins, and any selectivity by length.
        groups = [(fleet.length_edges, _form_by_length(problem, fleet)) for fleet in fleets]
        in_order = sorted(
            zip((fleet.code for fleet in fleets), groups, strict=True), key=lambda x: x[0]
        )
        for number, group in enumerate(dict.fromkeys(group for _, group in in_order)):
            rows = np.array([other == group for other in groups])
            suffix = f"_{fleets[rows.argmax()].name}" if number else ""
            self._add_group(problem, data.isel(row=rows), suffix)

    def _add_group(self, problem: Problem, data: xr.Dataset, suffix: str) -> None:
        settings, fleets = problem.settings_as(LengthSettings), _fleets_of(data, problem.fleets)
        edges, first = fleets[0].length_edges, np.array([x.first_length_bin for x in fleets])
        bins = np.maximum(np.searchsorted(edges, data.length.values), first[:, None])
        observed = pooled(data.proportion.values, bins, len(edges) + 1)
        keys = _keys(problem, fleets, data.year.values - problem.years[0])
        ends, weight = (first, np.full(len(first), len(edges))), settings.length_weight
        rows = self.samples(problem, data, observed, weight, ends, settings.length_likelihood, keys)
        self.add(problem, self.name + suffix, data, rows, f"length_bin{suffix}")
        problem.coords[f"length_bin{suffix}"] = _upper_edges(edges)

    def simulate(self, truth: Truth) -> dict[str, pd.DataFrame]:
        rows, problem = [], truth.stock.problem
        family = truth.settings(LengthSettings).length_likelihood
        binned = {name for name, given in problem.settings.fleets.items() if given.length_edges}
        measured = [x for x in problem.fleets if not x.is_aged or x.name in binned]
        for fleet in sorted(measured, key=lambda fleet: fleet.code):
            size = _SIMULATED_SIZE.get(fleet.like or fleet.name, _USUAL_SIMULATED_SIZE)
            columns = np.ceil(_upper_edges(fleet.length_edges) - 1e-9).astype(int)
            for year in truth.fished(fleet.name):
                shares = self.draw(
                    truth, fleet.name, _true_shares(truth, fleet, year), size, family
                )
                head = {"Fishery": fleet.code, "Year": year, "N": size}
                rows.append(head | dict(zip(columns.tolist(), shares.round(6), strict=True)))
        if not rows:
            return {}
        table = pd.DataFrame(rows).fillna(0.0)
        return {"length_freq": table[[*table.columns[:3], *sorted(table.columns[3:])]]}


def _fleets_of(data: xr.Dataset, fleets: Fleets) -> list[Fleet]:
    return [fleets.members[position] for position in fleets.positions_of(data.fleet.values)]


def _upper_edges(edges: tuple[float, ...]) -> np.ndarray:
    """The labels of the bins. The last is open, and is labelled as if as wide as the others."""
    labels = np.append(edges, 2 * edges[-1] - edges[-2])
    return labels.astype(int) if (labels % 1 == 0).all() else labels


def _form_by_length(problem: Problem, fleet: Fleet) -> str | None:
    """The fleet whose selectivity this one has, if that is by length."""
    owner, settings = fleet.selectivity_of, problem.settings
    form = None if owner in settings.replaced_selectivity else settings.form_of(owner)
    return owner if form and form.by == "length" else None


def _keys(problem: Problem, fleets: list[Fleet], years: Ints) -> Keys:
    """Length at age in each sample's year and season."""
    growth, edges = problem.description.needed_growth("length_freq.csv"), fleets[0].length_edges
    mean, sd, pattern = growth.patterns(years, np.array([fleet.season for fleet in fleets]))
    if (owner := _form_by_length(problem, fleets[0])) is None:
        return Keys(tuple(range(len(edges) + 1)), length_at_age_key(mean, sd, edges), pattern)
    form = problem.stock.selectivity.form_of(owner)
    grid, curves = length_grid(problem.fleets[form.fleet], growth), problem.blocks.curve
    curve = curves[:, problem.fleets.index(form.fleet)]
    keys = length_at_age_key(mean, sd, grid) * form.is_selected[:, None]
    pooling = np.eye(len(edges) + 1)[np.searchsorted(edges, form.x)]
    form_row = np.asarray(form.row_of_curve)[(curve - curve.min())[years]]
    return Keys(tuple(range(len(grid) + 1)), keys, pattern, owner, form_row, pooling)


def _true_shares(truth: Truth, fleet: Fleet, year: int) -> Floats:
    stock, y = truth.stock, truth.at(year)
    keys = _keys(stock.problem, [fleet], np.array([y]))
    if keys.selected_by is None:
        return np.asarray(truth.selected(fleet.name, year) @ keys.keys[0])
    form = stock.problem.stock.selectivity.form_of(keys.selected_by)
    at_length = stock.population.present(time_sampled(stock.problem, fleet.name))[y] @ keys.keys[0]
    caught = (at_length * at_each_x(form, stock.parameters)[keys.form_row])[0] @ keys.pooling
    return np.asarray(caught / caught.sum())


KIND = Lengths()
