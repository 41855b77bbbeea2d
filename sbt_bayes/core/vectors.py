"""A row of numbers that a kernel holds in the processor's vector registers.

A loop over 31 ages spends most of its time starting and ending. A :class:`Vector` has its length
in its type, so ``a * b + c`` becomes a few instructions and no loop. That length is given by a
tuple, such as that of the ages, as Numba knows a tuple's length when it compiles.

All of this works only inside kernels, and like their own indexing it checks no bounds. Each
operation is also stated in NumPy, which is what runs under ``NUMBA_DISABLE_JIT=1``.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes = tuple[int, ...]
"""A tuple that stands for its length."""

_FLAGS = ("contract",)
_INDEX, _OFFSET = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    """It is held in parts whose lengths are powers of 2, as LLVM keeps no others in registers."""

    def __init__(self, dtype: Any, length: int) -> None:
        self.dtype, self.length = dtype, length
        number = ir.DoubleType() if dtype.bitwidth == 64 else ir.FloatType()
        sizes = [1 << bit for bit in reversed(range(length.bit_length())) if length >> bit & 1]
        self.parts = [ir.VectorType(number, size) for size in sizes]
        super().__init__(f"Vector({dtype}, {length})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.LiteralStructType(vector.parts))


class _VectorInPython(np.ndarray):
    """Like a number, a vector is replaced by ``+=``, and is never changed in place."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]


def vector_operation(in_numpy: Callable[..., Any]) -> Callable[[Any], Any]:
    """Decorate a Numba intrinsic, which writes LLVM's code, with the NumPy that it stands for."""
    return lambda in_llvm: in_numpy if numba.config.DISABLE_JIT else intrinsic(in_llvm)


def _vector(numbers: Any) -> Any:
    return np.array(numbers).view(_VectorInPython)


def _window(length: int, array: Any, index: Sequence[Any]) -> Any:
    """A view of so many numbers of an array, from an index on."""
    start = sum(int(i) * stride for i, stride in zip(index, array.strides, strict=False))
    return array.reshape(-1)[start // array.itemsize :][:length]


@vector_operation(lambda lanes, array, *index: _vector(_window(len(lanes), array, index)))
def load(context: Any, lanes: Any, array: Any, *index: Any) -> Any:
    """The numbers of a contiguous array from an index on. Its missing last places are 0.

    Short integers are read as numbers in single precision.
    """
    short = array.dtype == types.int16
    vector = Vector(types.float32 if short else array.dtype, len(lanes))

    def read(builder: Any, at: Any, part: Any) -> Any:
        numbers = builder.load(at, align=2, typ=at.type.pointee)
        return builder.sitofp(numbers, part) if short else numbers

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        places = _addresses(context, builder, vector, signature.args[1:], given[1:])
        pairs = zip(places, vector.parts, strict=True)
        return _joined(builder, [read(builder, *pair) for pair in pairs])

    if array.is_c_contig and isinstance(vector.dtype, types.Float):
        return vector(lanes, array, types.StarArgTuple(index)), build
    return None


@vector_operation(lambda v, array, *index: np.copyto(_window(len(v), array, index), v))
def store(context: Any, vector: Any, array: Any, *index: Any) -> Any:
    """Write a vector where :func:`load` would read it."""
    return _writing(vector, array, index, adding=False)


@vector_operation(lambda v, array, *index: operator.iadd(_window(len(v), array, index), v))
def add_to(context: Any, vector: Any, array: Any, *index: Any) -> Any:
    """Add a vector to the numbers that :func:`load` would read."""
    return _writing(vector, array, index, adding=True)


@vector_operation(lambda lanes, number: _vector([number] * len(lanes)))
def filled(context: Any, lanes: Any, number: Any) -> Any:
    """One number in every place."""
    vector = Vector(number, len(lanes))

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return _joined(builder, _parts(context, builder, vector, number, given[1]))

    return vector(lanes, number), build


@vector_operation(lambda vector: np.asarray(vector).sum())
def total(context: Any, vector: Any) -> Any:
    """The sum of a vector's numbers."""
    return _reducing(vector, lambda builder, a, b: builder.fadd(a, b, flags=_FLAGS))


@vector_operation(lambda vector: np.asarray(vector).max())
def largest(context: Any, vector: Any) -> Any:
    """The largest of a vector's numbers, or a number itself. It may pass over a NaN."""
    if not isinstance(vector, Vector):
        return vector(vector), lambda context, builder, signature, given: given[0]
    return _reducing(vector, _larger)


@vector_operation(lambda vector: _vector([0.0, *vector[:-2], vector[-2] + vector[-1]]))
def shifted_up(context: Any, vector: Any) -> Any:
    """Each number moved up one place. The first is then 0, and the last place keeps its own too."""

    def moved(builder: Any, numbers: list[Any]) -> list[Any]:
        return [numbers[0].type(0), *numbers[:-2], builder.fadd(*numbers[-2:])]

    return _rearranging(vector, moved)


@vector_operation(lambda vector: _vector([*vector[1:], vector[-1]]))
def shifted_down(context: Any, vector: Any) -> Any:
    """Each number moved down one place, and the last kept: the transpose of :func:`shifted_up`."""
    return _rearranging(vector, lambda _, numbers: [*numbers[1:], numbers[-1]])


def by_part(vector: Vector, function: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    """An intrinsic of one vector, from a ``function(builder, part)`` that writes LLVM's code."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        parts = _parts(context, builder, vector, vector, given[0])
        return _joined(builder, [function(builder, part) for part in parts])

    return vector(vector), build


def _parts(context: Any, builder: Any, vector: Vector, kind: Any, value: Any) -> list[Any]:
    """Those of a vector, or of a number that stands in every place."""
    if isinstance(kind, Vector):
        return [builder.extract_value(value, i) for i in range(len(vector.parts))]
    number = context.cast(builder, value, kind, vector.dtype)
    one = builder.insert_element(ir.VectorType(number.type, 1)(None), number, _INDEX(0))
    return [_picked(builder, one, [0] * part.count) for part in vector.parts]


def _joined(builder: Any, parts: Sequence[Any]) -> Any:
    whole = ir.LiteralStructType([part.type for part in parts])(ir.Undefined)
    for number, part in enumerate(parts):
        whole = builder.insert_value(whole, part, number)
    return whole


def members(builder: Any, values: Any) -> list[Any]:
    """The members of a tuple, in LLVM's code."""
    return [builder.extract_value(values, i) for i in range(len(values.type.elements))]


def _picked(builder: Any, part: Any, places: Sequence[int]) -> Any:
    mask = ir.VectorType(_INDEX, len(places))([_INDEX(place) for place in places])
    return builder.shuffle_vector(part, part, mask)


def _addresses(context: Any, builder: Any, vector: Vector, kinds: Any, given: Any) -> list[Any]:
    array = context.make_array(kinds[0])(context, builder, given[0])
    index = zip(members(builder, given[1]), kinds[1], strict=True)
    places = [context.cast(builder, value, kind, types.intp) for value, kind in index]
    offset = _OFFSET(0)
    for axis, length in enumerate(members(builder, array.shape)):
        offset = builder.mul(offset, length)
        offset = builder.add(offset, places[axis]) if axis < len(places) else offset
    addresses, at = [], builder.gep(array.data, [offset])
    number = context.get_data_type(kinds[0].dtype)
    for part in vector.parts:
        addresses.append(builder.bitcast(at, ir.VectorType(number, part.count).as_pointer()))
        at = builder.gep(at, [_INDEX(part.count)])
    return addresses


def _writing(vector: Vector, array: Any, index: Any, adding: bool) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
        places = _addresses(context, builder, vector, signature.args[1:], given[1:])
        parts = _parts(context, builder, vector, vector, given[0])
        for at, part in zip(places, parts, strict=True):
            if adding:
                part = builder.fadd(builder.load(at, align=4, typ=part.type), part, flags=_FLAGS)
            builder.store(part, at, align=4)

    if array.is_c_contig and array.dtype == vector.dtype:
        return types.none(vector, array, types.StarArgTuple(index)), build
    return None


def _reducing(vector: Vector, combine: Callable[..., Any]) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        parts = _parts(context, builder, vector, vector, given[0])
        result = parts.pop(0)
        while (count := result.type.count) > 1:
            halves = (
                _picked(builder, result, range(at, at + count // 2)) for at in (0, count // 2)
            )
            result = combine(builder, *halves)
            if parts and parts[0].type == result.type:
                result = combine(builder, result, parts.pop(0))
        return builder.extract_element(result, _INDEX(0))

    return vector.dtype(vector), build


def _rearranging(vector: Vector, moved: Callable[[Any, list[Any]], list[Any]]) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        parts = _parts(context, builder, vector, vector, given[0])
        places = [(n, _INDEX(i)) for n, part in enumerate(vector.parts) for i in range(part.count)]
        numbers = moved(builder, [builder.extract_element(parts[n], i) for n, i in places])
        for (n, i), number in zip(places, numbers, strict=True):
            parts[n] = builder.insert_element(parts[n], number, i)
        return _joined(builder, parts)

    return vector(vector), build


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


def _define(function: Any, combine: Callable[..., Any]) -> None:
    """Let a function of two numbers take vectors, or a vector and a number."""

    @type_callable(function)
    def _typing(context: Any) -> Any:
        def result_type(left: Any, right: Any) -> Any:
            vectors = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
            is_vector = len(vectors) == 1 and isinstance(next(iter(vectors)), Vector)
            return vectors.pop() if is_vector else None

        return result_type

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        both = zip(signature.args, given, strict=True)
        left, right = (_parts(context, builder, signature.return_type, *one) for one in both)
        return _joined(builder, [combine(builder, *pair) for pair in zip(left, right, strict=True)])

    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(build)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=_FLAGS)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction(_code))
    _define(getattr(operator, f"i{_name}"), _instruction(_code))
_define(max, _larger)
_define(min, _smaller)
