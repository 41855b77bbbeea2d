"""Straightening ridges along which parameters follow the log of a sum of exponentials of others.

The curve is added to the parameters that follow it. No parameter that it reads is moved, so the
Jacobian is 1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.inference.mode import damped_root
from sbt_bayes.inference.whitening_kernels import bends

# A ridge is straightened if its bend moves the other parameters by this many SDs, up to a limit.
_LEAST_BEND, _MOST_RIDGES = 0.3, 8


class Sums(NamedTuple):
    """Sums of exponentials that other parameters may follow. Arrays are by sum."""

    places: Ints
    """The parameters in each sum."""
    share: Floats
    """Each one's share of it, at the mean of the draws."""
    pull: Floats
    """How the gradient of the log density changes as the sum's logarithm rises by 1."""


@dataclass(frozen=True)
class Ridges:
    """Arrays are by ridge, and by the parameters in its sum."""

    places: Ints
    centre: Floats
    share: Floats
    slope: Floats
    level: Floats
    """``level`` and ``slope`` give the straight part, which the whitening already has."""
    response: Floats
    """How all the parameters move as a sum's logarithm rises by 1."""

    def bend(self, x: Floats) -> tuple[Floats, Floats]:
        """Each ridge's bend, and its gradient."""
        return bends(x, self.places, self.centre, self.share, self.slope, self.level)


def fit_ridges(sums: Sums, draws: Floats, curvature: Floats, rest: Ints) -> Ridges:
    """The ridges that bend most. Only the parameters in ``rest`` may respond."""
    places, share = np.ascontiguousarray(sums.places), np.ascontiguousarray(sums.share)
    pull, centre = sums.pull, draws.mean(axis=0)
    ridges = Ridges(places, centre[places], share, 0 * share, np.zeros(len(places)), np.empty(0))
    ridges = replace(ridges, slope=np.mean([ridges.bend(x)[1] for x in draws], axis=0))
    bent = np.array([ridges.bend(x)[0] for x in draws])

    def response(free: Ints, rows: Ints) -> Floats:
        moved = np.zeros((len(rows), len(centre)))
        root = damped_root(curvature[np.ix_(free, free)])[0]
        moved[:, free] = linalg.cho_solve((root, False), pull[rows][:, free].T).T
        return moved

    size = np.sqrt((response(rest, np.arange(len(places))) * pull).sum(axis=1)) * bent.std(axis=0)
    kept = np.argsort(-size)[: min(np.sum(size > _LEAST_BEND), _MOST_RIDGES)]
    return Ridges(
        places[kept],
        ridges.centre[kept],
        share[kept],
        ridges.slope[kept],
        bent.mean(axis=0)[kept],
        response(np.setdiff1d(rest, places[kept]), kept).astype(np.float32),
    )
