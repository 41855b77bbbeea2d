"""A change of variables under which the posterior is close to a standard normal.

The parameters fall in three groups, each placed given those before it.

1. *Leading* scalars, such as steepness and M, on their log or logit scale.
2. B0, catchabilities and recruitments. Their mean follows the leading scalars on their *natural*
   scale, as the stock does. A mean that followed the logit would run on where the parameter has
   all but stopped at its bound, and that bend in the ridge is where trajectories diverge.
3. Selectivity. Given the rest, its Hessian is nearly a band, so a banded factor serves, with a
   correction of low rank.

The map is triangular with a constant Jacobian, so the posterior itself is unchanged.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dtbsv
from scipy.linalg.lapack import dtbtrs
from scipy.special import expit

from sbt_bayes.conditioning.density import Density
from sbt_bayes.conditioning.mode import damped_root, hessian
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.start import bounds
from sbt_bayes.core.arrays import Bools, Floats, Ints

# Directions whose variance the band misses by more than this factor are corrected, up to a limit.
_MISSED, _MOST_CORRECTED = 1.4, 24


@dataclass(frozen=True)
class Leading:
    """The leading scalars: their places in the vector, and which have a log or a logit scale."""

    places: Ints
    log: Bools
    logit: Bools

    @classmethod
    def of(cls, problem: Problem) -> "Leading":
        """All scalars but those that set the scale of the stock or of an index."""
        lead = np.array([n != "B0" and not n.startswith("log_q") for n in problem.priors], bool)
        lower, upper = (np.isfinite(end[lead]) for end in bounds(problem))
        return cls(np.flatnonzero(lead), lower & ~upper, upper)

    def natural(self, u: Floats) -> tuple[Floats, Floats]:
        """Values on the natural scale, up to a shift and a factor, and their slopes."""
        value = np.where(self.logit, expit(u), np.exp(np.minimum(u, 50)))
        slope = np.where(self.logit, value * (1 - value), value)
        bent = self.log | self.logit
        return np.where(bent, value, u), np.where(bent, slope, 1.0)


@dataclass(frozen=True)
class Whitening:
    """The map from standard normal z to the parameter vector."""

    leading: Leading
    centre: Floats
    natural_centre: Floats
    leading_root: Floats
    columns: Floats
    """The effect on every parameter of the natural leading scalars and the second group's z."""
    band: Floats
    directions: Floats
    stretch: Floats

    def place(self, z: Floats) -> tuple[Floats, Floats]:
        """The parameters at z, and the slopes of the natural leading scalars there."""
        lead, dense = len(self.leading_root), len(self.columns)
        u = self.centre[self.leading.places] + self.leading_root @ z[:lead]
        natural, slope = self.leading.natural(u)
        given = np.concatenate([natural - self.natural_centre, z[lead:dense]], dtype=np.float32)
        x = self.centre + given @ self.columns
        x[self.leading.places] = u
        x[dense:] += dtbsv(len(self.band) - 1, self.band, self._corrected(z[dense:]))
        return x, slope

    def whitened(self, density: Density) -> Density:
        """The log density and its gradient, as functions of z."""
        lead, dense = len(self.leading_root), len(self.columns)

        def of_z(z: Floats) -> tuple[float, Floats]:
            x, slope = self.place(z)
            value, gradient = density(x)
            result = np.empty(len(z))
            result[:dense] = self.columns @ gradient.astype(np.float32)
            result[:lead] = (
                result[:lead] * slope + gradient[self.leading.places]
            ) @ self.leading_root
            solved = dtbsv(len(self.band) - 1, self.band, gradient[dense:], trans=1)
            result[dense:] = self._corrected(solved)
            return value, result

        return of_z

    def _corrected(self, z: Floats) -> Floats:
        return z + (self.stretch * (self.directions @ z.astype(np.float32))) @ self.directions


def natural_hessian(problem: Problem, density: Density, x: Floats) -> Floats:
    """The Hessian at x, with the leading scalars' rows and columns put on their natural scale."""
    return to_natural(Leading.of(problem), hessian(density, x), x)


def to_natural(leading: Leading, curvature: Floats, x: Floats) -> Floats:
    """Rescale a Hessian at x, as :func:`natural_hessian` does."""
    slope = np.ones(len(x))
    slope[leading.places] = leading.natural(x[leading.places])[1]
    return curvature / slope / slope[:, None]


def at_mode(problem: Problem, mode: Floats, curvature: Floats) -> Whitening:
    """The first whitening, from the Hessian at the mode."""
    leading = Leading.of(problem)
    chosen = np.eye(len(mode))[:, leading.places]
    covariance = linalg.cho_solve((damped_root(curvature)[0], False), chosen)[leading.places]
    return _whitening(problem, mode[None], covariance, to_natural(leading, curvature, mode))


def from_pilot(problem: Problem, draws: Floats, curvature: Floats) -> Whitening:
    """The second whitening, from pilot draws and the mean of :func:`natural_hessian` over some."""
    spread = draws[:, Leading.of(problem).places]
    spread = spread - spread.mean(axis=0)
    covariance = spread.T @ spread / len(draws)
    covariance += np.diag(np.diag(covariance) * 5 / len(draws) + 1e-12)
    return _whitening(problem, draws, covariance, curvature)


def _whitening(problem: Problem, draws: Floats, covariance: Floats, curvature: Floats) -> Whitening:
    leading = Leading.of(problem)
    cells = len(problem.blocks.labels)
    dense = problem.size - cells
    middle = np.setdiff1d(np.arange(dense), leading.places)
    # With selectivity first, the Cholesky factor holds each group's law given the later ones.
    rest = np.concatenate([np.arange(dense, problem.size), middle])
    root = damped_root(curvature[np.ix_(rest, rest)])[0]
    columns = np.zeros((dense, problem.size), np.float32)
    pull = linalg.cho_solve((root, False), -curvature[np.ix_(rest, leading.places)])
    own = linalg.solve_triangular(root, np.eye(len(rest), len(middle), -cells))
    columns[:, rest] = np.hstack([pull, own]).T
    band, directions, stretch = _banded(problem, root[:cells, :cells])
    return Whitening(
        leading,
        draws.mean(axis=0),
        leading.natural(draws[:, leading.places])[0].mean(axis=0),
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
