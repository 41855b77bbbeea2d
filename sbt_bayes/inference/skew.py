"""A reparameterisation that removes a funnel, where positive quantities come close to zero.

Such a quantity is nearly linear in the parameters, while the data see its logarithm. So the
posterior has a funnel towards zero, where trajectories diverge. Here the sampler moves in y, and
each quantity is made a softplus of its linear approximation by moving its lever. The Jacobian is
counted, so the posterior itself is unchanged.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel
from sbt_bayes.inference.machine_code import Density, transformed

# The map pays if most of the quantities have a CV above this.
_LEAST_CV = 0.2
# This share stays linear, so that every value of the parameters can still be reached.
_LINEAR = 0.05
_TRIALS, _STEP = 60, 1e-5


class Positive(NamedTuple):
    """Quantities that are above zero."""

    values: Callable[[Floats], Floats]
    """By vector and quantity, given vectors as rows."""
    levers: Floats
    """For each, a direction in which the parameters raise it."""


class Skew(NamedTuple):
    """The map from y to the parameter vector. It leaves ``centre`` where it is."""

    centre: Floats
    level: Floats
    gradient: Floats
    """By quantity, at the centre."""
    response: Floats
    """The move that raises a quantity by 1, and leaves the others."""

    def place(self, y: Floats) -> Floats:
        """The parameters at y."""
        return _place(self, y)[0] if len(self.level) else y

    def removed_from(self, density: Density) -> Density:
        """The log density and its gradient, as functions of y."""
        return transformed(density, self, _place, _gradient_by_y) if len(self.level) else density

    def moved(self, change: Floats) -> "Skew":
        """This map for a similar posterior, whose mode lies further on by ``change``."""
        return self._replace(centre=self.centre + change)


def no_skew(mode: Floats) -> Skew:
    """The identity map, for a posterior that has no such funnel."""
    return Skew(mode, np.empty(0), *np.empty((2, 0, len(mode))))


def fit_skew(positive: Positive, mode: Floats, root: Floats) -> Skew:
    """The map, if they are uncertain enough to need it. ``root`` is the Hessian's upper factor."""
    level = positive.values(mode[None])[0]

    def slopes(directions: Floats) -> Floats:
        return np.asarray((positive.values(mode + _STEP * directions) - level).T / _STEP)

    trials = np.random.default_rng(0).standard_normal((len(mode), _TRIALS))
    cv = slopes(solve_triangular(root, trials).T).std(axis=1) / level
    if 2 * np.sum(cv > _LEAST_CV) <= len(cv):
        return no_skew(mode)
    gradient, levers = slopes(np.eye(len(mode))), positive.levers
    response = np.linalg.solve(levers @ gradient.T, levers)
    return Skew(mode, level, *map(np.ascontiguousarray, (gradient, response)))


@kernel
def _place(skew: Skew, y: Floats) -> tuple[Floats, float, Floats]:
    """Also, by quantity, the slope of the map, and that of its logarithm."""
    x, log_jacobian, slopes = y.copy(), 0.0, np.empty((len(skew.level), 2))
    for k, level in enumerate(skew.level):
        linear = 0.0
        for i in range(len(y)):
            linear += skew.gradient[k, i] * (y[i] - skew.centre[i])
        scale = -1 / math.expm1(-level)
        argument = level - math.log(scale) + scale * linear
        softplus = max(argument, 0.0) + math.log1p(math.exp(-abs(argument)))
        bend, rise = (1 - _LINEAR) * (softplus - level - linear), -math.expm1(-softplus)
        for i in range(len(y)):
            x[i] += bend * skew.response[k, i]
        slopes[k, 0] = _LINEAR + (1 - _LINEAR) * scale * rise
        slopes[k, 1] = (1 - _LINEAR) * scale**2 * rise * (1 - rise) / slopes[k, 0]
        log_jacobian += math.log(slopes[k, 0])
    return x, log_jacobian, slopes


@kernel
def _gradient_by_y(skew: Skew, slopes: Floats, gradient: Floats) -> Floats:
    result = gradient.copy()
    for k in range(len(slopes)):
        push = 0.0
        for i in range(len(gradient)):
            push += skew.response[k, i] * gradient[i]
        push = push * (slopes[k, 0] - 1) + slopes[k, 1]
        for i in range(len(gradient)):
            result[i] += push * skew.gradient[k, i]
    return result
