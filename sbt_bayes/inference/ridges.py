"""A reparameterisation that straightens curved ("banana-shaped") ridges of the posterior.

Along such a ridge, some parameters follow the log of a sum of exponentials of others. No linear
change of variables removes that, and NUTS would need very short steps.

The curve is added to the parameters that follow it. No parameter that it reads is moved, so the
Jacobian is 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.inference.machine_code import Density
from sbt_bayes.inference.mode import damped_root, hessian_rows
from sbt_bayes.inference.sampling.linear_map import (
    Rows,
    add_rows,
    conditional_sd,
    rounded,
    row_products,
)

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


class Ridges(NamedTuple):
    """Arrays are by ridge, and by the parameters in its sum."""

    places: Ints
    centre: Floats
    share: Floats
    slope: Floats
    level: Floats
    """``level`` and ``slope`` give the straight part, which the whitening already has."""
    response: Rows
    """How all the parameters move as a sum's logarithm rises by 1."""


def no_ridges(size: int) -> Ridges:
    """An empty set of ridge corrections, for a model with ``size`` parameters."""
    none = np.empty((0, 0))
    return Ridges(
        none.astype(np.int64), none, none, none, np.empty(0), rounded(np.empty((0, size)))
    )


@kernel
def bends(ridges: Ridges, x: Floats) -> tuple[Floats, Floats]:
    """Each ridge's bend, and its gradient by the parameters in its sum."""
    places, centre, share, slope, level, _ = ridges
    bend, gradient = np.empty(len(places)), np.empty(places.shape)
    for ridge in range(len(places)):
        whole, straight = 0.0, level[ridge]
        for i in range(places.shape[1]):
            change = x[places[ridge, i]] - centre[ridge, i]
            gradient[ridge, i] = share[ridge, i] * np.exp(change) if share[ridge, i] else 0.0
            whole += gradient[ridge, i]
            straight += slope[ridge, i] * change
        bend[ridge] = np.log(whole) - straight
        for i in range(places.shape[1]):
            gradient[ridge, i] = gradient[ridge, i] / whole - slope[ridge, i]
    return bend, gradient


@kernel
def add_bends(ridges: Ridges, x: Floats) -> Floats:
    """Move the parameters that follow the ridges, and return the gradient of the bends."""
    bend, slopes = bends(ridges, x)
    add_rows(bend, ridges.response, x)
    return slopes


@kernel
def add_through_bends(ridges: Ridges, slopes: Floats, gradient: Floats) -> None:
    """Add to a gradient what comes to it by way of the bends."""
    push = row_products(ridges.response, gradient)
    for ridge in range(len(push)):
        for i in range(slopes.shape[1]):
            gradient[ridges.places[ridge, i]] += push[ridge] * slopes[ridge, i]


def straightened_rows(ridges: Ridges, density: Density, x: Floats) -> Floats:
    """The Hessian at x with the bends taken out, in the rows of the parameters that they read.

    No other rows differ. This is in double precision, as differences need.
    """
    response, at_x = ridges.response.matrix(), bends(ridges, x)[0]

    def straightened(straight: Floats) -> tuple[float, Floats]:
        bend, slopes = bends(ridges, straight)
        value, gradient = density(straight + (bend - at_x) @ response)
        np.add.at(gradient, ridges.places, (response @ gradient)[:, None] * slopes)
        return value, gradient

    return hessian_rows(straightened, x, np.unique(ridges.places))


def fit_ridges(sums: Sums, draws: Floats, curvature: Floats, rest: Ints) -> Ridges:
    """The ridges that bend most. Only the parameters in ``rest`` may respond."""
    places, share = np.ascontiguousarray(sums.places), np.ascontiguousarray(sums.share)
    pull, centre = sums.pull, draws.mean(axis=0)
    none = no_ridges(len(centre)).response
    ridges = Ridges(places, centre[places], share, 0 * share, np.zeros(len(places)), none)
    ridges = ridges._replace(slope=np.mean([bends(ridges, x)[1] for x in draws], axis=0))
    bent = np.array([bends(ridges, x)[0] for x in draws])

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
        rounded(response(np.setdiff1d(rest, places[kept]), kept), conditional_sd(curvature)),
    )
