"""The plain engine: a model's graph, compiled and run by PyMC's own public calls.

It is the reference that our linker is checked against, and it takes over when the linker cannot be
used. It is far slower.
"""

import hashlib
import pickle
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import RUNS_AS_PYTHON
from sbt_bayes.inference.libraries import import_pymc

# PyTensor's Python cannot run an elementwise operation of 32 or more operands.
_MOST_OPERANDS = 16
_AFTER_ALL_REWRITES = 99


@dataclass(frozen=True)
class PymcProgram:
    """A graph in a form that can be sent to a worker. It stands in for a linked ``Program``."""

    graph: bytes
    """The pickle of its inputs, of which the first is the vector x, and of its outputs."""
    names: tuple[str, ...]
    """For each of the other inputs, its name among the data."""
    description: str
    """The graph as text, which unlike its pickle is the same in every run."""
    in_python: tuple[str, ...] = ()

    @property
    def digest(self) -> str:
        """A hash of the graph and its constants."""
        return hashlib.sha256(self.description.encode()).hexdigest()

    def bound(self, data: Mapping[str, Any], compiled: bool = True) -> Callable[[Floats], Any]:
        """The function of x, for these data. ``compiled`` asks for PyTensor's Numba back end."""
        function, dtypes, lock = _function(self.graph, compiled and not RUNS_AS_PYTHON)
        values = [np.array(data[n], dtype) for n, dtype in zip(self.names, dtypes, strict=True)]

        def evaluate(x: Floats) -> Any:
            # A PyTensor function keeps its working values in itself, so threads take turns.
            with lock, np.errstate(all="ignore"):
                return function(x, *values)

        return evaluate


@cache
def _function(graph: bytes, compiled: bool) -> tuple[Any, list[str], Any]:
    import_pymc()
    import pymc as pm
    import pytensor

    inputs, outputs = pickle.loads(graph)
    # Python's form of a fused loop is slower than NumPy's calls, and would stop at an overflow.
    python = pytensor.Mode("py", "fast_run").excluding("fusion", "inplace", "cxx_only", "BlasOpt")
    python = python.register((_split_long_sums(), _AFTER_ALL_REWRITES))
    with pytensor.config.change_flags(cxx="", floatX="float64"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        mode = "NUMBA" if compiled else python
        function = pm.pytensorf.compile(inputs, outputs, mode=mode, on_unused_input="ignore")
    return function, [variable.dtype for variable in inputs[1:]], threading.Lock()


def _split_long_sums() -> Any:
    """A rewrite of sums and products of many terms, such as a large model's log density."""
    import pytensor.tensor as pt
    from pytensor.graph.rewriting.basic import node_rewriter, out2in

    def split(graph: Any, node: Any) -> list[Any] | None:
        if len(terms := node.inputs) <= _MOST_OPERANDS:
            return None
        starts = range(0, len(terms), _MOST_OPERANDS)
        typed = [term.astype(node.outputs[0].dtype) for term in terms]
        return [node.op(*(node.op(*typed[at : at + _MOST_OPERANDS]) for at in starts))]

    return out2in(node_rewriter([pt.add, pt.mul])(split))
