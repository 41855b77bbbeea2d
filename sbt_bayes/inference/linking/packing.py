"""Many arguments of a compiled function, passed as one table of their addresses and shapes.

Numba would otherwise convert each of a model's 170 arrays and numbers at every call. Values may
lie in named tuples.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import count, islice
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sbt_bayes.core.private_parts import private
from sbt_bayes.core.vectors import members

_WITHOUT_THEM = "PyMC's own engine runs the model"
_populate_array = private("numba.np.arrayobj", "populate_array", _WITHOUT_THEM)
_calling_convention = private("numba.core.callconv", "CPUCallConv", _WITHOUT_THEM)
CAN_PACK = bool(_populate_array and _calling_convention)
"""Whether Numba has the private parts by which arrays and functions are reached by address."""
_INTEGER = ir.IntType(64)


class Packed:
    """Keep this for as long as its table is in use. Arrays must be contiguous."""

    def __init__(self, values: Sequence[Any]) -> None:
        self.kinds = tuple(map(_kind, values))
        pairs = [(value, _in_table(_kind(value))) for value in _flat(values)]
        self._arrays = [np.asarray(value) for value, in_table in pairs if in_table]
        assert all(array.flags.c_contiguous for array in self._arrays)
        self.table = np.array([n for a in self._arrays for n in (a.ctypes.data, *a.shape)], np.intp)
        self.others = tuple(value for value, in_table in pairs if not in_table)


def packed_types(kinds: Sequence[Any]) -> tuple[Any, Any]:
    """The Numba types of a table and its ``others``, from those of the values."""
    return types.intp[::1], types.BaseTuple.from_types(
        [k for k in _flat(kinds) if not _in_table(k)]
    )


def unpacking(kinds: Sequence[Any]) -> Any:
    """A compiled function from a table and its ``others`` to the values, of these types."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        table = context.make_array(signature.args[0])(context, builder, given[0]).data
        numbers = (builder.load(builder.gep(table, [_INTEGER(i)])) for i in count())
        others = iter(members(builder, given[1]))

        def read(kind: Any) -> Any:
            if kind is signature.return_type or isinstance(kind, types.BaseNamedTuple):
                return context.make_tuple(builder, kind, list(map(read, kind)))
            if not _in_table(kind):
                context.nrt.incref(builder, kind, other := next(others))
                return other
            dtype = getattr(kind, "dtype", kind)
            data = builder.inttoptr(next(numbers), context.get_data_type(dtype).as_pointer())
            if isinstance(kind, types.Array):
                return _array(context, builder, kind, data, list(islice(numbers, kind.ndim)))
            return context.unpack_value(builder, kind, data)

        return read(signature.return_type)

    def typed(context: Any, table: Any, others: Any) -> Any:
        return types.Tuple(kinds)(table, others), build

    return intrinsic(typed)


def _flat(items: Iterable[Any]) -> Iterator[Any]:
    """Values or types, with each named tuple's in its place."""
    for item in items:
        named = hasattr(item, "_fields") or isinstance(item, types.BaseNamedTuple)
        yield from _flat(item) if named else [item]


def _kind(value: Any) -> Any:
    is_array = isinstance(value, np.ndarray)
    return _array_kind(value.dtype, value.ndim) if is_array else numba.typeof(value)


@cache
def _array_kind(dtype: Any, ndim: int) -> Any:
    return types.Array(numba.from_dtype(dtype), ndim, "C")


def _in_table(kind: Any) -> bool:
    number = kind.dtype if isinstance(kind, types.Array) else kind
    return isinstance(number, types.Number | types.Boolean)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    strides = [_INTEGER(context.get_abi_sizeof(data.type.pointee))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    _populate_array(array, data, shape, strides[1:], strides[-1], meminfo=None)
    return array._getvalue()
