"""A PyMC model's log density and gradient, as a graph of the unbounded vector and the data.

Shared variables are inputs of the graph and not constants in it. So the same code also serves new
data of another length, and other values of the priors.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sbt_bayes.inference.libraries import import_pymc

import_pymc()

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob import transforms
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors, clone_replace, node_rewriter
from pytensor.graph.rewriting.basic import out2in
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.raise_op import CheckAndRaise

from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.core.cache import cache_path, write_whole
from sbt_bayes.core.progress import notice
from sbt_bayes.inference.compiled import VECTOR_LENGTH, CompiledModel, offset_name
from sbt_bayes.inference.engines import Engine, announce_fallback, engine_to_use
from sbt_bayes.inference.layout import Layout, Variable
from sbt_bayes.inference.linking.ops import pickled
from sbt_bayes.inference.pymc_engine import PymcProgram
from sbt_bayes.inference.runtime import Program
from sbt_bayes.inference.variances import variances_of

# The linker is compared with PyMC at the start, and at random points so far from it.
_DISTANCES, _TOLERANCE = (0.0, 0.01, 0.1), 1e-6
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
    engine: Engine = "fast",
) -> CompiledModel:
    """Compile a model whose free variables are all continuous.

    Args:
        model: Data that :func:`shared` made keep their names, and can be replaced by name.
        layout: By default that of :func:`layout_of`.
        deterministics: By default the model's.
        in_range: The variables whose parameters cannot leave their range, and need no check.
            Variances are looked for among the others.
        engine: ``"fast"`` is our linker. If that fails, ``"pymc"`` takes over, with a notice.
    """
    if deterministics is None:
        deterministics = {variable.name: variable for variable in model.deterministics}
    with without_compiler():
        layout = layout or layout_of(model)
        variances = variances_of(model, layout, skipped=in_range)
        if engine_to_use(engine) == "fast":
            try:
                from sbt_bayes.inference.linking.linker import repeatable

                with repeatable():
                    logp = _log_density(model, in_range)
                    linked = _compiled(model, logp, layout, deterministics, _linked)
                return replace(linked, variances=variances)
            except (ImportError, AttributeError, NotImplementedError) as error:
                # A fault in the model itself is raised again here, before any notice.
                plain = compile_model(model, layout, deterministics, in_range, "pymc")
                announce_fallback(f"it cannot take this model: {error}")
                return plain
        plain = _compiled(model, model.logp(), layout, deterministics, _left_to_pymc)
        return replace(plain, variances=variances)


def checked_against_pymc(model: pm.Model, compiled: CompiledModel, start: Floats) -> CompiledModel:
    """The compiled model if it agrees with PyMC near ``start``, and otherwise PyMC's own.

    The density, its gradient and the deterministics are compared. Agreement is noted in the
    cache, so each model is checked once.
    """
    note = cache_path() / f"sbt_checked_{compiled.digest[:24]}_{compiled.in_machine_code:d}"
    if isinstance(compiled.program, PymcProgram) or note.is_file():
        return compiled
    derived = {name: model[name] for name in compiled.names}
    plain = compile_model(model, compiled.layout, derived, model.named_vars, "pymc")
    plain = replace(plain, in_machine_code=compiled.in_machine_code, variances=compiled.variances)
    noise = np.random.default_rng(0).standard_normal((len(_DISTANCES), len(start)))
    points = start + np.array(_DISTANCES)[:, None] * noise
    try:
        difference = difference_from(compiled, plain, points)
    except Exception as error:
        why = f"{type(error).__name__}: {next(iter(str(error).splitlines()), '')}"
        notice(f"Warning: PyMC could not run this model ({why}), so the two are not compared.")
        return compiled
    if difference:
        announce_fallback(f"it departs from PyMC in this model's {difference}")
        return plain
    write_whole(note, b"")
    return compiled


def difference_from(compiled: CompiledModel, plain: CompiledModel, points: Floats) -> str | None:
    """What differs between a linked model and PyMC's at some points, if anything does."""
    reference = plain.density(compiled=False)
    for x in points:
        value, gradient = reference(x)
        values = plain.values(x) if np.isfinite(value) else {}
        try:
            for as_machine_code in {False, compiled.in_machine_code}:
                our_value, our_gradient = compiled.density(as_machine_code)(x)
                if not _close(our_value, value):
                    return "log density"
                if np.isfinite(value) and not _close(our_gradient, gradient):
                    return "gradient"
            ours = compiled.values(x) if values else {}
        except Exception as error:
            return f"code, which fails ({type(error).__name__}: {str(error).splitlines()[:1]})"
        for name, expected in values.items():
            if not _close(ours[name], expected):
                return f"'{name}'"
    return None


def _close(ours: Any, expected: Any) -> bool:
    """Small elements are judged beside the largest, whose rounding they can carry."""
    largest = np.max(np.abs(expected), where=np.isfinite(expected), initial=1.0)
    return np.shape(ours) == np.shape(expected) and np.allclose(
        ours, expected, rtol=_TOLERANCE, atol=_TOLERANCE * (1 + 1e-4 * largest), equal_nan=True
    )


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
        value = _evaluated(tensor, point)
        # Only if need be, since a rewrite can also remove a check.
        return value if np.isfinite(value).all() else _evaluated(_stabilised(tensor), point)


def _evaluated(tensor: Tensor, point: Mapping[Tensor, np.ndarray]) -> np.ndarray:
    function = pm.pytensorf.compile(list(point), tensor, on_unused_input="ignore")
    return np.asarray(function(*point.values()))


def _stabilised(tensor: Tensor) -> Tensor:
    """A copy in which, as in PyMC, forms such as ``log(1 + exp(x))`` cannot overflow.

    Terms that build the same quantity are merged too, so that it and its adjoint run once.
    """
    return rewrite_graph(clone_replace(tensor), include=["canonicalize", "stabilize", "merge2"])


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
        cloned = clone_replace(list(observed), dict(zip(given, inputs, strict=True)))
        outputs = []
        for rv, new in zip(observed, cloned, strict=True):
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
    if not set(random).isdisjoint(ancestors(ends)):
        return None
    with without_compiler(), np.errstate(all="ignore"):
        lower, upper = (np.unique(end.eval()) for end in ends)
    fits = len(lower) == len(upper) == 1 and -1e300 < lower[0] < upper[0]
    return (float(lower[0]), float(upper[0])) if fits else None


def _can_draw(rv: Tensor) -> bool:
    random = getattr(rv.owner.op, "_random_fn", None)
    return "not_implemented" not in getattr(getattr(random, "func", None), "__name__", "")


@node_rewriter([CheckAndRaise])
def _remove_range_check(graph: Any, node: Any) -> list[Tensor] | None:
    """PyMC's checks of a distribution's parameters are told from assertions by this attribute."""
    return node.inputs[:1] if hasattr(node.op, "can_be_replaced_by_ninf") else None


def _log_density(model: pm.Model, in_range: Collection[str]) -> Tensor:
    terms, total = [*model.basic_RVs, *model.potentials], 0
    if trusted := [term for term in terms if term.name in in_range]:
        unchecked = out2in(_remove_range_check)
        total += rewrite_graph(model.logp(trusted), include=[], custom_rewrite=unchecked)
    if others := [term for term in terms if term.name not in in_range]:
        total += model.logp(others)
    return total


def _compiled(
    model: pm.Model,
    logp: Tensor,
    layout: Layout,
    deterministics: Mapping[str, Tensor],
    to_program: Callable[..., Program | PymcProgram],
) -> CompiledModel:
    by_name = {v.name: v for v in model.value_vars}
    by_name |= {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
    values = [by_name[variable.name] for variable in layout.variables]
    logp = _stabilised(logp)
    parts = pytensor.grad(logp, values, disconnected_inputs="ignore")
    gradient = pt.concatenate([part.ravel() if part.ndim else part[None] for part in parts])
    x, pieces, offsets = _pieces_of_vector(values, layout)
    graphs = [clone_replace([logp.astype("float64"), gradient.astype("float64")], pieces)]
    derived = {rv.name: rv for rv in model.free_RVs if rv.name not in layout.places}
    derived |= deterministics
    if derived:
        graphs.append(clone_replace(model.replace_rvs_by_values(list(derived.values())), pieces))
    inputs = _input_names([output for outputs in graphs for output in outputs])
    data = {name: np.asarray(v.get_value()) for v, name in inputs.items() if v not in offsets}
    program = to_program(x, graphs[0], inputs, "-inf")
    extra = to_program(x, graphs[1], inputs, "nan") if derived else None
    return CompiledModel(program, layout, data, extra, tuple(derived))


def _pieces_of_vector(
    values: Sequence[Tensor], layout: Layout
) -> tuple[Tensor, dict[Tensor, Tensor], list[Tensor]]:
    """The vector x, each value variable as a piece of it, and the inputs that place them."""
    x, pieces = pt.dvector("x"), {}
    ends = [shared(np.array(at, np.int64), offset_name(i)) for i, at in enumerate(layout.offsets)]
    for i, (value, variable) in enumerate(zip(values, layout.variables, strict=True)):
        piece = x[ends[i] : ends[i + 1]] if value.ndim else x[ends[i]]
        if value.ndim > 1:
            piece = piece.reshape(variable.shape)
        pieces[value] = value.type.filter_variable(piece)
    return x, pieces, ends


def _input_names(outputs: Sequence[Tensor]) -> dict[Tensor, str]:
    """A name for each shared variable. A user's own is numbered, as its name may be another's."""
    names: dict[Tensor, str] = {}
    first: dict[str, Tensor] = {}
    for variable in (v for v in ancestors(outputs) if isinstance(v, SharedVariable)):
        namesake = first.setdefault(variable.name, variable) if _is_named(variable) else None
        is_named = namesake is variable or (
            namesake is not None and np.array_equal(namesake.get_value(), variable.get_value())
        )
        names[variable] = variable.name if is_named else f"input {len(names)}"
    return names


def _is_named(variable: Tensor) -> bool:
    return getattr(variable.tag, "is_named_input", False)


def _linked(x: Tensor, outputs: list[Tensor], inputs: dict[Tensor, str], failed: str) -> Program:
    from sbt_bayes.inference.linking.linker import link

    return link(x, outputs, inputs, VECTOR_LENGTH, failed)


def _left_to_pymc(
    x: Tensor, outputs: list[Tensor], inputs: dict[Tensor, str], _: str
) -> PymcProgram:
    explicit = {variable: variable.type(name) for variable, name in inputs.items()}
    outputs = clone_replace(outputs, explicit)
    constants = [v.data for v in ancestors(outputs) if isinstance(v, Constant)]
    text = [pytensor.dprint(outputs, file="str"), *(str(np.asarray(c).tolist()) for c in constants)]
    graph = pickled(([x, *explicit.values()], outputs))
    return PymcProgram(graph, tuple(inputs.values()), "\n".join(text))


def shared(values: np.ndarray, name: str) -> Tensor:
    """Data as an input of the graph. Data of any length can later be given under this name."""
    variable = pytensor.shared(values, name)
    variable.tag.is_named_input = True
    return variable


def constant(values: np.ndarray, name: str) -> Tensor:
    """Data as a constant of the graph."""
    return pt.constant(values, name)
