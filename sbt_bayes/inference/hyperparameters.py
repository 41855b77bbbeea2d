"""Hyperparameters, on the three scales that the sampler uses.

The model has them on PyMC's log or logit scale. The sampler moves on a *free* scale, which has the
probit in place of the logit: a logit's tail is exponential, and mixes slowly. And the other
parameters respond to them on their *natural* scale.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from sbt_bayes.core.arrays import Floats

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


@dataclass(frozen=True)
class Hyperparameters:
    """Scalars that many other parameters follow: their places in the vector, and their bounds."""

    places: list[int]
    bounds: list[tuple[float, float]]
    fraction: Fraction | None = None

    def free(self, x: Floats) -> Floats:
        """The free scale of the hyperparameters in vectors that lie along the last axis."""
        u = x[..., self.places]
        probit = -np.sign(u) * ndtri(expit(-np.abs(u)))
        return np.where([upper < math.inf for _, upper in self.bounds], probit, u)

    def scales(self, free: Floats) -> Scales:
        """Every scale, from the free one."""
        rows = [_one(v, *ends) for v, ends in zip(free.tolist(), self.bounds, strict=True)]
        model, model_slope, natural, slope, jacobian, jacobian_slope = np.reshape(rows, (-1, 6)).T
        slopes = np.diag(slope)
        if self.fraction:
            own, weights, constant = self.fraction
            whole = constant + weights @ natural
            slopes[own] = natural[own] * weights * slope
            slopes[own, own] = slope[own] * whole
            natural[own] *= whole
        return Scales(model, model_slope, natural, slopes, jacobian.sum(), jacobian_slope)


def _one(v: float, lower: float, upper: float) -> tuple[float, ...]:
    if lower == -math.inf:
        return v, 1.0, v, 1.0, 0.0, 0.0
    if abs(v) > _FURTHEST:
        return (math.nan,) * 6
    if upper == math.inf:
        return v, 1.0, lower + math.exp(v), math.exp(v), 0.0, 0.0
    below, above = math.erfc(-v / math.sqrt(2)) / 2, math.erfc(v / math.sqrt(2)) / 2
    height, width = math.exp(-v * v / 2) / math.sqrt(2 * math.pi), upper - lower
    slope = height / (below * above)
    jacobian = math.log(slope), height / above - height / below - v
    return math.log(below / above), slope, lower + width * below, width * height, *jacobian
