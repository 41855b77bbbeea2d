"""Hyperparameters, on the three scales that the sampler uses.

The model has them on PyMC's log or logit scale. The sampler moves on a *free* scale, which has the
probit in place of the logit: a logit's tail is exponential, and mixes slowly. And the other
parameters respond to them on their *natural* scale.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel

# Beyond this many SDs the normal tail underflows; no trajectory that is kept goes there.
_FURTHEST = 30.0


class Scales(NamedTuple):
    """The hyperparameters at one point, with slopes with respect to the free scale."""

    model: Floats
    model_slope: Floats
    natural: Floats
    natural_slope: Floats
    """A matrix: ``[natural, free]``."""
    log_jacobian: float
    log_jacobian_slope: Floats


class Fraction(NamedTuple):
    """A hyperparameter that acts only as a fraction of a weighted sum of the others."""

    number: int
    weights: Floats
    constant: float


class Hyperparameters(NamedTuple):
    """Scalars that many other parameters follow: their places in the vector, and their bounds."""

    places: Ints
    bounds: Floats
    fraction: Fraction
    """If there is none, its number is -1."""

    @classmethod
    def of(
        cls,
        places: Sequence[int],
        bounds: Sequence[tuple[float, float]],
        fraction: Fraction | None = None,
    ) -> "Hyperparameters":
        """Hyperparameters from lists, converted to the array types that the kernels take."""
        number, weights, constant = fraction or (-1, np.empty(0), 0.0)
        fraction = Fraction(number, np.array(weights, float), float(constant))
        return cls(np.array(places, np.int64), np.array(bounds, float).reshape(-1, 2), fraction)

    def free(self, x: Floats) -> Floats:
        """The free scale of the hyperparameters in vectors that lie along the last axis."""
        u = x[..., self.places]
        probit = -np.sign(u) * ndtri(expit(-np.abs(u)))
        return np.where(self.bounds[:, 1] < math.inf, probit, u)

    def scales(self, free: Floats) -> Scales:
        """Every scale, from the free one."""
        return scales_at(np.ascontiguousarray(free), self)


@kernel
def scales_at(free: Floats, hyper: Hyperparameters) -> Scales:
    """The hyperparameters on every scale, and the Jacobian, from their values on the free scale."""
    bounds, (number, weights, constant) = hyper.bounds, hyper.fraction
    size, log_jacobian = len(free), 0.0
    model, model_slope, natural = np.empty(size), np.empty(size), np.empty(size)
    slopes, log_jacobian_slope = np.zeros((size, size)), np.zeros(size)
    for i in range(size):
        v, lower, upper = free[i], bounds[i, 0], bounds[i, 1]
        model[i], model_slope[i], natural[i], slopes[i, i] = v, 1.0, v, 1.0
        if lower == -math.inf:
            continue
        if abs(v) > _FURTHEST:
            log_jacobian = math.nan
        elif upper == math.inf:
            natural[i], slopes[i, i] = lower + math.exp(v), math.exp(v)
        else:
            below, above = math.erfc(-v / math.sqrt(2)) / 2, math.erfc(v / math.sqrt(2)) / 2
            height = math.exp(-v * v / 2) / math.sqrt(2 * math.pi)
            model[i], model_slope[i] = math.log(below / above), height / (below * above)
            natural[i], slopes[i, i] = lower + (upper - lower) * below, (upper - lower) * height
            log_jacobian += math.log(model_slope[i])
            log_jacobian_slope[i] = height / above - height / below - v
    if number >= 0:
        whole = constant
        for i in range(size):
            whole += weights[i] * natural[i]
            if i != number:
                slopes[number, i] = natural[number] * weights[i] * slopes[i, i]
        slopes[number, number] *= whole
        natural[number] *= whole
    return Scales(model, model_slope, natural, slopes, log_jacobian, log_jacobian_slope)
