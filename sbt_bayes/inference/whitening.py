"""Whitening, or preconditioning: a change of variables that makes the posterior nearly N(0, I).

NUTS needs far fewer steps there. Such a change is also called a transport map.

The parameters fall in three groups, each placed given those before it.

1. The hyperparameters.
2. The dense group. Its mean follows the hyperparameters on their natural scale. A mean that
   followed the logit would run on where the parameter has all but stopped at its bound, and that
   bend in the ridge is where trajectories diverge.
3. The banded group. Given the rest, its Hessian is nearly a band, so a banded factor serves.

Then :mod:`ridges` straightens what is still curved. The few directions that all this misses are
found by :mod:`warm_up`, and stretched first. The map's Jacobian is counted, so the posterior itself
is unchanged.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel
from sbt_bayes.inference.hyperparameters import Hyperparameters, scales_at
from sbt_bayes.inference.layout import Layout
from sbt_bayes.inference.machine_code import Density, transformed
from sbt_bayes.inference.mode import damped_root
from sbt_bayes.inference.ridges import (
    Ridges,
    Sums,
    add_bends,
    add_through_bends,
    fit_ridges,
    no_ridges,
    straightened_rows,
)
from sbt_bayes.inference.sampling.linear_map import (
    BLOCK,
    Linear,
    Rows,
    Stretch,
    conditional_sd,
    linear_map,
    linear_map_transposed,
    no_stretch,
    rounded,
    stretched,
)
from sbt_bayes.inference.skew import Positive


@dataclass(frozen=True)
class Geometry:
    """What is known of a posterior's shape. It changes the sampler's speed, and not its target."""

    hyperparameters: Hyperparameters
    banded: int = 0
    """How many of the last parameters are in the banded group."""
    bandwidth: int = 0
    sums: Callable[[Floats], Sums] | None = None
    """From pilot draws, the sums whose ridges may need straightening."""
    positive: Callable[[Floats], Positive] | None = None
    """From the mode, the quantities whose skew may need removing."""

    @classmethod
    def of(cls, layout: Layout) -> "Geometry":
        """For a model of which nothing is known: scalars with two bounds are hyperparameters."""
        chosen = [v for v in layout.variables if not v.shape and math.isfinite(v.upper)]
        places = [layout.places[v.name] for v in chosen]
        return cls(Hyperparameters.of(places, [(v.lower, v.upper) for v in chosen]))


class Whitening(NamedTuple):
    """The map from standard normal z to the parameter vector."""

    hyperparameters: Hyperparameters
    centre: Floats
    free_centre: Floats
    natural_centre: Floats
    hyper_root: Floats
    linear: Linear
    ridges: Ridges
    stretch: Stretch

    def place(self, z: Floats) -> tuple[Floats, float]:
        """The parameters at z, and the log of the map's Jacobian there, up to a constant."""
        return _place(self, z)[:2]

    def whitened(self, density: Density) -> Density:
        """The log density and its gradient, as functions of z."""
        return transformed(density, self, _place, _gradient_by_z)

    def moved(self, change: Floats) -> "Whitening":
        """This map for a similar posterior, whose mode lies further on by ``change``."""
        hyper = self.hyperparameters
        before, after = (hyper.free(x) for x in (self.centre, self.centre + change))
        free = self.free_centre + after - before
        natural = hyper.scales(free).natural - hyper.scales(self.free_centre).natural
        ridges = self.ridges._replace(centre=self.ridges.centre + change[self.ridges.places])
        return self._replace(
            centre=self.centre + change,
            free_centre=free,
            natural_centre=self.natural_centre + natural,
            ridges=ridges,
        )


@kernel
def _place(whitening: Whitening, z: Floats) -> tuple[Floats, float, tuple[Floats, Floats]]:
    """Also the hyperparameters on their free scale, and the gradient of the ridges' bends."""
    given, free = stretched(whitening.stretch, z), whitening.free_centre.copy()
    for i in range(len(free)):
        for j in range(i + 1):
            free[i] += whitening.hyper_root[i, j] * given[j]
    scales = scales_at(free, whitening.hyperparameters)
    for i in range(len(whitening.hyper_root)):
        given[i] = scales.natural[i] - whitening.natural_centre[i]
    x = linear_map(whitening.linear, given, whitening.centre)
    for i, place in enumerate(whitening.hyperparameters.places):
        x[place] = scales.model[i]
    return x, scales.log_jacobian, (free, add_bends(whitening.ridges, x))


@kernel
def _gradient_by_z(whitening: Whitening, kept: tuple[Floats, Floats], gradient: Floats) -> Floats:
    free, slopes = kept
    add_through_bends(whitening.ridges, slopes, gradient)
    scales, result = (
        scales_at(free, whitening.hyperparameters),
        linear_map_transposed(whitening.linear, gradient),
    )
    count = len(whitening.hyper_root)
    d_natural = result[:count].copy()
    result[:count] = 0.0
    for i, place in enumerate(whitening.hyperparameters.places):
        d_free = gradient[place] * scales.model_slope[i] + scales.log_jacobian_slope[i]
        for j in range(count):
            d_free += d_natural[j] * scales.natural_slope[j, i]
        for j in range(i + 1):
            result[j] += d_free * whitening.hyper_root[i, j]
    return stretched(whitening.stretch, result)


def to_natural(hyper: Hyperparameters, curvature: Floats, x: Floats) -> Floats:
    """A Hessian at x, with the hyperparameters' columns put on their natural scale."""
    scales = hyper.scales(hyper.free(x))
    columns = curvature[:, hyper.places] * scales.model_slope
    natural = curvature.copy()
    natural[:, hyper.places] = np.linalg.solve(scales.natural_slope.T, columns.T).T
    return natural


def at_mode(geometry: Geometry, mode: Floats, curvature: Floats) -> Whitening:
    """The first whitening, from the Hessian at the mode."""
    hyper = geometry.hyperparameters
    chosen = np.eye(len(mode))[:, hyper.places] / hyper.scales(hyper.free(mode)).model_slope
    covariance = chosen.T @ linalg.cho_solve((damped_root(curvature)[0], False), chosen)
    return _whitening(geometry, mode[None], covariance, to_natural(hyper, curvature, mode))


def from_pilot(
    geometry: Geometry, density: Density, draws: Floats, points: Floats, curvature: Floats
) -> Whitening:
    """The second whitening, from pilot draws, and the mean of :func:`to_natural` at some points."""
    spread = geometry.hyperparameters.free(draws)
    spread -= spread.mean(axis=0)
    covariance = spread.T @ spread / len(draws)
    covariance += np.diag(np.diag(covariance) * 5 / len(draws) + 1e-12)
    if geometry.sums is None:
        return _whitening(geometry, draws, covariance, curvature)
    hyper = geometry.hyperparameters
    rest = np.setdiff1d(np.arange(len(curvature)), hyper.places)
    ridges = fit_ridges(geometry.sums(draws), draws, curvature, rest)
    # A ridge is far wider once it is straight.
    rows = [to_natural(hyper, straightened_rows(ridges, density, x), x) for x in points]
    read, curvature = np.unique(ridges.places), curvature.copy()
    curvature[read] = np.mean(rows, axis=0)
    curvature[:, read] = curvature[read].T
    return _whitening(geometry, draws, covariance, curvature)._replace(ridges=ridges)


def _whitening(
    geometry: Geometry, draws: Floats, covariance: Floats, curvature: Floats
) -> Whitening:
    hyper, size, banded = geometry.hyperparameters, len(curvature), geometry.banded
    dense = size - banded
    middle = np.setdiff1d(np.arange(dense), hyper.places)
    # With the banded group first, the Cholesky factor holds each group's distribution given the
    # later ones.
    rest = np.concatenate([np.arange(dense, size), middle])
    root = damped_root(curvature[np.ix_(rest, rest)])[0]
    columns = np.zeros((dense, size))
    pull = linalg.cho_solve((root, False), -curvature[rest][:, hyper.places])
    spread_given_hyperparameters = linalg.solve_triangular(
        root, np.eye(len(rest), len(middle), -banded)
    )
    columns[:, rest] = np.hstack([pull, spread_given_hyperparameters]).T
    free = hyper.free(draws)
    return Whitening(
        hyper,
        draws.mean(axis=0),
        free.mean(axis=0),
        np.mean([hyper.scales(point).natural for point in free], axis=0),
        np.ascontiguousarray(np.linalg.cholesky(covariance)),
        Linear(
            rounded(columns, conditional_sd(curvature)),
            *_banded(root[:banded, :banded], geometry.bandwidth),
        ),
        no_ridges(size),
        no_stretch(size),
    )


def _banded(root: Floats, width: int) -> tuple[Rows, int]:
    """The blocks of a Cholesky factor that lie within a band, each solved for its own rows."""
    size, reach = len(root), BLOCK * (1 + math.ceil(width / BLOCK))
    band = np.zeros((math.ceil(size / BLOCK), reach, BLOCK))
    for block, at in zip(band, range(0, size, BLOCK), strict=True):
        rows = root[at : at + BLOCK, at : at + reach]
        given = np.hstack([np.eye(len(rows)), -rows[:, len(rows) :]])
        block[: rows.shape[1], : len(rows)] = linalg.solve_triangular(rows[:, : len(rows)], given).T
    return rounded(band.reshape(-1, BLOCK)), reach
