"""A kernel: a function that Numba compiles, with its adjoint (its reverse-mode derivative).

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

from sbt_bayes.core.arrays import Tensor, as_kernel_input

__all__ = ["Kernel", "as_kernel_input", "is_symbolic", "maths"]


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
            # Imported here, since a run on numbers is spared the seconds that PyTensor takes.
            from sbt_bayes.inference.linking.ops import Adjoint, op_of

            adjoint = Adjoint(self.adjoint, self.varying, self.saved, self.summed)
            return op_of(self.forward, self.outputs, lanes, adjoint)(*inputs)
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
