"""A model's log density and gradient, in a form that a worker runs without PyMC."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.inference.layout import Layout
from sbt_bayes.inference.machine_code import Density, MachineCode
from sbt_bayes.inference.pymc_engine import PymcProgram
from sbt_bayes.inference.runtime import Program

VECTOR_LENGTH = "length of the vector"
"""The name of the input that holds the number of parameters."""


@dataclass(frozen=True)
class CompiledModel:
    """The code of a model, and the data that it runs on."""

    program: Program | PymcProgram
    layout: Layout
    data: Mapping[str, np.ndarray]
    """The graph's shared variables. Other data, of any length, run on the same code."""
    deterministics: Program | PymcProgram | None = None
    names: tuple[str, ...] = field(default=())
    """Those of the deterministics."""
    in_machine_code: bool = True
    """False where so few gradients are needed that compiling would take longer than it saves."""
    variances: tuple[str, ...] = ()
    """The parameters that the graph shows to be variances."""

    @property
    def digest(self) -> str:
        """A hash of the code, its constants and the data."""
        programs = [p.digest for p in (self.program, self.deterministics) if p]
        digest = hashlib.sha256(str([self.layout, self.names, programs]).encode())
        for name, values in sorted(self.data.items()):
            digest.update(name.encode() + np.ascontiguousarray(values).tobytes())
        return digest.hexdigest()

    def density(self, compiled: bool = True) -> Density:
        """A function from the unbounded vector to the log posterior and its gradient.

        Without ``compiled``, the steps between the kernels run as Python, at half the speed.
        """
        function = self.program.bound(self._inputs, compiled and self.in_machine_code)
        if isinstance(function, MachineCode) and function.address:
            return function

        def density(x: Floats) -> tuple[float, Floats]:
            try:
                value, gradient = function(np.ascontiguousarray(x, dtype=float))
            except (AssertionError, ArithmeticError, np.linalg.LinAlgError):
                # The model has no density there. nutpie takes such errors in the same way.
                return -np.inf, np.zeros(len(x))
            return float(value), gradient

        return density

    def values(self, x: Floats) -> dict[str, Floats]:
        """The free variables and the deterministics, at vectors that lie along the last axis."""
        values = self.layout.from_vector(x)
        if self.deterministics:
            function = self.deterministics.bound(self._inputs, compiled=False)
            rows = [function(np.ascontiguousarray(row)) for row in x.reshape(-1, x.shape[-1])]
            for name, column in zip(self.names, zip(*rows, strict=True), strict=True):
                stacked = np.array(column, dtype=float)
                values[name] = stacked.reshape((*x.shape[:-1], *stacked.shape[1:]))
        return values

    @property
    def _inputs(self) -> dict[str, np.ndarray]:
        offsets = {offset_name(i): np.array(at) for i, at in enumerate(self.layout.offsets)}
        return {**self.data, **offsets, VECTOR_LENGTH: np.array(self.layout.size)}


def offset_name(number: int) -> str:
    """The name of the input that says where a variable starts in the vector."""
    return f"start of variable {number}"
