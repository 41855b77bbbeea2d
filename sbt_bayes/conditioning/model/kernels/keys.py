"""Spreading values over bins by a key, such as that of length at age."""

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import Lanes, filled, load, store, total
from sbt_bayes.inference.kernels import Kernel


@kernel
def through_keys(bins: Lanes, values: Floats, keys: Floats, key_of_row: Ints) -> Floats:
    """Each row of values times its own matrix, ``keys[key_of_row[row]]``.

    For shares at age and a key of length at age, this is Annex D's catch at length.
    """
    spread = np.empty((len(values), len(bins)))
    for row in range(len(values)):
        by_bin, key = filled(bins, 0.0), key_of_row[row]
        for column in range(values.shape[1]):
            by_bin += values[row, column] * load(bins, keys, key, column)
        store(by_bin, spread, row)
    return spread


@kernel
def _through_keys_adjoint(
    bins: Lanes, values: Floats, keys: Floats, key_of_row: Ints, spread: Floats, d_spread: Floats
) -> Floats:
    d_values = np.empty(values.shape)
    for row in range(len(values)):
        d_bins, key = load(bins, d_spread, row), key_of_row[row]
        for column in range(values.shape[1]):
            d_values[row, column] = total(d_bins * load(bins, keys, key, column))
    return d_values


THROUGH_KEYS = Kernel(through_keys, _through_keys_adjoint, 1, (2,))
