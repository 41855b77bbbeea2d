"""Logarithms and exponentials of vectors. Numba's own take one number at a time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import by_part, load, store, vector_operation

BLOCK, ONE = tuple(range(16)), (0,)
"""An array of any length is taken in blocks, and its last few numbers one at a time."""
_FLAGS = ("contract",)
_MANTISSA, _BIAS = 52, 1023
# A whole number that is added to this lands in the last bits of the sum.
_SHIFTER = 1.5 * 2.0**_MANTISSA
_LOG_2 = math.log(2)
_ATANH_SERIES = tuple(2 / power for power in range(1, 20, 2))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(14))
_LARGEST_EXPONENT = 700.0


@vector_operation(np.log)
def log(context: Any, vector: Any) -> Any:
    """The logarithms of numbers above 1e-300, from the series of ``2 atanh((m - 1) / (m + 1))``."""

    def of_part(builder: Any, x: Any) -> Any:
        whole = ir.VectorType(ir.IntType(64), x.type.count)
        bits = builder.bitcast(x, whole)
        above = builder.add(bits, _each(whole, _bits(1.0) - _bits(math.sqrt(0.5))))
        biased = builder.lshr(above, _each(whole, _MANTISSA))
        twos = builder.bitcast(builder.or_(biased, _each(whole, _bits(_SHIFTER))), x.type)
        twos = _sub(builder, twos, _each(x.type, _SHIFTER + _BIAS))
        scaled = builder.sub(bits, builder.shl(biased, _each(whole, _MANTISSA)))
        mantissa = builder.bitcast(builder.add(scaled, _each(whole, _bits(1.0))), x.type)
        one = _each(x.type, 1.0)
        ratio = builder.fdiv(_sub(builder, mantissa, one), _add(builder, mantissa, one))
        series = _series(builder, builder.fmul(ratio, ratio), _ATANH_SERIES)
        # x - x is 0, or NaN if x is not finite.
        rest = _product_plus(builder, twos, _each(x.type, _LOG_2), _sub(builder, x, x))
        return _product_plus(builder, ratio, series, rest)

    return by_part(vector, of_part)


@vector_operation(np.exp)
def _exp(context: Any, vector: Any) -> Any:
    def of_part(builder: Any, x: Any) -> Any:
        whole, shifter = (
            ir.VectorType(ir.IntType(64), x.type.count),
            _each(x.type, _SHIFTER + _BIAS),
        )
        shifted = _product_plus(builder, x, _each(x.type, 1 / _LOG_2), shifter)
        rest = _product_plus(builder, _sub(builder, shifted, shifter), _each(x.type, -_LOG_2), x)
        power = builder.shl(builder.bitcast(shifted, whole), _each(whole, _MANTISSA))
        return builder.fmul(_series(builder, rest, _EXP_SERIES), builder.bitcast(power, x.type))

    return by_part(vector, of_part)


@kernel
def exponentials(x: Floats) -> Floats:
    """``exp`` of numbers, which are cut at plus and minus 700."""
    result, blocks = np.empty(len(x)), len(x) - len(x) % len(BLOCK)
    for i in range(0, blocks, len(BLOCK)):
        store(_exp(min(max(load(BLOCK, x, i), -_LARGEST_EXPONENT), _LARGEST_EXPONENT)), result, i)
    for i in range(blocks, len(x)):
        store(_exp(min(max(load(ONE, x, i), -_LARGEST_EXPONENT), _LARGEST_EXPONENT)), result, i)
    return result


@kernel
def logarithms(x: Floats) -> Floats:
    """``log`` of numbers above 1e-300."""
    result, blocks = np.empty(len(x)), len(x) - len(x) % len(BLOCK)
    for i in range(0, blocks, len(BLOCK)):
        store(log(load(BLOCK, x, i)), result, i)
    for i in range(blocks, len(x)):
        store(log(load(ONE, x, i)), result, i)
    return result


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _each(kind: Any, number: float) -> Any:
    return kind([kind.element(number)] * kind.count)


def _add(builder: Any, a: Any, b: Any) -> Any:
    """With a flag of its own, or it would get the kernel's, which let the shifter cancel."""
    return builder.fadd(a, b, flags=_FLAGS)


def _sub(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b, flags=_FLAGS)


def _product_plus(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _add(builder, builder.fmul(a, b, flags=_FLAGS), c)


def _series(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """A polynomial by Estrin's scheme, whose terms do not wait for each other as Horner's do."""
    terms = [_each(x.type, coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[-1:] * (len(terms) % 2)
        terms, x = [*(_product_plus(builder, b, x, a) for a, b in pairs), *odd], builder.fmul(x, x)
    return terms[0]
