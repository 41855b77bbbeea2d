"""Names for array types, and the form in which kernels take arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
# Numbers when a model is run, and a PyTensor variable when its graph is built.
Tensor = Any


def as_kernel_input(value: Any) -> Any:
    """A float or a plain array, so that each kernel is compiled for one signature only."""
    if type(value) is not np.ndarray:
        value = np.asarray(value)
    if not value.ndim:
        return float(value)
    return value if value.flags.carray else np.array(value, order="C")
