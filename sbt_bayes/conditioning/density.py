"""The PyMC model's log density and gradient, generated once for all data of one structure.

The generated code is kept on disk. A later run, or a worker, loads it without importing PyMC.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.conditioning.runtime import Program
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel_digest
from sbt_bayes.core.progress import notice
from sbt_bayes.core.resources import cache_path

Density = Callable[[Floats], tuple[float, Floats]]

_GRAPH_SOURCES = ("model.py", "predictions.py", "ops.py", "graph.py", "linker.py", "runtime.py")
_WRITTEN = 1_600_000_000
_program = cache(Program)


def log_density(problem: Problem, compiled: bool = True) -> Density:
    """A function from the unbounded vector to the log posterior and its gradient.

    Without ``compiled``, the steps between the kernels run as Python, at half the speed.
    """
    digest = hashlib.sha256(f"{problem.structure}{_code_digest()}".encode()).hexdigest()
    path = cache_path() / f"sbt_density_{digest[:16]}.py"
    if not path.exists():
        notice("Compiling this model. That takes up to two minutes, the first time only.")
        from sbt_bayes.conditioning.graph import density_source

        partial = path.with_suffix(f".{os.urandom(4).hex()}.part")
        partial.write_text(density_source(problem), encoding="ascii")
        # Numba keys its cache on this time, so two runs at once must write the same one.
        os.utime(partial, (_WRITTEN, _WRITTEN))
        partial.replace(path)
    function = _program(path, compiled).bound(problem.data)

    def density(x: Floats) -> tuple[float, Floats]:
        value, gradient = function(np.ascontiguousarray(x, dtype=float))
        return float(value), gradient

    return density


@cache
def _code_digest() -> str:
    sources = [Path(__file__).with_name(name).read_bytes() for name in _GRAPH_SOURCES]
    libraries = [metadata.version(name) for name in ("pymc", "pytensor")]
    return (
        f"{hashlib.sha256(b''.join(sources)).hexdigest()}{libraries}{kernel_digest('conditioning')}"
    )
