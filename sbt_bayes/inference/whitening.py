"""A change of variables under which the posterior is close to a standard normal.

The parameters fall in three groups, each placed given those before it.

1. The hyperparameters.
2. The dense group. Its mean follows the hyperparameters on their natural scale. A mean that
   followed the logit would run on where the parameter has all but stopped at its bound, and that
   bend in the ridge is where trajectories diverge.
3. The banded group. Given the rest, its Hessian is nearly a band, so a banded factor serves, with
   a correction of low rank.

Then :mod:`ridges` straightens what is still curved. The map's Jacobian is counted, so the
posterior itself is unchanged.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import dtbtrs

from sbt_bayes.core.arrays import Floats
from sbt_bayes.inference import whitening_kernels as kernels
from sbt_bayes.inference.compiled import Density
from sbt_bayes.inference.hyperparameters import Hyperparameters, Scales
from sbt_bayes.inference.layout import Layout
from sbt_bayes.inference.mode import damped_root
from sbt_bayes.inference.ridges import Ridges, Sums, fit_ridges

# Directions whose variance the band misses by more than this factor are corrected, up to a limit.
_MISSED, _MOST_CORRECTED = 1.4, 24
# Single precision cannot tell a smaller eigenvalue from 0.
_LEAST_PRECISION = 1e-4


@dataclass(frozen=True)
class Geometry:
    """What is known of a posterior's shape. It changes the sampler's speed, and not its target."""

    hyperparameters: Hyperparameters
    banded: int = 0
    """How many of the last parameters are in the banded group."""
    bandwidth: int = 0
    sums: Callable[[Floats], Sums] | None = None
    """From pilot draws, the sums whose ridges may need straightening."""

    @classmethod
    def of(cls, layout: Layout) -> "Geometry":
        """For a model of which nothing is known: scalars with two bounds are hyperparameters."""
        chosen = [v for v in layout.variables if not v.shape and math.isfinite(v.upper)]
        places = [layout.places[v.name] for v in chosen]
        return cls(Hyperparameters(places, [(v.lower, v.upper) for v in chosen]))


class Band(NamedTuple):
    """The banded group's Cholesky factor, and the directions in which a band misses it."""

    beyond_diagonal: Floats
    """By row, over the diagonal."""
    inverse_diagonal: Floats
    directions: Floats
    stretch: Floats

    def corrected(self, z: Floats) -> Floats:
        """z, stretched along those directions."""
        z = z.copy()
        kernels.add_rows(
            self.stretch * kernels.row_products(self.directions, z), self.directions, z
        )
        return z


@dataclass(frozen=True)
class Whitening:
    """The map from standard normal z to the parameter vector."""

    hyperparameters: Hyperparameters
    centre: Floats
    free_centre: Floats
    natural_centre: Floats
    hyper_root: Floats
    columns: Floats
    """The effect on every parameter of the natural hyperparameters and the dense group's z."""
    band: Band
    ridges: Ridges | None = None

    def place(self, z: Floats) -> tuple[Floats, Scales, Floats]:
        """The parameters at z, the hyperparameters there, and the gradient of the ridges' bends."""
        hyper, dense = len(self.hyper_root), len(self.columns)
        scales = self.hyperparameters.scales(self.free_centre + self.hyper_root @ z[:hyper])
        given, x = z[:dense].copy(), self.centre.copy()
        given[:hyper] = scales.natural - self.natural_centre
        kernels.add_rows(given, self.columns, x)
        x[self.hyperparameters.places] = scales.model
        kernels.add_band_solve(*self.band[:2], self.band.corrected(z[dense:]), x[dense:])
        if not self.ridges:
            return x, scales, np.empty(0)
        bend, slope = self.ridges.bend(x)
        kernels.add_rows(bend, self.ridges.response, x)
        return x, scales, slope

    def whitened(self, density: Density) -> Density:
        """The log density and its gradient, as functions of z."""
        hyper, dense = len(self.hyper_root), len(self.columns)
        places = np.array(self.hyperparameters.places, int)

        def of_z(z: Floats) -> tuple[float, Floats]:
            x, scales, slope = self.place(z)
            value, gradient = density(x)
            if not math.isfinite(value := value + scales.log_jacobian):
                return -math.inf, np.zeros(len(z))
            if self.ridges:
                push = kernels.row_products(self.ridges.response, gradient)
                kernels.add_through_bends(push, self.ridges.places, slope, gradient)
            result = np.empty(len(z))
            result[:dense] = kernels.row_products(self.columns, gradient)
            own = gradient[places] * scales.model_slope + scales.log_jacobian_slope
            result[:hyper] = (own + result[:hyper] @ scales.natural_slope) @ self.hyper_root
            solved = kernels.band_solve_transposed(*self.band[:2], gradient[dense:])
            result[dense:] = self.band.corrected(solved)
            return value, result

        return of_z

    def moved(self, change: Floats) -> "Whitening":
        """This map for a similar posterior, whose mode lies further on by ``change``."""
        hyper = self.hyperparameters
        before, after = (hyper.free(x) for x in (self.centre, self.centre + change))
        free = self.free_centre + after - before
        natural = hyper.scales(free).natural - hyper.scales(self.free_centre).natural
        ridges = self.ridges and replace(
            self.ridges, centre=self.ridges.centre + change[self.ridges.places]
        )
        return replace(
            self,
            centre=self.centre + change,
            free_centre=free,
            natural_centre=self.natural_centre + natural,
            ridges=ridges,
        )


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


def from_pilot(geometry: Geometry, draws: Floats, curvature: Floats) -> Whitening:
    """The second whitening, from pilot draws and the mean of :func:`to_natural` over some."""
    spread = geometry.hyperparameters.free(draws)
    spread -= spread.mean(axis=0)
    covariance = spread.T @ spread / len(draws)
    covariance += np.diag(np.diag(covariance) * 5 / len(draws) + 1e-12)
    whitening = _whitening(geometry, draws, covariance, curvature)
    if geometry.sums is None:
        return whitening
    rest = np.setdiff1d(np.arange(len(curvature)), geometry.hyperparameters.places)
    return replace(whitening, ridges=fit_ridges(geometry.sums(draws), draws, curvature, rest))


def _whitening(
    geometry: Geometry, draws: Floats, covariance: Floats, curvature: Floats
) -> Whitening:
    hyper, size, banded = geometry.hyperparameters, len(curvature), geometry.banded
    dense = size - banded
    middle = np.setdiff1d(np.arange(dense), hyper.places)
    # With the banded group first, the Cholesky factor holds each group's law given the later ones.
    rest = np.concatenate([np.arange(dense, size), middle])
    root = damped_root(curvature[np.ix_(rest, rest)])[0]
    columns = np.zeros((dense, size), np.float32)
    pull = linalg.cho_solve((root, False), -curvature[rest][:, hyper.places])
    own = linalg.solve_triangular(root, np.eye(len(rest), len(middle), -banded))
    columns[:, rest] = np.hstack([pull, own]).T
    free = hyper.free(draws)
    return Whitening(
        hyper,
        draws.mean(axis=0),
        free.mean(axis=0),
        np.mean([hyper.scales(point).natural for point in free], axis=0),
        np.linalg.cholesky(covariance),
        columns,
        _banded(root[:banded, :banded], geometry.bandwidth),
    )


def _banded(root: Floats, width: int) -> Band:
    if not len(root):
        none = np.empty((0, 0), np.float32)
        return Band(none, np.empty(0), none, np.empty(0))
    padded = -(-width // kernels.BAND_MULTIPLE) * kernels.BAND_MULTIPLE
    width, inverse = min(padded, len(root) - 1), 1 / np.diagonal(root)
    band, rows = np.zeros((width + 1, len(root)), order="F"), np.zeros((len(root), padded))
    band[width] = np.diagonal(root)
    for offset in range(1, width + 1):
        band[width - offset, offset:] = rows[:-offset, offset - 1] = np.diagonal(root, offset)
    left = dtbtrs(band, root.T, trans="T")[0].astype(np.float32)
    precision, directions = linalg.eigh(left @ left.T, driver="evd")
    precision = np.maximum(precision.astype(float), _LEAST_PRECISION)
    missed = np.abs(np.log(precision))
    worst = np.argsort(-missed)[: min(np.sum(missed > np.log(_MISSED)), _MOST_CORRECTED)]
    return Band(
        (rows * inverse[:, None]).astype(np.float32),
        inverse,
        np.ascontiguousarray(directions[:, worst].T),
        precision[worst] ** -0.5 - 1,
    )
