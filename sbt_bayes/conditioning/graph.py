"""The PyMC model's log density and gradient, as a graph of the unbounded vector and the data.

The data are inputs of the graph and not constants in it. So the same code also serves new data of
another length, other values of the priors, grid cells and retrospective peels.
"""

from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.graph import FunctionGraph, clone_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.rewriting.utils import rewrite_graph

from sbt_bayes.conditioning.linker import flat_source
from sbt_bayes.conditioning.model import operating_model
from sbt_bayes.conditioning.problem import Problem

_REWRITES = RewriteDatabaseQuery(
    include=["fast_run"], exclude=["inplace", "fusion", "cxx_only", "BlasOpt", "scan"]
)


def density_source(problem: Problem) -> str:
    """The source of a module that computes the model's log density and its gradient."""
    # With no C compiler in use, whether the user has one makes no difference.
    with pytensor.config.change_flags(cxx="", floatX="float64"):
        x = pt.dvector("x")
        graph = FunctionGraph(outputs=_density_and_gradient(problem, x), clone=False)
        optdb.query(_REWRITES).rewrite(graph)
        return flat_source(x, graph.outputs)


def _density_and_gradient(problem: Problem, x: Any) -> list[Any]:
    model = operating_model(problem, pytensor.shared)
    order = [*problem.priors, "log_recruitment", "log_selectivity"]
    values = [model.rvs_to_values[model[name]] for name in order]
    # The prior of recruitment and the likelihoods each build the stock; merged, it runs once.
    logp = rewrite_graph(
        model.logp(), include=["local_remove_check_parameter", "canonicalize", "merge2"]
    )
    gradient = pt.concatenate([pt.atleast_1d(part) for part in pytensor.grad(logp, values)])
    scalars = len(problem.priors)
    end = scalars + model.dim_lengths["year"]
    pieces = [*(x[i] for i in range(scalars)), x[scalars:end], x[end:]]
    return list(clone_replace([logp, gradient], dict(zip(values, pieces, strict=True))))
