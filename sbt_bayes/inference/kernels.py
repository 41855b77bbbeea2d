"""A compiled function with its hand-written adjoint.

An adjoint takes the function's inputs, its outputs, and the gradient of the log density with
respect to each output that carries one. It returns the gradient with respect to each input
that varies. A name that starts with ``d_`` is such a gradient.

Both may take a tuple first, which gives the length of their :mod:`~sbt_bayes.core.vectors`. It is
a constant of the graph, and is not counted among the inputs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Tensor


@dataclass(frozen=True)
class Kernel:
    """Called on numbers, it runs. Called on any PyTensor variable, it adds an Op to the graph."""

    forward: Callable[..., Any]
    adjoint: Callable[..., Any]
    varying: int
    """How many of the first inputs depend on the parameters."""
    outputs: tuple[int, ...]
    """The number of dimensions of each output."""
    saved: int = 0
    """How many of the last outputs carry no gradient, and are kept for the adjoint."""
    summed: tuple[int, ...] = ()
    """The inputs whose gradients the adjoint adds to arrays that it is given last. Several kernels
    that use one input can then share an array."""

    def __call__(self, *inputs: Tensor) -> Tensor:
        lanes = inputs[:1] if isinstance(inputs[0], tuple) else ()
        inputs = inputs[len(lanes) :]
        if any(map(is_symbolic, inputs)):
            from sbt_bayes.inference.ops import op_of

            return op_of(self, lanes)(*inputs)
        return self.forward(*lanes, *map(as_kernel_input, inputs))


def is_symbolic(value: Tensor) -> bool:
    """Whether it is a PyTensor variable. Asking does not import PyTensor."""
    return hasattr(value, "owner")


def maths(*values: Tensor) -> Any:
    """The module whose ``log``, ``exp`` and so on suit these values: NumPy or PyTensor."""
    if any(map(is_symbolic, values)):
        import pytensor.tensor

        return pytensor.tensor
    return np


def as_kernel_input(value: Any) -> Any:
    """A float or a plain array, so that each kernel is compiled for one signature only."""
    if type(value) is not np.ndarray:
        value = np.asarray(value)
    if not value.ndim:
        return float(value)
    return value if value.flags.carray else np.array(value, order="C")
