"""A grid of modes, and the weighted ensemble that is drawn from it."""

import itertools
import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.density import log_density
from sbt_bayes.conditioning.fit import with_m4
from sbt_bayes.conditioning.mode import find_mode, hessian
from sbt_bayes.conditioning.observations import prepare
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.settings import (
    LARGEST_GRADIENT,
    Axis,
    ConditionSettings,
    GridSettings,
    overlaid,
)
from sbt_bayes.conditioning.start import from_vector, starting_values, to_vector
from sbt_bayes.conditioning.status import status_dataset, status_of_draws
from sbt_bayes.conditioning.stored import CASE_POINTS, new_fit, parameter_dataset
from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.core.settings import validate


@dataclass(frozen=True)
class Grid:
    """The data, the model and the axes. A cell is the number of a value on each axis."""

    inputs: xr.DataTree
    base: ConditionSettings
    axes: list[Axis]
    indices: Mapping[str, xr.Dataset]
    """The series that a ``cpue_file`` axis names."""

    @property
    def cells(self) -> list[tuple[int, ...]]:
        """Every cell."""
        return list(itertools.product(*(range(len(axis.values)) for axis in self.axes)))

    def values(self, cell: tuple[int, ...]) -> dict[str, Any]:
        """A cell's value of each axis's setting."""
        return {axis.setting: axis.values[i] for axis, i in zip(self.axes, cell, strict=True)}

    def settings(self, cell: tuple[int, ...]) -> ConditionSettings:
        """The model of a cell."""
        changed = self.base.model_dump()
        for setting, value in self.values(cell).items():
            for name in reversed(setting.split(".")):
                value = {name: value}
            changed = overlaid(changed, value)
        return validate(ConditionSettings, changed, f"Grid cell {self.values(cell)}", "condition")

    def problem(self, cell: tuple[int, ...]) -> Problem:
        """The arrays and priors of a cell."""
        inputs = self.inputs.copy()
        if "cpue_file" in (values := self.values(cell)):
            inputs["cpue"] = self.indices[values["cpue_file"]]
        return prepare(inputs, self.settings(cell))


def fit_grid(grid: Grid, settings: GridSettings, executor: Executor) -> xr.DataTree:
    """Find each cell's mode, weight the cells, and draw the ensemble."""
    began, cells = time.perf_counter(), grid.cells
    centre = _checked_centre(grid)
    for line in centre.notices:
        notice(line)
    with threadpool_limits(1):
        start = find_mode(log_density(centre), to_vector(centre, starting_values(centre))).x
    notice(f"Finding the modes of {len(cells)} cells.")
    parts = executor.map(_fit_cell, [(grid, cell, start) for cell in cells], "Grid cells")
    found = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
    log_densities, gradient = found.pop("log_density"), found.pop("largest_gradient")
    converged = gradient < LARGEST_GRADIENT
    if not converged.any() or not (converged.all() or settings.allow_failed):
        raise _failure(grid, gradient, converged)
    prior, weight = cell_weights(grid.axes, np.array(cells), log_densities, converged)
    drawn = _systematic_sample(weight, settings.draws, grid.base.seed)
    best = grid.problem(cells[weight.argmax()])
    parameters = {name.removeprefix("p/"): v for name, v in found.items() if name.startswith("p/")}
    status = {name: v for name, v in found.items() if not name.startswith("p/")}
    variants = _variants(grid, parameters)
    cases = _cases(parameters, weight)
    table = pd.DataFrame([{k: _shown(v) for k, v in grid.values(cell).items()} for cell in cells])
    table = table.assign(
        log_density=log_densities,
        largest_gradient=gradient,
        converged=converged,
        prior_weight=prior,
        weight=weight,
        draws=np.bincount(drawn, minlength=len(cells)),
        depletion=status["depletion"][:, -1],
    )
    groups = {
        "posterior": parameter_dataset(
            best,
            {name: values[drawn][None] for name, values in parameters.items()},
            chain=[0],
            draw=np.arange(len(drawn)),
        ),
        "status": status_dataset(best, {name: v[drawn] for name, v in status.items()}, 1),
        "cases": parameter_dataset(
            best,
            {name: v[list(cases.values())] for name, v in parameters.items()},
            case=list(cases),
        ),
        "cells": table.rename_axis("cell").to_xarray(),
    }
    diagnostics = {
        "draws": len(drawn),
        "seconds": round(time.perf_counter() - began, 1),
        "cells": len(cells),
        "failed_cells": int((~converged).sum()),
        "lost_weight": float(prior[~converged].sum()),
        "effective_cells": float(1 / (weight**2).sum()),
        "largest_gradient": float(np.max(gradient)),
    }
    return new_fit(grid.inputs, best, "grid", groups | variants, diagnostics)


def cell_weights(
    axes: list[Axis], cells: Ints, log_densities: Floats, converged: Bools
) -> tuple[Floats, Floats]:
    """Prior and final weights. Fit shares weight out only among cells that agree on every axis
    that is weighted by prior, so those axes keep their prior weights."""
    prior = np.ones(len(cells))
    for axis, place in zip(axes, cells.T, strict=True):
        given = np.array(axis.weights or [1.0] * len(axis.values))
        prior *= (given / given.sum())[place]
    fixed = cells * [axis.weight_by == "prior" for axis in axes]
    weight = np.zeros(len(cells))
    for key in np.unique(fixed, axis=0):
        group = (fixed == key).all(axis=1)
        if (good := group & converged & (prior > 0)).any():
            share = prior[good] * np.exp(log_densities[good] - log_densities[good].max())
            weight[good] = prior[group].sum() * share / share.sum()
    if not weight.any():
        raise InputError("No cell with a weight above 0 reached a mode. Change the grid's axes.")
    return prior, weight / weight.sum()


def _checked_centre(grid: Grid) -> Problem:
    """The middle cell, once every value of every axis is known to give a model of its shape."""
    for cell in grid.cells:
        grid.settings(cell)
    middle = tuple(len(axis.values) // 2 for axis in grid.axes)
    centre = grid.problem(middle)
    for place, axis in enumerate(grid.axes):
        for number, value in enumerate(axis.values):
            other = grid.problem((*middle[:place], number, *middle[place + 1 :]))
            if _shape(other) != _shape(centre):
                raise InputError(
                    f"grid.axes: {axis.setting} = {value} changes the years, the ages or which "
                    "parameters are estimated, so its cells cannot share an ensemble. Fit it with "
                    "condition, and use diagnose --compare."
                )
    return centre


def _shape(problem: Problem) -> tuple[Any, ...]:
    coords = [list(problem.coords[dim]) for dim in ("year", "age", "selectivity_cell")]
    return list(problem.priors), coords, problem.settings.spawning


def _fit_cell(task: tuple[Grid, tuple[int, ...], Floats]) -> dict[str, Any]:
    grid, cell, start = task
    problem = grid.problem(cell)
    density = log_density(problem)
    mode = find_mode(density, start, hessian(density, start))
    if not mode.found:
        mode = find_mode(density, to_vector(problem, starting_values(problem)))
    parameters = with_m4(from_vector(problem, mode.x[None]), problem)
    status = status_of_draws((problem, parameters))
    for setting, value in grid.values(cell).items():
        if _is_scalar_parameter(setting, value):
            parameters[setting.removeprefix("parameters.")] = np.array([float(value)])
    return {
        "log_density": mode.log_density,
        "largest_gradient": mode.largest_gradient,
        **{name: values[0] for name, values in status.items()},
        **{f"p/{name}": values[0] for name, values in parameters.items()},
    }


def _is_scalar_parameter(setting: str, value: Any) -> bool:
    return setting.startswith("parameters.") and isinstance(value, int | float)


def _variants(grid: Grid, parameters: dict[str, Any]) -> dict[str, xr.Dataset]:
    """Groups for the models that differ in more than parameters. Numbers them in ``variant``."""
    numbers: dict[str, int] = {}
    groups, variant = {}, []
    for cell in grid.cells:
        values = grid.values(cell)
        key = json.dumps([v for k, v in values.items() if not _is_scalar_parameter(k, v)])
        if key not in numbers:
            name = f"variants/{numbers.setdefault(key, len(numbers))}"
            groups[name] = xr.Dataset(attrs={"settings": grid.settings(cell).model_dump_json()})
            if "cpue_file" in values:
                groups[f"{name}/cpue"] = grid.indices[values["cpue_file"]]
        variant.append(numbers[key])
    if key == "[]":
        return {}
    parameters["variant"] = np.array(variant)
    return groups


def _systematic_sample(weight: Floats, count: int, seed: int) -> Ints:
    """Each cell's number of draws is within one of what its weight asks for."""
    random = np.random.default_rng(seed)
    edges = np.cumsum(weight)
    points = (random.random() + np.arange(count)) / count * edges[-1]
    return random.permutation(np.searchsorted(edges, points, side="right"))


def _cases(parameters: dict[str, Any], weight: Floats) -> dict[str, int]:
    """Tier 1: the heaviest cell, and the heaviest at the 5% and 95% points of steepness and B0."""
    cases = {"mode": int(weight.argmax())}
    for case, (name, point) in CASE_POINTS.items():
        if name in parameters:
            at = np.quantile(parameters[name], point, weights=weight, method="inverted_cdf")
            cases[case] = int((weight * (parameters[name] == at)).argmax())
    return cases


def _shown(value: Any) -> Any:
    return float(value) if type(value) in (int, float) else str(value)


def _failure(grid: Grid, gradient: Floats, converged: Bools) -> InputError:
    failed = np.flatnonzero(~converged)
    lines = [f"  {grid.values(grid.cells[i])}: gradient {gradient[i]:.2g}" for i in failed[:20]]
    return InputError(
        f"{len(failed)} of {len(converged)} grid cells reached no mode, among them:\n"
        + "\n".join(lines)
        + "\nChange those values, or set allow_failed = true under [grid] to leave the cells out."
    )
