"""Arithmetic in vector instructions, where Numba's own loops would not use them.

Without Intel's library, Numba calls ``log`` and ``exp`` one number at a time. And it keeps the
sums of a short row in memory, where registers would hold them.
"""

from math import factorial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel

_FUSED = ("contract",)
_MANTISSA = 52
_ROOT_HALF = int(np.float64(np.sqrt(0.5)).view(np.int64))
_LOG_2 = float(np.log(2))
_ATANH_SERIES = tuple(2 / power for power in range(21, 0, -2))
_EXP_SERIES = tuple(1 / factorial(power) for power in range(13, -1, -1))
_LARGEST_EXPONENT = 700.0


@intrinsic
def _bits(context: Any, number: Any) -> Any:
    return types.int64(types.float64), lambda _, b, s, given: b.bitcast(given[0], ir.IntType(64))


@intrinsic
def _number(context: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda _, b, s, given: b.bitcast(given[0], ir.DoubleType())


@kernel
def logarithms(x: Floats) -> Floats:
    """The logarithms of numbers above 1e-300, from the series of ``2 atanh((m - 1) / (m + 1))``."""
    result = np.empty(len(x))
    for i in range(len(x)):
        twos = (_bits(x[i]) - _ROOT_HALF) >> _MANTISSA
        mantissa = _number(_bits(x[i]) - (twos << _MANTISSA))
        ratio, series = (mantissa - 1) / (mantissa + 1), 0.0
        for coefficient in _ATANH_SERIES:
            series = series * (ratio * ratio) + coefficient
        result[i] = np.float64(np.int32(twos)) * _LOG_2 + ratio * series if x[i] < np.inf else x[i]
    return result


@kernel
def exponentials(x: Floats) -> Floats:
    """``exp`` of numbers, which are cut at plus and minus 700."""
    result = np.empty(len(x))
    for i in range(len(x)):
        cut = min(max(x[i], -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
        twos = np.rint(cut * (1 / _LOG_2))
        rest, series = cut - twos * _LOG_2, 0.0
        for coefficient in _EXP_SERIES:
            series = series * rest + coefficient
        result[i] = series * _number((np.int64(np.int32(twos)) + 1023) << _MANTISSA)
    return result


def row_products(width: int) -> tuple[Any, Any]:
    """Two functions of contiguous ``(by_row, matrix, by_column)``, for ``width`` columns.

    The first sets ``by_column`` to ``by_row @ matrix``, and the second sets ``by_row`` to
    ``matrix @ by_column``.
    """
    row = ir.VectorType(ir.DoubleType(), width)

    def addresses(context: Any, builder: Any, signature: Any, given: Any) -> tuple[Any, ...]:
        arrays = zip(signature.args, given, strict=True)
        left, matrix, right = (context.make_array(kind)(context, builder, a) for kind, a in arrays)
        return left.data, left.nitems, matrix.data, builder.bitcast(right.data, row.as_pointer())

    def load_row(builder: Any, matrix: Any, number: Any) -> Any:
        start = builder.gep(matrix, [builder.mul(number, number.type(width))])
        return builder.load(builder.bitcast(start, row.as_pointer()), align=8, typ=row)

    @intrinsic
    def vector_times_matrix(context: Any, by_row: Any, matrix: Any, by_column: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
            factors, rows, matrix, result = addresses(context, builder, signature, given)
            total = cgutils.alloca_once_value(builder, row(None))
            first = ir.VectorType(ir.IntType(32), width)(None)
            with cgutils.for_range(builder, rows) as loop:
                factor = builder.load(builder.gep(factors, [loop.index]))
                factor = builder.insert_element(row(None), factor, ir.IntType(32)(0))
                factor = builder.shuffle_vector(factor, factor, first)
                term = builder.fmul(factor, load_row(builder, matrix, loop.index), flags=_FUSED)
                builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
            builder.store(builder.load(total), result, align=8)

        return types.none(by_row, matrix, by_column), build

    @intrinsic
    def matrix_times_vector(context: Any, by_row: Any, matrix: Any, by_column: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, given: Any) -> None:
            result, rows, matrix, factors = addresses(context, builder, signature, given)
            factors = builder.load(factors, align=8, typ=row)
            double = ir.DoubleType()
            add_up = cgutils.get_or_insert_function(
                builder.module,
                ir.FunctionType(double, [double, row]),
                f"llvm.vector.reduce.fadd.v{width}f64",
            )
            with cgutils.for_range(builder, rows) as loop:
                terms = builder.fmul(factors, load_row(builder, matrix, loop.index), flags=_FUSED)
                total = builder.call(add_up, [double(-0.0), terms], fastmath=("reassoc", *_FUSED))
                builder.store(total, builder.gep(result, [loop.index]))

        return types.none(by_row, matrix, by_column), build

    return vector_times_matrix, matrix_times_vector
