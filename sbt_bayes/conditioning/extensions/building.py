"""Running a user's extensions inside the PyMC model, and compiling what they make of it."""

import contextlib
import hashlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sbt_bayes.conditioning.extensions.carrying import carry_changes, uninformed_parameters
from sbt_bayes.conditioning.extensions.checks import check_names, check_start, refusal
from sbt_bayes.conditioning.extensions.code import Extension
from sbt_bayes.conditioning.extensions.draws import predictive_groups
from sbt_bayes.conditioning.model.extended import Extended, Plot, Record
from sbt_bayes.conditioning.model.in_pymc.pymc_model import (
    VECTORS,
    ModelStock,
    labelled_deterministics,
)
from sbt_bayes.conditioning.model.in_pymc.replaceable import LateChange, NeedsYearlyCurves
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.settings import ModelSettings, Parameters
from sbt_bayes.conditioning.model.starting_point import starting_values
from sbt_bayes.conditioning.observations.kind import DataKind
from sbt_bayes.conditioning.prepare import ONLY_CATCH, prepare
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.core.arrays import Floats, Tensor
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.progress import notice
from sbt_bayes.core.user_code import describe
from sbt_bayes.inference import graph
from sbt_bayes.inference.compiled import CompiledModel
from sbt_bayes.inference.mode import optimise_subset


@dataclass(frozen=True)
class Built:
    """The PyMC model with the extensions in it."""

    stock: ModelStock
    authors: dict[str, str]
    """The extension that added each variable."""
    changes: dict[str, Any]
    """To the settings: the fleets that need yearly curves, and the parameters that are not used."""


class ExtendedModel:
    """Prepares problems with extensions. Their code runs only in this process."""

    def __init__(self, extensions: Sequence[Extension]) -> None:
        self.extensions = list(extensions)
        self.kinds = [x.code for x in extensions if isinstance(x.code, DataKind)]
        self._compiled: dict[str, tuple[Built, Extended, list[str]]] = {}

    def prepare(self, inputs: xr.DataTree, settings: ModelSettings) -> Problem:
        """The problem, checked and compiled. Cells that differ only in fixed values share that."""
        problem = prepare(inputs, settings)
        if (key := _key(problem)) not in self._compiled:
            notice(f"Adding {', '.join(x.name for x in self.extensions)} to the model.")
            built = self.build(inputs, settings, graph.shared)
            said = [line for line in built.stock.problem.notices if line not in problem.notices]
            self._compiled[key] = built, self._compile(built), said
        built, extended, said = self._compiled[key]
        if built.changes:
            problem = prepare(inputs, settings.changed(built.changes))
        problem.futures = extended.record.futures
        problem.warnings += [
            f"The future of {part} is not known, as {why}. A projection that needs it is refused"
            + (", and MSY is left out." if futures.UNKNOWN in extended.dims else ".")
            for part, why in built.stock.lost.items()
            if part not in built.stock.replaced
        ]
        problem.notices = [n for n in problem.notices if n != ONLY_CATCH] + said
        problem.coords = built.stock.problem.coords | problem.coords
        return replace(problem, extended=extended)

    def predictive_groups(self, problem: Problem, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        """What a stored fit needs so that its checks and its report run without the extensions."""
        built = next(
            b for b, extended, _ in self._compiled.values() if extended is problem.extended
        )
        return predictive_groups(built.stock, problem, posterior)

    def for_pymc(self, inputs: xr.DataTree, settings: ModelSettings) -> Any:
        """The ``pm.Model`` with its data as constants, which PyMC's predictive checks hold."""
        return self.build(inputs, settings, graph.constant).stock.model

    def build(
        self, inputs: xr.DataTree, settings: ModelSettings, as_tensor: Callable[..., Tensor]
    ) -> Built:
        """The PyMC model, without any built-in parameter that the extensions have made needless."""
        changes: dict[str, Any] = {}
        while True:
            changed = settings.changed(changes) if changes else settings
            try:
                stock, authors = self._run(inputs, changed, as_tensor)
            except NeedsYearlyCurves as fleet:
                changes["replaced_selectivity"] = [*changed.replaced_selectivity, str(fleet)]
                continue
            if not (unused := uninformed_parameters(stock) if _has_replaced(stock) else []):
                break
            for name in unused:
                table = "parameters" if name in Parameters.model_fields else "priors"
                changes.setdefault(table, {})[name] = stock.problem.priors[name].centre
        if held := [*changes.get("parameters", ()), *changes.get("priors", ())]:
            stock.problem.notices.append(
                f"With the extensions, no data inform {', '.join(held)}, so that is not estimated."
            )
        with graph.without_compiler(), stock.model:
            carry_changes(stock, authors)
        return Built(stock, authors, changes)

    def _run(
        self, inputs: xr.DataTree, settings: ModelSettings, as_tensor: Callable[..., Tensor]
    ) -> tuple[ModelStock, dict[str, str]]:
        """An extension that changes a part of the model is moved ahead of those that use it."""
        problem = prepare(inputs, settings)
        authors: dict[str, str] = {}
        functions = [x for x in self.extensions if not isinstance(x.code, DataKind)]
        for number, extension in enumerate(x for x in self.extensions if x not in functions):
            with _running(extension):
                before, problem = problem, prepare(inputs, settings, self.kinds[: number + 1])
            names = {*problem.priors, *problem.observed} - {*before.priors, *before.observed}
            if not names or any(
                problem.observed[n].kind is extension.code for n in before.observed
            ):
                raise refusal(
                    extension.name,
                    "it adds no data under a name of its own. Check its table's name, and its own.",
                )
            authors |= dict.fromkeys(names, extension.name)
        start = starting_values(problem) if as_tensor is not graph.shared else {}
        for attempt in range(len(functions) + 1):
            stock = ModelStock(problem.copy(), as_tensor, start)
            with graph.without_compiler(), stock.model:
                try:
                    for extension in functions:
                        authors |= _apply(extension, stock)
                except NeedsYearlyCurves:
                    raise
                except LateChange as error:
                    if extension is functions[0] or attempt == len(functions):
                        raise refusal(extension.name, str(error)) from None
                    functions.sort(key=lambda other: other is not extension)
                    continue
                with _running(*self.extensions) if self.extensions else contextlib.nullcontext():
                    stock.finish()
            break
        return stock, authors

    def _compile(self, built: Built) -> Extended:
        stock, model = built.stock, built.stock.model
        problem, added = stock.problem, set(model.named_vars) - stock.built_in | set(built.authors)
        order = {name: place for place, name in enumerate(problem.priors)}
        order |= {name: len(order) + 1 + place for place, name in enumerate(problem.array_dims)}
        free = sorted(model.free_RVs, key=lambda rv: order.get(rv.name, len(problem.priors)))
        derived = {v.name: v for v in model.deterministics if v.name in added}
        engine, sampled = problem.settings.engine, problem.settings.method == "nuts"
        with _running(*self.extensions):
            layout = graph.layout_of(model, free)
            compiled = graph.compile_model(model, layout, derived, stock.built_in, engine)
            first = graph.initial_vector(model, free)
        start = _start(stock, compiled, first)
        shapes = check_start(
            stock, dict.fromkeys(derived, self.extensions[0].name) | built.authors, compiled, start
        )
        compiled = replace(compiled, in_machine_code=sampled)
        compiled = graph.checked_against_pymc(model, compiled, start)
        users = np.arange(len(start))[: layout.places[next(iter(problem.array_dims))]]
        for name in {*problem.priors, *problem.fixed} & set(layout.places):
            users = users[users != layout.places[name]]
        # Left free, a variance would collapse towards 0.
        users = np.setdiff1d(users, layout.places_of(compiled.variances))
        if len(users):
            start = optimise_subset(compiled.density(compiled=False), start, users)
        for operation in compiled.program.in_python:
            notice(f"{operation} has no compiled form and runs as Python, which slows sampling.")
        dims = {name: _dims(stock, name, shape) for name, shape in shapes.items()}
        observed = [rv.name for rv in model.observed_RVs if rv.name in added]
        record = Record(
            names=[x.name for x in self.extensions],
            code_hashes=[x.code_hash for x in self.extensions],
            graph_hash=_graph_hash(compiled, problem, built),
            replaced=stock.replaced,
            own_priors=stock.own_priors,
            variables=[
                n
                for n in shapes
                if n in added - {*observed, *VECTORS} and not n.startswith(futures.PREFIX)
            ],
            futures=problem.futures,
            lost=stock.lost,
            observed={name: _plot(stock, name, dims[name], shapes[name]) for name in observed},
        )
        return Extended(compiled, start, dims, record)


def _has_replaced(stock: ModelStock) -> bool:
    return bool(stock.replaced) or any(name.startswith(futures.PREFIX) for name in stock.made)


@contextlib.contextmanager
def _running(*extensions: Extension) -> Iterator[None]:
    """Paths in an extension start from its settings file, and its faults are told by its name."""
    name, folder = ", ".join(x.name for x in extensions), extensions[0].folder
    try:
        with contextlib.chdir(folder or "."), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*will be automatically imputed")
            yield
    except LateChange:
        raise
    except InputError as error:
        raise refusal(name, str(error)) from None
    except (Exception, SystemExit) as error:
        raise refusal(name, f"{describe(error)} Mend it there.") from None


def _apply(extension: Extension, stock: ModelStock) -> dict[str, str]:
    before = set(stock.model.named_vars), len(stock.replaced) + len(stock.own_priors)
    with _running(extension), labelled_deterministics():
        assert callable(extension.code)
        extension.code(stock)
    new = set(stock.model.named_vars) - before[0] - stock.built_in
    if not new and len(stock.replaced) + len(stock.own_priors) == before[1]:
        raise refusal(extension.name, "it adds nothing to the model. Make a PyMC variable in it.")
    check_names(extension.name, stock, new)
    return dict.fromkeys(new, extension.name)


def _key(problem: Problem) -> str:
    """Equal for problems in which an extension sees the same numbers."""
    digest = hashlib.sha256(f"{problem.structure}{problem.years}".encode())
    for _, values in sorted(problem.arrays.items()):
        digest.update(values.tobytes() if values.ndim else b"")
    return digest.hexdigest()


def _start(stock: ModelStock, compiled: CompiledModel, first: Floats) -> Floats:
    """PyMC's own start for what the extensions added, and ours for the rest."""
    with np.errstate(all="ignore"):
        try:
            values = compiled.values(first)
        except Exception:
            # The check of the start finds the variable at fault.
            values = compiled.layout.from_vector(first)
    held = {name: values[name] for name in stock.own_priors if name in values}
    problem = stock.problem.copy()
    if "m4" in held:
        problem.priors.pop("m4_share", None)
    for name in held.keys() & {*VECTORS}:
        del held[name]
    held |= {
        name: values[name]
        for name in stock.made
        if name.startswith(futures.PREFIX) and name in values
    }
    usual = starting_values(problem, held)
    return compiled.layout.to_vector(values | {k: v for k, v in usual.items() if k not in held})


def _dims(stock: ModelStock, name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """A variable's dimensions. Their labels are added to the problem's."""
    model, coords = stock.model, stock.problem.coords
    given = model.named_vars_to_dims.get(name) or [None] * len(shape)
    variable = model.named_vars.get(name)
    noted = list(getattr(getattr(variable, "tag", None), "coords", {}).items())
    dims = []
    for axis, (dim, length) in enumerate(zip(given, shape, strict=True)):
        labels = model.coords.get(dim)
        if dim is None and noted:
            dim, labels = noted[axis]
            if dim not in coords or list(coords[dim]) != list(labels):
                dim = f"{name}_{dim}"
        dims.append(dim or f"{name}_dim_{axis}")
        coords.setdefault(dims[-1], np.arange(length) if labels is None else np.array(labels))
    return tuple(dims)


def _plot(stock: ModelStock, name: str, dims: tuple[str, ...], shape: tuple[int, ...]) -> Plot:
    size, data = int(np.prod(shape)), stock.problem.observed.get(name)
    if data is not None and data.year.shape == shape:
        panel = data.kind.panel_of(name) or data.kind.panel
        return Plot(**panel._asdict(), x=data.year.tolist())
    labels = np.asarray(stock.problem.coords[dims[0]]) if len(dims) == 1 else np.array([""])
    if labels.dtype.kind in "iuf" and dims[0].endswith("year"):
        return Plot(title=name, x_label="Year", y_label="Value", x=labels.tolist())
    return Plot(title=name, x_label="Observation", y_label="Value", x=list(range(1, size + 1)))


def _graph_hash(compiled: CompiledModel, problem: Problem, built: Built) -> str:
    programs = filter(None, (compiled.program, compiled.deterministics))
    digest = hashlib.sha256(
        str(
            [compiled.layout, compiled.names, sorted(built.authors), *(p.digest for p in programs)]
        ).encode()
    )
    for name, values in sorted(compiled.data.items()):
        digest.update(name.encode() + np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()
