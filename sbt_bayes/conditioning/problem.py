"""Inputs and settings, turned into the arrays and priors of one fit."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.catches import total_catch
from sbt_bayes.conditioning.priors import LARGEST_PSI, Prior, uniform
from sbt_bayes.conditioning.selectivity import Blocks, selectivity_blocks
from sbt_bayes.conditioning.settings import ConditionSettings
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.errors import InputError
from sbt_bayes.stock.fleets import FISHERIES, SEASON
from sbt_bayes.stock.growth import default_sd_length, fishery_weights, reproductive_output

_ENDS = ("lower", "upper")
_PHI_DEGREE = 12
_LAST_CHANGE_IN_M = 25


@dataclass
class Problem:
    """Everything that the density of one fit depends on.

    ``arrays`` holds the data and the fixed parameters, and ``priors`` the scalar parameters that
    are estimated. Each kind of observation is in ``observed``, with the name of its dimension.
    """

    settings: ConditionSettings
    years: Ints
    blocks: Blocks
    mean_length: Floats
    sd_length: Floats
    arrays: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Prior] = field(default_factory=dict)
    coords: dict[str, Any] = field(default_factory=dict)
    observed: dict[str, tuple[str, ...]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def add(self, **arrays: Any) -> None:
        """Add data, in the one layout and the two types that the kernels are compiled for."""
        for name, values in arrays.items():
            whole = np.issubdtype(np.asarray(values).dtype, np.integer)
            self.arrays[name] = np.array(values, np.int64 if whole else np.float64, order="C")

    def add_parameter(self, name: str, prior: Prior) -> None:
        """Add a parameter: as data if it is fixed."""
        if prior.fixed:
            self.add(**{name: float(prior.centre)})
        else:
            self.priors[name] = prior
            arguments = prior.arguments | dict(zip(_ENDS, prior.support(name), strict=True))
            finite = {key: value for key, value in arguments.items() if np.isfinite(value)}
            self.add(**{f"{name}_prior_{key}": float(value) for key, value in finite.items()})

    @property
    def data(self) -> dict[str, Any]:
        """The arrays, and the length of each dimension."""
        lengths = {name: np.array(len(labels), np.int64) for name, labels in self.coords.items()}
        return self.arrays | lengths

    @property
    def structure(self) -> str:
        """Equal for problems that one compiled density serves."""
        priors = {name: prior.prior for name, prior in self.priors.items()}
        return json.dumps([sorted(self.data), priors, self.observed])

    @property
    def size(self) -> int:
        """The number of estimated parameters: scalars, then recruitments, then selectivity."""
        return len(self.priors) + len(self.years) + len(self.blocks.labels)


def stock_problem(inputs: xr.DataTree, settings: ConditionSettings) -> Problem:
    """The dynamics of a fit, with no observations yet."""
    years = _model_years(inputs, settings)
    ages = np.arange(settings.plus_group + 1)
    growth = inputs["growth"].to_dataset().sel(year=years, age=ages)
    mean = growth.mean_length.values
    sd = growth.sd_length.values if "sd_length" in growth else default_sd_length(mean)
    catch = total_catch(inputs, settings, years)
    if not catch.any():
        raise InputError(f"{inputs['catch'].attrs['file']}: no catch to {years[-1]}. Give some.")
    blocks = selectivity_blocks(settings, years, int(years[catch.any(axis=1)][0]))
    problem = Problem(settings, years, blocks, mean, np.array(np.broadcast_to(sd, mean.shape)))
    problem.coords = {"year": years, "age": ages, "selectivity_cell": blocks.labels}
    weight = fishery_weights(mean, problem.sd_length)
    problem.add(
        catch=catch,
        weight=weight,
        season=SEASON[: len(FISHERIES)],
        fishery_curve=blocks.curve[:, : len(FISHERIES)],
        selectivity_cells=blocks.cell,
        precision_values=blocks.precision.data,
        precision_columns=blocks.precision.indices,
        precision_starts=blocks.precision.indptr,
        selectivity_constant=blocks.half_log_determinant
        - len(blocks.labels) * np.log(2 * np.pi) / 2,
    )
    for name in ("B0", "steepness", "sigma_R", "rho"):
        problem.add_parameter(name, getattr(settings.parameters, name))
    _add_mortality(problem)
    if settings.spawning == "biomass":
        problem.add(mature_weight=stock_weight(problem) * (ages >= settings.maturity_age))
    _add_phi(problem, inputs)
    return problem


def stock_weight(problem: Problem) -> Floats:
    """Tonnes a fish at the start of the year, by year and age: LL4's, the spawning weight."""
    return np.ascontiguousarray(problem.arrays["weight"][:, FISHERIES.index("LL4")])


def _model_years(inputs: xr.DataTree, settings: ConditionSettings) -> Ints:
    catch, growth = inputs["catch"], inputs["growth"]
    caught, grown = catch["year"].data, growth["year"].data
    first = min(grown[0], caught[0]) if settings.first_year is None else settings.first_year
    last = caught[-1] if settings.last_year is None else settings.last_year
    if not caught[0] < last <= caught[-1]:
        raise InputError(
            f"{catch.attrs['file']}: the catch runs from {caught[0]} to {caught[-1]}, so the last "
            f"year cannot be {last}. Give a --last-year after the first and within the file."
        )
    if first > caught[0]:
        raise InputError(
            f"condition.first_year is {first}, but {catch.attrs['file']} starts in {caught[0]}. "
            "The stock starts unfished, so give that year or an earlier one."
        )
    if first < grown[0] or last > grown[-1]:
        raise InputError(
            f"{growth.attrs['file']}: year {first if first < grown[0] else grown[-1] + 1} is "
            f"missing. Add both seasons for every year from {first} to {last}."
        )
    if settings.plus_group >= growth.sizes["age"]:
        raise InputError(
            f"{growth.attrs['file']}: age {growth.sizes['age']} is missing. Add ages up to "
            f"{settings.plus_group}, or lower condition.plus_group."
        )
    return np.arange(first, last + 1)


def _add_mortality(problem: Problem) -> None:
    settings, parameters = problem.settings, problem.settings.parameters
    if settings.mortality:
        problem.add(mortality=np.array(settings.mortality, dtype=float))
        return
    problem.add(ages=problem.coords["age"].astype(float))
    problem.add_parameter("m0", parameters.m0)
    if parameters.m4.prior == "between":
        problem.add_parameter("m4_share", uniform(0, 1))
    else:
        problem.add_parameter("m4", parameters.m4)
    problem.add_parameter("m10", parameters.m10)
    if settings.plus_group > _LAST_CHANGE_IN_M:
        problem.add_parameter("m30", parameters.m30)
    else:
        problem.add(m30=parameters.m30.centre)


def _add_phi(problem: Problem, inputs: xr.DataTree) -> None:
    """log phi is smooth in psi, so each pattern of growth gets a short Chebyshev series."""
    settings = problem.settings
    kin = any(
        kind in inputs and getattr(settings.data, kind)
        for kind in ("parent_offspring", "half_siblings")
    )
    if settings.spawning == "tro" or kin:
        problem.add_parameter("psi", settings.parameters.psi)
    else:
        problem.add(psi=settings.parameters.psi.centre)
    lengths = np.stack([problem.mean_length[:, 1], problem.sd_length[:, 1]], axis=1)
    patterns, pattern = np.unique(lengths, axis=0, return_inverse=True)
    nodes = np.polynomial.chebyshev.chebpts1(_PHI_DEGREE + 1)
    phi = np.array(
        [
            reproductive_output(patterns[:, 0], patterns[:, 1], psi)[:, 1:].ravel()
            for psi in (nodes + 1) * LARGEST_PSI / 2
        ]
    )
    series = np.polynomial.chebyshev.chebfit(nodes, np.log(phi), _PHI_DEGREE)
    problem.add(phi_series=series, phi_pattern=pattern.ravel())
