"""The PyMC model's log density and gradient, as Numba functions that PyTensor generates.

The data are inputs of these functions and not constants in them. So the same machine code also
serves new data of another length, other values of the priors, grid cells and retrospective peels.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import get_mode
from pytensor.graph import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs, toposort

from sbt_bayes.conditioning.model import operating_model
from sbt_bayes.conditioning.problem import Problem


@contextmanager
def no_compiler() -> Iterator[None]:
    """Keep PyTensor from calling a C compiler, so that one makes no difference."""
    with pytensor.config.change_flags(cxx=""), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Loop fusion failed")
        yield


def generate(problem: Problem, names: list[str]) -> tuple[Any, Any]:
    """Two functions: ``derive(*data)`` of the named data, and ``evaluate(x, *derived)``.

    The first computes, once, all that depends on data alone. The second gives the log density
    and its gradient at the unbounded vector x.
    """
    with no_compiler():
        x = pt.dvector("x")
        graph = FunctionGraph(outputs=_density_and_gradient(problem, x), clone=False)
        MergeOptimizer().rewrite(graph)
        derived = _data_only(graph, x)
        inputs = [variable.type() for variable in derived]
        outputs = _substituted(graph.outputs, dict(zip(derived, inputs, strict=True)))
        evaluate = _function([x, *inputs], outputs)

        data = {name: pt.as_tensor(problem.data[name]) for name in names}
        data = {name: pt.tensor(dtype=v.dtype, shape=(None,) * v.ndim) for name, v in data.items()}
        shared = [value for value in graph_inputs(derived) if isinstance(value, SharedVariable)]
        derived = _substituted(derived, {value: data[value.name] for value in shared})
        return _function(list(data.values()), derived), evaluate


def _function(inputs: list[Any], outputs: list[Any]) -> Any:
    function = pytensor.function(inputs, outputs, mode=get_mode("NUMBA"), on_unused_input="ignore")
    return function.vm.jit_fn


def _density_and_gradient(problem: Problem, x: Any) -> list[Any]:
    model = operating_model(problem, pytensor.shared)
    order = [*problem.priors, "log_recruitment", "log_selectivity"]
    values = [model.rvs_to_values[model[name]] for name in order]
    # The prior of recruitment and the likelihoods each build the stock; merged, it runs once.
    logp = rewrite_graph(model.logp(), include=["local_remove_check_parameter", "merge1"])
    gradient = pt.concatenate([pt.atleast_1d(part) for part in pytensor.grad(logp, values)])
    scalars = len(problem.priors)
    end = scalars + model.dim_lengths["year"]
    pieces = [*(x[i] for i in range(scalars)), x[scalars:end], x[end:]]
    return _substituted([logp, gradient], dict(zip(values, pieces, strict=True)))


def _data_only(graph: FunctionGraph, x: Any) -> list[Any]:
    """The largest parts of the graph that depend on data alone."""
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
        for old, output in zip(node.outputs, copy.outputs, strict=True):
            new.setdefault(old, output)
    return [new.get(output, output) for output in outputs]
