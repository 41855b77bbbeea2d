"""A change of variables under which the posterior is close to a standard normal.

The parameters fall in three groups, each placed given those before it.

1. The leading scalars, such as steepness and M.
2. B0, catchabilities and recruitments. Their mean follows the leading scalars on their natural
   scale, as the stock does. A mean that followed the logit would run on where the parameter has
   all but stopped at its bound, and that bend in the ridge is where trajectories diverge.
3. Selectivity. Given the rest, its Hessian is nearly a band, so a banded factor serves, with a
   correction of low rank.

Then :mod:`shear` straightens one more ridge. The map's Jacobian is counted, so the
posterior itself is unchanged.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dtbsv
from scipy.linalg.lapack import dtbtrs

from sbt_bayes.conditioning.density import Density
from sbt_bayes.conditioning.leading import Leading, Scales
from sbt_bayes.conditioning.mode import damped_root
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.shear import Shear, fit_shear
from sbt_bayes.core.arrays import Floats

# Directions whose variance the band misses by more than this factor are corrected, up to a limit.
_MISSED, _MOST_CORRECTED = 1.4, 24


@dataclass(frozen=True)
class Whitening:
    """The map from standard normal z to the parameter vector."""

    leading: Leading
    centre: Floats
    free_centre: Floats
    natural_centre: Floats
    leading_root: Floats
    columns: Floats
    """The effect on every parameter of the natural leading scalars and the second group's z."""
    band: Floats
    directions: Floats
    stretch: Floats
    shear: Shear | None = None

    def place(self, z: Floats) -> tuple[Floats, Scales, Floats]:
        """The parameters at z, the leading scalars there, and the gradient of the shear's bends."""
        lead, dense = len(self.leading_root), len(self.columns)
        scales = self.leading.scales(self.free_centre + self.leading_root @ z[:lead])
        given = z[:dense].astype(np.float32)
        given[:lead] = scales.natural - self.natural_centre
        x = self.centre + given @ self.columns
        x[self.leading.places] = scales.model
        x[dense:] += dtbsv(len(self.band) - 1, self.band, self._corrected(z[dense:]))
        if not self.shear:
            return x, scales, np.empty(0)
        bend, slope = self.shear.bend(x)
        return x + bend.astype(np.float32) @ self.shear.response, scales, slope

    def whitened(self, density: Density) -> Density:
        """The log density and its gradient, as functions of z."""
        lead, dense = len(self.leading_root), len(self.columns)

        @np.errstate(all="ignore")
        def of_z(z: Floats) -> tuple[float, Floats]:
            x, scales, slope = self.place(z)
            value, gradient = density(x)
            if self.shear:
                push = self.shear.response @ gradient.astype(np.float32)
                gradient += np.bincount(
                    self.shear.places.ravel(), (push[:, None] * slope).ravel(), len(x)
                )
            result = np.empty(len(z))
            result[:dense] = self.columns @ gradient.astype(np.float32)
            own = gradient[self.leading.places] * scales.model_slope + scales.log_jacobian_slope
            result[:lead] = (own + result[:lead] @ scales.natural_slope) @ self.leading_root
            solved = dtbsv(len(self.band) - 1, self.band, gradient[dense:], trans=1)
            result[dense:] = self._corrected(solved)
            return value + scales.log_jacobian, result

        return of_z

    def _corrected(self, z: Floats) -> Floats:
        return z + (self.stretch * (self.directions @ z.astype(np.float32))) @ self.directions


def to_natural(problem: Problem, curvature: Floats, x: Floats) -> Floats:
    """A Hessian at x, with the leading scalars' columns put on their natural scale."""
    leading = Leading.of(problem)
    scales = leading.scales(leading.free(x))
    columns = curvature[:, leading.places] * scales.model_slope
    natural = curvature.copy()
    natural[:, leading.places] = np.linalg.solve(scales.natural_slope.T, columns.T).T
    return natural


def at_mode(problem: Problem, mode: Floats, curvature: Floats) -> Whitening:
    """The first whitening, from the Hessian at the mode."""
    leading = Leading.of(problem)
    chosen = np.eye(len(mode))[:, leading.places] / leading.scales(leading.free(mode)).model_slope
    covariance = chosen.T @ linalg.cho_solve((damped_root(curvature)[0], False), chosen)
    return _whitening(problem, mode[None], covariance, to_natural(problem, curvature, mode))


def from_pilot(problem: Problem, draws: Floats, curvature: Floats) -> Whitening:
    """The second whitening, from pilot draws and the mean of :func:`to_natural` over some."""
    spread = Leading.of(problem).free(draws)
    spread -= spread.mean(axis=0)
    covariance = spread.T @ spread / len(draws)
    covariance += np.diag(np.diag(covariance) * 5 / len(draws) + 1e-12)
    whitening = _whitening(problem, draws, covariance, curvature)
    rest = np.setdiff1d(np.arange(problem.size), whitening.leading.places)
    return replace(whitening, shear=fit_shear(problem, draws, curvature, rest))


def _whitening(problem: Problem, draws: Floats, covariance: Floats, curvature: Floats) -> Whitening:
    leading = Leading.of(problem)
    cells = len(problem.blocks.labels)
    dense = problem.size - cells
    middle = np.setdiff1d(np.arange(dense), leading.places)
    # With selectivity first, the Cholesky factor holds each group's law given the later ones.
    rest = np.concatenate([np.arange(dense, problem.size), middle])
    root = damped_root(curvature[np.ix_(rest, rest)])[0]
    columns = np.zeros((dense, problem.size), np.float32)
    pull = linalg.cho_solve((root, False), -curvature[rest][:, leading.places])
    own = linalg.solve_triangular(root, np.eye(len(rest), len(middle), -cells))
    columns[:, rest] = np.hstack([pull, own]).T
    band, directions, stretch = _banded(problem, root[:cells, :cells])
    free = leading.free(draws)
    return Whitening(
        leading,
        draws.mean(axis=0),
        free.mean(axis=0),
        np.mean([leading.scales(point).natural for point in free], axis=0),
        np.linalg.cholesky(covariance),
        columns,
        band,
        directions.astype(np.float32),
        stretch.astype(np.float32),
    )


def _banded(problem: Problem, root: Floats) -> tuple[Floats, Floats, Floats]:
    """The band of a Cholesky factor that the prior's own fills, and what corrects it."""
    prior = problem.blocks.precision.tocoo()
    width = min(max(abs(prior.row - prior.col).max(), problem.settings.plus_group), len(root) - 1)
    band = np.zeros((width + 1, len(root)), order="F")
    for offset in range(width + 1):
        band[width - offset, offset:] = np.diagonal(root, offset)
    left = dtbtrs(band, root.T, trans="T")[0]
    precision, directions = linalg.eigh(left @ left.T, driver="evd")
    missed = np.abs(np.log(precision))
    worst = np.argsort(-missed)[: min(np.sum(missed > np.log(_MISSED)), _MOST_CORRECTED)]
    return band, np.ascontiguousarray(directions[:, worst].T), precision[worst] ** -0.5 - 1
