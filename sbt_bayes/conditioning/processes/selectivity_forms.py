"""Selectivity as a function of a few parameters, by age or by length."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sbt_bayes.conditioning.model.declarations import Declarations
from sbt_bayes.conditioning.model.kernels.keys import THROUGH_KEYS
from sbt_bayes.conditioning.model.priors import Prior
from sbt_bayes.conditioning.model.process_settings import SelectivityForm
from sbt_bayes.core.arrays import Floats, Ints, Tensor
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.vectors import Lanes
from sbt_bayes.inference.kernels import is_symbolic, maths
from sbt_bayes.stock.fleets import Fleet
from sbt_bayes.stock.growth import Growth, length_at_age_key

_STEP_PRIOR = Prior(prior="normal", mean=0, sd=3)
_WIDE_SD = 1.5
# No age that can be caught is quite unselected, so that its share of a sample has a logarithm.
_LEAST_SELECTED = 1e-12


def logistic(x: Tensor, half: Tensor, slope: Tensor) -> Tensor:
    """Rises through 0.5 at ``half``."""
    return (1 + maths(x, half, slope).tanh(slope * (x - half) / 2)) / 2


def double_logistic(
    x: Tensor, half: Tensor, slope: Tensor, falling_half: Tensor, falling_slope: Tensor
) -> Tensor:
    """A logistic that rises, times one that falls."""
    return logistic(x, half, slope) * logistic(x, falling_half, -falling_slope)


def double_normal(x: Tensor, peak: Tensor, rising_width: Tensor, falling_width: Tensor) -> Tensor:
    """Two half-normal curves that meet at ``peak``."""
    xp = maths(x, peak, rising_width, falling_width)
    below, above = xp.minimum(x - peak, 0) / rising_width, xp.maximum(x - peak, 0) / falling_width
    return xp.exp(-(below**2 + above**2) / 2)


_FORMS = {"logistic": logistic, "double-logistic": double_logistic, "double-normal": double_normal}


class FormData(NamedTuple):
    """One fleet's form. A ``row`` is a set of its parameters' values, which some years share."""

    fleet: str
    form: str
    x: Tensor
    """The ages or the lengths that it is computed at. For ``fixed``, the selectivity itself."""
    is_selected: Tensor
    """By age."""
    names: tuple[tuple[str, ...], ...] = ()
    """Of the parameters, by kind and block."""
    block_of_row: Tensor | None = None
    deviation_of_row: Tensor | None = None
    """The row's year among those with deviations, counted from 1. It is 0 for none."""
    steps_to_age: Tensor | None = None
    """For ``age-steps``: 1 where a step (the first axis) adds to an age."""
    row_of_curve: Tensor | None = None
    keys: Tensor | None = None
    key_of_curve: Tensor | None = None
    """By length: each curve's row, and its key from length to age, as growth changes."""


def at_each_x(data: FormData, parameters: Mapping[str, Tensor]) -> Tensor:
    """The form by row, and by age or length."""
    xp = maths(data.x)
    by_block = xp.stack([xp.stack([parameters[name] for name in kind]) for kind in data.names], 1)
    values = by_block[data.block_of_row]
    if data.deviation_of_row is not None:
        sd, normal = (parameters[f"{x}_{data.fleet}"] for x in ("sigma_selectivity", "selectivity"))
        deviation = xp.concatenate([np.zeros((1, len(data.names))), sd * normal])
        deviation = deviation[data.deviation_of_row]
        values = values + deviation if data.form == "age-steps" else values * xp.exp(deviation)
    if data.form == "age-steps":
        return xp.exp(xp.dot(values, data.steps_to_age))
    columns = (values[:, kind][:, None] for kind in range(len(data.names)))
    return _FORMS[data.form](data.x[None, :], *columns) + _LEAST_SELECTED  # type: ignore[operator]


def form_curves(ages: Lanes, data: FormData, parameters: Mapping[str, Tensor]) -> Tensor:
    """Selectivity by curve and age. A logistic keeps its own scale, and the others peak at 1."""
    if data.form == "fixed":
        return (data.x * data.is_selected)[None, :]
    curves = at_each_x(data, parameters)
    if data.keys is not None:
        curves = THROUGH_KEYS(ages, curves[data.row_of_curve], data.keys, data.key_of_curve)
    curves = curves * data.is_selected[None, :]
    if data.form in ("age-steps", "double-logistic"):
        return peaking_at_one(ages, curves)
    return curves


def peaking_at_one(ages: Lanes, curves: Tensor) -> Tensor:
    """Curves along the last axis, each divided by its largest value."""
    # PyTensor gives the whole gradient of a maximum to each of several equal values, as on a flat
    # top. A tilt that is lost in the last digits leaves only one.
    tilt = 1 - 4e-15 * np.arange(len(ages)) * is_symbolic(curves)
    return curves / (curves * tilt).max(axis=-1, keepdims=True)


def length_grid(fleet: Fleet, growth: Growth) -> Floats:
    """The edges of a fleet's length bins, carried on into its two open bins."""
    if not fleet.length_edges:
        raise InputError(f"condition.fleets.{fleet.name} needs length_edges. Give them, in cm.")
    edges, longest = np.array(fleet.length_edges), (growth.mean + 2 * growth.sd).max()
    first_width, last_width = np.diff(edges)[[0, -1]]
    below = np.arange(edges[0] - first_width, first_width, -first_width)[::-1]
    return np.concatenate([below, edges, np.arange(edges[-1] + last_width, longest, last_width)])


def declare_form(
    declared: Declarations,
    fleet: Fleet,
    given: SelectivityForm,
    first_fished: int,
    growth: Growth | None,
) -> tuple[FormData, Ints]:
    """Add a form's parameters. Also gives the curve of each year, counted from 0."""
    years, ages = (np.asarray(declared.coords[dim]) for dim in ("year", "age"))
    x = np.minimum(ages, given.last_age or ages[-1]).astype(float)
    data = FormData(fleet.name, given.form, x, 1.0 * (ages >= given.first_age))
    if given.at_age is not None:
        at_age = np.array(given.at_age)[np.minimum(x.astype(int), len(given.at_age) - 1)]
        return data._replace(x=at_age), np.zeros(len(years), int)
    if given.by == "length":
        if growth is None:
            raise InputError(
                f"condition.fleets.{fleet.name}: selectivity by length needs mean_length.csv. "
                "Add it, or select by age."
            )
        edges = length_grid(fleet, growth)
        outer = 2 * edges[[0, -1]] - edges[[1, -2]]
        bounds = np.concatenate([outer[:1], edges, outer[1:]])
        data = data._replace(x=(bounds[1:] + bounds[:-1]) / 2)
    kinds = _priors(given, data.x)
    starts = [year for year in given.change_years if years[0] < year <= years[-1]]
    names = []
    for kind, prior in kinds.items():
        usual = f"selectivity_{fleet.name}_{kind}"
        names.append((usual, *(f"{usual}_from_{year}" for year in starts)))
        chosen = declared.chosen_priors.get(f"selectivity_{fleet.name}_step", prior)
        chosen = declared.chosen_priors.get(usual, chosen)
        for name in names[-1]:
            declared.add_parameter(name, chosen, positive=given.form != "age-steps")
    varied = _declare_deviations(declared, fleet, given, list(kinds), first_fished)
    by_year = np.column_stack([np.searchsorted(starts, years, "right"), varied.cumsum() * varied])
    rows, row_of_year = np.unique(by_year, axis=0, return_inverse=True)
    data = data._replace(
        names=tuple(names),
        block_of_row=rows[:, 0],
        deviation_of_row=rows[:, 1] if varied.any() else None,
    )
    if given.form == "age-steps":
        data = data._replace(steps_to_age=1.0 * (_step_ages(given, x)[:, None] <= ages))
    if given.by == "age" or growth is None:
        return data, row_of_year.ravel()
    mean, sd, pattern = growth.patterns(np.arange(len(years)), fleet.season)
    pairs = np.column_stack([row_of_year.ravel(), pattern])
    curves, curve_of_year = np.unique(pairs, axis=0, return_inverse=True)
    keys = length_at_age_key(mean, sd, edges).swapaxes(1, 2)
    data = data._replace(row_of_curve=curves[:, 0], keys=keys, key_of_curve=curves[:, 1])
    return data, curve_of_year.ravel()


def _declare_deviations(
    declared: Declarations, fleet: Fleet, given: SelectivityForm, kinds: list[str], first: int
) -> Ints:
    """1 in each year that has deviations."""
    years, name = np.asarray(declared.coords["year"]), f"selectivity_{fleet.name}"
    if given.deviations is None:
        return np.zeros(len(years), int)
    first, last = given.deviations.years or (first, years[-1])
    varied = (years >= first) & (years <= last)
    if varied.any():
        declared.add_parameter(f"sigma_{name}", given.deviations.sd, positive=True)
        declared.add_series(
            name, **{f"{name}_year": years[varied], f"{name}_parameter": np.array(kinds)}
        )
        recent = given.deviations.future_years
        declared.futures.append(f"{name} holds its mean of the last {recent} years")
    return varied.astype(int)


def _step_ages(given: SelectivityForm, x: Floats) -> Ints:
    return np.arange(given.first_age + 1, int(x[-1]) + 1)


def _priors(given: SelectivityForm, x: Floats) -> dict[str, Prior]:
    """Wide priors, on the scale of the ages or the lengths that there are."""
    if given.form == "age-steps":
        return {f"step_{age}": _STEP_PRIOR for age in _step_ages(given, x)}
    span = float(x[-1])
    young = span * (0.25 if given.by == "age" else 0.5)
    rising = {"half": young, "slope": 12 / span}
    medians = {
        "logistic": rising,
        "double-logistic": rising | {"falling_half": 0.9 * span, "falling_slope": 6 / span},
        "double-normal": {"peak": young, "rising_width": span / 6, "falling_width": span / 3},
    }
    return {
        kind: Prior(prior="lognormal", median=median, sd=_WIDE_SD)
        for kind, median in medians[given.form].items()
    }
