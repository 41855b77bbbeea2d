"""The leading scalars, such as steepness and M, on the three scales that the sampler uses.

The model has them on PyMC's log or logit scale. The sampler moves on a *free* scale, which has the
probit in place of the logit: a logit's tail is exponential, and mixes slowly. And the stock
responds to them on their *natural* scale, where ``m4_share`` acts through M at age 4.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.core.arrays import Floats

# Beyond this many SDs the normal tail underflows; no trajectory that is kept goes there.
_FURTHEST = 30.0


class Scales(NamedTuple):
    """The scalars at one point, with slopes with respect to the free scale."""

    model: Floats
    model_slope: Floats
    natural: Floats
    natural_slope: Floats
    """A matrix: ``[natural, free]``."""
    log_jacobian: float
    log_jacobian_slope: Floats


@dataclass(frozen=True)
class Leading:
    """All scalars but those that set the scale of the stock or of an index."""

    names: list[str]
    places: list[int]
    bounds: list[tuple[float, float]]
    fixed_gap: float
    """What fixed parameters add to m0 - m10."""

    @classmethod
    def of(cls, problem: Problem) -> "Leading":
        """The leading scalars of a problem."""
        names = [name for name in problem.priors if name != "B0" and not name.startswith("log_q")]
        return cls(
            names,
            [list(problem.priors).index(name) for name in names],
            [problem.priors[name].support(name) for name in names],
            float(problem.arrays.get("m0", 0) - problem.arrays.get("m10", 0)),
        )

    def free(self, x: Floats) -> Floats:
        """The free scale of the scalars in vectors that lie along the last axis."""
        u = x[..., self.places]
        probit = -np.sign(u) * ndtri(expit(-np.abs(u)))
        return np.where([upper < math.inf for _, upper in self.bounds], probit, u)

    def scales(self, free: Floats) -> Scales:
        """Every scale, from the free one."""
        rows = [_one(v, *ends) for v, ends in zip(free.tolist(), self.bounds, strict=True)]
        model, model_slope, natural, slope, jacobian, jacobian_slope = np.reshape(rows, (-1, 6)).T
        slopes = np.diag(slope)
        if "m4_share" in self.names:
            share, gap = self.names.index("m4_share"), self.fixed_gap
            for name, sign in ("m0", 1), ("m10", -1):
                if name in self.names:
                    place = self.names.index(name)
                    gap += sign * natural[place]
                    slopes[share, place] = sign * natural[share] * slope[place]
            slopes[share, share] *= gap
            natural[share] *= gap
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
