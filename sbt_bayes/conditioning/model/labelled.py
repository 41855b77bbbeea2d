"""Tensors whose elements are chosen by year, age and fishery, never by position."""

import operator
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from sbt_bayes.core.arrays import Tensor
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.inference.kernels import is_symbolic, maths


def _operator(function: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: "Labelled", other: Any) -> "Labelled":
        return _combined(function, other, self) if reflected else _combined(function, self, other)

    return method


class Labelled:
    """A tensor with labels, which PyMC takes wherever it takes a tensor.

    Arithmetic between two of them matches dimensions by name, as it does with an xarray array or
    a pandas Series by year or age. A result with no dimension left is a plain tensor.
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
        tensor = self.as_tensor()
        tensor.name = name
        return tensor

    def as_tensor(self) -> Tensor:
        """The tensor that PyTensor takes. Arithmetic on it keeps the labels within reach."""
        import pytensor.tensor

        tensor = pytensor.tensor.as_tensor_variable(self.values).copy()
        tensor.tag.coords = self.coords
        return tensor

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        names = {"multiply": "mul", "divide": "true_div", "subtract": "sub", "absolute": "abs"}
        xp = maths(*(getattr(x, "values", x) if isinstance(x, Labelled) else x for x in inputs))
        if xp is not np:
            ufunc = getattr(xp, names.get(ufunc.__name__, ufunc.__name__))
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


def _with_labels(operand: Any, known: Mapping[str, pd.Index]) -> Any:
    """A factor that has labels of its own, as a :class:`Labelled`. Any other, as it is."""
    if is_symbolic(operand):
        coords = _labels_behind(operand)
        return Labelled(operand, coords) if coords else operand
    if isinstance(operand, pd.Series):
        dim = str(operand.index.name).lower()
        if dim not in (*known, "year", "age"):
            # With no name, an index that holds just the labels of one dimension is of that one.
            matching = [d for d, labels in known.items() if set(labels) == set(operand.index)]
            if len(matching) != 1:
                return operand
            dim = matching[0]
        operand = xr.DataArray(operand.to_numpy(), {dim: operand.index.to_numpy()}, [dim])
    if not isinstance(operand, xr.DataArray) or not operand.indexes.keys() >= set(operand.dims):
        return operand
    labelled = Labelled(operand.values.astype(float), {str(d): operand[d] for d in operand.dims})
    for dim in known.keys() & labelled.coords.keys():
        if len(absent := known[dim].difference(labelled.coords[dim])):
            raise InputError(
                f"a factor has no value for {dim} {absent[0]}. Give it one, or choose its labels "
                "from the stock with .sel()."
            )
        labelled = labelled.sel(**{dim: known[dim]})
    return labelled if labelled.coords else labelled.values


def _labels_behind(tensor: Tensor) -> Mapping[str, pd.Index]:
    """The labels of a tensor that is elementwise arithmetic on a labelled one, and on numbers."""
    if coords := getattr(tensor.tag, "coords", None):
        return cast(Mapping[str, pd.Index], coords)
    if not (tensor.ndim and hasattr(getattr(tensor.owner, "op", None), "scalar_op")):
        return {}
    found = [_labels_behind(x) for x in tensor.owner.inputs if not all(x.type.broadcastable)]
    same = all(list(coords) == list(found[0]) for coords in found)
    return found[0] if found and same and len(found[0]) == tensor.ndim else {}


def _combined(function: Callable[..., Any], *operands: Any) -> Labelled:
    coords: dict[str, pd.Index] = {}
    known = {d: i for x in operands if isinstance(x, Labelled) for d, i in x.coords.items()}
    for operand in (operands := tuple(_with_labels(x, known) for x in operands)):
        for dim, index in operand.coords.items() if isinstance(operand, Labelled) else ():
            if not coords.setdefault(dim, index).equals(index):
                raise InputError(f"two quantities differ in '{dim}'. Choose the same with .sel().")

    def aligned(operand: Any) -> Tensor:
        if not isinstance(operand, Labelled):
            plain = operand if is_symbolic(operand) else np.asarray(operand, dtype=float)
            if plain.ndim > len(coords):
                raise InputError(
                    f"a factor has more dimensions than {tuple(coords)}. Check it. One that varies "
                    "by year takes its labels from stock.by_year."
                )
            return plain
        values = operand.values.transpose([operand._axis(d) for d in coords if d in operand.coords])
        return values[tuple(slice(None) if dim in operand.coords else None for dim in coords)]

    return Labelled(function(*map(aligned, operands)), coords)
