"""Variances, estimated by the Laplace approximation to their marginal posterior.

The joint mode is no estimate of a variance: the density rises as a standard deviation and the
effects that it governs shrink together, often without limit. So the other parameters are
integrated out, as TMB does with random effects (Kristensen et al. 2016, J. Stat. Softw. 70:5):

    log p(v) = log p(u, v) - log det H / 2 + constant,

where u is the mode of the other parameters given the variances v, and H is minus their Hessian
there. That is maximised over v, on its unbounded scale, by a quasi-Newton method (BFGS).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.inference.machine_code import Density
from sbt_bayes.inference.mode import Mode, damped_root, find_mode, hessian

# The search ends when the estimate would move by less than this many of its standard errors.
_TOLERANCE = 0.02
_LONGEST_STEP, _MOST_STEPS, _MOST_HALVINGS = 0.7, 40, 5
# Steps of the finite differences: for the slope of log det H, and for the marginal's curvature.
_SLOPE_STEP, _CURVATURE_STEP = 0.02, 0.05
# The rounding in a Hessian that is made by differences moves log det H by about this much.
_NOISE = 1e-3


@dataclass(frozen=True)
class Peak:
    """The centre and the precision of a normal approximation to the posterior."""

    mode: Mode
    """With variances, the mode of the other parameters given their estimates. Its gradient is then
    that of the other parameters, unless the search for the variances has failed."""
    curvature: Floats
    """Minus the Hessian. With variances, it gives them the spread of their marginal posterior."""
    gradient: Floats
    log_marginal: float
    """The log density with the other parameters integrated out; with no variances, the joint's."""


@dataclass(frozen=True)
class _Conditional:
    """The mode of the other parameters, at some values of the variances."""

    mode: Mode
    curvature: Floats
    log_marginal: float
    response: Floats
    """By variance, how the whole vector moves with it."""


def find_peak(
    density: Density,
    start: Floats,
    variances: Ints,
    curvature: Floats | None = None,
    threads: int = 1,
) -> Peak:
    """The mode, with the coordinates numbered ``variances`` at their Laplace estimates.

    ``curvature`` is a Hessian from a similar model, to begin with.
    """
    if not len(variances):
        mode = find_mode(density, start, curvature, threads=threads)
        return Peak(mode, hessian(density, mode.x, threads), density(mode.x)[1], mode.log_density)
    marginal = _Marginal(density, variances, threads)
    point = marginal.at(start, curvature)
    if not np.isfinite(point.log_marginal):
        gradient = density(point.mode.x)[1]
        gradient[variances] = 0
        return Peak(point.mode, point.curvature, gradient, point.log_marginal)
    point, slope = marginal.maximum(point)
    precision = marginal.precision(point, slope)
    # The joint Hessian has the curvature of the profile in v. Put the marginal's in its place.
    joint, block = point.curvature.copy(), np.ix_(variances, variances)
    joint[block] += precision - point.response @ point.curvature @ point.response.T
    mode, gradient = point.mode, density(point.mode.x)[1]
    root, damping = damped_root(precision)
    is_at_peak = not damping and _in_standard_errors(slope, root) < 5 * _TOLERANCE
    gradient[variances] = 0 if is_at_peak else slope
    mode = replace(mode, largest_gradient=float(np.abs(gradient).max()))
    return Peak(mode, joint, gradient, point.log_marginal)


class _Marginal:
    def __init__(self, density: Density, variances: Ints, threads: int) -> None:
        self.density, self.variances, self.threads = density, variances, threads

    def at(self, start: Floats, curvature: Floats | None) -> _Conditional:
        """The marginal log density at the variances of ``start``: minus infinity with no mode."""
        mode = find_mode(self.density, start, curvature, self.variances, self.threads)
        curvature = hessian(self.density, mode.x, self.threads)
        others = np.delete(np.arange(len(start)), self.variances)
        root, damping = damped_root(curvature[np.ix_(others, others)])
        response = np.eye(len(start))[self.variances]
        coupling = np.nan_to_num(curvature[np.ix_(others, self.variances)])
        response[:, others] = -linalg.cho_solve((root, False), coupling).T
        value = mode.log_density - np.log(np.diagonal(root)).sum()
        return _Conditional(
            mode, curvature, value if mode.found and not damping else -np.inf, response
        )

    def moved(self, point: _Conditional, step: Floats) -> _Conditional:
        return self.at(point.mode.x + step @ point.response, point.curvature)

    def slope(self, point: _Conditional) -> Floats:
        """The gradient of the marginal. That of log det H is by differences along the response."""
        x = point.mode.x
        ends = [
            [self._half_log_determinant(x + sign * _SLOPE_STEP * along) for sign in (-1, 1)]
            for along in point.response
        ]
        return np.asarray(
            self.density(x)[1][self.variances] - np.diff(ends)[:, 0] / (2 * _SLOPE_STEP)
        )

    def maximum(self, point: _Conditional) -> tuple[_Conditional, Floats]:
        """Where BFGS ends, and the slope there."""
        slope = self.slope(point)
        # The slope of log det H / 2 is about the number of effects that a variance governs, and so
        # is the curvature of the marginal in the log of a standard deviation.
        effects = np.abs(slope - self.density(point.mode.x)[1][self.variances])
        precision = np.diag(np.maximum(effects / 2, 1))
        for number in range(_MOST_STEPS):
            root = damped_root(precision)[0]
            if number and _in_standard_errors(slope, root) < _TOLERANCE:
                break
            step = linalg.cho_solve((root, False), slope)
            step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            for _ in range(_MOST_HALVINGS):
                if (trial := self.moved(point, step)).log_marginal > point.log_marginal - _NOISE:
                    break
                step /= 2
            else:
                break
            new_slope = self.slope(trial)
            if (fall := slope - new_slope) @ step > 0:
                pushed = precision @ step
                precision += np.outer(fall, fall) / (fall @ step)
                precision -= np.outer(pushed, pushed) / (pushed @ step)
            else:
                precision /= 2
            point, slope = trial, new_slope
        return point, slope

    def precision(self, point: _Conditional, slope: Floats) -> Floats:
        """Minus the second derivatives of the marginal."""
        steps = _CURVATURE_STEP * np.eye(len(slope))
        rows = np.array([slope - self.slope(self.moved(point, step)) for step in steps])
        return np.asarray(rows + rows.T) / (2 * _CURVATURE_STEP)

    def _half_log_determinant(self, x: Floats) -> float:
        curvature = hessian(self.density, x, self.threads)
        for axis in (0, 1):
            curvature = np.delete(curvature, self.variances, axis)
        return float(np.log(np.diagonal(damped_root(curvature)[0])).sum())


def _in_standard_errors(slope: Floats, root: Floats) -> float:
    """The length of a Newton step, given the upper Cholesky factor of the precision."""
    return float(np.linalg.norm(linalg.solve_triangular(root, np.nan_to_num(slope), trans=1)))
