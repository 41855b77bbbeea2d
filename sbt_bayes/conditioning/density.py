"""The PyMC model's log density and gradient, compiled once for all data of one structure.

Numba keeps the machine code on disk behind two small wrappers. A later run, or a worker, loads it
without importing PyMC or building the graph.
"""

import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba.core.errors import TypingError

from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel_digest
from sbt_bayes.core.progress import notice
from sbt_bayes.core.resources import cache_path

Density = Callable[[Floats], tuple[float, Floats]]

_GRAPH_SOURCES = ("model.py", "predictions.py", "ops.py", "graph.py")
_WRITTEN = 1_600_000_000
_WRAPPERS = """import numba

@numba.njit(cache=True)
def derive(*data):
    return generated_derive(*data)

@numba.njit(cache=True, nogil=True)
def evaluate(*arguments):
    return generated_evaluate(*arguments)
"""


def log_density(problem: Problem) -> Density:
    """A function from the unbounded vector to the log posterior and its gradient."""
    name = _module_name(problem.structure)
    try:
        return _bound(sys.modules.get(name) or _wrappers(name), problem)
    except TypingError:
        # The wrappers were not in Numba's cache, and what they call does not exist yet.
        notice("Compiling this model. That takes about a minute, the first time only.")
    from sbt_bayes.conditioning.graph import generate

    derive, evaluate = generate(problem, sorted(problem.data))
    # Numba remembers a failure, so the wrappers are made afresh.
    module = _wrappers(name)
    vars(module).update(generated_derive=derive, generated_evaluate=evaluate)
    return _bound(module, problem)


def _bound(module: Any, problem: Problem) -> Density:
    derived = module.derive(*(np.array(value) for _, value in sorted(problem.data.items())))
    arguments = [np.array(value, order="C") for value in derived]
    module.evaluate(np.zeros(problem.size), *arguments)
    # Calling the one compiled version directly saves looking up the types of some 80 arrays.
    evaluate = next(iter(module.evaluate.overloads.values())).entry_point

    def density(x: Floats) -> tuple[float, Floats]:
        value, gradient = evaluate((np.array(x, dtype=float), *arguments))
        return float(value), gradient

    return density


def _module_name(structure: str) -> str:
    libraries = [metadata.version(name) for name in ("pymc", "pytensor", "numpy")]
    digest = hashlib.sha256(f"{structure}{libraries}{kernel_digest('conditioning')}".encode())
    for source in _GRAPH_SOURCES:
        digest.update(Path(__file__).with_name(source).read_bytes())
    return f"sbt_density_{digest.hexdigest()[:16]}"


def _wrappers(name: str) -> ModuleType:
    path = cache_path() / f"{name}.py"
    if not path.exists():
        partial = path.with_suffix(f".{os.getpid()}.part")
        partial.write_text(_WRAPPERS, encoding="ascii")
        # Numba keys its cache on this time, so two runs at once must write the same one.
        os.utime(partial, (_WRITTEN, _WRITTEN))
        partial.replace(path)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
