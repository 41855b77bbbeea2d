"""Every fleet's selectivity, as rows of one array: the free curves first, and then each form's."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sbt_bayes.conditioning.model.declarations import Declarations
from sbt_bayes.conditioning.model.settings import ModelSettings
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.processes.free_selectivity import (
    Blocks,
    FreeData,
    declare_free_curves,
    free_curves,
)
from sbt_bayes.conditioning.processes.selectivity_forms import FormData, declare_form, form_curves
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.vectors import Lanes
from sbt_bayes.inference.kernels import maths
from sbt_bayes.stock.fleets import Fleets
from sbt_bayes.stock.growth import Growth


class Replaced(NamedTuple):
    """A fleet whose selectivity an extension gives, by year."""

    fleet: str
    built_in_curve: Tensor
    """By year, the row that it has until then."""


class SelectivityData(NamedTuple):
    """What selectivity takes from the settings and the data."""

    free: FreeData | None
    forms: tuple[FormData, ...]
    replaced: tuple[Replaced, ...] = ()

    def form_of(self, fleet: str) -> FormData:
        """The form of a fleet that has one of its own."""
        return next(form for form in self.forms if form.fleet == fleet)


def selectivity_curves(
    ages: Lanes, data: SelectivityData, parameters: Mapping[str, Tensor]
) -> Tensor:
    """Selectivity by curve and age."""
    parts = [free_curves(data.free, parameters)] if data.free else []
    parts += [form_curves(ages, form, parameters) for form in data.forms]
    curves = maths(*parts).concatenate(parts) if len(parts) > 1 else parts[0]
    if not data.replaced:
        return curves
    by_year = [
        parameters.get(futures.SELECTIVITY + fleet, curves[built_in_curve])
        for fleet, built_in_curve in data.replaced
    ]
    return maths(curves).concatenate([curves, *by_year])


def future_selectivity(
    settings: ModelSettings,
    fleets: Fleets,
    curves: Floats,
    curve_of: Ints,
    parameters: Mapping[str, Tensor],
) -> Floats:
    """By fleet and age, the last year's curve or, where it varies yearly, a recent mean."""
    future = curves[curve_of[-1]]
    for number, fleet in enumerate(fleets):
        form, years = settings.form_of(fleet.selectivity_of), 1
        if (rule := futures.rule_name(futures.SELECTIVITY + fleet.selectivity_of)) in parameters:
            years = int(parameters[rule][0])
        elif form and form.deviations:
            years = form.deviations.future_years
        if years > 1:
            future[number] = curves[curve_of[-years:, number]].mean(axis=0)
    return np.asarray(future)


def declare_selectivity(
    declared: Declarations, settings: ModelSettings, first_fished: int, growth: Growth | None
) -> tuple[SelectivityData, Blocks]:
    """Lay out the curves of every fleet, and add their parameters."""
    fleets, years = settings.all_fleets, np.asarray(declared.coords["year"])
    owners = [fleet for fleet in fleets if fleet.selectivity_of == fleet.name]
    free = [fleet.name for fleet in owners if not settings.form_of(fleet.name)]
    free_data, blocks, curve_of = declare_free_curves(declared, settings, free, first_fished)
    forms, is_selected = [], [blocks.cell >= 0]
    for fleet in owners:
        if given := settings.form_of(fleet.name):
            form, curve = declare_form(declared, fleet, given, first_fished, growth)
            curve_of[fleet.name] = curve + sum(map(len, is_selected))
            selected = form.is_selected * (form.x if given.form == "fixed" else 1) > 0
            is_selected.append(np.tile(selected, (curve.max() + 1, 1)))
            forms.append(form)
    # An extension's curves follow all these, so that it can start from the built-in ones.
    replaced = tuple(Replaced(name, curve_of[name]) for name in settings.replaced_selectivity)
    for name, built_in_curve in replaced:
        curve_of[name] = np.arange(len(years)) + sum(map(len, is_selected))
        is_selected.append(np.concatenate(is_selected)[built_in_curve])
    blocks = blocks._replace(
        curve=np.column_stack([curve_of[fleet.selectivity_of] for fleet in fleets]),
        is_selected=np.concatenate(is_selected),
    )
    return SelectivityData(free_data, tuple(forms), replaced), blocks
