"""The layout of a fit, and the way back from it to the model. Nothing here needs PyMC.

A fit is a DataTree. ``posterior``, ``sample_stats`` and ``observed_data`` are as ArviZ expects.
``status`` has the stock's status in every draw, ``cases`` the parameters of tier 1, and
``inputs`` the data as they were read. A grid also has ``cells``. Where its cells differ in more
than parameters, each distinct model is in ``variants``, and ``variant`` numbers the draws' models.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.observations import prepare
from sbt_bayes.conditioning.predictions import Predictions
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.settings import ConditionSettings

# Beside the mode, tier 1 has these cases: a parameter held at a point of its posterior.
CASE_POINTS = {
    "steepness_low": ("steepness", 0.05),
    "steepness_high": ("steepness", 0.95),
    "B0_low": ("B0", 0.05),
    "B0_high": ("B0", 0.95),
}
_VECTORS = {"log_recruitment": "year", "log_selectivity": "selectivity_cell"}


def data_hash(inputs: xr.DataTree) -> str:
    """A SHA-256 of the numbers that were read, whatever form their files had."""
    digest = hashlib.sha256()
    for group in sorted(inputs.children):
        for name, variable in sorted(inputs[group].to_dataset().variables.items()):
            if name != "row" and variable.dtype.kind in "fiu":
                numbers = np.nan_to_num(variable.values.astype("<f8"), nan=-1.0)
                digest.update(f"{group}/{name}".encode() + numbers.tobytes())
    return digest.hexdigest()


def parameter_dataset(problem: Problem, values: dict[str, Any], **coords: Any) -> xr.Dataset:
    """Parameters whose leading axes are the given coordinates, with their names and dims."""
    lead = tuple(coords)
    variables = {
        name: ((*lead, _VECTORS[name]) if name in _VECTORS else lead, value)
        for name, value in values.items()
    }
    return xr.Dataset(variables, coords | {dim: problem.coords[dim] for dim in _VECTORS.values()})


def new_fit(
    inputs: xr.DataTree,
    problem: Problem,
    method: str,
    groups: dict[str, xr.Dataset],
    diagnostics: dict[str, Any],
) -> xr.DataTree:
    """Join groups of results to the data and the settings that they came from."""
    observed = xr.Dataset(
        {
            kind: (dims, problem.arrays[f"{kind}_observed"])
            for kind, dims in problem.observed.items()
        },
        {dim: problem.coords[dim] for dims in problem.observed.values() for dim in dims},
    )
    fit = xr.DataTree.from_dict(groups | {"observed_data": observed})
    fit["inputs"] = inputs.copy()
    fit.attrs = {
        "method": method,
        "settings": problem.settings.model_dump_json(),
        "seed": problem.settings.seed,
        "data_hash": data_hash(inputs),
        "simulated": int(inputs.attrs["simulated"]),
        "notices": "\n".join(problem.notices),
        "diagnostics": json.dumps(diagnostics),
    }
    return fit


def settings_of(fit: xr.DataTree) -> ConditionSettings:
    """The settings that a fit, or one of a grid's variants, was made with."""
    return ConditionSettings.model_validate(json.loads(fit.attrs["settings"]))


def inputs_of(fit: xr.DataTree, variant: int = 0) -> xr.DataTree:
    """The data of a fit, as they were read."""
    inputs = fit.children["inputs"].copy()
    if "variants" in fit and "cpue" in fit[f"variants/{variant}"].children:
        inputs["cpue"] = fit[f"variants/{variant}/cpue"].to_dataset()
    return inputs


def problem_of(fit: xr.DataTree, variant: int = 0) -> Problem:
    """The arrays and priors of a fit."""
    holder = fit.children["variants"].children[str(variant)] if "variants" in fit else fit
    return prepare(inputs_of(fit, variant), settings_of(holder))


def heaviest_model(fit: xr.DataTree) -> tuple[xr.DataTree, Problem]:
    """The data and the problem of a fit, or of a grid's heaviest cell."""
    variant = int(fit["cases/variant"].data[0]) if "variants" in fit else 0
    inputs = inputs_of(fit, variant)
    return inputs, prepare(inputs, settings_of(fit))


def flattened(group: xr.DataTree | xr.DataArray) -> dict[str, Any]:
    """A group's variables as arrays, with chain and draw joined into one axis."""
    return {
        str(name): variable.values.reshape(-1, *variable.shape[2:])
        if "chain" in variable.dims
        else variable.values
        for name, variable in group.data_vars.items()
    }


def each_draw(
    fit: xr.DataTree, numbers: Sequence[int], group: str = "posterior"
) -> Iterator[tuple[Problem, Predictions]]:
    """The model at each of the numbered draws, or cases."""
    arrays = flattened(fit[group])
    variants = arrays.pop("variant", None)
    problems: dict[int, Problem] = {}
    for number in numbers:
        variant = 0 if variants is None else int(variants[number])
        if variant not in problems:
            problems[variant] = problem_of(fit, variant)
        values = {name: array[number] for name, array in arrays.items()}
        yield problems[variant], Predictions(problems[variant].arrays | values)
