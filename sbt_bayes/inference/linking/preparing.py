"""The functions that a linked program calls once for each data set, before any gradient."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats, Ints


def trial_point(size: int) -> Floats:
    """Where a graph is run to learn its shapes. Unlike 0, it leaves few matrices singular."""
    return np.linspace(0.1, 0.2, size)


def held(value: Any, dtype: str, single: bool) -> Any:
    """A value as a program holds it: a NumPy scalar, or a contiguous array."""
    array = np.asarray(value, dtype, order="C")
    return array.reshape(())[()] if single else array


def require(message: str, *conditions: Any) -> None:
    """A PyTensor ``Assert`` of the data, or of shapes."""
    if not all(conditions):
        raise ValueError(message)


def numbered(array: Any) -> Ints:
    """The position of each element of an array, in C order."""
    return np.arange(np.size(array)).reshape(np.shape(array))


def scattered(array: Any, index: Any, values: Any, replacing: bool) -> Any:
    """A copy of an array, with values set or added at an index."""
    result = np.array(array)
    if replacing:
        result[index] = values
    else:
        np.add.at(result, index, values)
    return result


def positions_of_pieces(whole: Any, axis: int, pieces: Sequence[Any]) -> list[Ints]:
    """Where the elements of each piece lie in the array that joins them."""
    ends = np.cumsum([np.shape(piece)[axis] if np.ndim(piece) else 1 for piece in pieces])
    return [part.flatten() for part in np.split(numbered(whole), ends[:-1], axis)]


def blocks_of(array: Any, first: int, last: int) -> Ints:
    """The numbers of elements before, along and after a run of an array's axes."""
    parts = array.shape[:first], array.shape[first : last + 1], array.shape[last + 1 :]
    return np.array([math.prod(part) for part in parts], np.int64)
