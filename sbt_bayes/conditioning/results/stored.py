"""The layout of a fit, and the way back from it to the model. Nothing here needs PyMC.

A fit is a DataTree. ``posterior``, ``sample_stats`` and ``observed_data`` are as ArviZ expects.
``status`` has the stock's status in every draw, ``cases`` the parameters of tier 1, and
``inputs`` the data as they were read. A grid also has ``cells``. Where its cells differ in more
than parameters, each distinct model is in ``variants``, and ``variant`` numbers the draws' models.
A fit with extensions holds all that follows from them, and their names, which are never run.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.model.extended import Record
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.conditioning.prepare import account_of, prepare
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.core.arrays import Floats

# Beside the mode, tier 1 has these cases: a parameter held at a point of its posterior.
CASE_POINTS = {
    "steepness_low": ("steepness", 0.05),
    "steepness_high": ("steepness", 0.95),
    "B0_low": ("B0", 0.05),
    "B0_high": ("B0", 0.95),
}


@dataclass(frozen=True)
class Convergence:
    """How a fit went. What its method does not measure is None."""

    draws: int
    seconds: float | None = None
    parameters: int | None = None
    log_density_at_mode: float | None = None
    largest_gradient: float | None = None
    hessian_positive_definite: bool | None = None
    max_rhat: float | None = None
    min_ess_bulk: float | None = None
    min_ess_tail: float | None = None
    divergences: int | None = None
    worst_rhat: str | None = None
    worst_ess_bulk: str | None = None
    steps_per_draw: float | None = None
    sampled_draws: int | None = None
    """Of a sampled grid: over all its cells, before they were pooled."""
    cells: int | None = None
    failed_cells: int | None = None
    lost_weight: float | None = None
    effective_cells: float | None = None

    def measured(self) -> dict[str, float | str]:
        """The measures that there are, by name."""
        return {name: value for name, value in asdict(self).items() if value is not None}


def data_hash(inputs: xr.DataTree) -> str:
    """A SHA-256 of the numbers that were read, whatever form their files had."""
    digest = hashlib.sha256()
    for group in sorted(inputs.children):
        for name, variable in sorted(inputs[group].to_dataset().variables.items()):
            if name != "row" and variable.dtype.kind in "fiu":
                numbers = np.nan_to_num(variable.values.astype("<f8"), nan=-1.0)
                digest.update(f"{group}/{name}".encode() + numbers.tobytes())
    return digest.hexdigest()


def parameter_dataset(problem: Problem, values: Mapping[str, Floats], **coords: Any) -> xr.Dataset:
    """Parameters whose leading axes are the given coordinates, with their names and dims."""
    dims = {name: problem.dims.get(name, ()) for name in values}
    variables = {name: ((*coords, *dims[name]), value) for name, value in values.items()}
    used = dict.fromkeys(["year", *(dim for names in dims.values() for dim in names)])
    return xr.Dataset(variables, coords | {dim: problem.coords[dim] for dim in used})


def new_fit(
    inputs: xr.DataTree,
    problem: Problem,
    method: str,
    groups: Mapping[str, xr.Dataset],
    convergence: Convergence,
) -> xr.DataTree:
    """Join groups of results to the data and the settings that they came from."""
    record = problem.extended.record if problem.extended else None
    fitted = [d for d in problem.observed.values() if not record or d.name not in record.replaced]
    observed = xr.Dataset(
        {data.name: (data.dims, data.observed) for data in fitted},
        {dim: problem.coords[dim] for data in fitted for dim in data.dims},
    ).merge(groups.get("observed_data", {}))
    fit = xr.DataTree.from_dict({**groups, "observed_data": observed})
    fit["inputs"] = inputs.copy()
    fit.attrs = {
        "method": method,
        "settings": problem.settings.model_dump_json(),
        # netCDF has no larger whole numbers.
        "seed": seed if (seed := problem.settings.seed) < 2**64 else str(seed),
        "data_hash": data_hash(inputs),
        "simulated": int(inputs.attrs["simulated"]),
        "notices": "\n".join(problem.notices),
        "warnings": "\n".join(problem.warnings),
        "diagnostics": json.dumps(convergence.measured()),
    }
    account_of(inputs, problem).keep_in(fit.attrs)
    if record:
        fit.attrs["extensions"] = record.model_dump_json()
    return fit


def convergence_of(fit: xr.DataTree) -> Convergence:
    """How a fit went."""
    return Convergence(**json.loads(fit.attrs["diagnostics"]))


def record_of(fit: xr.DataTree) -> Record | None:
    """What a fit keeps of its extensions, if it had any."""
    text = fit.attrs.get("extensions")
    return Record.model_validate_json(text) if text else None


def is_sampled(fit: xr.DataTree) -> bool:
    """Whether its draws are NUTS's, and not those of an approximation at one mode or several."""
    return fit.attrs["method"] in ("nuts", "grid-nuts")


def settings_of(fit: xr.DataTree) -> ConditionSettings:
    """The settings that a fit, or one of a grid's variants, was made with."""
    return ConditionSettings.model_validate(json.loads(fit.attrs["settings"]))


def inputs_of(fit: xr.DataTree, variant: int = 0) -> xr.DataTree:
    """The data of a fit, as they were read."""
    inputs = fit.children["inputs"].copy()
    if "variants" in fit and "cpue" in fit[f"variants/{variant}"].children:
        inputs["cpue"] = fit[f"variants/{variant}/cpue"].to_dataset()
    return inputs


def problem_of(fit: xr.DataTree, variant: int = 0, kinds: Sequence[DataKind[Any]] = ()) -> Problem:
    """The built-in part of a fit's model, and that of any of the user's own ``kinds``."""
    holder = fit.children["variants"].children[str(variant)] if "variants" in fit else fit
    return prepare(inputs_of(fit, variant), settings_of(holder), kinds)


def heaviest_inputs(fit: xr.DataTree) -> xr.DataTree:
    """The data of a fit, or of a grid's heaviest cell, which the fit's settings are those of."""
    return inputs_of(fit, int(fit["cases/variant"].data[0]) if "variants" in fit else 0)


def flattened(group: xr.DataTree | xr.DataArray | xr.Dataset) -> dict[str, np.ndarray]:
    """A group's variables as arrays, with chain and draw joined into one axis."""
    return {
        str(name): variable.values.reshape(-1, *variable.shape[2:])
        if "chain" in variable.dims
        else variable.values
        for name, variable in group.data_vars.items()
    }


def each_draw(
    fit: xr.DataTree,
    numbers: Sequence[int],
    group: str = "posterior",
    kinds: Sequence[DataKind[Any]] = (),
) -> Iterator[Stock]:
    """The stock at each of the numbered draws, or cases."""
    arrays = flattened(fit[group])
    variants = arrays.pop("variant", None)
    problems: dict[int, Problem] = {}
    for number in numbers:
        variant = 0 if variants is None else int(variants[number])
        if variant not in problems:
            problems[variant] = problem_of(fit, variant, kinds)
        values = {name: array[number] for name, array in arrays.items()}
        yield Stock(problems[variant], values)


def stock_at_mode(fit: xr.DataTree) -> Stock:
    """The stock at a fit's mode, or at that of a grid's heaviest cell."""
    return next(each_draw(fit, [0], "cases"))
