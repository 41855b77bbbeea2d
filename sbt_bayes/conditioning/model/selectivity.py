"""Selectivity blocks, and the Gaussian prior on their logarithms."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sbt_bayes.conditioning.model.settings import ModelSettings, Selectivity
from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.stock.fleets import FISHERIES, FLEETS

# Third differences leave a curve's level, slope and bend free; this makes the prior proper.
_FIRST_CURVE_SD = 3.0


@dataclass(frozen=True)
class Blocks:
    """Every fleet's curves, stacked. A cell is one parameter: a fleet, a block and an age."""

    labels: list[str]
    cell: Ints
    """The parameter behind each ``[curve, age]``, or -1 where selectivity is zero."""
    curve: Ints
    """The curve of each ``[year, fleet]``."""
    precision: sparse.csr_array
    half_log_determinant: float


def selectivity_blocks(settings: ModelSettings, years: Ints, first_fished: int) -> Blocks:
    """Lay out the curves of every fleet.

    Without a fleet of its own, CPUE takes LL1's. If LL4 is removed directly, any future catch of
    it is taken with Indonesia's.
    """
    ages = np.arange(settings.plus_group + 1)
    labels: list[str] = []
    cells: list[Ints] = []
    curves, precisions = {}, []
    for name in FLEETS if settings.cpue_fleet else FISHERIES:
        if name == "LL4" and settings.direct_LL4:
            continue
        fleet = settings.selectivity[name]
        first_years = _block_starts(fleet, first_fished, int(years[-1]))
        estimated = ages[fleet.first_age : fleet.last_age + 1]
        caught = (ages >= fleet.first_age) & ((ages <= fleet.last_age) | (fleet.above == "flat"))
        curves[name] = len(cells) + np.maximum(np.searchsorted(first_years, years, "right") - 1, 0)
        for year in first_years:
            own = len(labels) + np.minimum(ages, fleet.last_age) - fleet.first_age
            cells.append(np.where(caught, own, -1))
            labels += [f"{name} {year} age {age}" for age in estimated]
        prior = separable_ar1 if settings.selectivity_prior == "ar1" else curvature_and_change
        precisions.append(prior(fleet, len(first_years), len(estimated)))
    curves = {"CPUE": curves["LL1"], "LL4": curves["Indonesia"]} | curves
    return Blocks(
        labels,
        np.array(cells),
        np.column_stack([curves[name] for name in FLEETS]),
        sparse.csr_array(sparse.block_diag([sparse.csr_array(q) for q in precisions])),
        sum(np.log(np.diag(np.linalg.cholesky(q))).sum() for q in precisions),
    )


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
