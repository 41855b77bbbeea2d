"""Nested named tuples of arrays, as the inputs of the model's graph.

An array is an input, so other data of any length need no compiling. Anything else in a tuple (a
name, a switch or None) is part of the graph's structure.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from sbt_bayes.core.arrays import Tensor

Table = TypeVar("Table", bound=tuple[Any, ...])


def fields_of(prefix: str, table: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    """Each innermost field, with its dotted name."""
    for name, value in _items(table):
        if _is_nested(value):
            yield from fields_of(f"{prefix}.{name}", value)
        else:
            yield f"{prefix}.{name}", value


def with_tensors(prefix: str, table: Table, inputs: Mapping[str, Tensor]) -> Table:
    """The table, with the graph's inputs in place of its arrays."""
    return _mapped(prefix, table, inputs.get)


def for_kernels(table: Table) -> Table:
    """Numbers in the one layout and the two types that the kernels are compiled for."""

    def array(name: str, value: Any) -> Any:
        if value is None or isinstance(value, str | bool | tuple):
            return value
        is_whole = np.issubdtype(np.asarray(value).dtype, np.integer)
        return np.array(value, np.int64 if is_whole else np.float64, order="C")

    return _mapped("", table, array)


def _mapped(prefix: str, table: Table, change: Callable[[str, Any], Any]) -> Table:
    values = [
        _mapped(f"{prefix}.{name}", value, change)
        if _is_nested(value)
        else change(f"{prefix}.{name}", value)
        for name, value in _items(table)
    ]
    return type(table)(*values) if hasattr(table, "_fields") else type(table)(values)


def _items(table: tuple[Any, ...]) -> Iterator[tuple[Any, Any]]:
    return zip(getattr(table, "_fields", range(len(table))), table, strict=True)


def _is_nested(value: Any) -> bool:
    """Whether it is a named tuple, or a tuple of them."""
    if not isinstance(value, tuple):
        return False
    return hasattr(value, "_fields") or any(hasattr(item, "_fields") for item in value)
