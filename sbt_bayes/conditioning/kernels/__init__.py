"""The compiled stages of the model, each with its hand-written adjoint.

An adjoint takes the stage's inputs, its outputs, and the gradient of the log density with
respect to each output that carries one. It returns the gradient with respect to each input
that varies. A name that starts with ``d_`` is such a gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Stage:
    """A kernel and its adjoint."""

    forward: Callable[..., Any]
    adjoint: Callable[..., Any]
    varying: int
    """How many of the first inputs depend on the parameters."""
    outputs: tuple[int, ...]
    """The number of dimensions of each output."""
    saved: int = 0
    """How many of the last outputs carry no gradient, and are kept for the adjoint."""
