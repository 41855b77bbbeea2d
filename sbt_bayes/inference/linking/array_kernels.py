"""The common operations on arrays, each compiled once and kept for every model.

Written into a model's own code, each would be compiled again at every use. Arrays are contiguous.
``positions`` count through an array's elements in C order. They are found once for a data set, by
NumPy's own indexing, which also checks their bounds.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import inlined, kernel
from sbt_bayes.core.transcendental import exponentials, logarithms
from sbt_bayes.inference import densities

# The vectorised exp and log are exact only within these limits.
_LARGEST_EXPONENT, _SMALLEST, _LARGEST = 700.0, 1e-300, 1e300


@kernel
def add(a: Any, b: Any) -> Any:
    """``a + b``."""
    return a + b


@kernel
def subtract(a: Any, b: Any) -> Any:
    """``a - b``."""
    return a - b


@kernel
def multiply(a: Any, b: Any) -> Any:
    """``a * b``."""
    return a * b


@kernel
def divide(a: Any, b: Any) -> Any:
    """``a / b``."""
    return a / b


@kernel
def power(a: Any, b: Any) -> Any:
    """``a ** b``."""
    return np.power(a, b)


@kernel
def negative(a: Floats) -> Floats:
    """``-a``."""
    return -a


@kernel
def log(a: Floats) -> Floats:
    """``log(a)``."""
    flat, ordinary = a.ravel(), 0
    for i in range(len(flat)):
        ordinary += (flat[i] > _SMALLEST) & (flat[i] < _LARGEST)
    return logarithms(flat).reshape(a.shape) if ordinary == a.size > 0 else np.log(a)


@kernel
def exp(a: Floats) -> Floats:
    """``exp(a)``."""
    flat, ordinary = a.ravel(), 0
    for i in range(len(flat)):
        ordinary += abs(flat[i]) < _LARGEST_EXPONENT
    return exponentials(flat).reshape(a.shape) if ordinary == a.size > 0 else np.exp(a)


def _element(values: Any, position: int) -> Any:
    """One element of an array, or a number that stands for every element."""
    return values.flat[position] if np.ndim(values) else values


@overload(_element)
def _element_in_numba(values, position):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if isinstance(values, types.Array):
        return lambda values, position: values.flat[position]
    return lambda values, position: values


def _compiled_as(name: str, function: Callable[..., Any]) -> Any:
    # Machine code is looked up by name, so functions made by one factory need different names.
    function.__name__ = function.__qualname__ = name
    return kernel(function)


def _of_each_element(name: str, of_number: Callable[[Any], float]) -> tuple[Any, Any]:
    """Two kernels from a function of a number: one for a number, and one for an array."""

    def of_one(a: float) -> float:
        return of_number(a)

    def of_array(a: Floats) -> Floats:
        result = np.empty(a.shape)
        for i in range(a.size):
            result.flat[i] = of_number(a.flat[i])
        return result

    return _compiled_as(f"{name}_of_one", of_one), _compiled_as(name, of_array)


@inlined
def _sigmoid(x: float) -> float:
    small = np.exp(-abs(x))
    return float((1.0 if x > 0 else small) / (1.0 + small))


@inlined
def _softplus(x: float) -> float:
    return float((x if x > 0 else 0.0) + np.log1p(np.exp(-abs(x))))


@inlined
def _log1mexp(x: float) -> float:
    """``log(1 - exp(x))``, by the two forms of Maechler (2012)."""
    return float(np.log1p(-np.exp(x)) if x < -math.log(2) else np.log(-np.expm1(x)))


@inlined
def _gammaln(x: float) -> float:
    return math.inf if x <= 0 and x == np.floor(x) else math.lgamma(x)


@inlined
def _digamma(x: float) -> float:
    if x > 0:
        return densities.digamma(x)
    if x == np.floor(x):
        return -math.inf if x == 0 else math.nan
    return float(densities.digamma(1 - x) - math.pi / np.tan(math.pi * x))


@inlined
def _erf(x: float) -> float:
    return math.erf(x)


@inlined
def _erfc(x: float) -> float:
    return math.erfc(x)


sigmoid_of_one, sigmoid = _of_each_element("sigmoid", _sigmoid)
softplus_of_one, softplus = _of_each_element("softplus", _softplus)
log1mexp_of_one, log1mexp = _of_each_element("log1mexp", _log1mexp)
gammaln_of_one, gammaln = _of_each_element("gammaln", _gammaln)
digamma_of_one, digamma = _of_each_element("digamma", _digamma)
erf_of_one, erf = _of_each_element("erf", _erf)
erfc_of_one, erfc = _of_each_element("erfc", _erfc)


@kernel
def where(condition: Any, if_true: Any, if_false: Any, like: Any) -> Floats:
    """``np.where``, for arguments that are numbers or have the shape of ``like``."""
    result = np.empty(like.shape)
    for i in range(result.size):
        a, b = _element(if_true, i), _element(if_false, i)
        result.flat[i] = a if _element(condition, i) else b
    return result


@kernel
def copied(a: Any) -> Any:
    """A copy that may be written to."""
    return a.copy()


@kernel
def take(a: Any, positions: Ints) -> Any:
    """Indexing, transposing or broadcasting: the result has the shape of ``positions``."""
    result = np.empty(positions.shape, a.dtype)
    target, source, places = result.ravel(), a.ravel(), positions.ravel()
    for i in range(len(places)):
        target[i] = source[np.uintp(places[i])]
    return result


@kernel
def set_at(a: Any, positions: Ints, values: Any) -> Any:
    """Write a number, or a value for each position, into ``a`` itself."""
    target = a.ravel()
    for i in range(len(positions)):
        target[np.uintp(positions[i])] = _element(values, i)
    return a


@kernel
def add_at(a: Any, positions: Ints, values: Any) -> Any:
    """As :func:`set_at`, but adding. A position that is repeated gets each of its values."""
    target = a.ravel()
    for i in range(len(positions)):
        target[np.uintp(positions[i])] += _element(values, i)
    return a


@kernel
def total(a: Floats) -> float:
    """The sum of all the elements."""
    flat, result = a.ravel(), 0.0
    for i in range(len(flat)):
        result += flat[i]
    return result


@kernel
def sum_along(a: Floats, blocks: Ints, like: Any) -> Floats:
    """The sums over the middle axis of ``a``, when it is given the three lengths ``blocks``."""
    result = np.zeros(like.shape)
    source, target = a.ravel(), result.ravel()
    length, after = np.uintp(blocks[1]), np.uintp(blocks[2])
    for i in range(np.uintp(blocks[0])):
        if after == 1:
            running = 0.0
            for j in range(length):
                running += source[i * length + j]
            target[i] = running
        else:
            for j in range(length):
                for k in range(after):
                    target[i * after + k] += source[(i * length + j) * after + k]
    return result


@kernel
def max_along(a: Floats, blocks: Ints, like: Any) -> Floats:
    """As :func:`sum_along`, for the largest element. A NaN is passed on."""
    result = np.full(like.shape, -np.inf)
    source, target = a.ravel(), result.ravel()
    length, after = np.uintp(blocks[1]), np.uintp(blocks[2])
    for i in range(np.uintp(blocks[0])):
        for k in range(after):
            largest = -np.inf
            for j in range(length):
                value = source[(i * length + j) * after + k]
                largest = value if value > largest or np.isnan(value) else largest
            target[i * after + k] = largest
    return result


@kernel
def cumulative_sum(a: Floats, blocks: Ints) -> Floats:
    """The running sums along the middle axis, as :func:`sum_along` defines it."""
    result = a.copy()
    flat, length, after = result.ravel(), blocks[1], blocks[2]
    for i in range(blocks[0]):
        for at in range((i * length + 1) * after, (i + 1) * length * after):
            flat[np.uintp(at)] += flat[np.uintp(at - after)]
    return result


@kernel
def matrix_product(a: Floats, b: Floats) -> Floats:
    """``a @ b``, by BLAS."""
    return np.dot(a, b)  # type: ignore[no-any-return]
