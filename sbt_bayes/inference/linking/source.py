"""The text of a linked program, as it is written line by line."""

import re
from collections.abc import Sequence

from sbt_bayes.inference.runtime import Program

Argument = tuple[str, str]
"""An expression, and its Numba type."""

ARRAY_KERNELS = "sbt_bayes.inference.linking.array_kernels"
_NAME = re.compile(r"\bv\d+\b")
_SETUP = """import pickle
import numpy as np
import scipy.special
from numba import types
from numpy import inf, nan
from sbt_bayes.core.arrays import as_kernel_input
from sbt_bayes.inference.linking.preparing import *
from sbt_bayes.inference.runtime import choose, from_pytensor
{imports}

KERNELS = [
    {kernels}
]
{operations}

def derive(data):
    x = trial_point(data[{size!r}])
    {once}
    return ({derived})
"""
_EVALUATE = """
def evaluate(x, table, others):
    at, {derived} = unpacked(table, others)
    {always}
    return ({results},)
"""


class Source:
    """Two functions: ``derive`` runs once for a data set, and ``evaluate`` at every x."""

    def __init__(self) -> None:
        self.varying = {"x"}
        """The names whose values depend on x."""
        self.operations: dict[str, str] = {}
        """By name, the line that defines each operation that is left to PyTensor."""
        self.in_python: set[str] = set()
        self.modules: set[str] = set()
        self._once: list[tuple[Sequence[str], str]] = []
        self._always: list[str] = []
        self._kernels: dict[str, int] = {}
        self._prepared: dict[str, str] = {}
        self._count = 0

    def new_name(self) -> str:
        """A name that is not yet used."""
        self._count += 1
        return f"v{self._count}"

    def once(self, names: Sequence[str], expression: str) -> None:
        """Add a line to ``derive``. One that assigns is left out if nothing needs its names."""
        self._once.append((names, expression))

    def prepared(self, expression: str) -> str:
        """The name of something that ``derive`` computes for ``evaluate``."""
        if expression not in self._prepared:
            self._prepared[expression] = self.new_name()
            self.once([self._prepared[expression]], expression)
        return self._prepared[expression]

    def always(self, names: Sequence[str], expression: str) -> None:
        """Add a line to ``evaluate``."""
        self._always.append(_line(names, expression))
        self.varying.update(names)

    def call(self, kernel: str, *arguments: Argument) -> str:
        """The expression that calls a kernel by its address."""
        kernel = kernel if "." in kernel else f"{ARRAY_KERNELS}.{kernel}"
        self.modules.add(kernel.rpartition(".")[0])
        values, types = (", ".join(column) for column in zip(*arguments, strict=True))
        number = self._kernels.setdefault(f"({kernel}, ({types},))", len(self._kernels))
        return f"k{number}(at[{number}], ({values},))"

    def program(self, results: Sequence[str], size: str) -> Program:
        """The finished text. ``size`` names the input that holds the length of x."""
        needed = set(_NAME.findall(" ".join([*self._always, *results]))) - self.varying
        derived, lines = "".join(f"{name}, " for name in sorted(needed)), []
        for names, expression in reversed(self._once):
            if not names or not needed.isdisjoint(names):
                needed.update(_NAME.findall(expression))
                lines.append(_line(names, expression))
        setup = _SETUP.format(
            imports="\n".join(f"import {module}" for module in sorted(self.modules)),
            kernels=",\n    ".join(self._kernels),
            operations="\n".join(self.operations.values()),
            size=size,
            once="\n    ".join(reversed(lines)),
            derived=derived,
        )
        always = "\n    ".join(self._always)
        evaluate = _EVALUATE.format(derived=derived, always=always, results=", ".join(results))
        return Program(setup, evaluate, tuple(sorted(self.in_python)))


def _line(names: Sequence[str], expression: str) -> str:
    return f"{', '.join(names)} = {expression}" if names else expression
