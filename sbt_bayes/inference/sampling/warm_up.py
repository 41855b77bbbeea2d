"""Adaptation: what the warm-up's draws say of the scales, the step size and the tree depth.

The scales are a low-rank update of the mass matrix, from the draws and their gradients.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from sbt_bayes.core.arrays import Floats
from sbt_bayes.inference.sampling.linear_map import Stretch, rounded

LONGEST_STEP = 0.21
"""Fifteen such steps cross a standard normal. Longer ones keep the energy too, but now and then
jump into a wall, which a warm-up is too short to meet."""
USUAL_ACCEPT = 0.8
_MOST_DRAWS = 1000
_MOST_DIRECTIONS, _DRAWS_A_DIRECTION, _LEAST_FACTOR = 24, 8, 1.12
# A trajectory lasts this many of the largest SD, and at least this long.
_CROSSING, _LEAST_TIME = 0.75, 2.0


class Scales(NamedTuple):
    """A stretch, and the largest SD that the draws have after it."""

    stretch: Stretch
    widest: float


def fit_stretch(z: Floats, gradients: Floats) -> Scales:
    """Rescale the few directions in which the draws are least like a standard normal's.

    A standard normal's gradient is ``-z``, so those are the principal directions of their sum. In
    them, the draws and the gradients are given the same spread (Seyboldt et al., nutpie).
    """
    every = math.ceil(len(z) / _MOST_DRAWS)
    z, gradients = ((rows - rows.mean(axis=0))[::every] for rows in (z, gradients))
    missed, count = z + gradients, min(_MOST_DIRECTIONS, len(z) // _DRAWS_A_DIRECTION, z.shape[1])
    weights = linalg.eigh(missed @ missed.T, subset_by_index=[len(z) - count, len(z) - 1])[1]
    basis = np.linalg.qr(missed.T @ weights)[0]
    # Trajectories diverge at the rare steep places, so the least normal draws count for more.
    leverage = (weights**2).sum(axis=1)
    gradients = gradients * np.sqrt(leverage / leverage.mean())[:, None]
    # Chains that hardly moved are given the scales that they had.
    spread, steepness = (
        (a.T @ a + np.eye(count)) / (len(a) + 1) for a in (z @ basis, gradients @ basis)
    )
    root = _power(steepness, 0.5)
    inverse = np.linalg.inv(root)
    variance, turn = np.linalg.eigh(inverse @ _power(root @ spread @ root, 0.5) @ inverse)
    factor = np.sqrt(variance)
    kept = np.abs(np.log(factor)) > math.log(_LEAST_FACTOR)
    undone = turn / np.where(kept, factor, 1)
    widest = math.sqrt(np.linalg.eigvalsh(undone.T @ spread @ undone)[-1])
    return Scales(Stretch(rounded((basis @ turn[:, kept]).T), factor[kept]), widest)


def next_step(step: float, acceptance: float, target: float) -> float:
    """The step that should meet a target. The error in energy grows as its square.

    The longest step mostly passes the usual target, and so a higher one shortens that too.
    """
    error, allowed, usual = ndtri(1 - np.clip([acceptance, target, USUAL_ACCEPT], 1e-3, 0.9999) / 2)
    longest = LONGEST_STEP * min(math.sqrt(allowed / usual), 1)
    return min(step * min(math.sqrt(allowed / error), 2), longest)


def depth_for(step: float, widest: float) -> int:
    """How often a trajectory must be doubled to cross the posterior's widest direction."""
    return math.ceil(math.log2(1 + max(_CROSSING * widest, _LEAST_TIME) / step))


def _power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values**power @ vectors.T)
