"""CCSBT's selectivity: a parameter for each age and block of years, under a Gaussian prior."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbt_bayes.conditioning.model.declarations import Declarations
from sbt_bayes.conditioning.model.settings import ModelSettings, Selectivity
from sbt_bayes.core.arrays import Bools, Floats, Ints, Tensor
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.transcendental import exponentials
from sbt_bayes.inference import densities
from sbt_bayes.inference.kernels import Kernel, maths

# Third differences leave a curve's level, slope and bend free; this makes the prior proper.
_FIRST_CURVE_SD = 3.0


class Blocks(NamedTuple):
    """Every fleet's curves, stacked. A cell is one free parameter: a fleet, a block and an age."""

    labels: list[str]
    """Of the cells."""
    cell: Ints
    """The parameter behind each ``[curve, age]`` of the free curves, or -1 where there is none."""
    precision: sparse.csr_array
    """Of the cells' prior."""
    curve: Ints
    """The curve of each ``[year, fleet]``."""
    is_selected: Bools
    """By curve and age, whether any fish can be caught."""


class EstimatedSd(NamedTuple):
    """A fleet whose ``sigma`` is a parameter."""

    parameter: str
    is_its_cell: Tensor
    in_precision: Tensor
    """The value that the precision was built with."""


class FreeData(NamedTuple):
    """The free curves, as inputs of the graph."""

    cell: Tensor
    precision_values: Tensor
    precision_runs: Tensor
    log_constant: Tensor
    estimated_sds: tuple[EstimatedSd, ...]


def free_curves(data: FreeData, parameters: Mapping[str, Tensor]) -> Tensor:
    """Selectivity by curve and age."""
    return SELECTIVITY(parameters["log_selectivity"], data.cell)


def cell_scales(data: FreeData, sds: Sequence[Tensor]) -> Tensor:
    """By cell, its fleet's SD over the one in the precision. ``sds`` follow ``estimated_sds``."""
    pairs = zip(data.estimated_sds, sds, strict=True)
    return 1 + sum(fleet.is_its_cell * (sd / fleet.in_precision - 1) for fleet, sd in pairs)


def free_log_density(data: FreeData, log_selectivity: Tensor, sds: Sequence[Tensor]) -> Tensor:
    """The prior of all the cells."""
    constant = data.log_constant
    if sds:
        log_selectivity = log_selectivity / cell_scales(data, sds)
    for fleet, sd in zip(data.estimated_sds, sds, strict=True):
        constant = constant - fleet.is_its_cell.sum() * maths(sd).log(sd / fleet.in_precision)
    quadratic = densities.SPARSE_NORMAL(log_selectivity, data.precision_values, data.precision_runs)
    return quadratic[0] + constant


def declare_free_curves(
    declared: Declarations, settings: ModelSettings, fleets: Sequence[str], first_fished: int
) -> tuple[FreeData | None, Blocks, dict[str, Ints]]:
    """Lay out the curves of these fleets. Also gives each one's curve by year."""
    years, ages = (np.asarray(declared.coords[dim]) for dim in ("year", "age"))
    labels: list[str] = []
    cells: list[Ints] = []
    curves, precisions, owners = {}, [], []
    for name in fleets:
        fleet = settings.selectivity[name]
        first_years = _block_starts(fleet, first_fished, int(years[-1]))
        estimated = ages[fleet.first_age : fleet.last_age + 1]
        caught = (ages >= fleet.first_age) & ((ages <= fleet.last_age) | (fleet.above == "flat"))
        curves[name] = len(cells) + np.maximum(np.searchsorted(first_years, years, "right") - 1, 0)
        for year in first_years:
            cell_of_age = len(labels) + np.minimum(ages, fleet.last_age) - fleet.first_age
            cells.append(np.where(caught, cell_of_age, -1))
            labels += [f"{name} {year} age {age}" for age in estimated]
            owners += [name] * len(estimated)
        prior = separable_ar1 if settings.selectivity_prior == "ar1" else curvature_and_change
        precisions.append(prior(fleet, len(first_years), len(estimated)))
    cell = np.array(cells, int).reshape(-1, len(ages))
    blocks = Blocks(labels, cell, sparse.csr_array((0, 0)), np.empty(0, int), cell >= 0)
    if not fleets:
        return None, blocks, curves
    declared.coords["selectivity_cell"] = labels
    precision = sparse.csr_array(sparse.block_diag([sparse.csr_array(q) for q in precisions]))
    half_log_determinant = sum(np.log(np.diag(np.linalg.cholesky(q))).sum() for q in precisions)
    constant = half_log_determinant - len(labels) * np.log(2 * np.pi) / 2
    sds = []
    for name in fleets:
        parameter, sigma = f"sigma_selectivity_{name}", settings.selectivity[name].sigma
        if sigma and parameter in declared.chosen_priors:
            declared.add_parameter(parameter, declared.chosen_priors[parameter], positive=True)
            sds.append(EstimatedSd(parameter, 1.0 * (np.array(owners) == name), sigma))
    data = FreeData(cell, *densities.diagonal_runs(precision), constant, tuple(sds))
    return data, blocks._replace(precision=precision), curves


def separable_ar1(fleet: Selectivity, blocks: int, ages: int) -> Floats:
    """Precision of today's prior: AR(1) over blocks times AR(1) over ages."""
    assert fleet.rho_year is not None and fleet.rho_age is not None and fleet.sigma

    def ar1(size: int, rho: float) -> Floats:
        innovations = np.eye(size) - rho * np.eye(size, k=-1)
        innovations[0, 0] = np.sqrt(1 - rho**2)
        return innovations.T @ innovations

    return np.kron(ar1(blocks, fleet.rho_year), ar1(ages, fleet.rho_age)) / fleet.sigma**2


def curvature_and_change(fleet: Selectivity, blocks: int, ages: int) -> Floats:
    """Precision of Annex D's priors: third differences in each block, and changes between."""
    assert fleet.sigma_curvature and fleet.sigma_change
    third = np.diff(np.eye(ages), 3, axis=0) / fleet.sigma_curvature
    change = np.diff(np.eye(blocks), axis=0) / fleet.sigma_change
    over_blocks = change.T @ change
    over_blocks[0, 0] += _FIRST_CURVE_SD**-2
    return np.kron(np.eye(blocks), third.T @ third) + np.kron(over_blocks, np.eye(ages))


def _block_starts(fleet: Selectivity, first_fished: int, last: int) -> list[int]:
    starts = fleet.change_years or [first_fished]
    if fleet.then_every:
        starts = [*starts[:-1], *range(starts[-1], max(last, starts[-1]) + 1, fleet.then_every)]
    ended_before_fishing = max(sum(year <= first_fished for year in starts) - 1, 0)
    return [year for year in starts[ended_before_fishing:] if year <= last] or [first_fished]


@kernel
def curves_of_cells(log_selectivity: Floats, cell: Ints) -> Floats:
    """Selectivity by curve and age. Its scale cancels everywhere, so it is not normalised."""
    values, cells = np.zeros(1 + len(log_selectivity)), cell.reshape(-1)
    for i, value in enumerate(exponentials(log_selectivity)):
        values[i + 1] = value
    curves = np.empty(len(cells))
    for i in range(len(cells)):
        curves[i] = values[np.uintp(cells[i] + 1)]
    return curves.reshape(cell.shape)


@kernel
def _selectivity_adjoint(
    log_selectivity: Floats, cell: Ints, curves: Floats, d_curves: Floats
) -> Floats:
    d_log = np.zeros(len(log_selectivity))
    for curve in range(cell.shape[0]):
        for age in range(cell.shape[1]):
            if cell[curve, age] >= 0:
                d_log[np.uintp(cell[curve, age])] += d_curves[curve, age] * curves[curve, age]
    return d_log


SELECTIVITY = Kernel(curves_of_cells, _selectivity_adjoint, 1, (2,))
