"""Tensors whose elements are chosen by year, age and fishery, never by position."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.core.arrays import Tensor
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.inference.kernels import is_symbolic, maths


def _operator(function: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: "Labelled", other: Any) -> "Labelled":
        return _combined(function, other, self) if reflected else _combined(function, self, other)

    return method


class Labelled:
    """A tensor with labels, which PyMC takes wherever it takes a tensor.

    Arithmetic between two of them matches dimensions by name. A result with no dimension left is
    a plain tensor.
    """

    # NumPy and pandas then leave arithmetic with one of these to this class.
    __pandas_priority__ = 5000

    def __init__(self, values: Tensor, coords: Mapping[str, Any]) -> None:
        self.coords = {dim: pd.Index(labels) for dim, labels in coords.items()}
        """The labels of each dimension, in the order of the axes."""
        if is_symbolic(values):
            values = maths(values).specify_shape(values, list(map(len, self.coords.values())))
        self.values = values
        """The plain tensor."""

    def sel(self, **labels: Any) -> Any:
        """Choose labels of some dimensions: one, a list, or a slice with both its ends.

        Every combination is kept. One label drops its dimension.
        """
        values, coords = self.values, dict(self.coords)
        for dim, chosen in labels.items():
            places = self._places(dim, chosen)
            values = values[(slice(None),) * list(coords).index(dim) + (places,)]
            if np.ndim(places):
                coords[dim] = coords[dim][places]
            else:
                del coords[dim]
        return _labelled(values, coords)

    def at(self, **labels: Any) -> Any:
        """Choose one element for each row of a table, whose columns give its labels.

        The dimensions that are named become the first one, ``row``.
        """
        places = [np.atleast_1d(self._places(dim, chosen)) for dim, chosen in labels.items()]
        places = list(np.broadcast_arrays(*places))
        rest = {dim: index for dim, index in self.coords.items() if dim not in labels}
        values = self.values.transpose([self._axis(dim) for dim in (*labels, *rest)])
        return Labelled(values[tuple(places)], {"row": np.arange(len(places[0])), **rest})

    def sum(self, *dims: str) -> Any:
        """The sum over the named dimensions, or over all."""
        dims = dims or tuple(self.coords)
        rest = {dim: index for dim, index in self.coords.items() if dim not in dims}
        return _labelled(self.values.sum(axis=tuple(map(self._axis, dims))), rest)

    def mean(self, *dims: str) -> Any:
        """The mean over the named dimensions, or over all."""
        total = self.sum(*dims)
        return total / float(np.prod([len(self.coords[dim]) for dim in dims or self.coords]))

    def copy(self, name: str | None = None) -> Tensor:
        """What ``pm.Deterministic`` calls: the plain tensor, named, with its labels noted."""
        tensor = self.values.copy(name)
        tensor.tag.coords = self.coords
        return tensor

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        names = {"multiply": "mul", "divide": "true_div", "subtract": "sub", "absolute": "abs"}
        if is_symbolic(self.values):
            ufunc = getattr(maths(self.values), names.get(ufunc.__name__, ufunc.__name__))
        return _combined(ufunc, *inputs)

    def __neg__(self) -> "Labelled":
        return Labelled(-self.values, self.coords)

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, True)
    __truediv__, __rtruediv__ = _operator(operator.truediv), _operator(operator.truediv, True)
    __pow__, __rpow__ = _operator(operator.pow), _operator(operator.pow, True)

    def _axis(self, dim: str) -> int:
        if dim not in self.coords:
            raise InputError(f"there is no dimension '{dim}'. {suggestion(dim, self.coords)}")
        return list(self.coords).index(dim)

    def _places(self, dim: str, chosen: Any) -> Any:
        self._axis(dim)
        index = self.coords[dim]
        if not index.is_unique:
            raise InputError(
                f"'{dim}' has a label twice, so it cannot be chosen from. Choose once."
            )
        if isinstance(chosen, slice):
            self._places(dim, [end for end in (chosen.start, chosen.stop) if end is not None])
            return np.arange(len(index))[
                index.slice_indexer(chosen.start, chosen.stop, chosen.step)
            ]
        wanted = np.asarray(chosen)
        places = index.get_indexer(wanted.ravel())
        if (places < 0).any():
            absent = wanted.ravel()[places < 0][0]
            remedy = f"It runs from {index[0]} to {index[-1]}."
            if dim == "year":
                remedy += " Keep the rows of its years, with stock.in_years(table)."
            elif not pd.api.types.is_numeric_dtype(index):
                remedy = suggestion(str(absent), index)
            raise InputError(f"the model has no {dim} {absent}. {remedy}")
        return places if wanted.ndim else int(places[0])


def _labelled(values: Tensor, coords: Mapping[str, Any]) -> Any:
    return Labelled(values, coords) if coords else values


def _combined(function: Callable[..., Any], *operands: Any) -> Labelled:
    coords: dict[str, pd.Index] = {}
    for operand in operands:
        for dim, index in operand.coords.items() if isinstance(operand, Labelled) else ():
            if not coords.setdefault(dim, index).equals(index):
                raise InputError(f"two quantities differ in '{dim}'. Choose the same with .sel().")

    def aligned(operand: Any) -> Tensor:
        if not isinstance(operand, Labelled):
            plain = operand if is_symbolic(operand) else np.asarray(operand, dtype=float)
            if plain.ndim > len(coords):
                raise InputError(f"a factor has more dimensions than {tuple(coords)}. Check it.")
            return plain
        values = operand.values.transpose([operand._axis(d) for d in coords if d in operand.coords])
        return values[tuple(slice(None) if dim in operand.coords else None for dim in coords)]

    return Labelled(function(*map(aligned, operands)), coords)
