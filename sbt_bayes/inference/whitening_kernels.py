"""The arithmetic of :mod:`whitening`, which is done at every step of the sampler.

Its matrices are in single precision, as the time goes on reading them. Any rounding there changes
only the map, and the density is still exact at the point that the map gives.
"""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel

BAND_MULTIPLE = 16
"""A band is padded to a multiple of this, so that vector instructions cover all of it."""


@kernel
def add_rows(weights: Floats, rows: Floats, total: Floats) -> None:
    """Add ``weights @ rows`` to ``total``."""
    own = np.zeros(len(total), np.float32)
    for row in range(len(rows)):
        weight = np.float32(weights[row])
        for i in range(len(own)):
            own[i] += weight * rows[row, i]
    for i in range(len(own)):
        total[i] += own[i]


@kernel
def row_products(rows: Floats, vector: Floats) -> Floats:
    """``rows @ vector``."""
    single, result = np.zeros(len(vector), np.float32), np.empty(len(rows))
    for i in range(len(vector)):
        single[i] = vector[i]
    for row in range(len(rows)):
        total = np.float32(0)
        for i in range(len(single)):
            total += rows[row, i] * single[i]
        result[row] = total
    return result


@kernel
def add_band_solve(band: Floats, scale: Floats, given: Floats, total: Floats) -> None:
    """Add ``U^-1 (scale given)`` to ``total``. U has a unit diagonal, and then ``band[row]``."""
    size, width = band.shape
    solved = np.empty(size + width)
    for i in range(size, size + width):
        solved[i] = 0.0
    for row in range(size - 1, -1, -1):
        later, own, known = solved[row + 1 :], band[row], 0.0
        for i in range(width):
            known += own[i] * later[i]
        solved[row] = given[row] * scale[row] - known
        total[row] += solved[row]


@kernel
def band_solve_transposed(band: Floats, scale: Floats, given: Floats) -> Floats:
    """The transpose of :func:`add_band_solve`'s map."""
    size, width = band.shape
    left, solved = np.empty(size + width), np.empty(size)
    for i in range(size + width):
        left[i] = given[i] if i < size else 0.0
    for row in range(size):
        later, own, value = left[row + 1 :], band[row], left[row]
        for i in range(width):
            later[i] -= own[i] * value
        solved[row] = value * scale[row]
    return solved


@kernel
def bends(
    x: Floats, places: Ints, centre: Floats, share: Floats, slope: Floats, level: Floats
) -> tuple[Floats, Floats]:
    """Each ridge's bend, and its gradient by the parameters in its sum."""
    bend, gradient = np.empty(len(places)), np.empty(places.shape)
    for ridge in range(len(places)):
        total, straight = 0.0, level[ridge]
        for i in range(places.shape[1]):
            change = x[places[ridge, i]] - centre[ridge, i]
            gradient[ridge, i] = share[ridge, i] * np.exp(change)
            total += gradient[ridge, i]
            straight += slope[ridge, i] * change
        bend[ridge] = np.log(total) - straight
        for i in range(places.shape[1]):
            gradient[ridge, i] = gradient[ridge, i] / total - slope[ridge, i]
    return bend, gradient


@kernel
def add_through_bends(push: Floats, places: Ints, slopes: Floats, gradient: Floats) -> None:
    """Add to a gradient what comes to it by way of the bends."""
    for ridge in range(len(places)):
        for i in range(places.shape[1]):
            gradient[places[ridge, i]] += push[ridge] * slopes[ridge, i]
