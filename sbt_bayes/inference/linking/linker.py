"""A PyTensor graph, written out as one flat function that calls the kernels.

PyTensor's own Numba back end compiles every operation apart, and the kernels again inside each
model, which takes minutes. This source runs as Python, and Numba compiles it in seconds. Only
the common operations are written here. Any other is left to that back end.
"""

import hashlib
import pickle
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pytensor.compile.mode import optdb
from pytensor.graph import Constant, FunctionGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key
from pytensor.misc.ordered_set import OrderedSet
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import extra_ops
from pytensor.tensor.type import TensorType

from sbt_bayes.core.arrays import Tensor
from sbt_bayes.inference.linking.compiled_forms import CompiledForms
from sbt_bayes.inference.linking.numpy_forms import (
    GATHERS,
    SCATTERS,
    elementwise_form,
    is_single,
    kind_of,
    numpy_form,
    numpy_type,
)
from sbt_bayes.inference.linking.ops import KernelOp, pickled
from sbt_bayes.inference.linking.source import Source
from sbt_bayes.inference.runtime import Program

_REWRITES = RewriteDatabaseQuery(
    include=["fast_run", "local_check_parameter_to_ninf_switch"],
    exclude=["inplace", "fusion", "cxx_only", "BlasOpt", "scan"],
)
_UNCHANGED = "SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "ViewOp", "DeepCopyOp"
# The first input of each of these operations that decides the shape of its result.
_DECIDING_SHAPE = {"Nonzero": 0, "Unique": 0, "ARange": 0, "MakeSlice": 0, "AllocEmpty": 0}
_DECIDING_SHAPE |= {"Alloc": 1, "Reshape": 1, "Split": 1, "Repeat": 1}


class CannotLink(NotImplementedError):
    """The graph needs PyMC's own engine."""


def link(
    x: Tensor, outputs: Sequence[Tensor], inputs: Mapping[Tensor, str], size: str, failed: str
) -> Program:
    """The program that gives the outputs from the vector x.

    Args:
        x: The vector of parameters.
        outputs: What to compute. Their graph is rewritten in place.
        inputs: For each shared variable, its name among the program's data.
        size: The name among those data of the length of x.
        failed: The first output's value where an ``Assert`` of the parameters fails.
    """
    graph = FunctionGraph(outputs=list(outputs), clone=False)
    optdb.query(_REWRITES).rewrite(graph)
    nodes = list(_in_order(graph.outputs))
    writer = _Writer(x, inputs, nodes, graph.outputs)
    for node in nodes:
        writer.write(node)
    results = list(map(writer.result, graph.outputs))
    if writer.conditions:
        passed = " & ".join(f"np.bool_({name})" for name in writer.conditions)
        results[0] = f"{results[0]} + choose({passed}, 0.0, {failed})"
        if not graph.outputs[0].ndim:
            results[0] = f"choose({passed}, {results[0]}, {failed})"
    return writer.source.program(results, size)


@contextmanager
def repeatable() -> Iterator[None]:
    """PyTensor 2 picks one of several equal shapes from a set, by its place in memory.

    The code would then differ from run to run, and be compiled afresh in each.
    """
    vars(extra_ops)["set"] = OrderedSet
    try:
        yield
    finally:
        del vars(extra_ops)["set"]


def _in_order(outputs: Sequence[Tensor]) -> Iterator[Any]:
    """The nodes, each after those that it needs, and in the same order in every run."""
    seen, waiting = {None}, [(output.owner, False) for output in reversed(outputs)]
    while waiting:
        node, is_ready = waiting.pop()
        if is_ready:
            yield node
        elif node not in seen:
            seen.add(node)
            waiting += [(node, True), *((value.owner, False) for value in reversed(node.inputs))]


def _is_number(variable: Tensor) -> bool:
    """Whether it is a number or an array of them, and not a slice or the like."""
    return hasattr(variable.type, "dtype")


def _shape_varies(node: Any, varies: list[bool]) -> bool:
    kind = kind_of(node.op)
    if kind in _DECIDING_SHAPE:
        return any(varies[_DECIDING_SHAPE[kind] :])
    if kind in (*GATHERS, *SCATTERS):
        first = 1 if kind in GATHERS else 2
        varying = [v for v, moves in zip(node.inputs[first:], varies[first:], strict=True) if moves]
        has_slices = any(isinstance(i, slice) for i in getattr(node.op, "idx_list", ()))
        return any(v.dtype == "bool" or (has_slices and not v.ndim) for v in varying)
    return kind == "Scan" and node.op.info.as_while


class _Writer:
    def __init__(
        self, x: Tensor, inputs: Mapping[Tensor, str], nodes: list[Any], outputs: list[Tensor]
    ) -> None:
        self.source, self.inputs, self.names = Source(), inputs, {x: "x"}
        self.forms = CompiledForms(self.source, self.names, nodes)
        for output in outputs:
            self.forms.uses[output].append(None)
        self.conditions: list[str] = []
        """Those of the graph's assertions that depend on the parameters."""

    def write(self, node: Any) -> None:
        """Add the lines that compute a node's outputs."""
        given, kind = list(map(self._name, node.inputs)), kind_of(node.op)
        varies = list(map(self.forms.varies, node.inputs))
        if _shape_varies(node, varies):
            raise CannotLink(f"the shape of {node.op} depends on the parameters")
        if isinstance(node.op, CheckAndRaise):
            self._check(node)
        if isinstance(node.op, CheckAndRaise) or kind in _UNCHANGED:
            self._pass_on(node.inputs[0], node.outputs[0])
            return
        names = [self.names.setdefault(v, self.source.new_name()) for v in node.outputs]
        in_numpy = self._in_numpy(node, given) or self._by_pytensor(node, is_compiled=False)
        self.source.once(names, in_numpy)
        for name, output in zip(names, node.outputs, strict=True):
            if _is_number(output):
                self.source.once([name], f"held({name}, {output.dtype!r}, {is_single(output)})")
        if any(varies) and kind not in ("Shape", "Shape_i"):
            self._write_varying(node, names)

    def result(self, output: Tensor) -> str:
        """An expression for an output, which its caller may write to."""
        self._name(output)
        is_private = not output.ndim or output in self.forms.fresh
        return f"{self.forms.array(output)}{'' if is_private else '.copy()'}"

    def _name(self, variable: Tensor) -> str:
        """The name of a variable. The line of a constant or of data is written on first use."""
        if variable not in self.names:
            if not _is_number(variable):
                value = f"pickle.loads({pickle.dumps(variable.data)!r})"
            else:
                if isinstance(variable, Constant):
                    data = np.asarray(variable.data)
                    value = f"np.reshape({data.ravel().tolist()}, {data.shape})"
                else:
                    value = f"np.array(data[{self.inputs[variable]!a}])"
                value = f"held({value}, {variable.dtype!r}, {is_single(variable)})"
            self.names[variable] = self.source.prepared(value)
        return self.names[variable]

    def _check(self, node: Any) -> None:
        for condition in node.inputs[1:]:
            if self.forms.varies(condition):
                self.conditions.append(self.names[condition])
            else:
                self.source.once([], f"require({node.op.msg!a}, {self.names[condition]})")

    def _pass_on(self, given: Tensor, output: Tensor) -> None:
        name = self.names[given]
        if is_single(given) == is_single(output):
            self.names[output] = name
            return
        self.names[output] = self.source.new_name()
        expression = f"{name}.ravel()[0]" if is_single(output) else self.forms.array(given)
        self.source.once([self.names[output]], expression)
        if self.forms.varies(given):
            self.source.always([self.names[output]], expression)

    def _in_numpy(self, node: Any, given: list[str]) -> str | None:
        op, array = node.op, self.forms.array
        if isinstance(op, KernelOp):
            self.source.modules.add(op.function.__module__)
            inputs = [f"as_kernel_input({array(value)})" for value in node.inputs]
            totals = [f"np.zeros({array(node.inputs[i])}.shape)" for i in op.summed]
            return f"{op.name}({', '.join([*map(str, op.lanes), *inputs, *totals])})"
        if kind_of(op) == "Elemwise":
            return elementwise_form(node, given, in_numba=False)
        return numpy_form(node, array)

    def _write_varying(self, node: Any, names: list[str]) -> None:
        # Marked first, so that no form takes an output for something that is prepared once.
        self.source.varying.update(names)
        expressions = self.forms.expressions(node)
        if expressions is None:
            self.source.always(names, self._by_pytensor(node, is_compiled=True))
            for name, output in zip(names, node.outputs, strict=True):
                self._hold(name, output)
        elif isinstance(node.op, KernelOp):
            self.source.always(names, expressions[0])
            for name, output in zip(names, node.outputs, strict=True):
                if not output.ndim:
                    # As Python, a kernel returns a plain float, which cannot be divided by 0.
                    self.source.always([name], f"np.float64({name})")
        else:
            for name, expression in zip(names, expressions, strict=True):
                self.source.always([name], expression)

    def _hold(self, name: str, output: Tensor) -> None:
        """Bring what PyTensor's back end returned to the form that the kernels take."""
        if is_single(output):
            number = f"{numpy_type(output.dtype)}(np.asarray({name}).ravel()[0])"
            self.source.always([name], number)
            return
        self.source.always([name], f"np.ascontiguousarray({name})")
        # The kernels check no bounds, so an array must keep the shape that it first had.
        changed = f"{name}.shape != {self.forms.like(output)[0]}.shape"
        self.source.always([], f"if {changed}: raise ValueError('An array has changed its shape')")

    def _by_pytensor(self, node: Any, is_compiled: bool) -> str:
        """It wants arrays where we hold scalars, and may build on an input that is constant."""
        kept = [v if isinstance(v, Constant) and is_single(v) else v.type() for v in node.inputs]
        alone = node.clone_with_new_inputs(kept)
        alone.tag.clear()
        stored, key = pickled(alone), None
        if is_compiled:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                key = numba_funcify_and_cache_key(alone.op, node=alone)[1]
            if any("object mode" in str(warning.message) for warning in caught):
                self.source.in_python.add(str(node.op))
        # The name stands for the operation in the key of the machine code.
        about = key or stored, [(v.type, getattr(v, "data", "")) for v in (*kept, *alone.outputs)]
        name = f"op_{hashlib.sha256(str(about).encode()).hexdigest()[:16]}"
        if not is_compiled and any(map(self.forms.varies, node.inputs)):
            # A pickle can differ from run to run, and this call only finds shapes.
            name = f"op_trial_{len(self.source.operations)}"
        self.source.operations[name] = f"{name} = from_pytensor({stored!r})"
        arguments = [
            f"np.array({self.names[v]}, {numpy_type(v.dtype)})"
            if isinstance(v.type, TensorType) and not v.ndim
            else self.forms.array(v)
            for v in node.inputs
        ]
        return f"{name}({', '.join(arguments)})"
