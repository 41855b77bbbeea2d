"""The linear part of :mod:`whitening`, which is done at every step of the sampler.

Its matrices are in single precision, as the time goes on reading them. Any rounding there changes
only the map, and the density is still exact at the point that the map gives.
"""

from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import add_to, filled, load, store, total

BLOCK = 32
"""The banded group is placed so many parameters at a time."""
_LANES = tuple(range(BLOCK))
_ZERO = np.float32(0)


class Linear(NamedTuple):
    """The linear part of a whitening. Rows are padded with zeros to whole blocks."""

    columns: Floats
    """The effect on every parameter of the natural hyperparameters and the dense group's z."""
    band: Floats
    """By block of the banded group: the effect on it of its own z, and of the next parameters."""
    directions: Floats
    """Those in which the band misses the banded group's variance."""
    stretch: Floats


@kernel
def linear_map(linear: Linear, given: Floats, centre: Floats) -> Floats:
    """``centre``, moved by the natural hyperparameters and the rest of z, which are ``given``."""
    columns, band, directions, stretch = linear
    dense, x = len(columns), np.empty(len(centre))
    own = single(given[dense:], len(band) * BLOCK + band.shape[1])
    _stretch(directions, stretch, own)
    for block in range(len(band) - 1, -1, -1):
        placed, at = filled(_LANES, _ZERO), np.uintp(block * BLOCK)
        for row in range(np.uintp(band.shape[1])):
            placed += own[at + row] * load(_LANES, band, block, row)
        store(placed, own, at)
    moved = np.zeros(columns.shape[1], np.float32)
    add_rows(single(given, dense), columns, moved)
    for i in range(len(x)):
        x[i] = centre[i] + moved[i]
    banded = x[dense:]
    for i in range(len(banded)):
        banded[i] += own[i]
    return x


@kernel
def linear_map_transposed(linear: Linear, gradient: Floats) -> Floats:
    """A gradient by what :func:`linear_map` is given, from one by what it returns."""
    columns, band, directions, stretch = linear
    dense, result = len(columns), np.empty(len(gradient))
    products = row_products(columns, single(gradient, columns.shape[1]))
    for i in range(dense):
        result[i] = products[i]
    own = single(gradient[dense:], len(band) * BLOCK + band.shape[1])
    for block in range(len(band)):
        at = np.uintp(block * BLOCK)
        d_placed = load(_LANES, own, at)
        store(filled(_LANES, _ZERO), own, at)
        for row in range(np.uintp(band.shape[1])):
            own[at + row] += total(d_placed * load(_LANES, band, block, row))
    _stretch(directions, stretch, own)
    banded = result[dense:]
    for i in range(len(banded)):
        banded[i] = own[i]
    return result


def padded(rows: Floats) -> Floats:
    """Rows in single precision and whole blocks."""
    return np.ascontiguousarray(np.pad(rows, [(0, 0), (0, -rows.shape[1] % BLOCK)]), np.float32)


@kernel
def single(values: Floats, length: int) -> Floats:
    """Values in single precision, cut or padded to a length."""
    result = np.zeros(length, np.float32)
    for i in range(min(length, len(values))):
        result[i] = values[i]
    return result


@kernel
def _stretch(directions: Floats, stretch: Floats, z: Floats) -> None:
    along = row_products(directions, z)
    for i in range(len(along)):
        along[i] *= stretch[i]
    add_rows(along, directions, z)


@kernel
def add_rows(weights: Floats, rows: Floats, result: Floats) -> None:
    """Add ``weights @ rows``. Two rows at a time halves the writing."""
    for row in range(0, len(rows), 2):
        other = min(row + 1, len(rows) - 1)
        first, second = weights[row], weights[other] if other > row else _ZERO
        for at in range(0, rows.shape[1], BLOCK):
            both = first * load(_LANES, rows, row, at) + second * load(_LANES, rows, other, at)
            add_to(both, result, at)


@kernel
def row_products(rows: Floats, vector: Floats) -> Floats:
    """``rows @ vector``."""
    result = np.empty(len(rows), np.float32)
    for row in range(len(rows)):
        products = filled(_LANES, _ZERO)
        for at in range(0, rows.shape[1], BLOCK):
            products += load(_LANES, rows, row, at) * load(_LANES, vector, at)
        result[row] = total(products)
    return result
