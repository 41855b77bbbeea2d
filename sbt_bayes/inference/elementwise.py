"""The commonest operations on arrays, each compiled once and kept for every model.

Written into a model's own code, each would be compiled again at every use.
"""

from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel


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
def log(a: Floats) -> Floats:
    """``log(a)``."""
    return np.log(a)


@kernel
def exp(a: Floats) -> Floats:
    """``exp(a)``."""
    return np.exp(a)


@kernel
def total(a: Floats) -> float:
    """The sum of all the elements."""
    return float(a.sum())


@kernel
def where(condition: Any, values: Floats, other: float) -> Floats:
    """The values of a vector where the condition holds, and one number elsewhere."""
    result = np.empty(len(values))
    for i in range(len(values)):
        result[i] = values[i] if condition[i] else other
    return result
