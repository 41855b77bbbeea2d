"""A PyMC model's log density and gradient, as a graph of the unbounded vector and the data.

Shared variables are inputs of the graph and not constants in it. So the same code also serves new
data of another length, and other values of the priors.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from sbt_bayes.inference.libraries import import_pymc

import_pymc()

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob import transforms
from pytensor.compile.mode import optdb
from pytensor.graph import FunctionGraph, clone_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.misc.ordered_set import OrderedSet
from pytensor.tensor import extra_ops

from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.inference.compiled import CompiledModel, offset_name
from sbt_bayes.inference.layout import Layout, Variable
from sbt_bayes.inference.linker import link
from sbt_bayes.inference.runtime import Program

_REWRITES = RewriteDatabaseQuery(
    include=["fast_run"], exclude=["inplace", "fusion", "cxx_only", "BlasOpt", "scan"]
)
_BOUNDING = transforms.LogTransform, transforms.LogOddsTransform, transforms.IntervalTransform


@contextmanager
def without_compiler() -> Iterator[None]:
    """Run graphs by PyTensor's Python. Whether the user has a C compiler then makes no odds."""
    with pytensor.config.change_flags(cxx="", floatX="float64", mode="FAST_COMPILE"):
        yield


def compile_model(
    model: pm.Model,
    layout: Layout | None = None,
    deterministics: Mapping[str, Tensor] | None = None,
    in_range: Collection[str] = (),
) -> CompiledModel:
    """Link a model whose free variables are all continuous.

    ``layout`` is by default :func:`layout_of`'s. ``deterministics`` are by default the model's.
    ``in_range`` names the variables whose parameters cannot leave their range, and need no check.
    """
    if deterministics is None:
        deterministics = {variable.name: variable for variable in model.deterministics}
    with without_compiler(), _repeatable():
        layout = layout or layout_of(model)
        by_name = {v.name: v for v in model.value_vars}
        by_name |= {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
        values = [by_name[variable.name] for variable in layout.variables]
        logp = _log_density(model, in_range)
        parts = pytensor.grad(logp, values, disconnected_inputs="ignore")
        gradient = pt.concatenate([part.ravel() if part.ndim else part[None] for part in parts])
        program, data = _linked([logp, gradient], values, layout)
        outputs = {rv.name: rv for rv in model.free_RVs if rv.name not in layout.places}
        outputs |= deterministics
        if not outputs:
            return CompiledModel(program, layout, data)
        extra, more = _linked(model.replace_rvs_by_values(list(outputs.values())), values, layout)
    return CompiledModel(program, layout, data | more, extra, tuple(outputs))


def layout_of(model: pm.Model, order: Sequence[Tensor] | None = None) -> Layout:
    """The layout of some free variables, by default all in the model's order."""
    point = initial_point(model)
    variables = []
    for rv in model.free_RVs if order is None else order:
        value = model.rvs_to_values[rv]
        bounds = support(rv, model.rvs_to_transforms[rv], model.basic_RVs)
        name = rv.name if bounds else value.name
        variables.append(Variable(name, np.shape(point[value.name]), *(bounds or ())))
    return Layout(tuple(variables))


def initial_point(model: pm.Model) -> dict[str, Floats]:
    """PyMC's own start, on the unbounded scale, by the names of the value variables."""
    with without_compiler():
        return dict(model.initial_point(random_seed=0))


def initial_vector(model: pm.Model, order: Sequence[Tensor] | None = None) -> Floats:
    """PyMC's own start, as the vector of :func:`layout_of`."""
    point = initial_point(model)
    values = (model.rvs_to_values[rv] for rv in (model.free_RVs if order is None else order))
    return np.concatenate([np.ravel(point[value.name]) for value in values])


def evaluate(tensor: Tensor, point: Mapping[Tensor, np.ndarray]) -> np.ndarray:
    """A tensor's value by PyTensor's own Python, with all its checks of shapes and indices."""
    with without_compiler(), np.errstate(all="ignore"):
        function = pm.pytensorf.compile(list(point), tensor, on_unused_input="ignore")
        return np.asarray(function(*point.values()))


def prior_draws(variables: Sequence[Tensor], count: int, seed: int) -> dict[str, Floats]:
    """Draws of each variable whose prior is proper."""
    draws = {}
    for variable in variables:
        with without_compiler(), suppress(NotImplementedError):
            draws[variable.name] = pm.draw(variable, count, random_seed=seed)
    return draws


def predictive_function(
    model: pm.Model, observed: Sequence[Tensor], given: Sequence[Tensor], seed: int
) -> Callable[..., list[np.ndarray]]:
    """From values of the ``given`` variables to three arrays for each observed one.

    They are the log density of its data, a replicate, and the log density of that. The last two
    are NaN if it cannot be drawn.
    """
    inputs = [variable.type() for variable in given]
    with without_compiler():
        # In one replacement, so that the variables still share what predicts them.
        own = clone_replace(list(observed), dict(zip(given, inputs, strict=True)))
        outputs = []
        for rv, new in zip(observed, own, strict=True):
            y = model.rvs_to_values[rv]
            density, replicate = pm.logp(new, y, warn_rvs=False), new.type()
            again = clone_replace(pm.logp(new, replicate, warn_rvs=False), {replicate: new})
            drawn = _can_draw(rv)
            outputs += [density, new, again] if drawn else [density, y * np.nan, density * np.nan]
        options = {"random_seed": seed, "on_unused_input": "ignore"}
        return pm.pytensorf.compile(inputs, outputs, **options)  # type: ignore[no-any-return]


def support(
    rv: Tensor, transform: transforms.Transform | None, random: Collection[Tensor] = ()
) -> tuple[float, float] | None:
    """The fixed bounds that a :class:`Variable` would map as this transform does, if any."""
    if transform is None:
        return -math.inf, math.inf
    if not isinstance(transform, _BOUNDING):
        return None
    ends = [transform.backward(pt.constant(x), *rv.owner.inputs) for x in np.array([-1e300, 1e300])]
    if not set(random).isdisjoint(pytensor.graph.ancestors(ends)):
        return None
    with without_compiler(), np.errstate(all="ignore"):
        lower, upper = (np.unique(end.eval()) for end in ends)
    fits = len(lower) == len(upper) == 1 and -1e300 < lower[0] < upper[0]
    return (float(lower[0]), float(upper[0])) if fits else None


@contextmanager
def _repeatable() -> Iterator[None]:
    """PyTensor 2 picks one of several equal shapes from a set, by its place in memory.

    The code would then differ from run to run, and be compiled afresh in each.
    """
    vars(extra_ops)["set"] = OrderedSet
    try:
        yield
    finally:
        del vars(extra_ops)["set"]


def _can_draw(rv: Tensor) -> bool:
    random = getattr(rv.owner.op, "_random_fn", None)
    return "not_implemented" not in getattr(getattr(random, "func", None), "__name__", "")


def _log_density(model: pm.Model, in_range: Collection[str]) -> Tensor:
    terms = [*model.basic_RVs, *model.potentials]
    total = 0
    for trusted, checks in (
        (True, "local_remove_check_parameter"),
        (False, "local_check_parameter_to_ninf_switch"),
    ):
        if chosen := [term for term in terms if (term.name in in_range) == trusted]:
            total += rewrite_graph(model.logp(chosen), include=[checks], clone=False)
    # Terms that build the same quantity are merged, so that it and its adjoint run once.
    return rewrite_graph(total, include=["canonicalize", "merge2"])


def _linked(
    outputs: Sequence[Tensor], values: Sequence[Tensor], layout: Layout
) -> tuple[Program, dict[str, np.ndarray]]:
    x, pieces = pt.dvector("x"), {}
    ends = [pytensor.shared(np.int64(at), offset_name(i)) for i, at in enumerate(layout.offsets)]
    for i, (value, variable) in enumerate(zip(values, layout.variables, strict=True)):
        piece = x[ends[i] : ends[i + 1]] if value.ndim else x[ends[i]]
        if value.ndim > 1:
            piece = piece.reshape(variable.shape)
        pieces[value] = value.type.filter_variable(piece)
    graph = FunctionGraph(outputs=list(clone_replace(list(outputs), pieces)), clone=False)
    optdb.query(_REWRITES).rewrite(graph)
    return link(x, graph.outputs)


def shared(values: np.ndarray, name: str) -> Tensor:
    """Data as an input of the graph, whatever their length."""
    return pytensor.shared(values, name)


def constant(values: np.ndarray, name: str) -> Tensor:
    """Data as a constant of the graph."""
    return pt.constant(values, name)
