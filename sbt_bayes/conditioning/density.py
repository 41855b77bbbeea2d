"""The PyMC model's log density and gradient, compiled once for all data of one structure.

The data are inputs of the compiled function and not constants in it. So the machine code that
is kept on disk also serves new data of another length, grid cells and retrospective peels.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs, toposort

from sbt_bayes.conditioning.model import operating_model
from sbt_bayes.conditioning.problem import Problem
from sbt_bayes.core.arrays import Floats

Density = Callable[[Floats], tuple[float, Floats]]

# Kernels run compiled in any mode. This one leaves the small graph around them to Python.
PYTHON_MODE = Mode(linker="py", optimizer="fast_compile")


@contextmanager
def no_compiler() -> Iterator[None]:
    """Keep PyTensor from calling a C compiler, so that one makes no difference."""
    with pytensor.config.change_flags(cxx=""):
        yield


@dataclass(frozen=True)
class _Compiled:
    names: list[str]
    derive: Callable[..., list[Any]]
    evaluate: Callable[..., tuple[Any, Floats]]


_compiled: dict[str, _Compiled] = {}


def log_density(problem: Problem) -> Density:
    """A function from the unbounded vector to the log posterior and its gradient."""
    if problem.structure not in _compiled:
        with no_compiler():
            _compiled[problem.structure] = _compile(problem)
    compiled = _compiled[problem.structure]
    data = problem.arrays | {name: np.array(len(labels)) for name, labels in problem.coords.items()}
    derived = compiled.derive(*(data[name] for name in compiled.names))
    arguments = [np.array(value, order="C") for value in derived]
    evaluate = compiled.evaluate

    def density(x: Floats) -> tuple[float, Floats]:
        value, gradient = evaluate(x, *arguments)
        return float(value), gradient

    return density


def _compile(problem: Problem) -> _Compiled:
    model = operating_model(problem, pytensor.shared)
    order = [*problem.priors, "log_recruitment", "log_selectivity"]
    values = [model.rvs_to_values[model[name]] for name in order]
    # The prior of recruitment and the likelihoods each build the stock; merged, it runs once.
    logp = rewrite_graph(model.logp(), include=["local_remove_check_parameter", "merge1"])
    gradient = pt.concatenate([pt.atleast_1d(part) for part in pytensor.grad(logp, values)])
    x = pt.dvector("x")
    scalars = len(problem.priors)
    end = scalars + model.dim_lengths["year"]
    pieces = [*(x[i] for i in range(scalars)), x[scalars:end], x[end:]]
    outputs = _substituted([logp, gradient], dict(zip(values, pieces, strict=True)))
    graph = FunctionGraph(outputs=outputs, clone=False)
    MergeOptimizer().rewrite(graph)

    derived = _data_only(graph, x)
    inputs = [variable.type() for variable in derived]
    outputs = _substituted(graph.outputs, dict(zip(derived, inputs, strict=True)))
    main = pytensor.function([x, *inputs], outputs, mode=get_mode("NUMBA"), on_unused_input="ignore")

    shared = [value for value in graph_inputs(derived) if isinstance(value, SharedVariable)]
    data = [value.type() for value in shared]
    derived = _substituted(derived, dict(zip(shared, data, strict=True)))
    derive = pytensor.function(data, derived, mode=PYTHON_MODE)
    return _Compiled([value.name for value in shared], derive, main.vm.jit_fn)


def _data_only(graph: FunctionGraph, x: Any) -> list[Any]:
    """The largest parts of the graph that depend on data alone, and so are computed once."""
    varying, from_data, found = {x}, set(), {}
    for node in graph.toposort():
        data = [v for v in node.inputs if v in from_data or isinstance(v, SharedVariable)]
        arrays = all(isinstance(output.type, pt.TensorType) for output in node.outputs)
        if varying.intersection(node.inputs) or (data and not arrays):
            varying.update(node.outputs)
            found.update(dict.fromkeys(data))
        elif data:
            from_data.update(node.outputs)
    return list(found)


def _substituted(outputs: list[Any], replacements: dict[Any, Any]) -> list[Any]:
    """A copy of a graph with variables replaced, of which some may be ancestors of others."""
    new = dict(replacements)
    for node in toposort(outputs, blockers=list(replacements)):
        copy = node.clone_with_new_inputs([new.get(v, v) for v in node.inputs], strict=False)
        new = dict(zip(node.outputs, copy.outputs, strict=True)) | new
    return [new.get(output, output) for output in outputs]
