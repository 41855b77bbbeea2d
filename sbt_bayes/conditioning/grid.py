"""A grid of fits, and the weighted ensemble that is drawn from it."""

import itertools
import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from sbt_bayes.conditioning.extensions.source import Extensions
from sbt_bayes.conditioning.model.density import parameters_at
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import overlaid
from sbt_bayes.conditioning.peak import mode_of
from sbt_bayes.conditioning.reference_set import sample_cells
from sbt_bayes.conditioning.results.status import status_dataset, status_of_draws
from sbt_bayes.conditioning.results.stored import (
    CASE_POINTS,
    Convergence,
    new_fit,
    parameter_dataset,
)
from sbt_bayes.conditioning.settings import Axis, ConditionSettings, GridSettings
from sbt_bayes.core.arrays import Bools, Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.core.settings import validate
from sbt_bayes.inference.mode import LARGEST_GRADIENT

Cell = tuple[int, ...]


@dataclass(frozen=True)
class Grid:
    """The data, the model and the axes. A cell is the number of a value on each axis."""

    inputs: xr.DataTree
    base: ConditionSettings
    axes: list[Axis]
    indices: Mapping[str, xr.Dataset]
    """The series that a ``cpue_file`` axis names."""
    extensions: Extensions = field(default_factory=Extensions)

    @property
    def cells(self) -> list[Cell]:
        """Every cell."""
        return list(itertools.product(*(range(len(axis.values)) for axis in self.axes)))

    @property
    def middle(self) -> Cell:
        """The cell that the others start from."""
        return tuple(len(axis.values) // 2 for axis in self.axes)

    def values(self, cell: Cell) -> dict[str, Any]:
        """A cell's value of each axis's setting."""
        return {axis.setting: axis.values[i] for axis, i in zip(self.axes, cell, strict=True)}

    def settings(self, cell: Cell) -> ConditionSettings:
        """The model of a cell."""
        changed = self.base.model_dump()
        for setting, value in self.values(cell).items():
            for name in reversed(setting.split(".")):
                value = {name: value}
            changed = overlaid(changed, value)
        return validate(ConditionSettings, changed, f"Grid cell {self.values(cell)}", "condition")

    def problem(self, cell: Cell) -> Problem:
        """The arrays and priors of a cell."""
        inputs = self.inputs.copy()
        if "cpue_file" in (values := self.values(cell)):
            inputs["cpue"] = self.indices[values["cpue_file"]]
        return self.extensions.prepare(inputs, self.settings(cell))


def fit_grid(grid: Grid, settings: GridSettings, executor: Executor) -> xr.DataTree:
    """Find each cell's mode, weight the cells, sample them if asked, and draw the ensemble."""
    began, cells = time.perf_counter(), grid.cells
    centre, warnings = _checked_centre(grid)
    for line in centre.notices:
        notice(line)
    with threadpool_limits(1):
        start = mode_of(centre).x
    notice(f"Finding the modes of {len(cells)} cells.")
    # Extensions run only in this process. Without any, each worker prepares its own cells.
    prepared = [grid.problem(cell) if grid.extensions else grid for cell in cells]
    tasks = [(source, cell, start) for source, cell in zip(prepared, cells, strict=True)]
    parts = executor.map(_fit_cell, tasks, "Grid cells")
    found = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
    x, log_densities, gradient = map(found.pop, ("x", "log_density", "largest_gradient"))
    converged = gradient < LARGEST_GRADIENT
    if not converged.any() or not (converged.all() or settings.allow_failed):
        raise _failure(grid, gradient, converged)
    prior, weight = cell_weights(grid.axes, np.array(cells), log_densities, converged)
    drawn = _systematic_sample(weight, settings.draws, grid.base.seed)
    best = grid.problem(cells[weight.argmax()])
    best.warnings += warnings
    modes = {name.removeprefix("p/"): v for name, v in found.items() if name.startswith("p/")}
    on_axes = _axis_parameters(grid)
    variants = _variants(grid, on_axes)
    table = pd.DataFrame([{k: _shown(v) for k, v in grid.values(cell).items()} for cell in cells])
    table = table.assign(
        log_density=log_densities,
        largest_gradient=gradient,
        converged=converged,
        prior_weight=prior,
        weight=weight,
        draws=np.bincount(drawn, minlength=len(cells)),
        depletion=found["depletion"][:, -1],
    )
    if settings.method == "nuts":
        problems = {int(n): grid.problem(cells[n]) for n in np.unique(drawn)}
        pooled = sample_cells(problems, x, int(weight.argmax()), drawn, executor)
        parameters, status, convergence = pooled.parameters, pooled.status, pooled.convergence
        table = table.drop(columns="converged").join(pooled.cells)
        table["converged"] = table.converged.eq(True)
    else:
        parameters = {name: v[drawn] for name, v in modes.items()}
        status = {name: v[drawn] for name, v in found.items() if not name.startswith("p/")}
        convergence = Convergence(len(drawn))
    parameters |= {name: v[drawn] for name, v in on_axes.items()}
    cases = _cases(modes | on_axes, weight)
    at_cases = {name: v[list(cases.values())] for name, v in (modes | on_axes).items()}
    by_chain = {name: v[None] for name, v in parameters.items()}
    groups = {
        "posterior": parameter_dataset(best, by_chain, chain=[0], draw=np.arange(len(drawn))),
        "status": status_dataset(best, status, 1),
        "cases": parameter_dataset(best, at_cases, case=list(cases)),
        "cells": table.rename_axis("cell").to_xarray(),
    }
    groups |= grid.extensions.predictive_groups(best, groups["posterior"])
    convergence = replace(
        convergence,
        seconds=round(time.perf_counter() - began, 1),
        cells=len(cells),
        failed_cells=int((~converged).sum()),
        lost_weight=float(prior[~converged].sum()),
        effective_cells=float(1 / (weight**2).sum()),
        largest_gradient=float(np.max(gradient)),
        log_density_at_mode=float(log_densities[weight.argmax()]),
    )
    method = "grid-nuts" if settings.method == "nuts" else "grid"
    return new_fit(grid.inputs, best, method, groups | variants, convergence)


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


def _checked_centre(grid: Grid) -> tuple[Problem, list[str]]:
    """The middle cell, once every value of every axis is known to give a model of its shape.

    Also a warning of each axis on which two values give the same model.
    """
    for cell in grid.cells:
        grid.settings(cell)
    middle, warnings = grid.middle, []
    centre = grid.problem(middle)
    for place, axis in enumerate(grid.axes):
        name = axis.setting.removeprefix("parameters.")
        if centre.extended and name in centre.extended.record.own_priors:
            raise InputError(
                f"grid.axes: an extension gives {name} a prior, and this axis would fix it. Give "
                "[[grid.axes]] without it, or leave the extension out."
            )
        models = []
        for number, value in enumerate(axis.values):
            other = grid.problem((*middle[:place], number, *middle[place + 1 :]))
            if _shape(other) != _shape(centre):
                raise InputError(
                    f"grid.axes: {axis.setting} = {value} changes the years, the ages or which "
                    "parameters are estimated, so its cells cannot share an ensemble. Fit it with "
                    "condition, and use compare."
                )
            models.append(other.digest)
        if len(set(models)) < len(models):
            warnings.append(
                f"Values of the grid's axis {axis.setting} give the same fit, as the folder lacks "
                "the data that they act on, or the model does not use them. That is no evidence "
                "that it does not matter."
            )
    return centre, warnings


def _shape(problem: Problem) -> tuple[Any, ...]:
    coords = [list(problem.coords[dim]) for dim in ("year", "age", "selectivity_cell")]
    settings = problem.settings
    return (
        list(problem.layout.places),
        coords,
        settings.spawning,
        settings.msy,
        settings.status_year,
    )


def _fit_cell(task: tuple[Grid | Problem, Cell, Floats]) -> dict[str, Any]:
    source, cell, start = task
    problem = source.problem(cell) if isinstance(source, Grid) else source
    mode = mode_of(problem, start, is_near=True)
    if not mode.found:
        mode = mode_of(problem)
    parameters = parameters_at(problem, mode.x[None])
    return {
        "x": mode.x,
        "log_density": mode.log_density,
        "largest_gradient": mode.largest_gradient,
        **{name: values[0] for name, values in status_of_draws((problem, parameters)).items()},
        **{f"p/{name}": values[0] for name, values in parameters.items()},
    }


def _axis_parameters(grid: Grid) -> dict[str, np.ndarray]:
    """By cell, the values of the parameters that the axes fix."""
    values = [grid.values(cell) for cell in grid.cells]
    return {
        axis.setting.removeprefix("parameters."): np.array([v[axis.setting] for v in values], float)
        for axis in grid.axes
        if all(_is_scalar_parameter(axis.setting, value) for value in axis.values)
    }


def _is_scalar_parameter(setting: str, value: Any) -> bool:
    return setting.startswith("parameters.") and isinstance(value, int | float)


def _variants(grid: Grid, parameters: dict[str, np.ndarray]) -> dict[str, xr.Dataset]:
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


def _cases(parameters: dict[str, np.ndarray], weight: Floats) -> dict[str, int]:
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
