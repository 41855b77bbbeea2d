"""The linear part of :mod:`whitening`, which is done at every step of the sampler.

Its matrices are held in 16 bits, as the time goes on reading them. Any rounding there changes
only the map, and the density is still exact at the point that the map gives.
"""

from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import add_to, filled, load, store, total

BLOCK = 32
"""The banded group is placed so many parameters at a time."""
_LANES = tuple(range(BLOCK))
_ZERO = np.float32(0)


class Rows(NamedTuple):
    """A matrix in whole numbers, with units by row and column. Zeros pad rows to whole blocks."""

    values: Ints
    unit: Floats
    scale: Floats

    def matrix(self) -> Floats:
        """In double precision, with no padding."""
        return np.asarray(self.values[:, : len(self.scale)] * self.scale * self.unit[:, None])


def rounded(rows: Floats, scale: Floats | None = None) -> Rows:
    """A matrix as :class:`Rows`, given the size of a number that matters in each column.

    Only 0 becomes 0, so a triangular matrix keeps its rank.
    """
    scale = np.ones(rows.shape[1]) if scale is None else scale
    unit = np.abs(rows / scale).max(axis=1, initial=1e-30) / np.iinfo(np.int16).max
    values = np.sign(rows) * np.maximum(np.rint(np.abs(rows / scale) / unit[:, None]), 1)
    values = np.pad(values, [(0, 0), (0, -rows.shape[1] % BLOCK)])
    return Rows(np.ascontiguousarray(values, np.int16), unit.astype(np.float32), scale)


def conditional_sd(curvature: Floats) -> Floats:
    """About each parameter's SD given all the others: its ``scale`` for :func:`rounded`."""
    return np.asarray(np.maximum(np.abs(np.nan_to_num(np.diagonal(curvature))), 1e-30) ** -0.5)


class Linear(NamedTuple):
    """The linear part of a whitening."""

    columns: Rows
    """The effect on every parameter of the natural hyperparameters and the dense group's z."""
    band: Rows
    """For each block of the banded group in turn: the effect on it of its own z, and of the next
    parameters."""
    reach: int
    """The number of those rows to a block."""


class Stretch(NamedTuple):
    """A factor along each of some orthonormal directions. It is its own transpose."""

    directions: Rows
    factor: Floats

    def of_rows(self, z: Floats, power: int = 1) -> Floats:
        """Each row, stretched; or with a power of -1, shrunk."""
        directions = self.directions.matrix()
        return np.asarray(z + z @ directions.T * (self.factor**power - 1) @ directions)


def no_stretch(size: int) -> Stretch:
    """The identity, as a stretch of a model with ``size`` parameters."""
    return Stretch(rounded(np.empty((0, size))), np.empty(0))


@kernel
def stretched(stretch: Stretch, z: Floats) -> Floats:
    """One vector, stretched as :meth:`Stretch.of_rows` stretches each row."""
    directions, factor = stretch
    along = row_products(directions, z)
    for i in range(len(along)):
        along[i] *= factor[i] - 1
    result = z.copy()
    add_rows(along, directions, result)
    return result


@kernel
def linear_map(linear: Linear, given: Floats, centre: Floats) -> Floats:
    """``centre``, moved by the natural hyperparameters and the rest of z, which are ``given``."""
    columns, (band, unit, _), reach = linear
    dense, blocks, x = len(columns.unit), len(band) // reach, centre.copy()
    single = _single(given[dense:], blocks * BLOCK + reach)
    for block in range(blocks - 1, -1, -1):
        placed, at, first = filled(_LANES, _ZERO), np.uintp(block * BLOCK), np.uintp(block * reach)
        for row in range(np.uintp(reach)):
            placed += single[at + row] * unit[first + row] * load(_LANES, band, first + row)
        store(placed, single, at)
    add_rows(given, columns, x)
    banded = x[dense:]
    for i in range(len(banded)):
        banded[i] += single[i]
    return x


@kernel
def linear_map_transposed(linear: Linear, gradient: Floats) -> Floats:
    """A gradient by what :func:`linear_map` is given, from one by what it returns."""
    columns, (band, unit, _), reach = linear
    dense, blocks, result = len(columns.unit), len(band) // reach, np.empty(len(gradient))
    for i, product in enumerate(row_products(columns, gradient)):
        result[i] = product
    single = _single(gradient[dense:], blocks * BLOCK + reach)
    for block in range(blocks):
        at, first = np.uintp(block * BLOCK), np.uintp(block * reach)
        d_placed = load(_LANES, single, at)
        store(filled(_LANES, _ZERO), single, at)
        for row in range(np.uintp(reach)):
            single[at + row] += (
                total(d_placed * load(_LANES, band, first + row)) * unit[first + row]
            )
    banded = result[dense:]
    for i in range(len(banded)):
        banded[i] = single[i]
    return result


@kernel
def add_rows(weights: Floats, rows: Rows, result: Floats) -> None:
    """Add ``weights @ rows`` to ``result``."""
    values, unit, scale = rows
    moved = np.zeros(values.shape[1], np.float32)
    for row in range(len(values)):
        weight = np.float32(weights[row] * unit[row])
        for at in range(0, len(moved), BLOCK):
            add_to(weight * load(_LANES, values, row, at), moved, at)
    for i in range(len(result)):
        result[i] += moved[i] * scale[i]


@kernel
def row_products(rows: Rows, vector: Floats) -> Floats:
    """``rows @ vector``."""
    values, unit, scale = rows
    single, result = np.zeros(values.shape[1], np.float32), np.empty(len(values))
    for i in range(len(vector)):
        single[i] = vector[i] * scale[i]
    for row in range(len(values)):
        products = filled(_LANES, _ZERO)
        for at in range(0, len(single), BLOCK):
            products += load(_LANES, values, row, at) * load(_LANES, single, at)
        result[row] = total(products) * unit[row]
    return result


@kernel
def _single(values: Floats, length: int) -> Floats:
    single = np.zeros(length, np.float32)
    for i in range(len(values)):
        single[i] = values[i]
    return single
